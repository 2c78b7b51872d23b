"""The draft remembers where it holds each unitig, so that reads on the graph have places on it."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, offsets
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_if, unitig_of
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph


class Uses(NamedTuple):
    """Each unitig's uses are the places where the pieces hold it."""

    starts: Ints  # The first use of each unitig.
    strands: Ints  # The strand of the piece that the unitig's forward strand runs along,
    sites: Ints  # and the lowest site of the unitig there.
    unique: Flags  # Of each unitig: it is used once, and does not look like a collapsed repeat.

    @classmethod
    def of(cls, graph: Graph, copies: Floats, paths: Ragged, pieces: Ints, origins: Ints) -> "Uses":
        """List the uses in paths that lie in these pieces, and begin at these sites."""
        owners, unitigs = paths.owners, unitig_of(paths.values)
        running = offsets(graph.kmers[unitigs])
        sites = origins[owners] + running[:-1] - running[paths.starts[owners]]
        strands = reverse_if(forward_strand(pieces[owners]), is_reverse(paths.values))
        counts = np.bincount(unitigs, minlength=graph.size)
        forks = ((graph.successors >= 0).sum(axis=1) > 1).reshape(-1, 2).any(axis=1)
        collapsed = forks & (copies >= MAX_UNIQUE_COPIES)
        order = np.argsort(unitigs, kind="stable")
        return cls(offsets(counts), strands[order], sites[order], (counts == 1) & ~collapsed)

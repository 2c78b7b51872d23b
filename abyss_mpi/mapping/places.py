"""This module turns reads' paths in the graph into places on contigs, or on a draft."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, ints, offsets
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.sequences import length_of
from abyss_mpi.core.strands import (
    contig_of,
    forward_strand,
    is_reverse,
    reverse,
    reverse_if,
    reverse_strand,
    unitig_of,
)
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import NODES_AHEAD, Graph, kmers_in, unitig_ahead
from abyss_mpi.graph.paths import path_sums, path_uses
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import prefetch
from abyss_mpi.mapping.alignment import Alignments


class Placed(NamedTuple):
    """Each read lies along one strand of a contig, or has no place."""

    strands: Ints  # The strand of the contig that the read runs along, or -1.
    before: Ints  # Bases of that strand before the read's first,
    after: Ints  # and after its last. Either is negative if the read hangs over that end.
    lengths: Ints  # Of the reads.

    def take(self, chosen: slice | Ints | Flags) -> "Placed":
        """Return the places of the chosen reads."""
        return Placed(*(np.ascontiguousarray(column[chosen]) for column in self))

    def mates(self) -> tuple["Placed", "Placed"]:
        """Return the first reads and the second reads of a block of pairs."""
        return self.take(slice(0, None, 2)), self.take(slice(1, None, 2))


class Places(NamedTuple):
    """Each node of the graph that has one place on the contigs is listed with that place."""

    strands: Ints  # The strand of the contig that holds each node, or -1,
    offsets: Ints  # and the bases of that strand before the node.
    lengths: Ints  # Of the contigs.

    @classmethod
    def of_unitigs(cls, graph: Graph) -> "Places":
        """Return the places when each unitig is a contig of its own."""
        return cls(np.arange(2 * graph.size), ints(2 * graph.size, fill=0), graph.sequences.lengths)

    @classmethod
    def of_paths(cls, graph: Graph, paths: Ragged, trusted: Flags) -> "Places":
        """Return the places on these paths, for the trusted unitigs that they hold only once."""
        strands, starts = ints(2 * graph.size, fill=-1), ints(2 * graph.size, fill=0)
        places = cls(strands, starts, path_sums(paths, graph.kmers) + graph.k - 1)
        chosen = trusted & (path_uses(paths, graph.size) == 1)
        in_slices(
            lambda run: place_nodes(graph, paths, run.start, run.stop, chosen, places),
            paths.size, lambda path: paths.starts[path],
        )  # fmt: skip
        return places

    def place(self, graph: Graph, alignments: Alignments) -> Placed:
        """Return where these aligned reads lie on the contigs."""
        strands, before, after = ints(3, len(alignments.starts))
        project(graph, self, alignments, strands, before, after)
        return Placed(strands, before, after, alignments.lengths)


@kernel
def place_nodes(
    graph: Graph, paths: Ragged, first: int, stop: int, chosen: Flags, places: Places
) -> None:
    """Fill in the places of both strands of the chosen unitigs, in a run of the contigs."""
    for contig in range(first, stop):
        before, length = 0, places.lengths[contig]
        for node in paths.values[paths.starts[contig] : paths.starts[contig + 1]]:
            if chosen[unitig_of(node)]:
                places.strands[node], places.offsets[node] = forward_strand(contig), before
                places.strands[reverse(node)] = reverse_strand(contig)
                places.offsets[reverse(node)] = length - before - length_of(graph.sequences, node)
            before += kmers_in(graph, node)


@kernel
def project(
    graph: Graph, places: Places, alignments: Alignments, strands: Ints, before: Ints, after: Ints
) -> None:
    """Place each read by the longest node of its path that has a place."""
    paths = alignments.paths
    for read in range(len(strands)):
        before[read] = after[read] = 0
        start, longest, chosen = alignments.starts[read], 0, -1
        for step in range(paths.starts[read], paths.starts[read + 1]):
            node, coming = paths.values[step], unitig_ahead(paths.values, step + NODES_AHEAD)
            prefetch(graph.sequences.starts, coming)
            prefetch(places.strands, forward_strand(coming))
            if places.strands[node] >= 0 and kmers_in(graph, node) > longest:
                longest, chosen, before[read] = kmers_in(graph, node), node, start
            start -= kmers_in(graph, node)
        strands[read] = chosen
    for read, node in enumerate(strands):  # Its own loop lets these accesses overlap.
        if node >= 0:
            strands[read], before[read] = places.strands[node], before[read] + places.offsets[node]
            end = before[read] + alignments.lengths[read]
            after[read] = places.lengths[contig_of(strands[read])] - end


class Uses(NamedTuple):
    """Each unitig's uses are all the places where a draft's pieces hold it."""

    starts: Ints  # The first use of each unitig.
    strands: Ints  # The strand of the piece that the unitig's forward strand runs along,
    sites: Ints  # and the lowest site of the unitig there.
    unique: Flags  # Of each unitig: it is used once, and does not look like a collapsed repeat.

    @classmethod
    def of(cls, graph: Graph, copies: Floats, paths: Ragged, pieces: Ints, origins: Ints) -> "Uses":
        """List the uses in paths that lie in these pieces, and begin at these sites."""
        counts, (strands, sites) = path_uses(paths, graph.size), ints(2, len(paths.values))
        forks = (graph.ways_out > 1).reshape(-1, 2).any(axis=1)
        collapsed = forks & (copies >= MAX_UNIQUE_COPIES)
        uses = cls(offsets(counts), strands, sites, (counts == 1) & ~collapsed)
        list_uses(graph, paths, pieces, origins, uses.starts.copy(), uses)
        return uses


@kernel
def list_uses(
    graph: Graph, paths: Ragged, pieces: Ints, origins: Ints, free: Ints, uses: Uses
) -> None:
    """Write each node of the paths as the next `free` use of its unitig."""
    for path, site in enumerate(origins):
        for node in paths.values[paths.starts[path] : paths.starts[path + 1]]:
            use = free[unitig_of(node)]
            uses.strands[use] = reverse_if(forward_strand(pieces[path]), is_reverse(node))
            uses.sites[use], free[unitig_of(node)] = site, use + 1
            site += kmers_in(graph, node)

"""A read may align to a relative of its own genome. It then differs even where it is good."""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Text, ints
from abyss_mpi.core.sequences import UNKNOWN, base_at
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.kernels import kernel
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.reads.store import GOOD_CLASS, Block, ReadStore

MIN_DIFFERENCES = 2  # At good bases. One is often an error.


def are_of_relatives(graph: Graph, store: ReadStore, block: Block, alignments: Alignments) -> Flags:
    """Return which reads of a block differ from their paths by more than errors explain."""
    counts = ints(len(alignments.lengths), fill=0)
    suspects = np.flatnonzero(
        (alignments.mismatches >= MIN_DIFFERENCES) & (alignments.paths.lengths > 0)
    )
    count_differences(
        graph, store.load(block), store.qualities(block), alignments, suspects, counts
    )
    return counts >= MIN_DIFFERENCES


@kernel
def count_differences(
    graph: Graph, reads: Ragged, classes: Text, alignments: Alignments, chosen: Ints, counts: Ints
) -> None:
    """Count the good bases in which each chosen read differs from its path."""
    paths = alignments.paths
    for read in chosen:
        step, start = paths.starts[read], alignments.starts[read]
        for position in range(
            alignments.clipped_heads[read],
            alignments.lengths[read] - alignments.clipped_tails[read],
        ):
            while step + 1 < paths.starts[read + 1] and start + position >= kmers_in(
                graph, paths.values[step]
            ):
                step, start = step + 1, start - kmers_in(graph, paths.values[step])
            site = reads.starts[read] + position
            is_good = classes[site] >= GOOD_CLASS and reads.values[site] != UNKNOWN
            counts[read] += is_good and reads.values[site] != base_at(
                graph.sequences, paths.values[step], start + position
            )

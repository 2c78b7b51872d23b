"""A super-read is a read's path through a graph, spelled from the graph's own bases.

    graph    ====X====>--R-->====Y====       The read shows that X, R and Y follow each other. Its
    read            ----------->             super-read has none of its errors, and goes on into X
    super-read   ------------------          and Y for as far as a larger k-mer that crosses R can.

Their k-mers are what a graph with a larger k needs, beside those that lie within a unitig.
"""

import numpy as np

from abyss_mpi.core.arrays import Bases, Ints, Ragged, ints
from abyss_mpi.core.sequences import copy_strand
from abyss_mpi.core.strands import reverse
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.alignment import Alignments

# A read must enter a branch by so many bases to show that it took it. One base may be an error,
# and where the read goes on unaligned, a few may match by chance.
MIN_ENTRY, MIN_CLIPPED_ENTRY = 2, 8
MIN_SURE_SCORE = 0.8  # For each base. A read with less is poor: alleles alone cost it far less.


def super_reads(graph: Graph, alignments: Alignments, k: int) -> Ragged:
    """Return a super-read, for this larger k, of each read that crosses a junction."""
    crossing = alignments.take(np.flatnonzero((alignments.paths.lengths > 1) & (k > graph.k)))
    bases = np.empty((crossing.lengths + 2 * k).sum(), np.int8)
    starts = ints(crossing.paths.size + 1, fill=0)
    nodes = ints(int(crossing.lengths.max(initial=0)) + 2 * k)
    count = spell_super_reads(graph, crossing, k - graph.k, nodes, Ragged(bases, starts))
    return Ragged(bases[: starts[count]], starts[: count + 1])


@inline
def sure_part(graph: Graph, alignments: Alignments, read: int, min_entry: int) -> tuple[int, int]:
    """Return the bounds of a read's path without the end nodes that it has hardly entered."""
    paths = alignments.paths
    path = paths.values[paths.starts[read] : paths.starts[read + 1]]
    head, tail = alignments.clipped_heads[read], alignments.clipped_tails[read]
    start = alignments.starts[read]
    begin = start + head + (MIN_CLIPPED_ENTRY if head else min_entry) - 1
    end = start + alignments.lengths[read] - tail - (MIN_CLIPPED_ENTRY if tail else min_entry) + 1
    first = last = kmers = 0
    for node in path:
        last += kmers + graph.k <= end
        kmers += kmers_in(graph, node)
        first += kmers <= begin
    return paths.starts[read] + first, paths.starts[read] + last


@inline
def unbranched_way(graph: Graph, node: int, reach: int, nodes: Ints) -> tuple[int, int]:
    """Write this node and the only way on from it, until they hold `reach` k-mers, fork or loop.

    Return how many nodes those are, and by how many k-mers they exceed `reach`.
    """
    count = kmers = 0
    while node >= 0 and kmers < reach:
        nodes[count], count, kmers = node, count + 1, kmers + kmers_in(graph, node)
        node = only_successor(graph.successors, node)
        for index in range(count):  # No read has shown one more turn of a loop.
            node = -1 if node == nodes[index] else node
    return count, max(kmers - reach, 0)


@inline
def append_node(graph: Graph, node: int, skipped: int, excess: int, bases: Bases) -> int:
    """Write a node without `skipped` bases at its start and `excess` at its end, and count them."""
    length = kmers_in(graph, node) + graph.k - 1 - skipped - excess
    copy_strand(graph.sequences, node, skipped, bases[:length])
    return length


@kernel
def spell_super_reads(
    graph: Graph, alignments: Alignments, reach: int, nodes: Ints, spelled: Ragged
) -> int:
    """Spell each path to `reach` k-mers beyond its outer junctions, and count the results."""
    count, overlap = 0, graph.k - 1
    for read in range(len(alignments.starts)):
        first, last = sure_part(graph, alignments, read, MIN_ENTRY)
        path = alignments.paths.values[first:last]
        if len(path) < 2:
            continue
        bases, size = spelled.values[spelled.starts[count] :], 0
        before, excess = unbranched_way(graph, reverse(path[0]), reach, nodes)
        for index in range(before - 1, -1, -1):
            skipped = overlap if size else excess
            size += append_node(graph, reverse(nodes[index]), skipped, 0, bases[size:])
        for index in range(1, len(path) - 1):
            size += append_node(graph, path[index], overlap, 0, bases[size:])
        after, excess = unbranched_way(graph, path[len(path) - 1], reach, nodes)
        for index in range(after):
            cut = excess if index == after - 1 else 0
            size += append_node(graph, nodes[index], overlap, cut, bases[size:])
        count += 1
        spelled.starts[count] = spelled.starts[count - 1] + size
    return count


def sure_parts(graph: Graph, alignments: Alignments) -> Alignments:
    """Return the alignments without the end nodes that a poor read may have entered by an error."""
    is_poor = alignments.scores < MIN_SURE_SCORE * alignments.lengths
    bounds, starts = alignments.paths.starts, alignments.starts.copy()
    firsts, lasts = bounds[:-1].copy(), bounds[1:].copy()
    trim_paths(graph, alignments, np.flatnonzero(is_poor), firsts, lasts, starts)
    paths = Ragged.slices(alignments.paths.values, firsts, lasts - firsts)
    return alignments._replace(paths=paths, starts=starts)


@kernel
def trim_paths(
    graph: Graph, alignments: Alignments, chosen: Ints, firsts: Ints, lasts: Ints, starts: Ints
) -> None:
    """Narrow the bounds of each chosen read's path to its sure part, and move its start to suit."""
    for read in chosen:
        first, last = sure_part(graph, alignments, read, MIN_CLIPPED_ENTRY)
        for step in range(firsts[read], first):
            starts[read] -= kmers_in(graph, alignments.paths.values[step])
        firsts[read], lasts[read] = first, max(first, last)

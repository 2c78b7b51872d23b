"""What a group of reads will need is fetched into the cache before they are aligned.

In a tangle a read passes dozens of nodes, and each would wait for memory. So scouts first take the
ways of all the reads side by side, a node at a time, and compare no bases.
"""

from abyss_mpi.core.arrays import Array, Ragged, Rows, copy_words
from abyss_mpi.core.sequences import UNKNOWN, base_at, length_of
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_if, unitig_of
from abyss_mpi.graph.graph import Graph, only_successor
from abyss_mpi.kernels import inline
from abyss_mpi.kernels.intrinsics import prefetch
from abyss_mpi.mapping.index import (
    END,
    FLIPPED,
    OFFSET,
    SEED_WIDTH,
    STRAND,
    SeedIndex,
    fetch_entries,
    fetch_middles,
    find_seeds,
    has_context,
    look_up,
    needs_context,
)

FIRST_SEEDS = 4  # One of so many nearly always has its context within the read.
CACHE_LINE = 64  # In bytes, and so in bases.
MAX_FETCHED = 256  # The processor fetches the rest of a longer read's bases by itself.
READ, NODE, START = range(3)  # A scout is a strand of a read, a node, and the read's start in that.


@inline
def fetch_node(graph: Graph, node: int) -> None:
    """Start to fetch a node's length and its edges, in both directions."""
    prefetch(graph.sequences.starts, unitig_of(node))
    prefetch(graph.successors, node)
    prefetch(graph.successors, reverse(node))


@inline
def fetch_bases(graph: Graph, node: int, offset: int) -> None:
    """Start to fetch the bases at an offset of a node."""
    origin = graph.sequences.starts[unitig_of(node) + is_reverse(node)]  # Its start, or its end.
    prefetch(graph.sequences.values, origin + (-offset if is_reverse(node) else offset))


@inline
def fetch_hits(graph: Graph, entries: Array) -> None:
    """Start to fetch the nodes of these entries, and then their bases on both sides of the seed."""
    for number in range(len(entries)):
        fetch_node(graph, entries[number, STRAND])
    for number in range(len(entries)):
        for shift in (-CACHE_LINE // 2, CACHE_LINE // 2):
            fetch_bases(graph, entries[number, STRAND], entries[number, OFFSET] + shift)


@inline
def find_first_seeds(index: SeedIndex, reads: Ragged, firsts: Rows) -> None:
    """Write a seed from the start of each read of a group, and if possible one with a context."""
    for number in range(len(reads.starts) - 1):
        read = reads.values[reads.starts[number] : reads.starts[number + 1]]
        seeds = firsts[number : number + FIRST_SEEDS]
        count, seed = find_seeds(index, read, seeds), 0
        while seed + 1 < count and not has_context(index, read, seeds[seed]):
            seed += 1
        copy_words(seeds[seed], seeds[0], SEED_WIDTH)
        if not count:
            firsts[number, END] = len(read) + 1  # This marks a read with no seed.


@inline
def start_scouts(graph: Graph, index: SeedIndex, reads: Ragged, firsts: Rows, scouts: Rows) -> int:
    """Put a scout for each direction at the first hit of each read of a group, and count them."""
    count = 0
    for number in range(len(reads.starts) - 1):
        read = reads.values[reads.starts[number] : reads.starts[number + 1]]
        if firsts[number, END] > len(read):
            continue
        low, high = look_up(index, read, firsts[number], needs_context(index, read, firsts[number]))
        if low < high:
            entry = index.entries[low]
            scouts[count, READ], scouts[count, NODE] = number, entry[STRAND]
            scouts[count, START], count = entry[OFFSET], count + 1
            fetch_node(graph, entry[STRAND])
    for scout in range(count):  # So far, each has only its read's number and its seed's offset.
        number, node, offset = scouts[scout, READ], scouts[scout, NODE], scouts[scout, START]
        size, end = reads.starts[number + 1] - reads.starts[number], firsts[number, END]
        start = offset - (size - end if firsts[number, FLIPPED] else end - index.seed_length)
        for position in range(0, min(size, MAX_FETCHED) + CACHE_LINE, CACHE_LINE):
            fetch_bases(graph, node, max(start, 0) + min(position, size))
        strand = reverse_if(forward_strand(number), firsts[number, FLIPPED])
        scouts[scout, READ], scouts[scout, START], other = strand, start, scouts[count + scout]
        other[READ], other[NODE] = reverse(strand), reverse(node)
        other[START] = length_of(graph.sequences, node) - start - size
    return 2 * count


@inline
def advance_scouts(graph: Graph, reads: Ragged, scouts: Rows) -> int:
    """Move each scout on by one node. Keep those whose reads go on, and count them."""
    count = 0
    for scout in range(len(scouts)):
        strand, node, start = scouts[scout, READ], scouts[scout, NODE], scouts[scout, START]
        length = length_of(graph.sequences, node)
        fetch_bases(graph, node, graph.k)
        fetch_bases(graph, node, min(length, length_of(reads, strand) + start))
        if length - start >= length_of(reads, strand):
            continue
        base = base_at(reads, strand, length - start)
        following = graph.successors[node, base] if base < UNKNOWN else -1
        following = following if following >= 0 else only_successor(graph.successors, node)
        if following >= 0:
            scouts[count, READ], scouts[count, NODE] = strand, following
            scouts[count, START], count = start - length + graph.k - 1, count + 1
            prefetch(graph.sequences.starts, unitig_of(following))
            prefetch(graph.successors, following)
    return count


@inline
def prefetch_group(
    graph: Graph, index: SeedIndex, reads: Ragged, firsts: Rows, scouts: Rows
) -> None:
    """Find the first seed of each of these reads, and fetch what it leads to."""
    find_first_seeds(index, reads, firsts)
    fetch_entries(index, firsts[: len(reads.starts) - 1])
    fetch_middles(index, firsts[: len(reads.starts) - 1])
    count = start_scouts(graph, index, reads, firsts, scouts)
    while count:
        count = advance_scouts(graph, reads, scouts[:count])

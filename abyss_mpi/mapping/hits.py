"""A read is threaded through the graph from one hit of a seed, both ways and without indels.

At a fork, the read's next base chooses the branch.
"""

from typing import NamedTuple

from abyss_mpi.core.arrays import Bases, Ints, Ragged
from abyss_mpi.core.sequences import COMPLEMENTS, UNKNOWN, length_of
from abyss_mpi.core.strands import is_reverse, reverse, reverse_if, unitig_of
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor
from abyss_mpi.kernels import inline
from abyss_mpi.kernels.intrinsics import load_word, lowest_one, shift_right, swap_bytes

# A match scores 1, so unrelated sequence, where a quarter of the bases match, soon loses.
MISMATCH_COST = 3
MAX_DROP = 12  # Extension stops this far below its best, which allows four mismatches in a row.


class SeedHit(NamedTuple):
    """A hit lays a read's base `position` on an offset of a node."""

    read: Bases
    reverse_read: Bases
    position: int
    node: int
    offset: int


@inline
def matching_bases(
    sequences: Ragged, node: int, offset: int, read: Bases, position: int, size: int
) -> int:
    """Return how many of `size` bases agree, from an offset of a node and a position of a read.

    Eight are compared at a time. The last word reaches back over earlier bases, which must exist.
    """
    origin, done = sequences.starts[unitig_of(node) + is_reverse(node)], 0
    while done < size:
        count = min(size - done, 8)
        done += count
        # In a tangle the strand is a toss-up, so it chooses values and no branch.
        place = origin - offset - done if is_reverse(node) else origin + offset + done - 8
        word = load_word(sequences.values, place)
        word = swap_bytes(word) ^ COMPLEMENTS if is_reverse(node) else word
        differences = shift_right(word ^ load_word(read, position + done - 8), 64 - 8 * count)
        if differences:
            return done - count + (lowest_one(differences) >> 3)
    return size


@inline
def extend(
    graph: Graph, hit: SeedHit, min_score: int, trail: Ints, direction: int
) -> tuple[int, int, int]:
    """Align a read from its hit to its end, and return (bases, mismatches, nodes entered).

    Those nodes are written outward from the trail's middle, flipped if the direction is -1. It
    stops early once it cannot reach `min_score`.
    """
    read, _, position, node, offset = hit
    size, first, middle = len(read), position, len(trail) // 2
    score = best = mismatches = entered = 0
    result = 0, 0, 0
    while position < size:
        room = length_of(graph.sequences, node) - offset
        if room == 0:
            following = graph.successors[node, read[position]] if read[position] < UNKNOWN else -1
            node = following if following >= 0 else only_successor(graph.successors, node)
            if node < 0:
                break
            offset, entered = graph.k - 1, entered + 1
            trail[middle + direction * entered] = reverse_if(node, direction < 0)
            if following >= 0:  # Its first base matches, and in a tangle most nodes have no other.
                score, position, offset = score + 1, position + 1, offset + 1
                if score >= best:
                    best, result = score, (position - first, mismatches, entered)
            continue
        end = min(size, position + room)
        step = matching_bases(graph.sequences, node, offset, read, position, end - position)
        score, position, offset = score + step, position + step, offset + step
        if step and score >= best:
            best, result = score, (position - first, mismatches, entered)
        if position < end:
            score, mismatches = score - MISMATCH_COST, mismatches + 1
            position, offset = position + 1, offset + 1
            if score < max(best - MAX_DROP, min_score - (size - position)):
                break
    return result


@inline
def align_hit(
    graph: Graph, hit: SeedHit, min_score: int, trail: Ints
) -> tuple[int, int, int, int, int, int]:
    """Align a read both ways from a hit. Return (bases, mismatches, first, last, start, clipped).

    The path is trail[first:last + 1], `start` is where the read's first base lies in its first
    node, and `clipped` is how many of its bases come before the aligned ones. A hit that cannot
    reach `min_score` may be given up.
    """
    read, reverse_read, position, node, offset = hit
    middle = len(trail) // 2
    trail[middle] = node
    after, mismatches_after, last = extend(graph, hit, min_score - position, trail, 1)
    missing = min_score - after + (1 + MISMATCH_COST) * mismatches_after
    if missing > position:
        return 0, 0, middle, middle, 0, 0
    other_offset = length_of(graph.sequences, node) - offset
    turned = SeedHit(reverse_read, read, len(read) - position, reverse(node), other_offset)
    before, mismatches_before, first = extend(graph, turned, missing, trail, -1)
    first, last, begin = middle - first, middle + last, offset - before
    for index in range(first, middle):
        begin += kmers_in(graph, trail[index])
    # The seed may lie in an overlap, in a node that holds none of the read's k-mers.
    while first < last and begin >= kmers_in(graph, trail[first]):
        begin, first = begin - kmers_in(graph, trail[first]), first + 1
    last_kmer, index = begin + before + after - graph.k, first
    while index < last and last_kmer >= kmers_in(graph, trail[index]):
        last_kmer, index = last_kmer - kmers_in(graph, trail[index]), index + 1
    clipped, mismatches = position - before, mismatches_before + mismatches_after
    return before + after, mismatches, first, index, begin - clipped, clipped

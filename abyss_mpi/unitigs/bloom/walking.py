"""Unitigs grown from seeds by asking the filter for each next base.

The filter also answers yes for some k-mers that are not there. Such a false branch soon ends, so at
a fork only the branches that lead furthest within the look-ahead count. A step is taken only if it
is the one true branch from both its sides, so a unitig is the same from whichever seed it is grown.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Bases, Ragged, Rows, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones, lowest_one
from abyss_mpi.kmers.bloom import BloomFilter, is_in
from abyss_mpi.kmers.nthash import Hasher, canonical_hash, hash_first, roll

LOOK_AHEAD = 11  # At most the shortest k, so that only bases of the first k-mer leave.
CIRCLE = -1


class Grown(NamedTuple):
    sequences: Ragged
    exits: Rows  # For each strand, a bit for each base that starts another unitig; or CIRCLE.


def grow_unitigs(hasher: Hasher, bloom: BloomFilter, seeds: Bases) -> Grown:
    """`seeds` has one k-mer in each row."""
    bases, starts = np.empty(1 << 18, np.int8), ints(len(seeds) + 1, fill=0)
    exits, stack, done = ints(len(seeds), 2), ints(LOOK_AHEAD + 1, 3), 0
    while (done := grow_all(hasher, bloom, seeds, done, stack, Ragged(bases, starts), exits)) < len(
        seeds
    ):
        bases = np.concatenate((bases, bases))
    return Grown(Ragged(bases[: starts[-1]], starts), exits)


@inline
def solid_bases(
    hasher: Hasher, bloom: BloomFilter, forward: int, reverse: int, leaving: int
) -> int:
    found = 0
    for base in range(4):
        ahead, behind = roll(hasher, forward, reverse, leaving, base)
        found |= is_in(bloom, canonical_hash(ahead, behind), bloom.blocks.shape[1] - 1) << base
    return found


@kernel
def true_bases(
    hasher: Hasher, bloom: BloomFilter, forward: int, reverse: int, kmer: Bases, flipped: bool,
    stack: Rows,
) -> int:  # fmt: skip
    """A bit for each base that may follow the k-mer, or its other strand if `flipped`."""
    last = len(kmer) - 1
    candidates = solid_bases(
        hasher, bloom, forward, reverse, 3 - kmer[last] if flipped else kmer[0]
    )
    if candidates & candidates - 1 == 0:
        return candidates
    best = furthest = 0
    for base in range(4):
        stack[0, 0], stack[0, 1], stack[0, 2] = forward, reverse, candidates & 1 << base
        depth = reached = 0
        while depth >= 0 and reached < LOOK_AHEAD:
            pending = stack[depth, 2]
            if not pending:
                depth -= 1
                continue
            stack[depth, 2] = pending & pending - 1
            leaving = 3 - kmer[last - depth] if flipped else kmer[depth]
            ahead, behind = roll(
                hasher, stack[depth, 0], stack[depth, 1], leaving, lowest_one(pending)
            )
            depth += 1
            reached = max(reached, depth)
            if depth < LOOK_AHEAD:
                leaving = 3 - kmer[last - depth] if flipped else kmer[depth]
                stack[depth, 0], stack[depth, 1] = ahead, behind
                stack[depth, 2] = solid_bases(hasher, bloom, ahead, behind, leaving)
        if reached >= max(furthest, 1):
            best, furthest = (best if reached == furthest else 0) | 1 << base, reached
    return best


@inline
def extend(
    hasher: Hasher, bloom: BloomFilter, bases: Bases, size: int, stack: Rows
) -> tuple[int, int]:
    """Lengthen bases[:size]. Returns the new size, or len(bases) if that is full, and the exits."""
    k = hasher.k
    first = hash_first(hasher, bases)
    forward, reverse = hash_first(hasher, bases[size - k :])
    while size < len(bases):
        leaving, exits = bases[size - k], 0
        branches = left = true_bases(
            hasher, bloom, forward, reverse, bases[size - k : size], False, stack
        )
        ahead = behind = back = 0
        while left:
            bases[size], left = lowest_one(left), left & left - 1
            ahead, behind = roll(hasher, forward, reverse, leaving, bases[size])
            back = true_bases(
                hasher, bloom, behind, ahead, bases[size - k + 1 : size + 1], True, stack
            )
            exits |= (back >> 3 - leaving & 1) << bases[size]
        # As among partitioned k-mers, a hairpin ends a unitig and a palindrome stands alone.
        turns = forward == reverse or ahead == behind or (ahead == reverse and behind == forward)
        if turns or not exits or count_ones(branches) > 1 or count_ones(back) > 1:
            return size, exits
        if (ahead, behind) == first:
            return size, CIRCLE
        forward, reverse, size = ahead, behind, size + 1
    return size, 0


@kernel
def grow_all(
    hasher: Hasher,
    bloom: BloomFilter,
    seeds: Bases,
    first: int,
    stack: Rows,
    grown: Ragged,
    exits: Rows,
) -> int:
    """Grow from seeds[first] on, until the buffer fills. Returns the next seed."""
    for index in range(first, len(seeds)):
        bases, size = grown.values[grown.starts[index] :], hasher.k
        if len(bases) <= size:
            return index
        for position in range(size):
            bases[position] = seeds[index, position]
        for strand in range(1, -1, -1):
            size, exits[index, strand] = extend(hasher, bloom, bases, size, stack)
            if size == len(bases):
                return index
            for position in range((size + 1) // 2 * strand):
                mirror = size - 1 - position
                bases[position], bases[mirror] = 3 - bases[mirror], 3 - bases[position]
        grown.starts[index + 1] = grown.starts[index] + size
    return len(seeds)

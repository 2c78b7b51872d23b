"""Unitigs are grown from start k-mers by asking the filter for each next base.

The filter also answers yes for some k-mers that are not there. Such a false branch soon ends, so at
a fork only the branches that lead furthest within the look-ahead count. A step is taken only if it
is the one true branch from both its sides, so a unitig is the same from any start k-mer.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Ragged, Rows, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones, lowest_one
from abyss_mpi.kmers.bloom import BloomFilter, fetch, is_in
from abyss_mpi.kmers.nthash import (
    Hasher,
    canonical_hash,
    changes_within,
    hash_first,
    roll,
    roll_window,
)

# In k-mers. At a false-positive rate r, a false branch lasts n more steps with a chance below
# (4r)^n, so at the default 5% hardly any gets this far.
LOOK_AHEAD = 11
CIRCLE = -1  # Stands for the exits of a unitig that closes on itself.
FORWARD_HASH, REVERSE_HASH, UNTRIED = range(3)  # The columns of the look-ahead's stack.


class Search(NamedTuple):
    """The look-ahead is a depth-first search, and this is its working space."""

    stack: Rows  # For each step ahead: both hashes, and the bases still to try.
    path: Bases  # The k-mer at the fork, and then the bases of the branch so far.


def grow_unitigs(hasher: Hasher, bloom: BloomFilter, start_kmers: Bases) -> tuple[Ragged, Rows]:
    """Return the unitig around each start k-mer, given one k-mer a row, and its two exits.

    A strand's exits are a bit for each base that starts another unitig, or else CIRCLE.
    """
    bases, starts = np.empty(1 << 18, np.int8), ints(len(start_kmers) + 1, fill=0)
    search = Search(ints(LOOK_AHEAD + 1, 3), np.empty(hasher.k + LOOK_AHEAD, np.int8))
    exits, done = ints(len(start_kmers), 2), 0
    while True:
        done = grow_all(hasher, bloom, start_kmers, done, search, Ragged(bases, starts), exits)
        if done == len(start_kmers):
            return Ragged(bases[: starts[-1]], starts), exits
        bases = np.concatenate((bases, bases))


@inline
def solid_bases(
    hasher: Hasher, bloom: BloomFilter, forward: int, reverse: int, kmer: Bases, flipped: bool
) -> int:
    """Return a bit for each base that the filter lets follow the k-mer with these two hashes."""
    leaving = 3 - kmer[len(kmer) - 1] if flipped else kmer[0]
    found = 0
    within = changes_within(hasher, kmer, flipped)
    for base in range(4):
        ahead, behind = roll(hasher, forward, reverse, leaving, base, within)
        found |= is_in(bloom, canonical_hash(ahead, behind), bloom.blocks.shape[1] - 1) << base
    return found


@inline
def fetch_following(
    hasher: Hasher, bloom: BloomFilter, forward: int, reverse: int, kmer: Bases
) -> None:
    """Prefetch what `solid_bases` will ask of the k-mers that may follow this one."""
    within = changes_within(hasher, kmer, False)
    for base in range(4):
        ahead, behind = roll(hasher, forward, reverse, kmer[0], base, within)
        fetch(bloom, canonical_hash(ahead, behind), bloom.blocks.shape[1] - 1)


@kernel
def true_bases(
    hasher: Hasher, bloom: BloomFilter, forward: int, reverse: int, kmer: Bases, flipped: bool,
    search: Search,
) -> int:  # fmt: skip
    """Return a bit for each base that follows the k-mer, or its other strand if `flipped`.

    Of several solid bases, only those that lead furthest within the look-ahead count.
    """
    k, (stack, path) = hasher.k, search
    candidates = solid_bases(hasher, bloom, forward, reverse, kmer, flipped)
    if candidates & (candidates - 1) == 0:  # At most one bit is set, so there is no fork.
        return candidates
    for position in range(k):
        path[position] = 3 - kmer[k - 1 - position] if flipped else kmer[position]
    best = furthest = 0
    for base in range(4):
        stack[0, FORWARD_HASH], stack[0, REVERSE_HASH] = forward, reverse
        stack[0, UNTRIED] = candidates & (1 << base)
        step = reached = 0
        while step >= 0 and reached < LOOK_AHEAD:
            pending = stack[step, UNTRIED]
            if not pending:
                step -= 1
                continue
            stack[step, UNTRIED], path[k + step] = pending & (pending - 1), lowest_one(pending)
            ahead, behind = roll_window(
                hasher, stack[step, FORWARD_HASH], stack[step, REVERSE_HASH], path[step:]
            )
            step += 1
            reached = max(reached, step)
            stack[step, FORWARD_HASH], stack[step, REVERSE_HASH] = ahead, behind
            stack[step, UNTRIED] = solid_bases(
                hasher, bloom, ahead, behind, path[step : step + k], False
            )
        if reached >= max(furthest, 1):
            as_far = best if reached == furthest else 0
            best, furthest = as_far | (1 << base), reached
    return best


@inline
def closes_circle(bases: Bases, size: int, k: int) -> bool:
    """Return whether the k-mer that ends at bases[size] is the first. Masked hashes cannot tell."""
    for position in range(k):
        if bases[position] != bases[size - k + 1 + position]:
            return False
    return True


@inline
def extend(
    hasher: Hasher, bloom: BloomFilter, bases: Bases, size: int, search: Search
) -> tuple[int, int]:
    """Lengthen bases[:size], and return the new size (len(bases) if it is full) and the exits."""
    k = hasher.k
    first = hash_first(hasher, bases)
    forward, reverse = hash_first(hasher, bases[size - k :])
    while size < len(bases):
        leaving, exits = bases[size - k], 0
        last_kmer = bases[size - k : size]
        branches = untried = true_bases(hasher, bloom, forward, reverse, last_kmer, False, search)
        ahead = behind = back = 0
        while untried:
            bases[size], untried = lowest_one(untried), untried & (untried - 1)
            ahead, behind = roll_window(hasher, forward, reverse, bases[size - k :])
            following = bases[size - k + 1 : size + 1]
            # The next step's wait for memory then passes during this look back.
            fetch_following(hasher, bloom, ahead, behind, following)
            back = true_bases(hasher, bloom, behind, ahead, following, True, search)
            leads_back = (back >> (3 - leaving)) & 1
            exits |= leads_back << bases[size]
        # As among partitioned k-mers, a hairpin ends a unitig and a palindrome stands alone.
        turns = forward == reverse or ahead == behind or (ahead == reverse and behind == forward)
        if turns or not exits or count_ones(branches) > 1 or count_ones(back) > 1:
            return size, exits
        if (ahead, behind) == first and closes_circle(bases, size, k):
            return size, CIRCLE
        forward, reverse, size = ahead, behind, size + 1
    return size, 0


@kernel
def grow_all(
    hasher: Hasher, bloom: BloomFilter, start_kmers: Bases, first: int, search: Search,
    sequences: Ragged, exits: Rows,
) -> int:  # fmt: skip
    """Grow from start_kmers[first] on, until the buffer fills, and return the next index."""
    for index in range(first, len(start_kmers)):
        bases, size = sequences.values[sequences.starts[index] :], hasher.k
        if len(bases) <= size:
            return index
        for position in range(size):
            bases[position] = start_kmers[index, position]
        # Grow one way, reverse complement the result in place, and grow the other way.
        for strand in range(1, -1, -1):
            size, exits[index, strand] = extend(hasher, bloom, bases, size, search)
            if size == len(bases):
                return index
            if strand == 1:
                for position in range((size + 1) // 2):
                    mirror = size - 1 - position
                    bases[position], bases[mirror] = 3 - bases[mirror], 3 - bases[position]
        sequences.starts[index + 1] = sequences.starts[index] + size
    return len(start_kmers)

"""This is ntHash (Mohamadi et al. 2016), with the split rotation of ntHash2 (Kazemi et al. 2022).

A k-mer's hash is the XOR of its base hashes, each rotated by its distance from the end, so the next
k-mer's follows in a few operations. The low 33 and the high 31 bits rotate apart, which repeats
only after 1023 bases instead of 64. The canonical hash is the sum of both strands' hashes.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import (
    add_wrapping,
    load_word,
    multiply_wrapping,
    opaque,
    shift_right,
)
from abyss_mpi.kmers.lanes import FORWARD, LANES, REVERSE, STATE_ROWS, STEPS, roll_lanes

# These constants are ntHash's own. The base hashes are those of A, C, G and T.
BASE_HASHES = 0x3C8BFBB395C60474, 0x3193C18562A02B4C, 0x20323ED082572324, 0x295549F54BE24456
MULTI_FACTOR, MULTI_SHIFT = 0x90B45D39FB6DA1FA - (1 << 64), 27
NO_KMER = 0  # Stands for the hash of a window that holds an unknown base.
TILE = 1 << 17  # K-mers hashed at once, so that their hashes stay in the cache.
PIECE = 256  # A lane takes at most so many k-mers of a sequence at a time.
# After the state, the lanes' scratch has these rows for their pieces, and then the hashes.
SOURCE, TARGET, KMERS, FIRST_HASH = range(STATE_ROWS, STATE_ROWS + 4)


def rotated(value: int, steps: int) -> int:
    """Rotate the high 31 and the low 33 bits of a word left, each by so many steps."""

    def rotate(part: int, bits: int) -> int:
        shift = steps % bits
        return (part << shift | part >> (bits - shift)) % (1 << bits)

    return rotate(value >> 33, 31) << 33 | rotate(value % (1 << 33), 33)


class Hasher(NamedTuple):
    """A hasher holds the tables that roll both strands' hashes along a sequence."""

    k: int
    changes: Rows  # At 4 * leaving base + entering base: what to XOR into each strand's hash.
    blank: Ints  # Both hashes of k As.
    # With a mask, bases also leave and enter inside the window. For each such place: its
    # position, then for each base what to XOR into the forward hash, then into the reverse one.
    taps: Rows

    @classmethod
    def of(cls, k: int, mask: str = "") -> "Hasher":
        """Return the hasher of k-mers, which ignores the bases where `mask` has a 0.

        A mask is symmetric, and starts with 1.
        """
        mask = mask or "1" * k

        def terms(position: int) -> list[int]:
            forward = [rotated(value, k - position) for value in BASE_HASHES]
            return forward + [rotated(value, position) for value in BASE_HASHES[::-1]]

        def words(rows: list[list[int]], width: int) -> Rows:
            return np.array(rows, np.uint64).reshape(-1, width).view(np.int64)

        first, last = terms(0), terms(k)
        changes = [
            [first[a] ^ last[b], first[4 + a] ^ last[4 + b]] for a in range(4) for b in range(4)
        ]
        blanks = [
            [rotated(BASE_HASHES[0], n), rotated(BASE_HASHES[3], n)]
            for n in range(k)
            if mask[n] == "1"
        ]
        taps = [[n, *terms(n)] for n in range(1, k) if mask[n] != mask[n - 1]]
        return cls(k, words(changes, 2), np.bitwise_xor.reduce(words(blanks, 2)), words(taps, 9))

    def hash_all(self, sequences: Ragged) -> Ragged:
        """Return the canonical hash of each k-mer of each sequence."""
        starts = offsets((sequences.lengths - self.k + 1).clip(min=0))
        hashes = Ragged(ints(starts[-1]), starts)
        if len(self.taps):
            hash_one_by_one(self, sequences, hashes)
        else:
            hash_in_lanes(self, sequences, hashes, ints(FIRST_HASH + PIECE + self.k + STEPS, LANES))
        clear_unknown(self.k, sequences, hashes)
        return hashes

    def tiles(self, sequences: Ragged) -> Iterator[tuple[Ragged, Ragged]]:
        """Yield runs of whole sequences that hold about TILE bases, each with its hashes."""
        marks = np.arange(0, sequences.starts[-1], TILE)
        bounds = [*np.unique(np.searchsorted(sequences.starts, marks)).tolist(), sequences.size]
        for first, last in pairwise(bounds):
            starts = sequences.starts[first : last + 1]
            tile = Ragged(sequences.values[starts[0] : starts[-1]], starts - starts[0])
            yield tile, self.hash_all(tile)


@inline
def changes_within(hasher: Hasher, window: Bases, flipped: bool) -> tuple[int, int]:
    """Return what the mask adds to a roll from this k-mer, or if `flipped` from its other strand.

    A window of fewer than k bases is taken to start with As.
    """
    ahead = behind = 0
    for tap in range(len(hasher.taps)):
        position = hasher.taps[tap, 0] - (hasher.k - len(window))
        base = 0
        if position >= 0:
            base = (~window[len(window) - 1 - position] if flipped else window[position]) & 3
        ahead, behind = ahead ^ hasher.taps[tap, 1 + base], behind ^ hasher.taps[tap, 5 + base]
    return ahead, behind


@inline
def roll(
    hasher: Hasher, forward: int, reverse: int, leaving: int, entering: int, within: tuple[int, int]
) -> tuple[int, int]:
    """Return both strands' hashes one base on, given the result of `changes_within`."""
    change = (leaving & 3) << 2 | entering & 3
    # The forward hash rotates left, and the reverse one right, each in its two parts.
    forward = forward << 1 & ~(1 << 33) | forward >> 30 & 1 << 33 | forward >> 32 & 1
    reverse ^= hasher.changes[change, 1] ^ within[1]
    reverse = shift_right(reverse, 1) & ~(1 << 32) | (reverse & 1) << 32 | reverse >> 33 << 63
    return forward ^ hasher.changes[change, 0] ^ within[0], reverse


@inline
def roll_window(hasher: Hasher, forward: int, reverse: int, bases: Bases) -> tuple[int, int]:
    """Roll both strands' hashes from the first k-mer of `bases` to the second."""
    within = changes_within(hasher, bases[: hasher.k], False)
    return roll(hasher, forward, reverse, bases[0], bases[hasher.k], within)


@inline
def hash_first(hasher: Hasher, bases: Bases) -> tuple[int, int]:
    """Return both strands' hashes of the first k-mer, by rolling its bases into k As."""
    forward, reverse = hasher.blank[0], hasher.blank[1]
    for position in range(hasher.k):
        within = changes_within(hasher, bases[:position], False)
        forward, reverse = roll(hasher, forward, reverse, 0, bases[position], within)
    return forward, reverse


@inline
def canonical_hash(forward: int, reverse: int) -> int:
    """Combine both strands' hashes into one that is the same from either strand."""
    return add_wrapping(forward, reverse)


@inline
def further_hash(value: int, k: int, number: int) -> int:
    """Derive hash `number` of a k-mer from its canonical hash, which is number 0."""
    value = multiply_wrapping(value, number ^ multiply_wrapping(k, MULTI_FACTOR))
    return value ^ shift_right(value, MULTI_SHIFT)


@kernel
def hash_one_by_one(hasher: Hasher, sequences: Ragged, hashes: Ragged) -> None:
    """Write the canonical hash of every k-mer, under any mask."""
    for index in range(len(sequences.starts) - 1):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        target = hashes.values[hashes.starts[index] : hashes.starts[index + 1]]
        forward, reverse = hash_first(hasher, bases) if len(target) else (0, 0)
        for position in range(len(target)):
            if position:
                forward, reverse = roll_window(hasher, forward, reverse, bases[position - 1 :])
            target[position] = canonical_hash(forward, reverse)


@inline
def eight_bases(bases: Bases, first: int, position: int) -> int:
    """Return the bases from this position of the piece that starts at `first`. As lie before it."""
    place = first + max(position, 0)
    if position <= -STEPS:
        return 0
    if place + STEPS <= len(bases):
        return load_word(bases, place) << 8 * max(-position, 0)
    word = 0
    for number in range(len(bases) - place):
        word |= bases[place + number] << 8 * number
    return word << 8 * max(-position, 0)


@inline
def hash_pieces(hasher: Hasher, bases: Bases, lanes: Rows, count: int, hashes: Ints) -> None:
    """Hash the pieces in the first few lanes."""
    k, longest = hasher.k, 0
    for lane in range(count):
        lanes[FORWARD, lane], lanes[REVERSE, lane] = hasher.blank[0], hasher.blank[1]
        longest = max(longest, lanes[KMERS, lane] + k - 1)
        first = lanes[SOURCE, lane]
        for position in range(0, lanes[KMERS, lane] + k - 1, STEPS):
            lanes[FIRST_HASH + position, lane] = eight_bases(bases, first, position - k)
            lanes[FIRST_HASH + position + 1, lane] = eight_bases(bases, first, position)
    for position in range(0, longest, STEPS):
        roll_lanes(hasher.changes, lanes, FIRST_HASH + position)
    for lane in range(count):
        target, rolled = hashes[lanes[TARGET, lane] :], lanes[FIRST_HASH + k - 1 :]
        for position in range(lanes[KMERS, lane]):
            target[position] = opaque(rolled[position, lane])


@kernel
def hash_in_lanes(hasher: Hasher, sequences: Ragged, hashes: Ragged, lanes: Rows) -> None:
    """Write the canonical hash of every k-mer, for a hasher without a mask."""
    count, end = 0, hashes.starts[len(hashes.starts) - 1]
    for index in range(len(sequences.starts) - 1):
        first, stop = hashes.starts[index], hashes.starts[index + 1]
        for target in range(first, stop, PIECE):
            lanes[SOURCE, count] = sequences.starts[index] + target - first
            lanes[TARGET, count], lanes[KMERS, count] = target, min(stop - target, PIECE)
            count += 1
            if count == LANES or target + PIECE >= end == stop:
                hash_pieces(hasher, sequences.values, lanes, count, hashes.values)
                count = 0


@kernel
def clear_unknown(k: int, sequences: Ragged, hashes: Ragged) -> None:
    """Write NO_KMER for each k-mer that holds an unknown base."""
    for index in range(len(sequences.starts) - 1):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        target = hashes.values[hashes.starts[index] : hashes.starts[index + 1]]
        # This loop vectorises, and spares most sequences the search for unknown bases.
        seen = np.int8(0)
        for position in range(len(bases)):
            seen = np.int8(seen | bases[position])
        if not seen & UNKNOWN:
            continue
        cleared = 0
        for position in range(len(bases)):
            if bases[position] == UNKNOWN:
                for start in range(max(position - k + 1, cleared), min(position + 1, len(target))):
                    target[start] = NO_KMER
                cleared = position + 1

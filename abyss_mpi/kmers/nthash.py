"""ntHash (Mohamadi et al. 2016), with the split rotation of ntHash2 (Kazemi et al. 2022).

A k-mer's hash is the XOR of a seed for each base, rotated by its distance from the end, so the next
k-mer's follows in a few operations. The low 33 and the high 31 bits rotate apart, which repeats
only after 1023 bases instead of 64. The canonical hash is the sum of both strands' hashes.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Bases, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import add_wrapping, multiply_wrapping, shift_right
from abyss_mpi.sequences import UNKNOWN

SEEDS = 0x3C8BFBB395C60474, 0x3193C18562A02B4C, 0x20323ED082572324, 0x295549F54BE24456
MULTI_SEED, MULTI_SHIFT = 0x90B45D39FB6DA1FA - (1 << 64), 27
NO_KMER = 0  # Stands for the hash of a window that holds an unknown base.
TILE = 1 << 15  # K-mers hashed at once, so that their hashes stay in the cache.


def rotated(value: int, steps: int) -> int:
    high, low, up, down = value >> 33, value & (1 << 33) - 1, steps % 31, steps % 33
    high = (high << up | high >> 31 - up) & (1 << 31) - 1
    return high << 33 | (low << down | low >> 33 - down) & (1 << 33) - 1


class Hasher(NamedTuple):
    k: int
    changes: Rows  # At 4 * leaving base + entering base: what to XOR into each strand's hash.
    blank: Ints  # Both hashes of k As.

    @classmethod
    def of(cls, k: int) -> "Hasher":
        changes = [
            (rotated(SEEDS[old], k) ^ SEEDS[new], SEEDS[3 - old] ^ rotated(SEEDS[3 - new], k))
            for old in range(4)
            for new in range(4)
        ]
        turns = np.array([[rotated(SEEDS[b], n) for b in (0, 3)] for n in range(k)], np.uint64)
        blank = np.bitwise_xor.reduce(turns)
        return cls(k, np.array(changes, np.uint64).view(np.int64), blank.view(np.int64))

    def hash_all(self, sequences: Ragged) -> Ragged:
        """The canonical hash of each k-mer of each sequence."""
        starts = offsets((sequences.lengths - self.k + 1).clip(min=0))
        hashes = Ragged(ints(starts[-1]), starts)
        hash_sequences(self, sequences, hashes)
        return hashes

    def tiles(self, sequences: Ragged) -> Iterator[tuple[Ragged, Ragged]]:
        """The sequences a few at a time, each time with their hashes."""
        marks = np.arange(0, sequences.starts[-1], TILE)
        bounds = [*np.unique(np.searchsorted(sequences.starts, marks)).tolist(), sequences.size]
        for first, last in pairwise(bounds):
            tile = Ragged(sequences.values, sequences.starts[first : last + 1])
            yield tile, self.hash_all(tile)


@inline
def roll(
    hasher: Hasher, forward: int, reverse: int, leaving: int, entering: int
) -> tuple[int, int]:
    change = (leaving & 3) << 2 | entering & 3
    forward = forward << 1 & ~(1 << 33) | forward >> 30 & 1 << 33 | forward >> 32 & 1
    reverse ^= hasher.changes[change, 1]
    reverse = shift_right(reverse, 1) & ~(1 << 32) | (reverse & 1) << 32 | reverse >> 33 << 63
    return forward ^ hasher.changes[change, 0], reverse


@inline
def hash_first(hasher: Hasher, bases: Bases) -> tuple[int, int]:
    forward, reverse = hasher.blank[0], hasher.blank[1]
    for position in range(hasher.k):
        forward, reverse = roll(hasher, forward, reverse, 0, bases[position])
    return forward, reverse


@inline
def canonical_hash(forward: int, reverse: int) -> int:
    return add_wrapping(forward, reverse)


@inline
def further_hash(value: int, k: int, number: int) -> int:
    """Hash `number` of a k-mer, from its canonical one, which is number 0."""
    value = multiply_wrapping(value, number ^ multiply_wrapping(k, MULTI_SEED))
    return value ^ shift_right(value, MULTI_SHIFT)


@kernel
def hash_sequences(hasher: Hasher, sequences: Ragged, hashes: Ragged) -> None:
    k = hasher.k
    for index in range(len(sequences.starts) - 1):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        if len(bases) < k:
            continue
        target, entering = hashes.values[hashes.starts[index] : hashes.starts[index + 1]], bases[k:]
        forward, reverse = hash_first(hasher, bases)
        target[0], later = canonical_hash(forward, reverse), target[1:]
        for position in range(len(later)):
            forward, reverse = roll(hasher, forward, reverse, bases[position], entering[position])
            later[position] = canonical_hash(forward, reverse)
        seen = np.int8(0)
        for position in range(len(bases)):
            seen = np.int8(seen | bases[position])
        cleared = 0
        for position in range(len(bases) if seen & UNKNOWN else 0):
            if bases[position] == UNKNOWN:
                for start in range(max(position - k + 1, cleared), min(position + 1, len(target))):
                    target[start] = NO_KMER
                cleared = position + 1

"""These Bloom filters keep all the bits of a k-mer in one block, and can count in levels.

A k-mer's first hash picks a block and its second a pattern of H bits. A block has one word for each
level, side by side, so that all levels of a k-mer seldom cost more than one cache line.

Each bit position counts its own hits across the levels, in unary for a cascade and in binary for a
counting filter, and the last level is set once there are enough. Those updates commute, so ranks
that share a filter leave the same bits in whatever order they come.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, ints
from abyss_mpi.core.hashing import mix, stir
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import atomic_or, atomic_xor, funnel, prefetch, scale
from abyss_mpi.kmers.nthash import NO_KMER, further_hash
from abyss_mpi.parallel import Ranks

PATTERNS = 1024  # They take 8 kB and stay cached, and each is used in all its 64 rotations.
LOOK_AHEAD = 32  # Blocks are prefetched so many hashes early, to hide the wait for memory.
RATE_TRIALS = 100_000  # So many look-ups measure a rate of 1% to about 3% of itself.


class BloomFilter(NamedTuple):
    """A Bloom filter is a set of k-mer hashes for each level, with some false positives."""

    k: int
    blocks: Rows  # One row for each block, and one column for each level.
    patterns: Ints

    @classmethod
    def shared(cls, ranks: Ranks, k: int, blocks: int, levels: int, hashes: int) -> "BloomFilter":
        """Return an empty filter that is held once for all the ranks of a host."""
        words = ranks.host_zeros(blocks * levels + 7, np.int64)
        to_cache_line = -words.ctypes.data % 64 // 8  # The 7 spare words allow this alignment.
        words = words[to_cache_line:][: blocks * levels]
        patterns = ints(PATTERNS, fill=0)
        draw_patterns(hashes, patterns)
        return cls(k, words.reshape(blocks, levels), patterns)

    def blocks_of(self, hashes: Ints) -> Ints:
        """Return the block that each hash falls in."""
        blocks = ints(len(hashes))
        find_blocks(self, hashes, blocks)
        return blocks

    @property
    def last(self) -> int:
        """Return the number of the last level."""
        return self.blocks.shape[1] - 1

    def add(self, hashes: Ints, level: int) -> None:
        """Add the hashes to one level."""
        add_hashes(self, hashes, level, level, False)

    def add_sightings(self, hashes: Ints, binary: bool) -> None:
        """Count one occurrence of each hash across the levels, in binary or else in unary."""
        add_hashes(self, hashes, 0, self.last, binary)

    def holds(self, hashes: Ints, level: int) -> Flags:
        """Return whether each hash is in this level."""
        flags = np.empty(len(hashes), bool)
        find_hashes(self, hashes, level, flags)
        return flags

    def fill(self, ranks: Ranks, level: int, word: int) -> None:
        """Set every block's word of a level, once all ranks are done with it."""
        ranks.barrier()
        np.array_split(self.blocks, ranks.size)[ranks.rank][:, level] = word
        ranks.barrier()

    def false_positive_rate(self, level: int) -> float:
        """Measure a level's false-positive rate, with hashes that no k-mer is likely to have."""
        absent = np.arange(1, RATE_TRIALS + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return float(self.holds(absent.view(np.int64), level).mean())


@kernel
def draw_patterns(hashes: int, patterns: Ints) -> None:
    """Set `hashes` distinct bits in each pattern, the same ones in every run."""
    draws = 0
    for index in range(len(patterns)):
        for _ in range(hashes):
            before = patterns[index]
            while patterns[index] == before:
                draws += 1
                patterns[index] |= 1 << (mix(draws) & 63)


@inline
def block_of(bloom: BloomFilter, value: int) -> int:
    """Return the block that holds this hash."""
    return scale(stir(1, value), len(bloom.blocks))


@inline
def pattern_of(bloom: BloomFilter, value: int) -> int:
    """Return the bits that this hash sets in its block."""
    second = further_hash(value, bloom.k, 1)
    pattern = bloom.patterns[(second >> 32) & (PATTERNS - 1)]
    return funnel(pattern, pattern, second >> 48)


@inline
def fetch(bloom: BloomFilter, value: int, level: int) -> None:
    """Prefetch one level's word of a hash's block, since a block may span two cache lines."""
    prefetch(bloom.blocks[block_of(bloom, value)], level)


@inline
def is_in(bloom: BloomFilter, value: int, level: int) -> bool:
    """Return whether one hash is in this level."""
    return pattern_of(bloom, value) & ~bloom.blocks[block_of(bloom, value), level] == 0


@kernel
def find_blocks(bloom: BloomFilter, hashes: Ints, blocks: Ints) -> None:
    """Write the block of each hash."""
    for index in range(len(hashes)):
        blocks[index] = block_of(bloom, hashes[index])


@kernel
def find_hashes(bloom: BloomFilter, hashes: Ints, level: int, flags: Flags) -> None:
    """Flag the hashes that are in this level."""
    for index in range(len(hashes)):
        fetch(bloom, hashes[min(index + LOOK_AHEAD, len(hashes) - 1)], level)
        flags[index] = is_in(bloom, hashes[index], level) & (hashes[index] != NO_KMER)


@kernel
def add_hashes(bloom: BloomFilter, hashes: Ints, first: int, last: int, binary: bool) -> None:
    """Add each hash to level `first`, and carry the bits already set on up to level `last`."""
    for index in range(len(hashes)):
        coming = hashes[min(index + LOOK_AHEAD, len(hashes) - 1)]
        fetch(bloom, coming, first)
        fetch(bloom, coming, last)
        block = bloom.blocks[block_of(bloom, hashes[index])]
        # Bits that have reached the last level need no more counting, and most have.
        carry, level = pattern_of(bloom, hashes[index]) & ~block[last], first
        while carry and level <= last and hashes[index] != NO_KMER:
            if binary and level < last:
                carry &= atomic_xor(block, level, carry)
            else:
                carry &= atomic_or(block, level, carry)
            level += 1

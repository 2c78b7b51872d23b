"""The spectrum is estimated from a sample, as ntCard does (Mohamadi et al. 2017).

    k-mer   ================-------================     A k-mer is sampled by a hash of one word of
            |---- word --->|       |<--- word ----|     each strand. So all its occurrences are, and
                                                        its count is exact.

Words fit the lanes of a vector. Only the few k-mers that are sampled are hashed whole.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, Text, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import COMPLEMENTS, UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import (
    COMPARED_BYTES,
    add_wrapping,
    equal_bytes,
    load_word,
    lowest_one,
    swap_bytes,
)
from abyss_mpi.kmers.spectrum import Spectrum, histogram_of
from abyss_mpi.kmers.superkmers import TILE, hash_mmer
from abyss_mpi.kmers.words import AHEAD, BEHIND, WORD_BASES, write_quads, write_words
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.counter import RowCounter

MAX_SAMPLE = 1 << 21  # About so many occurrences show the spectrum's shape, in a few megabytes.
UNKNOWNS = UNKNOWN * 0x0101010101010101  # One of these bits is set if any of eight bases is N.


class Sampler(NamedTuple):
    """A sampler picks one k-mer in 2^bits, and ignores the bases where a mask has a 0."""

    k: int
    bits: int
    offset: int  # Of the word in each strand of a k-mer: where the mask has most 1s.
    word_mask: int  # Two bits for each base of the word that counts, the first in the high bits.
    counted: Text  # 255 for each base of a k-mer that counts, padded to whole eights.

    @classmethod
    def of(cls, k: int, mask: str, bits: int) -> "Sampler":
        """Return the sampler of k-mers under a symmetric mask. An empty one stands for all 1s."""
        ones = np.array([digit == "1" for digit in (mask or "1" * k).ljust(k + WORD_BASES, "0")])
        offset = int(np.convolve(ones, ints(WORD_BASES, fill=1), "valid").argmax())
        word_mask = np.packbits(ones[offset : offset + WORD_BASES].repeat(2)).view(">i4")[0]
        return cls(k, bits, offset, int(word_mask), np.uint8(255) * ones[: k + -k % 8])

    def hashes(self, reads: Ragged) -> Ints:
        """Return a hash of each sampled k-mer, which is the same from either strand."""
        codes = np.pad(reads.values, WORD_BASES)  # A word may overhang a k-mer on either side.
        scratch = np.zeros((3, TILE + self.k + 2 * WORD_BASES + COMPARED_BYTES), np.uint8)
        hashes = ints(len(reads.values))  # Only the pages that are written take memory.
        words = np.empty((2, TILE), np.int32)
        return hashes[: hash_sampled(self, Ragged(codes, reads.starts), scratch, words, hashes)]


def estimate_spectrum(
    ranks: Ranks, reads: Iterator[Ragged], total: int, k: int, mask: str = ""
) -> Spectrum:
    """Estimate the spectrum of all ranks' reads, which hold `total` k-mers.

    It is exact if they are fewer than MAX_SAMPLE.
    """
    bits = (total // MAX_SAMPLE).bit_length()
    sampler, sample = Sampler.of(k, mask, bits), RowCounter(1)
    for block in reads:
        sample.add(sampler.hashes(block)[:, None])
    histogram: Counter[int] = ranks.broadcast(
        histogram_of(np.ascontiguousarray(sample.gather(ranks)[:, 1]))
    )
    return Spectrum.of({count: kmers << bits for count, kmers in histogram.items()})


@inline
def flag_sampled(sampler: Sampler, codes: Bases, count: int, scratch: Text, words: Array) -> None:
    """Flag the sampled ones of so many k-mers, which start WORD_BASES bases in, in scratch[2]."""
    k, bits, offset, mask, _ = sampler
    flags, ours, theirs, high_bits = scratch[2], words[0], words[1], np.int32(-1 << 32 - bits)
    write_quads(codes, count + k + 2 * WORD_BASES - 4, scratch)
    write_words(scratch[AHEAD][WORD_BASES + offset :], AHEAD, count, 0, mask, ours)
    write_words(scratch[BEHIND][k - offset :], BEHIND, count, 0, mask, theirs)
    for at in range(count):
        both = np.int32(max(ours[at], theirs[at]) * 0x2F0B4C47) ^ min(ours[at], theirs[at])
        ours[at] = hash_mmer(both, both) & high_bits
    for at in range(count):
        flags[at] = ours[at] == 0


@inline
def hash_whole(sampler: Sampler, codes: Bases, start: int) -> tuple[int, bool]:
    """Return the hash of the k-mer that starts here, and whether all its bases are known."""
    k, forward, reverse, seen = sampler.k, 0, 0, 0
    for done in range(0, k, 8):
        ahead, behind = load_word(codes, start + done), load_word(codes, start + k - done - 8)
        counted = load_word(sampler.counted, done)
        forward = mix(forward ^ (ahead & counted))
        reverse = mix(reverse ^ ((swap_bytes(behind) ^ COMPLEMENTS) & counted))
        seen |= ahead << 8 * max(done + 8 - k, 0)
    return add_wrapping(forward, reverse), not seen & UNKNOWNS


@kernel
def hash_sampled(sampler: Sampler, reads: Ragged, scratch: Text, words: Array, hashes: Ints) -> int:
    """Write the hashes of the sampled k-mers of padded reads, and return how many there are."""
    codes, starts = reads
    count, read, end = 0, 0, starts[len(starts) - 1] - sampler.k + 1
    for first in range(0, end, TILE):
        size = min(TILE, end - first)
        flag_sampled(sampler, codes[first:], size, scratch, words)
        for at in range(0, size, COMPARED_BYTES):
            found = equal_bytes(scratch[2], at, 1) & (1 << min(size - at, COMPARED_BYTES)) - 1
            while found:
                start, found = first + at + lowest_one(found), found & (found - 1)
                while starts[read + 1] <= start:
                    read += 1
                if start + sampler.k <= starts[read + 1]:
                    hashes[count], is_known = hash_whole(sampler, codes, WORD_BASES + start)
                    count += is_known
    return count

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

from abyss_mpi.core.arrays import Bases, Ints, Ragged, Text, ints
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
from abyss_mpi.kmers.superkmers import TILE, hash_mmer, word_ahead, word_behind, write_quads
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.counter import RowCounter

MAX_SAMPLE = 1 << 21  # About so many occurrences show the spectrum's shape, in a few megabytes.
WORD = 16  # In bases. The reads have so many more on each side, since a word may overhang a k-mer.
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
        ones = np.array([digit == "1" for digit in (mask or "1" * k).ljust(k + WORD, "0")])
        offset = int(np.convolve(ones, ints(WORD, fill=1), "valid").argmax())
        word_mask = np.packbits(ones[offset : offset + WORD].repeat(2)).view(">i4")[0]
        return cls(k, bits, offset, int(word_mask), np.uint8(255) * ones[: k + -k % 8])

    def hashes(self, reads: Ragged) -> Ints:
        """Return a hash of each sampled k-mer, which is the same from either strand."""
        codes = np.pad(reads.values, WORD)
        scratch = np.zeros((3, TILE + self.k + 2 * WORD + COMPARED_BYTES), np.uint8)
        hashes = ints(len(reads.values))  # Only the pages that are written take memory.
        return hashes[: hash_sampled(self, Ragged(codes, reads.starts), scratch, hashes)]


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
def flag_sampled(sampler: Sampler, codes: Bases, count: int, scratch: Text) -> None:
    """Flag the sampled ones of so many k-mers, which start WORD bases in, in scratch[2]."""
    write_quads(codes, count + sampler.k + 2 * WORD - 4, scratch)
    ahead, behind = scratch[0][WORD + sampler.offset :], scratch[1][sampler.k - sampler.offset :]
    flags, mask, shift = scratch[2], np.int32(sampler.word_mask), np.int32(31 - sampler.bits & 31)
    for at in range(count):
        ours, theirs = (
            np.int32(word_ahead(ahead, at) & mask),
            np.int32(word_behind(behind, at) & mask),
        )
        value = np.int32(hash_mmer(ours, ours) + hash_mmer(theirs, theirs))
        flags[at] = np.int32(np.int32(value >> 1 & 0x7FFFFFFF) >> shift) == 0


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
def hash_sampled(sampler: Sampler, reads: Ragged, scratch: Text, hashes: Ints) -> int:
    """Write the hashes of the sampled k-mers of padded reads, and return how many there are."""
    codes, starts = reads
    count, read, end = 0, 0, starts[len(starts) - 1] - sampler.k + 1
    for first in range(0, end, TILE):
        size = min(TILE, end - first)
        flag_sampled(sampler, codes[first:], size, scratch)
        for at in range(0, size, COMPARED_BYTES):
            found = equal_bytes(scratch[2], at, 1) & (1 << min(size - at, COMPARED_BYTES)) - 1
            while found:
                start, found = first + at + lowest_one(found), found & (found - 1)
                while starts[read + 1] <= start:
                    read += 1
                if start + sampler.k <= starts[read + 1]:
                    hashes[count], is_known = hash_whole(sampler, codes, WORD + start)
                    count += is_known
    return count

"""The spectrum is estimated from a sample, as ntCard does (Mohamadi et al. 2017).

A k-mer is sampled by its hash, so all its occurrences are, and its count is exact.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Text, ints
from abyss_mpi.core.hashing import stir
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import COMPARED_BYTES, equal_bytes, lowest_one
from abyss_mpi.kmers.nthash import NO_KMER, Hasher
from abyss_mpi.kmers.spectrum import Spectrum, histogram_of
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.counter import RowCounter

MAX_SAMPLE = 1 << 21  # About so many occurrences show the spectrum's shape, in a few megabytes.


def estimate_spectrum(
    ranks: Ranks, hasher: Hasher, reads: Iterator[Ragged], total: int
) -> Spectrum:
    """Estimate the spectrum of all ranks' reads, which hold `total` k-mers.

    It is exact if they are fewer than MAX_SAMPLE.
    """
    bits, sample = (total // MAX_SAMPLE).bit_length(), RowCounter(1)
    for block in reads:
        kept = [sampled(hashes.values, bits) for _, hashes in hasher.tiles(block)]
        sample.add(np.concatenate([ints(0), *kept])[:, None])
    histogram: Counter[int] = ranks.broadcast(
        histogram_of(np.ascontiguousarray(sample.gather(ranks)[:, 1]))
    )
    return Spectrum.of({count: kmers << bits for count, kmers in histogram.items()})


def sampled(hashes: Ints, bits: int) -> Ints:
    """Return the occurrences of one distinct hash in 2^bits. The given array is spoilt."""
    flags = np.zeros(len(hashes) + COMPARED_BYTES, np.uint8)
    return hashes[: keep_sampled(hashes, bits, flags)].copy()


@kernel
def keep_sampled(hashes: Ints, bits: int, flags: Text) -> int:
    """Move the sampled hashes to the front, and return how many. The first loop vectorises."""
    for index in range(len(hashes)):
        is_sampled = (stir(0, hashes[index]) >> 32) & ((1 << bits) - 1) == 0
        flags[index] = is_sampled & (hashes[index] != NO_KMER)
    count = 0
    for first in range(0, len(hashes), COMPARED_BYTES):
        found = equal_bytes(flags, first, 1)
        while found:
            hashes[count] = hashes[first + lowest_one(found)]
            count, found = count + 1, found & (found - 1)
    return count

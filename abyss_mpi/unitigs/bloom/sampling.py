"""Sampling finds the solid k-mers without counting them, as in LightAssembler.

Every g-th k-mer of each read goes into filter A. True k-mers recur, so nearly all get in, and few
wrong ones do. A base of a read is trusted if more of the k-mers over it are in A than an error
would explain, and k trusted bases in a row go into filter B. As g grows with the depth, neither
filter does.
"""

import math

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.nthash import NO_KMER
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Stage
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.sizing import choose_blocks
from abyss_mpi.unitigs.bloom.solid import new_filter

A, B = range(2)  # The paper's two filters are the two levels of one.
SAMPLED_DEPTH = 4.5  # How often a true k-mer is sampled. The paper's table of g comes to this.
MIN_INTERVAL = 3  # At a smaller g, too many wrong k-mers are sampled to tell them from true ones.
# The share of wrong bases that the test rejects. A stricter one would also reject thin sequence.
CONFIDENCE = 0.9


def choose_interval(spectrum: Spectrum) -> int:
    """Choose g from the depth of correct k-mers, which reflects both read depth and error rate."""
    return max(MIN_INTERVAL, round(spectrum.depth / SAMPLED_DEPTH))


def trust_thresholds(k: int, interval: int, chance: float) -> Ints:
    """Return, for a base under 0 to k k-mers, how many of them must be in A for it to be trusted.

    A wrong k-mer is in A with the given chance.
    """
    masses = [math.comb(k, n) * chance**n * (1 - chance) ** (k - n) for n in range(k + 1)]
    by_chance = int(np.searchsorted(np.cumsum(masses), CONFIDENCE)) + 1
    # The read itself put one in every g there.
    from_this_read = -(-k // interval)
    under_k_kmers = min(by_chance + from_this_read, k)
    return -(-np.arange(k + 1) * under_k_kmers // k)  # In proportion, rounded up.


def sample_solid(
    ranks: Ranks, reads: HashedReads, spectrum: Spectrum, bases: int, settings: Settings,
    stage: Stage,
) -> BloomFilter:  # fmt: skip
    """Return a filter whose last level holds the trusted k-mers of reads with so many bases."""
    k, interval = reads.hasher.k, settings.gap or choose_interval(spectrum)
    sampled = (spectrum.kmers * (1 - (1 - 1 / interval) ** spectrum.multiplicities)).sum()
    solid = spectrum.at_least(max(spectrum.trough, 2))
    load = np.array([max(sampled, solid)])  # The fuller of A and B sets the size of both.
    blocks = choose_blocks(load, 2, settings)
    bloom = new_filter(ranks, blocks, 2, k, settings)
    for _, hashes in reads.tiles():
        count = keep_samples(hashes, interval)
        bloom.add(hashes.values[:count], A)
    ranks.barrier()

    rate = bloom.false_positive_rate(A)
    base_depth = bases / max(spectrum.genome_size, 1)
    # A wrong k-mer is in A as a false positive, or because a sampled read has the same error.
    error_sampled = 1 - math.exp(-base_depth * spectrum.error_rate(k) / interval)
    chance = rate + (1 - rate) * error_sampled
    thresholds = trust_thresholds(k, interval, chance)
    for _, hashes in reads.tiles():
        in_a = bloom.holds(hashes.values, A)
        keep_trusted(hashes, in_a, thresholds, ints(len(in_a) + 1))
        bloom.add(hashes.values, B)
    bloom.fill(ranks, A, 0)
    stage.note(solid="sampled", g=interval, trust=f"{thresholds[k]}/{k}", sample_rate=rate)
    return bloom


@kernel
def keep_samples(hashes: Ragged, interval: int) -> int:
    """Move every g-th hash of each read to the front, and return how many there are.

    A read's own hashes pick its first sample, so the order of the reads does not matter.
    """
    count = 0
    for read in range(len(hashes.starts) - 1):
        begin, end = hashes.starts[read], hashes.starts[read + 1]
        if begin < end:
            phase = mix(hashes.values[begin] ^ mix(hashes.values[end - 1])) % interval
            for position in range(begin + phase, end, interval):
                hashes.values[count] = hashes.values[position]
                count += 1
    return count


@kernel
def keep_trusted(hashes: Ragged, sampled: Flags, thresholds: Ints, sums: Ints) -> None:
    """Blank the hash of each k-mer that holds a base that is not trusted."""
    k, sums[0] = len(thresholds) - 1, 0
    for position in range(len(sampled)):
        sums[position + 1] = sums[position] + sampled[position]
    for read in range(len(hashes.starts) - 1):
        begin, end, run = hashes.starts[read], hashes.starts[read + 1], 0
        if begin == end:
            continue
        for base in range(begin, end + k - 1):
            # The k-mers over this base are first to last - 1. `run` counts trusted bases in a row.
            first, last = max(base - k + 1, begin), min(base + 1, end)
            run = run + 1 if sums[last] - sums[first] >= thresholds[last - first] else 0
            if run < k and base - k + 1 >= begin:
                hashes.values[base - k + 1] = NO_KMER

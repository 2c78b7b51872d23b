"""This module works out from the spectrum how large the filters must be.

A load is what goes into a filter: load[i] distinct k-mers each hit their bits i + 1 times.
"""

import numpy as np

from abyss_mpi.core.arrays import Floats
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel.memory import allowed_memory
from abyss_mpi.settings import Settings

TARGET_RATE = 0.05  # The false-positive rate that ABySS 2.0 recommends.
MAX_ERROR_RATE = 0.25  # If more errors pass, their graph takes the memory that the filter saved.
MIN_RATE = 0.0005  # More memory than this takes buys nothing, so a larger B is not used up.
# At 0.25 a false k-mer has one false successor on average, and false paths never end. The first
# limit is on the predicted rate, and the second on the measured one.
MAX_RATE, RUNAWAY_RATE = 0.15, 0.2
# Of the memory limit. The rest is for the processes and the traversal. The share is fixed, and not
# measured, so that the filter is the same on any number of ranks.
MAX_MEMORY_SHARE = 0.7
TRIALS = 400  # Simulated blocks: enough for a size that need only be right to a few percent.


def false_rate(load: Floats, blocks: int, hashes: int, needed: int) -> float:
    """Return the chance that a pattern's bits all have `needed` hits, by simulating blocks."""
    random, hits = np.random.RandomState(1), np.zeros((TRIALS, 64), np.int64)
    for times in np.flatnonzero(load):
        residents = random.poisson(load[times] / blocks, (TRIALS, 1))
        hits += (times + 1) * random.binomial(residents, hashes / 64, hits.shape)
    full = (hits >= needed).sum(axis=1)
    chance_of_each_bit = [(full - n).clip(min=0) / (64 - n) for n in range(hashes)]
    return float(np.prod(chance_of_each_bit, axis=0).mean())


def blocks_for(load: Floats, rate: float, hashes: int, needed: int) -> int:
    """Return the fewest blocks that keep down to this rate, to within 5% and at least 64."""
    low, high = 64.0, 2.0**38
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        suffices = false_rate(load, int(middle), hashes, needed) <= rate
        low, high = (low, middle) if suffices else (middle, high)
    return int(high)


def filter_shape(spectrum: Spectrum, min_count: int, settings: Settings) -> tuple[int, int]:
    """Return the blocks and the levels of a filter that counts up to `min_count`."""
    is_binary = settings.solid == "counting"
    levels = max(2, (min_count - 1).bit_length() + 1 if is_binary else min_count)
    hits = np.minimum(spectrum.multiplicities, min_count)
    load = np.bincount(hits - 1, spectrum.kmers, min_count).astype(float)
    return choose_blocks(load, levels, settings), levels


def choose_blocks(load: Floats, levels: int, settings: Settings) -> int:
    """Return how many blocks the filter gets, within `B` if that is given.

    By default 5% of the k-mers that were seen once pass, and far fewer that were never seen. More
    pass if memory is short, for as long as the filter can still be walked.
    """
    min_count, hashes, budget = len(load), settings.hashes, settings.budget
    other_hits = max(min_count - 1, 1)  # What a k-mer that was seen once needs from other k-mers.
    wanted = blocks_for(load, TARGET_RATE, hashes, other_hits)
    if budget is None:
        room = int(MAX_MEMORY_SHARE * allowed_memory(settings.memory)[0]) // (8 * levels)
        if wanted <= room:
            return wanted
        fewest = max(
            blocks_for(load, MAX_RATE, hashes, min_count),
            blocks_for(load, MAX_ERROR_RATE, hashes, other_hits),
        )
        return max(room, fewest)
    blocks = max(budget // (8 * levels), 1)
    if false_rate(load, blocks, hashes, min_count) > MAX_RATE:
        megabytes = -(-wanted * 8 * levels // 2**20)
        raise AssemblyError(f"B is too small for these reads: use B={megabytes}M, or leave B out")
    return min(blocks, max(wanted, blocks_for(load, MIN_RATE, hashes, other_hits)))

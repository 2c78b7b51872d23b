"""A cascade (ABySS 2.0) or counters find the solid k-mers, those seen at least `kc` times.

Like sampling, each leaves the solid k-mers in the last level, and level 0 empty for the traversal.
"""

import numpy as np

from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Stage
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.reads.store import ReadCounts
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.sizing import filter_shape


def new_filter(ranks: Ranks, blocks: int, levels: int, k: int, settings: Settings) -> BloomFilter:
    """Return an empty filter that the ranks share, or stop with advice if it would not fit."""
    ways_out = "lower B, use solid=sampled, or use the hash backend on more nodes"
    require_memory(ranks, settings.memory, "the Bloom filter", 0, 8 * blocks * levels, ways_out)
    return BloomFilter.shared(ranks, k, blocks, levels, settings.hashes)


def count_solid(
    ranks: Ranks, reads: HashedReads, spectrum: Spectrum, min_count: int, settings: Settings,
    stage: Stage,
) -> BloomFilter:  # fmt: skip
    """Return a filter whose last level holds the k-mers that were seen `min_count` times."""
    min_count, binary = max(min_count, 1), settings.solid == "counting"
    blocks, levels = filter_shape(spectrum, min_count, settings)
    bloom = new_filter(ranks, blocks, levels, reads.hasher.k, settings)
    # The counters start where `min_count` more hits overflow into the last level.
    start = (1 << bloom.last) - min_count if binary else (1 << (levels - min_count)) - 1
    for level in range(bloom.last):
        if start >> level & 1:
            bloom.fill(ranks, level, -1)
    for _, hashes in reads.tiles():
        bloom.add_sightings(hashes.values, binary)
    bloom.fill(ranks, 0, 0)
    stage.note(solid=settings.solid, levels=levels)
    return bloom


def add_short_scale(
    ranks: Ranks, bloom: BloomFilter, reads: HashedReads, counts: ReadCounts, min_count: int,
    settings: Settings,
) -> None:  # fmt: skip
    """Let in a spaced seed that is too thin to be solid, if both its halves are."""
    half = Hasher.of(settings.spaced_seed)
    spectrum = estimate_spectrum(ranks, reads.blocks(), counts.kmers(half.k), half.k)
    # One more sighting keeps out most errors, and halves are seen more often than the whole.
    half_reads = reads._replace(hasher=half)
    halves = count_solid(ranks, half_reads, spectrum, min_count + 1, settings, Stage(""))
    for tile, whole in reads.tiles():
        parts = half.hash_all(tile)
        solid = halves.holds(parts.values, halves.last)
        shifts = np.repeat(parts.starts[:-1] - whole.starts[:-1], whole.lengths)
        lefts = np.arange(len(whole.values)) + shifts
        rights = lefts + reads.hasher.k - half.k
        bloom.add(whole.values[solid[lefts] & solid[rights]], bloom.last)
    ranks.barrier()

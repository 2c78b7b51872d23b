"""Reads are corrected against filters that hold the four parts of each spaced seed that recurs.

The spaced seeds are counted exactly first. The errors, which outnumber them, then never enter a
filter, and each spaced seed enters once rather than once for each read.
"""

from dataclasses import replace
from typing import NamedTuple

from abyss_mpi.core.arrays import Ints, Rows
from abyss_mpi.correction.parts import Shape
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.encoding import unpack_kmers
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.kmers.table import COUNT_BIT
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Stage
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom.solid import new_filter

SPACED_SEEDS_PER_BLOCK = 2  # Neighbours share parts, so that is four parts in 64 bits.
MIN_DEEP_COUNT = 3  # Unless the data is thin, an error that was made twice must not be solid.
MAX_SOLID_COUNT = 8  # Few errors recur this often, and asking for more would lose thin sequence.


class Filters(NamedTuple):
    """The two filters tell solid parts, and parts that at least recur, from errors."""

    solid: BloomFilter  # The parts of the spaced seeds that were seen `kc` times,
    recurring: BloomFilter  # and of those seen twice.

    def add(self, parts: Ints, counted: Rows, min_count: int) -> None:
        """Add the hashes in parts[i] to the filters that the count of counted[i] qualifies for."""
        is_solid = counted[:, -1] >> COUNT_BIT >= min_count
        self.recurring.add(parts.reshape(-1), 0)
        self.solid.add(parts.compress(is_solid, axis=0).reshape(-1), 0)


def load_filters(
    ranks: Ranks, store: ReadStore, shape: Shape, settings: Settings, stage: Stage
) -> Filters:
    """Count the reads' spaced seeds, and return filters of them that all ranks share."""
    span, spaced_seed, folder = shape.span, shape.half.k, settings.scratch_folder
    min_kept, read_counts = min(settings.min_count or 2, 2), store.counts(store.library_counts)

    def count(counts: Counts) -> Spectrum:
        reads = store.reads(store.library_counts)
        count_kmers(ranks, reads, read_counts.kmers(counts.k), min_kept, counts, stage)
        return counts.spectrum

    with Counts(folder, span, spaced_seed) as whole, Counts(folder, spaced_seed) as halves:
        spectrum = count(whole)
        if solid_count(spectrum) < MIN_DEEP_COUNT:  # Chance leaves gaps, but fewer among halves.
            spectrum = count(halves)
        min_count = settings.min_count or solid_count(spectrum)
        if min_count < min_kept:  # The singletons are needed after all, and were not kept.
            return load_filters(ranks, store, shape, replace(settings, min_count=min_count), stage)

        def filter_for(times_seen: int) -> BloomFilter:
            size = max(spectrum.at_least(times_seen), whole.spectrum.at_least(times_seen))
            return new_filter(ranks, size // SPACED_SEEDS_PER_BLOCK + 64, 1, spaced_seed, settings)

        filters = Filters(solid=filter_for(min_count), recurring=filter_for(min_kept))
        for rows in whole.partitions(min_kept):
            filters.add(shape.hash_spaced_seeds(rows), rows, min_count)
        for rows in halves.partitions(min_kept):
            hashes = shape.half.hash_all(unpack_kmers(rows, spaced_seed))
            filters.add(hashes.values, rows, min_count)
    ranks.barrier()
    rate = filters.solid.false_positive_rate(0)
    stage.note(k=span, K=spaced_seed, kc=min_count, false_positive_rate=rate)
    return filters


def solid_count(spectrum: Spectrum) -> int:
    """Return how often a spaced seed must be seen to be taken for true.

    It is low enough to spare an allele, which has half the depth. With no trough it is 1, so that
    thin data is left as it is.
    """
    for_an_allele = max(MIN_DEEP_COUNT, round(spectrum.depth**0.5 / 2))
    return min(for_an_allele, spectrum.trough or 1, MAX_SOLID_COUNT)

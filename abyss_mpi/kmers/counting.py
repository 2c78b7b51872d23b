"""Canonical k-mers are counted exactly, by all ranks together.

Super-k-mers travel to the rank that holds their partition, and wait on its disk. Each partition is
then counted bin by bin in a table that stays in the cache. Only the k-mers that survive go on to
their owners, so the errors, which outnumber them, are never stored or sent.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, ints
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.tables import group_rows
from abyss_mpi.kmers.bins import BinCounter
from abyss_mpi.kmers.encoding import key_length, word_count
from abyss_mpi.kmers.spectrum import Spectrum, histogram_of
from abyss_mpi.kmers.superkmers import cut_reads, row_width, typical_size
from abyss_mpi.kmers.table import COUNT_BIT, MAX_COUNT
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.parallel.log import Stage
from abyss_mpi.parallel.parcels import Parcels

PARTITION_BYTES = 2 << 20  # A partition is counted and compacted whole, in several times this.
MAX_PARTITIONS = 2048  # Each of a rank's partitions has a write buffer, and this bounds their sum.
# The most that one bin may hold at once stays well below the rank's share of the graph.
MIN_ENTRIES, KMERS_PER_ENTRY = 1 << 18, 256
SAMPLED_ONE_IN = 16  # Of the partitions.


class Counts(Scratch):
    """Counts are this rank's surviving k-mers, on disk by partition, and all ranks' spectrum."""

    spectrum: Spectrum

    def __init__(self, folder: Path, k: int, spaced_seed: int = 0) -> None:
        super().__init__(folder)
        self.k, self.spaced_seed, self.key_length = k, spaced_seed, key_length(k, spaced_seed)
        self.width = word_count(self.key_length) + 1
        self.starts = [0]  # Of each partition, in bytes. Every rank has equally many.

    def partitions(self, min_count: int) -> Iterator[Rows]:
        """Yield each partition's counted k-mers that were seen at least `min_count` times."""
        for begin, end in pairwise(self.starts):
            rows = self.read(begin, ints((end - begin) // 8)).reshape(-1, self.width)
            keep = rows[:, -1] >= min(min_count, MAX_COUNT) << COUNT_BIT
            yield rows if keep.all() else rows.compress(keep, axis=0)


def count_kmers(
    ranks: Ranks, reads: Iterator[Ragged], total: int, min_count: int, counts: Counts, stage: Stage,
    check: Callable[[Spectrum], None] | None = None,
) -> None:  # fmt: skip
    """Count the `total` k-mers of all ranks' reads into `counts`.

    Singletons survive only if `min_count` is 1. All other k-mers do, whatever it is. The first
    partitions are a fair sample, so `check` hears early what the spectrum will be like.
    """
    k, spaced_seed, width = counts.k, counts.spaced_seed, row_width(counts.k)
    expected_bytes = 8 * width * total // typical_size(spaced_seed or k)
    share = min(1 + expected_bytes // (ranks.size * PARTITION_BYTES), MAX_PARTITIONS)
    histogram: Counter[int] = Counter()
    with Buckets(counts.folder, share, width) as partitions:
        parts = share * ranks.size
        batches = (batch for block in reads for batch in cut_reads(block, k, spaced_seed, parts))
        for rows, buckets in route_to_partitions(ranks, batches, share, width):
            partitions.add(rows, buckets)
            stage.progress(min(partitions.size * ranks.size / (expected_bytes + 1), 1) / 2)
        entries = max(MIN_ENTRIES, total // (ranks.size * KMERS_PER_ENTRY))
        counter = BinCounter(k, spaced_seed, min(min_count, 2), entries)
        for index, rows in enumerate(partitions):
            for survivors, singletons in counter.count(rows):
                counts.append(survivors)
                histogram += histogram_of(survivors[:, -1] >> COUNT_BIT)
                histogram[1] += singletons
            counts.starts.append(counts.size)
            if check and index == share // SAMPLED_ONE_IN:
                seen = ranks.add_up(+histogram).items()
                check(Spectrum.of({times: kmers * share // (index + 1) for times, kmers in seen}))
            stage.progress((1 + (index + 1) / share) / 2)
    counts.spectrum = Spectrum.of(ranks.add_up(+histogram))


def route_to_partitions(
    ranks: Ranks, batches: Iterator[tuple[Rows, Ints]], share: int, width: int
) -> Iterator[tuple[Rows, Ints]]:
    """Send super-k-mers to their partitions, and yield those that arrive with their local one.

    Rank r holds `share` partitions, from r * share on.
    """

    def parcels() -> Iterator[Parcels]:
        for rows, partitions in batches:  # The size of each partition goes ahead of the rows.
            grouped, starts = group_rows(rows, partitions, share * ranks.size)
            yield Parcels.runs(np.diff(starts), share * np.arange(ranks.size + 1))
            yield Parcels.runs(grouped, starts[::share])

    for delivery in (deliveries := ranks.flow(parcels())):
        sizes, rows = delivery.rows(share), next(deliveries).rows(width)
        partitions = np.broadcast_to(np.arange(share), sizes.shape)
        yield rows, np.repeat(partitions, sizes.reshape(-1))

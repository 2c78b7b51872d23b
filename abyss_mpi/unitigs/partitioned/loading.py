"""The solid k-mers go to their owners, with the edges and shortcuts that their partitions saw."""

from collections.abc import Iterator

from abyss_mpi.core.arrays import Ints, Rows
from abyss_mpi.core.tables import group_rows
from abyss_mpi.kmers.counting import Counts
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import INNER, SHORTCUT, KmerTable, hash_kmers, largest_share
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.parcels import Parcels
from abyss_mpi.unitigs.partitioned.adjacency import find_adjacency
from abyss_mpi.unitigs.partitioned.compaction import compact
from abyss_mpi.unitigs.partitioned.inner import InnerKmers, is_weak
from abyss_mpi.unitigs.partitioned.overlaps import whole_partitions
from abyss_mpi.unitigs.partitioned.room import require_room, slot_bytes
from abyss_mpi.unitigs.partitioned.shortcuts import add_shortcuts, room_for_shortcuts

KMERS_PER_BUCKET = 1 << 20  # Those of them that are not inner ones are filed within the cache.


def partition_kmers(
    ranks: Ranks, counts: Counts, thresholds: Thresholds, memory: int | None, log: Log
) -> tuple[KmerTable, InnerKmers]:
    """Return this rank's tables of the solid k-mers, or raise if `memory` has no room for them."""
    k, kmers, width = counts.key_length, counts.spectrum.at_least(thresholds.count), counts.width
    share = largest_share(ranks, k, kmers)
    inner = InnerKmers.with_room(k, 1 if counts.spaced_seed else share)
    buckets = share // KMERS_PER_BUCKET + 1

    def bucket_of(rows: Rows) -> Ints:
        return (hash_kmers(rows, k) >> 32 & 0xFFFFFFFF) * buckets >> 32

    # The other k-mers and the shortcuts wait on disk until it is known how many there are.
    with (
        Buckets(counts.folder, buckets, width) as others,
        Buckets(counts.folder, buckets, 2 * width - 1) as runs,
    ):
        with log.stage("partition") as stage:
            shortcuts = weak_ends = 0
            deliveries = ranks.flow(parcels(ranks, counts, thresholds.count, log))
            for inside in deliveries:
                rows, arrived = next(deliveries).rows(width), next(deliveries).rows(runs.width)
                inner.insert(inside.rows(width), thresholds)
                others.add(rows, bucket_of(rows))
                runs.add(arrived, bucket_of(arrived))
                is_end = rows[:, -1] & 3 * SHORTCUT > 0
                weak_ends += int((is_end & is_weak(rows[:, -1], thresholds)).sum())
                shortcuts += len(arrived)
            # Erosion may put an inner k-mer in the place of each weak end, with a new shortcut.
            spare = int(ranks.total(weak_ends))
            outer = kmers - ranks.total(inner.size) + spare
            shortcuts += largest_share(ranks, k, spare) * (not counts.spaced_seed)
            require_room(ranks, kmers, (outer / ranks.size + shortcuts) * slot_bytes(k), memory)
            table = KmerTable.partitioned(ranks, k, outer, counts.spaced_seed)
            for rows in others:
                table.insert(rows)
            sizes = ranks.all_gather(table.size + inner.size)
            stage.note(kmers=sum(sizes), fullest_rank=max(sizes))
        with log.stage("adjacency") as stage:
            if counts.spaced_seed:
                find_adjacency(ranks, table, stage.progress)
            else:
                table = table._replace(shortcuts=room_for_shortcuts(k, shortcuts))
                for arrived in runs:
                    add_shortcuts(table, arrived)
    return table, inner


def parcels(ranks: Ranks, counts: Counts, min_count: int, log: Log) -> Iterator[Parcels]:
    """Yield three batches for each partition: its inner k-mers, the others, and its shortcuts."""
    k = counts.key_length
    if counts.spaced_seed:
        partitions = counts.partitions(min_count)
    else:
        partitions = whole_partitions(ranks, counts, min_count)

    def batches() -> Iterator[Parcels]:
        for done, rows in enumerate(partitions):
            log.progress(done / len(counts.starts))
            # A spaced seed's overlaps have no one minimizer, so its owner asks for its edges.
            runs = compact(rows[: 0 if counts.spaced_seed else None], k)
            groups = owners_of(rows, k, ranks.size) + ranks.size * (rows[:, -1] & INNER == 0)
            grouped, starts = group_rows(rows, groups, 2 * ranks.size)
            yield Parcels.runs(grouped, starts[: ranks.size + 1])
            yield Parcels.runs(grouped, starts[ranks.size :])
            yield ranks.addressed(runs, owners_of(runs, k, ranks.size))

    return batches()

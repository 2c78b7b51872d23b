"""Read support is the observations of all reads, counted and sorted so that a search can ask.

observations.py gives the layout of an observation, and the meaning of its branch y and its node x.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.observations import (
    DISTANCE_BITS,
    NODE_BITS,
    READ_KIND,
    all_observations,
)
from abyss_mpi.core.arrays import Array, Floats, Ints, Rows, copy_words
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.tables import group_rows, run_starts
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.parallel.counter import RowCounter
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.settings import Settings

MAX_HELD = 1 << 18  # Beyond so many distinct observations, some megabytes, a rank sends them on.
RADIX_BITS = 11  # One pass sorts this many bits, so that its counters stay in the fastest cache.
NODES_PER_BUCKET = 1 << RADIX_BITS  # One pass then sorts the branches of a bucket.
DISTANCE_MASK = (1 << DISTANCE_BITS) - 1


class ReadSupport(NamedTuple):
    """This counts the reads and pairs that go from each node x to each branch y."""

    starts: Ints  # Where the rows of each y start. They are in order of x.
    rows: Array  # int32: x, the observation's second word, and its count.
    # For each kind of pair, what the k-mers between x and y plus the distance may add up to.
    # For reads, 0 and a bound on their distances, which is 0 if it is not known.
    ranges: Rows
    shares: Floats  # For each unitig, the least share of its reads that one of its copies has.


def count_support(
    ranks: Ranks, spanning: SpanningReads, shares: Floats, settings: Settings
) -> ReadSupport:
    """Count the observations of all ranks, by way of the disk. Each host holds the result once."""
    ranges, nodes, folder = [(0, 0)], 2 * spanning.graph.size, settings.scratch_folder
    first_nodes = range(0, nodes, NODES_PER_BUCKET)[ranks.rank :: ranks.size]  # Of our buckets.
    starts, max_read_distance = ranks.host_zeros(nodes + 1, np.int64), 0
    with Buckets(folder, max(len(first_nodes), 1), 3) as buckets, Scratch(folder) as totals:
        counted = count_in_memory(all_observations(spanning, shares, ranges))
        for rows in ranks.stream(((rows, buckets_of(rows) % ranks.size) for rows in counted), 3):
            buckets.add(rows, buckets_of(rows) // ranks.size)
        for bucket in buckets:
            rows = add_up_bucket(bucket, nodes)
            totals.append(rows.astype(np.int32))  # The cast drops y.
            runs = run_starts(branches := branches_of(rows))
            starts[branches[runs[:-1]] + 1] = np.diff(runs)
            read_distances = rows[:, 1][rows[:, 1] >> DISTANCE_BITS == READ_KIND]
            max_read_distance = int(read_distances.max(initial=max_read_distance))
        ranks.add_hosts(starts)
        if ranks.rank == ranks.leader:
            np.cumsum(starts, out=starts)
        ranks.barrier()
        require_memory(ranks, settings.memory, "the read support", 0, 12 * starts[-1])
        rows, done = ranks.host_zeros(3 * starts[-1], np.int32).reshape(-1, 3), 0
        for first in first_nodes:
            last = min(first + NODES_PER_BUCKET, nodes)
            done += totals.read(done, rows[starts[first] : starts[last]]).nbytes
    ranges[READ_KIND] = 0, ranks.highest(max_read_distance) + 1
    return ReadSupport(starts, ranks.add_hosts(rows), np.array(ranges), shares)


def branches_of(rows: Rows) -> Ints:
    """Return the branch y of each observation."""
    return rows[:, 0] >> NODE_BITS


def buckets_of(rows: Rows) -> Ints:
    """Return the bucket of each observation. Bucket b belongs to rank b mod ranks."""
    return branches_of(rows) // NODES_PER_BUCKET


def count_in_memory(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Yield distinct observations with their counts, whenever memory holds enough of them."""
    counter = RowCounter(2)
    for observations in batches:
        if counter.used > MAX_HELD:
            yield counter.take_all()
        counter.add(observations)
    yield counter.take_all()


def add_up_bucket(rows: Rows, nodes: int) -> Rows:
    """Return a bucket's rows sorted, with the equal ones merged."""
    digits = 1 << RADIX_BITS
    for shift in (*range(0, nodes.bit_length(), RADIX_BITS), NODE_BITS):  # By x, and then by y.
        rows, _ = group_rows(rows, (rows[:, 0] >> shift) & (digits - 1), digits)
    return rows[: merge_equal(rows)]


@kernel
def merge_equal(rows: Rows) -> int:
    """Sort rows by their second word too, add up the equal ones, and return how many stay.

    They are in order of their first word already, so each moves only a few places.
    """
    kept = 0
    for index in range(len(rows)):
        key, distance, count, place = rows[index, 0], rows[index, 1], rows[index, 2], kept
        while place and rows[place - 1, 0] == key and rows[place - 1, 1] > distance:
            place -= 1
        if place and rows[place - 1, 0] == key and rows[place - 1, 1] == distance:
            rows[place - 1, 2] += count
            continue
        for later in range(kept, place, -1):
            copy_words(rows[later - 1], rows[later], 3)
        rows[place, 0], rows[place, 1], rows[place, 2] = key, distance, count
        kept += 1
    return kept


@inline
def first_row_for(rows: Array, node: int) -> int:
    """Return the index of the first row whose x is not below `node`, by binary search.

    The processor cannot predict which half is next, so a mask takes the place of an `if`.
    """
    low, width = 0, len(rows)
    while width:
        half = width >> 1
        ones_if_below = (rows[low + half, 0] - node) >> 63  # This spreads the sign over all bits.
        low += (width - half) & ones_if_below
        width = half
    return low


@inline
def support_for(support: ReadSupport, branch: int, node: int, between: int, pairs: bool) -> int:
    """Return how many reads, or else pairs, go from `node` to `branch` over `between` k-mers."""
    rows, total = support.rows[support.starts[branch] : support.starts[branch + 1]], 0
    row = first_row_for(rows, node)
    while row < len(rows) and rows[row, 0] == node:
        kind, distance = rows[row, 1] >> DISTANCE_BITS, rows[row, 1] & DISTANCE_MASK
        if kind == READ_KIND:
            total += rows[row, 2] * (distance == between and not pairs)
        elif pairs and support.ranges[kind, 0] <= distance + between <= support.ranges[kind, 1]:
            total += rows[row, 2]
        row += 1
    return total

"""Read support is the observations of all reads, counted and sorted so that a search can ask.

observations.py gives the layout of an observation, and the meaning of its branch y and its node x.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.observations import (
    DISTANCE_BITS,
    MAX_RUN,
    PLACE_BITS,
    READ_KIND,
    NodeOrder,
    Observer,
    all_observations,
)
from abyss_mpi.core.arrays import Array, Floats, Ints, Rows, columns, copy_words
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
LISTS_PER_BUCKET = 1 << RADIX_BITS  # One pass then sorts the lists of a bucket.
PLACE_MASK, DISTANCE_MASK = (1 << PLACE_BITS) - 1, (1 << DISTANCE_BITS) - 1
# The columns of a row: the places of a run's first and last branch, its kind and distance, and its
# count.
FIRST, LAST, DISTANCE, COUNT, ROW_WIDTH = range(5)


class ReadSupport(NamedTuple):
    """This counts the reads and pairs that go from each node x to each run of branches."""

    starts: Ints  # Where each x's rows of reads start, and then its rows of pairs.
    rows: Array  # int32, in order of their first branch.
    order: NodeOrder
    # For each kind of pair, what the k-mers between x and y plus the distance may add up to.
    # For reads, 0 and a bound on their distances, which is 0 if it is not known.
    ranges: Rows
    shares: Floats  # For each unitig, the least share of its reads that one of its copies has.


def count_support(
    ranks: Ranks, spanning: SpanningReads, shares: Floats, settings: Settings
) -> ReadSupport:
    """Count the observations of all ranks, by way of the disk. Each host holds the result once."""
    ranges, lists, folder = [(0, 0)], 4 * spanning.graph.size, settings.scratch_folder
    order = ranks.from_root(lambda: NodeOrder.of(spanning.graph))
    observer = ranks.from_root(lambda: Observer.of(spanning.graph, shares, order.places))
    first_lists = range(0, lists, LISTS_PER_BUCKET)[ranks.rank :: ranks.size]  # Of our buckets.
    starts, max_read_distance = ranks.host_zeros(lists + 1, np.int64), 0
    with Buckets(folder, max(len(first_lists), 1), 3) as buckets, Scratch(folder) as totals:
        counted = count_in_memory(all_observations(spanning, observer, ranges))
        for rows in ranks.stream(((rows, buckets_of(rows) % ranks.size) for rows in counted), 3):
            buckets.add(rows, buckets_of(rows) // ranks.size)
        for bucket in buckets:
            observations = add_up_bucket(bucket, 2 * spanning.graph.size)
            totals.append(rows := unpacked(observations))
            runs = run_starts(owners := lists_of(observations))
            starts[owners[runs[:-1]] + 1] = np.diff(runs)
            firsts, lasts, distances, _ = rows[owners % 2 == 0].T
            distances = distances + order.kmers_before[lasts] - order.kmers_before[firsts]
            max_read_distance = int(distances.max(initial=max_read_distance))
        ranks.accumulate(ranks.add_hosts(starts))
        require_memory(ranks, settings.memory, "the read support", 0, 4 * ROW_WIDTH * starts[-1])
        rows, done = ranks.host_zeros(ROW_WIDTH * starts[-1], np.int32).reshape(-1, ROW_WIDTH), 0
        for first in first_lists:
            last = min(first + LISTS_PER_BUCKET, lists)
            done += totals.read(done, rows[starts[first] : starts[last]]).nbytes
    ranges[READ_KIND] = 0, ranks.highest(max_read_distance) + 1
    return ReadSupport(starts, ranks.add_hosts(rows), order, np.array(ranges), shares)


def lists_of(observations: Rows) -> Ints:
    """Return the list of each observation. Each x has one of reads, and one of pairs."""
    return observations[:, 0] >> PLACE_BITS


def buckets_of(observations: Rows) -> Ints:
    """Return the bucket of each observation. Bucket b belongs to rank b mod ranks.

    An x has few copies and so few rows, which keeps every bucket small.
    """
    return lists_of(observations) // LISTS_PER_BUCKET


def unpacked(observations: Rows) -> Array:
    """Return counted observations as the rows of `ReadSupport`."""
    keys, details, counts = observations.T
    firsts, distances = keys & PLACE_MASK, details & PLACE_MASK
    return columns(firsts, firsts + (details >> PLACE_BITS), distances, counts).astype(np.int32)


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
    for shift in range(0, nodes.bit_length(), RADIX_BITS):
        rows, _ = group_rows(rows, ((rows[:, 0] & PLACE_MASK) >> shift) & (digits - 1), digits)
    rows, _ = group_rows(rows, lists_of(rows) % digits, digits)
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
def first_row_for(rows: Array, place: int) -> int:
    """Return the index of the first row whose run does not begin before `place`, by binary search.

    The processor cannot predict which half is next, so a mask takes the place of an `if`.
    """
    low, width = 0, len(rows)
    while width:
        half = width >> 1
        ones_if_below = (rows[low + half, FIRST] - place) >> 63  # The sign fills all bits.
        low += (width - half) & ones_if_below
        width = half
    return low


@inline
def support_for(support: ReadSupport, branch: int, node: int, between: int, pairs: bool) -> int:
    """Return how many reads, or else pairs, go from `node` to `branch` over `between` k-mers."""
    starts, (places, kmers_before) = support.starts[2 * node + pairs :], support.order
    rows, place, total = support.rows[starts[0] : starts[1]], places[branch], 0
    row = first_row_for(rows, place - place % MAX_RUN)
    while row < len(rows) and rows[row, FIRST] <= place:
        if rows[row, LAST] >= place:
            kind, distance = (
                rows[row, DISTANCE] >> DISTANCE_BITS,
                rows[row, DISTANCE] & DISTANCE_MASK,
            )
            to_first = between - (kmers_before[place] - kmers_before[rows[row, FIRST]])
            if not pairs:
                total += rows[row, COUNT] * (distance == to_first)
            elif support.ranges[kind, 0] <= distance + to_first <= support.ranges[kind, 1]:
                total += rows[row, COUNT]
        row += 1
    return total

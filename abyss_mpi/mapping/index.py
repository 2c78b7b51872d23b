"""Seeds start alignments. They are the canonical words, one in about six, whose hash is small.

====SSSSSSSSSSSSSSSccccccc====      A repeat's seed lies in hundreds of unitigs, but a k-mer in
    |--------- k --------|          only one. So a seed is filed with its context: the bases
                                    that follow it, on its canonical strand, to make a k-mer.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, Rows, ints
from abyss_mpi.core.hashing import mix, stir
from abyss_mpi.core.sequences import COMPLEMENTS, UNKNOWN
from abyss_mpi.core.strands import forward_strand, reverse_if
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import atomic_add, load_word, prefetch, scale, swap_bytes
from abyss_mpi.parallel import Ranks

SAMPLED_BELOW = 43  # Of the 256 values of a hash's low byte. This keeps the index to a sixth.
BASES_PER_BUCKET = 16  # That makes about three entries, which one or two cache lines hold.
INDEX_BYTES_PER_BASE = 12 * SAMPLED_BELOW / 256 + 8 / BASES_PER_BUCKET  # Entries and buckets.
# A seed must be long enough to be rare, and fit in one word at two bits a base.
MIN_SEED_LENGTH, MAX_SEED_LENGTH = 9, 31
TILE = 1024  # Bases whose seeds are filed together, so that their memory accesses overlap.
CONTEXTS = 1 << 14  # A check is 17 bits of a seed's hash, and then 14 of its context's.
MAX_SCANNED = 8  # So few entries are counted faster than they are bisected.
FETCHED_PARTS = 16  # That covers four steps of a bisection.
CHECK, STRAND, OFFSET = range(3)  # The columns of an entry of the index.
HASH, END, FLIPPED, SEED_WIDTH = range(4)  # The columns of a seed of a read.


class SeedIndex(NamedTuple):
    """The index lists where each seed occurs, in buckets chosen by its hash."""

    seed_length: int
    context_length: int
    buckets: Ints  # Where each bucket's entries start.
    entries: Array  # int32 rows: a check, and the strand and offset of the canonical word.

    @classmethod
    def of(cls, ranks: Ranks, sequences: Ragged, k: int, min_match: int) -> "SeedIndex":
        """Index shared unitigs for matches of `min_match` bases, once on each host."""
        # A match of `min_match` bases should hold ten words or more, so that one is likely a seed.
        length = max(MIN_SEED_LENGTH, min(MAX_SEED_LENGTH, min_match - 9, min_match * 3 // 4))
        buckets = ranks.host_zeros(len(sequences.values) // BASES_PER_BUCKET + 2, np.int64)
        index = cls(length, max(k - length, 0), buckets, np.empty((0, 3), np.int32))
        seeds = ints(TILE, SEED_WIDTH)
        ours = ranks.host_share.by_size(sequences.starts)
        file_seeds(sequences, ours.start, ours.stop, index, seeds)
        ranks.accumulate(buckets)
        index = index._replace(entries=ranks.host_zeros(3 * buckets[-1], np.int32).reshape(-1, 3))
        file_seeds(sequences, ours.start, ours.stop, index, seeds)
        ranks.barrier()
        ours = ranks.host_share.of(len(buckets) - 1)
        sort_buckets(buckets[ours.start : ours.stop + 1], index.entries)
        ranks.barrier()
        return index


@inline
def check_of(value: int) -> int:
    """Return the bits of a seed's hash that tell it from the others in its bucket."""
    return (value >> 8) & 0x7FFFFFFF & -CONTEXTS


@inline
def has_context(index: SeedIndex, bases: Bases, seed: Ints) -> bool:
    """Return whether the bases hold the whole k-mer that starts with a seed."""
    room = seed[END] - index.seed_length if seed[FLIPPED] else len(bases) - seed[END]
    return 0 < index.context_length <= room


@inline
def context_of(index: SeedIndex, bases: Bases, seed: Ints) -> int:
    """Return a few bits of a hash of a seed's context, which are 0 only if it has none."""
    if not has_context(index, bases, seed):
        return 0
    value = 0
    for reach in range(index.context_length, 0, -8):  # The last word may reach into the seed.
        if seed[FLIPPED]:
            word = swap_bytes(load_word(bases, seed[END] - index.seed_length - reach)) ^ COMPLEMENTS
        else:
            word = load_word(bases, seed[END] + reach - 8)
        value = stir(value, word)
    return 1 + scale(value, CONTEXTS - 1)


@inline
def bucket_of(index: SeedIndex, value: int) -> int:
    """Return the number of the bucket for a seed's hash."""
    return scale(value, len(index.buckets) - 1)


@inline
def first_from(entries: Array, low: int, high: int, check: int) -> int:
    """Return the first of some sorted entries that has this check or a higher, or else `high`."""
    while high - low > MAX_SCANNED:
        middle = (low + high) // 2
        low, high = (middle, high) if entries[middle, CHECK] < check else (low, middle)
    first = low
    for number in range(low, high):
        first += entries[number, CHECK] < check
    return first


@inline
def bucket_size(index: SeedIndex, seed: Ints) -> int:
    """Return how many entries a seed's bucket has. Few of those are of other seeds."""
    bucket = bucket_of(index, seed[HASH])
    return index.buckets[bucket + 1] - index.buckets[bucket]


@inline
def look_up(index: SeedIndex, bases: Bases, seed: Ints, in_context: bool) -> tuple[int, int]:
    """Return the range of a seed's entries, or of those with its context, which it must have."""
    bucket, check = bucket_of(index, seed[HASH]), check_of(seed[HASH])
    low, high, checks = index.buckets[bucket], index.buckets[bucket + 1], CONTEXTS
    if in_context:
        check, checks = check + context_of(index, bases, seed), 1
    end = first_from(index.entries, low, high, check + checks)
    return first_from(index.entries, low, end, check), end


@inline
def needs_context(index: SeedIndex, bases: Bases, seed: Ints) -> bool:
    """Return whether a seed is a repeat's, and can be looked up as a whole k-mer."""
    return bucket_size(index, seed) > MAX_SCANNED and has_context(index, bases, seed)


@inline
def find_seeds(index: SeedIndex, bases: Bases, seeds: Rows) -> int:
    """Write the first seeds of some bases, as many as fit, and start to fetch their buckets."""
    length = index.seed_length
    mask, top = (1 << 2 * length) - 1, 2 * length - 2
    count = end = run = forward = reverse = 0  # `run` counts the known bases up to `end`.
    while end < len(bases) and count < len(seeds):
        base = bases[end]
        end, run = end + 1, run + 1 if base < UNKNOWN else 0
        forward = ((forward << 2) | (base & 3)) & mask
        reverse = (reverse >> 2) | ((~base & 3) << top)
        if run >= length:
            value = mix(min(forward, reverse) + 1)
            seeds[count, HASH], seeds[count, END] = value, end
            seeds[count, FLIPPED] = reverse < forward
            # Every word is written and only seeds are kept, which avoids an unpredictable branch.
            count += (value & 255) < SAMPLED_BELOW
    for number in range(count):
        prefetch(index.buckets, bucket_of(index, seeds[number, HASH]))
    return count


@inline
def fetch_entries(index: SeedIndex, seeds: Rows) -> None:
    """Start to fetch the first and the last entry of these seeds' buckets into the cache."""
    for number in range(len(seeds)):
        bucket = bucket_of(index, seeds[number, HASH])
        prefetch(index.entries, index.buckets[bucket])
        prefetch(index.entries, index.buckets[bucket + 1] - 1)


@inline
def fetch_middles(index: SeedIndex, seeds: Rows) -> None:
    """Start to fetch the entries at which these seeds' large buckets will first be bisected."""
    for number in range(len(seeds)):
        size = bucket_size(index, seeds[number])
        if size > MAX_SCANNED:
            first = index.buckets[bucket_of(index, seeds[number, HASH])]
            for part in range(1, FETCHED_PARTS):
                prefetch(index.entries, first + size * part // FETCHED_PARTS)


@kernel
def file_seeds(sequences: Ragged, first: int, stop: int, index: SeedIndex, seeds: Rows) -> None:
    """Do one pass of a counting sort: count each bucket if there are no entries, else fill them.

    Buckets fill from their ends, which leaves `index.buckets` at their starts.
    """
    length, buckets = index.seed_length, index.buckets
    for number in range(first, stop):
        bases = sequences.values[sequences.starts[number] : sequences.starts[number + 1]]
        for begin in range(0, len(bases), len(seeds) - length):
            count = find_seeds(index, bases[begin : begin + len(seeds) - 1], seeds)
            fetch_entries(index, seeds[: count if len(index.entries) else 0])
            for seed in range(count):
                seeds[seed, END] += begin
                value, end = seeds[seed, HASH], seeds[seed, END]
                bucket, flipped = bucket_of(index, value), seeds[seed, FLIPPED]
                held = atomic_add(buckets, bucket, -1 if len(index.entries) else 1)
                if len(index.entries):
                    entry = index.entries[held - 1]
                    entry[CHECK] = check_of(value) + context_of(index, bases, seeds[seed])
                    entry[STRAND] = reverse_if(forward_strand(number), flipped)
                    entry[OFFSET] = len(bases) - end if flipped else end - length


@inline
def comes_before(entry: Array, other: Array) -> bool:
    """Return whether an entry has the lower check, or else the higher place."""
    if entry[CHECK] != other[CHECK]:
        return bool(entry[CHECK] < other[CHECK])
    return bool((entry[STRAND] << 32) + entry[OFFSET] > (other[STRAND] << 32) + other[OFFSET])


@kernel
def sort_buckets(buckets: Ints, entries: Array) -> None:
    """Sort each bucket, so that it can be bisected and is the same whichever rank filed first.

    This is Shell's sort, since a repeat's bucket may be huge.
    """
    for bucket in range(len(buckets) - 1):
        rows, gap = entries[buckets[bucket] : buckets[bucket + 1]], 1
        while 9 * gap < len(rows):
            gap = 3 * gap + 1
        while gap:
            for last in range(gap, len(rows)):
                row = last
                while row >= gap and comes_before(rows[row], rows[row - gap]):
                    for column in range(3):
                        ours, theirs = rows[row, column], rows[row - gap, column]
                        rows[row, column], rows[row - gap, column] = theirs, ours
                    row -= gap
            gap //= 3

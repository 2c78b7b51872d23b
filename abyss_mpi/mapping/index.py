"""An index of seeds: the canonical words, one in about six, whose hash is small."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Array, Bases, Ints, Ragged, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import scale
from abyss_mpi.kmers.encoding import mix
from abyss_mpi.sequences import UNKNOWN

SAMPLED_BELOW = 43  # Of the 256 values of a hash's low byte.
BASES_PER_BUCKET = 16
CHECK, STRAND, OFFSET = range(3)


class SeedIndex(NamedTuple):
    seed_length: int
    buckets: Ints  # Where each bucket's entries start.
    entries: Array  # int32 rows: bits of the hash, and the strand and offset of the canonical word.

    @classmethod
    def of(cls, sequences: Ragged, least_match: int, chosen: Ints) -> "SeedIndex":
        """Of the chosen sequences. Nearly every match of `least_match` bases holds a seed."""
        length = max(9, min(31, least_match - 9, least_match * 3 // 4))
        buckets = ints(sequences.lengths[chosen].sum() // BASES_PER_BUCKET + 3, fill=0)
        file_seeds(sequences, chosen, length, buckets, np.empty((0, 3), np.int32))
        np.cumsum(buckets, out=buckets)
        entries = np.empty((buckets[-1], 3), np.int32)
        file_seeds(sequences, chosen, length, buckets, entries)
        return cls(length, buckets[:-1], entries)


@inline
def next_seed(
    bases: Bases, length: int, end: int, run: int, forward: int, reverse: int
) -> tuple[int, int, int, int, int]:
    """Roll on to the next seed. Returns its hash, and the state to go on from.

    `end` is where the word ends, or past the last base if no seed is left, and `run` counts the
    known bases before it. The state starts as zeros.
    """
    mask, top = (1 << 2 * length) - 1, 2 * length - 2
    while end < len(bases):
        base = bases[end]
        end, run = end + 1, run + 1 if base < UNKNOWN else 0
        forward, reverse = (forward << 2 | base & 3) & mask, reverse >> 2 | (~base & 3) << top
        value = mix(min(forward, reverse) + 1)
        if value & 255 < SAMPLED_BELOW and run >= length:
            return value, end, run, forward, reverse
    return 0, len(bases) + 1, 0, 0, 0


@inline
def check_of(value: int) -> int:
    return value >> 8 & 0x7FFFFFFF


@kernel
def file_seeds(sequences: Ragged, chosen: Ints, length: int, buckets: Ints, entries: Array) -> None:
    """A counting sort: with no entries, count each bucket two places on; then fill them."""
    for index in chosen:
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        value, end, run, forward, reverse = next_seed(bases, length, 0, 0, 0, 0)
        while end <= len(bases):
            bucket = scale(value, len(buckets) - 2)
            if len(entries):
                entry, flipped = entries[buckets[bucket + 1]], reverse < forward
                entry[CHECK], entry[STRAND] = check_of(value), 2 * index + flipped
                entry[OFFSET] = len(bases) - end if flipped else end - length
            buckets[bucket + 2 - (len(entries) > 0)] += 1
            value, end, run, forward, reverse = next_seed(bases, length, end, run, forward, reverse)

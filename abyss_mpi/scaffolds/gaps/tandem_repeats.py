"""A fill may cross a tandem array only if something has counted its turns.

======ACGACGACGACGACG======     Local assembly leaves an array wherever most reads do, at any
   --------------------->       turn. Only a read with both borders shows the length, or pairs,
                                if one turn more or less would not fit the gap.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import load_word
from abyss_mpi.mapping.pools import Pools
from abyss_mpi.scaffolds.gaps.local_assembly import MIN_K, same_bases

# A border is so many bases outside the array, which no one error can mimic, and so many inside.
OUTSIDE, INSIDE = 4, 12


class FlankedFills(NamedTuple):
    """Each crossing is a gap's fill with its two flanks."""

    sequences: Ragged
    begins: Ints  # Of each fill.
    ends: Ints
    max_periods: Ints  # The pairs have counted the turns of any longer unit.
    max_trusted_span: int  # No read can be trusted to measure a longer array.


def have_uncounted_arrays(
    pools: Pools, before: Ragged, fills: Ragged, after: Ragged, max_periods: Ints,
    max_trusted_span: int,
) -> Flags:  # fmt: skip
    """Return which fills touch an array whose length neither their reads nor their pairs show."""
    sequences, found = before.followed_by(fills).followed_by(after), np.zeros(fills.size, bool)
    bounds = before.lengths, before.lengths + fills.lengths
    find_arrays(pools, FlankedFills(sequences, *bounds, max_periods, max_trusted_span), found)
    return found


@inline
def is_spanned(pools: Pools, pool: int, sequence: Bases, begin: int, end: int) -> bool:
    """Return whether a read of the pool has both borders of an array, as far apart as here."""
    bases, starts, border = pools.reads.values, pools.reads.starts, OUTSIDE + INSIDE
    first, distance, found = begin - OUTSIDE, end - INSIDE - (begin - OUTSIDE), False
    if first >= 0 and end + OUTSIDE <= len(sequence):
        for read in range(pools.starts[pool], pools.starts[pool + 1]):
            for place in range(starts[read], starts[read + 1] - distance - border + 1):
                if not found and same_bases(bases, place, sequence, first, border):
                    found = same_bases(bases, place + distance, sequence, first + distance, border)
    return found


@inline
def next_array(sequence: Bases, period: int, end: int) -> tuple[int, int]:
    """Return the next stretch after `end` in which eight bases or more recur one period later.

    It finds all in which MIN_K do, and begins at the end of the sequence if there is none.
    """
    while end + 8 <= len(sequence):
        if load_word(sequence, end) == load_word(sequence, end - period):
            begin = end - period
            while begin and sequence[begin - 1] == sequence[begin - 1 + period]:
                begin -= 1
            while end < len(sequence) and sequence[end] == sequence[end - period]:
                end += 1
            return begin, end
        end += MIN_K - 7
    return len(sequence), len(sequence)


@kernel
def find_arrays(pools: Pools, crossings: FlankedFills, found: Flags) -> None:
    """Flag each crossing whose fill touches an array of a short unit that no read spans."""
    bases, starts = crossings.sequences
    for gap in range(len(found)):
        sequence = bases[starts[gap] : starts[gap + 1]]
        for period in range(1, min(crossings.max_periods[gap], len(sequence)) + 1):
            end = period
            while end < len(sequence) and not found[gap]:
                begin, end = next_array(sequence, period, end)
                is_new = begin <= crossings.ends[gap] and end >= crossings.begins[gap]
                if end - period - begin >= MIN_K and is_new:
                    found[gap] = end - begin + 2 * OUTSIDE > crossings.max_trusted_span
                    found[gap] |= not is_spanned(pools, gap, sequence, begin, end)

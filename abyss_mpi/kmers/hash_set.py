"""A set of hashes is held once on each host, and all the ranks fill it together.

homes   . ab .  .  c  de .  .      The keys lie in order, each in the first free slot from its
keys    . a  b  .  c  d  e  .      home, which rises with the key. So each rank lays out one run
                                   of them, and every host has the same slots.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.tables import distinct
from abyss_mpi.kernels import inline, intrinsic, kernel
from abyss_mpi.kernels.intrinsics import WORD, Word, address, prefetch, scale
from abyss_mpi.parallel import Ranks

EMPTY = 0  # A hash of 0 has the key 1.
LOAD = 0.8  # A probe ends at the first higher key, so it is short even in so full a table.
LOOK_AHEAD = 24  # Memory is prefetched so many probes early, to hide the wait for it.


class HashSet(NamedTuple):
    """Each hash has a slot, by which the caller's own arrays can be indexed."""

    keys: Ints
    homes: int  # How many slots a probe may start at.

    @classmethod
    def of(cls, ranks: Ranks, batches: Iterable[Ints]) -> "HashSet":
        """Return the shared set of the hashes in all ranks' batches."""
        keys = (np.where(hashes == EMPTY, 1, hashes) for hashes in batches)
        addressed = ((each[:, None], ((each >> 32) + 2**31) * ranks.size >> 32) for each in keys)
        ours = distinct(*(rows[:, 0] for rows in ranks.stream(addressed, 1)))
        homes = int(ranks.total(len(ours)) / LOAD) + 1
        # A rank's run ends where it would by itself, unless the runs before push it further.
        starts = [0]
        for count, end in ranks.all_gather((len(ours), lay_out(ours, homes, 0, ints(0)))):
            starts.append(max(starts[-1] + count, end))
        slots = ranks.host_zeros(max(starts[-1], homes) + 1, np.int64)
        lay_out(ours, homes, starts[ranks.rank], slots)
        return cls(ranks.add_hosts(slots), homes)

    def find(self, hashes: Ints) -> Ints:
        """Return the slot of each hash, or -1."""
        slots = ints(len(hashes))
        find_keys(self, np.ascontiguousarray(hashes), slots)
        return slots


@inline
def home_of(key: int, homes: int) -> int:
    """Return the slot at which the probe for a key starts."""
    return scale(key ^ (-1 << 63), homes)


@kernel
def lay_out(keys: Ints, homes: int, free: int, slots: Ints) -> int:
    """Place sorted keys from this free slot on, and return the next. No `slots` is a dry run."""
    for key in keys:
        free = max(free, home_of(key, homes))
        if len(slots):
            slots[free] = key
        free += 1
    return free


@kernel
def find_keys(table: HashSet, hashes: Ints, slots: Ints) -> None:
    """Write the slot of each hash, or -1."""
    keys, homes = table
    for index in range(len(hashes)):
        coming = home_of(hashes[min(index + LOOK_AHEAD, len(hashes) - 1)], homes)
        prefetch(keys, coming)
        prefetch(keys, coming + 4)
        key = hashes[index] if hashes[index] != EMPTY else 1
        slot = home_of(key, homes)
        while keys[slot] != EMPTY and keys[slot] < key:
            slot += 1
        slots[index] = slot if keys[slot] == key else -1


@intrinsic
def atomic_max(builder: Any, array: Any, index: Word, value: Word) -> Word:
    """Raise array[index] to the value in one step among all ranks, and return the old word."""
    return builder.atomic_rmw("max", address(builder, array, index, WORD), value, "monotonic")


@kernel
def raise_slots(highest: Ints, slots: Ints, values: Ints) -> None:
    """Raise each slot of an array that all ranks write to, and skip each -1."""
    for index in range(len(slots)):
        prefetch(highest, max(slots[min(index + LOOK_AHEAD, len(slots) - 1)], 0))
        if slots[index] >= 0 and highest[slots[index]] < values[index]:
            atomic_max(highest, slots[index], values[index])

"""Weighted medians are found here, of all the values or of each group of them."""

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, Ragged, gathered, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.tables import any_order, group_places
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import scale


def weighted_quantile(values: Array, weights: Ints, share: float) -> float:
    """Return the value that has this share of the weight below it, or 0 if there are none.

    Weights are whole numbers, so their sums do not depend on the order of equal values.
    """
    order = any_order(values)
    running = np.cumsum(gathered(weights, order))
    return float(values[order[running.searchsorted(running[-1] * share)]]) if len(order) else 0.0


def weighted_median(values: Array, weights: Ints) -> float:
    """Return the value that has half of the weight on each side."""
    return weighted_quantile(values, weights, 0.5)


def group_medians(groups: Ints, count: int, values: Floats, weights: Ints) -> Floats:
    """Return the weighted median of each group in range(count), or 0 for an empty one."""
    places, starts = group_places(groups, count)
    members = Ragged(ints(len(values)), starts)
    members.values[places] = np.arange(len(values))
    return medians_of(members, values, weights)


def medians_of(groups: Ragged, values: Floats, weights: Ints) -> Floats:
    """Return likewise the medians of groups that list their members. This reorders those."""
    values, weights = np.asarray(values, float), np.asarray(weights, np.int64)
    medians = np.zeros(groups.size)
    in_slices(
        lambda run: select_medians(groups.run(run), values, weights, medians[run]),
        groups.size, lambda group: groups.starts[group],
    )  # fmt: skip
    return medians


@inline
def weighted_select(members: Ints, values: Floats, weights: Ints, wanted: int) -> float:
    """Return the lowest value up to which the members have this weight. This reorders them."""
    low, high = 0, len(members)
    while True:
        pivot = values[members[low + scale(mix(low + high), high - low)]]
        less, index, more, below, equal = low, low, high, 0, 0
        while index < more:  # Lower values go before `less`, and higher ones from `more` on.
            member = members[index]
            if values[member] < pivot:
                members[index], members[less] = members[less], member
                less, index, below = less + 1, index + 1, below + weights[member]
            elif values[member] > pivot:
                more -= 1
                members[index], members[more] = members[more], member
            else:
                index, equal = index + 1, equal + weights[member]
        if wanted <= below and low < less:
            high = less
        elif wanted > below + equal:
            low, wanted = more, wanted - below - equal
        else:
            return float(pivot)


@kernel
def select_medians(groups: Ragged, values: Floats, weights: Ints, medians: Floats) -> None:
    """Write each group's weighted median. Unlike sorting, this needs no room."""
    for group in range(len(medians)):
        members, total = groups.values[groups.starts[group] : groups.starts[group + 1]], 0
        for member in members:
            total += weights[member]
        if len(members):
            medians[group] = weighted_select(members, values, weights, (total + 1) // 2)

"""Connected components are found by a union-find forest, which many threads can grow at once.

An item's parent is never higher than the item, so each tree's root is its lowest item, in whatever
order the links come.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import replace_word


def lowest_connected(links: Rows, shift: int = 0) -> Ints:
    """Return for each item the lowest one of its component.

    Row i names the items that i is linked to, each shifted left by so many bits, and -1 for none.
    """
    parents, lowest = np.arange(len(links)), np.empty(len(links), np.int64)
    in_slices(lambda run: join_trees(links[run], run.start, shift, parents), len(links))
    in_slices(lambda run: find_roots(parents, run.start, lowest[run]), len(links))
    return lowest


@inline
def find_root(parents: Ints, item: int) -> int:
    """Return the root of an item's tree, and shorten the way there."""
    while parents[item] != item:
        grandparent = parents[parents[item]]
        if grandparent != parents[item]:  # Needless writes would slow the other threads.
            parents[item] = grandparent
        item = grandparent
    return item


@kernel
def join_trees(links: Rows, first: int, shift: int, parents: Ints) -> None:
    """Join the tree of each item from the first on with those of the items that it is linked to."""
    for row in range(len(links)):
        for other in links[row]:
            is_joined = other < 0
            while not is_joined:  # Another thread may give the higher root a parent first.
                ours, theirs = find_root(parents, first + row), find_root(parents, other >> shift)
                high, low = max(ours, theirs), min(ours, theirs)
                is_joined = high == low or replace_word(parents, high, high, low)


@kernel
def find_roots(parents: Ints, first: int, roots: Ints) -> None:
    """Write the root of each item from the first on."""
    for index in range(len(roots)):
        roots[index] = find_root(parents, first + index)

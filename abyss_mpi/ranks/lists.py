"""List ranking: where each item lies in its linked list, when the lists span the ranks.

Every item looks twice as far back in each round, so the rounds grow with the logarithm of the
longest list. An item's address is its local number * ranks + rank.
"""

import numpy as np

from abyss_mpi.arrays import Flags, Ints, columns
from abyss_mpi.ranks.interface import Ranks

TARGET, DISTANCE, LOWEST, SETTLED = range(4)


def rank_lists(ranks: Ranks, previous: Ints, steps: Ints) -> tuple[Ints, Ints, Flags]:
    """For each item: its list's first item, the sum of the steps from there, and whether it is
    the first of a circle. `previous` is -1 for the first of a list. Circles are cut anywhere."""
    own = np.arange(len(previous)) * ranks.size + ranks.rank
    rounds = int(ranks.total(len(own))).bit_length() + 1
    first, cut = previous < 0, np.zeros(len(own), bool)
    while True:
        state = columns(np.where(first, own, previous), np.where(first, 0, steps), own, first)
        for _ in range(rounds):
            active = np.flatnonzero(state[:, SETTLED] == 0)
            if not ranks.any(len(active) > 0):
                return state[:, TARGET], state[:, DISTANCE], cut
            numbers, owners = np.divmod(state[active, TARGET], ranks.size)
            theirs = ranks.ask(numbers, owners, state.__getitem__)
            theirs[:, DISTANCE] += state[active, DISTANCE]
            theirs[:, LOWEST] = np.minimum(theirs[:, LOWEST], state[active, LOWEST])
            state[active] = theirs
        # Items still unsettled have looked all around a circle, and know its lowest address.
        cut |= (state[:, SETTLED] == 0) & (state[:, LOWEST] == own)
        first = first | cut

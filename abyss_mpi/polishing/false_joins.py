"""A join is false if fragments from both sides go elsewhere, and none goes across.

    piece   ======A======RRRRRR======D======     The genome has A R B and C R D. Where reads are
               -->        <--                    thin, the graph may lack both B's and C's way into
                 -->  ..........B                R, and then shows no fork. Only the fragments tell:
                          -->       <--          they pass from A into R and from R into D, but
                   C..........   <--             those that reach further are of B and C.

A repeat that the piece passes rightly has parting reads too, but those begin within it.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.tables import spans_over
from abyss_mpi.polishing.observations import LEFT, RIGHT, SLAB, detail_of, group_of, site_of

MIN_PARTING = 2  # Fragments on each side. One may be a chimera.
# Chimeras and noisy tails part anywhere. So many on one side must be as rare as this among those.
MAX_CHANCE = 1e-3
MAX_CHANCE_IN_MIXTURE = 0.05  # For both sides together.
# Of the fragments that touch the stretch and stay. At a false join, half as many part, or more.
MIN_PARTING_SHARE = 0.15
MAX_STRETCH = 2 / 3  # Of a fragment. Few would cross a longer stretch, even at a true join.
MAX_DUPLICATE_SHIFT = 2  # Trimming or an indel may move the end of one copy of a fragment.
MARGIN = 10  # A read may run so far beyond a repeat before it is seen to part.


def without_duplicates(fragments: Ints, outer_ends: Ints) -> Ints:
    """Return one of each run of these fragments that end at about one site."""
    fragments = fragments[np.argsort(outer_ends[fragments], kind="stable")]
    return fragments[np.diff(outer_ends[fragments], prepend=-SLAB) > MAX_DUPLICATE_SHIFT]


def find_false_joins(fragments: Ints, is_community: bool = False) -> Ints:
    """Return a site within each false join, given all the fragments of a slab.

    The thin members of a mixture have too few fragments to show one from both sides, and far more
    words in common. So there the sides count together.
    """
    parted = np.bincount(group_of(fragments), minlength=3)[[LEFT, RIGHT]]
    if not (parted.any() if is_community else parted.min() >= MIN_PARTING):
        return ints(0)
    fragments = np.sort(fragments)
    lows, sides = site_of(fragments), group_of(fragments)
    highs, own = lows + detail_of(fragments), sides == 0

    # Where a fragment that reaches further than all before it overlaps the last that did so,
    # lies a stretch that none crosses.
    reach = np.maximum.accumulate(highs[own])
    further = np.flatnonzero((np.diff(reach) > 0) & (lows[own][1:] < reach[:-1]))
    begins, ends = lows[own][further + 1] - MARGIN, reach[further] + MARGIN
    if not len(further):
        return ints(0)

    # How long a parting fragment was is seldom known. It gets the mean of those over a site.
    length = int(np.average(highs - lows, weights=(highs - lows) * own))
    lows = np.where(sides == LEFT, np.minimum(lows, highs - length), lows)
    highs = np.where(sides == RIGHT, np.maximum(highs, lows + length), highs)
    is_false = ends - begins <= MAX_STRETCH * length
    counts, chances = ints(2, len(ends)), np.empty((2, len(ends)))
    for row, (side, outer_ends) in enumerate(((LEFT, highs), (RIGHT, lows))):
        parting = without_duplicates(np.flatnonzero(sides == side), outer_ends)
        counts[row] = spans_over(begins, lows[parting], highs[parting], ends)
        chances[row] = np.average(sides == side, weights=highs - lows) ** counts[row]
    is_shown = ((counts >= MIN_PARTING) & (chances <= MAX_CHANCE)).all(axis=0)
    is_shown |= is_community & (chances.prod(axis=0) <= MAX_CHANCE_IN_MIXTURE)
    staying = lows[own].searchsorted(ends) - np.sort(highs[own]).searchsorted(begins)
    is_false &= is_shown & (counts.sum(axis=0) >= MIN_PARTING_SHARE * staying)
    begins, ends = begins[is_false], ends[is_false]
    is_first = begins > np.append(-SLAB, ends[:-1])  # Stretches that overlap are of one join.
    return (begins + ends)[is_first] // 2

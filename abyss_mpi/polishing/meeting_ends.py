"""Two linear molecules run together if one ends with the sequence that the other begins with.

piece   =======A=======RRRR=======B=======      One molecule is A R, and the other R B. The
           -->       <--                        graph has no fork, and no pair goes elsewhere.
             -->        <--                     But the fragments that enter R all end in it,
                       -->       <--            which would be rare if they could go on.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, ints, offsets
from abyss_mpi.core.tables import distinct, spans_over
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.places import Uses
from abyss_mpi.polishing.observations import detail_of, group_of, site_of

MAX_CHANCE = 1e-8  # With this, chance cuts about one true place in a gigabase.
# Tied fragments also give out within a long repeat, but there the untied reads take over.
MAX_UNTIED_SHARE = 0.25
# Where ends meet more often than this, they are of tiled amplicons, or of sequence that the
# library lost, and the joins are true.
MIN_SPACING = 1_000_000


def find_meeting_ends(fragments: Ints, untied: Ints) -> Ints:
    """Return a site within each overlap of two molecules, from a slab's fragments and spans."""
    fragments = distinct(fragments[group_of(fragments) == 0])  # Duplicates count once.
    lows, lengths = site_of(fragments), detail_of(fragments)
    highs = lows + lengths
    reach = np.maximum.accumulate(highs)
    further = np.flatnonzero((np.diff(reach) > 0) & (lows[1:] < reach[:-1]))
    if not len(further):
        return ints(0)
    begins, ends = lows[further + 1], reach[further]  # No fragment crosses from one to the other.

    # A fragment over a site ends within w bases with the chance E[min(length, w)] / E[length].
    sums = offsets(len(lengths) - np.cumsum(np.bincount(lengths)))  # Of min(length, w), for each w.
    chances = sums[ends - begins] / sums[-1]
    # One that crosses enters from both sides, so of all that enter, 2c / (1 + c) would end there.
    first, size = lows[0], reach[-1] + 1 - lows[0]
    depths = np.cumsum(np.bincount(lows + 1 - first, None, size) - np.bincount(highs - first))
    entering = 2 * np.minimum(depths[begins - first], depths[ends - first])
    is_rare = (2 * chances / (1 + chances)) ** entering <= MAX_CHANCE
    if not is_rare.any():
        return ints(0)
    sites, entering = (begins + ends)[is_rare] // 2, entering[is_rare]
    others = spans_over(sites, site_of(untied), site_of(untied) + detail_of(untied))
    sites = sites[others <= MAX_UNTIED_SHARE * entering]
    longest = lengths.max()
    return sites[np.diff(sites, prepend=-longest) >= longest]  # Near ones are of one place.


def believed_ends(sites: Ints, size: int, graph: Graph, uses: Uses) -> Ints:
    """Return those of all the meeting ends of a draft of this size at which it is cut.

    A sealed gap is left alone, since fragments that lie wholly within it are not placed.
    """
    if len(sites):
        ends = uses.sites + graph.sequences.lengths.repeat(np.diff(uses.starts))
        sites = sites[spans_over(sites, uses.sites, ends) > 0]
    return sites if len(sites) * MIN_SPACING <= size else ints(0)

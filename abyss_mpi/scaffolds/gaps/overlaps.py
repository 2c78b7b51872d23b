"""Two dead ends that pairs put side by side are merged on a few shared bases, or else held apart.

piece   =========GATTACAG               Where reads are thin, two of them may overlap by less
next             GATTACAG=========      than any k, so neither the graph nor sealing joins them.
"""

import math

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, ints
from abyss_mpi.core.strands import reverse
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kernels import kernel
from abyss_mpi.layout.joins import SIGMAS
from abyss_mpi.scaffolds.draft import MIN_GAP, Draft, Seals
from abyss_mpi.scaffolds.gaps.sealing import WORD, in_order

# Chance gives this to about one gap in 2000, while a third of those in thin sequence have it.
MIN_OVERLAP = 6
WIDTHS = 200  # So many are tried for a gap, the narrow ones closest together.


def between_dead_ends(graph: Graph, paths: Ragged) -> Flags:
    """Return, for each path, whether it and the next face each other with dead ends.

    Ends that fork are in a repeat, where flanks match however far apart they are.
    """
    last, first = paths.values[paths.starts[1:] - 1], paths.values[paths.starts[:-1]]
    ways_on = graph.successors[last], graph.successors[reverse(np.roll(first, -1))]
    return (np.maximum(*ways_on) < 0).all(axis=1)


def overlaps_at(pieces: Ragged, gaps: Ints) -> Ints:
    """Return the bases, up to `WORD`, that the pieces beside each gap share, or 0 if periodic."""
    sides = pieces.values[pieces.starts[gaps + 1, None] + np.arange(-WORD, WORD)]
    longest, second = ints(2, len(gaps), fill=0)
    for length in range(1, WORD + 1):
        same = (sides[:, WORD - length : WORD] == sides[:, WORD : WORD + length]).all(axis=1)
        second[same], longest[same] = longest[same], length
    return longest * (2 * second < longest)


def with_overlaps(draft: Draft, eligible: Flags, seals: Seals) -> Seals:
    """Return the seals, and one for each other eligible gap whose flanks overlap as estimated."""
    has_room = draft.pieces.lengths >= 2 * WORD  # A seal at its other end may take half a piece.
    is_open = eligible & draft.has_gap & has_room & np.roll(has_room, -1)
    gaps = np.setdiff1d(np.flatnonzero(is_open), seals.gaps)
    lengths = overlaps_at(draft.pieces, gaps)
    fits = (lengths >= MIN_OVERLAP) & (abs(draft.gaps[gaps] + lengths) <= draft.tolerances[gaps])
    none = np.zeros_like(gaps[fits])
    fills = Ragged.slices(draft.pieces.values, none, none)
    return in_order([seals, Seals(gaps[fits], fills, lengths[fits], none)])


def with_dead_ends_apart(draft: Draft, dead_ends: Flags, read_length: int) -> Draft:
    """Return the draft with each of these gaps at its median width, given that no read crosses it.

    The few pairs at such a gap cannot rule out a wide one, so their estimate is too wide. But reads
    seldom miss a long stretch. Nor do the flanks overlap, or they would have shown it.
    """
    gaps, widths = draft.gaps.copy(), draft.gaps[dead_ends]
    find_median_widths(widths, draft.errors[dead_ends], read_length, np.empty(WIDTHS))
    gaps[dead_ends] = widths.clip(min=MIN_GAP)
    return draft._replace(gaps=gaps)


@kernel
def find_median_widths(gaps: Ints, errors: Floats, read_length: int, running: Floats) -> None:
    """Replace each estimate by the median of its posterior, on a grid that `running` sums."""
    for gap, estimate in enumerate(gaps):
        error, likeliest = max(errors[gap], 1.0), max(estimate, 0)
        lowest = max(estimate - SIGMAS * error, 0.0)
        scale, total = (likeliest + SIGMAS * error - lowest) / len(running) ** 2, 0.0
        for point in range(len(running)):
            width = lowest + scale * point**2
            misfit = ((width - estimate) ** 2 - (likeliest - estimate) ** 2) / error**2
            # At one depth, gaps are exponential. Over the depths that leave any, they follow Lomax.
            total += point * math.exp(-misfit / 2) / (1 + 2 * width / read_length) ** 3
            running[point] = total
        median = 0
        while 2 * running[median] < total:
            median += 1
        gaps[gap] = int(lowest + scale * median**2 + 0.5)

"""Two ends that are put side by side are merged if they share their bases, or else held apart.

piece   =========GATTACAG               Where reads are thin, two dead ends may overlap by less
next             GATTACAG=========      than any k. Sequences on a map may overlap by far more.
"""

import math

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, ints
from abyss_mpi.core.sequences import UNKNOWN, excerpts, last_bases
from abyss_mpi.core.strands import forward_strand, reverse, sequence_of
from abyss_mpi.core.tables import without
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kernels import kernel
from abyss_mpi.layout.joins import SIGMAS
from abyss_mpi.scaffolds.draft import MIN_GAP, Draft, Seals
from abyss_mpi.scaffolds.gaps.local_assembly import same_bases
from abyss_mpi.scaffolds.gaps.sealing import WORD, in_order
from abyss_mpi.scaffolds.long.banded import align_prefixes

# Chance gives this to about one gap in 2000, while a third of those in thin sequence have it.
MIN_OVERLAP = 6
WORDS_TRIED = 8  # A later word of a long overlap is tried, in case the first holds an error.
MAX_DIFFERENCE = 0.03  # Two haplotypes differ by less.
WIDTHS = 200  # So many are tried for a gap, the narrow ones closest together.


def between_dead_ends(graph: Graph, paths: Ragged) -> Flags:
    """Return, for each path, whether it and the next face each other with dead ends.

    Ends that fork are in a repeat, where flanks match however far apart they are.
    """
    last, first = paths.values[paths.starts[1:] - 1], paths.values[paths.starts[:-1]]
    ways_on = graph.successors[last], graph.successors[reverse(np.roll(first, -1))]
    return (np.maximum(*ways_on) < 0).all(axis=1)


def find_overlaps(
    sequences: Ragged, sources: Ints, targets: Ints, shortest: Floats, longest: Floats
) -> Ints:
    """Return the bases by which each source overlaps its target, or 0 if none are within bounds."""
    halves = sequences.lengths[sequence_of(np.array([sources, targets]))].min(axis=0) // 2
    lengths = np.minimum(np.maximum(longest, WORD).astype(np.int64), halves)
    tails, heads = last_bases(sequences, sources, lengths), excerpts(sequences, targets, 0, lengths)
    match_flanks(tails, heads, overlaps := ints(len(sources)))
    numbers = forward_strand(np.arange(len(sources)))
    overlaps, edits = align_prefixes(heads, last_bases(tails, numbers, overlaps))
    fits = (shortest <= overlaps) & (overlaps <= longest) & (edits <= MAX_DIFFERENCE * overlaps)
    return np.where(fits, overlaps, 0)


@kernel
def match_flanks(tails: Ragged, heads: Ragged, overlaps: Ints) -> None:
    """Write the last bases of each tail that its head may repeat, or 0 if they are periodic."""
    for index in range(len(overlaps)):
        tail = tails.values[tails.starts[index] : tails.starts[index + 1]]
        head = heads.values[heads.starts[index] : heads.starts[index + 1]]
        overlaps[index] = 0
        for start in range(0, WORDS_TRIED * WORD, WORD):
            longest = second = 0
            for length in range(start + WORD if start else 1, len(tail) + 1):
                place, size = len(tail) - length + start, min(length, WORD)
                if head[start] != UNKNOWN and same_bases(tail, place, head, start, size):
                    longest, second = length, longest
            is_periodic = second >= WORD or 2 * second >= longest
            if longest and not is_periodic and overlaps[index] < WORD:
                overlaps[index] = longest


def with_overlaps(draft: Draft, eligible: Flags, seals: Seals) -> Seals:
    """Return the seals, and one for each other eligible gap whose flanks overlap as estimated."""
    gaps = without(np.flatnonzero(eligible & draft.has_gap), seals.gaps)
    expected, tolerances = -draft.gaps[gaps], draft.tolerances[gaps]
    # Sealing has judged any longer overlap, by the reads.
    bounds = (expected - tolerances).clip(min=MIN_OVERLAP), (expected + tolerances).clip(max=WORD)
    lengths = find_overlaps(draft.pieces, forward_strand(gaps), forward_strand(gaps + 1), *bounds)
    gaps, lengths = gaps[lengths > 0], lengths[lengths > 0]
    none = np.zeros_like(gaps)
    fills = Ragged.slices(draft.pieces.values, none, none)
    return in_order([seals, Seals(gaps, fills, lengths, none)])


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

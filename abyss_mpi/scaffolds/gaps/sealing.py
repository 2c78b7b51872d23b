"""A gap is sealed by growing one flank from the gap's own reads until it runs into the other.

    source  ==========              ==========WORD======  target
    grown       ======------------------------WORD
                      |<--------- added -------->|
                                    |<- inside ->|

The gap is then `added - inside` bases wide, which must agree with its estimate. One word may be a
repeat's, so the flank is grown on, and must keep to the target for as long as both last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Floats, Ints, Ragged, ints
from abyss_mpi.core.sequences import excerpts, last_bases, orient
from abyss_mpi.core.strands import forward_strand, reverse, reverse_strand, sequence_of
from abyss_mpi.core.tables import joined, take
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import load_word
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.pools import Pools, pool_reads
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.parallel import Ranks
from abyss_mpi.scaffolds.draft import Draft, Seals
from abyss_mpi.scaffolds.gaps.local_assembly import grow, same_bases
from abyss_mpi.scaffolds.gaps.tandem_repeats import have_uncounted_arrays

WORD = 32  # Bases that the grown flank must share with the other: too many to match by chance.
FLANK = 250  # How far into the other flank they may lie, since its first bases may be wrong.
CONTEXT = 2 * FLANK  # So much of each side is checked with the fill.
MAX_STRAY = 2 * WORD  # An error or an allele spoils the shared words for less than this.
MIN_GROWTH = 8  # Even flanks that overlap must be borne out by reads that cross the join.
RETREAT = 40  # A flank's last bases are its least certain, so a second try starts this far back.


class Attempt(NamedTuple):
    """An attempt says from which side of the gaps the flanks are grown, and from how far back."""

    retreat: int
    backward: bool  # From the piece after the gap, along its reverse strand.


# Each attempt sees only the gaps that those before it left open.
ATTEMPTS = Attempt(0, False), Attempt(0, True), Attempt(RETREAT, False), Attempt(RETREAT, True)


class Meetings(NamedTuple):
    """These say where each grown flank met its target. Both are 0 where it did not."""

    added: Ints  # Bases grown, up to the end of the shared word.
    inside: Ints  # Bases of the target, up to the end of the shared word.


def find_seals(
    ranks: Ranks, places: Places, draft: Draft, spanning: SpanningReads, ks: Sequence[int],
    wanted: Flags,
) -> Seals:  # fmt: skip
    """Return, on rank 0, the wanted gaps that can be sealed. `places` are on the draft's pieces."""
    max_gap = 2 * spanning.reach  # Reads are recruited from both sides.
    gaps = np.flatnonzero(wanted & (draft.gaps - draft.tolerances < max_gap))
    pools = pool_gap_reads(ranks, places, draft, spanning, gaps)
    reversed_pools = pools._replace(reads=orient(pools.reads, np.ones(pools.reads.size, bool)))
    gaps = gaps[ranks.rank :: ranks.size]  # Those whose pools this rank holds.
    widest = np.minimum(draft.gaps + draft.tolerances, max_gap).astype(np.int64)[gaps].clip(min=0)

    parts, still_open, caught = [], np.ones(len(gaps), bool), np.zeros((2, len(gaps)), bool)
    for attempt in ATTEMPTS:
        limits = (widest + FLANK + MAX_STRAY + attempt.retreat) * still_open
        reads = reversed_pools if attempt.backward else pools
        sealed, caught[int(attempt.backward)], seals = try_sealing(
            draft, gaps, reads, limits, ks, attempt, spanning.max_trusted_span
        )
        # An array that catches both flanks is longer than any k, so no retreat will cross it.
        still_open &= ~sealed & ~caught.all(axis=0)
        parts.append(seals)
    return in_order([part for share in ranks.gather(parts) or [parts] for part in share])


def pool_gap_reads(
    ranks: Ranks, places: Places, draft: Draft, spanning: SpanningReads, gaps: Ints
) -> Pools:
    """Pool the reads from both sides of each gap, all turned to run along the scaffold."""
    numbers, wanted = np.arange(len(gaps)), ints(2 * draft.pieces.size, fill=-1)
    wanted[forward_strand(gaps)] = forward_strand(numbers)
    wanted[reverse_strand(draft.following[gaps])] = reverse_strand(numbers)
    return pool_reads(ranks, places, spanning, wanted, len(gaps))


def in_order(parts: Sequence[Seals]) -> Seals:
    """Merge several sets of seals into one, sorted by gap."""
    seals = joined(parts)
    return take(seals, np.argsort(seals.gaps))


def try_sealing(
    draft: Draft, gaps: Ints, pools: Pools, limits: Ints, ks: Sequence[int], attempt: Attempt,
    max_trusted_span: int,
) -> tuple[Flags, Flags, Seals]:  # fmt: skip
    """Grow a flank into each gap. Return which were sealed, which met an array, and the seals."""
    pieces, numbers = draft.pieces, forward_strand(np.arange(len(gaps)))
    sources, targets = forward_strand(gaps), forward_strand(draft.following[gaps])
    if attempt.backward:
        sources, targets = reverse(targets), reverse(sources)
    # Each end of a piece may lose half of it at most, so that two seals never overlap.
    halves = pieces.lengths // 2
    retreats = np.minimum(attempt.retreat, halves[sequence_of(sources)])
    flanks = last_bases(pieces, sources, max(*ks, CONTEXT) + attempt.retreat)
    flanks = excerpts(flanks, numbers, 0, flanks.lengths - retreats)
    added, caught = grow(pools, flanks, limits, ks)

    grown = flanks.followed_by(added)
    opposite = excerpts(pieces, targets, 0, pieces.lengths[sequence_of(targets)].clip(max=CONTEXT))
    meetings = Meetings(*ints(2, len(gaps), fill=0))
    expected, tolerances = draft.gaps[gaps] + retreats, draft.tolerances[gaps]
    meet(grown, flanks.lengths, opposite, expected, tolerances, meetings)

    # The shared word stays the target's, unless it reaches back into the source.
    shared = np.minimum(WORD, meetings.added)
    filled, replaced = meetings.added - shared, meetings.inside - shared
    sealed = (meetings.added > 0) & (replaced <= halves[sequence_of(targets)])
    sealed &= meetings.inside <= FLANK
    # Flanks that share more than any k may end in two copies of a repeat.
    sealed &= replaced - filled + retreats < max(*ks, 2 * WORD)

    fills = excerpts(added, numbers, 0, filled)
    rest = excerpts(opposite, numbers, replaced, opposite.lengths - replaced)
    max_periods = (tolerances + abs(filled - replaced - expected)).astype(np.int64) * sealed
    sealed &= ~have_uncounted_arrays(pools, flanks, fills, rest, max_periods, max_trusted_span)

    fills = orient(fills.take(sealed), np.full(sealed.sum(), attempt.backward))
    left, right = (replaced, retreats) if attempt.backward else (retreats, replaced)
    return sealed, caught, Seals(gaps[sealed], fills, left[sealed], right[sealed])


@inline
def find_once(word: Bases, flank: Bases) -> int:
    """Return where the word ends in the flank, or 0 unless it is there exactly once."""
    found, count, head = 0, 0, load_word(word, 0)
    for start in range(len(flank) - len(word) + 1):
        if load_word(flank, start) == head and same_bases(flank, start, word, 0, len(word)):
            found, count = start + len(word), count + 1
    return found if count == 1 else 0


@kernel
def meet(
    grown: Ragged, flank_lengths: Ints, opposite: Ragged, expected: Ints, tolerances: Floats,
    meetings: Meetings,
) -> None:  # fmt: skip
    """Record where each grown flank meets the opposite one, if that fits the gap and it stays.

    Of the shared words, the one furthest into the opposite flank sets the width of the gap. The
    meeting is at the first word that gives the same width, so that the least is replaced.
    """
    for gap in range(len(expected)):
        sequence = grown.values[grown.starts[gap] : grown.starts[gap + 1]]
        target = opposite.values[opposite.starts[gap] : opposite.starts[gap + 1]]
        first_added = first_inside = deepest = stray = 0
        for end in range(max(flank_lengths[gap] + MIN_GROWTH, WORD), len(sequence) + 1):
            added = end - flank_lengths[gap]
            inside = find_once(sequence[end - WORD : end], target)
            if inside > deepest and abs(added - inside - expected[gap]) <= tolerances[gap]:
                if not deepest or added - inside != first_added - first_inside:
                    first_added, first_inside = added, inside
                deepest, stray = inside, min(len(sequence) - end, len(target) - inside)
        if stray < MAX_STRAY:
            meetings.added[gap], meetings.inside[gap] = first_added, first_inside

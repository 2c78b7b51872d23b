"""The calls are applied to the draft's pieces, and ends that are likely wrong are trimmed."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, columns, ints, offsets
from abyss_mpi.kernels import kernel
from abyss_mpi.polishing.consensus import Calls
from abyss_mpi.polishing.fitting import MAX_INDEL
from abyss_mpi.polishing.observations import DELETION, SUBSTITUTION, detail_of, kind_of, site_of
from abyss_mpi.scaffolds.draft import MIN_GAP, Draft

# An end is trimmed for as far as it holds more than one expected error in this many bases.
BASES_PER_ERROR = 100
TRIM_DIVISOR = 3  # Each end loses a third of its piece at most, so that no piece is lost.


class Changes(NamedTuple):
    """Each change replaces some of the draft's sites by new bases. They are in order and apart."""

    sites: Ints
    removed: Ints
    added: Ragged

    def applied(self, pieces: Ragged) -> Ragged:
        """Return the pieces with these changes."""
        begins = np.append(0, self.sites + self.removed)
        ends = np.append(self.sites, pieces.starts[-1])
        added = Ragged(self.added.values, np.append(self.added.starts, self.added.starts[-1]))
        bases = Ragged.spliced(pieces.values, begins, ends - begins, added).values
        return Ragged(bases, self.moved(pieces.starts))

    def moved(self, bounds: Ints) -> Ints:
        """Return where the bounds before these sites go. One among removed sites follows them."""
        earlier = np.searchsorted(self.sites, bounds)
        ends = np.append(0, self.sites + self.removed)
        growth = offsets(self.added.lengths - self.removed)
        return np.maximum(bounds, ends[earlier]) + growth[earlier]


def changes_of(edits: Ints, starts: Ints) -> Changes:
    """Return the changes that edits make in pieces with these starts, except any that overlap."""
    sites = site_of(edits)
    piece_ends = starts[np.searchsorted(starts, sites, side="right")]
    added = Ragged(np.empty(MAX_INDEL * len(edits), np.int8), ints(len(edits) + 1, fill=0))
    changes = Changes(sites, ints(len(edits)), added)
    count = spell_changes(edits, piece_ends, changes)
    added = Ragged(added.values, added.starts[: count + 1])
    return Changes(sites[:count], changes.removed[:count], added)


@kernel
def spell_changes(edits: Ints, piece_ends: Ints, changes: Changes) -> int:
    """Write a change for each edit that lies clear of the one before, and count them."""
    count, added, free = 0, changes.added, 0
    for index, edit in enumerate(edits):
        site, kind, detail = site_of(edit), kind_of(edit), detail_of(edit)
        length = int(kind == SUBSTITUTION)
        removed = detail if kind == DELETION else length
        while not removed and detail >> 2 * length > 1:
            length += 1
        if site >= free and site + removed <= piece_ends[index]:
            for position in range(length):
                shift = 2 * (length - 1 - position)
                added.values[added.starts[count] + position] = detail >> shift & 3
            changes.sites[count], changes.removed[count] = site, removed
            added.starts[count + 1] = added.starts[count] + length
            count, free = count + 1, site + removed
    return count


def weak_ends(draft: Draft, sites: Ints, margins: Ints) -> tuple[Ints, Ints]:
    """Return the bases to trim from the start and the end of each piece, given its weak sites.

    This is Mott's rule for reads: cut where the expected errors most exceed their allowance.
    """
    starts = draft.pieces.starts
    inside = sites < starts[-1]
    # A base can be wrong in three ways, but a call is right at least half of the time.
    sites, errors = sites[inside], np.minimum(3 * 10 ** (-margins[inside] / 10), 0.5)
    owners = np.searchsorted(starts, sites, side="right") - 1
    running = np.append(0, np.cumsum(errors))
    firsts = np.searchsorted(sites, starts)
    from_start = sites + 1 - starts[owners], running[1:] - running[firsts[owners]]
    from_end = starts[owners + 1] - sites, running[firsts[owners + 1]] - running[:-1]
    limits = np.where(draft.circular_pieces, 0, draft.pieces.lengths // TRIM_DIVISOR)
    heads, tails = ints(2, draft.pieces.size, fill=0)
    for cuts, (lengths, expected) in (heads, from_start), (tails, from_end):
        gains = np.where(lengths <= limits[owners], expected - lengths / BASES_PER_ERROR, 0)
        best = np.zeros(draft.pieces.size)
        np.maximum.at(best, owners, gains)
        chosen = (gains > 0) & (gains == best[owners])
        np.maximum.at(cuts, owners[chosen], lengths[chosen])
    return heads, tails


def with_room_for_gaps(draft: Draft, heads: Ints, tails: Ints) -> tuple[Ints, Ints]:
    """Return trims that also cut overlapping flanks back, so that each gap has its estimate."""
    missing = (MIN_GAP - draft.gaps - tails - np.roll(heads, -1)).clip(min=0) * draft.has_gap
    limits = draft.pieces.lengths // TRIM_DIVISOR
    heads, tails = heads + np.roll(missing // 2, 1), tails + (missing + 1) // 2
    return np.minimum(heads, limits), np.minimum(tails, limits)


def edit_draft(draft: Draft, calls: Calls) -> tuple[Draft, Rows]:
    """Return the polished draft, and its doubts as rows of (scaffold, start, end, reason)."""
    changes = changes_of(calls.edits, draft.pieces.starts)
    edited = draft._replace(pieces=changes.applied(draft.pieces))
    heads, tails = weak_ends(edited, changes.moved(calls.weak[:, 0]), calls.weak[:, 1])
    heads, tails = with_room_for_gaps(edited, heads, tails)
    trimmed = edited.trimmed(heads, tails)

    # A stretch of doubt may run over several pieces, and becomes a row in each.
    starts, (lows, highs) = edited.pieces.starts, changes.moved(calls.doubts[:, :2].T)
    first, last = np.searchsorted(starts, lows, side="right") - 1, np.searchsorted(starts, highs)
    spans = Ragged.slices(np.arange(draft.pieces.size), first, (last - first).clip(min=0))
    pieces, rows = spans.values, spans.owners
    origins, lengths = starts[pieces] + heads[pieces], trimmed.pieces.lengths[pieces]
    lows, highs = ((bounds[rows] - origins).clip(0, lengths) for bounds in (lows, highs))
    scaffolds, places = draft.scaffolds.owners[pieces], trimmed.parts.places[pieces]
    doubts = columns(scaffolds, places + lows, places + highs, calls.doubts[rows, 2])
    return trimmed, doubts[lows < highs]

"""A record is a run of parts of the scaffolds' pieces. Every base is in one record.

scaffold   ==========NNN======aaaa=========       An adapter is a record of its own,
records    |----- first -----|2nd|- third -|      so it splits its scaffold.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.strands import forward_strand, reverse_if
from abyss_mpi.core.tables import distinct
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.parts import UNKNOWN_GAP, Parts, of_unknown_size


class Records(NamedTuple):
    """These are the parts of all records, whose sources are the draft's pieces."""

    parts: Parts
    scaffolds: Ints  # The scaffold that each record comes from.
    circular: Flags

    @classmethod
    def of(cls, draft: Draft, spans: Rows) -> tuple["Records", Flags]:
        """Cut the draft at these spans of sites, and say which records lie within them."""
        piece_starts = draft.pieces.starts
        bounds = distinct(piece_starts, spans.reshape(-1))
        begun, ended = (np.sort(sites).searchsorted(bounds[:-1], "right") for sites in spans.T)
        within, pieces = begun > ended, draft.pieces_at(bounds[:-1])
        owners = draft.scaffolds.owners[pieces]
        is_first = np.ones(len(pieces), bool)
        is_first[1:] = (owners[1:] != owners[:-1]) | (within[1:] != within[:-1])
        has_gap = (bounds[1:] == piece_starts[pieces + 1]) & ~np.roll(is_first, -1)
        unknown = of_unknown_size(draft.gaps, draft.errors, draft.evidence)[pieces]
        gaps = np.where(unknown, UNKNOWN_GAP, draft.written_gaps[pieces]) * has_gap
        starts, owners = np.append(np.flatnonzero(is_first), len(pieces)), owners[is_first]
        stretches = forward_strand(pieces), bounds[:-1] - piece_starts[pieces], np.diff(bounds)
        parts = Parts(starts, *stretches, gaps, draft.evidence[pieces], unknown)
        is_whole = np.bincount(owners)[owners] == 1
        return cls(parts, owners, draft.circular[owners] & is_whole), within[is_first]

    @property
    def lengths(self) -> Ints:
        """Return the length of each record, with its Ns."""
        return self.parts.scaffold_lengths

    def take(self, chosen: Ints) -> "Records":
        """Return the chosen records."""
        parts = self.parts.regrouped(self.parts.members.take(chosen))
        return Records(parts, self.scaffolds[chosen], self.circular[chosen])

    def started_at(self, circle: int, place: int, flip: bool) -> "Records":
        """Return the records with a circle of one part starting at a place of either strand."""
        numbers, starts = self.parts.members
        first, count, copies = starts[circle], 1 + (place > 0), ints(len(numbers), fill=1)
        copies[first], own = count, slice(first, first + count)
        parts = self.parts.regrouped(Ragged(np.repeat(numbers, copies), offsets(copies)[starts]))
        rest = parts.lengths[first] - place
        parts.strands[own] = reverse_if(parts.strands[first], flip)
        parts.begins[own] = ([0, rest] if flip else [place, 0])[:count]
        parts.lengths[own] = [rest, place][:count]
        return self._replace(parts=parts)

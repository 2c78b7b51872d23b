"""A doubt is a stretch of a scaffold that the reads do not settle.

Doubts are rows of (scaffold, start, end, reason), with positions counted as in BED.
"""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, Text, columns, ints
from abyss_mpi.core.tables import row_order
from abyss_mpi.core.text import batches, fill, words
from abyss_mpi.scaffolds.draft import Draft

REASONS = "one_read", "second_allele", "repeat", "contradicted", "gap"
ONE_READ, SECOND_ALLELE, REPEAT, CONTRADICTED, GAP, SURE = range(6)
NO_DOUBTS = ints(0, 4)
MAX_LULL = 30  # Conflicts come and go with each read's end, so stretches this near are one.


def renumbered(doubts: Rows, order: Ints) -> Rows:
    """Return the doubts of scaffolds that were put in this order."""
    return columns(np.argsort(order)[doubts[:, 0]], doubts[:, 1:])


def flipped_doubts(doubts: Rows, lengths: Ints, flips: Flags) -> Rows:
    """Return the doubts of scaffolds of these lengths, after the flagged ones were turned."""
    scaffolds, starts, ends, reasons = doubts.T
    turned = columns(scaffolds, lengths[scaffolds] - ends, lengths[scaffolds] - starts, reasons)
    return np.where(flips[scaffolds, None], turned, doubts)


def rotated_doubts(doubts: Rows, lengths: Ints, places: Ints) -> Rows:
    """Return the doubts of circles that now start at these places. One across a start is cut."""
    scaffolds, starts, ends, reasons = doubts.T
    lengths, places = lengths[scaffolds], places[scaffolds]
    after = columns(scaffolds, (starts - places).clip(min=0), ends - places, reasons)
    before = columns(scaffolds, starts, np.minimum(ends, places), reasons)
    before[:, 1:3] += (lengths - places)[:, None]
    rows = np.concatenate((after, before))
    return rows[rows[:, 1] < rows[:, 2]]


def all_doubts(draft: Draft, doubts: Rows) -> Rows:
    """Return the doubts and the draft's gaps in order, with those that abut and agree merged."""
    ends = draft.parts.places + draft.pieces.lengths
    gaps = columns(draft.scaffolds.owners, ends, ends + draft.written_gaps, np.full_like(ends, GAP))
    rows = np.concatenate((doubts, gaps[draft.has_gap]))
    rows = rows[row_order(rows)]
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (rows[1:, [0, 3]] != rows[:-1, [0, 3]]).any(axis=1)
    is_first[1:] |= rows[1:, 1] - rows[:-1, 2] > MAX_LULL * (rows[1:, 3] == CONTRADICTED)
    merged = rows[is_first]
    merged[:, 2] = np.maximum.reduceat(rows[:, 2], np.flatnonzero(is_first))
    return merged


def doubt_totals(doubts: Rows) -> dict[str, dict[str, int]]:
    """Return the number of stretches and of bases that have each reason."""
    _, starts, ends, reasons = doubts.T
    lengths = {name: (ends - starts)[reasons == reason] for reason, name in enumerate(REASONS)}
    return {name: {"stretches": len(own), "bases": int(own.sum())} for name, own in lengths.items()}


def doubts_bed(doubts: Rows) -> Iterator[Text]:
    """Yield the text of a BED file that names each doubt by its reason."""
    for part in batches(ints(len(doubts), fill=0)):
        scaffolds, starts, ends, reasons = doubts[part].T
        yield fill(
            "{}\t{}\t{}\t{}\n", scaffolds, starts, ends, words(*REASONS).take(reasons)
        ).values

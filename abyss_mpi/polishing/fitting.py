"""A placed read is fitted to its piece, with at most one short indel and with its ends clipped."""

from typing import NamedTuple

from abyss_mpi.core.arrays import Bases, Ragged, Text
from abyss_mpi.core.sequences import copy_strand
from abyss_mpi.core.strands import forward_strand, reverse_if
from abyss_mpi.kernels import inline
from abyss_mpi.kernels.intrinsics import load_word
from abyss_mpi.polishing.placing import WORD
from abyss_mpi.reads.store import GOOD_CLASS

MAX_INDEL = 8  # The most bases that an observation holds.
# A match scores 1. A mismatch costs less at a poor base, so that a noisy tail stays aligned.
POOR_MISMATCH_COST, MISMATCH_COST = 1, 4
INDEL_COST = 8  # With 1 more for each base. The few bases at a read's end cannot pay for it.
CLIP_COST = 8  # Two mismatches, so that a read may differ from the piece in its very last bases.


class TurnedRead(NamedTuple):
    """This is room for one read, turned to run along its piece."""

    bases: Bases
    classes: Text
    marks: Text  # 1 where a base needs an observation.


class Fit(NamedTuple):
    """A fit aligns read[begin:end] to a piece, with at most one indel, at `split`."""

    score: int
    begin: int
    split: int
    end: int
    before: int  # A base's site less its position in the read, before the split
    after: int  # and after it. If this is the smaller, the inserted bases start at the split.


@inline
def score_at(piece: Bases, read: TurnedRead, position: int, offset: int) -> int:
    """Return the score of one base of a read that lies at this offset. Beyond the piece it is 0."""
    if not 0 <= position + offset < len(piece):
        return 0
    if read.bases[position] == piece[position + offset]:
        return 1
    return -MISMATCH_COST if read.classes[position] >= GOOD_CLASS else -POOR_MISMATCH_COST


@inline
def best_fit(piece: Bases, read: TurnedRead, length: int, before: int, after: int) -> Fit:
    """Return the best fit that goes from one offset to the other, at the first of equal splits.

    Two running alignments are kept: `head` at the first offset, and `whole` after the indel.
    """
    inserted, cost = max(before - after, 0), (INDEL_COST + abs(after - before)) * (before != after)
    head, head_begin, whole, begin, split = 0, 0, -length - cost, 0, 0
    best = Fit(0, 0, 0, 0, before, after)
    for position in range(length - inserted):
        if head < -CLIP_COST:
            head, head_begin = -CLIP_COST, position
        if head - cost > whole:
            whole, begin, split = head - cost, head_begin, position
        head += score_at(piece, read, position, before)
        whole += score_at(piece, read, position + inserted, after)
        end = position + inserted + 1
        if whole - CLIP_COST * (end < length) >= best.score:
            best = Fit(whole - CLIP_COST * (end < length), begin, split, end, before, after)
    return best


@inline
def has_word_at(piece: Bases, read: TurnedRead, first: int, offset: int) -> bool:
    """Return whether either of the two words from read[first] on matches at this offset."""
    for position in range(first, first + 2 * WORD, WORD):
        inside = 0 <= position + offset <= len(piece) - WORD
        if inside and load_word(read.bases, position) == load_word(piece, position + offset):
            return True
    return False


@inline
def fit_read(piece: Bases, read: TurnedRead, length: int, offset: int) -> Fit:
    """Align a read, of which some part lies at this offset. Only a clipped one tries indels."""
    begin, end = max(-offset, 0), min(length, len(piece) - offset)
    ours, theirs, mismatches = read.bases[begin:end], piece[begin + offset : end + offset], 0
    for position in range(len(ours)):
        mismatches += ours[position] != theirs[position]
    if mismatches * MISMATCH_COST <= CLIP_COST:
        return Fit(end - begin - mismatches * (1 + MISMATCH_COST), 0, 0, length, offset, offset)
    best = best_fit(piece, read, length, offset, offset)
    if best.end - best.begin == length or length < 2 * WORD:
        return best
    for size in range(1, MAX_INDEL + 1):
        for at_tail in (True, False):
            for other in (offset - size, offset + size):
                if has_word_at(piece, read, length - 2 * WORD if at_tail else 0, other):
                    before, after = (offset, other) if at_tail else (other, offset)
                    fit = best_fit(piece, read, length, before, after)
                    if fit.score > best.score and 0 < fit.split + before < len(piece) - MAX_INDEL:
                        best = fit
    return best


@inline
def copy_read(reads: Ragged, classes: Text, number: int, backward: int, room: TurnedRead) -> None:
    """Put a read's bases and classes in `room`, turned if it runs backward."""
    given = classes[reads.starts[number] : reads.starts[number + 1]]
    length = len(given)
    copy_strand(reads, reverse_if(forward_strand(number), backward), 0, room.bases[:length])
    if backward:
        for position in range(length):
            room.classes[position] = given[length - 1 - position]
    else:
        for position in range(length):
            room.classes[position] = given[position]

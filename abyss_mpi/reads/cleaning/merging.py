"""Mates that overlap are merged into one longer, better read.

first   ===============>            The second read is reverse complemented, and tried at every
             <===============       offset. A score is 10 log10 of how much likelier the overlap's
        |----| offset               bases are from one fragment than from unrelated ones.

A false merge writes a sequence that the sample does not hold, while a missed one loses nothing.
So a pair is merged only if one offset is convincing and no other is even plausible.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ragged, Text, ints
from abyss_mpi.core.sequences import UNKNOWN, complement
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones
from abyss_mpi.reads.cleaning.quality import MAX_QUALITY, ScoredReads
from abyss_mpi.reads.cleaning.trimming import MAX_READ_LENGTH

MIN_SCORE = 80  # Chance gives it once in 1e8 offsets. It takes about 15 good, varied bases.
# Five good bases make a second offset plausible. The bar is so low because in a tandem array the
# true overlap may be the shorter one, or there may be none.
MIN_RIVAL_SCORE = 28
# Mates that differ where both are sure of the base are more likely in two copies of a repeat.
SURE_QUALITY, BASES_PER_SURE_MISMATCH = 20, 40
# A read may run this far past its mate's start, where that start was clipped for its quality or
# a few bases of adapter are left. The overhang is dropped.
MAX_OVERHANG = 8
ARRAY_WORD = 14  # No longer than a convincing overlap, and seldom twice in a read by chance.
WINDOW = 32  # An offset is first judged by as many bases as fit in a word.
# It is scored if at most 7 in 16 of them differ. That admits a noisy tail, and chance gives 12.
MAX_MISMATCHES_IN_16 = 7
# Below 1 pair in 50, merging gains too little to pay for its time. A few may overlap by chance.
MIN_MERGED_SHARE, MIN_MERGED_PAIRS = 0.02, 4
NO_OFFSET = -MAX_OVERHANG - 1


def base_scores() -> Array:
    """Return the score of two bases, by whether they agree and by the quality of each."""
    errors = np.minimum(10 ** (-np.arange(MAX_QUALITY + 1) / 10), 0.75)
    agree = np.outer(1 - errors, 1 - errors) + np.outer(errors, errors) / 3
    return np.rint(10 * np.log10([(1 - agree) / 0.75, agree / 0.25])).astype(np.int8)


BASE_SCORES = base_scores()


class Read(NamedTuple):
    """This is one read, or room for one, with the quality of each base."""

    bases: Bases
    qualities: Text


def merge_mates(pairs: ScoredReads) -> tuple[ScoredReads, int]:
    """Merge reads 2i and 2i + 1 where they overlap beyond doubt, and count the merged pairs.

    A merged pair is its fragment, on the strand of the first read, and an empty second read.
    """
    bases, qualities = np.empty_like(pairs.reads.values), np.empty_like(pairs.qualities)
    merged = ScoredReads(Ragged(bases, ints(pairs.reads.size + 1, fill=0)), qualities)
    room = Read(np.empty(MAX_READ_LENGTH, np.int8), np.empty(MAX_READ_LENGTH, np.uint8))
    count = merge_pairs(pairs, BASE_SCORES, room, merged)
    return merged.filled(), count


def needs_merging(sample: ScoredReads) -> bool:
    """Return whether enough pairs of a sample overlap for merging to be worth its time."""
    min_pairs = max(MIN_MERGED_PAIRS, MIN_MERGED_SHARE * sample.reads.size / 2)
    return merge_mates(sample)[1] >= min_pairs


@inline
def read_between(scored: ScoredReads, begin: int, end: int) -> Read:
    """Return a view of the bases and qualities from `begin` to `end`."""
    return Read(scored.reads.values[begin:end], scored.qualities[begin:end])


@inline
def copy_read(source: Read, begin: int, end: int, target: Read, place: int) -> None:
    """Copy the part of `source` from `begin` to `end` into `target`, from `place` on."""
    bases, new_bases = source.bases[begin:end], target.bases[place:]
    for position in range(len(bases)):
        new_bases[position] = bases[position]
    qualities, new_qualities = source.qualities[begin:end], target.qualities[place:]
    for position in range(len(qualities)):
        new_qualities[position] = qualities[position]


@inline
def reverse_complement(read: Read, room: Read) -> Read:
    """Return the other strand of a read, written in `room`."""
    length = len(read.bases)
    for position in range(length):
        room.bases[position] = complement(read.bases[length - 1 - position])
    for position in range(length):
        room.qualities[position] = read.qualities[length - 1 - position]
    return Read(room.bases[:length], room.qualities[:length])


@inline
def score_overlap(first: Read, second: Read, offset: int, scores: Array) -> tuple[int, int]:
    """Return the score at an offset, and the number of mismatches between sure bases."""
    score = sure_mismatches = 0
    for position in range(max(offset, 0), min(len(first.bases), offset + len(second.bases))):
        ours, theirs = first.bases[position], second.bases[position - offset]
        if ours != UNKNOWN and theirs != UNKNOWN:
            quality, other = first.qualities[position], second.qualities[position - offset]
            score += scores[np.int64(ours == theirs), quality, other]
            sure_mismatches += ours != theirs and min(quality, other) >= SURE_QUALITY
    return score, sure_mismatches


@inline
def low_complexity_penalty(bases: Bases) -> int:
    """Return how much of an overlap's score its uneven composition would give by chance.

    Bases with shares f agree x = 4 sum(f * f) times as often as even ones. That is worth
    10 log10(x) each, or about 4 (x - 1).
    """
    squares = 0
    for base in range(UNKNOWN):
        count = 0
        for position in range(len(bases)):
            count += bases[position] == base
        squares += count * count
    return max(4 * (4 * squares // len(bases) - len(bases)), 0)


@inline
def word_recurs(bases: Bases, begin: int) -> bool:
    """Return whether the word that starts here is anywhere else in the read too."""
    goal = word = count = 0
    for position in range(max(begin, 0), min(begin + ARRAY_WORD, len(bases))):
        goal = goal << 2 | bases[position] & 3
    for position in range(len(bases)):
        word = (word << 2 | bases[position] & 3) & (4**ARRAY_WORD - 1)
        count += word == goal
    return count > 1


@inline
def only_offset(first: Read, second: Read, scores: Array) -> int:
    """Return where `second`, which is on the same strand, starts in `first`, or `NO_OFFSET`."""
    # Slide the start of `second` back along `first`. Words hold two bits a base, the first in the
    # low bits, and a mask has the lower bit of each base that is there.
    goal = goal_mask = word = word_mask = 0
    for position in range(min(WINDOW, len(second.bases)) - 1, -1, -1):
        goal, goal_mask = (goal << 2) | (second.bases[position] & 3), (goal_mask << 2) | 1
    found, convincing = NO_OFFSET, False
    min_offset = max(len(first.bases) - len(second.bases), 0) - MAX_OVERHANG
    for offset in range(len(first.bases) - 1, min_offset - 1, -1):
        word, word_mask = word << 2, word_mask << 2
        if offset >= 0:
            word, word_mask = word | (first.bases[offset] & 3), word_mask | 1
        differences, mask = word ^ goal, word_mask & goal_mask
        mismatches = count_ones((differences | differences >> 1) & mask)
        if 16 * mismatches > MAX_MISMATCHES_IN_16 * count_ones(mask):
            continue
        score, sure_mismatches = score_overlap(first, second, offset, scores)
        if score < MIN_RIVAL_SCORE:
            continue
        if found != NO_OFFSET:
            return NO_OFFSET
        overlap = first.bases[max(offset, 0) : offset + len(second.bases)]
        fits = BASES_PER_SURE_MISMATCH * sure_mismatches <= len(overlap)
        found, convincing = offset, fits and score - low_complexity_penalty(overlap) >= MIN_SCORE
    # Mates that do not overlap at all seem to, if they end in different turns of an array.
    if not convincing or word_recurs(second.bases, 0):
        return NO_OFFSET
    return NO_OFFSET if word_recurs(first.bases, len(first.bases) - ARRAY_WORD) else found


@inline
def write_fragment(first: Read, second: Read, offset: int, fragment: Read) -> None:
    """Fill `fragment` from two mates on one strand. Qualities add if they agree, else subtract."""
    end = min(len(first.bases), len(fragment.bases))
    copy_read(first, 0, end, fragment, 0)
    copy_read(second, end - offset, len(second.bases), fragment, end)
    for position in range(max(offset, 0), end):
        ours, theirs = first.bases[position], second.bases[position - offset]
        quality = int(first.qualities[position]) if ours != UNKNOWN else 0
        other = int(second.qualities[position - offset]) if theirs != UNKNOWN else 0
        fragment.bases[position] = theirs if other > quality or ours == UNKNOWN else ours
        combined = quality + other if ours == theirs else max(quality, other) - min(quality, other)
        fragment.qualities[position] = min(combined, MAX_QUALITY)


@kernel
def merge_pairs(pairs: ScoredReads, scores: Array, room: Read, merged: ScoredReads) -> int:
    """Write each pair to `merged`, as its fragment or as it is, and return how many were merged."""
    starts, places, count = pairs.reads.starts, merged.reads.starts, 0
    for index in range(0, len(starts) - 2, 2):
        begin, middle, end = starts[index], starts[index + 1], starts[index + 2]
        first, second = read_between(pairs, begin, middle), read_between(pairs, middle, end)
        place, offset = places[index], NO_OFFSET
        if max(middle - begin, end - middle) <= MAX_READ_LENGTH:
            second = reverse_complement(second, room)
            offset = only_offset(first, second, scores)
        if offset == NO_OFFSET:
            places[index + 1], places[index + 2] = place + middle - begin, place + end - begin
            target = read_between(merged, place, places[index + 2])
            copy_read(read_between(pairs, begin, end), 0, end - begin, target, 0)
        else:
            places[index + 1] = places[index + 2] = place + offset + len(second.bases)
            write_fragment(first, second, offset, read_between(merged, place, places[index + 1]))
            count += 1
    return count

"""Records become base codes and qualities, and bases of low quality are clipped or masked."""

import string
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, Rows, Text, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.reads.formats.framing import BASES, LENGTH, NAME, NAME_END, QUALITY, SPACE
from abyss_mpi.reads.formats.records import Batch

BASE_LETTERS = (string.ascii_letters + ".-*").encode()
MIN_SCORE, MAX_SCORE, COLON, FAILED = b"!~:Y"
MIN_SOLEXA_SCORE = ord(";")  # Solexa's -5 is the lowest score that is written with offset 64.
MAX_PHRED64_SCORE = ord("n")  # Q46. Machines that wrote offset 64 stopped at Q41, and tools near.
# With offset 33, most machines stop below the first (Q47) and the best short reads at the second
# (Q60). With offset 64 the second is Q29, which all but the worst runs pass.
MAX_USUAL_SCORE, MAX_PHRED33_SCORE = b"P]"
MAX_PHRED64_LENGTH = 500  # The last machines to write offset 64 read 300 bases.
BAD_TAIL = b"BBBB"  # With offset 64, Illumina marked the unreliable end of a read by a run of Q2.
MIN_BAD_TAILS = 0.01  # Of the reads. A poor run has far more, and chance gives far fewer.
A, C, G, T, Z, STAR, DASH, DOT = b"ACGTZ*-."
MAX_QUALITY = 60  # No higher claim is believed, which keeps tables by quality small.
ASSUMED_QUALITY = 25  # A base without a real score is taken for good, but not for the best.


class Scoring(NamedTuple):
    """This says how the quality characters of a file are to be read."""

    offset: int = 0  # 33 or 64, or 0 if it has none.
    real: bool = False  # Whether scores vary within a read.
    placeholder: int = 0  # A read that has only this character is neither clipped nor masked.


class Losses(NamedTuple):
    """These count what cleaning took from a batch."""

    failed: int  # Reads that failed the chastity filter.
    failed_bases: int
    clipped_bases: int
    masked_bases: int


class QualityLimits(NamedTuple):
    """These quality characters steer the cleaning, and 0 turns one off."""

    clip: int
    mask: int
    placeholder: int


FAILED_READS, FAILED_BASES, CLIPPED_BASES, MASKED_BASES = range(4)  # As in `Losses`.


class ScoredReads(NamedTuple):
    """These are reads with the Phred quality of each base."""

    reads: Ragged
    qualities: Text  # It runs parallel to `reads.values`.

    def take(self, chosen: Array) -> "ScoredReads":
        """Return the reads chosen by indices or by a mask."""
        return self.slices(self.reads.starts[:-1][chosen], self.reads.lengths[chosen])

    def cut_to(self, lengths: Ints) -> "ScoredReads":
        """Return the start of each read, up to its new length."""
        return self.slices(self.reads.starts[:-1], lengths)

    def slices(self, begins: Ints, lengths: Ints) -> "ScoredReads":
        """Return copies of these stretches of the bases and qualities, each as a read."""
        qualities = Ragged.slices(self.qualities, begins, lengths).values
        return ScoredReads(Ragged.slices(self.reads.values, begins, lengths), qualities)


def find_scoring(batch: Batch, format: str, long: bool) -> Scoring:
    """Decide from a file's first batch how its qualities are read. It may be of `long` reads."""
    scores = batch.scores()
    if format in ("FASTA", "empty"):
        return Scoring()
    is_64 = format in ("qseq", "export") or (format == "FASTQ" and is_phred64(scores))
    offset = 64 if is_64 else 33
    changes = np.flatnonzero(scores.values[1:] != scores.values[:-1]) + 1
    if not np.isin(changes, scores.starts, kind="table").all():
        # PacBio writes Q0 for a read without qualities, which may follow reads that have them.
        return Scoring(offset, True, MIN_SCORE if long else 0)
    if long or 2 * np.count_nonzero(scores.values == MIN_SCORE) > len(scores.values):
        return Scoring(offset, False, int(scores.values.min(initial=MAX_SCORE)))
    # SRA Lite gives one score to all good reads, and a lower one, which q may cut, to the rest.
    return Scoring(offset, False, int(scores.values.max(initial=0)))


def is_phred64(scores: Ragged) -> bool:
    """Return whether scores have offset 64.

    In doubt they have not: offset 33 then clips too little, where 64 would clip good bases.
    """
    if not len(scores.values) or scores.lengths.max() > MAX_PHRED64_LENGTH:
        return False
    lowest, highest = scores.values.min(), scores.values.max()
    if lowest < MIN_SOLEXA_SCORE or not MAX_USUAL_SCORE < highest <= MAX_PHRED64_SCORE:
        return False
    ends = scores.starts[1:][scores.lengths >= len(BAD_TAIL)]
    tails = scores.values[ends[:, None] - 1 - np.arange(len(BAD_TAIL))]
    bad_tails = (tails == BAD_TAIL[0]).all(axis=1).sum()
    return bool(highest > MAX_PHRED33_SCORE or bad_tails >= MIN_BAD_TAILS * scores.size)


def clean_reads(batch: Batch, offset: int = 0, clip: int = 0, mask: int = 0) -> Ragged:
    """Return base codes, with ends below quality `clip` cut and bases below `mask` unknown.

    A read that failed the chastity filter is left empty, so that mates stay in step.
    """
    return convert_batch(batch, Scoring(offset), clip, mask)[0]


def scored_reads(
    batch: Batch, scoring: Scoring, clip: int = 0, mask: int = 0
) -> tuple[ScoredReads, Losses]:
    """Return what `clean_reads` does, with qualities, which are assumed unless they are real."""
    if scoring.offset == 64 and batch.scores().values.min(initial=MAX_SCORE) < MIN_SOLEXA_SCORE:
        # The first reads were only very good, or two files were concatenated.
        scoring = scoring._replace(offset=33)
    reads, score_starts, losses = convert_batch(batch, scoring, clip, mask)
    qualities = np.empty(len(reads.values), np.uint8)
    if not scoring.real:
        score_starts[:] = -1
    convert_scores(batch.text, score_starts, scoring.offset, Ragged(qualities, reads.starts))
    return ScoredReads(reads, qualities), losses


def convert_batch(
    batch: Batch, scoring: Scoring, clip: int, mask: int
) -> tuple[Ragged, Ints, Losses]:
    """Return the clean reads, where the scores of each start in the text or -1, and the losses."""
    bases, losses = np.empty(batch.lengths.sum(), np.int8), ints(len(Losses._fields), fill=0)
    starts, score_starts = ints(len(batch.spans) + 1, fill=0), ints(len(batch.spans), fill=-1)
    clip, mask = (scoring.offset + quality if quality else 0 for quality in (clip, mask))
    reads, limits = Ragged(bases, starts), QualityLimits(clip, mask, scoring.placeholder)
    faulty = convert_reads(batch.text, batch.spans, limits, reads, score_starts, losses)
    if faulty >= 0:
        batch.fail(faulty, character_fault(batch.text, batch.spans[faulty]))
    return Ragged(bases[: starts[-1]], starts), score_starts, Losses(*losses.tolist())


def character_fault(text: Text, span: Ints) -> str:
    """Say which character of a faulty record is not a base or not a score."""
    if illegal := text[span[BASES] :][: span[LENGTH]].tobytes().translate(None, BASE_LETTERS):
        return f"its sequence holds {chr(illegal[0])!a}, which is not a base"
    scores = text[span[QUALITY] :][: span[LENGTH]]
    score = scores[(scores < MIN_SCORE) | (scores > MAX_SCORE)][0]
    return f"its quality holds {chr(score)!a}, which is not a score"


@inline
def is_chaste(text: Text, span: Ints) -> bool:
    """Return whether a read passed Illumina's filter: a comment like `1:Y:0:ACGT` says no."""
    position = span[NAME]
    while position < span[NAME_END] and text[position] > SPACE:
        position += 1
    comment = text[position : span[NAME_END]]
    return not (
        len(comment) > 4 and comment[2] == COLON and comment[3] == FAILED and comment[4] == COLON
    )


@inline
def translate(letters: Text, codes: Bases) -> bool:
    """Write each letter's code, and return whether all are legal.

    It uses arithmetic and no table, so that the loop vectorises.
    """
    illegal = False
    for position in range(len(letters)):
        letter = letters[position]
        upper = np.uint8(letter & 0xDF)
        # U differs from T only in its lowest bit.
        known = (upper == A) | (upper == C) | (upper == G) | (np.uint8(upper & 0xFE) == T)
        # These shifts give A, C, G, T the codes 0, 1, 2, 3, and U that of T.
        codes[position] = np.int8(((upper >> 1) ^ (upper >> 2)) & 3) if known else np.int8(UNKNOWN)
        alphabetic = (upper >= A) & (upper <= Z)
        illegal |= not (alphabetic | (letter == STAR) | (letter == DASH) | (letter == DOT))
    return not illegal


@inline
def holds_only(scores: Text, score: int) -> bool:
    """Return whether every score of a read is this one."""
    for position in range(len(scores)):
        if scores[position] != score:
            return False
    return True


@kernel
def convert_reads(
    text: Text, spans: Rows, limits: QualityLimits, reads: Ragged, score_starts: Ints, losses: Ints
) -> int:
    """Fill the last three arguments. Return the first record with an illegal character, or -1."""
    bases, starts = reads.values, reads.starts
    for index in range(len(spans)):
        span = spans[index]
        letters = text[span[BASES] : span[BASES] + span[LENGTH]]
        codes = bases[starts[index] : starts[index] + span[LENGTH]]
        begin, end, legal = 0, len(codes), translate(letters, codes)
        masked = 0
        if span[QUALITY] >= 0:
            scores = text[span[QUALITY] : span[QUALITY] + span[LENGTH]]
            for position in range(len(scores)):
                legal &= (scores[position] >= MIN_SCORE) & (scores[position] <= MAX_SCORE)
            clip, mask = limits.clip, limits.mask
            if (clip or mask) and holds_only(scores, limits.placeholder):
                clip = mask = 0
            while end > 0 and scores[end - 1] < clip:
                end -= 1
            while begin < end and scores[begin] < clip:
                begin += 1
            if mask:
                for position in range(begin, end):
                    if scores[position] < mask:
                        codes[position] = UNKNOWN
                        masked += 1
            if begin:
                for position in range(end - begin):
                    codes[position] = codes[begin + position]
            score_starts[index] = span[QUALITY] + begin
        if not legal:
            return index
        if is_chaste(text, span):
            starts[index + 1] = starts[index] + end - begin
            losses[CLIPPED_BASES] += len(codes) - (end - begin)
            losses[MASKED_BASES] += masked
        else:
            starts[index + 1] = starts[index]
            losses[FAILED_READS] += 1
            losses[FAILED_BASES] += len(codes)
    return -1


@kernel
def convert_scores(text: Text, score_starts: Ints, offset: int, qualities: Ragged) -> None:
    """Fill `qualities` from the scores of each read, or with the assumed one if it has none."""
    # Every value is narrowed to a byte, so that a vector holds as many as it can.
    lowest, highest = np.uint8(offset), np.uint8(offset + MAX_QUALITY)
    for index in range(len(score_starts)):
        target = qualities.values[qualities.starts[index] : qualities.starts[index + 1]]
        if score_starts[index] < 0:
            for position in range(len(target)):
                target[position] = ASSUMED_QUALITY
            continue
        scores = text[score_starts[index] :]
        for position in range(len(target)):
            target[position] = np.uint8(min(max(scores[position], lowest), highest) - lowest)

"""Records become base codes and qualities, and bases of low quality are clipped or masked."""

import string
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, Rows, Text, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.reads.formats.framing import BASES, LENGTH, NAME, NAME_END, QUALITY, SPACE, Batch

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


class QualityLimits(NamedTuple):
    """These quality characters steer the cleaning, and 0 turns one off."""

    clip: int
    mask: int
    placeholder: int
    zero: int  # The character of Q0. Without it, every quality is assumed.
    chastity: int  # Whether a read that failed the sequencer's filter is dropped.


# Cleaning counts these. A failed read is one that failed the chastity filter.
LOSSES = "failed", "failed_bases", "clipped_bases", "masked_bases"
FAILED_READS, FAILED_BASES, CLIPPED_BASES, MASKED_BASES = range(len(LOSSES))


class ScoredReads(NamedTuple):
    """These are reads with the Phred quality of each base."""

    reads: Ragged
    qualities: Text  # It runs parallel to `reads.values`.

    def take(self, chosen: Array) -> "ScoredReads":
        """Return the reads chosen by indices or by a mask."""
        return self.slices(self.reads.starts[:-1][chosen], self.reads.lengths[chosen])

    def filled(self) -> "ScoredReads":
        """Return the reads that a kernel has written here, without the room that is left over."""
        (bases, starts), used = self.reads, self.reads.starts[-1]
        return ScoredReads(Ragged(bases[:used], starts), self.qualities[:used])

    def cut_to(self, lengths: Ints, begins: Ints | int = 0) -> "ScoredReads":
        """Return so many bases of each read, from its start or from further in."""
        return self.slices(self.reads.starts[:-1] + begins, lengths)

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


def clean_reads(batch: Batch) -> Ragged:
    """Return the base codes of a batch, whatever their qualities."""
    return scored_reads(batch, Scoring())[0].reads


def scored_reads(
    batch: Batch, scoring: Scoring, clip: int = 0, mask: int = 0, chastity: bool = True
) -> tuple[ScoredReads, dict[str, int]]:
    """Return the reads and their losses. Ends below `clip` are cut, and bases below `mask` unknown.

    With `chastity`, a read that failed that filter is left empty, so that mates stay in step.
    """
    offset, real, placeholder = scoring
    if offset == 64 and batch.scores().values.min(initial=MAX_SCORE) < MIN_SOLEXA_SCORE:
        offset = 33  # The first reads were only very good, or two files were concatenated.
    clip, mask = (offset + quality if quality else 0 for quality in (clip, mask))
    limits = QualityLimits(clip, mask, placeholder, offset if real else 0, int(chastity))
    bases, qualities = (np.empty(batch.lengths.sum(), dtype) for dtype in (np.int8, np.uint8))
    starts, losses = ints(len(batch.spans) + 1, fill=0), ints(len(LOSSES), fill=0)
    room = ScoredReads(Ragged(bases, starts), qualities)
    if (faulty := convert_reads(batch.text, batch.spans, limits, room, losses)) >= 0:
        batch.fail(faulty, character_fault(batch.text, batch.spans[faulty]))
    return room.filled(), dict(zip(LOSSES, losses.tolist(), strict=True))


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


@inline
def convert_scores(scores: Text, zero: int, qualities: Text) -> None:
    """Fill `qualities` from a read's scores, or with the assumed one if `zero` is 0."""
    if not zero:
        for position in range(len(qualities)):
            qualities[position] = ASSUMED_QUALITY
        return
    # Every value is narrowed to a byte, so that a vector holds as many as it can.
    lowest, highest = np.uint8(zero), np.uint8(zero + MAX_QUALITY)
    for position in range(len(qualities)):
        qualities[position] = np.uint8(min(max(scores[position], lowest), highest) - lowest)


@kernel
def convert_reads(
    text: Text, spans: Rows, limits: QualityLimits, scored: ScoredReads, losses: Ints
) -> int:
    """Fill the last two arguments. Return the first record with an illegal character, or -1."""
    bases, starts = scored.reads
    for index in range(len(spans)):
        span = spans[index]
        letters = text[span[BASES] : span[BASES] + span[LENGTH]]
        codes = bases[starts[index] : starts[index] + span[LENGTH]]
        begin, end, legal = 0, len(codes), translate(letters, codes)
        masked = zero = 0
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
            zero = limits.zero
        if not legal:
            return index
        if not limits.chastity or is_chaste(text, span):
            starts[index + 1] = starts[index] + end - begin
            qualities = scored.qualities[starts[index] : starts[index + 1]]
            convert_scores(text[span[QUALITY] + begin :], zero, qualities)
            losses[CLIPPED_BASES] += len(codes) - (end - begin)
            losses[MASKED_BASES] += masked
        else:
            starts[index + 1] = starts[index]
            losses[FAILED_READS] += 1
            losses[FAILED_BASES] += len(codes)
    return -1

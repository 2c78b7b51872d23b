"""A primer, a tag or a UMI's spacer is learned from the starts of reads.

NNNNNNNNppppppppp=====      It lies at one place in many reads, is rare further in, and what
NNNNNNNNppppppppp-----      follows it is varied. Reads of an amplicon also start alike, but they
NNNNNNNNppppppppp~~~~~      go on alike, so their start is the genome's and is kept.
"""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged
from abyss_mpi.core.sequences import UNKNOWN, encode
from abyss_mpi.reads.cleaning.additions import Additions
from abyss_mpi.reads.cleaning.evidence import (
    MIN_VARIED_READS,
    NO_WORD,
    VARIED_WORD,
    are_varied,
    consensus,
    windows,
    words_at,
)
from abyss_mpi.reads.cleaning.quality import clean_reads
from abyss_mpi.reads.cleaning.trimming import MAX_READ_LENGTH, NONE, find_cuts
from abyss_mpi.reads.formats.records import RecordReader

SEED = 10  # No restriction site is this long, and no bias of an enzyme or a random primer.
MIN_TAG, MIN_SPACER = 8, 5  # These are enough in nearly all reads: at the start, or after a UMI.
MAX_UMI, MAX_PRIMER = 16, 48  # The second includes the first.
WIDTH = MAX_PRIMER + 2 * VARIED_WORD
MIN_SHARE = 0.005  # Of the reads. A plate of 96 samples has one tag for each.
SURVEY_READS = 1 << 14  # A survey of a file keeps up to so many, evenly spread.


def learn_primers(sample: Ragged, known: Additions) -> tuple[str, ...]:
    """Return the primers that a sample of first or of second reads shows, beyond the known."""
    cuts = find_cuts(sample, False, known)
    usable = (cuts.primers == NONE) & (sample.lengths <= MAX_READ_LENGTH)
    lengths = cuts.ends[usable].clip(max=2 * WIDTH)  # That is enough to see further in.
    reads = Ragged.slices(sample.values, sample.starts[:-1][usable], lengths)
    starts = windows(reads, np.arange(reads.size), 0, WIDTH)
    min_reads = max(MIN_VARIED_READS, MIN_SHARE * sample.size)
    primers, judged = [], np.zeros(reads.size, bool)
    if 2 * reads.size > sample.size and is_enough_in_all(primer := shared_start(starts)):
        primers.append(primer)
        judged |= start_with(reads, primer)
    for group in groups_by_start(reads, min_reads):
        if np.count_nonzero(~judged[group]) >= max(min_reads, len(group) / 2):
            judged[group], primer = True, shared_start(starts[group])
            if len(primer.replace("N", "")) >= SEED and is_one_piece(primer, starts):
                primers.append(primer)
                judged |= start_with(reads, primer)
    return tuple(primers)


def is_enough_in_all(primer: str) -> bool:
    """Return whether this start is no restriction site, though nearly all reads have it."""
    spacer = primer.rpartition("N")[2]
    return (
        len(spacer) >= MIN_SPACER
        if primer.startswith("N")
        else len(primer.replace("N", "")) >= MIN_TAG
    )


def is_one_piece(primer: str, starts: Bases) -> bool:
    """Return whether a primer's outer bases follow from its others, and were not picked by chance.

    A shorter word that is common would make every word that holds it common too.
    """
    bases = encode(primer).values
    columns = np.flatnonzero(bases != UNKNOWN)
    agree = starts[:, columns] == bases[columns]
    whole = agree.all(axis=1).sum()
    return all(2 * whole > part.all(axis=1).sum() for part in (agree[:, 1:], agree[:, :-1]))


def groups_by_start(reads: Ragged, min_reads: float) -> Iterator[Ints]:
    """Yield the reads that have one word at one place near their start, the most first."""
    words, owners = words_at(reads, SEED), np.flatnonzero(reads.lengths >= MAX_UMI + SEED)
    early = words[reads.starts[owners, None] + np.arange(MAX_UMI + 1)]
    seeds, counts = np.unique(early * (MAX_UMI + 1) + np.arange(MAX_UMI + 1), return_counts=True)
    common = np.flatnonzero(counts >= min_reads)
    if not len(common):
        return
    positions = np.arange(len(words)) - reads.starts[reads.owners]
    further_in = np.bincount(words[(positions >= MAX_PRIMER) & (words != NO_WORD)], None, 4**SEED)
    for seed in common[np.argsort(-counts[common], kind="stable")]:
        word, position = divmod(int(seeds[seed]), MAX_UMI + 1)
        if word != NO_WORD and further_in[word] < counts[seed]:
            yield owners[early[:, position] == word]


def shared_start(starts: Bases) -> str:
    """Return what these reads start with, if varied sequence follows it, and else ""."""
    primer = consensus(starts).rstrip("N")
    if len(primer) > MAX_PRIMER or len(primer) - len(primer.lstrip("N")) > MAX_UMI:
        return ""
    # An adapter's index varies too, but more adapter follows it.
    next_words = np.hsplit(starts[:, len(primer) :][:, : 2 * VARIED_WORD], 2)
    return primer if all(map(are_varied, next_words)) else ""


def start_with(reads: Ragged, primer: str) -> Flags:
    """Return which reads would have this primer cut."""
    return find_cuts(reads, False, Additions(primers=(primer,))).primers != NONE


def survey_primers(reader: RecordReader, known: Additions) -> tuple[str, ...]:
    """Read a file through and return its primers, since it may hold one sample after another."""
    parts, numbers, step = list[Ragged](), list[Ints](), 1
    for batch in reader.batches():
        couples = (batch.first + np.arange(len(batch.spans))) // 2  # Mates may take turns.
        parts.append(clean_reads(batch).take(couples % step == 0))
        numbers.append(couples[couples % step == 0])
        while sum(map(len, numbers)) > SURVEY_READS:
            step, couples = 2 * step, np.concatenate(numbers)
            kept = couples % step == 0
            parts, numbers = [Ragged.joined(parts).take(kept)], [couples[kept]]
    return learn_primers(Ragged.joined(parts), known)

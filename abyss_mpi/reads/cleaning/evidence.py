"""These measures of a sample of reads tell what a lab added from a genome's own sequence."""

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, ints
from abyss_mpi.core.sequences import LETTERS, UNKNOWN
from abyss_mpi.kernels import kernel

NO_WORD = -1
MIN_READS = 8  # Fewer may be copies of one molecule, and agree on a base by chance.
MIN_AGREEMENT = 0.75  # No genome is so rich in one base, and no usable read so often wrong.
# Beside a primer or an adapter lie inserts from all over a genome. Two seldom share 8 bases there,
# while the members of a family of genes or repeats often do.
VARIED_WORD, MAX_SHARED_WORDS, MIN_VARIED_READS = 8, 0.02, 16


def words_at(reads: Ragged, length: int) -> Ints:
    """Return the word that starts at each base, or `NO_WORD` if it is not all there and known."""
    words = ints(len(reads.values), fill=NO_WORD)
    write_words(reads, length, words)
    return words


@kernel
def write_words(reads: Ragged, length: int, words: Ints) -> None:
    """Fill in `words_at`, two bits a base."""
    for index in range(len(reads.starts) - 1):
        word = known = 0
        for site in range(reads.starts[index], reads.starts[index + 1]):
            word = (word << 2 | reads.values[site] & 3) & ((1 << 2 * length) - 1)
            known = known + 1 if reads.values[site] != UNKNOWN else 0
            if known >= length:
                words[site + 1 - length] = word


def windows(reads: Ragged, owners: Ints, begins: Ints | int, width: int) -> Bases:
    """Return a row of bases from each of these reads. Beyond a read's ends they are unknown."""
    positions = np.reshape(begins, (-1, 1)) + np.arange(width)
    inside = (positions >= 0) & (positions < reads.lengths[owners, None])
    rows = np.full(inside.shape, UNKNOWN, np.int8)
    rows[inside] = reads.values[(reads.starts[owners, None] + positions)[inside]]
    return rows


def consensus(rows: Bases) -> str:
    """Return the base that most rows have in each column, or N where they do not agree."""
    counts = np.array([np.count_nonzero(rows == base, axis=0) for base in range(UNKNOWN)])
    known = counts.sum(axis=0)
    agreed = (known >= MIN_READS) & (counts.max(axis=0) >= MIN_AGREEMENT * known)
    return LETTERS[np.where(agreed, counts.argmax(axis=0), UNKNOWN)].tobytes().decode()


def are_varied(rows: Bases) -> bool:
    """Return whether rows of `VARIED_WORD` bases differ as inserts do."""
    known = rows[(rows != UNKNOWN).all(axis=1)]
    return len(known) >= MIN_VARIED_READS and (
        chance_of_same(known @ 4 ** np.arange(VARIED_WORD)) <= MAX_SHARED_WORDS
    )


def chance_of_same(values: Array) -> float:
    """Return the chance that two of these values are equal."""
    counts = np.unique(values, return_counts=True)[1]
    return float((counts * (counts - 1)).sum() / max(len(values) * (len(values) - 1), 1))

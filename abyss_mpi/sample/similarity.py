"""Sequences are compared with others by the short words that they share, with no alignment."""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, Ragged, offsets
from abyss_mpi.core.text import batches
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.table import table_of_hashes
from abyss_mpi.parallel import Ranks

WORD_LENGTH = 21  # Such words seldom recur by chance, and many lie between two differences.
MIN_SHARED = 0.35  # Of its words, with a sequence that is 95% identical: the bound of a species.


def shared_words(
    ranks: Ranks, sequences: Ragged, queries: Ragged, weights: Array, min_weights: Floats, k: int
) -> Floats:
    """Return the share of each query's words that lie in sequences of at least its minimum weight.

    No query is shorter than k, and so no word is longer.
    """
    if not queries.size:
        return np.zeros(0)
    hasher = Hasher.of(min(WORD_LENGTH, k))
    counts = queries.lengths - (hasher.k - 1)
    table = table_of_hashes(
        ranks, (words.values for _, words in hasher.tiles(queries)), counts.sum()
    )
    holders = np.flatnonzero(weights >= min_weights.min())[ranks.rank :: ranks.size]
    heaviest = np.zeros(len(table.tags), np.float32)
    for numbers, words in words_of(hasher, sequences, holders):
        slots = table.find(words.values[:, None])
        held = np.flatnonzero(slots >= 0)
        owners = numbers[np.searchsorted(words.starts, held, "right") - 1]
        np.maximum.at(heaviest, slots[held], weights[owners].astype(np.float32))
    found = [
        heaviest[table.find(words.values[:, None])] >= min_weights[chosen][words.owners]
        for chosen, words in words_of(hasher, queries, np.arange(queries.size))
    ]
    anywhere = ranks.total(np.concatenate(found, dtype=np.int32)) > 0
    return np.add.reduceat(anywhere, offsets(counts)[:-1], dtype=np.int32) / counts


def words_of(hasher: Hasher, sequences: Ragged, chosen: Ints) -> Iterator[tuple[Ints, Ragged]]:
    """Yield the chosen sequences a few at a time, as their numbers and their words' hashes."""
    for batch in batches(sequences.lengths[chosen]):
        numbers = chosen[batch]
        for _, words in hasher.tiles(sequences.take(numbers)):
            yield numbers[: words.size], words
            numbers = numbers[words.size :]

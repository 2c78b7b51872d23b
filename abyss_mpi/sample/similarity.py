"""Sequences are compared with others by the short words that they share, with no alignment.

This is the one test for a second copy: of a minor strain, of an allele, or of a piece of a repeat.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.text import batches
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.table import table_of_hashes
from abyss_mpi.parallel import Ranks

WORD_LENGTH = 21  # Such words seldom recur by chance, and many lie between two differences.
MIN_SHARED = 0.35  # Of its words, with a sequence that is 95% identical: the bound of a species.
MAX_WORDS = 1 << 22  # Longer queries are sampled, so that their table takes 160 MB on a host.


class Weighted(NamedTuple):
    """A sequence holds a word for a query if its own weight is at least the query's."""

    sequences: Ragged
    weights: Array  # Numbers that are above 0 for a query.


def are_second_copies(ranks: Ranks, holders: Weighted, queries: Weighted) -> Flags:
    """Return which of the shared queries have many of their words in the shared holders."""
    counts = ints(2, queries.sequences.size, fill=0)
    for numbers, _, held in held_words(ranks, holders, queries, WORD_LENGTH):
        np.add.at(counts, (held.astype(np.int64), numbers), 1)
    lacking, shared = ranks.total(counts)
    return (shared > 0) & (shared >= MIN_SHARED * (lacking + shared))


def held_words(
    ranks: Ranks, holders: Weighted, queries: Weighted, length: int
) -> Iterator[tuple[Ints, Ints, Flags]]:
    """Yield the query and the place of each of this rank's words, and whether it is held."""
    if not queries.sequences.size:
        return
    hasher, everything = Hasher.of(length), np.arange(queries.sequences.size)
    mask = (1 << (len(queries.sequences.values) // MAX_WORDS).bit_length()) - 1

    def words(sequences: Ragged, chosen: Ints) -> Iterator[Rows]:
        return sampled_words(hasher, sequences, chosen, mask)

    sought = words(queries.sequences, everything) if ranks.is_root else ()
    hashes = [rows[:, 0].copy() for rows in sought]
    table = table_of_hashes(ranks, hashes, sum(map(len, hashes)))
    del hashes

    def hits() -> Iterator[tuple[Rows, Ints]]:
        heavy = np.flatnonzero(holders.weights >= queries.weights.min())
        for rows in words(holders.sequences, heavy[ranks.rank :: ranks.size]):
            slots = table.find(rows)
            yield columns(slots, rows[:, 1])[slots >= 0], slots[slots >= 0] % ranks.size

    heaviest = ranks.host_zeros(len(table.tags), np.float64)  # Each slot is raised by one rank.
    for rows in ranks.stream(hits(), 2):
        np.maximum.at(heaviest, rows[:, 0], holders.weights[rows[:, 1]].astype(np.float64))
    ranks.add_hosts(heaviest)
    for rows in words(queries.sequences, everything[ranks.rank :: ranks.size]):
        yield rows[:, 1], rows[:, 2], heaviest[table.find(rows)] >= queries.weights[rows[:, 1]]


def sampled_words(hasher: Hasher, sequences: Ragged, chosen: Ints, mask: int) -> Iterator[Rows]:
    """Yield rows of (hash, sequence, place) for the words whose hash has no bit of the mask."""
    for batch in batches(sequences.lengths[chosen]):
        numbers = chosen[batch]
        for _, words in hasher.tiles(sequences.take(numbers)):
            found = np.flatnonzero(words.values & mask == 0)
            owners = words.starts.searchsorted(found, "right") - 1
            yield columns(words.values[found], numbers[owners], found - words.starts[owners])
            numbers = numbers[words.size :]

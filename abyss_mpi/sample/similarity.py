"""Sequences are compared with others by the short words that they share, with no alignment.

    holder   ================================
    query    ===x=====x===......own.....=====      A base is held if any word over it is. So a
                                                   changed base loses nothing, but a new gene does.

This is the one test for a second copy: of a minor strain, of an allele, or of a piece of a repeat.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Floats, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.tables import row_order, run_starts
from abyss_mpi.core.text import batches
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.table import table_of_hashes
from abyss_mpi.parallel import Ranks

MAX_WORDS = 1 << 23  # Longer queries are sampled, so that their table takes 300 MB on a host.


class Likeness(NamedTuple):
    """This says how like other sequence a second copy must be."""

    word_length: int
    min_shared: float  # Of its words.
    max_own: int  # It has no stretch of so many bases that are not held.


GENE_LENGTH = 300  # Few genes are shorter.
# Words of 21 seldom recur by chance, and 35% of them survive at 95% identity, a species's bound.
VARIANT = Likeness(21, 0.35, GENE_LENGTH)
# In a virus, shorter words do not recur either, and they find the variants that differ most.
VIRUS_VARIANT = Likeness(15, 0.46, GENE_LENGTH)
# Another copy of a repeat may differ in single bases, but not by half of a structural variant.
REPEAT_COPY = Likeness(31, 0.0, 25)


class Weighted(NamedTuple):
    """A sequence holds a word for a query if its own weight is at least the query's."""

    sequences: Ragged
    weights: Array  # One of weight 0 is neither held nor asked for.


class Comparison(NamedTuple):
    """This says what the holders have of the queries."""

    shares: Floats  # Of each query's words.
    own: Rows  # Rows of (query, begin, end) for each long stretch that is not held.


def are_second_copies(
    ranks: Ranks, holders: Weighted, queries: Weighted, likeness: Likeness = VARIANT
) -> Flags:
    """Return which of the shared queries the shared holders have already."""
    shares, own = compare(ranks, holders, queries, likeness)
    copies = (shares > 0) & (shares >= likeness.min_shared)
    copies[own[:, 0]] = False
    return copies


def compare(
    ranks: Ranks, holders: Weighted, queries: Weighted, likeness: Likeness, step: int = 1
) -> Comparison:
    """Compare on every rank by one word in `step`, a power of two, or fewer if there are many."""
    lengths, word = queries.sequences.lengths, likeness.word_length
    thinning = 1 << (int(lengths[queries.weights > 0].sum()) // (step * MAX_WORDS)).bit_length()
    # Each query is counted by one rank, so those of a host can share the counts.
    counts, own = ranks.host_zeros(2 * len(lengths), np.int64).reshape(2, -1), [ints(0, 3)]
    for numbers, places, held in held_words(ranks, holders, queries, word, step * thinning - 1):
        np.add.at(counts, (held.astype(np.int64), numbers), 1)
        runs = run_starts(columns(numbers, held))
        firsts, lasts = runs[:-1][~held[runs[:-1]]], runs[1:][~held[runs[:-1]]] - 1
        # The held words on each side cover all but one base of the words next to them.
        begins, ends = places[firsts] + (word - 1) * (places[firsts] > 0), places[lasts] + 1
        ends += (word - 1) * (ends + word > lengths[numbers[lasts]])
        is_long = ends - begins >= likeness.max_own * thinning
        own.append(columns(numbers[firsts], begins, ends)[is_long])
    (lacking, shared), rows = ranks.add_hosts(counts), ranks.concatenate(np.concatenate(own))
    return Comparison(shared / (lacking + shared).clip(min=1), rows[row_order(rows)])


def held_words(
    ranks: Ranks, holders: Weighted, queries: Weighted, length: int, mask: int
) -> Iterator[tuple[Ints, Ints, Flags]]:
    """Yield the query and the place of each of this rank's words, and whether it is held."""
    hasher, asked = Hasher.of(length), np.flatnonzero(queries.weights)
    if not len(asked):
        return

    def words(sequences: Ragged, chosen: Ints) -> Iterator[Rows]:
        return sampled_words(hasher, sequences, chosen, mask)

    sought = words(queries.sequences, asked) if ranks.is_root else ()
    hashes = [rows[:, 0].copy() for rows in sought]
    table = table_of_hashes(ranks, hashes, sum(map(len, hashes)))
    del hashes

    def hits() -> Iterator[tuple[Rows, Ints]]:
        heavy = np.flatnonzero(holders.weights >= queries.weights[asked].min())
        for rows in words(holders.sequences, heavy[ranks.rank :: ranks.size]):
            slots = table.find(rows)
            yield columns(slots, rows[:, 1])[slots >= 0], slots[slots >= 0] % ranks.size

    heaviest = ranks.host_zeros(len(table.tags), np.float64)  # Each slot is raised by one rank.
    for rows in ranks.stream(hits(), 2):
        np.maximum.at(heaviest, rows[:, 0], holders.weights[rows[:, 1]].astype(np.float64))
    ranks.add_hosts(heaviest)
    for rows in words(queries.sequences, asked[ranks.rank :: ranks.size]):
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

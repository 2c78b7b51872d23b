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
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import scale
from abyss_mpi.kmers.hash_set import HashSet, raise_slots
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.parallel import Ranks

MAX_WORDS = 1 << 23  # Longer queries are sampled, so that their table takes 170 MB on a host.
WORD_BYTES = 36  # At most, while the table is filled.
# Most of the holders' words are not sought, and a sieve of flags stops those before the table.
SIEVE_PER_SLOT, OPEN_SIEVE = 6, np.ones(1, bool)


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


def table_bytes(bases: int) -> int:
    """Return the most memory that a host needs to compare queries of so many bases."""
    return WORD_BYTES * min(bases, MAX_WORDS)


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

    def words(sequences: Ragged, chosen: Ints, sieve: Flags = OPEN_SIEVE) -> Iterator[Rows]:
        return sampled_words(hasher, sequences, chosen[ranks.rank :: ranks.size], mask, sieve)

    sought = np.concatenate(
        [ints(0), *(rows[0].copy() for rows in words(queries.sequences, asked))]
    )
    table = HashSet.of(ranks, [sought])
    sieve = ranks.host_zeros(SIEVE_PER_SLOT * len(table.keys), bool)
    open_sieve(sought, sieve)
    del sought
    # No weight is negative, so their bits sort as they do.
    weights = holders.weights.astype(np.float64, copy=False).view(np.int64)
    heavy = np.flatnonzero(holders.weights >= queries.weights[asked].min())
    highest = ranks.host_zeros(len(table.keys), np.int64)
    for hashes, numbers, _ in words(
        holders.sequences, heavy, ranks.add_hosts(sieve, np.logical_or)
    ):
        raise_slots(highest, table.find(hashes), weights[numbers])
    heaviest = ranks.add_hosts(highest, np.maximum).view(np.float64)
    for hashes, numbers, places in words(queries.sequences, asked):
        yield numbers, places, heaviest[table.find(hashes)] >= queries.weights[numbers]


def sampled_words(
    hasher: Hasher, sequences: Ragged, chosen: Ints, mask: int, sieve: Flags = OPEN_SIEVE
) -> Iterator[Rows]:
    """Yield (hashes, sequences, places) of words that have no bit of the mask and pass a sieve."""
    for batch in batches(sequences.lengths[chosen]):
        numbers = chosen[batch]
        for _, words in hasher.tiles(sequences.take(numbers)):
            found = ints(3, int(np.count_nonzero(words.values & mask == 0)))
            yield found[:, : keep_words(words, numbers, mask, sieve, found)]
            numbers = numbers[words.size :]


@kernel
def open_sieve(hashes: Ints, sieve: Flags) -> None:
    """Let these hashes pass."""
    for value in hashes:
        sieve[scale(value, len(sieve))] = True


@kernel
def keep_words(words: Ragged, numbers: Ints, mask: int, sieve: Flags, found: Rows) -> int:
    """Fill the three rows of `sampled_words`, and count the words."""
    count = 0
    for index in range(len(words.starts) - 1):
        hashes = words.values[words.starts[index] : words.starts[index + 1]]
        for place, value in enumerate(hashes):
            if value & mask == 0 and sieve[scale(value, len(sieve))]:
                found[0, count], found[1, count], found[2, count] = value, numbers[index], place
                count += 1
    return count

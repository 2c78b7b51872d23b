"""One rank's share of the de Bruijn graph is a hash table of canonical k-mers.

Each slot has a row, the k-mer's words and then one word of data:

    count (36 bits) | count on the rarer strand (13) | flags (6) | adjacency (8)

A counted k-mer has the same form wherever it travels.

Bit 4s + b of the adjacency says that appending base b to strand s gives a k-mer of the graph.
Strand 0 is the canonical k-mer and strand 1 its reverse complement, so a k-mer's predecessors are
its other strand's successors. A vertex is one strand of a slot, numbered 2 * slot + strand, so
the helpers of `core/strands.py` apply to vertices.

In a table of spaced seeds, a key is both halves end to end. The adjacency is then the leading
half's, and the lagging half's takes the place of the count on the rarer strand. A step is a symbol,
4 * lagging base + leading base; for plain k-mers it is just the base.

A separate byte for each slot, its tag, holds a few bits of the hash, so that a probe for an absent
k-mer seldom touches a row.
"""

from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, Text, copy_words, ints
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_strand, sequence_of
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import equal_bytes, lowest_one, prefetch, scale
from abyss_mpi.kmers.encoding import compare, hash_kmer, reverse_complement, word_count, words_for
from abyss_mpi.parallel import Ranks

EMPTY, REMOVED, MIN_TAG = range(3)  # A slot holds a k-mer if its tag is at least MIN_TAG.
PALINDROME = 1 << 8  # The k-mer is its own reverse complement.
HAIRPIN = 1 << 9  # One of its strands leads to the other.
WALKED = 1 << 10  # Merging has put it in a segment.
INNER = 1 << 11  # A shortcut passes over it, so it goes to `unitigs/partitioned/inner.py`.
SHORTCUT = 1 << 12  # One starts at its forward vertex. The next bit is for its reverse one.
RARER_BIT, COUNT_BIT = 14, 27  # The two counts start at these bits.
MAX_COUNT = (1 << (63 - COUNT_BIT)) - 1
MAX_RARER = (1 << (COUNT_BIT - RARER_BIT)) - 1
LAGGING_BIT = RARER_BIT
ONE_EDGE = 1 << 1 | 1 << 2 | 1 << 4 | 1 << 8  # Bit n is set if n has exactly one bit set.
LOAD = 0.8  # A table can be this full because one probe compares 32 tags.
GROUP = 8  # Few k-mers fork or end, so many such groups need no second look.
OVERFLOW = 2048  # Probes never wrap. A run this long at this load has a chance below 1e-20.
LOOK_AHEAD = 24  # Memory is prefetched so many probes early, to hide the wait for it.

slot_of = sequence_of  # This returns the slot that a vertex is a strand of.


class KmerTable(NamedTuple):
    """A k-mer table has a tag and a row for each slot, and is probed linearly."""

    k: int
    tags: Text
    rows: Rows
    spaced_seed: int  # The length K of each half of a spaced seed, or 0.
    shortcuts: Rows = ints(0, 0)  # See `unitigs/partitioned/shortcuts.py`.
    plain: Flags = np.zeros(0, bool)  # For each GROUP of slots: no k-mer there forks or ends.

    @classmethod
    def with_room(cls, k: int, kmers: int, spaced_seed: int = 0) -> "KmerTable":
        """Return an empty table for so many k-mers. It never grows."""
        slots = slots_for(kmers)
        tags, rows = np.zeros(slots, np.uint8), ints(slots, word_count(k) + 1, fill=0)
        return cls(k, tags, rows, spaced_seed, plain=np.zeros(slots // GROUP + 1, bool))

    @classmethod
    def partitioned(cls, ranks: Ranks, k: int, kmers: int, spaced_seed: int = 0) -> "KmerTable":
        """Return an empty table for this rank's share of so many k-mers."""
        return cls.with_room(k, largest_share(ranks, k, kmers), spaced_seed)

    @property
    def size(self) -> int:
        """Return how many k-mers the table holds."""
        return int(np.count_nonzero(self.tags >= MIN_TAG))

    def insert(self, counted: Rows) -> None:
        """Add counted k-mers. One that comes again, with the same counts, adds its other bits."""
        insert_counted(self, counted, hash_kmers(counted, self.k), ints(word_count(self.k)))

    def raise_counts(self, counted: Rows) -> None:
        """Add distinct counted k-mers. One that is here already keeps the higher of its counts."""
        slots = self.find(counted)
        self.insert(counted[slots < 0])
        known, counts = slots[slots >= 0], counted[slots >= 0, -1] >> COUNT_BIT
        self.rows[known, -1] += (counts - (self.rows[known, -1] >> COUNT_BIT)).clip(0) << COUNT_BIT

    def find(self, kmers: Rows) -> Ints:
        """Return the slot of the canonical k-mer at the front of each row, or -1."""
        slots = ints(len(kmers))
        find_slots(self, kmers, hash_kmers(kmers, self.k), slots, ints(len(kmers)))
        return slots


@inline
def symbols_in(data: Any, vertex: Any, spaced_seed: int) -> Any:
    """Return a bit for each symbol that leads on from a vertex, given its slot's data word."""
    shift = 4 * is_reverse(vertex)
    leading, lagging = (data >> shift) & 15, (data >> (LAGGING_BIT + shift)) & 15
    # Bit b moves to bit 4b, so that the product pairs every lagging base with every leading one.
    spread = lagging & 1 | (lagging & 2) << 3 | (lagging & 4) << 6 | (lagging & 8) << 9
    return leading * spread if spaced_seed else leading


def largest_share(ranks: Ranks, k: int, kmers: int) -> int:
    """Return the most of so many k-mers that one rank may own, since its table cannot grow."""
    share = kmers / ranks.size
    # Beyond eight standard deviations of chance, rank 0 gets the palindromes of an even k.
    palindromes = min(kmers, 4 ** (k // 2)) * (k % 2 == 0 and k < 20)
    return int(share + 8 * share**0.5 + 64 + palindromes)


def slots_for(kmers: int) -> int:
    """Return how many slots a table of so many k-mers has."""
    return int(kmers / LOAD) + 1 + OVERFLOW


@inline
def tag_of(value: int) -> int:
    """Return the tag of a k-mer with this hash."""
    return max(value & 0xFF, MIN_TAG)


def hash_kmers(kmers: Rows, k: int) -> Ints:
    """Return the hash of the k-mer at the front of each row."""
    hashes = ints(len(kmers))
    hash_rows(kmers, k, hashes)
    return hashes


@kernel
def hash_rows(kmers: Rows, k: int, hashes: Ints) -> None:
    """Write the hash of each k-mer into `hashes`."""
    for index in range(len(kmers)):
        hashes[index] = hash_kmer(kmers[index], k)


@inline
def home_slots(table: KmerTable) -> int:
    """Return how many slots a probe may start at."""
    return len(table.tags) - OVERFLOW


@inline
def home_ahead(table: KmerTable, hashes: Ints, index: int) -> int:
    """Return the slot at which a later probe will start, so that it can be prefetched."""
    return scale(hashes[min(index + LOOK_AHEAD, len(hashes) - 1)], home_slots(table))


@inline
def probe(tags: Text, slot: int, tag: int) -> int:
    """Return the first slot from here on that holds this tag or is empty."""
    while True:
        found = equal_bytes(tags, slot, tag) | equal_bytes(tags, slot, EMPTY)
        if found:
            return slot + lowest_one(found)
        slot += 32


@kernel
def insert_counted(table: KmerTable, counted: Rows, hashes: Ints, reverse: Ints) -> None:
    """Put each counted k-mer in its slot, or else in the first empty one from its home."""
    k, words, slots = table.k, words_for(table.k), home_slots(table)
    for index in range(len(counted)):
        prefetch(table.tags, home_ahead(table, hashes, index))
        prefetch(table.rows, home_ahead(table, hashes, index))
        kmer, tag = counted[index], tag_of(hashes[index])
        slot = probe(table.tags, scale(hashes[index], slots), tag)
        while table.tags[slot] != EMPTY and compare(table.rows[slot], kmer, k) != 0:
            slot = probe(table.tags, slot + 1, tag)
        table.tags[slot] = tag
        copy_words(kmer, table.rows[slot], words)
        data = kmer[words]
        if k % 2 == 0:
            reverse_complement(kmer, k, reverse)
            if compare(kmer, reverse, k) == 0:  # Each occurrence is on both strands.
                rarer = min(data >> COUNT_BIT, MAX_RARER)
                data = data & ~(MAX_RARER << RARER_BIT) | rarer << RARER_BIT | PALINDROME
        if table.spaced_seed:  # It keeps its lagging adjacency in these bits.
            data &= ~(MAX_RARER << RARER_BIT)
        table.rows[slot, words] |= data


@kernel
def find_slots(table: KmerTable, kmers: Rows, hashes: Ints, slots: Ints, candidates: Ints) -> None:
    """Write the slot of each k-mer, or -1, with `candidates` as scratch.

    All tags are probed first and the matching rows after, so no branch waits on a cache miss.
    """
    tags, homes, count = table.tags, home_slots(table), 0
    for index in range(len(kmers)):
        prefetch(tags, home_ahead(table, hashes, index))
        prefetch(tags, home_ahead(table, hashes, index) + 31)
        slot = probe(tags, scale(hashes[index], homes), tag_of(hashes[index]))
        slots[index] = slot | -(tags[slot] == EMPTY)  # This is -1 if the slot is empty.
        candidates[count] = index
        count += tags[slot] != EMPTY
    if not count:
        return
    for number in range(-LOOK_AHEAD, count):  # The rounds before 0 only prefetch the first rows.
        coming = table.rows[slots[candidates[min(number + LOOK_AHEAD, count - 1)]]]
        prefetch(coming, 0)
        prefetch(coming, len(coming) - 1)
        index = candidates[max(number, 0)]
        slot = slots[index] if number >= 0 else -1
        while slot >= 0 and compare(table.rows[slot], kmers[index], table.k) != 0:
            slot = probe(tags, slot + 1, tag_of(hashes[index]))
            slots[index] = slot = slot if tags[slot] != EMPTY else -1


def vertices_of(slots: Ints) -> Ints:
    """Return both vertices of each slot, with all the forward ones first."""
    return np.concatenate((forward_strand(slots), reverse_strand(slots)))

"""One rank's share of the de Bruijn graph: a hash table of canonical k-mers.

Each slot has a row, the k-mer's words and then one word of data:

    count (40 bits) | count on the rarer strand (14) | walked (1) | palindrome (1) | adjacency (8)

Bit 4s + b of the adjacency says that appending base b to strand s gives a k-mer of the graph.
Strand 0 is the canonical k-mer and strand 1 its reverse complement, so a k-mer's predecessors are
its other strand's successors. A vertex is one strand of a slot, numbered 2 * slot + strand.

A separate byte for each slot holds a few bits of the hash, so that a probe for an absent k-mer
seldom touches a row.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Ints, Rows, Text, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch, scale
from abyss_mpi.kmers.counting import COUNT_SHIFT, RARER_STRAND
from abyss_mpi.kmers.encoding import (
    compare,
    copy_words,
    hash_kmer,
    reverse_complement,
    word_count,
    words_for,
)

EMPTY, REMOVED, LEAST_TAG = range(3)
PALINDROME, WALKED = 1 << 8, 1 << 9
RARER, MOST_RARER, COUNT = 10, 0x3FFF, 24  # Where the two counts start.
LOAD = 0.75
LOOK_AHEAD = 16  # How many probes have their memory on its way.


class KmerTable(NamedTuple):
    k: int
    tags: Text
    rows: Rows

    @classmethod
    def with_room(cls, k: int, kmers: int) -> "KmerTable":
        slots = int(kmers / LOAD) + 16
        return cls(k, np.zeros(slots, np.uint8), ints(slots, word_count(k) + 1, fill=0))

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.tags >= LEAST_TAG))

    def insert(self, counted: Rows) -> None:
        """Add counted k-mers, none of which may be here already."""
        insert_counted(self, counted, hash_kmers(counted, self.k), ints(word_count(self.k)))

    def find(self, kmers: Rows) -> Ints:
        """The slot of the canonical k-mer at the front of each row, or -1."""
        slots = hash_kmers(kmers, self.k)
        find_slots(self, kmers, slots)
        return slots


@inline
def edges_in(data: int, vertex: int) -> int:
    """The four successor bits of the vertex's strand."""
    return data >> 4 * (vertex & 1) & 15


@inline
def tag_of(value: int) -> int:
    return max(value & 0xFF, LEAST_TAG)


def hash_kmers(kmers: Rows, k: int) -> Ints:
    hashes = ints(len(kmers))
    hash_rows(kmers, k, hashes)
    return hashes


@kernel
def hash_rows(kmers: Rows, k: int, hashes: Ints) -> None:
    for index in range(len(kmers)):
        hashes[index] = hash_kmer(kmers[index], k)


@inline
def prefetch_slot(table: KmerTable, hashes: Ints, index: int) -> None:
    slot = scale(hashes[min(index + LOOK_AHEAD, len(hashes) - 1)], len(table.tags))
    prefetch(table.tags, slot)
    prefetch(table.rows, slot)
    prefetch(table.rows, slot + 2)


@kernel
def insert_counted(table: KmerTable, counted: Rows, hashes: Ints, reverse: Ints) -> None:
    k, words, slots = table.k, words_for(table.k), len(table.tags)
    for index in range(len(counted)):
        prefetch_slot(table, hashes, index)
        kmer, slot = counted[index], scale(hashes[index], slots)
        while table.tags[slot] != EMPTY:
            slot = slot + 1 if slot + 1 < slots else 0
        table.tags[slot] = tag_of(hashes[index])
        copy_words(kmer, table.rows[slot], words)
        count, rarer, flags = kmer[words] >> COUNT_SHIFT, kmer[words] & RARER_STRAND, 0
        if not k & 1:
            reverse_complement(kmer, k, reverse)
            if compare(kmer, reverse, k) == 0:
                rarer, flags = count, PALINDROME  # Each occurrence is on both strands.
        table.rows[slot, words] = count << COUNT | min(rarer, MOST_RARER) << RARER | flags


@kernel
def find_slots(table: KmerTable, kmers: Rows, slots: Ints) -> None:
    """`slots` comes in holding the hashes."""
    size = len(table.tags)
    for index in range(len(kmers)):
        prefetch_slot(table, slots, index)
        slot, tag = scale(slots[index], size), tag_of(slots[index])
        slots[index] = -1
        while table.tags[slot] != EMPTY:
            if table.tags[slot] == tag and compare(table.rows[slot], kmers[index], table.k) == 0:
                slots[index] = slot
                break
            slot = slot + 1 if slot + 1 < size else 0

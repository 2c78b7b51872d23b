"""A k-mer inside a shortcut needs no edges and no flags, so its owner holds it in less room.

Most k-mers are inner ones. Each has a slot for its bases, and 16 bits: `count | weak (1 bit)`.
A slot is empty while those are 0.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Ints, Rows, copy_words, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch, scale
from abyss_mpi.kmers.encoding import compare, word_count, words_for
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import COUNT_BIT, LOOK_AHEAD, MAX_RARER, RARER_BIT, hash_kmers

INNER_COUNT_BITS = 15  # A deeper k-mer is never an inner one.
WEAK = 1


class InnerKmers(NamedTuple):
    """This is a hash table of one rank's inner k-mers, which is probed linearly."""

    k: int
    kmers: Rows
    marks: Array

    @classmethod
    def with_room(cls, k: int, slots: int) -> "InnerKmers":
        """Return an empty table. It never grows."""
        return cls(k, ints(slots, word_count(k)), np.zeros(slots, np.uint16))

    @property
    def size(self) -> int:
        """Return how many k-mers the table holds."""
        return int(np.count_nonzero(self.marks))

    def insert(self, counted: Rows, thresholds: Thresholds) -> None:
        """Add counted k-mers, none of which is here yet."""
        marks = counted[:, -1] >> COUNT_BIT << 1 | is_weak(counted[:, -1], thresholds)
        insert_inner(self, counted, hash_kmers(counted, self.k), marks)

    def marks_of(self, kmers: Rows) -> Array:
        """Return the 16 bits of each of these canonical k-mers, or 0 if it is not here."""
        marks = np.empty(len(kmers), np.uint16)
        find_marks(self, kmers, hash_kmers(kmers, self.k), marks)
        return marks


def is_weak(data: Ints, thresholds: Thresholds) -> Flags:
    """Return which of the k-mers with these data words erosion would take from a dead end."""
    weak = data < thresholds.erosion << COUNT_BIT
    if thresholds.strand_erosion:
        weak |= (data >> RARER_BIT & MAX_RARER) < thresholds.strand_erosion
    return weak


@inline
def home_slot(inner: InnerKmers, hashes: Ints, index: int) -> int:
    """Return the slot at which a probe starts, and prefetch the marks of a later one."""
    prefetch(inner.marks, scale(hashes[min(index + LOOK_AHEAD, len(hashes) - 1)], len(inner.marks)))
    return scale(hashes[index], len(inner.marks))


@kernel
def insert_inner(inner: InnerKmers, kmers: Rows, hashes: Ints, marks: Ints) -> None:
    """Put each k-mer in the first empty slot from its home. Its hash is replaced by that slot.

    The table is nearly full, so a k-mer lands too far from its home to be prefetched there.
    """
    for index in range(len(kmers)):
        slot = home_slot(inner, hashes, index)
        while inner.marks[slot]:
            slot = slot + 1 if slot + 1 < len(inner.marks) else 0
        inner.marks[slot], hashes[index] = marks[index], slot
    for index in range(len(kmers)):
        coming = inner.kmers[hashes[min(index + LOOK_AHEAD, len(hashes) - 1)]]
        prefetch(coming, 0)
        prefetch(coming, len(coming) - 1)
        copy_words(kmers[index], inner.kmers[hashes[index]], words_for(inner.k))


@kernel
def find_marks(inner: InnerKmers, kmers: Rows, hashes: Ints, marks: Array) -> None:
    """Write the 16 bits of each k-mer."""
    for index in range(len(kmers)):
        slot, coming = home_slot(inner, hashes, index), min(index + LOOK_AHEAD, len(hashes) - 1)
        prefetch(inner.kmers, scale(hashes[coming], len(inner.marks)))
        while inner.marks[slot] and compare(inner.kmers[slot], kmers[index], inner.k) != 0:
            slot = slot + 1 if slot + 1 < len(inner.marks) else 0
        marks[index] = inner.marks[slot]

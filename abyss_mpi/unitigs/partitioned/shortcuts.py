"""A shortcut takes a walker over an unbranched run of up to k steps, in one hop.

It is a row at the owner of the run's first k-mer: the last k-mer as its strand reads, and then

    first vertex (33 bits) | coverage of the inner k-mers (23) | steps (8)

The last k-mer ends in the bases of all the steps. On its way, a shortcut has the first k-mer in
front, and only that one's strand for a vertex.

Cleaning adds no edge, and removes whole chains. So only erosion changes a shortcut.
"""

from typing import Any

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, copy_words, ints
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, is_reverse
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.encoding import unpack_kmers, word_count, words_for
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.unitigs.partitioned.inner import INNER_COUNT_BITS

STEP_BITS = 8
VERTEX_BIT = 2 * STEP_BITS + INNER_COUNT_BITS
VERTICES = (1 << (64 - VERTEX_BIT)) - 1
LOAD = 0.8  # Only shortcuts that are there are sought, so probes stay short.


@inline
def shortcut_word(strand: Any, coverage: Any, steps: Any) -> Any:
    """Return the last word of a shortcut that is on its way."""
    return is_reverse(strand) << VERTEX_BIT | coverage << STEP_BITS | steps


@inline
def steps_of(word: Any) -> Any:
    """Return the steps of the shortcut that has this last word."""
    return word & ((1 << STEP_BITS) - 1)


@inline
def coverage_of(word: int) -> int:
    """Return the coverage of the k-mers inside the shortcut that has this last word."""
    return (word & ((1 << VERTEX_BIT) - 1)) >> STEP_BITS


def room_for_shortcuts(k: int, count: int) -> Rows:
    """Return an empty table for so many shortcuts."""
    return ints(int(count / LOAD) + 1, word_count(k) + 1, fill=0)


def add_shortcuts(table: KmerTable, arrived: Rows) -> None:
    """File shortcuts that have come to their owner. Each replaces any from the same vertex."""
    file_shortcuts(table, arrived, table.find(arrived))


def spell_runs(table: KmerTable, vertices: Ints, firsts: Rows) -> Ragged:
    """Return the bases of the run that each vertex's shortcut spans, given the vertex's k-mer."""
    k, shortcuts = table.k, ints(len(vertices), table.shortcuts.shape[1])
    load_shortcuts(table, vertices, shortcuts)
    steps, strands = steps_of(shortcuts[:, -1]), forward_strand(np.arange(len(vertices)))
    added = excerpts(unpack_kmers(shortcuts, k), strands, k - steps, steps)
    return unpack_kmers(firsts, k).followed_by(added)


@inline
def shortcut_home(table: KmerTable, vertex: int) -> int:
    """Return the first row at which a vertex's shortcut may lie. Vertices are evenly spread."""
    return int(vertex * (len(table.shortcuts) / (2 * len(table.tags))))


@inline
def shortcut_of(table: KmerTable, vertex: int) -> int:
    """Return the row of a vertex's shortcut, or the empty row that it should take."""
    shortcuts, words, row = table.shortcuts, words_for(table.k), shortcut_home(table, vertex)
    while shortcuts[row, words] >> VERTEX_BIT & VERTICES != vertex and shortcuts[row, words]:
        row = row + 1 if row + 1 < len(shortcuts) else 0
    return row


@kernel
def file_shortcuts(table: KmerTable, arrived: Rows, slots: Ints) -> None:
    """Put each shortcut in its row of the table's, given the slot of its first k-mer."""
    words = words_for(table.k)
    for index in range(len(arrived)):
        word = arrived[index, 2 * words] | forward_strand(slots[index]) << VERTEX_BIT
        shortcut = table.shortcuts[shortcut_of(table, word >> VERTEX_BIT & VERTICES)]
        copy_words(arrived[index, words:], shortcut, words)
        shortcut[words] = word


@kernel
def load_shortcuts(table: KmerTable, vertices: Ints, shortcuts: Rows) -> None:
    """Copy out each vertex's shortcut."""
    for index in range(len(vertices)):
        shortcut = table.shortcuts[shortcut_of(table, vertices[index])]
        copy_words(shortcut, shortcuts[index], len(shortcut))

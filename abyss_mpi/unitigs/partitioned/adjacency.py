"""Edges between k-mers on different ranks: finding them, and cutting them.

A message along an edge is one row: the canonical k-mer that it goes to, then
`symbol (4 bits) | strand (1 bit)`. It arrives on that strand, and that symbol's step from the
opposite strand leads back to the sender.
"""

from collections.abc import Callable, Iterator

import numpy as np

from abyss_mpi.arrays import Flags, Ints, Rows, distinct, ints
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import lowest_one
from abyss_mpi.kmers.encoding import (
    append_base,
    compare,
    copy_words,
    get_base,
    reverse_complement,
    word_count,
    words_for,
)
from abyss_mpi.kmers.partition import owner_of
from abyss_mpi.kmers.table import (
    HAIRPIN,
    LAGGING,
    LEAST_TAG,
    PALINDROME,
    REMOVED,
    KmerTable,
    symbols_in,
)
from abyss_mpi.ranks import Ranks

BATCH_VERTICES = 1 << 14
ANY_BASE, ANY_TWO_BASES = 0xF, 0xFFFF


def find_adjacency(ranks: Ranks, table: KmerTable, progress: Callable[[float], None]) -> None:
    """Ask after every possible neighbour. One end of each edge asks, and the other replies."""

    anything = ANY_TWO_BASES if table.seed else ANY_BASE

    def questions() -> Iterator[tuple[Rows, Ints]]:
        for begin in range(0, len(table.tags), BATCH_VERTICES):
            vertices = ints(2 * BATCH_VERTICES)
            vertices = vertices[: find_askers(table, begin, vertices)]
            yield messages_along(table, vertices, ints(len(vertices), fill=anything), ranks.size)
            progress(begin / len(table.tags))

    for arrived in ranks.stream(questions(), word_count(table.k) + 1):
        vertices, bases = set_edges(table, arrived, True)
        set_edges(table, ranks.route(*messages_along(table, vertices, bases, ranks.size)), True)


def remove_kmers(ranks: Ranks, table: KmerTable, slots: Ints) -> Ints:
    """Take k-mers out of the graph, and return the slots here that lost a neighbour."""
    table.tags[slots] = REMOVED
    vertices = np.concatenate((2 * slots, 2 * slots + 1))
    arrivals = along_edges(ranks, table, vertices)
    bereaved = [set_edges(table, arrived, False)[0] >> 1 for arrived in arrivals]
    return distinct(*bereaved)


def edges_of(table: KmerTable, vertices: Ints) -> Ints:
    return symbols_in(table.rows[vertices >> 1, -1], vertices, table.seed)


def along_edges(ranks: Ranks, table: KmerTable, vertices: Ints) -> Iterator[Rows]:
    """Send a message to each successor of the vertices, and yield those that arrive here."""
    step = 8 * BATCH_VERTICES
    parts = (vertices[begin : begin + step] for begin in range(0, len(vertices), step))
    batches = (messages_along(table, part, edges_of(table, part), ranks.size) for part in parts)
    return ranks.stream(batches, word_count(table.k) + 1)


def messages_along(table: KmerTable, vertices: Ints, bases: Ints, size: int) -> tuple[Rows, Ints]:
    """A message, and its owner, for each set bit of each vertex's `bases`."""
    words, count = word_count(table.k), int(np.bitwise_count(bases).sum())
    messages, owners = ints(count, words + 1), ints(count)
    write_messages(table, vertices, bases, size, ints(3, words), messages, owners)
    return messages, owners


def set_edges(table: KmerTable, messages: Rows, present: bool) -> tuple[Ints, Ints]:
    """Add or cut the edges back to the senders. Returns each one's vertex and base bit."""
    vertices, bases = table.find(messages), ints(len(messages))
    count = write_edges(table, messages, present, vertices, bases)
    return vertices[:count], bases[:count]


@inline
def load_vertex(table: KmerTable, vertex: int, kmer: Ints) -> None:
    if vertex & 1:
        reverse_complement(table.rows[vertex >> 1], table.k, kmer)
    else:
        copy_words(table.rows[vertex >> 1], kmer, words_for(table.k))


@inline
def step(strands: Rows, k: int, seed: int, symbol: int, size: int, message: Ints) -> int:
    """Write the message from the k-mer in strands[2] along `symbol`, and return its owner."""
    append_base(strands[2], k, symbol & 3, strands[0])
    back = 3 - get_base(strands[2], 0)
    if seed:  # The shift has moved the leading seed's first base to the end of the lagging one.
        first = get_base(strands[2], seed)
        strands[0, seed - 1 >> 5] ^= (first ^ symbol >> 2) << 62 - 2 * (seed - 1 & 31)
        back |= 3 - first << 2
    reverse_complement(strands[0], k, strands[1])
    strand = int(compare(strands[0], strands[1], k) > 0)
    copy_words(strands[strand], message, words_for(k))
    message[words_for(k)] = back << 1 | strand
    return owner_of(strands[0], strands[1], k, size)


@kernel
def write_messages(
    table: KmerTable, vertices: Ints, bases: Ints, size: int, strands: Rows, messages: Rows,
    owners: Ints,
) -> None:  # fmt: skip
    count = 0
    for index in range(len(vertices)):
        load_vertex(table, vertices[index], strands[2])
        left = bases[index]
        while left:
            owners[count] = step(
                strands, table.k, table.seed, lowest_one(left), size, messages[count]
            )
            count, left = count + 1, left & left - 1


@kernel
def write_edges(table: KmerTable, messages: Rows, present: bool, slots: Ints, bases: Ints) -> int:
    """`slots` comes in holding each message's slot, and is overwritten by the vertices."""
    words, count = words_for(table.k), 0
    for index in range(len(messages)):
        bases[count] = index
        count += slots[index] >= 0
    for number in range(count):
        slot, arrival = slots[bases[number]], messages[bases[number], words]
        data, symbol, strand = table.rows[slot, words], arrival >> 1, ~arrival & 1
        edge = 1 << (symbol & 3) | (table.seed > 0) << LAGGING + (symbol >> 2)
        edge = edge * 0x11 if data & PALINDROME else edge << 4 * strand
        table.rows[slot, words] = data | edge if present else data & ~edge
        slots[number], bases[number] = 2 * slot + strand, 1 << symbol
    return count


@inline
def overlap_sign(kmer: Ints, first: int, last: int, seed: int) -> int:
    """How kmer[first:last + 1] compares with its reverse complement.

    With spaced seeds, the middle base is the one that a step drops, so it does not count.
    """
    sign = 0
    while sign == 0 and first + (seed > 0) <= last:
        sign = get_base(kmer, first) + get_base(kmer, last) - 3
        first, last = first + 1, last - 1
    return sign


@kernel
def find_askers(table: KmerTable, begin: int, vertices: Ints) -> int:
    """The vertices whose last k - 1 bases are canonical. Every edge has one, on one strand.

    Also flags the hairpins, where those bases are their own reverse complement.
    """
    count, k = 0, table.k
    for slot in range(begin, min(begin + len(vertices) // 2, len(table.tags))):
        if table.tags[slot] >= LEAST_TAG:
            row = table.rows[slot]
            ahead, behind = (
                overlap_sign(row, 1, k - 1, table.seed),
                overlap_sign(row, 0, k - 2, table.seed),
            )
            vertices[count] = 2 * slot
            count += ahead <= 0
            vertices[count] = 2 * slot + 1
            count += behind >= 0
            if ahead == 0 or behind == 0:
                row[words_for(k)] |= HAIRPIN
    return count


def irregular_slots(table: KmerTable) -> Ints:
    """The k-mers that are palindromes or hairpins, or lack exactly one neighbour on each side."""
    flags = np.empty(len(table.tags), bool)
    flag_irregular(table, flags)
    return np.flatnonzero(flags)


@kernel
def flag_irregular(table: KmerTable, flags: Flags) -> None:
    single = 1 << 1 | 1 << 2 | 1 << 4 | 1 << 8
    for slot in range(len(flags)):
        data = table.rows[slot, words_for(table.k)]
        regular = single >> (data & 15) & single >> (data >> 4 & 15) & 1
        if table.seed:
            regular &= single >> (data >> LAGGING & 15) & single >> (data >> LAGGING + 4 & 15)
        special = data & (PALINDROME | HAIRPIN)
        flags[slot] = (table.tags[slot] >= LEAST_TAG) & ((regular == 0) | (special != 0))

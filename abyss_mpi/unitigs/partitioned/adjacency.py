"""Edges between k-mers on different ranks are found and cut by messages.

A message along an edge is one row: the canonical k-mer that it goes to, then
`symbol (4 bits) | strand (1 bit)`. It arrives on that strand, and that symbol's step from the
opposite strand leads back to the sender.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, copy_words, ints
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_strand
from abyss_mpi.core.tables import distinct
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import lowest_one, prefetch
from abyss_mpi.kmers.encoding import (
    append_base,
    compare,
    get_base,
    prepend_base,
    reverse_complement,
    word_count,
    words_for,
)
from abyss_mpi.kmers.partition import owner_of
from abyss_mpi.kmers.table import (
    GROUP,
    HAIRPIN,
    LAGGING_BIT,
    LOOK_AHEAD,
    MIN_TAG,
    ONE_EDGE,
    PALINDROME,
    REMOVED,
    SHORTCUT,
    KmerTable,
    slot_of,
    symbols_in,
    vertices_of,
)
from abyss_mpi.parallel import Ranks

BATCH_SLOTS = 1 << 14  # The questions of so many slots make an exchange of about a megabyte.
# A step's scratch rows are both strands of the k-mer that it goes to, and from HELD on, both
# strands of the k-mer that it leaves.
HELD, STRAND_ROWS = 2, 4


class Outbox(NamedTuple):
    """An outbox holds messages, and the rank that each goes to."""

    messages: Rows
    owners: Ints


def find_adjacency(
    ranks: Ranks, table: KmerTable, progress: Callable[[float], None] = lambda _: None,
    may_lead_on: Callable[[Ints], Flags] | None = None,
) -> None:  # fmt: skip
    """Record every edge: one end of each possible edge asks if the other exists, and hears back.

    `may_lead_on` can leave edges out, if it judges vertices by their last k - 1 bases alone.
    """
    symbols, slots = 16 if table.spaced_seed else 4, len(table.tags)

    def questions() -> Iterator[tuple[Ints, Rows, Ints]]:
        for begin in range(0, slots, BATCH_SLOTS):  # Every rank's table has the same size.
            vertices = ints(2 * BATCH_SLOTS)
            vertices = vertices[: find_asking_vertices(table, begin, vertices)]
            vertices = vertices[may_lead_on(vertices)] if may_lead_on else vertices
            every_symbol = ints(len(vertices), fill=(1 << symbols) - 1)
            yield vertices, *messages_along(table, vertices, every_symbol, ranks.size)
            progress(begin / slots)

    def answer(asked: Rows) -> Flags:
        return set_edges(table, asked, True) >= 0

    for vertices, answers in ranks.ask_in_turn(questions(), answer):
        add_answers(table, vertices, answers.reshape(-1, symbols))


def remove_kmers(ranks: Ranks, table: KmerTable, slots: Ints) -> Ints:
    """Take k-mers out of the graph, and return the slots here that lost a neighbour."""
    table.tags[slots] = REMOVED
    arrivals = along_edges(ranks, table, vertices_of(slots))
    if table.spaced_seed:
        return renew_edges(ranks, table, distinct(*map(table.find, arrivals)))
    return cut_edges(table, arrivals)


def renew_edges(ranks: Ranks, table: KmerTable, slots: Ints) -> Ints:
    """Let spaced seeds ask for their edges again, since several edges may share a bit.

    Return their slots, without any -1.
    """
    slots = slots[slots >= 0]
    table.rows[slots, -1] &= ~(0xFF | 0xFF << LAGGING_BIT)
    table.plain[slots // GROUP] = False
    for begin in range(0, ranks.highest(len(slots)), BATCH_SLOTS):
        vertices = vertices_of(slots[begin : begin + BATCH_SLOTS])
        questions = messages_along(table, vertices, ints(len(vertices), fill=0xFFFF), ranks.size)
        answers = ranks.ask(*questions, lambda asked: table.find(asked) >= 0)
        add_answers(table, vertices, answers.reshape(-1, 16))
    return slots


def cut_edges(table: KmerTable, arrivals: Iterable[Rows]) -> Ints:
    """Cut the edges back to the senders of these messages, and return the slots that lost one."""
    neighbours = distinct(*(set_edges(table, arrived, False) for arrived in arrivals))
    neighbours = neighbours[neighbours >= 0]
    table.plain[neighbours // GROUP] = False
    return neighbours


def edges_of(table: KmerTable, vertices: Ints) -> Ints:
    """Return a bit for each symbol that leads on from each vertex."""
    return symbols_in(table.rows[slot_of(vertices), -1], vertices, table.spaced_seed)


def along_edges(ranks: Ranks, table: KmerTable, vertices: Ints) -> Iterator[Rows]:
    """Send a message to each successor of the vertices, and yield those that arrive here."""
    batch = 8 * BATCH_SLOTS  # Most vertices send one message here, not one for each base.
    parts = (vertices[begin : begin + batch] for begin in range(0, len(vertices), batch))
    batches = (messages_along(table, part, edges_of(table, part), ranks.size) for part in parts)
    return ranks.stream(batches, word_count(table.k) + 1)


def messages_along(table: KmerTable, vertices: Ints, symbols: Ints, size: int) -> Outbox:
    """Return a message from each vertex along each symbol whose bit is set in its `symbols`."""
    words, count = word_count(table.k), int(np.bitwise_count(symbols).sum())
    outbox = Outbox(ints(count, words + 1), ints(count))
    write_messages(table, vertices, symbols, size, ints(STRAND_ROWS, words), outbox)
    return outbox


def set_edges(table: KmerTable, messages: Rows, present: bool) -> Ints:
    """Add or cut the edges back to the senders, and return the slot of each message, or -1."""
    slots = table.find(messages)
    write_edges(table, messages, present, slots, np.flatnonzero(slots >= 0))
    return slots


@inline
def load_strands(table: KmerTable, slot: int, strands: Rows) -> None:
    """Copy both strands of a slot's k-mer into the rows from HELD on, the canonical one first."""
    copy_words(table.rows[slot], strands[HELD], words_for(table.k))
    reverse_complement(table.rows[slot], table.k, strands[HELD + 1])


@inline
def step(
    table: KmerTable, strands: Rows, strand: int, symbol: int, size: int, message: Ints
) -> int:
    """Write the message from a strand of the held k-mer along `symbol`, and return its owner.

    Rows 0 and 1 are left with both strands of the k-mer that it goes to.
    """
    k, spaced_seed, source = table.k, table.spaced_seed, strands[HELD + strand]
    append_base(source, k, symbol & 3, strands[0])
    prepend_base(strands[HELD + reverse(strand)], k, ~symbol & 3, strands[1])
    back = 3 - get_base(source, 0)
    if spaced_seed:
        # The shift has moved the leading half's first base to the end of the lagging one.
        first, last = get_base(source, spaced_seed), spaced_seed - 1
        change = first ^ (symbol >> 2)  # This turns it into the lagging base, on either strand.
        strands[0, last >> 5] ^= change << (62 - 2 * (last & 31))
        strands[1, spaced_seed >> 5] ^= change << (62 - 2 * (spaced_seed & 31))
        back |= (3 - first) << 2
    arrival = int(compare(strands[0], strands[1], k) > 0)
    copy_words(strands[arrival], message, words_for(k))
    message[words_for(k)] = back << 1 | arrival
    return owner_of(strands[0], strands[1], k, size)


@kernel
def write_messages(
    table: KmerTable, vertices: Ints, symbols: Ints, size: int, strands: Rows, outbox: Outbox
) -> None:
    """Fill the outbox with a message for each set bit of each vertex's `symbols`."""
    count = 0
    for index in range(len(vertices)):
        prefetch(table.rows, slot_of(vertices[min(index + LOOK_AHEAD, len(vertices) - 1)]))
        load_strands(table, slot_of(vertices[index]), strands)
        unsent, strand = symbols[index], is_reverse(vertices[index])
        while unsent:
            message = outbox.messages[count]
            outbox.owners[count] = step(table, strands, strand, lowest_one(unsent), size, message)
            count, unsent = count + 1, unsent & (unsent - 1)


@inline
def edge_bits(table: KmerTable, data: int, strand: int, symbol: int) -> int:
    """Return the bits of a data word that record the edge from this strand along `symbol`."""
    edge = 1 << (symbol & 3) | (table.spaced_seed > 0) << (LAGGING_BIT + (symbol >> 2))
    both_strands = edge * 0x11
    return both_strands if data & PALINDROME else edge << (4 * strand)


@kernel
def write_edges(table: KmerTable, messages: Rows, present: bool, slots: Ints, found: Ints) -> None:
    """Set or clear the edge back to the sender of each message that `found` lists."""
    words = words_for(table.k)
    for number in range(len(found)):
        index = found[number]
        prefetch(table.rows[slots[found[min(number + LOOK_AHEAD, len(found) - 1)]]], words)
        data, arrival = table.rows[slots[index], words], messages[index, words]
        symbol, strand = arrival >> 1, arrival & 1  # This unpacks the message's last word.
        edge = edge_bits(table, data, reverse(strand), symbol)
        lost = edge | SHORTCUT << reverse(strand)  # A shortcut starts along a vertex's one edge.
        table.rows[slots[index], words] = data | edge if present else data & ~lost


@kernel
def add_answers(table: KmerTable, vertices: Ints, answers: Flags) -> None:
    """Record an edge for each vertex and symbol whose step was found to lead to a k-mer."""
    words = words_for(table.k)
    for index in range(len(vertices)):
        data = table.rows[slot_of(vertices[index]), words]
        for symbol in range(answers.shape[1]):
            edges = edge_bits(table, data, is_reverse(vertices[index]), symbol)
            data |= edges * answers[index, symbol]
        table.rows[slot_of(vertices[index]), words] = data


@inline
def overlap_sign(kmer: Ints, first: int, last: int, spaced_seed: int) -> int:
    """Return a number below, at or above 0 as kmer[first:last + 1] is to its reverse complement.

    With spaced seeds, the middle base is the one that a step drops, so it does not count.
    """
    sign = 0
    while sign == 0 and first + (spaced_seed > 0) <= last:
        sign = get_base(kmer, first) + get_base(kmer, last) - 3
        first, last = first + 1, last - 1
    return sign


@kernel
def find_asking_vertices(table: KmerTable, begin: int, vertices: Ints) -> int:
    """List a batch's vertices whose last k - 1 bases are canonical, and return how many.

    Every edge leaves such a vertex on one of its strands, so only these need ask. This also flags
    the hairpins, where those bases are their own reverse complement.
    """
    count, k = 0, table.k
    for slot in range(begin, min(begin + len(vertices) // 2, len(table.tags))):
        if table.tags[slot] >= MIN_TAG:
            row = table.rows[slot]
            ahead = overlap_sign(row, 1, k - 1, table.spaced_seed)
            behind = overlap_sign(row, 0, k - 2, table.spaced_seed)
            vertices[count] = forward_strand(slot)
            count += ahead <= 0
            vertices[count] = reverse_strand(slot)
            count += behind >= 0
            if ahead == 0 or behind == 0:
                row[words_for(k)] |= HAIRPIN
    return count


def irregular_slots(table: KmerTable) -> Ints:
    """Return the slots of palindromes, hairpins, and k-mers without one neighbour on each side."""
    groups = np.flatnonzero(~table.plain)
    flags = np.zeros((len(groups), GROUP), bool)
    flag_irregular(table, groups, flags)
    numbers, places = np.divmod(np.flatnonzero(flags), GROUP)
    table.plain[:] = True
    table.plain[groups[numbers]] = False
    return GROUP * groups[numbers] + places


@kernel
def flag_irregular(table: KmerTable, groups: Ints, flags: Flags) -> None:
    """Flag the slots of these groups that `irregular_slots` returns."""
    for number in range(len(groups)):
        coming, first = groups[min(number + 4, len(groups) - 1)], GROUP * groups[number]
        prefetch(table.tags, GROUP * coming)
        for place in range(min(GROUP, len(table.tags) - first)):
            prefetch(table.rows, GROUP * coming + place)
            data = table.rows[first + place, words_for(table.k)]
            regular = ONE_EDGE >> (data & 15) & ONE_EDGE >> (data >> 4 & 15) & 1
            if table.spaced_seed:
                lagging = data >> LAGGING_BIT
                regular &= ONE_EDGE >> (lagging & 15) & ONE_EDGE >> (lagging >> 4 & 15)
            irregular = (regular == 0) | (data & (PALINDROME | HAIRPIN) != 0)
            flags[number, place] = (table.tags[first + place] >= MIN_TAG) & irregular

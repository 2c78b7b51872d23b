"""Walkers follow unbranched chains of k-mers across the ranks, in groups that step together.

A chain starts at its head. It ends at a dead end, at a fork, or before a confluence, where other
chains come in. It also ends before it would turn onto its own other strand (a hairpin), and a
palindrome is a chain by itself, so no chain holds a k-mer twice.

A walker is one row: a message along an edge, the columns below, and its trail of bases walked. It
hops to the owner of the next k-mer, or of a shortcut's last, and once it stops it goes home.
An address names a vertex or a chain of any rank: its local number * ranks + rank.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, copy_words, ints, offsets
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_if
from abyss_mpi.core.tables import distinct, joined, take
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones, lowest_one, prefetch
from abyss_mpi.kmers.encoding import (
    canonical_kmers,
    compare,
    get_base,
    put_base,
    reverse_complement,
    reverse_complements,
    unpack_kmers,
    unpack_rows,
    word_count,
    words_for,
)
from abyss_mpi.kmers.partition import owner_of, owners_of
from abyss_mpi.kmers.table import (
    COUNT_BIT,
    HAIRPIN,
    PALINDROME,
    REMOVED,
    SHORTCUT,
    WALKED,
    KmerTable,
    find_slots,
    hash_rows,
    slot_of,
    symbols_in,
    vertices_of,
)
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.parcels import Receive
from abyss_mpi.parallel.ranks import IN_FLIGHT
from abyss_mpi.unitigs.partitioned.adjacency import (
    HELD,
    STRAND_ROWS,
    Outbox,
    along_edges,
    edges_of,
    irregular_slots,
    load_strands,
    remove_kmers,
    step,
)
from abyss_mpi.unitigs.partitioned.shortcuts import (
    coverage_of,
    shortcut_home,
    shortcut_of,
    steps_of,
)

# These are a walker's columns after its k-mer. While it walks, STATE is the message's last word.
# Once it stops, its first word is the address of the vertex there, and STATE holds
# `predecessors of that vertex | ending (3 bits) | 0 (5 bits)`.
STATE, ORIGIN, LENGTH, COVERAGE, TRAIL = range(5)
MESSAGE_BITS, ENDING_BITS = 5, 3
WALKING, DEAD_END, FORK, CONFLUENCE, PAUSED = range(5)
NO_SPLITTERS, ONLY_MARKING = 1 << 8, 1 << 9  # No tag has these bits. All but the first mark WALKED.
GROUP_HEADS = 1 << 14  # So many walkers on each rank share the cost of an exchange, in about 1 MB.
BATCH_HEADS = IN_FLIGHT * GROUP_HEADS
BATCH_REMOVALS = 1 << 17  # Sending so many k-mers at once bounds the memory that removal takes.
SLICE = 2048  # So many walkers are looked up at once, and their rows are still cached to step.
WALKERS_AHEAD = 8  # A step is long, so prefetching this few walkers early hides the wait.


class WalkLimits(NamedTuple):
    """Limits say where a walker pauses although its chain goes on."""

    length: int  # In k-mers.
    coverage: int = 1 << 62
    splitters: int = NO_SPLITTERS  # A splitter's tag has all these bits.


class Walk(NamedTuple):
    """A walk holds what stays the same on one rank while its walkers step."""

    limits: WalkLimits
    rank: int
    size: int  # The number of ranks.
    strands: Rows  # Scratch for `step`.
    home: Rows  # The walkers that started here, once they have stopped and come back.


class Chains(NamedTuple):
    """Chains are what the walkers found, with one item in each array for each head."""

    heads: Ints  # The first vertex of each, on this rank.
    lengths: Ints  # In k-mers.
    coverage: Ints
    endings: Ints
    following: Ints  # After CONFLUENCE or PAUSED, the address of the next vertex,
    predecessors: Ints  # and how many chains lead to it.
    trails: Rows  # The base of each step taken, packed.

    def sequences(self, table: KmerTable) -> Ragged:
        """Spell each chain, from its head's k-mer and its trail."""
        sequences = start_sequences(oriented_kmers(table, self.heads), self.lengths, table.k)
        unpack_rows(self.trails, sequences.starts[:-1] + table.k, self.lengths - 1, sequences)
        return sequences


def walk(ranks: Ranks, table: KmerTable, heads: Ints, limits: WalkLimits) -> Chains:
    """Follow the chain from each of this rank's heads until it ends or reaches a limit."""
    words, hop = word_count(table.k), table.k if len(table.shortcuts) else 1
    walkers = ints(len(heads), words + TRAIL, fill=0)
    walkers[:, words + ORIGIN] = np.arange(len(heads)) * ranks.size + ranks.rank
    home = ints(len(heads), words + TRAIL + word_count(limits.length), fill=0)
    context = Walk(limits, ranks.rank, ranks.size, ints(STRAND_ROWS, words), home)

    def send_on(walkers: Rows, steps: int, heads: Ints) -> tuple[Receive, int, int]:
        """Take one more step, and return the exchange, the walkers' width and their steps."""
        width = words + TRAIL + word_count(min(hop * (steps + 1), limits.length))
        if width > walkers.shape[1]:  # Trails grow only as they may be needed.
            walkers, narrow = ints(len(walkers), width, fill=0), walkers
            walkers[:, : narrow.shape[1]] = narrow
        outbox = Outbox(walkers, ints(len(walkers)))
        count = advance_slices(table, context, heads, ints(3, SLICE), outbox)
        receive = ranks.send(ranks.addressed(*take(outbox, slice(count))), count > 0)
        return receive, walkers.shape[1], steps + 1

    # Many walkers make several groups, and one group steps while the others travel.
    groups = range(0, ranks.highest(len(heads)), GROUP_HEADS)
    parts = (slice(begin, begin + GROUP_HEADS) for begin in groups)
    travelling = deque(send_on(walkers[part], 0, heads[part]) for part in parts)
    while travelling:
        receive, width, steps = travelling.popleft()
        if (delivery := receive()).busy:
            travelling.append(send_on(delivery.rows(width), steps, heads[:0]))
    state, _, lengths, coverage = home[:, words : words + TRAIL].T.copy()
    predecessors, endings = np.divmod(state >> MESSAGE_BITS, 1 << ENDING_BITS)
    following, trails = home[:, 0].copy(), home[:, words + TRAIL :].copy()
    return Chains(heads, lengths, coverage, endings, following, predecessors, trails)


@inline
def jump(k: int, end: Ints, steps: int, length: int, context: Walk, walker: Ints) -> int:
    """Take a walker of this length over a shortcut to the k-mer `end`, and return that's owner."""
    words, other = words_for(k), context.strands[1]
    for done in range(steps):
        put_base(walker[words + TRAIL :], length + done, get_base(end, k - steps + done))
    reverse_complement(end, k, other)
    walker[words + STATE] = arrival = int(compare(end, other, k) > 0)
    copy_words(other if arrival else end, walker, words)
    return owner_of(end, other, k, context.size)


@inline
def visit(table: KmerTable, context: Walk, walker: Ints, vertex: int) -> tuple[int, int]:
    """Add the vertex to the walker's chain if it belongs there, and step on if the chain does.

    Returns the state, as `predecessors | ending (3 bits)`, and if that is WALKING the next owner.
    """
    k, words, slot, strand = table.k, words_for(table.k), slot_of(vertex), is_reverse(vertex)
    limits, strands = context.limits, context.strands
    data, length = table.rows[slot, words], walker[words + LENGTH]
    if length:
        predecessors = count_ones(symbols_in(data, reverse(vertex), table.spaced_seed))
        if predecessors > 1 or data & PALINDROME:
            return predecessors << ENDING_BITS | CONFLUENCE, 0
        if table.tags[slot] & limits.splitters == limits.splitters:
            return 1 << ENDING_BITS | PAUSED, 0
    steps, coverage, shortcut = 1, data >> COUNT_BIT, strands[0]
    if data & SHORTCUT << strand:
        shortcut = table.shortcuts[shortcut_of(table, vertex)]
        steps, coverage = steps_of(shortcut[words]), coverage + coverage_of(shortcut[words])
    if length + steps > limits.length or walker[words + COVERAGE] >= limits.coverage:
        return 1 << ENDING_BITS | PAUSED, 0
    walker[words + LENGTH] += steps
    walker[words + COVERAGE] += coverage
    if limits.splitters != NO_SPLITTERS:
        table.rows[slot, words] = data | WALKED
    if steps > 1:
        return WALKING, jump(k, shortcut, steps, length, context, walker)
    edges = symbols_in(data, vertex, table.spaced_seed)
    if count_ones(edges) != 1 or data & PALINDROME:
        return FORK if edges else DEAD_END, 0
    load_strands(table, slot, strands)
    owner = step(table, strands, strand, lowest_one(edges), context.size, walker)
    put_base(walker[words + TRAIL :], length, lowest_one(edges) & 3)
    hairpin = compare(strands[1], strands[HELD + strand], k) == 0
    return FORK if hairpin else WALKING, owner


@kernel
def advance_slices(
    table: KmerTable, context: Walk, heads: Ints, scratch: Rows, outbox: Outbox
) -> int:
    """Look up and advance the outbox's walkers, a slice at a time. Return how many stay in it.

    They move on in place, from any `heads`, or else from the k-mers that they name.
    """
    walkers, count = outbox.messages, 0
    for begin in range(0, len(walkers), SLICE):
        part = walkers[begin : begin + SLICE]
        hashes, places = scratch[0][: len(part)], scratch[1][: len(part)]
        if not len(heads):
            hash_rows(part, table.k, hashes)
            find_slots(table, part, hashes, places, scratch[2])
        for index in range(len(part)):
            places[index] = heads[begin + index] if len(heads) else forward_strand(places[index])
        unfilled = Outbox(walkers[count:], outbox.owners[count:])
        count += advance(table, context, part, places, unfilled)
    return count


@inline
def advance(table: KmerTable, context: Walk, walkers: Rows, places: Ints, outbox: Outbox) -> int:
    """Move each walker on or send it home, and return how many were put in the outbox.

    A walker is at the vertex in `places`, or at its other strand if its message says so. The
    outbox may overlap `walkers` from below.
    """
    words, size, count = words_for(table.k), context.size, 0
    for index in range(len(walkers)):
        walker = walkers[index]
        coming = slot_of(places[min(index + WALKERS_AHEAD, len(places) - 1)])
        prefetch(table.rows, coming)
        prefetch(table.tags, coming)
        prefetch(table.shortcuts, shortcut_home(table, forward_strand(coming)))
        prefetch(table.shortcuts, shortcut_home(table, forward_strand(coming)) + 2)
        if walker[words + STATE] >> MESSAGE_BITS:  # It has stopped, and this is its home.
            copy_words(walker, context.home[walker[words + ORIGIN] // size], len(walker))
            continue
        vertex = reverse_if(places[index], is_reverse(walker[words + STATE]))
        state, owner = visit(table, context, walker, vertex)
        if state != WALKING:
            walker[0], walker[words + STATE] = vertex * size + context.rank, state << MESSAGE_BITS
            owner = walker[words + ORIGIN] % size
        copy_words(walker, outbox.messages[count], len(walker))
        outbox.owners[count] = owner
        count += 1
    return count


def start_sequences(kmers: Rows, lengths: Ints, k: int) -> Ragged:
    """Return room for chains of so many k-mers, with the first k-mer of each filled in."""
    starts = offsets(lengths + k - 1)
    sequences = Ragged(np.empty(starts[-1], np.int8), starts)
    unpack_rows(kmers, starts[:-1], ints(len(kmers), fill=k), sequences)
    return sequences


def oriented_kmers(table: KmerTable, vertices: Ints) -> Rows:
    """Return the k-mer of each vertex, as its strand reads."""
    kmers, turned = table.rows[slot_of(vertices), :-1], is_reverse(vertices) > 0
    kmers[turned] = reverse_complements(kmers[turned], table.k)
    return kmers


def irregular_vertices(table: KmerTable) -> Ints:
    """Return both vertices of each k-mer that forks, ends, or is a palindrome or a hairpin."""
    return vertices_of(irregular_slots(table))


def find_heads(ranks: Ranks, table: KmerTable) -> Ints:
    """Return this rank's first vertices of chains, on both strands. A circle has none."""
    vertices = irregular_vertices(table)
    palindrome = has_flag(table, vertices, PALINDROME)
    degrees = np.bitwise_count(edges_of(table, vertices))
    # The last vertex of a chain is the head of its other strand.
    last_vertices = vertices[palindrome | (degrees != 1)]
    turning = turning_vertices(table, vertices)
    branches = successors_of(ranks, table, vertices[palindrome | (degrees > 1)])
    return without_twins(table, distinct(reverse(last_vertices), reverse(turning), branches))


def has_flag(table: KmerTable, vertices: Ints, flag: Ints | int) -> Flags:
    """Return whether the k-mer of each vertex has this flag."""
    return table.rows[slot_of(vertices), -1] & flag != 0


def turning_vertices(table: KmerTable, vertices: Ints) -> Ints:
    """Return those vertices that lead to their own other strand, at the turn of a hairpin."""
    hairpins = vertices[has_flag(table, vertices, HAIRPIN)]
    kmers = unpack_kmers(oriented_kmers(table, hairpins), table.k).values.reshape(-1, table.k)
    # The last k - 1 bases are their own reverse complement, but for one that a spaced seed drops.
    mirrored = kmers[:, 1:] == 3 - kmers[:, :0:-1]
    dropped = np.arange(1, table.k) == table.spaced_seed
    return hairpins[(mirrored | dropped).all(axis=1)]


def find_branches(ranks: Ranks, table: KmerTable) -> Ints:
    """Return this rank's heads that follow a fork."""
    vertices = irregular_vertices(table)
    forks = vertices[np.bitwise_count(edges_of(table, vertices)) > 1]
    return without_twins(table, successors_of(ranks, table, forks))


def successors_of(ranks: Ranks, table: KmerTable, vertices: Ints) -> Ints:
    """Return the vertices on this rank that follow the given vertices of any rank."""
    found = []
    for arrived in along_edges(ranks, table, vertices):
        slots = table.find(arrived)
        successors = reverse_if(forward_strand(slots), is_reverse(arrived[:, -1]))
        found.append(successors[slots >= 0])  # Not every symbol of a spaced seed leads somewhere.
    return distinct(*found)


def without_twins(table: KmerTable, vertices: Ints) -> Ints:
    """Drop the reverse vertex of each palindrome, since it is the same as the forward one."""
    return vertices[(is_reverse(vertices) == 0) | ~has_flag(table, vertices, PALINDROME)]


def short_chains(ranks: Ranks, table: KmerTable, heads: Ints, limits: WalkLimits) -> Chains:
    """Walk from the heads in batches, and return the chains that end within the limits."""
    parts, begin = list[Chains](), 0
    while not parts or ranks.any(begin < len(heads)):
        chains = walk(ranks, table, heads[begin : begin + BATCH_HEADS], limits)
        parts.append(take(chains, chains.endings != PAUSED))
        begin += BATCH_HEADS
    return joined(parts)


def remove_chains(ranks: Ranks, table: KmerTable, chains: Chains) -> None:
    """Take every k-mer of the chains out of the graph, whichever rank owns it."""
    if table.spaced_seed:  # A trail cannot spell the lagging half, so walkers mark the chains.
        limits = WalkLimits(ranks.highest(chains.lengths.max(initial=1)), splitters=ONLY_MARKING)
        short_chains(ranks, table, chains.heads, limits)
        marked = np.flatnonzero(table.rows[:, -1] & WALKED)
        remove_kmers(ranks, table, marked[table.tags[marked] != REMOVED])
        return
    k, per_batch = table.k, max(1, BATCH_REMOVALS // int(chains.lengths.max(initial=1)))
    begins = range(0, len(chains.heads), per_batch)
    parts = (take(chains, slice(begin, begin + per_batch)) for begin in begins)
    kmers = (canonical_kmers(part.sequences(table), k) for part in parts)
    addressed = ((rows, owners_of(rows, k, ranks.size)) for rows in kmers)
    arrivals = ranks.stream(addressed, word_count(k))
    slots = distinct(*(table.find(rows) for rows in arrivals))
    remove_kmers(ranks, table, slots[slots >= 0])  # Nothing leads to the inner ones any longer.

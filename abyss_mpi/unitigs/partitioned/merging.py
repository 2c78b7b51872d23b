"""Vertex merging turns every chain of k-mers into one unitig.

A few k-mers are splitters. Walkers start from all heads and splitters at once and stop at the
next, so the rounds do not depend on the length of a unitig. List ranking puts these segments in
order, and the rank that holds a unitig's head spells it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.tables import distinct, joined
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import rotate_circles
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.encoding import compare_rows, end_kmers, unpack_rows, word_count
from abyss_mpi.kmers.table import MIN_TAG, WALKED, KmerTable, slot_of, vertices_of
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.list_ranking import rank_lists
from abyss_mpi.parallel.resources import release_memory
from abyss_mpi.unitigs.partitioned.chains import (
    BATCH_HEADS,
    PAUSED,
    Chains,
    WalkLimits,
    find_heads,
    oriented_kmers,
    start_sequences,
    walk,
    without_twins,
)

# Walks stay short, while segments take far less memory than their k-mers. A k-mer at a time, 1 in
# 32 is a splitter and a trail has two words. Shortcuts are long, so 1 in 8 of their ends is one.
BY_KMERS = WalkLimits(64, splitters=31)
SHORTCUT_SPLITTERS, TRAIL_IN_KMERS = 7, 4


class Segments(NamedTuple):
    """Segments are pieces of chains, with one item in each array for each piece."""

    heads: Ints
    kmers: Rows  # Of the heads, so that the table can go before the segments are put together.
    following: Ints  # The address of the next segment's head, or -1.
    lengths: Array
    coverage: Ints
    trails: Rows

    @classmethod
    def of(cls, table: KmerTable, chains: Chains) -> "Segments":
        """Return the segments that these walks covered."""
        following = np.where(chains.endings == PAUSED, chains.following, -1)
        kmers, lengths = oriented_kmers(table, chains.heads), chains.lengths.astype(np.int16)
        coverage = chains.coverage.copy()
        return cls(chains.heads.copy(), kmers, following, lengths, coverage, chains.trails)


def merge_segments(ranks: Ranks, parts: list[Segments], k: int) -> Graph:
    """Return the unitigs whose heads are on this rank, in no set order and with no edges."""
    sequences, coverage, circles = spell_unitigs(ranks, parts, k)
    # Both strands of every unitig were spelled. The canonical one stays.
    flipped = rotate_circles(sequences, circles, k)
    ends = end_kmers(sequences, k)
    kept = ~flipped & (compare_rows(ends[0::2], ends[1::2]) <= 0)
    return Graph(k, sequences.take(kept), coverage[kept], ints(0, 4))


def walk_segments(
    ranks: Ranks, table: KmerTable, progress: Callable[[float], None] = lambda _: None
) -> list[Segments]:
    """Cut both strands of every chain into segments, and return those that start on this rank."""
    limits, is_splitter = BY_KMERS, np.empty(len(table.tags), bool)
    if len(table.shortcuts):
        limits = WalkLimits(TRAIL_IN_KMERS * 32 * word_count(table.k), splitters=SHORTCUT_SPLITTERS)
    flag_unwalked(table, limits.splitters, is_splitter)
    vertices = without_twins(table, vertices_of(np.flatnonzero(is_splitter)))
    waiting, continuing, parts = distinct(find_heads(ranks, table), vertices), ints(0), []
    total = len(waiting)
    while ranks.any(len(waiting) + len(continuing) > 0):
        progress(1 - len(waiting) / max(total, 1))
        room = max(BATCH_HEADS - len(continuing), 0)
        heads, waiting = np.concatenate((continuing[:BATCH_HEADS], waiting[:room])), waiting[room:]
        part = walk(ranks, table, heads, limits)
        # A walker that filled its trail before a splitter is continued by a new one.
        vertices, owners = np.divmod(part.following[part.endings == PAUSED], ranks.size)
        vertices = ranks.route(vertices[:, None], owners)[:, 0]
        unfinished = vertices[~is_splitter[slot_of(vertices)]]
        continuing = np.concatenate((continuing[BATCH_HEADS:], unfinished))
        parts.append(Segments.of(table, part))
    # What is left are circles too small to hold a splitter. Each of their hops is a segment.
    flag_unwalked(table, 0, is_splitter)
    heads = vertices_of(np.flatnonzero(is_splitter))
    rest = walk(ranks, table, heads, limits._replace(splitters=0))
    return [*parts, Segments.of(table, rest)]


@kernel
def flag_unwalked(table: KmerTable, splitters: int, flags: Flags) -> None:
    """Flag the slots of the splitters that no walker has visited."""
    for slot in range(len(flags)):
        tag, data = table.tags[slot], table.rows[slot, table.rows.shape[1] - 1]
        is_splitter = (tag >= MIN_TAG) & (tag & splitters == splitters)
        flags[slot] = is_splitter & (data & WALKED == 0)


def find_previous(ranks: Ranks, segments: Segments) -> tuple[Ints, Ints]:
    """Return the address and the length of the segment before each one, or -1 and 0."""
    count, paused = len(segments.heads), np.flatnonzero(segments.following >= 0)
    vertices, owners = np.divmod(segments.following[paused], ranks.size)
    messages = columns(vertices, paused * ranks.size + ranks.rank, segments.lengths[paused])
    messages = ranks.route(messages, owners)
    messages = messages.take(np.argsort(messages[:, 0]), axis=0)  # Sorted keys are found sooner.
    heads, addresses, lengths = messages.T
    by_head = np.argsort(segments.heads)
    followers = by_head[np.searchsorted(segments.heads[by_head], heads)]
    previous, steps = ints(count, fill=-1), ints(count, fill=0)
    previous[followers], steps[followers] = addresses, lengths
    return previous, steps


def spell_unitigs(ranks: Ranks, parts: list[Segments], k: int) -> tuple[Ragged, Ints, Flags]:
    """Return the sequence and coverage of each unitig whose head is here, and if it is a circle."""
    segments = joined(parts)
    parts.clear()  # This frees their memory, although the caller holds the list.
    if ranks.tends_process:
        release_memory()
    previous, steps = find_previous(ranks, segments)
    firsts, distances, circles = rank_lists(ranks, previous, steps)

    # Each segment goes, as a piece, to the rank that holds the first segment of its unitig.
    numbers, owners = np.divmod(firsts, ranks.size)
    pieces = columns(numbers, distances, segments.lengths, segments.coverage, segments.trails)
    pieces = ranks.route(pieces, owners)
    first_segments, piece_starts, piece_lengths, piece_coverage = pieces[:, :4].T
    leading = (previous < 0) | circles
    unitigs = (np.cumsum(leading) - 1)[first_segments]
    lengths, coverage = ints(2, int(leading.sum()), fill=0)
    np.add.at(lengths, unitigs, piece_lengths)
    np.add.at(coverage, unitigs, piece_coverage)
    sequences = start_sequences(segments.kmers[leading], lengths, k)
    # A trail ends with the step into the next segment, which the last one must leave out.
    places = sequences.starts[unitigs] + k + piece_starts
    bases = np.minimum(piece_lengths, lengths[unitigs] - 1 - piece_starts)
    unpack_rows(np.ascontiguousarray(pieces[:, 4:]), places, bases, sequences)
    return sequences, coverage, circles[leading]

"""Erosion removes weak k-mers from dead ends, and then from the dead ends that this uncovers.

2---3---2---9---8---9       9---8---9       Where a shortcut starts, the owners of its inner
|----- shortcut ----|  ->   |-------|       k-mers say how far they are weak, all in one round.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_strand
from abyss_mpi.core.tables import distinct
from abyss_mpi.kmers.encoding import canonical_kmers, compare_rows, pack_kmers
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import (
    COUNT_BIT,
    GROUP,
    MAX_RARER,
    RARER_BIT,
    REMOVED,
    SHORTCUT,
    KmerTable,
    slot_of,
    vertices_of,
)
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.partitioned.adjacency import cut_edges, irregular_slots, remove_kmers
from abyss_mpi.unitigs.partitioned.chains import has_flag, oriented_kmers
from abyss_mpi.unitigs.partitioned.inner import WEAK, InnerKmers, is_weak
from abyss_mpi.unitigs.partitioned.shortcuts import add_shortcuts, shortcut_word, spell_runs

BATCH_RUNS = 1 << 14  # So many runs a round bound the memory that their k-mers take.


def erode(ranks: Ranks, table: KmerTable, inner: InnerKmers, thresholds: Thresholds) -> int:
    """Erode until no dead end is weak, and return how many k-mers went."""
    slots, waiting, eroded, turn = irregular_slots(table), ints(0), 0, 0
    while True:
        data = table.rows[slots, -1]
        dead_end = (data & 0x0F == 0) | (data & 0xF0 == 0)  # One strand has no successor.
        slots = slots[is_weak(data, thresholds) & dead_end]
        if not ranks.any(len(slots) + len(waiting) > 0):
            return int(ranks.total(eroded))
        slots, waiting = distinct(slots, waiting[:BATCH_RUNS]), waiting[BATCH_RUNS:]
        slots = slots[table.tags[slots] != REMOVED]
        if table.spaced_seed:  # There are no shortcuts.
            slots, eroded = remove_kmers(ranks, table, slots), eroded + len(slots)
            continue
        vertices = vertices_of(slots)
        vertices = vertices[has_flag(table, vertices, SHORTCUT << is_reverse(vertices))]
        singles = np.setdiff1d(slots, slot_of(vertices), assume_unique=True)
        runs, entered = runs_to_enter(table, vertices, turn := 1 - turn)
        waiting = np.concatenate((slot_of(vertices[~entered]), waiting))
        table.tags[slot_of(vertices[entered])] = REMOVED
        uncovered, count = erode_runs(ranks, table, inner, runs)
        slots = distinct(uncovered, remove_kmers(ranks, table, singles))
        eroded += count + len(singles)


def runs_to_enter(table: KmerTable, vertices: Ints, turn: int) -> tuple[Ragged, Flags]:
    """Return the runs from these vertices that this round erodes, and which vertices those are.

    The two ends of a run take turns, so that neither changes what the other is looking at.
    """
    firsts = oriented_kmers(table, vertices[:BATCH_RUNS])
    runs = spell_runs(table, vertices[:BATCH_RUNS], firsts)
    lasts = kmers_at(runs, reverse_strand(np.arange(runs.size)), 0, table.k)
    entered = np.zeros(len(vertices), bool)
    entered[:BATCH_RUNS] = (compare_rows(firsts, lasts) > 0) == turn
    return runs.take(entered[:BATCH_RUNS]), entered


def erode_runs(ranks: Ranks, table: KmerTable, inner: InnerKmers, runs: Ragged) -> tuple[Ints, int]:
    """Erode runs whose first k-mer has gone, as far as their last.

    Return the slots here that this leaves at a dead end, and how many k-mers these runs lost.
    """
    k, strands, steps = table.k, forward_strand(np.arange(runs.size)), runs.lengths - table.k
    kmers = canonical_kmers(excerpts(runs, strands, 1, runs.lengths - 2), k)
    marks = ranks.ask(kmers, owners_of(kmers, k, ranks.size), inner.marks_of).astype(np.int64)
    counts = Ragged(marks >> 1, runs.starts - (k + 1) * np.arange(runs.size + 1))
    strong = np.append(np.flatnonzero(marks & WEAK == 0), len(marks))
    stops = np.minimum(strong[strong.searchsorted(counts.starts[:-1])], counts.starts[1:])
    lost = 1 + stops - counts.starts[:-1]

    left = lost < steps
    kept = Ragged.slices(counts.values, stops[left], (steps - lost)[left])
    shorten(ranks, table, excerpts(runs, strands[left], lost[left], kept.lengths + k), kept)

    lasts, arrivals = canonical_at(runs, strands[~left], steps[~left], k)
    back = 3 - runs.values[runs.starts[1:][~left] - k - 1]
    messages = ranks.route(columns(lasts, back << 1 | arrivals), owners_of(lasts, k, ranks.size))
    return cut_edges(table, [messages]), int(lost.sum())


def shorten(ranks: Ranks, table: KmerTable, runs: Ragged, counts: Ragged) -> None:
    """Make dead ends of the inner k-mers that now start these runs, and renew their shortcuts.

    `counts` are those of each run's k-mers, but for its last.
    """
    k, strands, steps = table.k, forward_strand(np.arange(runs.size)), counts.lengths
    first_counts, onward = counts.values[counts.starts[:-1]], runs.values[runs.starts[:-1] + k]
    firsts, flips = canonical_at(runs, strands, 0, k)
    data = first_counts << COUNT_BIT | MAX_RARER << RARER_BIT  # They are not weak on any strand.
    data |= SHORTCUT << flips | 1 << (4 * flips + onward)
    arrived = ranks.route(columns(firsts, data), owners_of(firsts, k, ranks.size))
    table.insert(arrived)
    table.plain[table.find(arrived) // GROUP] = False

    coverage = np.tile(counts.sums(counts.values) - first_counts, 2)
    strands, steps = np.concatenate((strands, reverse(strands))), np.tile(steps, 2)
    firsts, flips = canonical_at(runs, strands, 0, k)
    lasts, words = kmers_at(runs, strands, steps, k), shortcut_word(flips, coverage, steps)
    owners = owners_of(firsts, k, ranks.size)
    add_shortcuts(table, ranks.route(columns(firsts, lasts, words), owners))


def kmers_at(runs: Ragged, strands: Ints, begins: Ints | int, k: int) -> Rows:
    """Return the k-mer at each of these places, as its strand reads."""
    return pack_kmers(excerpts(runs, strands, begins, k), k)


def canonical_at(runs: Ragged, strands: Ints, begins: Ints | int, k: int) -> tuple[Rows, Ints]:
    """Return the canonical k-mer at each of these places, and 1 if that is its other strand."""
    bases = excerpts(runs, strands, begins, k)
    kmers = canonical_kmers(bases, k)
    return kmers, compare_rows(pack_kmers(bases, k), kmers)

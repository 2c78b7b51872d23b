"""A seed is extended label by label, for as long as the scaffold and the map go on alike.

scaffold   --|------|--|-----|------NNNNNN---|----|--
             |      |        |               |    |       The map has missed a label, and has
map        --|------|--------|---------|-----|----|--     one that a run of N hides.
"""

import math
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.scaffolds.optical.labels import Labels
from abyss_mpi.scaffolds.optical.scores import (
    Problem,
    flank_score,
    interval_of,
    interval_score,
    missed_score,
)

LOOKBACK = 5  # So many labels in a row, less one, may have no partner.
MAX_INDEL = 15_000
BEAM = 4  # So many partners are kept for each label of the scaffold.
MAX_DROP = 22  # An extension stops once it has fallen this far below its best.
MIN_SCORE = 3  # A lower one is not even worth counting among those of chance.
NO_SCORE = -1e9


class MapAlignments(NamedTuple):
    """Each alignment pairs labels of a scaffold's forward strand with those of a map's strand."""

    scores: Floats
    ours: Ragged  # The scaffold's labels,
    theirs: Ragged  # and their partners.


class Table(NamedTuple):
    """Row i has BEAM cells, for the best ways to pair the i-th label from the seed."""

    scores: Floats
    partners: Ints
    previous: Ints  # The cell before it, or -1.


class AlignmentOutput(NamedTuple):
    """The kernel writes its alignments here, each from its last pair to its first."""

    scores: Floats
    counts: Ints
    pairs: Rows
    partners: Ints  # Of each scaffold's label, in the latest alignment that passed it.
    is_held: Flags  # For each seed, whether it would only lead to an earlier alignment,
    best_scores: Floats  # and the score of the best one that passes its scaffold's label.


def extend_seeds(scaffolds: Labels, maps: Labels, seeds: Rows) -> MapAlignments:
    """Return the alignment that each seed leads to, leaving out those that one before it holds."""
    problem = Problem(scaffolds, maps, scaffolds.mirrors, maps.mirrors, maps.density)
    most = int(np.diff(scaffolds.starts).max(initial=0))
    table = Table(np.empty(BEAM * most), *ints(2, BEAM * most))
    scores, counts, parts, done = np.zeros(len(seeds)), ints(len(seeds), fill=0), [ints(0, 2)], 0
    partners, is_held = ints(len(scaffolds.positions)), np.zeros(len(seeds), bool)
    best_scores = np.zeros(len(seeds))
    while done < len(seeds):
        pairs = ints(most + len(partners), 2)
        output = AlignmentOutput(scores, counts, pairs, partners, is_held, best_scores)
        done, used = extend_all(problem, seeds, done, table, output)
        parts.append(output.pairs[:used])
    found = np.flatnonzero(counts)[::-1]
    ours, theirs = np.concatenate(parts)[::-1].T.copy()
    starts = offsets(counts[found])
    return MapAlignments(scores[found], Ragged(ours, starts), Ragged(theirs, starts))


@kernel
def extend_all(
    problem: Problem, seeds: Rows, first: int, table: Table, output: AlignmentOutput
) -> tuple[int, int]:
    """Extend the seeds from `first` on, until the output fills. Return the next and the pairs."""
    used = 0
    for number in range(first, len(seeds)):
        if used + len(table.scores) // BEAM > len(output.pairs):
            return number, used
        if output.is_held[number]:
            continue
        ours, theirs = seeds[number, 0], seeds[number, 1]
        # The best start is found on the other strands, and the whole is then aligned from there.
        ours, theirs = problem.scaffold_mirrors[ours], problem.map_mirrors[theirs]
        cell = extend(problem, ours, theirs, table)
        ours = problem.scaffold_mirrors[ours + cell // BEAM]
        score = flank_score(problem, problem.scaffold_mirrors[ours], table.partners[cell])
        cell = extend(problem, ours, problem.map_mirrors[table.partners[cell]], table)
        last = ours + cell // BEAM
        score += table.scores[cell] + flank_score(problem, last, table.partners[cell])
        output.scores[number], later = score, last + 1
        if score < MIN_SCORE:
            continue
        while cell >= 0:
            label, partner = ours + cell // BEAM, table.partners[cell]
            output.pairs[used, 0], output.pairs[used, 1] = label, partner
            for passed in range(label, later):
                output.partners[passed] = partner
            output.counts[number] += 1
            cell, used, later = table.previous[cell], used + 1, label
        hold_seeds(problem.maps, seeds, number, ours, last, output)
    return len(seeds), used


@inline
def hold_seeds(
    maps: Labels, seeds: Rows, extended: int, first: int, last: int, output: AlignmentOutput
) -> None:
    """Mark the later seeds that an alignment from label `first` to label `last` holds.

    It holds those that lie on it, and those within an indel of it if no better one passes there.
    """
    score = output.scores[extended]
    for number in range(extended + 1, len(seeds)):
        ours, theirs = seeds[number, 0], seeds[number, 1]
        if ours > last or maps.strands[theirs] != maps.strands[seeds[extended, 1]]:
            break
        if ours < first:
            continue
        partner = output.partners[ours]
        if partner == theirs:
            output.is_held[number], output.best_scores[number] = True, math.inf
        elif score > output.best_scores[number]:
            distance = abs(maps.positions[partner] - maps.positions[theirs])
            output.is_held[number], output.best_scores[number] = distance <= 2 * MAX_INDEL, score


@inline
def extend(problem: Problem, ours: int, theirs: int, table: Table) -> int:
    """Fill the table from a pair of labels on, and return the best cell."""
    scaffolds, scores = problem.scaffolds, table.scores
    for cell in range(BEAM):
        scores[cell] = NO_SCORE
    scores[0], table.partners[0], table.previous[0] = 0, theirs, -1
    best, last_row = 0, 0
    for row in range(1, scaffolds.starts[scaffolds.strands[ours] + 1] - ours):
        if row > last_row + LOOKBACK:
            break
        for cell in range(BEAM * row, BEAM * (row + 1)):
            scores[cell] = NO_SCORE
        floor, missed = scores[best] - MAX_DROP, 0.0
        for earlier in range(row - 1, max(row - LOOKBACK, 0) - 1, -1):
            for cell in range(BEAM * earlier, BEAM * (earlier + 1)):
                if scores[cell] + missed > floor:
                    step(problem, ours, cell, row, missed, table)
            missed += missed_score(scaffolds, ours + earlier)
        for cell in range(BEAM * row, BEAM * (row + 1)):
            last_row = row if scores[cell] > floor else last_row
            best = cell if scores[cell] > scores[best] else best
    return best


@inline
def step(problem: Problem, origin: int, cell: int, row: int, missed: float, table: Table) -> None:
    """Go on from a cell to each partner that a later label of the scaffold might have."""
    maps, before = problem.maps, table.partners[cell]
    interval = interval_of(problem, origin + cell // BEAM, origin + row)
    reach = MAX_INDEL + 3 * math.sqrt(interval.variance)
    for partner in range(before + 1, maps.starts[maps.strands[before] + 1]):
        excess = maps.positions[partner] - maps.positions[before] - interval.size
        if excess > reach or (partner - before - 1) * interval.unmatched < -MAX_DROP:
            break
        if excess >= -reach:
            score = table.scores[cell] + missed + interval_score(problem, interval, before, partner)
            keep(table, row, partner, score, cell)


@inline
def keep(table: Table, row: int, partner: int, score: float, previous: int) -> None:
    """Put a way in a row, in place of a worse one with the same partner, or else of the worst."""
    worst = BEAM * row
    for cell in range(BEAM * row, BEAM * (row + 1)):
        if table.scores[cell] > NO_SCORE and table.partners[cell] == partner:
            worst = cell
            break
        worst = cell if table.scores[cell] < table.scores[worst] else worst
    if score > table.scores[worst]:
        table.scores[worst], table.partners[worst], table.previous[worst] = score, partner, previous

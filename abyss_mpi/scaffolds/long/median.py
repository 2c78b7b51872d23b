"""The median of some noisy reads is the sequence that has the fewest edits to them all.

It starts as the most central read. Each round scores every change of one base against all reads,
and makes those that save edits. A change is scored by joining two bands (banded.py), so time and
memory grow only with the length:

    sequence   ----------------> changed base <----------------
               the band of all before it      the band of all after it, aligned backwards
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abyss_mpi.core.arrays import Array, Bases, Ragged, Rows, ints
from abyss_mpi.core.sequences import complement, orient
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.scaffolds.long.banded import (
    BAND_SIZE,
    CELLS,
    FAR,
    ORIGIN,
    PADDING,
    WIDTH,
    advance,
    align_prefixes,
    new_bands,
    padded,
)

# The changes at a site: its base is deleted, is replaced by one of four, or gets one before it.
DELETION, REPLACEMENT, INSERTION, CHANGES = 0, 1, 5, 9
MIN_SPACING = 8  # Two nearer changes may mend the same error, so one waits for the next round.
MAX_ROUNDS = 30  # A few are usual, but changes that were scored apart might undo each other.


def median_of(reads: Ragged) -> Bases:
    """Return a sequence that no change of one base would bring nearer to these reads."""
    sequence = reads.item(most_central(reads))
    for _ in range(MAX_ROUNDS):
        previous, sequence = sequence, improved(sequence, change_costs(reads, sequence))
        if np.array_equal(sequence, previous):
            break
    return sequence


def most_central(reads: Ragged) -> int:
    """Return the read that has the fewest edits to the others."""

    def distance(read: int) -> int:
        reached, edits = align_prefixes(reads, reads.take(np.full(reads.size, read)))
        return int((edits + reads.lengths - reached).sum())

    return min(range(reads.size), key=distance)


def change_costs(reads: Ragged, sequence: Bases) -> Rows:
    """Return, for each site and each change there, how many edits it would add over all reads."""
    forward, backward = padded(reads), padded(orient(reads, np.ones(reads.size, bool)))
    costs = ints(len(sequence), CHANGES, fill=0)
    for read in range(reads.size):
        bands = new_bands(len(sequence) + 1), new_bands(3)
        add_costs(forward.item(read), backward.item(read), sequence, *bands, costs)
    return costs


def improved(sequence: Bases, costs: Rows) -> Bases:
    """Return the sequence with each change that saves edits, and is the best in its stretch."""
    changes, savings = costs.argmin(axis=1), -costs.min(axis=1)
    around = sliding_window_view(np.pad(savings, MIN_SPACING), MIN_SPACING).max(axis=1)
    before, after = around[: len(savings)], around[MIN_SPACING + 1 :]
    sites = np.flatnonzero((savings > before.clip(min=0)) & (savings >= after))
    changes, copies = changes[sites], ints(len(sequence), fill=1)
    copies[sites] += (changes >= INSERTION).astype(int) - (changes == DELETION)
    changed, written = np.repeat(sequence, copies), changes != DELETION
    changed[(np.cumsum(copies) - copies)[sites[written]]] = (changes[written] - REPLACEMENT) % 4
    return changed


@inline
def joined_edits(before: Array, after: Array, length: int) -> int:
    """Return the fewest edits of a whole read, from the bands of a prefix and of the rest."""
    shared = length - before[ORIGIN] - after[ORIGIN]  # Two cells that meet add up to this.
    first, last = max(shared - (WIDTH - 1), 0), min(shared, WIDTH - 1)
    edits = FAR
    for cell in range(first, last + 1):
        edits = min(edits, before[CELLS + cell] + after[CELLS + shared - cell])
    return edits


@inline
def copy_band(source: Array, target: Array) -> None:
    """Copy one band over another."""
    for cell in range(BAND_SIZE):
        target[cell] = source[cell]


@kernel
def add_costs(
    read: Bases, reverse_read: Bases, sequence: Bases, suffixes: Array, bands: Array, costs: Rows
) -> None:
    """Add one padded read's part of `change_costs`. All the bands arrive new."""
    prefix, trial, spare = bands[0], bands[1], bands[2]
    for site in range(len(sequence) - 1, -1, -1):
        copy_band(suffixes[site + 1], suffixes[site])
        advance(suffixes[site], reverse_read, complement(sequence[site]), spare)
    length = len(read) - PADDING
    for site in range(len(sequence)):
        whole, rest = suffixes[site], suffixes[site + 1]
        now = joined_edits(prefix, whole, length)
        # One change moves a distance by at most 1, unless a band has lost its way.
        costs[site, DELETION] += np.sign(joined_edits(prefix, rest, length) - now)
        for base in range(4):
            copy_band(prefix, trial)
            advance(trial, read, base, spare)
            costs[site, REPLACEMENT + base] += np.sign(joined_edits(trial, rest, length) - now)
            costs[site, INSERTION + base] += np.sign(joined_edits(trial, whole, length) - now)
        advance(prefix, read, sequence[site], spare)

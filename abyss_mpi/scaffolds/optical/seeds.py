"""A seed is a run of intervals between labels, with about the same sizes in a scaffold and a map.

Each size is put in a bin a few errors wide, and the bins of a run make one key. A scaffold's run is
looked up with both of the bins that are nearest to each size. Larger maps get longer seeds, so a
run has about equally few chance matches in any genome.
"""

import math
from itertools import product

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.tables import row_order, sorted_groups
from abyss_mpi.scaffolds.optical.labels import Labels
from abyss_mpi.scaffolds.optical.scores import RELATIVE_ERROR, SIZING_ERROR

BIN_ERRORS = 4  # The width of a bin, in standard errors.
BIN_BITS = 7  # No interval within a chromosome has more bins below it.
SELECTIVITY = 4.5  # One interval in so many lies in the two bins nearest to another.
MIN_INTERVALS, MAX_INTERVALS = 3, 7  # Of longer runs, too many hold a missed or a false label.
SPARE_INTERVALS = 2  # A seed is this much shorter than one that chance would match once.
MAX_MATCHES = 200  # A key with more is that of a tandem array, which places nothing.
MAX_COPIES = 30  # So is a run that its own scaffold has more often. Its flanks align the array.
MAX_MEAN_SQUARE = 3  # Of the differences in size, in standard errors.


def find_seeds(scaffolds: Labels, maps: Labels, chosen: Ints) -> Rows:
    """Return rows of (label of a chosen strand, label of a map), grouped by their strands."""
    unique = math.ceil(math.log(len(maps.positions) + 1, SELECTIVITY))
    intervals = min(max(unique - SPARE_INTERVALS, MIN_INTERVALS), MAX_INTERVALS)
    # The runs of both strands of the maps are listed in order of their keys.
    map_sizes, map_firsts = sizes_in_errors(maps), run_firsts(maps, intervals)
    map_keys = keys_of(map_sizes[map_firsts[:, None] + np.arange(intervals)] // BIN_ERRORS)
    order = np.argsort(map_keys, kind="stable")
    map_keys, map_firsts = map_keys[order], map_firsts[order]

    firsts, steps = run_firsts(scaffolds, intervals), np.arange(intervals)
    firsts = firsts[np.isin(scaffolds.strands[firsts], chosen)]
    sizes = sizes_in_errors(scaffolds)[firsts[:, None] + steps]
    order, starts = sorted_groups(columns(scaffolds.strands[firsts], keys_of(sizes // BIN_ERRORS)))
    copies = np.diff(starts)
    rare = order[np.repeat(copies <= MAX_COPIES, copies)]
    firsts, sizes = firsts[rare], sizes[rare]
    lower_bins, parts = (sizes / BIN_ERRORS - 0.5).clip(min=0) // 1, [ints(0, 2)]
    for shifts in product((0, 1), repeat=intervals):
        keys = keys_of(lower_bins + shifts)
        begins = map_keys.searchsorted(keys)
        counts = map_keys.searchsorted(keys, "right") - begins
        found = Ragged.slices(map_firsts, begins, counts * (counts <= MAX_MATCHES))
        differences = sizes[found.owners] - map_sizes[found.values[:, None] + steps]
        fits = (differences**2).mean(axis=1) <= MAX_MEAN_SQUARE
        parts.append(columns(firsts[found.owners], found.values)[fits])
    seeds = np.concatenate(parts)
    strands = scaffolds.strands[seeds[:, 0]], maps.strands[seeds[:, 1]]
    return seeds[row_order(columns(*strands, seeds))]


def sizes_in_errors(labels: Labels) -> Floats:
    """Return the interval after each label, on a scale where any size's standard error is 1."""
    intervals = np.diff(labels.positions, append=0).clip(min=0)
    return np.arcsinh(intervals * RELATIVE_ERROR / SIZING_ERROR) / RELATIVE_ERROR


def run_firsts(labels: Labels, intervals: int) -> Ints:
    """Return the labels that have so many more after them on their strand."""
    return np.flatnonzero(labels.strands[:-intervals] == labels.strands[intervals:])


def keys_of(bins: Floats) -> Ints:
    """Pack each row of bins into one number."""
    shifts = BIN_BITS * np.arange(bins.shape[1])
    return (bins.clip(max=(1 << BIN_BITS) - 1).astype(np.int64) << shifts).sum(axis=1)

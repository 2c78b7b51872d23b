"""A molecule is a run of one barcode's pairs. A place that hardly any spans is a false join."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, offsets
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.parallel import Ranks
from abyss_mpi.scaffolds.linked.pairs import BarcodedPairs

BIN = 200  # In bases. A molecule's pairs lie further apart, so its ends are known no better.
MAX_MOLECULE = 300_000  # Few molecules are longer. This bounds histograms, and so any gap.
MIN_PAIRS = 3  # One or two pairs may be misplaced reads, and no molecule.
SPACING_BIN = 20  # The distance from pair to pair is counted in steps of so many bases.
MAX_SPACINGS = 25  # Chance hardly leaves so many median spacings empty, so there a molecule ends.
MIN_SPANNING = 10  # Where fewer molecules usually span a place, chance alone makes deep dips.
# Of the usual number. It is above 0, since barcodes meet by chance at false joins.
CUT_SHARE = 0.15


class BarcodedMolecules(NamedTuple):
    """Each molecule lies on one sequence, from its first pair to its last."""

    sequences: Ints
    starts: Ints
    stops: Ints


def find_molecules(ranks: Ranks, pairs: BarcodedPairs) -> BarcodedMolecules:
    """Return this rank's molecules, from its pairs in order of barcode, sequence and position."""
    barcodes, sequences, positions = pairs
    together = (barcodes[1:] == barcodes[:-1]) & (sequences[1:] == sequences[:-1])
    spacings = np.diff(positions)
    spacing_bins = spacings[together].clip(0, MAX_MOLECULE) // SPACING_BIN
    histogram = ranks.total(np.bincount(spacing_bins, minlength=MAX_MOLECULE))
    median_spacing = SPACING_BIN * (weighted_median(np.arange(MAX_MOLECULE), histogram) + 1)
    breaks = np.flatnonzero(~together | (spacings > MAX_SPACINGS * median_spacing)) + 1
    bounds = np.concatenate(([0], breaks, [len(barcodes)]))
    enough = np.diff(bounds) >= MIN_PAIRS
    firsts, lasts = bounds[:-1][enough], bounds[1:][enough] - 1
    return BarcodedMolecules(sequences[firsts], positions[firsts], positions[lasts])


def count_spanning(ranks: Ranks, molecules: BarcodedMolecules, lengths: Ints) -> tuple[Ints, Ints]:
    """Return how many molecules span each bin of all sequences, and each sequence's first bin."""
    first_bins = offsets(lengths // BIN + 2)
    origins, sizes = first_bins[molecules.sequences], lengths[molecules.sequences]
    start_bins = origins + molecules.starts.clip(0, sizes) // BIN
    stop_bins = origins + molecules.stops.clip(0, sizes) // BIN
    opened = np.bincount(start_bins + 1, minlength=first_bins[-1])
    closed = np.bincount(stop_bins, minlength=first_bins[-1])
    return np.cumsum(ranks.total(opened - closed)).clip(min=0), first_bins


def find_cuts(ranks: Ranks, molecules: BarcodedMolecules, lengths: Ints) -> Rows:
    """Return (sequence, position) where few molecules span, between stretches where many do."""
    spanning, first_bins = count_spanning(ranks, molecules, lengths)
    usual = np.median(spanning[spanning > 0]) if spanning.any() else 0
    # Dips lie between bins of one sequence that have half the usual number or more.
    high_bins = np.flatnonzero(spanning >= max(usual, MIN_SPANNING) / 2)
    sequences = np.searchsorted(first_bins, high_bins, side="right") - 1
    before_dip = (np.diff(high_bins) > 1) & (np.diff(sequences) == 0) & (usual >= MIN_SPANNING)
    cuts = []
    for index in np.flatnonzero(before_dip):
        sequence, dip = sequences[index], spanning[high_bins[index] : high_bins[index + 1]]
        if dip.min() < CUT_SHARE * usual:
            lowest = high_bins[index] + np.median(np.flatnonzero(dip == dip.min())) + 0.5
            cuts.append((sequence, int((lowest - first_bins[sequence]) * BIN)))
    return np.array(cuts, np.int64).reshape(-1, 2)

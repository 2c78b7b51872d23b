"""The wider a gap is, the fewer of the molecules on one of its sides reach the other.

======[window]  . . gap . .  [window]======     Within the sequences the distances are known,
   ------------------------------               so those give the scale, and the share of
        ---------                               barcodes in both windows then gives the gap.
"""

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, columns
from abyss_mpi.core.strands import forward_strand, reverse, reverse_strand
from abyss_mpi.core.tables import row_order, run_starts
from abyss_mpi.mapping.links import BARCODES, Links
from abyss_mpi.parallel import Ranks
from abyss_mpi.scaffolds.linked.molecules import BIN, MAX_MOLECULE, BarcodedMolecules
from abyss_mpi.scaffolds.linked.pairs import BarcodedPairs
from abyss_mpi.scaffolds.linked.sharing import BarcodeLinks, count_shared

WINDOW = 10_000  # This is wide enough for a molecule to show a pair, yet shorter than most of them.
MIN_MOLECULES = 100  # A share of so many has a standard error of 5 points at most.
MIN_VARIANCE = 0.02  # This keeps a share of exactly 0 or 1 from seeming certain.
MIN_ERROR = 1000  # In bases. A molecule's pairs are too sparse to tell a gap more closely.
BIN_COUNT = MAX_MOLECULE // BIN


def gap_scale(ranks: Ranks, molecules: BarcodedMolecules, lengths: Ints) -> Floats:
    """Return, for each gap in bins, the share of a window's molecules that reach the next window.

    It is learned from how far the molecules at the ends of sequences reach inward.
    """
    sizes = lengths[molecules.sequences]
    # Each molecule is measured from the head of its sequence, and again from the tail.
    near_sides = np.concatenate((molecules.starts, sizes - molecules.stops))
    far_sides = np.concatenate((molecules.stops, sizes - molecules.starts))
    in_window = near_sides < WINDOW
    reaches = far_sides[in_window] - WINDOW
    # A molecule can only speak of the gaps that its sequence has room for, with both windows.
    rooms = np.tile(sizes, 2)[in_window] - 2 * WINDOW
    reaching = count_at_least(ranks, np.minimum(reaches, rooms))
    with_room = count_at_least(ranks, rooms)
    shares = reaching / np.maximum(with_room, 1)
    known = np.minimum.accumulate(shares[with_room >= MIN_MOLECULES])
    if len(known) < 2 or not 0 < known[-1] < known[0]:
        return known
    # Beyond the longest sequences, the decay goes on as it began.
    decay = (known[-1] / known[0]) ** (1 / (len(known) - 1))
    return np.append(known, known[-1] * decay ** np.arange(1, BIN_COUNT - len(known)))


def gaps_for(scale: Floats, shares: Floats) -> Floats:
    """Return the gap, in bases, that each of these shares of the molecules would cross."""
    return (BIN * np.searchsorted(-scale, -shares)).astype(float)


def with_gaps(
    ranks: Ranks, scale: Floats, pairs: BarcodedPairs, lengths: Ints, links: BarcodeLinks
) -> Links:
    """Return the root's barcode links as links for the layout, with gaps and their errors."""
    barcodes, ends = barcodes_in_windows(pairs, lengths)
    per_end = ranks.total(np.bincount(ends, minlength=2 * len(lengths)))
    at_first, at_second = per_end[links.first], per_end[links.second]
    at_both = count_shared(ranks, barcodes, ends).counts_between(links.first, links.second)
    possible = np.maximum(np.minimum(at_first, at_second), 1)
    # A barcode has several molecules, so any two ends have some barcodes in common.
    by_chance = at_first * at_second / max(pairs.count_barcodes(ranks), 1)
    shares = ((at_both - by_chance) / np.maximum(possible - by_chance, 1)).clip(0, 1)
    share_errors = np.sqrt((shares * (1 - shares) + MIN_VARIANCE) / possible)
    gaps = gaps_for(scale, shares)
    errors = gaps_for(scale, shares - share_errors) - gaps + MIN_ERROR
    errors += gaps * (gaps >= BIN * len(scale))  # Past the scale's end, a gap is only a bound.
    support = links.counts.astype(float)
    return Links.of(BARCODES, links.first, reverse(links.second), gaps, errors, support, support)


def count_at_least(ranks: Ranks, distances: Ints) -> Ints:
    """Return for each bin how many of all ranks' distances fall in it or beyond it."""
    bins = distances[distances >= 0].clip(max=MAX_MOLECULE - 1) // BIN
    return ranks.total(np.bincount(bins, minlength=BIN_COUNT))[::-1].cumsum()[::-1]


def barcodes_in_windows(pairs: BarcodedPairs, lengths: Ints) -> tuple[Ints, Ints]:
    """Return each distinct (barcode, end), in order, that has a pair in that end's window."""
    barcodes, sequences, positions = pairs
    heads = columns(barcodes, reverse_strand(sequences))[positions < WINDOW]
    tails = columns(barcodes, forward_strand(sequences))[positions >= lengths[sequences] - WINDOW]
    rows = np.concatenate([part[run_starts(part)[:-1]] for part in (heads, tails)])
    barcodes, ends = rows[row_order(rows)].T
    return barcodes, ends

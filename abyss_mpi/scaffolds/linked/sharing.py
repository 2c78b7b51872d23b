"""Ends of sequences that share many barcodes are likely to be neighbours.

ARCS calls the left end of a sequence its head, and the right end its tail. In the numbering of
core/strands.py, the forward strand names the tail and the reverse strand names the head.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Ints, Ragged, columns, offsets
from abyss_mpi.core.strands import forward_strand, reverse, reverse_if, sequence_of
from abyss_mpi.core.tables import joined, pair_keys, row_order, run_starts, sorted_groups, take
from abyss_mpi.layout.partners import accept_partners
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.counter import RowCounter
from abyss_mpi.scaffolds.linked.pairs import BarcodedPairs
from abyss_mpi.settings import Settings


class BarcodeLinks(NamedTuple):
    """Each link names two ends, and counts the barcodes that they share."""

    first: Ints
    second: Ints
    counts: Ints

    def counts_between(self, first: Ints, second: Ints) -> Ints:
        """Return what these ends share, or 0. The links must be in order, lower end first."""
        keys = pair_keys(self.first, self.second)
        wanted = pair_keys(np.minimum(first, second), np.maximum(first, second))
        places = np.searchsorted(keys, wanted)
        # An extra entry answers for the places beyond the last link.
        return np.append(self.counts, 0)[places] * (np.append(keys, -1)[places] == wanted)


class SharedBarcodes(NamedTuple):
    """This holds what ARCS counts. Only the root has the links."""

    links: BarcodeLinks  # In order, with the lower end first.
    best: Flags  # Whether a link is clearly the best of the four ways to join its two sequences.
    end_barcodes: Ints  # How many barcodes each end has,
    all_barcodes: int  # and how many there are in all.

    @property
    def oriented(self) -> BarcodeLinks:
        """Return the links whose orientation is clear, which are the edges of ARCS's graph."""
        return take(self.links, self.best)


def outnumbers(larger: Array, smaller: Array, level: float) -> Flags:
    """Return where a one-sided binomial test, by normal approximation, rejects an even split."""
    return larger - smaller > NormalDist().inv_cdf(1 - level) * np.sqrt(larger + smaller)


def runners_up(counts: Ints, starts: Ints) -> Ints:
    """Return the second count in each run, or 0 for a run of one."""
    return np.append(counts, 0)[starts[:-1] + 1] * (np.diff(starts) > 1)


def count_end_barcodes(
    ranks: Ranks, pairs: BarcodedPairs, lengths: Ints, min_length: int, settings: Settings
) -> SharedBarcodes:
    """Count the barcodes that each two ends share, among sequences of at least this length.

    The pairs are in order of barcode and sequence.
    """
    pairs = take(pairs, lengths[pairs.sequences] >= min_length)
    barcodes, ends = assign_to_ends(pairs, lengths, settings)
    links = count_shared(ranks, barcodes, ends)
    best = best_orientations(links, settings.arcs_level)
    end_barcodes = ranks.total(np.bincount(ends, minlength=2 * len(lengths)))
    return SharedBarcodes(links, best, end_barcodes, pairs.count_barcodes(ranks))


def assign_to_ends(pairs: BarcodedPairs, lengths: Ints, settings: Settings) -> tuple[Ints, Ints]:
    """Return (barcode, end) wherever a barcode has clearly more pairs on one end of a sequence."""
    sizes = lengths[pairs.sequences]
    window = np.minimum(settings.arcs_end or np.inf, sizes / 2)
    starts = run_starts(columns(pairs.barcodes, pairs.sequences))
    runs = Ragged(pairs.positions, starts)
    on_head = runs.sums(pairs.positions < window)
    on_tail = runs.sums(pairs.positions >= sizes - window)
    larger, smaller = np.maximum(on_head, on_tail), np.minimum(on_head, on_tail)
    clear = outnumbers(larger, smaller, settings.arcs_level)
    clear &= on_head + on_tail >= settings.arcs_pairs
    firsts = take(pairs, starts[:-1][clear])
    return firsts.barcodes, reverse_if(forward_strand(firsts.sequences), (on_head > on_tail)[clear])


def count_shared(ranks: Ranks, barcodes: Ints, ends: Ints) -> BarcodeLinks:
    """Return on the root how many barcodes each two ends share, from distinct rows in order."""
    counter, rows, step = RowCounter(2), np.arange(len(ends)), 0
    while len(rows):  # Each row is paired with the one `step` below it, if that has its barcode.
        step += 1
        rows = rows[rows + step < len(ends)]
        rows = rows[barcodes[rows] == barcodes[rows + step]]
        first, second = ends[rows], ends[rows + step]
        counter.add(columns(first, second)[sequence_of(first) != sequence_of(second)])
    counted = counter.gather(ranks)
    return take(BarcodeLinks(*counted.T), row_order(counted))


def best_orientations(links: BarcodeLinks, level: float) -> Flags:
    """Return which links clearly outnumber every other link between the same two sequences."""
    sequences = columns(sequence_of(links.first), sequence_of(links.second))
    order, starts = sorted_groups(sequences, -links.counts)
    counts, best = links.counts[order], np.zeros(len(order), bool)
    best[order[starts[:-1]]] = outnumbers(counts[starts[:-1]], runners_up(counts, starts), level)
    return best


def direct_links(links: BarcodeLinks, end_count: int) -> BarcodeLinks:
    """Return both directions of each link, but for those that only reach across another sequence.

    A ======  === B  ====== C      A to C goes, if A to B and B to C are links too.
    """
    mirrored = links._replace(first=links.second, second=links.first)
    both = joined([links, mirrored])
    both = take(both, row_order(columns(*both)))
    neighbours = Ragged(both.second, offsets(np.bincount(both.first, minlength=end_count)))
    beyond = neighbours.take(reverse(both.second))
    indirect = pair_keys(both.first[beyond.owners], beyond.values)
    return take(both, ~np.isin(pair_keys(both.first, both.second), indirect))


def best_links(shared: SharedBarcodes, settings: Settings) -> BarcodeLinks:
    """Return the links where each end is the other's best by far, which is the rule of LINKS."""
    links, end_count = shared.oriented, len(shared.end_barcodes)
    links = direct_links(take(links, links.counts >= settings.arcs_links), end_count)
    links = take(links, row_order(columns(links.first, -links.counts, links.second)))
    starts = run_starts(links.first)
    best = take(links, starts[:-1])
    best = take(best, runners_up(links.counts, starts) <= settings.arcs_ratio * best.counts)
    return take(best, accept_partners(end_count, best.first, best.second))

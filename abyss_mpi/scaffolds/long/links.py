"""A long read links the contigs that it passes through, each to the next few.

A chimeric read leaves one contig in the middle, or enters one there. That makes the two overlap by
more than the graph allows, so no link is made across that point.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, columns
from abyss_mpi.core.strands import contig_of, reverse
from abyss_mpi.core.tables import group_firsts, row_order, run_starts, sorted_groups, take
from abyss_mpi.layout.joins import SIGMAS
from abyss_mpi.mapping.links import UNSPECIFIED, Links, canonical_links
from abyss_mpi.mapping.places import Places
from abyss_mpi.scaffolds.long.hits import Hits

NEIGHBOURS = 8  # Each contig is linked to so many that follow it, as short ones may be ignored.
# The error of a gap is MIN_ERROR bases plus this share of the distance between the hits.
MIN_ERROR, ERROR_RATE = 15, 0.01
MIN_FLANK = 200  # A read must run about this far into a contig to have a hit there.
LENGTH_BITS = 32  # A length fits below them, and an end's number above.


class Crossings(NamedTuple):
    """In each crossing, a read passes from one strand of a contig to a later one."""

    leaving: Hits  # Its last hit on the first strand,
    entering: Hits  # and its first on the second.
    gaps: Ints
    errors: Floats


def on_contigs(hits: Hits, places: Places) -> Hits:
    """Restate the hits on nodes that have a place as hits on the strands of contigs."""
    hits = take(hits, places.strands[hits.nodes] >= 0)
    shifts = places.offsets[hits.nodes]
    return hits._replace(
        nodes=places.strands[hits.nodes], begins=hits.begins + shifts, ends=hits.ends + shifts
    )


def visits(hits: Hits) -> tuple[Ints, Ints]:
    """Return the first and the last hit of each run that goes forward along one strand."""
    goes_on = (np.diff(hits.reads) == 0) & (np.diff(hits.nodes) == 0)
    goes_on &= hits.begins[1:] > hits.begins[:-1]
    # Around a circle, a read comes back to a later place after more bases than lie between.
    goes_on &= np.diff(hits.read_begins) < 2 * np.diff(hits.begins) + MIN_FLANK
    bounds = run_starts(np.cumsum(np.append(True, ~goes_on))[: len(hits.reads)])
    return bounds[:-1], bounds[1:] - 1


def find_crossings(hits: Hits, lengths: Ints, k: int, neighbours: int = NEIGHBOURS) -> Crossings:
    """Return each read's crossings between contigs of these lengths, once for any two strands."""
    firsts, lasts = visits(hits)

    def measure(leaving: Ints, entering: Ints) -> tuple[Ints, Floats]:
        between = hits.read_begins[entering] - hits.read_ends[leaving]
        between = np.round(between * hits.scales[leaving]).astype(np.int64)
        unmarked = lengths[contig_of(hits.nodes[leaving])] - hits.ends[leaving]
        return between - unmarked - hits.begins[entering], MIN_ERROR + ERROR_RATE * abs(between)

    gaps, errors = measure(lasts[:-1], firsts[1:])
    broken = (np.diff(hits.reads[firsts]) != 0) | (gaps < -k - SIGMAS * errors)
    stretches = np.cumsum(np.append(0, broken))[: len(firsts)]
    pairs = [
        columns(lasts[:-step], firsts[step:])[stretches[:-step] == stretches[step:]]
        for step in range(1, neighbours + 1)
    ]
    leaving, entering = np.concatenate(pairs).T
    keys = columns(hits.reads[leaving], hits.nodes[leaving], hits.nodes[entering])
    nearest = group_firsts(keys)
    leaving, entering = leaving[nearest], entering[nearest]
    return Crossings(take(hits, leaving), take(hits, entering), *measure(leaving, entering))


def find_long_links(hits: Hits, lengths: Ints, k: int, neighbours: int = NEIGHBOURS) -> Links:
    """Return the links between contigs of these lengths, each with the median of its gaps."""
    crossings = find_crossings(hits, lengths, k, neighbours)
    rows = canonical_links(crossings.leaving.nodes, crossings.entering.nodes)
    order, starts = sorted_groups(rows, crossings.gaps)
    medians = order[(starts[:-1] + starts[1:]) // 2]
    (sources, targets), gaps = rows[medians].T, crossings.gaps[medians]
    support = np.diff(starts).astype(float)
    able = reaching(hits, lengths, np.array([sources, reverse(targets)]), gaps + MIN_FLANK)
    expected = np.maximum(able.min(axis=0), support)
    details = gaps.astype(float), crossings.errors[medians], support, expected
    return Links.of(UNSPECIFIED, sources, targets, *details)


def overhangs(hits: Hits, lengths: Ints) -> tuple[Ints, Ints, Ints]:
    """Return, for both ways out of each visit, the end, the read's bases beyond it, and its target.

    The target is the strand that the read visits next, or -1.
    """
    firsts, lasts = (take(hits, each) for each in visits(hits))
    unmarked = lengths[contig_of(lasts.nodes)] - lasts.ends, firsts.begins
    beyond = np.concatenate((lasts.read_lengths - lasts.read_ends, firsts.read_begins))
    after = np.where(np.diff(firsts.reads, append=-1), -1, np.roll(firsts.nodes, -1))
    before = np.where(np.diff(firsts.reads, prepend=-1), -1, reverse(np.roll(firsts.nodes, 1)))
    ends = np.append(lasts.nodes, reverse(firsts.nodes))
    return ends, (beyond - np.concatenate(unmarked)).clip(min=0), np.append(after, before)


def reaching(hits: Hits, lengths: Ints, ends: Ints, distances: Ints) -> Ints:
    """Return how many reads run at least so far beyond each of these ends."""
    sources, beyond, _ = overhangs(hits, lengths)
    keys = np.sort(sources << LENGTH_BITS | beyond)
    nearest = ends << LENGTH_BITS | distances.clip(min=1)
    return keys.searchsorted(ends + 1 << LENGTH_BITS) - keys.searchsorted(nearest)


def both_ways(links: Links) -> Links:
    """Return the links and their reverses, in order of source and then of gap."""
    mirrored = links._replace(sources=reverse(links.targets), targets=reverse(links.sources))
    links = Links.joined([links, mirrored])
    return links.take(row_order(columns(links.sources, links.gaps, links.targets)))


def forks(links: Links, lengths: Ints, k: int) -> Flags:
    """Return, for each end, whether it has links to two contigs that cannot both be there.

    The links are given `both_ways`.
    """
    origins, slack = links.sources << LENGTH_BITS + 1, k / 2 + SIGMAS * links.errors
    near_sides = origins + (links.gaps + slack).astype(np.int64)
    far_sides = origins + (links.gaps - slack).astype(np.int64) + lengths[contig_of(links.targets)]
    forked = np.zeros(2 * len(lengths), bool)
    forked[links.sources[1:][near_sides[1:] < np.maximum.accumulate(far_sides)[:-1]]] = True
    return forked

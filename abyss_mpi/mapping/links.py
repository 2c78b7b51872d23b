"""Links between contigs: the pairs that join two ends, and the most likely distance between them.

        first -->                  <-- second
    ====|--------->  . . gap . .  =========|======
        |<- span  ...             ... span ->|

A pair's span is the part of its fragment that lies on the two contigs, so fragment = span + gap.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Array, Floats, Ints, Rows, columns, ints, row_order, run_starts
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.mapping.fragments import LONGEST_FRAGMENT, Fragments, signed_sizes
from abyss_mpi.mapping.places import Placed, Places
from abyss_mpi.mapping.survey import LooseReads, Mapped
from abyss_mpi.ranks import Ranks

STRAY_SHARE = 1e-3  # Of the peak density: how likely a pair that does not fit is taken to be.
GRID = 24


class Links(NamedTuple):
    """Strand `targets` follows strand `sources`. The reverse of each link is implied."""

    sources: Ints
    targets: Ints
    gaps: Floats  # In bases. Negative where the contigs overlap.
    errors: Floats  # The standard error of the gap.
    support: Floats  # The pairs, or other witnesses, that were seen,
    expected: Floats  # and how many a true link of this length would have.

    @classmethod
    def joined(cls, parts: "list[Links]") -> "Links":
        nothing = cls(ints(0), ints(0), *np.empty((4, 0)))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, chosen: Array) -> "Links":
        return Links._make(column[chosen] for column in self)


def canonical_links(sources: Ints, targets: Ints) -> Rows:
    """Each link as the lower of itself and its reverse."""
    flip = sources > targets ^ 1
    return columns(np.where(flip, targets ^ 1, sources), np.where(flip, sources ^ 1, targets))


def bundles(ranks: Ranks, witnesses: Rows) -> tuple[Rows, Ints]:
    """Bring rows of (source, target, ...) together by link. Returns them in order, and the runs."""
    witnesses = ranks.route(witnesses, witnesses[:, 0] % ranks.size)
    witnesses = witnesses.take(row_order(witnesses), axis=0)
    return witnesses, run_starts(witnesses[:, :2])


def gather_links(ranks: Ranks, links: Links) -> Links:
    links = Links.joined(ranks.gather(links))
    return links.take(row_order(columns(links.sources, links.targets)))


def pair_links(
    ranks: Ranks, mapper: Mapper, places: Places, loose: LooseReads, mapped: Mapped, least: int
) -> Links:
    """The library's links of at least `least` pairs, on the root. Its sizes are learned anew."""
    sizes, crossing = Counter[int](), [ints(0, 4)]
    for _, paired, alignments in loose.align(mapper, mapped):
        if paired:
            first, second = places.place(mapper.graph, alignments).mates()
            sizes += signed_sizes(first, second)
            crossing.append(crossing_pairs(first, second))
    mapped.learn(sum(ranks.all_gather(sizes), mapped.inner), places.lengths)
    fragments = mapped.fragments
    if fragments is None:
        return Links.joined([])
    first, second, inward, outward = np.concatenate(crossing).T
    spans, flip = (outward, 1) if fragments.outward else (inward, 0)
    # Contaminating pairs would join the wrong ends of short contigs.
    fits = (spans <= fragments.high + 2 * mapper.graph.k) & (inward > fragments.contamination)
    fits &= (first != second ^ 1) | (places.lengths[first >> 1] > np.maximum(fragments.low, spans))
    witnesses = columns(canonical_links(first ^ flip, second ^ 1 ^ flip), spans)[fits]
    witnesses, starts = bundles(ranks, witnesses)
    sources, targets = witnesses[starts[:-1], :2].T
    links = Links(sources.copy(), targets.copy(), *np.zeros((4, len(sources))))
    spans = witnesses[:, 2].copy()
    estimate_gaps(fragments, mapper.graph.k, places.lengths, spans, starts, least, links)
    return gather_links(ranks, links.take(links.support >= least))


def crossing_pairs(first: Placed, second: Placed) -> Rows:
    """(strand, strand, span if they face inward, span if outward) of pairs that may span a gap."""
    reads = first.lengths + second.lengths
    inward, outward = first.after + second.after + reads, first.before + second.before + reads
    # On one contig, only a pair at its two ends can: around a circle.
    size = first.before + first.lengths + first.after
    apart = (first.strands != second.strands ^ 1) | (2 * np.minimum(inward, outward) < size)
    apart &= (first.strands >= 0) & (second.strands >= 0) & (first.strands != second.strands)
    apart &= np.minimum(inward, outward) <= LONGEST_FRAGMENT
    return columns(*(column[apart] for column in (first.strands, second.strands, inward, outward)))


@inline
def density_at(fragments: Fragments, size: float) -> float:
    place = (size - fragments.low) / fragments.step
    index = int(place)
    if place < 0 or index >= len(fragments.density):
        return 0.0
    following = fragments.density[index + 1] if index + 1 < len(fragments.density) else 0.0
    return fragments.density[index] + (following - fragments.density[index]) * (place - index)


@inline
def expected_pairs(fragments: Fragments, k: int, first: int, second: int, gap: float) -> float:
    """How many pairs would have a k-mer on each of two contigs of these lengths."""
    overhang, total = max(fragments.read_length - k, 0), 0.0
    for index in range(len(fragments.density)):
        span = fragments.low + index * fragments.step - gap
        places = min(span - k, first + overhang) - max(span - second - overhang, k) + 1
        total += fragments.density[index] * fragments.step * max(places, 0.0)
    return total


@kernel
def estimate_gaps(
    fragments: Fragments, k: int, lengths: Ints, spans: Ints, starts: Ints, least: int, links: Links
) -> None:
    """Maximum likelihood, on ever finer grids.

    Only long fragments cross a wide gap and only short ones fit on short contigs, so each pair's
    likelihood is divided by the chance that a fragment is seen at all.
    """
    floor = 0.0
    for density in fragments.density:
        floor = max(floor, density * STRAY_SHARE)
    for link in range(len(starts) - 1):
        ours = spans[starts[link] : starts[link + 1]]
        if len(ours) < least:
            continue
        first, second = lengths[links.sources[link] >> 1], lengths[links.targets[link] >> 1]
        middle = ours[len(ours) // 2]
        low = max(fragments.low - middle, -k - 3 * fragments.deviation)
        high, gap = max(fragments.high - middle + 0.0, low), low
        for _ in range(3):
            best, step = -math.inf, (high - low) / GRID
            for point in range(GRID + 1):
                trial = low + point * step
                seen = expected_pairs(fragments, k, first, second, trial)
                likelihood = -len(ours) * math.log(seen + floor * fragments.deviation**2)
                for span in ours:
                    likelihood += math.log(density_at(fragments, span + trial) + floor)
                if likelihood > best:
                    best, gap = likelihood, trial
            low, high = gap - step, gap + step
        for span in ours:
            links.support[link] += fragments.low <= span + gap <= fragments.high
        links.gaps[link] = gap
        links.errors[link] = 1.5 * fragments.deviation / math.sqrt(max(links.support[link], 1.0))
        links.expected[link] = expected_pairs(fragments, k, first, second, gap)

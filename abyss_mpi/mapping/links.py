"""Pairs whose reads lie on two contigs link their ends, across a gap that gaps.py estimates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Floats, Ints, Ragged, Rows, columns, ints, offsets
from abyss_mpi.core.strands import contig_of, reverse, reverse_if
from abyss_mpi.core.tables import distinct, row_order, run_starts
from abyss_mpi.kmers.choice import allowed_false_joins
from abyss_mpi.mapping.census import Census
from abyss_mpi.mapping.fragments import MAX_FRAGMENT, Fragments
from abyss_mpi.mapping.gaps import estimate_gaps
from abyss_mpi.mapping.places import Placed, Places
from abyss_mpi.mapping.spanning import MappedLibrary, SpanningReads
from abyss_mpi.parallel import Ranks

# Without `n`, a link needs a second fragment to confirm the first. Unless the graph supports it, it
# also needs more pairs than the decoys have, or the safe number where those cannot tell. Between
# dead ends, where reads are known to be scarce, one pair will do if chimeras are rare.
MIN_PAIRS, SAFE_PAIRS = 2, 5
# In young repeats, misplaced reads make decoys of many pairs. But only a few of a copy's reads are
# misplaced, so there a link also stands with so many pairs, and this share of those it should have.
FEW_PAIRS, MIN_EXPECTED_SHARE = 3, 1 / 3
OVERLAP_SIGMAS = 2  # By so many standard errors, a weak link may overlap its contigs beyond k.
# In a mixture, a lone pair may also lie on a relative of its genome, which no decoy shows.
MIXTURE_CAUTION = 0.1
MAX_LONE_SIGMAS = 3  # Above the mean, for the fragment that makes a link by itself.
DECOY_FACTOR = 3  # A decoy is a pair that would fit if fragments were this many times as long.

# These are the kinds of evidence. Checkpoints hold their numbers.
UNSPECIFIED, PAIRED_ENDS, TRANSCRIPT, OPTICAL_MAP, BARCODES, LONG_READS, ASSEMBLY = range(7)


class Links(NamedTuple):
    """A link is evidence that strand `targets` follows strand `sources`. Its reverse is implied."""

    sources: Ints
    targets: Ints
    gaps: Floats  # In bases. Negative where the contigs overlap.
    errors: Floats  # The standard error of the gap.
    support: Floats  # The pairs, or other observations, that were seen,
    expected: Floats  # and how many a true link of this length would have.
    evidence: Ints  # Its kind, such as PAIRED_ENDS.

    @classmethod
    def of(cls, evidence: int, sources: Ints, targets: Ints, *details: Floats) -> "Links":
        """Return links of one kind. The details are the columns from `gaps` to `expected`."""
        return cls._make((sources, targets, *details, ints(len(sources), fill=evidence)))

    @classmethod
    def joined(cls, parts: "list[Links]") -> "Links":
        """Return the links of all the parts, of which there may be none."""
        nothing = cls.of(UNSPECIFIED, ints(0), ints(0), *np.empty((4, 0)))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, chosen: Array) -> "Links":
        """Return the links chosen by indices or by a mask."""
        return Links._make(column[chosen] for column in self)


class Hints(NamedTuple):
    """The graph gives hints about each end, and a link that they support needs fewer pairs."""

    dead: Flags  # The reads give out there, and so do the pairs.
    following: Ints  # The strand that every way on leads to, or -1.

    def supports(self, sources: Ints, targets: Ints) -> Flags:
        """Return which links have a dead end, or go where the graph leads from either end."""
        leads_on = self.following[sources] == targets
        leads_back = self.following[reverse(targets)] == reverse(sources)
        return leads_on | leads_back | self.dead[sources] | self.dead[reverse(targets)]


def canonical_links(sources: Ints, targets: Ints) -> Rows:
    """Return each link as a row: the lower of itself and its reverse."""
    flip = sources > reverse(targets)
    return columns(
        np.where(flip, reverse(targets), sources), np.where(flip, reverse(sources), targets)
    )


def group_by_link(ranks: Ranks, observations: Rows) -> tuple[Rows, Ints]:
    """Bring each link's rows of (source, target, ...) together on one rank.

    Return this rank's rows in order, and where each link's rows start.
    """
    observations = ranks.route(observations, observations[:, 0] % ranks.size)
    observations = observations.take(row_order(observations), axis=0)
    return observations, run_starts(observations[:, :2])


def pair_links(
    ranks: Ranks, places: Places, spanning: SpanningReads, mapped: MappedLibrary,
    min_pairs: int | None, hints: Callable[[Ints], Hints], is_community: bool,
) -> Links:  # fmt: skip
    """Return on the root the library's links of at least `min_pairs`, and learn its sizes anew.

    `hints` is called on every rank, with the ends whose links the graph might support.
    """
    census, crossing = Census(), [ints(0, 4)]
    for first, second in spanning.placed_pairs(mapped, places):
        census += Census.of(first, second)
        crossing.append(crossing_pairs(first, second))
    mapped.learn(ranks.add_up(census) + mapped.inner, places.lengths)
    fragments, k = mapped.fragments, spanning.graph.k
    if fragments is None:
        return Links.joined([])
    max_span = fragments.high + 2 * k  # Where contigs overlap, a span exceeds its fragment.
    observations = pair_observations(np.concatenate(crossing), fragments, places.lengths)
    with_decoys = observations[:, 2] <= max_span * (1 if fragments.outward else DECOY_FACTOR)
    observations, starts = group_by_link(ranks, observations[with_decoys])
    sources, targets = observations[starts[:-1], :2].T
    spans = Ragged(observations[:, 2].copy(), starts)
    fits = spans.values <= max_span
    pairs = spans.sums(fits)
    # Duplicates of one fragment all have the same span.
    lone = spans.values[starts[:-1]] == spans.values[starts[1:] - 1]

    inward = np.full(spans.size, not fragments.outward)
    known = hints(distinct(sources[inward], reverse(targets[inward])))
    hinted = known.supports(sources, targets)
    dead = known.dead[sources] & known.dead[reverse(targets)]
    # Long contigs have few ends between them, and so few chimeras.
    shorter = places.lengths[contig_of(columns(sources, targets))].min(axis=1)
    decoys = ranks.concatenate(shorter[dead & lone & (pairs == 0)])
    allowed = allowed_false_joins(places.lengths.sum()) * (MIXTURE_CAUTION if is_community else 1)
    by_chance = highest_by_chance(ranks.concatenate(spans.lengths[~lone & (pairs == 0)]), allowed)
    unhinted = np.clip(by_chance + 1, MIN_PAIRS, FEW_PAIRS)
    if is_community or fragments.outward:
        unhinted, by_chance = SAFE_PAIRS, 0
    needed = np.where(hinted, MIN_PAIRS, unhinted)
    needed[(sources == targets) & ~hinted] = SAFE_PAIRS  # A circle is a claim.
    needed[dead & (shorter > highest_by_chance(decoys, allowed))] = 1
    if min_pairs:
        needed[:], by_chance = min_pairs, 0
    # Chimeras are as common at any size, so in the tail of the sizes they outnumber true pairs.
    is_usual = spans.values[starts[:-1]] <= fragments.mean + MAX_LONE_SIGMAS * fragments.deviation
    may_stand_alone = (needed == 1) & is_usual
    enough = (pairs >= needed) & (~lone | may_stand_alone)
    sources, targets = sources[enough], targets[enough]
    hinted, needed = hinted[enough], needed[enough]

    spans = Ragged(spans.values[fits], offsets(pairs)).take(enough)
    lengths = places.lengths[contig_of(columns(sources, targets))]
    links = Links.of(PAIRED_ENDS, sources, targets, *estimate_gaps(fragments, k, lengths, spans))
    # A link that the graph supports is not held to the pairs that its gap should give.
    links.expected[hinted] = np.minimum(links.expected, links.support)[hinted]
    # Misplaced reads give few of those, and overlap two copies by more than the graph would.
    stands = (links.support > by_chance) & (links.gaps > -k - OVERLAP_SIGMAS * links.errors)
    stands |= links.support >= MIN_EXPECTED_SHARE * links.expected
    links = ranks.gather_table(links.take(stands & (links.support >= needed)))
    return links.take(row_order(columns(links.sources, links.targets)))


def highest_by_chance(decoys: Ints, false_joins: float) -> int:
    """Return the score that links must beat for chance to make no more false joins than these.

    Each decoy is given by its score: its pairs, or the length of its shorter contig. Decoys are
    chimeras, and each of their two reads has more room to lie in than if they fitted.
    """
    allowed = int(false_joins * (DECOY_FACTOR**2 - 1))
    return int(np.sort(decoys)[::-1][allowed]) if allowed < len(decoys) else 0


def pair_observations(crossing: Rows, fragments: Fragments, lengths: Ints) -> Rows:
    """Return (source, target, span) for the crossing pairs that face as the library's do."""
    first, second, inward, outward = crossing.T
    spans, flip = (outward, 1) if fragments.outward else (inward, 0)
    fits = inward > fragments.contamination  # Those would join the wrong ends of short contigs.
    # A contig is linked to itself only if the fragment is too short to go all the way round.
    on_two_contigs = first != reverse(second)
    fits &= on_two_contigs | (lengths[contig_of(first)] > np.maximum(fragments.low, spans))
    sources, targets = reverse_if(first, flip), reverse_if(reverse(second), flip)
    return columns(canonical_links(sources, targets), spans)[fits]


def crossing_pairs(first: Placed, second: Placed) -> Rows:
    """Return (strand, strand, span if inward, span if outward) for pairs that may cross a gap."""
    reads = first.lengths + second.lengths
    inward, outward = first.after + second.after + reads, first.before + second.before + reads
    # On one contig, only a pair at its two ends can: around a circle.
    size = first.before + first.lengths + first.after
    apart = (first.strands != reverse(second.strands)) | (2 * np.minimum(inward, outward) < size)
    apart &= (first.strands >= 0) & (second.strands >= 0) & (first.strands != second.strands)
    apart &= np.minimum(inward, outward) <= MAX_FRAGMENT
    return columns(*(column[apart] for column in (first.strands, second.strands, inward, outward)))

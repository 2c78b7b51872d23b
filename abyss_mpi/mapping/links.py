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
OVERLAP_SIGMAS = 2  # An overlap is believed if it is so many standard errors beyond a bound.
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


class Candidates(NamedTuple):
    """Each two ends that any pairs lie on may be a link, or a decoy if none of the pairs fits."""

    sources: Ints
    targets: Ints
    spans: Ragged  # Of the pairs that fit, in rising order.
    seen: Ints  # How many pairs there are, whether they fit or not.
    is_lone: Flags  # Duplicates of one fragment all have the same span.
    shortest: Ints  # Of the spans.

    @classmethod
    def of(cls, ranks: Ranks, observations: Rows, max_span: int) -> "Candidates":
        """Return this rank's candidates, from all ranks' rows of (source, target, span)."""
        observations, starts = group_by_link(ranks, observations)
        sources, targets, shortest = observations[starts[:-1]].T
        spans = Ragged(observations[:, 2], starts)
        fits, is_lone = spans.values <= max_span, shortest == spans.values[starts[1:] - 1]
        fitting = Ragged(spans.values[fits], offsets(spans.sums(fits)))
        return cls(sources, targets, fitting, spans.lengths, is_lone, shortest)


class Chance(NamedTuple):
    """This is the most that chimeras and misplaced reads may be expected to give."""

    pairs: int | None  # In one link, or None if the decoys cannot tell.
    length: int  # Of the shorter contig, where one pair links two dead ends.


def pair_links(
    ranks: Ranks, places: Places, spanning: SpanningReads, mapped: MappedLibrary,
    min_pairs: int | None, hints: Callable[[Ints], Hints], is_community: bool,
) -> Links:  # fmt: skip
    """Return on the root the library's links of at least `min_pairs`, and learn its sizes anew.

    `hints` is called on every rank, with the ends whose links the graph might support.
    """
    found = find_candidates(ranks, places, spanning, mapped)
    fragments, k = mapped.fragments, spanning.graph.k
    if found is None or fragments is None:
        return Links.joined([])
    sources, targets, spans, seen, is_lone, shortest = found
    known = hints(ints(0) if fragments.outward else distinct(sources, reverse(targets)))
    hinted = known.supports(sources, targets)
    lengths = places.lengths[contig_of(columns(sources, targets))]
    # Long contigs have few ends between them, and so few chimeras.
    dead_lengths = lengths.min(axis=1) * (known.dead[sources] & known.dead[reverse(targets)])
    allowed = allowed_false_joins(places.lengths.sum()) * (MIXTURE_CAUTION if is_community else 1)
    is_decoy = spans.lengths == 0
    scores = seen[is_decoy & ~is_lone], dead_lengths[is_decoy & is_lone & (dead_lengths > 0)]
    chance = Chance(*(highest_by_chance(ranks.concatenate(each), allowed) for each in scores))
    if is_community or fragments.outward or min_pairs:
        chance = chance._replace(pairs=None)
    needed = pairs_needed(chance, hinted, sources == targets, dead_lengths)
    needed[:] = min_pairs or needed
    # Chimeras are as common at any size, so in the tail of the sizes they outnumber true pairs.
    is_usual = shortest <= fragments.mean + MAX_LONE_SIGMAS * fragments.deviation
    enough = (spans.lengths >= needed) & (~is_lone | ((needed == 1) & is_usual))

    details = estimate_gaps(fragments, k, lengths[enough], spans.take(enough))
    links, hinted = (
        Links.of(PAIRED_ENDS, sources[enough], targets[enough], *details),
        hinted[enough],
    )
    # A link that the graph supports is not held to the pairs that its gap should give.
    links.expected[hinted] = np.minimum(links.expected, links.support)[hinted]
    stands = beats_misplaced_reads(links, chance, k) & (links.support >= needed[enough])
    links = ranks.gather_table(links.take(stands))
    return links.take(row_order(columns(links.sources, links.targets)))


def find_candidates(
    ranks: Ranks, places: Places, spanning: SpanningReads, mapped: MappedLibrary
) -> Candidates | None:
    """Learn a library's sizes at these places, and return its candidates if it has any sizes."""
    census, crossing = Census(), [ints(0, 4)]
    for first, second in spanning.placed_pairs(mapped, places):
        census += Census.of(first, second)
        crossing.append(crossing_pairs(first, second))
    mapped.learn(ranks.add_up(census) + mapped.inner, places.lengths)
    if (fragments := mapped.fragments) is None:
        return None
    max_span = fragments.high + 2 * spanning.graph.k  # Overlapping contigs lengthen a span.
    max_decoy = max_span * (1 if fragments.outward else DECOY_FACTOR)
    for index, block in enumerate(crossing):
        rows = pair_observations(block, fragments, places.lengths)
        crossing[index] = rows[rows[:, 2] <= max_decoy]
    return Candidates.of(ranks, np.concatenate(crossing), max_span)


def pairs_needed(chance: Chance, hinted: Flags, is_circle: Flags, dead_lengths: Ints) -> Ints:
    """Return how many pairs each link needs.

    `dead_lengths` are those of the shorter contig where both ends are dead, and else 0.
    """
    usual = SAFE_PAIRS if chance.pairs is None else np.clip(chance.pairs + 1, MIN_PAIRS, FEW_PAIRS)
    kinds = [dead_lengths > chance.length, hinted, is_circle]  # A circle is a claim.
    return np.select(kinds, [1, MIN_PAIRS, SAFE_PAIRS], usual)


def beats_misplaced_reads(links: Links, chance: Chance, k: int) -> Flags:
    """Return which links have more pairs than chance gives, or a fair share of those expected.

    Misplaced reads give few of those, and overlap two copies by more than the graph would.
    """
    has_room = links.gaps > -k - OVERLAP_SIGMAS * links.errors
    has_share = links.support >= MIN_EXPECTED_SHARE * links.expected
    return has_share | (has_room & (links.support > (chance.pairs or 0)))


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

"""Links of any kind are turned into the order and orientation of contigs.

An end is joined to its nearest neighbour if that neighbour has it as its nearest too, and if the
other neighbours of both leave room for them:

    A ====   ==== B             A ====   ======== B
       \\______________ === C       \\________ ======== C      B and C cannot both be there.

Each round of joins makes longer scaffolds, which pool their links. When no join is left, short
scaffolds are ignored, since those are where repeats hide, and the rounds go on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, columns, ints, offsets
from abyss_mpi.core.strands import contig_of, forward_strand, reverse, reverse_strand, sequence_of
from abyss_mpi.core.tables import row_order, run_starts, without
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.layout.partners import accept_partners
from abyss_mpi.mapping.links import UNSPECIFIED, Links
from abyss_mpi.mapping.places import Places

# A link's strength is its support, as a share of what a true link with its gap would have.
MIN_STRENGTH = 0.1  # Chimeric pairs fall far below this, and thinly read true links do not.
MIN_RELATIVE_STRENGTH = 0.3  # Of the strongest at either end, so that noise cannot block a join.
SIGMAS = 4  # A gap may be so many standard errors off, as a genome has thousands to get right.
AGREEMENT_SLACK = 100  # Libraries may differ on a gap by these bases, however small their errors.


class Joins(NamedTuple):
    """These are the links that were accepted. Each array has an entry for every end."""

    following: Ints  # The strand that follows the end, or -1.
    gaps: Floats  # In bases. Negative where the contigs overlap.
    errors: Floats  # The standard error of the gap.
    evidence: Ints  # That of the most precise link.

    @classmethod
    def none(cls, contigs: int) -> "Joins":
        """Return the joins of this many contigs, none of which is joined yet."""
        gaps, errors = np.zeros((2, 2 * contigs))
        return cls(ints(2 * contigs, fill=-1), gaps, errors, ints(2 * contigs, fill=UNSPECIFIED))

    @property
    def size(self) -> int:
        """Return the number of joins, each of which takes two ends."""
        return int((self.following >= 0).sum()) // 2

    def resized(self, contigs: int) -> "Joins":
        """Return a copy for this many contigs, of which the new ones are not joined."""
        more = Joins.none(contigs - len(self.following) // 2)
        return Joins._make(map(np.concatenate, zip(self, more, strict=True)))

    def renumbered(self, ends: Ints, new_ends: Ints, contigs: int) -> "Joins":
        """Return the joins at these ends, among so many contigs whose ends have new numbers."""
        joins, partners = Joins.none(contigs), new_ends[reverse(self.following[ends])]
        joins.add(new_ends[ends], reverse(partners), *self.details(ends))
        return joins

    def details(self, ends: Ints) -> tuple[Floats, Floats, Ints]:
        """Return the gaps, the errors and the evidence at these ends, as `add` takes them."""
        return self.gaps[ends], self.errors[ends], self.evidence[ends]

    def add(
        self, ends: Ints, following: Ints, gaps: Floats, errors: Floats, evidence: Ints
    ) -> None:
        """Record that these strands follow these ends, and the same as read from the other side."""
        for source, target in (ends, following), (reverse(following), reverse(ends)):
            self.following[source], self.gaps[source], self.errors[source] = target, gaps, errors
            self.evidence[source] = evidence


class Scaffolding(NamedTuple):
    """This says where joins put each contig, and what scaffolds they make."""

    strands: Ints  # For each strand of a contig, the strand of a scaffold that it runs along,
    remaining: Ints  # and the bases from its end to that strand's end.
    lengths: Ints  # Of each scaffold, gaps included.
    contig_ends: Ints  # For each end of a scaffold, the end of the contig that lies there.
    circular: Flags  # For each scaffold, whether its joins close a circle.

    @classmethod
    def of(cls, contig_lengths: Ints, joins: Joins) -> "Scaffolding":
        """Chain contigs of these lengths into scaffolds. A contig with no join is one by itself."""
        chains, circular = chain_up(joins.following)
        members, scaffolds = chains.values, chains.owners
        member_lengths = contig_lengths[contig_of(members)]
        steps = np.round(member_lengths + joins.gaps[members]).astype(np.int64)
        lengths, running = chains.sums(steps), offsets(steps)
        before = running[:-1] - running[chains.starts[scaffolds]]
        after = lengths[scaffolds] - before - member_lengths

        strands, remaining = ints(2, 2 * len(contig_lengths))
        strands[members], remaining[members] = forward_strand(scaffolds), after
        strands[reverse(members)], remaining[reverse(members)] = reverse_strand(scaffolds), before
        firsts, lasts = members[chains.starts[:-1]], members[chains.starts[1:] - 1]
        contig_ends = columns(lasts, reverse(firsts)).reshape(-1)
        return cls(strands, remaining, lengths, contig_ends, circular)

    def from_contigs(self, links: Links) -> Links:
        """Restate links between contigs as links between their scaffolds."""
        source_inset = self.remaining[links.sources]
        target_inset = self.remaining[reverse(links.targets)]
        # A contig that lies inside its scaffold adds the errors of the gaps beyond it.
        inner_contigs = (source_inset > 0).astype(np.int64) + (target_inset > 0)
        return links._replace(
            sources=self.strands[links.sources],
            targets=self.strands[links.targets],
            gaps=links.gaps - source_inset - target_inset,
            errors=links.errors * (1 + inner_contigs / 2),
        )

    def to_contigs(self, links: Links) -> Links:
        """Restate links between scaffolds as links between the contigs at their ends."""
        targets = reverse(self.contig_ends[reverse(links.targets)])
        return links._replace(sources=self.contig_ends[links.sources], targets=targets)


def on_scaffolds(places: Places, joins: Joins) -> Places:
    """Restate the places of nodes on contigs as places on the scaffolds that these joins make."""
    scaffolding = Scaffolding.of(places.lengths, joins)
    strands = np.where(places.strands >= 0, scaffolding.strands[places.strands], -1)
    before = scaffolding.remaining[reverse(places.strands)]
    return Places(strands, places.offsets + before, scaffolding.lengths)


def size_ladder(low: int, high: int) -> list[int]:
    """Return `low`, `high`, and the sizes of the series 100, 200, 500, 1000... between them."""
    steps = [digit * 10**power for power in range(2, 8) for digit in (1, 2, 5)]
    return sorted({low, high, *(size for size in steps if low < size < high)})


def lay_out(
    lengths: Ints, circular: Flags, links: Links, min_lengths: Sequence[int], overlap: int,
    earlier: Joins | None = None,
) -> Joins:  # fmt: skip
    """Join contigs of these lengths, ignoring the scaffolds below each of `min_lengths` in turn.

    Neighbours may share up to `overlap` bases, as they do in the graph. `earlier` joins stay.
    """
    joins = (earlier or Joins.none(0)).resized(len(lengths))
    for min_length in min_lengths:
        while join_scaffolds(lengths, circular, links, joins, min_length, overlap):
            pass
    return joins


def join_scaffolds(
    lengths: Ints, circular: Flags, links: Links, joins: Joins, min_length: int, overlap: int
) -> bool:
    """Add one round of joins to `joins`, from links between contigs. Say whether any was made."""
    scaffolding = Scaffolding.of(lengths, joins)
    is_circle = scaffolding.circular | circular[contig_of(scaffolding.contig_ends[0::2])]
    usable = (scaffolding.lengths >= min_length) & ~is_circle

    # A link that runs forward within one scaffold has been used, and cannot close a circle.
    remaining = scaffolding.remaining
    used = remaining[links.sources] > remaining[links.targets]
    links = scaffolding.from_contigs(links)
    used &= links.sources == links.targets
    possible = ~used & usable[sequence_of(links.sources)] & usable[sequence_of(links.targets)]
    possible &= links.sources != reverse(links.targets)
    possible &= links.gaps > -overlap - SIGMAS * links.errors
    end_count = len(scaffolding.contig_ends)
    strong = strong_links(pool_links(links.take(possible)), end_count)
    nearest = nearest_links(strong, scaffolding.lengths, overlap)

    accepted = accept_partners(end_count, nearest.sources, reverse(nearest.targets))
    can_be_spanned = scaffolding.lengths <= strong.gaps.max(initial=0) + 2 * overlap
    chosen = scaffolding.to_contigs(one_side_at_a_time(nearest.take(accepted), can_be_spanned))
    joins.add(chosen.sources, chosen.targets, chosen.gaps, chosen.errors, chosen.evidence)
    return len(chosen.sources) > 0


def one_side_at_a_time(links: Links, is_short: Flags) -> Links:
    """Return the links that are the better supported one at each short scaffold that they join.

    A ====\\     /---- B      X may be a repeat, of which the links to B and C went unseen. Once A
           ==X==            holds it, the link from A to B contests that from X to D.
    C ----/     \\==== D
    """
    standing = np.argsort(np.argsort(links.support, kind="stable"))
    scaffolds, best = (
        sequence_of(np.array([links.sources, links.targets])),
        ints(len(is_short), fill=0),
    )
    for side in scaffolds:
        np.maximum.at(best, side, standing * is_short[side])
    return links.take((best[scaffolds] <= standing).all(axis=0))


def pool_links(links: Links) -> Links:
    """Merge the links between each two ends into one, given in both directions in order of source.

    The gap is a mean weighted by precision, over the links that agree with the most precise one.
    """
    mirrored = links._replace(sources=reverse(links.targets), targets=reverse(links.sources))
    links = Links.joined([links, mirrored])
    # Rows are whole numbers, so errors are sorted in thousandths of a base.
    links = links.take(row_order(columns(links.sources, links.targets, links.errors * 1000)))
    starts = run_starts(columns(links.sources, links.targets))
    most_precise, groups = starts[:-1], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    difference = abs(links.gaps - links.gaps[most_precise][groups])
    agrees = difference <= 2 * SIGMAS * links.errors + AGREEMENT_SLACK
    weights = agrees / links.errors**2
    terms = weights, weights * links.gaps, links.support * agrees, links.expected * agrees
    weight, moment, support, expected = np.array([np.bincount(groups, term) for term in terms])
    sources, targets = links.sources[most_precise], links.targets[most_precise]
    pooled = moment / weight, weight**-0.5, support, expected
    return Links(sources, targets, *pooled, links.evidence[most_precise])


def strong_links(links: Links, end_count: int) -> Links:
    """Drop the links that are weak, either outright or beside another link at one of their ends."""
    strengths = np.minimum(links.support / np.maximum(links.expected, 1), 1)
    strongest = np.zeros(end_count)
    np.maximum.at(strongest, links.sources, strengths)
    at_either_end = np.maximum(strongest[links.sources], strongest[reverse(links.targets)])
    return links.take(strengths >= np.maximum(MIN_RELATIVE_STRENGTH * at_either_end, MIN_STRENGTH))


def nearest_links(links: Links, lengths: Ints, overlap: int) -> Links:
    """Return each end's link to its nearest neighbour, unless another one collides with it."""
    # Neighbours that overlap the end all have about the same gap, so the shortest comes first.
    distances = links.gaps + lengths[sequence_of(links.targets)].clip(max=2 * overlap) / 2
    links = links.take(np.lexsort((distances, links.sources)))
    starts = run_starts(links.sources)
    nearest = np.repeat(starts[:-1], np.diff(starts))
    far_side = (links.gaps + lengths[sequence_of(links.targets)])[nearest]
    slack = overlap + SIGMAS * np.hypot(links.errors, links.errors[nearest])
    collides = (links.gaps < far_side - slack) & (np.arange(len(nearest)) != nearest)
    return links.take(without(starts[:-1], nearest[collides]))

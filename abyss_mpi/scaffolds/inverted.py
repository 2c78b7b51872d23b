r"""Copy numbers alone close a circle of two single-copy parts and an inverted repeat: a plastome.

     /====\         /====\       Both ends of L lead into R, and both of S into its other strand.
    L      RRRRRRRRR      S      So every walk is L, R, S, R', with S in either direction. The cell
     \====/         \====/       holds both forms, since the copies of R recombine.

The form that is written has the minimizers of L and of S (circles.py) on the same strand.
"""

from collections import defaultdict

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.core.arrays import Flags, Floats, Ints
from abyss_mpi.core.strands import (
    contig_of,
    forward_strand,
    is_reverse,
    reverse,
    reverse_if,
    sequence_of,
    unitig_of,
)
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.graph.paths import path_sums
from abyss_mpi.layout.joins import Joins, Scaffolding
from abyss_mpi.mapping.links import UNSPECIFIED
from abyss_mpi.scaffolds.circles import minimizer

MIN_PART_LENGTH = 1000  # Pairs reach across a shorter part, and its depth is too noisy to tell.
# The copies of the repeat are at least this share of the circle. In a chromosome they are far less,
# and one form is the true one, so a guess would be a misassembly half of the time.
MIN_REPEAT_SHARE = 0.1
# The repeat's depth, over that of the parts. It is not double if the reads were capped.
MIN_REPEAT_COPIES, MAX_REPEAT_COPIES = 0.75, 2.7


class SearchedScaffolds:
    """These are the scaffolds, and where a search leads from both ends of each."""

    def __init__(self, searcher: Searcher, contigs: Contigs, joins: Joins) -> None:
        self.graph = graph = searcher.annotated.graph
        self.contigs, self.joins = contigs, joins
        self.depths, self.kmers = contigs.depths(graph), contigs.kmers(graph)
        self.scaffolding = Scaffolding.of(self.kmers + graph.k - 1, joins)
        ends, lengths = self.scaffolding.contig_ends, self.scaffolding.lengths
        is_open = ~self.scaffolding.circular & ~contigs.circular[contig_of(ends[0::2])]
        self.searched = np.flatnonzero(is_open & (lengths >= MIN_PART_LENGTH))
        self.found = searcher.search(contigs, ends.reshape(-1, 2)[self.searched].reshape(-1))

    def shared_tails(self) -> Flags:
        """Return the unitigs in which the tails of both ends of a scaffold stop."""
        tails, unitigs = self.found.tails, np.zeros(self.graph.size, bool)
        last = np.where(tails.lengths, np.append(-1, tails.values)[tails.starts[1:]], -1)
        unitigs[unitig_of(last[0::2][(last[0::2] == last[1::2]) & (last[0::2] >= 0)])] = True
        return unitigs

    def loops(self) -> dict[int, list[int]]:
        """Return the scaffolds both of whose ends lead into a strand of another, by that strand."""
        entered = self.contigs.starting_with[self.found.anchors]
        loops = defaultdict(list)
        for scaffold, (first, second) in zip(self.searched, entered.reshape(-1, 2), strict=True):
            if first == second >= 0 and self.joins.following[reverse(first)] < 0:
                loops[int(self.scaffolding.strands[first])].append(int(scaffold))
        return loops

    def chain(self, strand: int) -> Ints:
        """Return the strands of the contigs along a strand of a scaffold."""
        members = chain_up(self.joins.following)[0].item(sequence_of(strand))
        return reverse(members[::-1]) if is_reverse(strand) else members

    def depth(self, scaffold: int) -> float:
        """Return the depth of a scaffold's anchors."""
        members = contig_of(self.chain(forward_strand(scaffold)))
        return float(np.average(self.depths[members], weights=self.kmers[members]))

    def marked_strand(self, scaffold: int) -> int:
        """Return the strand of a scaffold that holds its minimizer, outside the repeat."""
        paths = self.contigs.along(self.chain(forward_strand(scaffold)))
        bases, overlap = self.graph.spell(paths).values, self.graph.k - 1
        return reverse_if(forward_strand(scaffold), minimizer(bases[overlap:-overlap])[1])

    def gaps(self, ends: Ints) -> Floats:
        """Return the bases from these ends of scaffolds to the repeat."""
        rows = 2 * self.searched.searchsorted(sequence_of(ends)) + is_reverse(ends)
        kmers = path_sums(self.found.ways, self.graph.kmers)
        return kmers[rows] - (self.graph.k - 1.0)


def close_inverted_repeats(
    searcher: Searcher, contigs: Contigs, joins: Joins
) -> tuple[Contigs, Joins, Flags]:
    """Return the contigs and joins with each such circle made, and the unitigs of its repeat."""
    parts = SearchedScaffolds(searcher, contigs, joins)
    repeats = np.zeros(len(contigs.anchors), bool)
    # A repeat of a few thousand bases is no contig yet.
    more = contigs.with_anchors(parts.shared_tails())
    if more.paths.size > contigs.paths.size:
        parts = SearchedScaffolds(searcher, more, joins.resized(more.paths.size))
    loops, count = parts.loops(), contigs.paths.size
    for repeat, (first, *others) in loops.items():
        opposite = loops.get(reverse(repeat), [])
        if is_reverse(repeat) or others or len(opposite) != 1:
            continue
        if fits_copy_numbers(parts, first, sequence_of(repeat), opposite[0]):
            chain = parts.chain(repeat)
            paths = parts.contigs.along(chain)
            if contig_of(chain[0]) >= count:
                chain = forward_strand(np.array([contigs.paths.size]))
                contigs = contigs.with_paths(paths)
            copy = forward_strand(contigs.paths.size + np.arange(len(chain)))
            contigs = contigs.with_paths(paths)
            joins = joins.resized(contigs.paths.size)
            join_circle(parts, joins, first, chain, opposite[0], copy)
            repeats[unitig_of(paths.values[contigs.anchors[unitig_of(paths.values)]])] = True
    return contigs, joins, repeats


def fits_copy_numbers(parts: SearchedScaffolds, first: int, repeat: int, second: int) -> bool:
    """Return whether two scaffolds are equally deep, and a third is a long repeat of two copies."""
    thinner, deeper = sorted((parts.depth(first), parts.depth(second)))
    copies, lengths = 2 * parts.depth(repeat) / (thinner + deeper), parts.scaffolding.lengths
    share = 2 * lengths[repeat] / lengths[[first, repeat, second, repeat]].sum()
    alike = deeper < MAX_UNIQUE_COPIES * thinner and len({first, repeat, second}) == 3
    return alike and MIN_REPEAT_COPIES <= copies <= MAX_REPEAT_COPIES and share >= MIN_REPEAT_SHARE


def join_circle(
    parts: SearchedScaffolds, joins: Joins, first: int, repeat: Ints, second: int, copy: Ints
) -> None:
    """Join a scaffold, the repeat's contigs, another scaffold, and the reverse of their copies."""
    joins.add(copy[:-1], copy[1:], *joins.details(repeat[:-1]))
    before, after = parts.marked_strand(first), parts.marked_strand(second)
    ends = np.array([before, reverse(after), after, reverse(before)])
    following = np.array([repeat[0], reverse(repeat[-1]), reverse(copy[-1]), copy[0]])
    details = parts.gaps(ends), np.zeros(4), np.full(4, UNSPECIFIED)
    joins.add(parts.scaffolding.contig_ends[ends], following, *details)

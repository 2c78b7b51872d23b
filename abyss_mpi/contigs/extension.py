"""Contigs are joined wherever the reads leave one way from an anchor to the next.

    A ====\\       /==== B          A ====RRRRRRR==== B      The reads and pairs that come from A
           RRRRRRR            ->                            go on to B and not to D, so a search
    C ====/       \\==== D          C ====RRRRRRR==== D      from A has one way through the repeat.

An anchor is a unitig that one contig holds as its own. Each starts as a contig by itself.
"""

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.copies import SURE_DEPTH_KMERS
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.contigs.search.ways import SearchResults
from abyss_mpi.core.arrays import Flags, Ints, Ragged
from abyss_mpi.core.strands import contig_of, reverse, unitig_of
from abyss_mpi.core.tables import joined, take, without
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.depth import MAX_REPEAT_KMERS, deepest_neighbours
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.paths import path_sums, reverse_paths
from abyss_mpi.layout.partners import accept_partners

MIN_ANCHOR_KMERS = 200  # The depth of a shorter unitig says too little about its copy number.
MAX_ALLELE_DIFFERENCE = 60  # In k-mers. Ways that differ by more are left for pairs to measure.


def extend_contigs(searcher: Searcher, anchor_length: int, variants: Flags) -> Contigs:
    """Add anchors in rounds, the surest first, and after each round make every join there is."""
    annotated, contigs = searcher.annotated, Contigs.none(searcher.annotated.graph.size)
    for anchors in anchor_rounds(annotated, anchor_length, variants):
        contigs = join_all(searcher, contigs.with_anchors(anchors))
    return contigs.without(are_repeats(annotated, contigs))


def anchor_rounds(annotated: AnnotatedGraph, anchor_length: int, variants: Flags) -> list[Flags]:
    """Return each round's anchors: long unique unitigs, shorter ones, variants, and deep ones.

    A variant is where one copy of a repeat differs from all the others. The copies of a young
    repeat hold nothing else that is unique, so pairs must step from one variant to the next.
    The deep unitigs come last because they may be either plasmids or repeats.
    """
    long = annotated.graph.sequences.lengths >= anchor_length
    unique = annotated.copies < MAX_UNIQUE_COPIES
    # A long unique unitig that forks ends in a repeat, so its pairs lead to every copy's variant.
    beside = deepest_neighbours(annotated.graph, annotated.graph.kmers * unique.astype(float))
    variants = variants & (beside < SURE_DEPTH_KMERS)
    return [long & unique, can_stand_alone(annotated.graph) & unique, variants | long]


def can_stand_alone(graph: Graph) -> Flags:
    """Return which unitigs are worth a contig by themselves."""
    # An island is no repeat, however short, and as a contig it can fill a gap of a thin genome.
    dead_ends = graph.dead_ends
    return (graph.kmers >= MIN_ANCHOR_KMERS) | (dead_ends[0::2] & dead_ends[1::2])


def without_lone_variants(graph: Graph, contigs: Contigs) -> Contigs:
    """Drop the variants that were joined to nothing much, since no way may pass an anchor."""
    is_short = (contigs.kmers(graph) < MIN_ANCHOR_KMERS) & ~contigs.circular
    return contigs.without(is_short & (path_sums(contigs.paths, can_stand_alone(graph)) == 0))


def are_repeats(annotated: AnnotatedGraph, contigs: Contigs) -> Flags:
    """Return which contigs hold no unique unitig, and do not look like plasmids either."""
    unique = annotated.copies < MAX_UNIQUE_COPIES
    short = contigs.kmers(annotated.graph) < MAX_REPEAT_KMERS
    return (path_sums(contigs.paths, unique) == 0) & short & ~contigs.circular


def join_all(searcher: Searcher, contigs: Contigs) -> Contigs:
    """Search from every open end and join ends, round after round, until no join is left."""
    annotated = searcher.annotated
    found = searcher.search(contigs, contigs.open_ends)
    while stitched := join_ends(annotated, contigs, found):
        previous, (contigs, new_ends) = contigs, stitched
        kept = still_valid(annotated, previous, contigs, new_ends)
        kept_ends = new_ends[previous.open_ends[kept]]
        other_ends = without(contigs.open_ends, kept_ends)
        found = joined([take(found, kept), searcher.search(contigs, other_ends)])
        found = take(found, np.argsort(np.concatenate((kept_ends, other_ends))))
    return contigs


def still_valid(
    annotated: AnnotatedGraph, previous: Contigs, contigs: Contigs, new_ends: Ints
) -> Ints:
    """Return which searches from the previous open ends need not be made again after a round.

    A join gives a short contig's other end more context. A long one had all that a search reads.
    """
    ends = new_ends[previous.open_ends]
    old_contigs, new_contigs = contig_of(previous.open_ends), contig_of(ends)
    still_open = (ends >= 0) & ~contigs.circular[new_contigs]
    unchanged = contigs.paths.lengths[new_contigs] == previous.paths.lengths[old_contigs]
    was_long = previous.kmers(annotated.graph)[old_contigs] >= annotated.reach
    return np.flatnonzero(still_open & (unchanged | was_long))


def join_ends(
    annotated: AnnotatedGraph, contigs: Contigs, found: SearchResults
) -> tuple[Contigs, Ints] | None:
    """Make one round of joins from the searches of the open ends. Return None if there are none.

    A join is spelled by the way from either of its ends, if that way holds no guess. In a diploid,
    branches that the reads leave open are taken for alleles.
    """
    ends = contigs.open_ends
    chosen, following = find_partners(annotated, contigs, found)
    certain = (found.anchors >= 0) & (found.loops > annotated.max_uncountable_loop)
    certain &= annotated.diploid | (found.way_counts == 1) | (found.guesses == 0)

    partners = np.searchsorted(ends, reverse(following))
    agreed = annotated.diploid | ~contradicted(found, certain, chosen, partners)
    chosen, following, partners = chosen[agreed], following[agreed], partners[agreed]

    turned = ~certain[chosen]
    following = np.where(turned, reverse(ends[chosen]), following)
    chosen = np.where(turned, partners, chosen)
    chosen, following = chosen[certain[chosen]], following[certain[chosen]]
    if not len(chosen):
        return None
    return contigs.stitched(ends[chosen], following, found.ways.take(chosen))


def contradicted(found: SearchResults, certain: Flags, chosen: Ints, partners: Ints) -> Flags:
    """Return which chosen searches take another branch than the one from their partner does.

    Both cannot be right. The ends then lie in a repeat whose other ways in and out were lost.
    """
    known = Ragged.joined([found.tails, found.ways])
    numbers = np.arange(len(certain)) + len(certain) * certain
    ours, theirs = reverse_paths(found.ways.take(chosen)), known.take(numbers[partners])
    shared = np.minimum(ours.lengths, theirs.lengths) * certain[chosen]
    ours, theirs = (Ragged.slices(way.values, way.starts[:-1], shared) for way in (ours, theirs))
    return ours.sums(ours.values != theirs.values) > 0


def find_partners(
    annotated: AnnotatedGraph, contigs: Contigs, found: SearchResults
) -> tuple[Ints, Ints]:
    """Return which searches of the open ends make a join, and the strand that each leads to.

    An end names a partner if all its ways lead there and are of about one length. It is sure of
    that partner if read support decided a fork on the way.
    """
    open_ends = contigs.open_ends
    next_strands = contigs.starting_with[found.anchors]
    one_length = found.max_kmers - found.min_kmers <= MAX_ALLELE_DIFFERENCE
    names_partner = (next_strands >= 0) & one_length
    refusing = open_ends[(found.anchors >= 0) & ~names_partner]

    chosen = np.flatnonzero(names_partner)
    ends, following = open_ends[chosen], next_strands[chosen]
    joined = unitig_of(np.array([contigs.last_nodes[ends], found.anchors[chosen]]))
    # Where a variant was lost, its reads lie on another copy, and lead there from one side.
    sure = (found.decided_forks[chosen] > 0) & can_stand_alone(annotated.graph)[joined].all(axis=0)
    accepted = accept_partners(2 * contigs.paths.size, ends, reverse(following), sure, refusing)
    accepted &= annotated.are_alike(annotated.copies[joined], annotated.graph.depths[joined])
    return chosen[accepted], following[accepted]

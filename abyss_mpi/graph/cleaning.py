r"""The merged graph is cleaned by weighing whole unitigs against their neighbours.

        bubble              tip            weak branch

    ===+=======+===     ===+=======       ===+========
        \_____/             \___              \___
                                                  \
                                          =========+==

In each drawing the thin unitig goes, and the chains that this leaves are merged. A unitig's rivals
are the other unitigs that lead into the same junction. A round judges only the unitigs whose
junctions have changed since they were last judged.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Floats, Ints, Ragged, Rows, ints
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import forward_strand, reverse, reverse_if, unitig_of
from abyss_mpi.core.tables import distinct, group_firsts, sorted_groups, stable_order
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH, Bubbles, is_variant, within_edits
from abyss_mpi.graph.depth import (
    allele_depth,
    junction_after,
    least_copy_depths,
    parallel_to,
    single_copy_depths,
)
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.settings import Settings

# A weak branch is below the first share of its rivals' depth, and the second of one copy's. Both
# lie well under the half that an allele has. The second spares a lone copy of a sequence that parts
# from a many-copy repeat.
WEAK_BESIDE_RIVAL, WEAK_FOR_ONE_COPY = 0.25, 0.3
# In a mixture, a branch is popped if it has under this share of its rival's depth, and trails it by
# more reads than chance would part two thin genomes by.
MAX_MINOR_BRANCH, MIN_CLEAR_LEAD = 0.5, 7
ONE_READ = 1.5  # A branch of less depth is taken to be held by a single read.
READ_KMERS = 250  # At a small k, the noisy tail of one read makes a branch of up to this length.
# In units of k. An error or a chimera makes up to k false k-mers, so this allows a few in a row.
MAX_WEAK_LENGTH = 4
# An indel counts as one difference up to this length, where by convention structural variants
# begin. It does so at any length between two alleles.
MAX_INDEL = 50
# The depths of one copy are estimated anew once this share of the unitigs has gone, which keeps the
# cost in proportion to the removals. In a graph this small, that costs little in every round.
STALE_SHARE, SMALL_GRAPH = 1 / 32, 2000
NO_EXIT = -1.0  # Stands for the rival's depth at an end that leads nowhere.


class Cleaned(NamedTuple):
    """Cleaning gives a graph, what it removed, and counts for the log."""

    graph: Graph
    bubbles: Bubbles
    removed: Counter[str]
    weak: Ragged  # The removed branches that are too long and deep to be an error.


class CleaningLimits(NamedTuple):
    """The user's or the spectrum's thresholds decide which unitigs go whatever their rivals."""

    min_depth: float  # ABySS's c. At 0, weak branches stay too.
    max_tip_kmers: int  # ABySS's t.
    max_weak_kmers: int


class SingleCopy(NamedTuple):
    """The depth of one copy is kept at the ends of unitigs, so that it outlasts their merging."""

    depths: Floats  # For each of the source's nodes that starts a node.
    lifetime: float  # In unitigs that may be removed.

    @classmethod
    def of(cls, reduced: ReducedGraph, genome_depth: float) -> "SingleCopy":
        """Estimate the depths from the whole graph."""
        nodes, depths = reduced.oriented(reduced.unitigs), np.empty(len(reduced.firsts))
        graph = reduced.shape(nodes)
        own = least_copy_depths(graph, single_copy_depths(graph, genome_depth), genome_depth)

        def keep(run: slice) -> None:
            for strands in nodes[run], reverse(nodes[run]):
                depths[reduced.firsts[strands]] = own[run]

        in_slices(keep, len(nodes))
        return cls(depths, STALE_SHARE * (graph.size - SMALL_GRAPH))

    def around(self, reduced: ReducedGraph, nodes: Ints) -> Floats:
        """Return for each node the lower depth of its two ends, which spares more."""
        return np.minimum(*(self.depths[reduced.firsts[each]] for each in (nodes, reverse(nodes))))


def clean_graph(reduced: ReducedGraph, thresholds: Thresholds, settings: Settings) -> Cleaned:
    """Pop bubbles, and when none is left remove weak unitigs, until nothing changes."""
    bubbles, removed, weak = [Bubbles.none()], Counter[str](), [Ragged.of([], np.int8)]
    limits = CleaningLimits(
        thresholds.coverage, settings.longest_tip, max(MAX_WEAK_LENGTH * settings.k, READ_KMERS)
    )
    if thresholds.depth and allele_depth(reduced.shape(forward_strand(reduced.unitigs))):
        # Haplotypes that differ so much on the whole differ twice as much in places.
        settings = replace(settings, identity=settings.identity**2)
    unjudged = np.zeros((2, len(reduced.parts)), bool)  # As bubbles, and as weak unitigs.

    def take_unjudged(flags: Flags) -> Ints:
        unitigs = np.flatnonzero(flags)
        flags[unitigs] = False
        return unitigs[reduced.parts[unitigs] > 0]

    lifetime = 0.0
    while True:
        if lifetime <= 0:
            single_copy, unjudged[:] = SingleCopy.of(reduced, thresholds.depth), True
            lifetime = single_copy.lifetime
        nodes, popped = find_bubbles(
            reduced, take_unjudged(unjudged[0]), single_copy, settings, thresholds.depth
        )
        if len(nodes):
            bubbles.append(popped)
            removed["bubbles"] += popped.size
        else:
            nodes = find_weak(reduced, take_unjudged(unjudged[1]), single_copy, limits)
            if not len(nodes):
                break
            removed["weak"] += len(nodes)
            is_long = reduced.kmers[unitig_of(nodes)] > reduced.source.k
            weak.append(reduced.spell(nodes[is_long & (reduced.depths_of(nodes) >= ONE_READ)]))
        unjudged |= reduced.remove(unitig_of(nodes))
        lifetime -= len(nodes)
    return Cleaned(reduced.spelled(), Bubbles.joined(bubbles), removed, Ragged.joined(weak))


def find_bubbles(
    reduced: ReducedGraph, unitigs: Ints, single_copy: SingleCopy, settings: Settings, depth: float
) -> tuple[Ints, Bubbles]:
    """Return the weaker of similar nodes between the same two junctions, and their bubbles."""
    paired = distinct(*map(unitig_of, parallel_to(reduced.successors, forward_strand(unitigs))))
    nodes, numbers = reduced.in_order(paired), ints(len(reduced.parts))
    numbers[unitig_of(nodes)] = np.arange(len(nodes))
    weak_nodes, strong_nodes = parallel_to(reduced.successors, nodes)  # Both ways round.
    weak, strong = numbers[unitig_of(weak_nodes)], numbers[unitig_of(strong_nodes)]
    depths, kmers = reduced.depths_of(nodes), reduced.kmers[unitig_of(nodes)]
    one_copy, standing = single_copy.around(reduced, weak_nodes), ints(len(nodes))
    standing[stable_order(depths, descending=True)] = np.arange(len(nodes))
    chosen = standing[weak] > standing[strong]
    chosen &= is_variant(depths[weak], depths[strong], one_copy)
    if not depth:  # Branches of like depth may be of two species, so only a far thinner one goes.
        is_minor = depths[weak] < MAX_MINOR_BRANCH * depths[strong]
        is_minor &= depths[weak] + MIN_CLEAR_LEAD < depths[strong]
        chosen &= is_minor | (depths[weak] < ONE_READ)
    chosen &= np.maximum(kmers[weak], kmers[strong]) <= settings.longest_graph_bubble
    alleles = depths[strong] < MAX_ALLELE_DEPTH * one_copy
    branches = reduced.spell(weak_nodes[chosen]), reduced.spell(strong_nodes[chosen])
    chosen[chosen] = are_similar(*branches, alleles[chosen], settings.identity)
    # A branch is popped only beside one that stays, and is recorded once, beside the deepest.
    beaten = np.zeros(len(nodes), bool)
    beaten[weak[chosen]] = True
    pairs = np.flatnonzero(chosen & ~beaten[strong])
    pairs = pairs[group_firsts(weak[pairs, None], standing[strong[pairs]])]
    # In the record, popped nodes are turned to run along the kept one.
    kept = distinct(strong[pairs])
    turned = reverse_if(weak_nodes[pairs], strong_nodes[pairs] != nodes[strong[pairs]])
    order, starts = sorted_groups(
        np.append(kept, strong[pairs]), standing[np.append(kept, weak[pairs])]
    )
    listed = np.append(nodes[kept], turned)[order]
    return turned, Bubbles(reduced.spell(listed), reduced.coverage[unitig_of(listed)], starts)


def are_similar(first: Ragged, second: Ragged, alleles: Flags, identity: float) -> Flags:
    """Return which pairs have this identity, if one indel counts as one difference."""
    ours, theirs = first.lengths, second.lengths
    indel = abs(ours - theirs)
    # The small term keeps a whole number of edits from being rounded down.
    max_edits = ((1 - identity) * np.maximum(ours, theirs) + 1e-9).astype(np.int64)
    max_edits += np.where(alleles | (indel <= MAX_INDEL), np.maximum(indel - 1, 0), 0)
    flags, width = np.empty(first.size, bool), 2 * int(max_edits.max(initial=0)) + 3

    def compare(run: slice) -> None:
        compare_pairs(first.run(run), second.run(run), max_edits[run], ints(2, width), flags[run])

    in_slices(compare, first.size, lambda pair: first.starts[pair])
    return flags


@kernel
def compare_pairs(
    first: Ragged, second: Ragged, max_edits: Ints, reach: Rows, flags: Flags
) -> None:
    """Flag each pair of sequences that is within its own edit distance."""
    for index in range(len(flags)):
        left: Bases = first.values[first.starts[index] : first.starts[index + 1]]
        right: Bases = second.values[second.starts[index] : second.starts[index + 1]]
        flags[index] = within_edits(left, right, max_edits[index], reach)


def find_weak(
    reduced: ReducedGraph, unitigs: Ints, single_copy: SingleCopy, limits: CleaningLimits
) -> Ints:
    """Return nodes below the minimum depth, tips, and short branches far weaker than a rival."""
    one_copy = single_copy.around(reduced, forward_strand(unitigs))
    suspects = np.empty(len(unitigs), bool)
    in_slices(
        lambda run: flag_suspects(reduced, unitigs[run], one_copy[run], limits, suspects[run]),
        len(unitigs),
    )
    nodes, to_remove = reduced.in_order(unitigs[suspects]), np.zeros(len(reduced.parts), bool)
    by_depth = nodes[stable_order(reduced.depths_of(nodes))]
    flag_weak(reduced, by_depth, single_copy.around(reduced, by_depth), limits, to_remove)
    return nodes[to_remove[unitig_of(nodes)]]


@kernel
def flag_suspects(
    graph: ReducedGraph, unitigs: Ints, one_copy: Floats, limits: CleaningLimits, suspects: Flags
) -> None:
    """Flag the unitigs that could go, whatever their rivals. Only those need to be sorted."""
    for index in range(len(unitigs)):
        unitig = unitigs[index]
        kmers, depth = graph.kmers[unitig], graph.coverage[unitig] / graph.kmers[unitig]
        is_tip = kmers <= limits.max_tip_kmers and is_dead_end(
            graph.successors, forward_strand(unitig)
        )
        is_thin = depth < max(WEAK_FOR_ONE_COPY * one_copy[index], ONE_READ)
        is_short = kmers <= limits.max_weak_kmers
        suspects[index] = depth < limits.min_depth or is_tip or (is_short and is_thin)


@inline
def strongest_rival(graph: ReducedGraph, to_remove: Flags, node: int) -> float:
    """Return the greatest depth among the other nodes that lead to this one's successors.

    That is 0 if there are no others, and NO_EXIT if there is no successor.
    """
    for successor in graph.successors[node]:
        if successor >= 0 and not to_remove[unitig_of(successor)]:
            strongest = 0.0
            for other in graph.successors[reverse(successor)]:
                rival = unitig_of(other)
                if other >= 0 and rival != unitig_of(node) and not to_remove[rival]:
                    strongest = max(strongest, graph.coverage[rival] / graph.kmers[rival])
            return strongest
    return NO_EXIT


@kernel
def flag_weak(
    graph: ReducedGraph, nodes: Ints, one_copy: Floats, limits: CleaningLimits, to_remove: Flags
) -> None:
    """Judge the nodes in this order, weakest first, so that of two rivals only one goes."""
    for index in range(len(nodes)):
        node, unitig = nodes[index], unitig_of(nodes[index])
        kmers, depth = graph.kmers[unitig], graph.coverage[unitig] / graph.kmers[unitig]
        ahead = strongest_rival(graph, to_remove, node)
        behind = strongest_rival(graph, to_remove, reverse(node))
        weaker, stronger = min(ahead, behind), max(ahead, behind)
        is_tip = weaker == NO_EXIT and stronger != 0 and is_dead_end(graph.successors, node)
        to_remove[unitig] = depth < limits.min_depth or (is_tip and kmers <= limits.max_tip_kmers)
        if kmers <= limits.max_weak_kmers and limits.min_depth > 0:
            to_remove[unitig] |= is_weak(depth, weaker, stronger, one_copy[index])


@inline
def is_weak(depth: float, weaker: float, stronger: float, single_copy: float) -> bool:
    """Return whether a branch is an error, given the strongest rival at each of its two ends."""
    if depth < min(WEAK_BESIDE_RIVAL * stronger, WEAK_FOR_ONE_COPY * single_copy):
        return True
    # What one read holds goes sooner, if that leaves no new dead end.
    return depth < ONE_READ and depth <= (stronger if weaker == NO_EXIT else weaker)


@inline
def is_dead_end(successors: Rows, node: int) -> bool:
    """Return whether an end of the node led nowhere before this round's removals.

    A unitig that they expose may yet merge into a longer one, so it waits for the next round.
    """
    return min(junction_after(successors, node), junction_after(successors, reverse(node))) < 0

r"""The merged graph is cleaned by weighing whole unitigs against their neighbours.

        bubble              tip            weak branch

    ===+=======+===     ===+=======       ===+========
        \_____/             \___              \___
                                                  \
                                          =========+==

In each drawing the thin unitig goes, and the chains that this leaves are merged. A unitig's rivals
are the other unitigs that lead into the same junction.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Floats, Ints, Ragged, Rows, columns, ints
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_if, unitig_of
from abyss_mpi.core.tables import distinct, row_order, run_starts, stable_order
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH, Bubbles, is_variant, within_edits
from abyss_mpi.graph.depth import (
    allele_depth,
    junction_after,
    least_copy_depths,
    parallel_pairs,
    single_copy_depths,
)
from abyss_mpi.graph.graph import Graph, kmers_in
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


def clean_graph(reduced: ReducedGraph, thresholds: Thresholds, settings: Settings) -> Cleaned:
    """Pop bubbles, and when none is left remove weak unitigs, until nothing changes."""
    bubbles, removed, weak = Bubbles.none(), Counter[str](), [Ragged.of([], np.int8)]
    limits = CleaningLimits(
        thresholds.coverage, settings.longest_tip, max(MAX_WEAK_LENGTH * settings.k, READ_KMERS)
    )
    if thresholds.depth and reduced.shape.size and allele_depth(reduced.shape):
        # Haplotypes that differ so much on the whole differ twice as much in places.
        settings = replace(settings, identity=settings.identity**2)
    while (graph := reduced.shape).size:
        single_copy = single_copy_depths(graph, thresholds.depth)
        single_copy = least_copy_depths(graph, single_copy, thresholds.depth)
        to_remove, popped = find_bubbles(reduced, single_copy, settings, thresholds.depth)
        if to_remove.any():
            bubbles = bubbles.extended(popped)
            removed["bubbles"] += popped.size
        else:
            to_remove = find_weak(graph, single_copy, limits)
            if not to_remove.any():
                break
            removed["weak"] += int(to_remove.sum())
            is_solid = (graph.kmers > graph.k) & (graph.depths >= ONE_READ)
            weak.append(reduced.spell(forward_strand(np.flatnonzero(to_remove & is_solid))))
        reduced = reduced.without(to_remove)
    return Cleaned(reduced.spelled(), bubbles, removed, Ragged.joined(weak))


def find_bubbles(
    reduced: ReducedGraph, single_copy: Floats, settings: Settings, depth: float
) -> tuple[Flags, Bubbles]:
    """Flag the weaker of similar unitigs between the same two junctions, and record the bubbles."""
    graph = reduced.shape
    weak_nodes, strong_nodes = parallel_pairs(graph)  # Each pair is there both ways round.
    weak, strong, depths = unitig_of(weak_nodes), unitig_of(strong_nodes), graph.depths
    paired, standing = distinct(weak), ints(graph.size)  # Their places by depth, deepest first.
    standing[paired[np.argsort(-depths[paired], kind="stable")]] = np.arange(len(paired))
    chosen = standing[weak] > standing[strong]
    chosen &= is_variant(depths[weak], depths[strong], single_copy[weak])
    if not depth:  # Branches of like depth may be of two species, so only a far thinner one goes.
        is_minor = depths[weak] < MAX_MINOR_BRANCH * depths[strong]
        is_minor &= depths[weak] + MIN_CLEAR_LEAD < depths[strong]
        chosen &= is_minor | (depths[weak] < ONE_READ)
    chosen &= np.maximum(graph.kmers[weak], graph.kmers[strong]) <= settings.longest_graph_bubble
    alleles = depths[strong] < MAX_ALLELE_DEPTH * single_copy[weak]
    branches = reduced.spell(weak_nodes[chosen]), reduced.spell(strong_nodes[chosen])
    chosen[chosen] = are_similar(*branches, alleles[chosen], settings.identity)
    # A branch is popped only beside one that stays, and is recorded once, beside the deepest.
    beaten = np.zeros(graph.size, bool)
    beaten[weak[chosen]] = True
    pairs = np.flatnonzero(chosen & ~beaten[strong])
    pairs = pairs[np.argsort(standing[strong[pairs]], kind="stable")]
    pairs = pairs[np.unique(weak[pairs], return_index=True)[1]]
    to_remove = np.zeros(graph.size, bool)
    to_remove[weak[pairs]] = True
    return to_remove, record_bubbles(reduced, weak_nodes[pairs], strong_nodes[pairs], standing)


def record_bubbles(reduced: ReducedGraph, popped: Ints, kept: Ints, standing: Ints) -> Bubbles:
    """Group popped nodes by the kept node beside each, turned to run along its forward strand."""
    kept_unitigs = np.unique(unitig_of(kept))
    nodes = np.concatenate((forward_strand(kept_unitigs), reverse_if(popped, is_reverse(kept))))
    bubble_of = np.concatenate((kept_unitigs, unitig_of(kept)))
    order = row_order(columns(bubble_of, standing[unitig_of(nodes)]))
    nodes = nodes[order]
    coverage = reduced.shape.coverage[unitig_of(nodes)]
    return Bubbles(reduced.spell(nodes), coverage, run_starts(bubble_of[order]))


def are_similar(first: Ragged, second: Ragged, alleles: Flags, identity: float) -> Flags:
    """Return which pairs have this identity, if one indel counts as one difference."""
    ours, theirs = first.lengths, second.lengths
    indel = abs(ours - theirs)
    # The small term keeps a whole number of edits from being rounded down.
    max_edits = ((1 - identity) * np.maximum(ours, theirs) + 1e-9).astype(np.int64)
    max_edits += np.where(alleles | (indel <= MAX_INDEL), np.maximum(indel - 1, 0), 0)
    flags, reach = np.empty(first.size, bool), ints(2, 2 * int(max_edits.max(initial=0)) + 3)
    compare_pairs(first, second, max_edits, reach, flags)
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


def find_weak(graph: Graph, single_copy: Floats, limits: CleaningLimits) -> Flags:
    """Flag unitigs below the minimum depth, tips, and short branches far weaker than a rival."""
    depths, to_remove = graph.depths, np.zeros(graph.size, bool)
    flag_weak(graph, depths, single_copy, stable_order(depths), limits, to_remove)
    return to_remove


@inline
def strongest_rival(graph: Graph, depths: Floats, to_remove: Flags, node: int) -> float:
    """Return the greatest depth among the other nodes that lead to this one's successors.

    That is 0 if there are no others, and NO_EXIT if there is no successor.
    """
    for successor in graph.successors[node]:
        if successor >= 0 and not to_remove[unitig_of(successor)]:
            strongest = 0.0
            for other in graph.successors[reverse(successor)]:
                rival = unitig_of(other)
                if other >= 0 and rival != unitig_of(node) and not to_remove[rival]:
                    strongest = max(strongest, depths[rival])
            return strongest
    return NO_EXIT


@kernel
def flag_weak(
    graph: Graph,
    depths: Floats,
    single_copy: Floats,
    order: Ints,
    limits: CleaningLimits,
    to_remove: Flags,
) -> None:
    """Judge the unitigs in this order, weakest first, so that of two rivals only one goes."""
    for unitig in order:
        node = forward_strand(unitig)
        depth, kmers = depths[unitig], kmers_in(graph, node)
        ahead = strongest_rival(graph, depths, to_remove, node)
        behind = strongest_rival(graph, depths, to_remove, reverse(node))
        weaker, stronger = min(ahead, behind), max(ahead, behind)
        is_tip = weaker == NO_EXIT and stronger != 0 and is_dead_end(graph.successors, node)
        to_remove[unitig] = depth < limits.min_depth or (is_tip and kmers <= limits.max_tip_kmers)
        if kmers <= limits.max_weak_kmers and limits.min_depth > 0:
            to_remove[unitig] |= is_weak(depth, weaker, stronger, single_copy[unitig])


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

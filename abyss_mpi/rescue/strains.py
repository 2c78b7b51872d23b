r"""The minor variants of a population are removed, so that the major sequence is written once.

          ____________________
    =====/===\====/==========\====      At a large k, haplotypes part for thousands of bases, and
              \__/_______                cross each other too often to make bubbles.

So similarity decides, and not shape: a unitig goes if far deeper ones hold most of its words.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ragged
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, reverse, unitig_of
from abyss_mpi.graph.cleaning import WEAK_FOR_ONE_COPY
from abyss_mpi.graph.depth import (
    CHANCE_DEPTH,
    MAX_REACH,
    component_depths,
    deepest_neighbours,
    deepest_successors,
    least_copy_depths,
    major_strain_depths,
)
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel import Ranks
from abyss_mpi.sample.composition import minor_strain_share
from abyss_mpi.sample.similarity import VARIANT, Weighted, are_second_copies

MAX_STEPS = 4  # From a variant to the major strain. Variants that are akin share their first nodes.
# The k-mers of many variants can outnumber the major strain's, and pass for a genome of one depth.
# It is worth looking for that if this share of the k-mers is over three times as deep.
MIN_DEEP_SHARE, DEEP = 0.05, 3


def find_minor_variants(mapping: Mapping, graph: Graph, depth: float) -> tuple[Flags, float]:
    """Flag a shared graph's minor variants, and return the given depth, or 0 if it was theirs."""
    ranks = mapping.ranks

    def share_of(chosen: Flags) -> float:
        return float(np.average(chosen, weights=graph.kmers))

    if ranks.from_root(lambda: share_of(graph.depths > DEEP * depth)) >= MIN_DEEP_SHARE:
        variants = minor_variants(
            ranks, graph, 0.0, minor_strain_share(DepthProfile.of(mapping).drift)
        )
        if not depth or share_of(variants) > 0.5:
            return variants, 0.0
    return minor_variants(ranks, graph, depth, WEAK_FOR_ONE_COPY), depth


def minor_variants(ranks: Ranks, graph: Graph, genome_depth: float, minor_share: float) -> Flags:
    """Flag the unitigs that have under this share of the depth of a sequence much like them."""
    suspects = ranks.from_root(lambda: suspects_in(graph, genome_depth, minor_share))
    depths, variants = graph.depths, suspects.copy()
    paths = Ragged(forward_strand(np.flatnonzero(suspects)), np.arange(suspects.sum() + 1))
    min_depths = highest_depths(graph, genome_depth)[suspects] / minor_share
    queries = Weighted(ranks.from_root(lambda: own_bases(graph, paths)), min_depths)
    variants[suspects] = are_second_copies(ranks, Weighted(graph.sequences, depths), queries)
    return variants


def suspects_in(graph: Graph, genome_depth: float, minor_share: float) -> Flags:
    """Flag the unitigs that lie near a far deeper one, and are far below any one depth there is."""
    deepest = graph.depths
    if not genome_depth:
        deepest = np.minimum(deepest, genome_depths_nearby(graph))
    for _ in range(MAX_STEPS):
        nearby = deepest_neighbours(graph, deepest)
        # An island may be a variant of anything.
        deepest = np.maximum(deepest, np.where(nearby, nearby, deepest.max()))
    if genome_depth:
        one_copy = np.maximum(component_depths(graph), genome_depth)
        deepest = np.minimum(deepest, least_copy_depths(graph, one_copy, genome_depth))
    thin = highest_depths(graph, genome_depth) < minor_share * deepest
    return without_needed(graph, thin & (graph.kmers <= MAX_REACH))


def genome_depths_nearby(graph: Graph) -> Floats:
    """Return the depth of the deepest genome near each unitig, or infinity if none is in sight.

    One copy of a repeat is far thinner than the others together, but is no minor strain's.
    """
    depths = major_strain_depths(graph)
    for _ in range(MAX_STEPS):
        depths = np.maximum(depths, deepest_neighbours(graph, depths))
    return np.where(depths, depths, np.inf)


def highest_depths(graph: Graph, genome_depth: float) -> Floats:
    """Return how deep each unitig's genome may be. In a mixture, a thin one may be a species."""
    return graph.depths + CHANCE_DEPTH * (not genome_depth)


def own_bases(graph: Graph, paths: Ragged) -> Ragged:
    """Spell the paths, with only a word's length of what overlaps a neighbour."""
    overlaps = max(graph.k - 2 * VARIANT.word_length, 0) * ~graph.dead_ends
    firsts, lasts = paths.values[paths.starts[:-1]], paths.values[paths.starts[1:] - 1]
    sequences, heads, tails = graph.spell(paths), overlaps[reverse(firsts)], overlaps[lasts]
    lengths = (sequences.lengths - heads - tails).clip(min=min(VARIANT.word_length, graph.k))
    return excerpts(sequences, forward_strand(np.arange(paths.size)), heads, lengths)


def without_needed(graph: Graph, suspects: Flags) -> Flags:
    """Unflag the deepest way on from each unitig that is no suspect: depth may dip along it."""
    nodes = np.flatnonzero(~graph.dead_ends)
    deepest = unitig_of(deepest_successors(graph)[nodes])
    while (needed := suspects[deepest] & ~suspects[unitig_of(nodes)]).any():
        suspects[deepest[needed]] = False
    return suspects

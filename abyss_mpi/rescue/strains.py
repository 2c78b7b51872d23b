r"""The minor variants of a population are removed, so that the major sequence is written once.

          ____________________
    =====/===\====/==========\====      At a large k, haplotypes part for thousands of bases, and
              \__/_______                cross each other too often to make bubbles.

So similarity decides, and not shape: a unitig goes if far deeper ones hold most of its words.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ragged
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, reverse_strand, unitig_of
from abyss_mpi.graph.cleaning import WEAK_FOR_ONE_COPY
from abyss_mpi.graph.depth import (
    MAX_REACH,
    component_depths,
    deepest_neighbours,
    deepest_successors,
)
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel import Ranks
from abyss_mpi.sample.composition import Sample, minor_strain_share
from abyss_mpi.sample.similarity import MIN_SHARED, WORD_LENGTH, shared_words

MAX_STEPS = 4  # From a variant to the major strain. Variants that are akin share their first nodes.
# The k-mers of many variants can outnumber the major strain's, and pass for a genome of one depth.
# It is worth looking for that if this share of the k-mers is over three times as deep.
MIN_DEEP_SHARE, DEEP = 0.05, 3


def find_minor_variants(mapping: Mapping, graph: Graph, sample: Sample) -> tuple[Flags, Sample]:
    """Flag the minor variants in a shared graph, and return the sample, now perhaps a mixture."""
    ranks, kmers = mapping.ranks, graph.kmers
    if np.average(graph.depths > DEEP * sample.depth, weights=kmers) >= MIN_DEEP_SHARE:
        mixture = sample._replace(depth=0.0, drift=DepthProfile.of(mapping).drift)
        variants = minor_variants(ranks, graph, 0.0, minor_strain_share(mixture))
        if np.average(variants, weights=kmers) > 0.5:
            sample = mixture
    if sample.depth:
        variants = minor_variants(ranks, graph, sample.depth, WEAK_FOR_ONE_COPY)
    return variants, sample


def minor_variants(ranks: Ranks, graph: Graph, genome_depth: float, minor_share: float) -> Flags:
    """Flag the unitigs that have under this share of the depth of a sequence much like them."""
    suspects = ranks.from_root(lambda: suspects_in(graph, genome_depth, minor_share))
    depths, variants = graph.depths, suspects.copy()
    queries = ranks.from_root(lambda: own_bases(graph, suspects))
    shared = shared_words(
        ranks, graph.sequences, queries, depths, depths[suspects] / minor_share, graph.k
    )
    variants[suspects] = shared >= MIN_SHARED
    return variants


def suspects_in(graph: Graph, genome_depth: float, minor_share: float) -> Flags:
    """Flag the unitigs that lie near a far deeper one, and are far below any one depth there is."""
    deepest = graph.depths
    for _ in range(MAX_STEPS):
        nearby = deepest_neighbours(graph, deepest)
        # An island may be a variant of anything.
        deepest = np.maximum(deepest, np.where(nearby, nearby, deepest.max()))
    one_copy = np.maximum(component_depths(graph), genome_depth) if genome_depth else np.inf
    thin = graph.depths < minor_share * np.minimum(deepest, one_copy)
    return without_needed(graph, thin & (graph.kmers <= MAX_REACH))


def own_bases(graph: Graph, chosen: Flags) -> Ragged:
    """Return the chosen unitigs with only a word's length of what overlaps a neighbour."""
    unitigs = np.flatnonzero(chosen)
    overlaps = max(graph.k - 2 * WORD_LENGTH, 0) * (graph.successors.max(axis=1) >= 0)
    heads, tails = overlaps[reverse_strand(unitigs)], overlaps[forward_strand(unitigs)]
    lengths = (graph.sequences.lengths[unitigs] - heads - tails).clip(min=min(WORD_LENGTH, graph.k))
    return excerpts(graph.sequences, forward_strand(unitigs), heads, lengths)


def without_needed(graph: Graph, suspects: Flags) -> Flags:
    """Unflag the deepest way on from each unitig that is no suspect: depth may dip along it."""
    nodes = np.flatnonzero(graph.successors.max(axis=1) >= 0)
    deepest = unitig_of(deepest_successors(graph)[nodes])
    while (needed := suspects[deepest] & ~suspects[unitig_of(nodes)]).any():
        suspects[deepest[needed]] = False
    return suspects

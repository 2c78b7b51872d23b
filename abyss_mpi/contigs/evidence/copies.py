"""A unitig's copy number is how many times it occurs in the genome, and its depth tells that."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Rows, from_slices
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH, MAX_ERROR_DEPTH, MAX_UNIQUE_COPIES
from abyss_mpi.graph.depth import (
    MAX_LOCAL_RATIO,
    MAX_REPEAT_KMERS,
    least_copy_depths,
    major_strain_depths,
    parallel_pairs,
    single_copy_depths,
)
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.sample.composition import AMPLIFIED, MIN_UNPOPPED_HETEROZYGOSITY, Composition

MAX_SHARE = 0.97  # Even a unique unitig has some misread and misplaced reads.
MAX_ODDS = 1 / 8  # Of two copies, for a short unitig to pass as one copy.
MAX_DEPTH_RATIO = 1.3  # This is below 3 / 2, so a repeat of three copies stands out beside two.
MAX_ONE_TURN = 7 / 12  # Of a repeat's depth. Its loop has 1/2 with one turn, and 2/3 with two.
# With this many k-mers, a unitig's depth outweighs the shape of the graph, unless it was amplified.
SURE_DEPTH_KMERS = 1000
BIAS_KMERS = 2000  # Bias in depth is taken to average out over stretches of this length.
# Bias is measured on unitigs that are long enough to show it, and too short to average it away.
MIN_SAMPLE_KMERS, MAX_SAMPLE_KMERS = 200, 10_000
MIN_SAMPLE_SIZE = 10  # The variance of fewer unitigs would be noise itself.


class Copies(NamedTuple):
    """This is what depth and the shape of the graph say about each unitig."""

    numbers: Floats
    shares: Floats  # The least share of its reads that one of its copies has.
    relative_depths: Floats  # Its depth over that of one copy, or of the sample if that is more.
    is_single: Flags  # Whether its depth is clearly that of one copy, however short it is.


def estimate_copies(graph: Graph, profile: DepthProfile, composition: Composition) -> Copies:
    """Estimate each unitig's copy number, from its depth and from the forks around it."""
    kmers, even = graph.kmers, composition.is_even
    # Half a read keeps a unitig that no read was placed on from having no depth at all.
    graph = graph._replace(coverage=np.maximum(profile.coverage, (kmers + 1) // 2))
    typical_depth = weighted_median(graph.depths, kmers)
    forked = forks_both_ways(graph)
    single_copy = single_copy_depths(graph, typical_depth * even, forked)
    sure_kmers = MAX_REPEAT_KMERS if composition.kind == AMPLIFIED else SURE_DEPTH_KMERS
    repeat_by_shape = (forked | are_repeated_loops(graph)) & (kmers < sure_kmers)
    if not even:  # What two genomes share is still measured against the thinner one.
        major = major_strain_depths(graph) * ~repeat_by_shape
        single_copy = np.where(major > MAX_LOCAL_RATIO * single_copy, major, single_copy)
    copies = np.maximum(graph.depths / single_copy, 2 * repeat_by_shape)
    # Reads span many k-mers, so the depth of a short unitig is about as noisy as one count.
    sampling_variance = 1 / (single_copy * (1 + kmers / profile.read_kmers))
    bias = bias_variance(copies, sampling_variance, kmers)
    variance = sampling_variance + bias / (1 + kmers / BIAS_KMERS)
    # The odds of two copies against one, if depth is a Poisson count with that relative variance.
    odds_of_two = np.exp(np.minimum((copies * np.log(2) - 1) / variance, 0))
    # With this share, four reads against none are as rare as under that mixture of one and two.
    unique_shares = np.minimum(1 - odds_of_two**0.25 / 2, MAX_SHARE)
    # A repeat is given one standard deviation more copies than it seems to have, to be safe.
    repeat_shares = 1 / (copies + np.sqrt(copies * variance))
    shares = np.where(copies < 2, unique_shares, repeat_shares)
    least = least_copy_depths(graph, single_copy, typical_depth * even)
    is_single = (odds_of_two < MAX_ODDS) & (copies > MAX_ERROR_DEPTH)
    if composition.has_haplotypes:  # An allele looks much alike, so depth must tell them apart.
        is_single &= (copies > MAX_ALLELE_DEPTH) & (np.exp((0.5 - np.log(2)) / variance) < MAX_ODDS)
        is_single &= composition.alleles.heterozygosity < MIN_UNPOPPED_HETEROZYGOSITY
    return Copies(copies, shares, graph.depths / np.maximum(least, typical_depth), is_single)


def bias_variance(copies: Floats, sampling_variance: Floats, kmers: Ints) -> float:
    """Return the relative variance of depth that chance does not explain: GC bias and the like."""
    sample = (
        (copies < MAX_UNIQUE_COPIES) & (kmers >= MIN_SAMPLE_KMERS) & (kmers <= MAX_SAMPLE_KMERS)
    )
    if sample.sum() < MIN_SAMPLE_SIZE:
        return 0.0
    return max(0.0, float(np.mean((copies[sample] - 1) ** 2 - sampling_variance[sample])))


def highest_successors(successors: Rows) -> Ints:
    """Return each node's highest successor, or -1. numpy's `max` is slow along so short an axis."""
    return from_slices(lambda run: reduce(np.maximum, successors[run].T), len(successors))


def forks_both_ways(graph: Graph) -> Flags:
    """Return which unitigs several others need on each side: repeats, however thinly read."""
    ways_out, following = graph.ways_out, highest_successors(graph.successors)
    ways_in_to_successor = ways_out[reverse(following)]
    forks = ways_out > ways_in_to_successor
    # At a dead end the ways on are lost, and might have been several. A bubble is no sign of that.
    bubbles = np.isin(unitig_of(following), unitig_of(parallel_pairs(graph)[0]))
    lost = (ways_out == 0) & (forks & ~bubbles)[reverse(np.arange(len(forks)))]
    return (forks[0::2] & forks[1::2]) | lost[0::2] | lost[1::2]


def are_repeated_loops(graph: Graph) -> Flags:
    """Return which unitigs lead back into the repeat that they leave, and do so more than once.

    A loop with n turns has n / (n + 1) of the repeat's depth, whatever the depth of one copy is.
    """
    following, preceding = highest_successors(graph.successors[0::2]), graph.successors[1::2]
    depths, repeats = graph.depths, unitig_of(following)
    loops = (
        (graph.kmers >= MIN_SAMPLE_KMERS) & (following >= 0) & (repeats != np.arange(graph.size))
    )
    loops[loops] = (preceding[loops] == reverse(following[loops])[:, None]).any(axis=1)
    return loops & (depths > MAX_ONE_TURN * depths[repeats])

"""This module estimates the depth of sequence that occurs once, which sets copy numbers."""

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Rows, ints
from abyss_mpi.core.connected import lowest_connected
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.medians import group_medians, weighted_median
from abyss_mpi.core.strands import forward_strand, reverse, reverse_strand, unitig_of
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH, MAX_ERROR_DEPTH, MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph, chain_up, kmers_in
from abyss_mpi.graph.paths import path_medians, path_sums
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch

# Copies of repeats make even bubbles too, but those are few and hold little of the genome. So it
# takes this many, of at most so many k-mers and with this share of all coverage, to show alleles.
MIN_BUBBLES, MAX_ALLELE_KMERS, HETEROZYGOUS_SHARE = 20, 1000, 0.15
MAX_ALLELE_RATIO = 3  # Two alleles have about the same depth, and an error has far less.
MAX_LOCAL_RATIO = 2.5  # One allele, or a repeat of two copies, lies within this of its molecule.
CHANCE_DEPTH = 2  # A short, thin unitig may lack this much of its genome's depth by chance.
RECURRING_ERRORS = 0.05  # At a motif, one error may be in this share of the reads.
MAX_ERROR_LENGTH = 2  # In units of k. A longer unitig is seldom made of errors.
# In k-mers. Few repeats are half as long, so a unitig that is keeps a depth of its own.
MAX_REACH = 20_000
MAX_REPEAT_KMERS = 10_000  # A longer stretch of one depth is a molecule of its own, however deep.
# A male's long unitigs make two peaks of relative depth within these bounds, and the lower has this
# share of all k-mers. GC bias and other species put more than that outside both.
PEAK_BOUNDS, MIN_HEMIZYGOUS_SHARE = (0.4, 0.6, 0.8, 1.5), 0.01
MIN_HALF_SHARE = 1 / 3  # Of a stretch's k-mers. Alleles put so many at half depth if 1% apart.


def single_copy_depths(graph: Graph, genome_depth: float, repeats: Flags | bool = False) -> Floats:
    """Return for each unitig the depth of one copy of the sequence around it.

    That is the depth of a long unitig nearby. Where the sample has one `genome_depth`, the median
    of the whole molecule is surer, so it takes the place of any local depth that is close to it,
    and of that of known `repeats`. A sex chromosome has its own.
    """
    local = local_depths(graph)
    if not genome_depth:
        return local
    both_alleles = allele_depth(graph)
    typical = np.maximum(component_depths(graph), max(genome_depth, both_alleles))
    close = np.maximum(local, typical) < MAX_LOCAL_RATIO * np.minimum(local, typical)
    depths = np.where(close | repeats, typical, local)
    # Where alleles differ as much as an X and a Y do, the two cannot be told apart.
    return depths if both_alleles else with_sex_chromosomes(graph, depths)


def with_sex_chromosomes(graph: Graph, single_copy: Floats) -> Floats:
    """Return these depths of one copy, but half of the median on any chromosome that has that.

    X   ---own---.   .--.   .-----.   .---own---     What the two share has the whole depth, and
    Y   ---own---+===+--+===+-----+===+---own---     each bubble looks like a pair of alleles.

    But alleles leave most of a stretch at the whole depth. So each chain of deepest branches is
    judged by its share of k-mers at half depth, and one that is too short follows its neighbours.
    """
    depths, kmers = graph.depths, graph.kmers
    long = kmers > 2 * MAX_ALLELE_KMERS
    median = weighted_median(depths[long], kmers[long])
    ratios = depths / (median or np.inf)
    half, _, whole = np.histogram(ratios[long], PEAK_BOUNDS, weights=kmers[long])[0]
    if half <= max(MIN_HEMIZYGOUS_SHARE * kmers.sum(), kmers[long].sum() - half - whole):
        return single_copy
    nodes, deepest = np.arange(2 * graph.size), deepest_successors(graph)
    is_rare = ratios < MAX_UNIQUE_COPIES
    follows = is_rare[unitig_of(nodes)] & is_rare[unitig_of(deepest)]
    follows &= deepest[reverse(deepest)] == reverse(nodes)
    chains, _ = chain_up(np.where(follows, deepest, -1))
    unitigs, owners = unitig_of(chains.values), ints(graph.size)
    owners[unitigs] = chains.owners
    is_half = (ratios < MAX_ALLELE_DEPTH) & (ratios > MAX_ALLELE_DEPTH / MAX_ALLELE_RATIO)
    lengths, halves = (chains.sums(each[unitigs])[owners] for each in (kmers, kmers * is_half))
    is_long = lengths > MAX_ALLELE_KMERS
    flags = is_long & (halves >= MIN_HALF_SHARE * lengths)
    flags |= ~is_long & (deepest_neighbours(graph, flags.astype(float)) > 0)
    return np.where(flags, single_copy.clip(max=median / 2), single_copy)


def least_copy_depths(graph: Graph, single_copy: Floats, genome_depth: float) -> Floats:
    """Return the depth of one copy against which each unitig may be called a variant.

    plasmid at 160x   =====own=====+===a===+===b===+=====      Beside the deep plasmid, A and B look
    plasmid at 40x    -----own-----'---A---'---B---'-----      like errors. But they lead to long
                                                               sequence that is no allele's.
    So a deep molecule's variants are judged against the thinnest such sequence in its component.
    """
    if not genome_depth or not (is_deep := single_copy > MAX_LOCAL_RATIO * genome_depth).any():
        return single_copy
    components, thinnest = components_of(graph), np.full(graph.size, np.inf)
    own = (graph.kmers > 2 * MAX_ALLELE_KMERS) & (graph.depths >= MAX_ALLELE_DEPTH * genome_depth)
    np.minimum.at(thinnest, components[own], graph.depths[own])
    is_deep &= single_copy > MAX_LOCAL_RATIO * thinnest[components]
    least = np.maximum(thinnest[components], single_copy * RECURRING_ERRORS / MAX_ERROR_DEPTH)
    return np.where(is_deep, least, single_copy)


def major_strain_depths(graph: Graph) -> Floats:
    """Return the depth of each unitig's chain of deepest branches, or 0 if it may be a repeat's.

    A minor strain cuts the major one into short unitigs, and would lend them its own depth.

    minor    ----------.   .--.   .------------.   .--
    major    ====+======+=+====+=+======+=======+=+====      one chain, too long for a repeat
    """
    nodes, depths = np.arange(2 * graph.size), np.append(graph.depths, 0)
    deepest = deepest_successors(graph)
    ours, theirs = depths[unitig_of(nodes)], depths[unitig_of(deepest)]
    follows = np.maximum(ours, theirs) < MAX_LOCAL_RATIO * np.minimum(ours, theirs)
    follows &= deepest[reverse(deepest)] == reverse(nodes)
    chains, _ = chain_up(np.where(follows, deepest, -1))
    unitigs, major = unitig_of(chains.values), np.empty(graph.size)
    medians = path_medians(chains, depths, graph.kmers)
    medians *= path_sums(chains, graph.kmers) >= MAX_REPEAT_KMERS
    major[unitigs] = np.minimum(medians[chains.owners], depths[unitigs])
    return major


def local_depths(graph: Graph) -> Floats:
    """Return for each unitig the depth of the long one that reaches it best, which may be itself.

    A unitig reaches as far through the graph as it is long, up to a limit, and less well for as
    far again. One that none reaches is measured against its deepest neighbour.
    """
    depths, kmers = graph.depths, graph.kmers
    long = kmers > MAX_ERROR_LENGTH * graph.k
    local = np.where(long, depths, np.maximum(deepest_neighbours(graph, depths), depths))
    reach = (kmers.clip(max=MAX_REACH) + MAX_REACH) * long  # The offset leaves 0 for none.
    firsts = ints(2 * MAX_REACH + 1, fill=-1)
    spread_depths(graph, depths, local, reach, firsts, ints(2 * graph.size))
    return local


@inline
def neighbour_of(graph: Graph, unitig: int, way: int) -> int:
    """Return the unitig that one of the eight ways out of this one leads to, or -1."""
    return unitig_of(graph.successors[forward_strand(unitig) + way // 4, way % 4])


@inline
def handed_reach(graph: Graph, depths: Floats, local: float, reach: int, unitig: int) -> int:
    """Return what is left of a neighbour's reach, for this local depth, beyond the unitig."""
    kmers = kmers_in(graph, forward_strand(unitig))
    # A long unitig far thinner than its neighbour is of another molecule.
    is_foreign = kmers > 4 * graph.k and MAX_LOCAL_RATIO * depths[unitig] < local
    return 0 if is_foreign else reach - kmers


@inline
def handed_depth(graph: Graph, depths: Floats, local: Floats, reach: Ints, unitig: int) -> float:
    """Return the local depth of the first neighbour that hands the unitig the reach that it has."""
    for way in range(8):
        other = neighbour_of(graph, unitig, way)
        if other < 0 or reach[other] < reach[unitig]:
            continue
        if handed_reach(graph, depths, local[other], reach[other], unitig) == reach[unitig]:
            return local[other]
    return local[unitig]


@kernel
def spread_depths(
    graph: Graph, depths: Floats, local: Floats, reach: Ints, firsts: Ints, following: Ints
) -> None:
    """Give each unitig the local depth of the first neighbour that reaches it best.

    This is Dijkstra's search, with a linked list for each reach. Entry u lists unitig u with its
    own reach, and entry u + size lists it again if a neighbour hands it more.
    """
    size = len(reach)
    for unitig in range(size):
        following[unitig], firsts[reach[unitig]] = firsts[reach[unitig]], unitig
    for level in range(len(firsts) - 1, 0, -1):
        entry = firsts[level]
        while entry >= 0:
            unitig, coming = entry if entry < size else entry - size, following[entry]
            prefetch(following, coming)
            prefetch(graph.successors, forward_strand(coming - size * (coming >= size)))
            prefetch(graph.successors, reverse_strand(coming - size * (coming >= size)))
            if entry >= size:
                local[unitig] = handed_depth(graph, depths, local, reach, unitig)
            if reach[unitig] == level:
                for way in range(8):
                    other = neighbour_of(graph, unitig, way)
                    if other < 0 or reach[other] >= level:
                        continue
                    handed = handed_reach(graph, depths, local[unitig], level, other)
                    if handed > reach[other]:
                        reach[other] = handed
                        following[other + size], firsts[handed] = firsts[handed], other + size
            entry = coming


def deepest_successors(graph: Graph) -> Ints:
    """Return for each node the deepest one that follows it, or -1."""
    deepest, depths = ints(2 * graph.size), graph.depths
    in_slices(lambda run: choose_deepest(graph.successors[run], depths, deepest[run]), len(deepest))
    return deepest


@kernel
def choose_deepest(successors: Rows, depths: Floats, deepest: Ints) -> None:
    """Fill in `deepest_successors`. Of equally deep ones, it takes the first."""
    for node in range(len(deepest)):
        chosen, highest = -1, -1.0
        for successor in successors[node]:
            depth = depths[unitig_of(successor)] if successor >= 0 else -1.0
            chosen, highest = successor if depth > highest else chosen, max(depth, highest)
        deepest[node] = chosen


def deepest_neighbours(graph: Graph, depths: Floats) -> Floats:
    """Return for each unitig the greatest of its neighbours' depths, or 0 if it has none."""
    deepest, ways = np.zeros(graph.size), graph.successors.reshape(-1, 8)
    in_slices(lambda run: raise_to_neighbours(ways[run], depths, deepest[run]), graph.size)
    return deepest


@kernel
def raise_to_neighbours(ways: Rows, depths: Floats, deepest: Floats) -> None:
    """Fill in `deepest_neighbours`, from a row of the eight ways out of each unitig."""
    for unitig in range(len(deepest)):
        for node in ways[unitig]:
            deepest[unitig] = max(deepest[unitig], depths[unitig_of(max(node, 0))] * (node >= 0))


def components_of(graph: Graph) -> Ints:
    """Return for each unitig the lowest one of its connected component."""
    return lowest_connected(graph.successors.reshape(-1, 8), 1)


def component_depths(graph: Graph, components: Ints | None = None) -> Floats:
    """Return for each unitig the median depth of its connected component."""
    components = components_of(graph) if components is None else components
    # Errors outnumber the k-mers of a deep component, and repeats outweigh those of a normal one.
    # So a unitig's weight is the geometric mean of its k-mers and its coverage.
    weights = np.sqrt(graph.coverage * graph.kmers.astype(float)).astype(np.int64) + 1
    return group_medians(components, graph.size, graph.depths, weights)[components]


def parallel_pairs(graph: Graph) -> tuple[Ints, Ints]:
    """Return pairs of nodes that share both their junctions, the first on its forward strand."""
    return parallel_to(graph.successors, forward_strand(np.arange(graph.size)))


def parallel_to(successors: Rows, nodes: Ints) -> tuple[Ints, Ints]:
    """Return pairs of one of these nodes and another that shares both its junctions."""

    def pairs_of(run: slice) -> Rows:
        pairs = ints(3 * len(nodes[run]), 2)  # A junction has four ways out at most.
        return pairs[: find_parallel(successors, nodes[run], pairs)]

    first, second = np.concatenate(in_slices(pairs_of, len(nodes), lambda node: 2 * node)).T.copy()
    return first, second


@inline
def junction_after(successors: Rows, node: int) -> int:
    """Return the highest node that follows this one, which names the junction between, or -1."""
    ways = successors[node]
    return max(max(ways[0], ways[1]), max(ways[2], ways[3]))


@kernel
def find_parallel(successors: Rows, nodes: Ints, pairs: Rows) -> int:
    """Write the pairs of `parallel_to`, and return how many there are."""
    count = 0
    for node in nodes:
        before, after = junction_after(successors, reverse(node)), junction_after(successors, node)
        if before < 0 or after < 0:
            continue
        for sibling in successors[reverse(before)]:  # All that leave the junction before.
            other = sibling >= 0 and unitig_of(sibling) != unitig_of(node)
            if other and junction_after(successors, sibling) == after and count < len(pairs):
                pairs[count, 0], pairs[count, 1] = node, sibling
                count += 1
    return count


def allele_depth(graph: Graph) -> float:
    """Return the depth of both alleles together in a very heterozygous genome, and else 0.

    The spectrum of such a genome peaks at the depth of one allele.
    """
    first, second = map(unitig_of, parallel_pairs(graph))
    ours, theirs = graph.depths[first], graph.depths[second]
    even = np.minimum(ours, theirs) > np.maximum(ours, theirs) / MAX_ALLELE_RATIO
    even &= graph.kmers[first] <= MAX_ALLELE_KMERS
    share = graph.coverage[first[even]].sum() / max(graph.coverage.sum(), 1)
    bubbles = even.sum() // 2  # Each is there both ways round.
    if bubbles < MIN_BUBBLES or share < HETEROZYGOUS_SHARE:
        return 0.0
    return weighted_median((ours + theirs)[even], graph.kmers[first[even]])

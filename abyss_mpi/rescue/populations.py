r"""A population of viruses is reduced to its consensus. Start at `population_variants`.

       __    ______      ___             No haplotype need lead everywhere, and a variant may be as
    ==/==\==/=\====\====/===\=====       deep as its rival. So the graph is cut into paths, each of
       \_______\_/    \______            which takes the heaviest way on. A path goes if heavier
                                         ones hold it.

The copies of a repeat would go too, so this is only for small genomes that have many variants.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, ints
from abyss_mpi.core.strands import forward_strand, reverse_strand, unitig_of
from abyss_mpi.core.tables import distinct
from abyss_mpi.graph.depth import MAX_LOCAL_RATIO, components_of
from abyss_mpi.graph.graph import Graph, depth_of, kmers_in
from abyss_mpi.graph.paths import turn_path
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.choice import MAX_VIRUS
from abyss_mpi.parallel import Ranks
from abyss_mpi.rescue.strains import own_bases
from abyss_mpi.sample.composition import MAX_STRAY_SHARE, typical_depth
from abyss_mpi.sample.similarity import VIRUS_VARIANT, Weighted, compare

# Variants have these shares of a population. Errors have less coverage, and repeats fewer k-mers.
MIN_COVERAGE_SHARE, MIN_KMER_SHARE = 0.05, 0.2
LOOK_AHEAD = 1000  # In k-mers. A primer or a chimera may make a deep dead end, but a shorter one.


def is_population(ranks: Ranks, graph: Graph) -> bool:
    """Return whether most reads on a shared graph are of a small genome with many variants."""

    def is_large() -> bool:
        depths, kmers = graph.depths, graph.kmers
        return bool(kmers[depths >= typical_depth(depths, kmers)].sum() > MAX_VIRUS)

    if ranks.from_root(is_large):
        return False
    kmers = graph.kmers
    main, variants = in_main_components(graph), population_variants(ranks, graph)
    return bool(
        graph.coverage[variants].sum() >= MIN_COVERAGE_SHARE * graph.coverage[main].sum()
        and kmers[variants].sum() >= MIN_KMER_SHARE * kmers[main].sum()
        and kmers[main & ~variants].sum() <= MAX_VIRUS
    )


def in_main_components(graph: Graph) -> Flags:
    """Flag the unitigs of each component that is somewhere deeper than a stray."""
    components, depths = components_of(graph), graph.depths
    is_deep = depths >= MAX_STRAY_SHARE * typical_depth(depths, graph.kmers)
    return np.isin(components, components[is_deep])


def population_variants(ranks: Ranks, graph: Graph) -> Flags:
    """Flag the unitigs of a shared graph that lie on a variant of a heavier path.

    A variant may differ much in places, as where a virus flees antibodies. But a path that does so
    along most of its molecule is another genotype, and stays whole.
    """
    paths = ranks.from_root(lambda: heaviest_paths(graph, in_main_components(graph)))
    nodes, unitigs = paths.values, unitig_of(paths.values)
    # A path is in pieces where it has crossed others.
    breaks = np.flatnonzero((graph.successors[nodes[:-1]] != nodes[1:, None]).all(axis=1)) + 1
    pieces = Ragged(nodes, distinct(paths.starts, breaks))
    owners = paths.owners[pieces.starts[:-1]]
    places = paths.sums(graph.coverage[unitigs]).argsort(kind="stable").argsort()[owners] + 1
    holders = Weighted(ranks.from_root(lambda: graph.spell(pieces)), places)
    queries = Weighted(ranks.from_root(lambda: own_bases(graph, pieces)), places + 1)
    shares, own = compare(ranks, holders, queries, VIRUS_VARIANT)

    lengths, components = paths.sums(graph.kmers[unitigs]), components_of(graph)[unitigs]
    longest = ints(graph.size, fill=0)
    np.maximum.at(longest, components, lengths[paths.owners])
    words = queries.sequences.lengths
    is_genotype = np.bincount(owners, words * (shares - VIRUS_VARIANT.min_shared)) < 0
    is_genotype &= 2 * lengths > longest[components[paths.starts[:-1]]]
    copies = (shares > 0) & ~is_genotype[owners]
    copies[own[:, 0]] = False
    variants = np.zeros(graph.size, bool)
    variants[unitigs] = copies[pieces.owners]
    return variants


def heaviest_paths(graph: Graph, chosen: Flags) -> Ragged:
    """Return paths that hold each chosen unitig once, each through the deepest that was left."""
    ahead = ints(2 * graph.size, fill=0)
    look_ahead(graph, np.flatnonzero(chosen.repeat(2)), ahead)
    weights = graph.depths.repeat(2) * (ahead / LOOK_AHEAD) ** 2
    both_ways = np.minimum(weights[0::2], weights[1::2])
    seeds = np.flatnonzero(chosen)[np.argsort(-both_ways[chosen], kind="stable")]
    paths = Ragged(ints(len(seeds)), ints(len(seeds) + 1, fill=0))
    count = walk_paths(graph, weights, seeds, ints(graph.size, fill=-1), paths)
    return Ragged(paths.values, paths.starts[: count + 1])


@kernel
def look_ahead(graph: Graph, nodes: Ints, ahead: Ints) -> None:
    """Raise `ahead` to the k-mers of the longest way that starts with each node, up to a limit."""
    changed = True
    while changed:
        changed = False
        for node in nodes:
            beyond = 0
            for way in graph.successors[node]:
                if way >= 0:
                    beyond = max(beyond, ahead[way])
            kmers = min(kmers_in(graph, node) + beyond, LOOK_AHEAD)
            changed |= kmers > ahead[node]
            ahead[node] = kmers


@inline
def way_on(graph: Graph, weights: Floats, node: int, owners: Ints) -> int:
    """Return the heaviest node after this one that no path owns, or -1.

    Another path is followed for a while, to find a branch that is about as deep as this node.
    """
    depth, path, crossed = depth_of(graph, node), owners[unitig_of(node)], 0
    while crossed < LOOK_AHEAD:
        best = alike = -1
        for way in graph.successors[node]:
            if way < 0:
                continue
            if best < 0 or weights[way] > weights[best]:
                best = way
            is_alike = 1 / MAX_LOCAL_RATIO < depth_of(graph, way) / depth < MAX_LOCAL_RATIO
            is_free = owners[unitig_of(way)] < 0
            if is_alike and is_free and (alike < 0 or weights[way] > weights[alike]):
                alike = way
        if best < 0 or owners[unitig_of(best)] == path:  # A second turn would take the variants.
            return -1
        if not crossed and owners[unitig_of(best)] < 0:
            return best
        if alike >= 0:
            return alike
        node, crossed = best, crossed + kmers_in(graph, best)
    return -1


@inline
def walk_on(graph: Graph, weights: Floats, node: int, owners: Ints, nodes: Ints) -> int:
    """Lengthen a path beyond this node. Write the new nodes, and return how many there are."""
    count, path = 0, owners[unitig_of(node)]
    node = way_on(graph, weights, node, owners)
    while node >= 0:
        owners[unitig_of(node)], nodes[count] = path, node
        count, node = count + 1, way_on(graph, weights, node, owners)
    return count


@kernel
def walk_paths(graph: Graph, weights: Floats, seeds: Ints, owners: Ints, paths: Ragged) -> int:
    """Write the path through each seed that none owns yet, and return how many there are."""
    count = 0
    for seed in seeds:
        if owners[seed] >= 0:
            continue
        owners[seed], nodes = count, paths.values[paths.starts[count] :]
        before = walk_on(graph, weights, reverse_strand(seed), owners, nodes)
        turn_path(nodes[:before])
        nodes[before] = forward_strand(seed)
        after = walk_on(graph, weights, nodes[before], owners, nodes[before + 1 :])
        count += 1
        paths.starts[count] = paths.starts[count - 1] + before + 1 + after
    return count

r"""A repeat that could not be resolved is written once, whole, by the way that most copies take.

    A ====\          .-x-.             .-y-.         /==== B      The copies differ at x and y, so
           RRRRRRRRRR=====RRRRRRRRRRRRR=====RRRRRRRRR             the tails of A to D stop there.
    C ====/          ----------- one walk -----------\==== D      A walk takes the deeper branches.

Branches that meet again after equally many bases are variants, and a walk passes those that are
short or rare. At any other fork the copies part, so it goes on only if most of those in the deeper
branch must have come all the way. Otherwise it would join the halves of two copies.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.guesses import FAVOURITE_RATIO
from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, Rows, columns, ints, offsets
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import forward_strand, reverse, unitig_of
from abyss_mpi.core.tables import stable_order
from abyss_mpi.graph.cleaning import MAX_INDEL
from abyss_mpi.graph.depth import MAX_ALLELE_KMERS, deepest_successors
from abyss_mpi.graph.graph import Graph, depth_of, kmers_in
from abyss_mpi.graph.paths import turn_path
from abyss_mpi.kernels import inline, kernel


class Forks(NamedTuple):
    """This is what shows how the copies that pass through a node go on."""

    graph: Graph
    deepest: Ints  # For each node, the one that most of them go on to, or -1.

    @classmethod
    def of(cls, graph: Graph) -> "Forks":
        """Find the deepest branch of every fork."""
        return cls(graph, deepest_successors(graph))


class Walker(NamedTuple):
    """This is what a walk goes by, for each unitig."""

    depths: Floats
    is_open: Flags  # Whether it has a copy that no contig holds.
    is_taken: Flags  # By a walk.
    leaving: Floats  # For each node on a walk, the depth that leaves its deepest branch for good.


def walk_repeats(annotated: AnnotatedGraph, contigs: Contigs, written: Flags) -> Ragged:
    """Return a path through each unitig that is not `written`, the deepest first."""
    graph, copies = annotated.graph, annotated.copies
    seeds = np.flatnonzero(is_seed := ~written & (copies > 0))
    seeds = seeds[stable_order(graph.depths[seeds], descending=True)]
    is_open = (copies > 0) & (np.round(copies).clip(min=1) > contigs.uses()) & ~contigs.anchors
    forks, leaving = Forks.of(graph), np.zeros(2 * graph.size)
    nodes = np.flatnonzero((is_open | is_seed).repeat(2))
    in_slices(
        lambda run: measure_leaving(forks, nodes[run], leaving), len(nodes), lambda node: 4 * node
    )
    walker = Walker(graph.depths, is_open, np.zeros(graph.size, bool), leaving)
    paths = Ragged(ints(graph.size), ints(len(seeds) + 1, fill=0))
    count = walk_all(forks, walker, seeds, paths)
    return Ragged(paths.values[: paths.starts[count]], paths.starts[: count + 1])


def variant_sites(graph: Graph, walks: Ragged, origins: Ints) -> Rows:
    """Return the first and end site of each stretch with variants, on walks that begin at these."""
    nodes, owners = walks.values, walks.owners
    running, differing = offsets(graph.kmers[unitig_of(nodes)]), ints(len(nodes))
    forks = Forks.of(graph)
    in_slices(
        lambda run: measure_variants(forks, nodes[run], differing[run]),
        len(nodes),
        lambda node: 8 * node,
    )
    differing[walks.starts[1:] - 1] = 0
    sites = running[1:] + graph.k - 1 - running[walks.starts[owners]]
    ends = np.minimum(sites + differing, np.diff(running[walks.starts])[owners] + graph.k - 1)
    return (origins[owners, None] + columns(sites, ends))[differing > 0]


@inline
def meeting_distance(graph: Graph, deepest: Ints, first: int, second: int) -> int:
    """Return after how many k-mers the first branch meets the second as a variant, or else 0."""
    ours = theirs = 0
    while first != second:
        if min(first, second) < 0 or max(ours, theirs) > MAX_ALLELE_KMERS:
            return 0
        if ours <= theirs:
            ours, first = ours + kmers_in(graph, first), deepest[first]
        else:
            theirs, second = theirs + kmers_in(graph, second), deepest[second]
    is_near = first >= 0 and max(ours, theirs) <= MAX_ALLELE_KMERS
    return ours if is_near and abs(ours - theirs) <= MAX_INDEL else 0


@inline
def follow_branches(forks: Forks, node: int) -> tuple[float, int]:
    """Return the depth that leaves the deepest branch for good, and the span of variants."""
    graph, main, leaving, longest = forks.graph, forks.deepest[node], 0.0, 0
    for branch in graph.successors[node]:
        if branch < 0 or branch == main:
            continue
        distance = meeting_distance(graph, forks.deepest, main, branch)
        differing, depth = max(distance - graph.k + 1, 1), depth_of(graph, branch)
        if distance:
            longest = max(longest, differing)
        is_rare = FAVOURITE_RATIO * depth < depth_of(graph, main)
        if not (distance and (is_rare or differing <= MAX_INDEL)):
            leaving += depth
    return leaving, longest


@kernel
def measure_variants(forks: Forks, nodes: Ints, differing: Ints) -> None:
    """Write in how many bases after each node its variants differ, or 0 if it has none."""
    for index, node in enumerate(nodes):
        differing[index] = follow_branches(forks, node)[1]


@kernel
def measure_leaving(forks: Forks, nodes: Ints, leaving: Floats) -> None:
    """Write the depth that leaves the deepest branch after each of these nodes."""
    for node in nodes:
        leaving[node] = follow_branches(forks, node)[0]


@inline
def walk_on(
    forks: Forks, walker: Walker, node: int, carried: float, path: Ints
) -> tuple[int, float]:
    """Write the nodes that follow this one, given the depth of the copies that came all the way.

    Return how many nodes there are, and the depth that is still carried.
    """
    count = 0
    while forks.deepest[node] >= 0:
        following = forks.deepest[node]
        unitig = unitig_of(following)
        if walker.is_taken[unitig] or not walker.is_open[unitig]:
            break
        leaving = walker.leaving[node]
        if leaving and 2 * (carried - leaving) < walker.depths[unitig]:
            break
        path[count], walker.is_taken[unitig] = following, True
        count, node, carried = count + 1, following, carried - leaving
    return count, carried


@kernel
def walk_all(forks: Forks, walker: Walker, seeds: Ints, paths: Ragged) -> int:
    """Walk both ways from each seed that no earlier walk has taken, and count the walks."""
    count = 0
    for seed in seeds:
        if walker.is_taken[seed]:
            continue
        walker.is_taken[seed] = True
        path, node = paths.values[paths.starts[count] :], forward_strand(seed)
        before, carried = walk_on(forks, walker, reverse(node), walker.depths[seed], path)
        turn_path(path[:before])
        path[before] = node
        after, _ = walk_on(forks, walker, node, carried, path[before + 1 :])
        paths.starts[count + 1], count = paths.starts[count] + before + 1 + after, count + 1
    return count

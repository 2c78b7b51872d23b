"""Unitigs are removed from a graph, and the chains that this leaves are merged.

    source    --A--+--B--+--D--      ->      --ABD--      one unitig, whose path is A B D
                   '--C--'

A merged unitig takes the number of one of its parts, and is kept as a linked list of the source's
nodes. So a removal costs a constant time, and only the last step renumbers and spells the graph.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import (
    Array,
    Flags,
    Floats,
    Ints,
    Ragged,
    Rows,
    columns,
    copied,
    copy_slices,
    copy_words,
    gathered,
    ints,
    offsets,
)
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.sequences import excerpts, orient
from abyss_mpi.core.strands import (
    forward_strand,
    is_reverse,
    reverse,
    reverse_if,
    reverse_strand,
    unitig_of,
)
from abyss_mpi.core.tables import group_firsts
from abyss_mpi.graph.graph import (
    Graph,
    canonical_strands,
    check_limits,
    find_successors,
    next_in_chain,
)
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.encoding import SIGN_BIT, canonical_kmers, compare_rows, end_kmers, pack_kmers
from abyss_mpi.parallel.resources import release_memory


class ReducedGraph(NamedTuple):
    """This is what is left of a source graph. It changes in place, and the source never does.

    Its numbers and strands are arbitrary, so whatever depends on them must go by `in_order`.
    """

    source: Graph
    ends: Rows  # The first k-mer of each of the source's nodes,
    following: Ints  # and the node after it in its path.
    palindromes: Flags  # They never merge.
    successors: Rows
    firsts: Ints  # The source's node that each node starts with.
    parts: Ints  # How many of the source's unitigs each unitig has, which is 0 once it is gone.
    kmers: Ints
    coverage: Ints

    @classmethod
    def of(cls, graph: Graph, removed: Flags | bool = False) -> "ReducedGraph":
        """Return a graph without these unitigs, and with all its unbranched chains merged."""
        ends, nodes = end_kmers(graph.sequences, graph.k), np.arange(2 * graph.size)
        self = cls(
            graph, ends, ints(len(nodes)), compare_rows(ends[0::2], ends[1::2]) == 0,
            copied(graph.successors), nodes, ints(graph.size, fill=1), graph.kmers,
            graph.coverage.copy(),
        )  # fmt: skip
        self.remove(np.flatnonzero(removed))
        merge_chains(self, self.unitigs, np.zeros(graph.size, bool))
        return self

    @property
    def unitigs(self) -> Ints:
        """Return the unitigs that are left."""
        return np.flatnonzero(self.parts)

    def remove(self, unitigs: Ints) -> Flags:
        """Remove these unitigs, merge what that leaves, and flag those whose junctions changed."""
        changed = np.zeros(len(self.parts), bool)
        cut_out(self, unitigs, changed)
        merge_chains(self, np.flatnonzero(changed), changed)
        return changed

    def depths_of(self, nodes: Ints) -> Floats:
        """Return the mean count of each node's k-mers."""
        return self.coverage[unitig_of(nodes)] / self.kmers[unitig_of(nodes)]

    def ends_of(self, unitigs: Ints) -> Rows:
        """Return the first k-mer of both strands of each unitig."""
        return gathered(self.ends, gathered(self.firsts.reshape(-1, 2), unitigs).ravel())

    def oriented(self, unitigs: Ints) -> Ints:
        """Return the strand of each unitig that `Graph.of` would store."""
        ends = self.ends_of(unitigs)
        return reverse_if(forward_strand(unitigs), compare_rows(ends[0::2], ends[1::2]) > 0)

    def in_order(self, unitigs: Ints) -> Ints:
        """Return those strands, in the order in which `Graph.of` would number them."""
        strands = canonical_strands(self.kmers[unitigs], self.ends_of(unitigs))
        return reverse_if(forward_strand(unitigs[unitig_of(strands)]), is_reverse(strands))

    def shape(self, nodes: Ints) -> Graph:
        """Return the graph that has these nodes as its unitigs, with lengths but no bases."""
        numbers = ints(len(self.firsts) + 1, fill=-1)  # One more, so that -1 stays as it is.
        successors, (lengths, coverage) = ints(2 * len(nodes), 4), ints(2, len(nodes))

        def number(run: slice) -> None:
            strands, unitigs = forward_strand(np.arange(run.start, run.stop)), unitig_of(nodes[run])
            numbers[nodes[run]], numbers[reverse(nodes[run])] = strands, reverse(strands)
            lengths[run], coverage[run] = self.kmers[unitigs] + k - 1, self.coverage[unitigs]

        def link(run: slice) -> None:
            both = columns(nodes[run], reverse(nodes[run])).ravel()
            successors[2 * run.start : 2 * run.stop] = numbers[self.successors.take(both, axis=0)]

        k = self.source.k
        for step in number, link:
            in_slices(step, len(nodes), lambda node: 4 * node)
        return Graph(k, Ragged(np.empty(0, np.int8), offsets(lengths)), coverage.copy(), successors)

    def spell(self, nodes: Ints) -> Ragged:
        """Return the sequence of each of these nodes."""
        starts = offsets(self.parts[unitig_of(nodes)])
        paths = Ragged(ints(starts[-1]), starts)
        in_slices(
            lambda run: list_paths(self.firsts[nodes[run]], self.following, paths.run(run)),
            len(nodes),
        )
        return self.source.spell(paths)

    def spelled(self) -> Graph:
        """Return the graph with its bases, as `Graph.of` would make it. This is the last step."""
        k, unitigs = self.source.k, self.unitigs
        circles = unitigs[are_circles(self.successors, unitigs)]
        # A circle starts anew, which gives it other ends and so another place in the order.
        rings = self.spell(forward_strand(circles))
        rotate_circles(rings, np.ones(rings.size, bool), k)
        both = columns(forward_strand(circles), reverse_strand(circles)).ravel()
        self.ends[self.firsts[both]] = end_kmers(rings, k)
        self.successors[both] = np.append(both, -1)[find_successors(rings, k)]
        nodes = self.in_order(unitigs)
        shape = self.shape(nodes)
        release_memory(self.source.nbytes)  # The rounds' scratch goes before a second copy comes.
        sequences = self.spell(nodes)
        places = np.flatnonzero(np.isin(unitig_of(nodes), circles))
        rings = rings.take(circles.searchsorted(unitig_of(nodes[places])))
        put_items(orient(rings, is_reverse(nodes[places]) > 0), sequences, places)
        check_limits(sequences)
        return shape._replace(sequences=sequences)


def without_unitigs(graph: Graph, removed: Flags) -> Graph:
    """Return the graph of the other unitigs, with the chains that this leaves merged."""
    return ReducedGraph.of(graph, removed).spelled()


def are_circles(successors: Rows, unitigs: Ints) -> Flags:
    """Return which of these unitigs lead into themselves, and have no other edge."""
    ways = successors.reshape(-1, 2, 4)
    loops = successors[0::2] == forward_strand(np.arange(len(ways)))[:, None]
    circles = loops.view(np.int32)[unitigs, 0] != 0  # Four flags at once.
    circles[circles] = np.count_nonzero(ways[unitigs[circles]] >= 0, axis=(1, 2)) == 2
    return circles


@inline
def flag_junctions(successors: Rows, unitig: int, flags: Flags) -> None:
    """Flag the unitigs that meet this one at either of its ends, on either side."""
    for node in forward_strand(unitig), reverse_strand(unitig):
        for successor in successors[node]:
            if successor >= 0:
                flags[unitig_of(successor)] = True
                for rival in successors[reverse(successor)]:
                    if rival >= 0:
                        flags[unitig_of(rival)] = True


@inline
def redirect(successors: Rows, old: int, new: int) -> None:
    """Make each edge into a node lead to another, or to -1."""
    for neighbour in successors[reverse(old)]:
        if neighbour >= 0:
            for node in neighbour, reverse(neighbour):  # Both strands of a palindrome lead here.
                for way in range(4):
                    if successors[node, way] == old:
                        successors[node, way] = new


@kernel
def cut_out(graph: ReducedGraph, unitigs: Ints, changed: Flags) -> None:
    """Take these unitigs out of the graph, and flag those at their junctions."""
    for unitig in unitigs:
        flag_junctions(graph.successors, unitig, changed)
        graph.parts[unitig] = 0
        for node in forward_strand(unitig), reverse_strand(unitig):
            redirect(graph.successors, node, -1)


@inline
def append_node(graph: ReducedGraph, node: int, added: int) -> None:
    """Make a node take in the only one that follows it."""
    ours, theirs, firsts = unitig_of(node), unitig_of(added), graph.firsts
    graph.following[reverse(firsts[reverse(node)])] = firsts[added]
    graph.following[reverse(firsts[added])] = firsts[reverse(node)]
    firsts[reverse(node)] = firsts[reverse(added)]
    redirect(graph.successors, reverse(added), reverse(node))
    copy_words(graph.successors[added], graph.successors[node], 4)
    graph.kmers[ours] += graph.kmers[theirs]
    graph.coverage[ours] += graph.coverage[theirs]
    graph.parts[ours] += graph.parts[theirs]
    graph.parts[theirs] = 0


@kernel
def merge_chains(graph: ReducedGraph, unitigs: Ints, changed: Flags) -> None:
    """Merge the chain through each of these unitigs, and flag those at its ends' junctions."""
    for unitig in unitigs:
        parts = graph.parts[unitig]
        if not parts:
            continue
        for node in forward_strand(unitig), reverse_strand(unitig):
            added = next_in_chain(graph.successors, graph.palindromes, node)
            while added >= 0 and added != node:
                append_node(graph, node, added)
                added = next_in_chain(graph.successors, graph.palindromes, node)
        if graph.parts[unitig] > parts:
            flag_junctions(graph.successors, unitig, changed)


@kernel
def list_paths(firsts: Ints, following: Ints, paths: Ragged) -> None:
    """Fill each path from its linked list."""
    for index in range(len(firsts)):
        node = firsts[index]
        for place in range(paths.starts[index], paths.starts[index + 1]):
            paths.values[place], node = node, following[node]


def put_items(items: Ragged, target: Ragged, places: Array) -> None:
    """Overwrite some of the target's items with others of the same lengths."""
    copy_slices(
        items.values, items.starts[:-1], target.values, target.starts[:-1][places], items.lengths
    )


def rotate_circles(sequences: Ragged, circles: Flags, k: int) -> Flags:
    """Start each circle at its lowest canonical k-mer, in place, and flag those that flip.

    A circle's sequence ends with its own first k - 1 bases.
    """
    flipped = np.zeros(sequences.size, bool)
    if not circles.any():
        return flipped
    rings = sequences.take(circles)
    sizes = rings.lengths - (k - 1)
    kmers = canonical_kmers(rings, k)
    ring_of = np.repeat(np.arange(rings.size), sizes)
    lowest = group_firsts(ring_of, kmers ^ SIGN_BIT)
    places = lowest - offsets(sizes)[:-1]
    forward = pack_kmers(excerpts(rings, forward_strand(np.arange(rings.size)), places, k), k)
    flips = flipped[circles] = (forward != kmers[lowest]).any(axis=1)
    rings = orient(rings, flips)
    places[flips] = (sizes - 1 - places)[flips]
    owners = rings.owners
    positions = np.arange(len(owners)) - rings.starts[owners]
    positions = (positions + places[owners]) % sizes[owners]
    put_items(
        rings._replace(values=rings.values[rings.starts[owners] + positions]), sequences, circles
    )
    return flipped

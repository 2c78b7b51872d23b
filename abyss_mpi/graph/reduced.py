"""Unitigs are removed from a graph, and the chains that this leaves are merged.

    source    --A--+--B--+--D--      ->      --ABD--      one unitig, whose path is A B D
                   '--C--'

A merged unitig is kept as a path through the source graph. So a round of removals costs time for
each unitig, and only the last step, which spells them, costs time for each base.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, columns, copy_slices, ints, offsets
from abyss_mpi.core.sequences import excerpts, orient
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, unitig_of
from abyss_mpi.core.tables import group_firsts
from abyss_mpi.graph.graph import Graph, canonical_strands, check_limits, unbranched_paths
from abyss_mpi.kmers.encoding import SIGN_BIT, canonical_kmers, compare_rows, end_kmers, pack_kmers
from abyss_mpi.parallel.resources import release_memory


class ReducedGraph(NamedTuple):
    """This is what is left of a source graph, numbered and oriented as `Graph.of` would do it."""

    source: Graph
    paths: Ragged  # The source's nodes in each unitig.
    ends: Rows  # The first k-mer of each node.
    shape: Graph  # Its sequences have lengths, but no bases.

    @classmethod
    def of(cls, graph: Graph) -> "ReducedGraph":
        """Return the whole of a graph, with nothing removed or merged yet."""
        paths = Ragged(np.arange(0, 2 * graph.size, 2), np.arange(graph.size + 1))
        return cls(graph, paths, end_kmers(graph.sequences, graph.k), graph)

    def without(self, removed: Flags) -> "ReducedGraph":
        """Return the graph of the other unitigs, with the chains that this leaves merged."""
        old, k = self.shape, self.shape.k
        successors = np.where(removed[unitig_of(old.successors)], -1, old.successors)
        palindromes = compare_rows(self.ends[0::2], self.ends[1::2]) == 0
        chains, _ = unbranched_paths(successors, palindromes, removed)
        unitigs, nodes = unitig_of(chains.values), chains.values
        lengths = chains.sums(old.kmers[unitigs]) + k - 1
        heads = columns(nodes[chains.starts[:-1]], reverse(nodes[chains.starts[1:] - 1])).ravel()

        strands = canonical_strands(lengths, self.ends.take(heads, axis=0))
        order, heads = unitig_of(strands), heads[columns(strands, reverse(strands)).ravel()]
        starting = ints(2 * old.size + 1, fill=-1)  # The last entry keeps -1 as it is.
        starting[heads] = np.arange(len(heads))
        # A node ends with the reverse of its other strand's head.
        following = successors.take(reverse(heads[reverse(np.arange(len(heads)))]), axis=0)
        sequences = Ragged(np.empty(0, np.int8), offsets(lengths[order]))
        shape = Graph(k, sequences, chains.sums(old.coverage[unitigs])[order], starting[following])
        chains = oriented_paths(chains, strands)
        paths = oriented_paths(self.paths, chains.values).merged(chains.starts)
        return ReducedGraph(self.source, paths, self.ends.take(heads, axis=0), shape)

    def spell(self, nodes: Ints) -> Ragged:
        """Return the sequence of each of these nodes."""
        return self.source.spell(oriented_paths(self.paths, nodes))

    def spelled(self) -> Graph:
        """Return the graph with its bases."""
        if self.shape is self.source:
            return self.source
        release_memory()  # The rounds' scratch arrays go before a second copy of the bases comes.
        k, successors = self.shape.k, self.shape.successors
        sequences, nodes = self.source.spell(self.paths), np.arange(len(successors))
        loops = (successors.max(axis=1) == nodes) & (np.count_nonzero(successors >= 0, axis=1) == 1)
        rotate_circles(sequences, loops[0::2] & loops[1::2], k)
        if not np.array_equal(end_kmers(sequences, k), self.ends):  # A new circle has turned.
            return Graph.of(k, sequences, self.shape.coverage)
        check_limits(sequences)
        return self.shape._replace(sequences=sequences)


def without_unitigs(graph: Graph, removed: Flags) -> Graph:
    """Return the graph of the other unitigs, with the chains that this leaves merged."""
    return ReducedGraph.of(graph).without(removed).spelled()


def oriented_paths(paths: Ragged, strands: Ints) -> Ragged:
    """Return these strands of the paths."""
    chosen, backward = paths.take(unitig_of(strands)), np.flatnonzero(is_reverse(strands))
    begins, ends = chosen.starts[backward], chosen.starts[backward + 1]
    places = Ragged.slices(np.arange(len(chosen.values)), begins, ends - begins)
    mirrored = (begins + ends - 1)[places.owners] - places.values
    chosen.values[places.values] = reverse(chosen.values[mirrored])
    return chosen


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
    rotated = rings.values[rings.starts[owners] + positions]
    targets = sequences.starts[:-1][circles]
    copy_slices(rotated, rings.starts[:-1], sequences.values, targets, rings.lengths)
    return flipped

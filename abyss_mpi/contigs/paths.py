"""Contigs are held as paths of nodes in the graph, and are stitched together end to end.

A contig's strands and ends are numbered as core/strands.py describes.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import (
    NO_LIMIT,
    Flags,
    Floats,
    Ints,
    Ragged,
    columns,
    from_slices,
    ints,
    offsets,
)
from abyss_mpi.core.strands import contig_of, forward_strand, reverse, reverse_strand, unitig_of
from abyss_mpi.graph.graph import Graph, chain_up
from abyss_mpi.graph.paths import path_strands, path_sums, path_uses


class Contigs(NamedTuple):
    """Each contig is a path through the graph, which may share repeats with other paths."""

    paths: Ragged
    circular: Flags  # The path's last node leads to its first.
    anchors: Flags  # For each unitig, whether it belongs to one contig alone. Paths end in anchors.

    @classmethod
    def none(cls, unitigs: int) -> "Contigs":
        """Return no contigs at all, in a graph of this many unitigs."""
        return cls(Ragged.of([], np.int64), np.zeros(0, bool), np.zeros(unitigs, bool))

    def along(self, strands: Ints, max_nodes: int = NO_LIMIT) -> Ragged:
        """Return the nodes along these strands of the contigs, or the last so many of each."""
        return path_strands(self.paths, strands, max_nodes)

    @property
    def unitigs(self) -> Ints:
        """Return the unitig of each node in `paths.values`."""
        return unitig_of(self.paths.values)

    @property
    def last_nodes(self) -> Ints:
        """Return the last node of each strand."""
        nodes, starts = self.paths
        return columns(nodes[starts[1:] - 1], reverse(nodes[starts[:-1]])).reshape(-1)

    @property
    def first_nodes(self) -> Ints:
        """Return the first node of each strand."""
        nodes, starts = self.paths
        return columns(nodes[starts[:-1]], reverse(nodes[starts[1:] - 1])).reshape(-1)

    @property
    def open_ends(self) -> Ints:
        """Return both ends of every contig that is not a circle, in order."""
        return np.flatnonzero(~np.repeat(self.circular, 2))

    def kmers(self, graph: Graph) -> Ints:
        """Return the number of k-mers in each contig."""
        return path_sums(self.paths, graph.kmers)

    def lengths(self, graph: Graph) -> Ints:
        """Return the number of bases in each contig."""
        return self.kmers(graph) + (graph.k - 1) * ~self.circular

    def coverage(self, graph: Graph) -> Ints:
        """Return the coverage of each contig. The copies of a repeat share its own."""
        return path_sums(self.paths, graph.coverage // np.maximum(self.uses(), 1))

    def anchor_means(self, graph: Graph, values: Floats) -> Floats:
        """Return each contig's mean of the unitigs' values, over the k-mers of its anchors."""
        nodes = self.paths.values

        def anchors_in(run: slice) -> Ints:
            return (unitigs := unitig_of(nodes[run]))[self.anchors[unitigs]]

        unitigs = from_slices(anchors_in, len(nodes))
        anchors, kmers = Ragged(unitigs, offsets(path_sums(self.paths, self.anchors))), graph.kmers
        return anchors.sums(kmers[unitigs] * values[unitigs]) / anchors.sums(kmers[unitigs])

    def depths(self, graph: Graph) -> Floats:
        """Return the depth of each contig's anchors, which no other copy of a repeat adds to."""
        return self.anchor_means(graph, graph.depths)

    @property
    def starting_with(self) -> Ints:
        """Return for each node the strand of an open contig that starts with it, or -1.

        An extra last entry makes the node -1 give -1 too.
        """
        starting, open_strands = ints(2 * len(self.anchors) + 1, fill=-1), self.open_ends
        starting[self.first_nodes[open_strands]] = open_strands
        return starting

    def uses(self) -> Ints:
        """Return how many times the paths hold each unitig."""
        return path_uses(self.paths, len(self.anchors))

    def with_anchors(self, candidates: Flags) -> "Contigs":
        """Add each of these unitigs that no path holds yet, as an anchor and a contig by itself."""
        new = np.flatnonzero(candidates & (self.uses() == 0))
        return self.with_paths(Ragged(forward_strand(new), np.arange(len(new) + 1)))

    def with_paths(self, paths: Ragged) -> "Contigs":
        """Add these paths as open contigs, whose ends become anchors."""
        anchors = self.anchors.copy()
        anchors[unitig_of(paths.values[[paths.starts[:-1], paths.starts[1:] - 1]])] = True
        circular = np.concatenate((self.circular, np.zeros(paths.size, bool)))
        return Contigs(Ragged.joined([self.paths, paths]), circular, anchors)

    def longest_first(self, graph: Graph) -> "Contigs":
        """Return the contigs in order of falling length in bases."""
        order = np.argsort(-self.lengths(graph), kind="stable")
        return Contigs(self.paths.take(order), self.circular[order], self.anchors)

    def without(self, dropped: Flags) -> "Contigs":
        """Return the other contigs. The unitigs of the dropped ones cease to be anchors."""
        anchors = self.anchors.copy()
        anchors[unitig_of(self.paths.take(dropped).values)] = False
        return Contigs(self.paths.take(~dropped), self.circular[~dropped], anchors)

    def stitched(self, ends: Ints, following: Ints, ways: Ragged) -> tuple["Contigs", Ints]:
        """Join each end to the strand that follows it, by way of some nodes. Give each join once.

        Also return the new number of each old end, or -1 if it now lies inside a contig.
        """
        end_count, partners = 2 * self.paths.size, reverse(following)
        next_strands = ints(end_count, fill=-1)
        next_strands[ends], next_strands[partners] = following, reverse(ends)
        chains, closed = chain_up(next_strands)

        # A new path takes these parts in turn: an old strand, then the way after it or no way.
        parts = Ragged.joined([self.paths, Ragged.of([ints(0)], np.int64), ways])
        part_after, own_ways = ints(end_count, fill=end_count), np.arange(ways.size)
        part_after[ends] = forward_strand(self.paths.size + 1 + own_ways)
        part_after[partners] = reverse_strand(self.paths.size + 1 + own_ways)
        order = np.column_stack((chains.values, part_after[chains.values])).reshape(-1)
        paths = path_strands(parts, order).merged(2 * chains.starts)

        firsts, lasts = chains.values[chains.starts[:-1]], chains.values[chains.starts[1:] - 1]
        new_ends, numbers = ints(end_count, fill=-1), np.arange(chains.size)
        new_ends[lasts] = forward_strand(numbers)
        new_ends[reverse(firsts)] = reverse_strand(numbers)
        return Contigs(paths, closed | self.circular[contig_of(firsts)], self.anchors), new_ends

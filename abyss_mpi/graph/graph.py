"""The sequence graph is made of unitigs that overlap by k - 1 bases.

A node is a strand of a unitig (see core/strands.py), so the predecessors of a node are the
successors of its reverse, each reversed. Every overlap of k - 1 bases is an edge, so the sequences
alone define the graph. Unitigs are numbered longest first and oriented by their sequence, which
makes a graph the same however it was built.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import (
    Array,
    Bases,
    Flags,
    Floats,
    Ints,
    Ragged,
    Rows,
    columns,
    from_slices,
    gathered,
    ints,
)
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.sequences import excerpts, length_of, orient
from abyss_mpi.core.strands import forward_strand, reverse, reverse_if, reverse_strand, unitig_of
from abyss_mpi.core.tables import distinct, group_firsts, row_order, sorted_groups
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.encoding import SIGN_BIT, compare_rows, end_kmers, reverse_complements

# The index and the read support hold nodes and places in 32 bits.
MAX_UNITIGS, MAX_UNITIG_BASES = 1 << 30, 1 << 31
NODES_AHEAD = 12  # Reads lie anywhere in the graph, so their nodes are prefetched this early.


class Graph(NamedTuple):
    """A graph holds unitigs and the edges between their strands, as flat arrays."""

    k: int
    sequences: Ragged
    coverage: Ints  # The sum of each unitig's k-mer counts.
    successors: Rows  # successors[node, base] is the node that this base leads to, or -1.

    @classmethod
    def of(cls, k: int, sequences: Ragged, coverage: Ints) -> "Graph":
        """Number and orient these unitigs canonically, and find their edges."""
        check_limits(sequences)
        strands = canonical_strands(sequences.lengths, end_kmers(sequences, k))
        order = unitig_of(strands)
        if not np.array_equal(strands, forward_strand(np.arange(sequences.size))):
            sequences = excerpts(sequences, strands, 0, sequences.lengths[order])
        return cls(k, sequences, coverage[order], find_successors(sequences, k))

    @classmethod
    def empty(cls, k: int) -> "Graph":
        """Return a graph with no unitigs."""
        return cls(k, Ragged.of([], np.int8), ints(0), ints(0, 4))

    @classmethod
    def unlinked(cls, sequences: Ragged) -> "Graph":
        """Wrap any sequences, in their own order and with no edges, so that reads map on them."""
        return cls(1, sequences, ints(sequences.size, fill=0), ints(2 * sequences.size, 4, fill=-1))

    @property
    def size(self) -> int:
        """Return the number of unitigs."""
        return self.sequences.size

    @property
    def nbytes(self) -> int:
        """Return the memory that the graph takes."""
        return sum(array.nbytes for array in (*self.sequences, self.coverage, self.successors))

    @property
    def kmers(self) -> Ints:
        """Return the number of k-mers in each unitig."""
        return self.sequences.lengths - (self.k - 1)

    @property
    def depths(self) -> Floats:
        """Return the mean count of each unitig's k-mers."""
        return self.coverage / self.kmers

    @property
    def ways_out(self) -> Array:
        """Return how many successors each node has."""

        def count(run: slice) -> Array:  # Four flags at once.
            return np.bitwise_count((self.successors[run] >= 0).view(np.int32)[:, 0])

        return from_slices(count, len(self.successors), lambda node: node // 2)

    @property
    def dead_ends(self) -> Flags:
        """Return which nodes have no successor."""
        return self.ways_out == 0

    def edges(self) -> Rows:
        """Return sorted rows of (from, to), for the lower of the two strands of each edge."""

        def pairs_from(run: slice) -> Ints:
            sources, bases = np.nonzero(self.successors[run] >= 0)
            targets, sources = self.successors[run][sources, bases], sources + run.start
            # An edge is packed in one word, which sorts faster than a row.
            return np.minimum(sources << 32 | targets, reverse(targets) << 32 | reverse(sources))

        pairs = distinct(*in_slices(pairs_from, len(self.successors)))
        return columns(pairs >> 32, pairs & 0xFFFFFFFF)

    def spell(self, paths: Ragged) -> Ragged:
        """Return the sequence of each path of nodes."""
        nodes = paths.values
        skipped = ints(len(nodes), fill=self.k - 1)
        skipped[paths.starts[:-1][paths.lengths > 0]] = 0
        lengths = length_of(self.sequences, nodes) - skipped
        pieces = excerpts(self.sequences, nodes, skipped, lengths)
        return pieces.merged(paths.starts)

    def flipped(self, flips: Flags) -> "Graph":
        """Return the graph with these unitigs on their other strand, canonical or not."""
        sequences = orient(self.sequences, flips)
        return Graph(self.k, sequences, self.coverage, find_successors(sequences, self.k))


def check_limits(sequences: Ragged) -> None:
    """Refuse more unitigs, or a longer one, than a graph can hold."""
    if sequences.size >= MAX_UNITIGS:
        raise AssemblyError(
            f"the graph has {sequences.size:,} unitigs, and the limit is {MAX_UNITIGS - 1:,}: "
            "raise k or kc"
        )
    if (longest := sequences.lengths.max(initial=0)) >= MAX_UNITIG_BASES:
        raise AssemblyError(
            f"a unitig has {longest:,} bases, and the limit is {MAX_UNITIG_BASES - 1:,}: lower k"
        )


def chain_up(following: Ints) -> tuple[Ragged, Flags]:
    """Return the paths and circles of strands that each have one strand after them, or -1."""
    size = len(following) // 2
    nodes, starts = ints(size), ints(size + 1, fill=0)
    no_flags, used, circles = np.zeros((3, size), bool)
    count = find_chains(following.reshape(-1, 1), no_flags, used, nodes, starts, circles)
    return Ragged(nodes[: starts[count]], starts[: count + 1]), circles[:count]


def canonical_strands(lengths: Ints, ends: Rows) -> Ints:
    """Return each sequence's strand with the lower of its `end_kmers`, longest first.

    Sequences of one length are in the order of those k-mers.
    """
    reverse_is_lower = compare_rows(ends[0::2], ends[1::2]) > 0
    strands = reverse_if(forward_strand(np.arange(len(lengths))), reverse_is_lower)
    strands = strands[row_order(gathered(ends, strands) ^ SIGN_BIT)]
    # A length and a place in that order fit in one word, which sorts fastest.
    keys = np.sort(-lengths[unitig_of(strands)] << 32 | np.arange(len(lengths)))
    return strands[keys & 0xFFFFFFFF]


def distinct_unitigs(sequences: Ragged, k: int, keys: Ints) -> Ints:
    """Return one index for each unitig, of which either strand may be there often.

    Of its copies, the one with the lowest key is chosen.
    """
    ends = end_kmers(sequences, k)
    reverse_is_lower = compare_rows(ends[0::2], ends[1::2]) > 0
    firsts = np.where(reverse_is_lower[:, None], ends[1::2], ends[0::2])
    return group_firsts(firsts, keys)


def find_successors(sequences: Ragged, k: int) -> Rows:
    """Return the table of successors, by sorting the nodes on the junctions that they start at.

    A junction is a canonical (k - 1)-mer, and its strands are numbered like those of a unitig.
    """
    heads = end_kmers(sequences, k - 1)
    signs, successors = ints(len(heads)), ints(len(heads), 4)

    def make_canonical(run: slice) -> None:
        mirrored = reverse_complements(heads[run], k - 1)
        signs[run] = compare_rows(heads[run], mirrored)
        np.copyto(heads[run], mirrored, where=signs[run, None] > 0)

    def link(run: slice) -> None:
        link_junctions(junctions.run(run), signs, bases, ints(2, 4), successors)

    in_slices(make_canonical, len(heads))
    junctions = Ragged(*sorted_groups(heads))
    bases = excerpts(sequences, np.arange(len(heads)), k - 1, 1).values
    in_slices(link, junctions.size, lambda junction: 4 * junction)
    return successors


@kernel
def link_junctions(
    junctions: Ragged, signs: Ints, bases: Bases, leaving: Rows, successors: Rows
) -> None:
    """Write the successors of each node that ends at these junctions, from the nodes that start.

    A sign says on which strand of its junction a node starts. `leaving` has a row for each strand.
    """
    for junction in range(len(junctions.starts) - 1):
        nodes = junctions.values[junctions.starts[junction] : junctions.starts[junction + 1]]
        for base in range(4):
            leaving[0, base] = leaving[1, base] = -1
        # Backwards, so that a palindrome, whose two strands start alike, is entered as its first.
        for node in nodes[::-1]:
            leaving[int(signs[node] > 0), bases[node]] = node
        # A node ends on the other strand of the junction at which its own other strand starts.
        for node in nodes:
            for base in range(4):
                successors[reverse(node), base] = leaving[int(signs[node] < 0), base]


@inline
def kmers_in(graph: Graph, node: int) -> int:
    """Return the number of k-mers in a node."""
    return length_of(graph.sequences, node) - (graph.k - 1)


@inline
def depth_of(graph: Graph, node: int) -> float:
    """Return the mean count of a node's k-mers."""
    return graph.coverage[unitig_of(node)] / kmers_in(graph, node)


@inline
def unitig_ahead(nodes: Ints, step: int) -> int:
    """Return the unitig to prefetch at this step through the nodes of many reads' paths."""
    return unitig_of(nodes[min(step + NODES_AHEAD, len(nodes) - 1)])


@inline
def only_successor(successors: Rows, node: int) -> int:
    """Return the node's one successor, or -1 if it has none or several."""
    found, count = -1, 0
    for successor in successors[node]:
        if successor >= 0:
            found, count = successor, count + 1
    return found if count == 1 else -1


@inline
def next_in_chain(successors: Rows, unmergeable: Flags, node: int) -> int:
    """Return the node that this one merges with, or -1 if either branches or may not merge."""
    following = only_successor(successors, node)
    if following < 0 or following == reverse(node):  # The second is a hairpin.
        return -1
    if only_successor(successors, reverse(following)) < 0:
        return -1
    return -1 if unmergeable[unitig_of(node)] or unmergeable[unitig_of(following)] else following


@kernel
def find_chains(
    successors: Rows, unmergeable: Flags, used: Flags, nodes: Ints, starts: Ints, circles: Flags
) -> int:
    """Write the unbranched paths of the unused unitigs, and return how many there are."""
    count = 0
    for unitig in range(len(used)):
        if used[unitig]:
            continue
        # Walk back to the head of the chain, or once around a circle, and then forward.
        backward = reverse_strand(unitig)
        behind = next_in_chain(successors, unmergeable, backward)
        while behind >= 0 and behind != reverse_strand(unitig):
            backward, behind = behind, next_in_chain(successors, unmergeable, behind)
        node, end, circles[count] = reverse(backward), starts[count], behind >= 0
        while node >= 0 and not used[unitig_of(node)]:
            used[unitig_of(node)], nodes[end] = True, node
            node, end = next_in_chain(successors, unmergeable, node), end + 1
        count += 1
        starts[count] = end
    return count

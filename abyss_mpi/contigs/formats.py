"""Finished paths are spelled as sequences, and written as FASTA and GFA."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import (
    Flags,
    Ints,
    Ragged,
    Rows,
    Share,
    Text,
    columns,
    gathered,
    ints,
    offsets,
)
from abyss_mpi.core.sequences import base_counts, copy_excerpts
from abyss_mpi.core.strands import forward_strand, reverse, reverse_if, unitig_of
from abyss_mpi.core.text import LINE_BYTES, batches, decimal, fill
from abyss_mpi.graph import formats
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.paths import path_strands
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.memory import require_memory


class FinishedContigs(NamedTuple):
    """These are contigs as they are written. Their bases are spelled a batch at a time."""

    graph: Graph
    paths: Ragged
    lengths: Ints
    coverage: Ints
    circular: Flags

    @property
    def sequences(self) -> Ragged:
        """Return the bases of all the contigs."""
        return self.spell(np.arange(self.paths.size))

    def spell(self, part: Ints) -> Ragged:
        """Return the bases of these contigs. A circle does not end with its start again."""
        bases, starts = self.graph.spell(self.paths.take(part))
        return Ragged.slices(bases, starts[:-1], self.lengths[part])

    def base_counts(self, ranks: Ranks) -> Rows:
        """Return how many A, C, G and T each contig has. All ranks count a share."""
        counts = ints(self.paths.size, 4, fill=0)
        for part in batches(self.lengths, Share(ranks.rank, ranks.size)):
            counts[part] = base_counts(self.spell(part))
        return ranks.total(counts)

    def flipped(self, flips: Flags) -> "FinishedContigs":
        """Return the contigs with the flagged ones reverse-complemented."""
        strands = reverse_if(forward_strand(np.arange(len(flips))), flips)
        return self._replace(paths=path_strands(self.paths, strands))


def contig_names(graph: Graph, contigs: Ints) -> Ragged:
    """Number contigs after the unitigs, since segments and paths share a namespace in GFA."""
    return decimal(graph.size + contigs)


def contig_edges(graph: Graph, contigs: FinishedContigs) -> Rows:
    """Return (strand, strand) once for each edge from one contig's end to another's start."""
    nodes, starts = contigs.paths
    strands = np.flatnonzero(~np.repeat(contigs.circular, 2))
    first_nodes = columns(nodes[starts[:-1]], reverse(nodes[starts[1:] - 1])).reshape(-1)[strands]
    strands_by_first_node = Ragged(
        strands[np.argsort(first_nodes, kind="stable")],
        offsets(np.bincount(first_nodes, minlength=2 * graph.size)),
    )
    # The reverse of a strand ends with the reverse of its first node.
    ends, successors = reverse(strands), graph.successors[reverse(first_nodes)]
    rows, bases = np.nonzero(successors >= 0)
    following = strands_by_first_node.take(successors[rows, bases])
    sources, targets = ends[rows][following.owners], following.values
    return columns(sources, targets)[sources <= reverse(targets)]


def contig_fasta(graph: Graph, contigs: FinishedContigs, share: Share) -> Iterator[Text]:
    """Yield a share of the contigs' FASTA file."""
    for part in batches(contigs.lengths, share):
        details = contigs.coverage[part], contigs.circular[part]
        yield formats.fasta(contig_names(graph, part), contigs.spell(part), *details)


def contig_gfa(contigs: FinishedContigs, edges: Rows, share: Share) -> Iterator[Text | bytes]:
    """Yield a share of a GFA 1 file that holds the graph, and each contig as a path in it."""
    graph = contigs.graph
    yield from formats.gfa1(graph, edges, share)
    for part in batches(LINE_BYTES * contigs.paths.lengths, share):
        nodes, starts = contigs.paths.take(part)
        steps = fill("{}{}", unitig_of(nodes), formats.signs(nodes))
        yield formats.path_lines(contig_names(graph, part), steps, starts)


def spell_contigs(ranks: Ranks, graph: Graph, contigs: Contigs, memory: int | None) -> Ragged:
    """Return all the bases that the contigs' paths spell, held once on each host."""
    paths = contigs.paths

    def node_starts() -> Ints:
        # Each node gives the first base of each k-mer. Unless in a circle, the last gives all.
        lengths = gathered(graph.kmers, contigs.unitigs)
        lengths[paths.starts[1:][~contigs.circular] - 1] += graph.k - 1
        return offsets(lengths)

    starts = ranks.from_root(node_starts)
    require_memory(ranks, memory, "the sequence of the contigs", 0, starts[-1])
    bases, ours = ranks.host_zeros(starts[-1], np.int8), ranks.host_share.by_size(starts)
    nodes, pieces = paths.values[ours], Ragged(bases, starts[ours.start : ours.stop + 1])
    copy_excerpts(graph.sequences, nodes, np.zeros_like(nodes), pieces)
    ranks.barrier()
    return Ragged(bases, starts[paths.starts])

"""Alignments are kept on disk, so a read is mapped again only if the graph changes under it."""

from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, columns, offsets
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import match_rows
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.encoding import end_kmers
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.reads.store import Block


class AlignmentRecords(Scratch):
    """This file holds the alignments of blocks of reads, each column in the fewest bytes it can."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        # Where each block starts, and the type and length of each of its columns.
        self.extents: dict[Block, tuple[int, np.dtype]] = {}

    def record(self, block: Block, alignments: Alignments) -> None:
        """Write a block's alignments, which take the place of any earlier ones."""
        paths, *details = alignments
        parts = paths.values, paths.lengths, *details
        layout = np.dtype([("", narrowest_type(part), part.shape) for part in parts])
        self.extents[block] = self.append(np.array([parts], layout)), layout

    def of(self, block: Block) -> Alignments:
        """Return a block's alignments."""
        start, layout = self.extents[block]
        parts = self.read(start, np.empty(1, layout)).item()
        nodes, counts, *details = (part.astype(np.int64) for part in parts)
        return Alignments(Ragged(nodes, offsets(counts)), *details)


def narrowest_type(values: Ints) -> np.dtype:
    """Return a type that holds these numbers, none of which needs over 32 bits."""
    highest = values.max(initial=0) if values.min(initial=0) >= 0 else 1 << 31
    return np.min_scalar_type(highest) if highest < 1 << 16 else np.dtype(np.int32)


def realign(
    mapper: Mapper, reads: Ragged, old: Alignments, new_numbers: Ints, min_match: int
) -> Alignments:
    """Renumber alignments for a changed graph, and map the reads whose place may have changed."""
    paths = Ragged(new_numbers.take(old.paths.values), old.paths.starts)
    again = (old.clipped > 0) | (old.scores < min_match)
    again[paths.starts.searchsorted(np.flatnonzero(paths.values < 0), "right") - 1] = True
    return old._replace(paths=paths).replaced(again, mapper.align(reads.take(again), min_match))


def unchanged_nodes(old: Graph, new: Graph) -> Ints:
    """Return each old node's new number, or -1 if its sequence or its ends' branches changed."""

    def features(graph: Graph) -> Ints:
        ends = end_kmers(graph.sequences, graph.k).reshape(graph.size, -1)
        branches = np.packbits(graph.successors >= 0)  # One byte a unitig.
        return columns(ends, graph.kmers, branches)

    unitigs = match_rows(features(old), features(new))[:, None]
    return np.where(unitigs < 0, -1, forward_strand(unitigs) + np.arange(2)).reshape(-1)

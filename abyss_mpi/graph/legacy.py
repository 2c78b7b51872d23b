"""This module writes the other formats that `graph=` asks for: ABySS's dot, and GFA 2."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, Text
from abyss_mpi.core.sequences import letters
from abyss_mpi.core.strands import is_reverse, reverse, sequence_of
from abyss_mpi.core.text import batches, fill, words
from abyss_mpi.graph.formats import signs


class OverlapGraph(NamedTuple):
    """These formats need only named sequences and the overlaps of k - 1 bases between them."""

    k: int
    first_name: int  # Sequences are named by consecutive numbers, from this one.
    sequences: Ragged
    coverage: Ints
    edges: Rows  # (from, to), for one of the two strands of each overlap.

    def names(self, strands: Ints) -> Ragged:
        """Return each strand's name, such as 12+ or 12-."""
        return fill("{}{}", self.first_name + sequence_of(strands), signs(strands))


def dot(graph: OverlapGraph) -> Iterator[Text | bytes]:
    """Yield the graph in ABySS's dot format, which lists both strands of everything."""
    yield f"digraph adj {{\ngraph [k={graph.k}]\nedge [d={1 - graph.k}]\n".encode()
    strands = np.arange(2 * graph.sequences.size)
    numbers = sequence_of(strands)
    figures = graph.sequences.lengths[numbers], graph.coverage[numbers]
    yield fill('"{}" [l={} C={}]\n', graph.names(strands), *figures).values
    mirrored = reverse(graph.edges[:, ::-1])
    sources, targets = np.unique(np.concatenate((graph.edges, mirrored)), axis=0).T
    yield fill('"{}" -> "{}"\n', graph.names(sources), graph.names(targets)).values
    yield b"}\n"


def gfa2(graph: OverlapGraph) -> Iterator[Text | bytes]:
    """Yield the graph as GFA 2."""
    yield b"H\tVN:Z:2.0\n"
    lengths, overlap = graph.sequences.lengths, graph.k - 1
    for part in batches(lengths):
        fields = graph.first_name + part, lengths[part], letters(graph.sequences.take(part))
        yield fill("S\t{}\t{}\t{}\tKC:i:{}\n", *fields, graph.coverage[part]).values

    def span(strands: Ints, at_end: Ints) -> Ragged:
        """Return where the overlap lies on each stored sequence. GFA 2 marks its end with $."""
        ends = np.where(at_end, lengths[sequence_of(strands)], overlap)
        return fill("{}\t{}{}", ends - overlap, ends, words("", "$").take(at_end))

    sources, targets = graph.edges.T
    edge_fields = (
        graph.names(sources),
        graph.names(targets),
        span(sources, 1 - is_reverse(sources)),
        span(targets, is_reverse(targets)),
    )
    yield fill(f"E\t*\t{{}}\t{{}}\t{{}}\t{{}}\t{overlap}M\n", *edge_fields).values

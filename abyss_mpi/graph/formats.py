"""This module writes sequences and graphs as the FASTA, GFA and dot that ABySS's users know."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, Share, Text, ints
from abyss_mpi.core.sequences import letters
from abyss_mpi.core.strands import is_reverse, reverse, sequence_of, unitig_of
from abyss_mpi.core.text import LINE_BYTES, batch_shares, batches, decimal, fill, words
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.graph import Graph


def signs(nodes: Ints) -> Ragged:
    """Return + for each forward strand and - for each reverse strand."""
    return words("+", "-").take(is_reverse(nodes))


def fasta(names: Ragged, sequences: Ragged, coverage: Ints, circular: Flags | bool = False) -> Text:
    """Return records of `>NAME LENGTH COVERAGE`, a note for a circle, and the bases on one line."""
    notes = words("", " circular=true").take(ints(names.size, fill=0) + circular)
    header = names, sequences.lengths, coverage, notes
    return fill(">{} {} {}{}\n{}\n", *header, letters(sequences)).values


def unitig_fasta(graph: Graph, share: Share) -> Iterator[Text]:
    """Yield a share of the unitigs as FASTA, named by their numbers."""
    for part in batches(graph.sequences.lengths, share):
        yield fasta(decimal(part), graph.sequences.take(part), graph.coverage[part])


def numbered_fasta(name: str, sequences: Ragged) -> Iterator[Text]:
    """Yield sequences as FASTA, under this name with a number from 1."""
    for part in batches(sequences.lengths):
        fields = part + 1, sequences.lengths[part], letters(sequences.take(part))
        yield fill(f">{name}_{{}} length={{}}\n{{}}\n", *fields).values


def bubble_fasta(bubbles: Bubbles, with_kept: bool, share: Share) -> Iterator[Text]:
    """Yield a share of the branches that were removed as FASTA, and if asked of those kept."""
    for part in batches(bubbles.branches.lengths, share):
        numbers = bubbles.starts.searchsorted(part, "right")
        places = part - bubbles.starts[numbers - 1]
        part, numbers, places = np.array([part, numbers, places])[:, with_kept | (places > 0)]
        names = fill("{}{}", numbers, words(*"ABCD").take(places))  # A was kept.
        yield fasta(names, bubbles.branches.take(part), bubbles.coverage[part])


def segment_lines(names: Ragged, sequences: Ragged, coverage: Ints) -> Text:
    """Return GFA S lines, with each sequence's length and coverage."""
    fields = names, letters(sequences), sequences.lengths, coverage
    return fill("S\t{}\t{}\tLN:i:{}\tKC:i:{}\n", *fields).values


def path_lines(names: Ragged, segments: Ragged, starts: Ints) -> Text:
    """Return GFA P lines, from the oriented names of all the paths' segments in a row."""
    last = np.zeros(segments.size, int)
    last[starts[1:] - 1] = 1
    steps = fill("{}{}", segments, words(",", "").take(last)).merged(starts)
    return fill("P\t{}\t{}\t*\n", names, steps).values


def gfa_header(share: Share) -> bytes:
    """Return the first line of GFA 1, which the first share writes."""
    return b"" if share.number else b"H\tVN:Z:1.0\n"


def gfa1(graph: Graph, edges: Rows, share: Share) -> Iterator[Text | bytes]:
    """Yield a share of the graph as GFA 1, given its edges."""
    yield gfa_header(share)
    for part in batches(graph.sequences.lengths, share):
        yield segment_lines(decimal(part), graph.sequences.take(part), graph.coverage[part])
    template = f"L\t{{}}\t{{}}\t{{}}\t{{}}\t{graph.k - 1}M\n"
    for batch in batch_shares(2 * LINE_BYTES * len(edges), share):
        sources, targets = edges[batch.of(len(edges))].T.copy()
        fields = unitig_of(sources), signs(sources), unitig_of(targets), signs(targets)
        yield fill(template, *fields).values


class OverlapGraph(NamedTuple):
    """Dot and GFA 2 need only named sequences and the overlaps of k - 1 bases between them."""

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

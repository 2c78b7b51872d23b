"""Scaffolds are written as FASTA, and as their pieces (scaftigs) with AGP and GFA to join them."""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Share, Text, offsets
from abyss_mpi.core.sequences import UNKNOWN, letters
from abyss_mpi.core.text import batches, decimal, fill
from abyss_mpi.graph import formats
from abyss_mpi.scaffolds.draft import Draft


def scaftig_names(draft: Draft, pieces: Ints | None = None) -> Ragged:
    """Name these pieces, or all, by their scaffold and their place there, as in 7_0 and 7_1."""
    pieces = np.arange(draft.pieces.size) if pieces is None else pieces
    owners = draft.starts.searchsorted(pieces, "right") - 1
    return fill("{}_{}", owners, pieces - draft.starts[owners])


def scaffold_fasta(draft: Draft, share: Share) -> Iterator[Text]:
    """Yield a share of the scaffolds as FASTA, with gaps as runs of N."""
    for part in batches(draft.lengths, share):
        ours = draft.take(part)
        coverage = ours.scaffolds.sums(ours.coverage)
        yield formats.fasta(decimal(part), ours.sequences, coverage, ours.circular)


def scaftig_fasta(draft: Draft, share: Share) -> Iterator[Text]:
    """Yield a share of the scaftigs as FASTA."""
    for part in batches(draft.pieces.lengths, share):
        names = scaftig_names(draft, part)
        yield formats.fasta(names, draft.pieces.take(part), draft.coverage[part])


def agp(draft: Draft) -> Iterator[Text]:
    """Yield the AGP that builds the scaffolds from the scaftigs."""
    yield draft.parts.agp(decimal(np.arange(draft.size)), scaftig_names(draft))


def scaffold_gfa(draft: Draft, share: Share) -> Iterator[Text | bytes]:
    """Yield a share of GFA 1 in which each scaffold is a path of scaftigs and runs of N."""
    yield formats.gfa_header(share)
    for part in batches(draft.pieces.lengths, share):
        names = scaftig_names(draft, part)
        yield formats.segment_lines(names, draft.pieces.take(part), draft.coverage[part])
    if share.number:
        return
    names, gapped = scaftig_names(draft), np.flatnonzero(draft.has_gap)
    before, after, gaps = names.take(gapped), names.take(gapped + 1), draft.written_gaps[gapped]
    runs = letters(Ragged(np.full(gaps.sum(), UNKNOWN, np.int8), offsets(gaps)))
    yield fill("S\t{}_gap\t{}\tLN:i:{}\n", before, runs, gaps).values
    into_gap, out_of_gap = "L\t{}\t+\t{}_gap\t+\t0M\n", "L\t{}_gap\t+\t{}\t+\t0M\n"
    yield fill(into_gap + out_of_gap, before, before, before, after).values
    circles = names.take(draft.circular_pieces)
    yield fill("L\t{}\t+\t{}\t+\t0M\n", circles, circles).values
    steps = fill("{}+{}", names, fill(",{}_gap+", names).only(draft.has_gap))
    yield formats.path_lines(decimal(np.arange(draft.size)), steps, draft.starts)

"""Scaffolds as FASTA, and as their pieces (scaftigs) with AGP and GFA to join them."""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.arrays import Ragged, Text, offsets
from abyss_mpi.graph import formats
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.sequences import UNKNOWN, letters
from abyss_mpi.text import batches, decimal, fill


def scaftig_names(draft: Draft) -> Ragged:
    owners = draft.scaffolds.owners
    return fill("{}_{}", owners, np.arange(len(owners)) - draft.starts[owners])


def scaffold_fasta(draft: Draft) -> Iterator[Text]:
    sequences, coverage = (
        draft.sequences,
        draft.scaffolds.sums(draft.coverage),
    )
    notes = formats.circle_notes(draft.circular)
    return formats.fasta(decimal(np.arange(draft.size)), sequences, coverage, notes)


def scaftig_fasta(draft: Draft) -> Iterator[Text]:
    return formats.fasta(scaftig_names(draft), draft.pieces, draft.coverage)


def agp(draft: Draft, evidence: str) -> Iterator[Text]:
    owners, lengths, gaps = draft.scaffolds.owners, draft.pieces.lengths, draft.written_gaps
    running = offsets(lengths + gaps)
    ends = running[:-1] - running[draft.starts[owners]] + lengths
    parts = 2 * (np.arange(len(owners)) - draft.starts[owners]) + 1
    fields = owners, ends - lengths + 1, ends, parts, scaftig_names(draft), lengths
    sequence_rows = fill("{}\t{}\t{}\t{}\tW\t{}\t1\t{}\t+\n", *fields)
    template = "{}\t{}\t{}\t{}\tN\t{}\tscaffold\tyes\t" + evidence + "\n"
    gap_rows = fill(template, owners, ends + 1, ends + gaps, parts + 1, gaps)
    yield sequence_rows.followed_by(only(gap_rows, draft)).values


def only(lines: Ragged, draft: Draft) -> Ragged:
    """The lines of the pieces that a gap follows, and nothing for the others."""
    return Ragged.slices(lines.values, lines.starts[:-1], lines.lengths * draft.has_gap)


def scaffold_gfa(draft: Draft) -> Iterator[Text | bytes]:
    """Scaftigs and runs of N are segments that abut, and each scaffold is a path."""
    yield b"H\tVN:Z:1.0\n"
    names, gapped = scaftig_names(draft), np.flatnonzero(draft.has_gap)
    for part in batches(draft.pieces.lengths):
        yield formats.segment_lines(names.take(part), draft.pieces.take(part), draft.coverage[part])
    before, after, gaps = names.take(gapped), names.take(gapped + 1), draft.written_gaps[gapped]
    runs = letters(Ragged(np.full(gaps.sum(), UNKNOWN, np.int8), offsets(gaps)))
    yield fill("S\t{}_gap\t{}\tLN:i:{}\n", before, runs, gaps).values
    yield fill("L\t{}\t+\t{}_gap\t+\t0M\nL\t{}_gap\t+\t{}\t+\t0M\n", *[before] * 3, after).values
    steps = fill("{}+{}", names, only(fill(",{}_gap+", names), draft))
    yield formats.path_lines(decimal(np.arange(draft.size)), steps, draft.starts)

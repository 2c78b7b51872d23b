"""Scaffold any draft assembly with linked reads, or with their alignments to it."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Ints
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import write_file
from abyss_mpi.graph.graph import Graph
from abyss_mpi.layout.joins import Joins
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.mapping.places import Places
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.formats.alignments import open_alignments
from abyss_mpi.reads.formats.sources import check_files, is_pipe
from abyss_mpi.reads.formats.streams import Stream
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.scaffolds.files import Fasta
from abyss_mpi.scaffolds.linked import formats
from abyss_mpi.scaffolds.linked.joining import BarcodedContigs, join_by_barcodes, on_scaffolds
from abyss_mpi.scaffolds.linked.molecules import find_cuts, find_molecules
from abyss_mpi.scaffolds.linked.pairs import (
    BarcodedPairs,
    aligned_pairs,
    collect_pairs,
    mapped_pairs,
)
from abyss_mpi.scaffolds.pieces import Pieces
from abyss_mpi.settings import Settings
from abyss_mpi.settings.table import DEFAULT_MIN_MATCH, FIELDS, PARAMETERS
from abyss_mpi.tools.parser import AGP_START, SCAFFOLDS_START, ToolParser, check_outputs, run_tool

# Each file has its suffix, and the way that it starts.
FILES = {
    "_original.gv": rb"\Agraph G \{",
    "_main.tsv": rb"\AU\tV\tBest_orientation\t",
    ".tigpair_checkpoint.tsv": rb"\A-?\d+\t[fr]\d+\t",
    ".scaffolds.agp": AGP_START,
    ".scaffolds.fa": SCAFFOLDS_START,
}

SAMPLED_READS = 100_000  # A file is taken for unaligned if it starts with so many unplaced reads.


def main(words: Sequence[str]) -> None:
    """Run `abyss-mpi arcs` with these arguments."""
    parser = ToolParser("arcs", __doc__)
    parser.add_argument("draft", type=Path, help="FASTA file")
    parser.add_reads()
    parser.add_prefix("-b", "arcs")
    parser.add_argument("--no-cut", action="store_true", help="keep joins that no molecule spans")
    keys = [f"arcs_{letter}" for letter in "cmesrlaz"]  # The options keep the letters of ARCS.
    for key in keys:
        parameter = PARAMETERS[FIELDS[key]]
        parser.add_argument(
            f"-{key[-1]}",
            dest=key,
            help=f"{parameter.help} [{parameter.default}]".replace("%", "%%"),
        )
    options = parser.parse_intermixed_args(words)
    given = {key: getattr(options, key) for key in keys} | {"l": DEFAULT_MIN_MATCH, "trim": "none"}
    settings = parser.settings(options, Path(f"{options.prefix}_"), **given)
    settings = replace(settings, libraries=(replace(settings.libraries[0], linked=True),))
    starts = {Path(options.prefix + suffix): start for suffix, start in FILES.items()}
    check_outputs(starts, [options.draft, *settings.input_files])
    run_tool(arcs, settings, options.draft, options.prefix, not options.no_cut)


def arcs(ranks: Ranks, settings: Settings, path: Path, prefix: str, cutting: bool) -> None:
    """Cut the draft where no molecule spans it, join the pieces by barcodes, and write files."""
    log, fasta = Log(ranks, echo=True), ranks.from_root(lambda: Fasta.read(path))
    names, lengths = fasta.names(path), fasta.letters.lengths
    batches = place_pairs(ranks, fasta, names, settings, log)
    pairs = collect_pairs(ranks, batches, settings.libraries[0].files, settings, log)
    with log.stage("molecules") as stage:
        # With no joins, each sequence is its own scaffold, and this only sorts the pairs.
        _, pairs = on_scaffolds(linear_contigs(pairs, lengths), Joins.none(len(lengths)))
        cuts = find_cuts(ranks, find_molecules(ranks, pairs), lengths)
        cuts = cuts if cutting else cuts[:0]
        pieces = Pieces.cut(fasta, names, cuts)
        stage.note(pairs=ranks.total(len(pairs.barcodes)), cuts=len(cuts))
    with log.stage("barcodes") as stage:
        pairs = BarcodedPairs(pairs.barcodes, *pieces.locate(pairs.sequences, pairs.positions))
        contigs, unjoined = linear_contigs(pairs, pieces.lengths), Joins.none(len(pieces.lengths))
        joins, shared, links = join_by_barcodes(ranks, contigs, unjoined, settings, log)
        stage.note(links=len(links.sources), joins=joins.size)
    if ranks.is_root:
        write_file(Path(f"{prefix}_original.gv"), formats.original_gv(pieces.labels(), shared))
        write_file(Path(f"{prefix}_main.tsv"), formats.main_tsv(pieces.labels(), shared))
        write_file(Path(f"{prefix}.tigpair_checkpoint.tsv"), formats.tigpair_checkpoint(links))
        scaffolds, agp = pieces.join(joins)
        write_file(Path(f"{prefix}.scaffolds.agp"), agp)
        write_file(Path(f"{prefix}.scaffolds.fa"), scaffolds.text())


def linear_contigs(pairs: BarcodedPairs, lengths: Ints) -> BarcodedContigs:
    """Return sequences of these lengths with their pairs. None is taken for a circle."""
    return BarcodedContigs(pairs, lengths, np.zeros(len(lengths), bool))


def place_pairs(
    ranks: Ranks, fasta: Fasta, names: list[bytes], settings: Settings, log: Log
) -> Iterator[BarcodedPairs]:
    """Place this rank's pairs on the draft, by the files' own alignments or else by mapping."""
    (library,), reference = settings.libraries, settings.cram_reference
    check_files([library] if ranks.is_root else ())
    aligned = ranks.from_root(
        lambda: [path for path in library.files if is_aligned(path, reference)]
    )
    if aligned and len(aligned) < len(library.files):
        raise AssemblyError(f"{aligned[0]} is aligned and other files are not: give one kind")
    if aligned:
        contigs = {name.decode(errors="surrogateescape"): n for n, name in enumerate(names)}
        ours = aligned[ranks.rank :: ranks.size]
        return chain.from_iterable(
            aligned_pairs(path, contigs, settings.arcs_identity, reference) for path in ours
        )
    with stored_reads(ranks, settings, log) as store, log.stage("mapping"):
        mapper = Mapper.of(
            ranks, ranks.from_root(lambda: Graph.unlinked(fasta.sequences)), DEFAULT_MIN_MATCH
        )
        batches = mapped_pairs(mapper, Places.of_unitigs(mapper.graph), store, settings)
        return iter(list(batches))  # They are all mapped now, while the store is open.


def is_aligned(path: Path, reference: Path | None) -> bool:
    """Return whether a file starts with any aligned read. A header may name sequences anyway."""
    if is_pipe(path):
        return False
    with Stream(path, path) as stream:
        has_sequences = stream.format in ("SAM", "BAM") and b"@SQ\t" in stream.head
        if not has_sequences and stream.format != "CRAM":
            return False
    with open_alignments(path, os.path.abspath(path), reference) as file:
        first_reads = islice(file.fetch(until_eof=True), SAMPLED_READS)
        return not all(read.is_unmapped for read in first_reads)

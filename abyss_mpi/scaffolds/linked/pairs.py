"""Barcoded pairs are placed on contigs, and all the pairs of one barcode are sent to one rank."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, columns, ints
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.strands import contig_of, is_reverse, reverse
from abyss_mpi.core.tables import run_starts, take
from abyss_mpi.core.text import words
from abyss_mpi.mapping.alignment import MISMATCH_COST, Mapper
from abyss_mpi.mapping.places import Places
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.formats.alignments import open_alignments
from abyss_mpi.reads.formats.cram import check_cram
from abyss_mpi.reads.formats.tables import SECONDARY, SUPPLEMENTARY
from abyss_mpi.reads.pairs.barcodes import SPELLINGS, read_barcodes
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings

NO_BARCODE = 0
UNPLACED = -1  # As a sequence. Such a pair still adds to its barcode's multiplicity.
MAX_FRAGMENT = 2000  # Linked reads have short fragments, so mates further apart are misplaced.
ARCS_MULTIPLICITY = 50, 10_000  # The ARCS paper uses the barcodes that have so many reads.
BATCH_PAIRS = 1 << 17  # No more pairs from an alignment file are held as Python objects at once.


class BarcodedPairs(NamedTuple):
    """Each read pair has a barcode, and a place on a contig or a scaffold."""

    barcodes: Ints
    sequences: Ints
    positions: Ints  # Of the middle of the fragment.

    def count_barcodes(self, ranks: Ranks) -> int:
        """Return how many barcodes all ranks have, given pairs in order of barcode."""
        return ranks.total(len(run_starts(self.barcodes)) - 1)


def mapped_pairs(
    mapper: Mapper, places: Places, store: ReadStore, settings: Settings
) -> Iterator[BarcodedPairs]:
    """Map the linked libraries, and yield their pairs block by block.

    A pair is placed if both reads have one best place, are similar enough, and face each other.
    """
    for library in (library for library in settings.libraries if library.linked):
        min_match = settings.linked_match or settings.match_for(library)
        for block in (block for block in store.select([library.name]) if block.paired):
            alignments = mapper.align(store.load(block), min_match)
            differences = (alignments.lengths - alignments.scores) / (1 + MISMATCH_COST)
            similar = 100 * differences <= (100 - settings.arcs_identity) * alignments.lengths
            first, second = places.place(mapper.graph, alignments).mates()
            fragments = first.after + first.lengths - second.before
            placed = (first.strands >= 0) & (first.strands == reverse(second.strands))
            placed &= similar[0::2] & similar[1::2] & (fragments > 0) & (fragments <= MAX_FRAGMENT)
            contigs = np.where(placed, contig_of(first.strands), UNPLACED)
            starts = np.where(is_reverse(first.strands), second.before, first.before)
            barcodes = store.barcodes(block).copy()  # A view would keep the block in memory.
            yield BarcodedPairs(barcodes, contigs, starts + fragments // 2)


def aligned_pairs(
    path: Path, contigs: dict[str, int], min_identity: float, reference: Path | None = None
) -> Iterator[BarcodedPairs]:
    """Yield the pairs of a SAM, BAM or CRAM file in any order. A read waits for its mate."""
    waiting: dict[str, tuple[bool, int]] = {}
    headers, places = list[str](), list[tuple[int, int]]()
    with open_alignments(path, os.path.abspath(path), reference) as file:
        if file.is_cram and path.is_file():
            check_cram(path, path)
        if not file.references:
            raise AssemblyError(f"{path}: its header names no sequence that it is aligned to")
        if unknown := [name for name in file.references if name not in contigs]:
            raise AssemblyError(f"{path}: it is aligned to {unknown[0]!r}, which the draft lacks")
        numbers = [contigs[name] for name in file.references]
        for read in (read for read in file if not read.flag & (SECONDARY | SUPPLEMENTARY)):
            placed = is_well_placed(read, min_identity)
            if (mate := waiting.pop(read.query_name, None)) is None:
                waiting[read.query_name] = placed, read.reference_start
                continue
            mate_placed, mate_start = mate
            contig = numbers[read.reference_id] if placed and mate_placed else UNPLACED
            middle = (mate_start + read.reference_start + read.query_length) // 2
            header = f" BX:Z:{read.get_tag('BX')}" if read.has_tag("BX") else read.query_name
            headers.append(header)
            places.append((contig, middle))
            if len(headers) == BATCH_PAIRS:
                yield pairs_of(headers, places)
                headers, places = [], []
    yield pairs_of(headers, places)


def is_well_placed(read: Any, min_identity: float) -> bool:
    """Return whether a pysam read is properly paired, has one best place, and is similar enough."""
    if not read.is_proper_pair or read.is_unmapped or read.mapping_quality == 0:
        return False
    edits = read.get_tag("NM") if read.has_tag("NM") else 0
    return 100 * (read.query_alignment_length - edits) >= min_identity * read.query_length


def pairs_of(headers: list[str], places: list[tuple[int, int]]) -> BarcodedPairs:
    """Return pairs from headers that spell their barcodes, and from their (contig, position)."""
    text = words(*headers)
    barcodes = read_barcodes(text.values, columns(text.starts[:-1], text.starts[1:]))
    return BarcodedPairs(barcodes, *np.array(places, np.int64).reshape(-1, 2).T)


def collect_pairs(
    ranks: Ranks, batches: Iterator[BarcodedPairs], files: Sequence[Path], settings: Settings,
    log: Log,
) -> BarcodedPairs:  # fmt: skip
    """Return the placed pairs of this rank's barcodes, where their multiplicity is in range."""
    barcoded = (take(batch, batch.barcodes != NO_BARCODE) for batch in batches)
    messages = ((columns(*batch), batch.barcodes % ranks.size) for batch in barcoded)
    pairs = BarcodedPairs(*np.concatenate([ints(0, 3), *ranks.stream(messages, 3)]).T)
    if not ranks.any(len(pairs.barcodes) > 0):
        raise AssemblyError(
            f"{files[0]}: no pair of reads has a barcode; write them as {SPELLINGS}"
        )
    pairs = take(pairs, np.argsort(pairs.barcodes, kind="stable"))
    pair_counts = np.diff(run_starts(pairs.barcodes))
    multiplicities = 2 * pair_counts  # A barcode's multiplicity is its number of reads.
    given = settings.arcs_multiplicity
    low, high = given or multiplicity_range(ranks.concatenate(multiplicities), log)
    in_range = np.repeat((low <= multiplicities) & (multiplicities <= high), pair_counts)
    return take(pairs, in_range & (pairs.sequences != UNPLACED))


def multiplicity_range(multiplicities: Ints, log: Log) -> tuple[int, int]:
    """Return the paper's range, widened if the typical barcode lies near or beyond its ends."""
    typical = int(weighted_median(multiplicities, multiplicities))
    low = min(ARCS_MULTIPLICITY[0], max(typical // 4, 4))  # One pair alone can link nothing.
    high = max(ARCS_MULTIPLICITY[1], 10 * typical)
    if (low, high) != ARCS_MULTIPLICITY:
        log.say(f"note: a typical barcode has {typical} reads, so those with {low}-{high} are used")
    return low, high

"""Batches of text are converted, paired, trimmed, merged and packed into blocks."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import ints
from abyss_mpi.core.tables import joined
from abyss_mpi.reads.accounts import FileCounts, LaneCounts
from abyss_mpi.reads.cleaning.merging import merge_mates
from abyss_mpi.reads.cleaning.quality import scored_reads
from abyss_mpi.reads.cleaning.trimming import find_cuts
from abyss_mpi.reads.formats.records import Batch
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.pairs.barcodes import read_barcodes
from abyss_mpi.reads.pairs.names import read_names
from abyss_mpi.reads.pairs.pairing import (
    LabelledReads,
    UnmatchedReads,
    mates_in_a_row,
    mates_in_step,
    split_pairs,
)
from abyss_mpi.reads.store import PackedBlock, ReadCounts

# From the high bits down, a read's order holds its mate, its file, and its record's number in that.
MATE_SHIFT, FILE_SHIFT = 49, 48


class Parser(NamedTuple):
    """A parser counts what becomes of each lane's records on one rank."""

    inputs: Inputs
    unmatched: UnmatchedReads
    counts: list[LaneCounts]

    def parse(self, index: int, batches: list[Batch]) -> list[PackedBlock]:
        """Pack a batch from each file of lane `index`, but for the reads that lack their mates."""
        lane = self.inputs.lanes[index]
        for position, batch in enumerate(batches):
            self.counts[index].files[position] += ReadCounts.of(batch.lengths, paired=False)
        if lane.set_aside:
            return []
        parts = [self.label(index, position, batch) for position, batch in enumerate(batches)]
        if not lane.paired:
            return self.pack(index, parts[0], paired=False)
        fragments = [part.fragments for part in parts]
        mates = mates_in_step(*fragments) if len(parts) == 2 else mates_in_a_row(*fragments)
        pairs, others = split_pairs(joined(parts), mates)
        self.unmatched.add(others)
        return self.pack(index, pairs, paired=True)

    def label(self, index: int, position: int, batch: Batch) -> LabelledReads:
        """Clean the batch from file `position` of lane `index`, and label its reads."""
        lane, settings = self.inputs.lanes[index], self.inputs.settings
        scoring, size = self.inputs.heads[lane.files[position]].scoring, len(batch.spans)
        scored, losses = scored_reads(batch, scoring, settings.clip_quality, settings.mask_quality)
        self.counts[index].fates[position] += FileCounts(**losses._asdict())
        fragments, mates = read_names(batch, lane.any_suffix)
        numbers = batch.first + np.arange(size)
        if lane.by_position:
            fragments = numbers
        order = ((mates == 2) << MATE_SHIFT) | (position << FILE_SHIFT) | numbers
        linked = self.inputs.library_of(lane).linked
        barcodes = read_barcodes(batch.text, batch.spans) if linked else ints(size, fill=0)
        return LabelledReads(scored, fragments, ints(size, fill=index), order, barcodes)

    def pack(self, index: int, labelled: LabelledReads, paired: bool) -> list[PackedBlock]:
        """Trim, merge and count reads of lane `index`, and return their block if there are any."""
        lane, counted, scored = self.inputs.lanes[index], self.counts[index], labelled.scored
        library, barcodes, merged, lost_bases = self.inputs.library_of(lane), None, 0, 0
        if not scored.reads.size:
            return []
        if lane.trim:
            lengths, trimmed = find_cuts(scored.reads, paired)
            scored, counted.trimmed = scored.cut_to(lengths), counted.trimmed.plus(trimmed)
        positions, empty = (labelled.order >> FILE_SHIFT) & 1, scored.reads.lengths == 0
        for position, fate in enumerate(counted.fates):
            ours = positions == position
            fate.empty += int(np.count_nonzero(ours & empty))
            if not paired and (lane.paired or lane.orphans):
                fate.orphans += int(np.count_nonzero(ours & ~empty))
        if paired and lane.merge:
            scored, merged, lost_bases = merge_mates(scored)
        if paired:
            counted.pairs += scored.reads.size // 2
        elif lane.paired:
            counted.orphans += scored.reads.size
        if paired and library.linked:  # Either mate may carry the pair's barcode.
            first, second = labelled.barcodes[0::2], labelled.barcodes[1::2]
            barcodes = np.where(first, first, second)
        qualities = scored.qualities if lane.keep_qualities else None
        packed = PackedBlock.of(library.name, scored.reads, paired, barcodes, qualities)
        packed.counts.merged, packed.counts.lost_bases = merged, lost_bases
        return [packed]

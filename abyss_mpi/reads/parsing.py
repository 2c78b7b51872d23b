"""Batches of text are converted, paired, trimmed, merged and packed into blocks."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.tables import joined
from abyss_mpi.reads.accounts import Accounts, FileCounts, Held
from abyss_mpi.reads.cleaning.merging import merge_mates
from abyss_mpi.reads.cleaning.quality import scored_reads
from abyss_mpi.reads.cleaning.trimming import find_cuts
from abyss_mpi.reads.formats.framing import Batch
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.molecules import molecule_labels
from abyss_mpi.reads.pairs.barcodes import read_barcodes
from abyss_mpi.reads.pairs.names import read_names
from abyss_mpi.reads.pairs.pairing import (
    LabelledReads,
    UnmatchedReads,
    mates_in_a_row,
    mates_in_step,
    split_pairs,
)
from abyss_mpi.reads.store import PackedBlock

# From the high bits down, a read's order holds its mate, its file, and its record's number in that.
MATE_SHIFT, FILE_SHIFT = 49, 48


class Parser(NamedTuple):
    """A parser counts what becomes of each lane's records on one rank."""

    inputs: Inputs
    unmatched: UnmatchedReads
    accounts: Accounts

    def parse(self, index: int, batches: list[Batch]) -> list[PackedBlock]:
        """Pack a batch from each file of lane `index`, but for the reads that lack their mates."""
        lane = self.inputs.lanes[index]
        for file, batch in zip(lane.files, batches, strict=True):
            self.accounts.files[file].held += Held.of(batch.lengths)
        if lane.set_aside:
            return []
        parts = [self.label(index, position, batch) for position, batch in enumerate(batches)]
        if not lane.paired:
            long = batches[0].lengths >= lane.library.min_long_read
            labels = molecule_labels(batches[0], long).reshape(-1) if long.any() else None
            return self.pack(index, parts[0], paired=False, barcodes=labels)
        fragments = [part.fragments for part in parts]
        mates = mates_in_step(*fragments) if len(parts) == 2 else mates_in_a_row(*fragments)
        pairs, others = split_pairs(joined(parts), mates)
        self.unmatched.add(others)
        return self.pack(index, pairs, paired=True)

    def label(self, index: int, position: int, batch: Batch) -> LabelledReads:
        """Clean the batch from file `position` of lane `index`, and label its reads."""
        lane, settings = self.inputs.lanes[index], self.inputs.settings
        scoring, size = self.inputs.heads[lane.files[position]].scoring, len(batch.spans)
        limits = settings.clip_quality, settings.mask_quality, settings.chastity
        scored, losses = scored_reads(batch, scoring, *limits)
        self.accounts.files[lane.files[position]] += FileCounts(Held(), **losses)
        fragments, mates = read_names(batch, lane.any_suffix)
        numbers = batch.first + np.arange(size)
        if lane.by_position:
            fragments = numbers
        order = ((mates == 2) << MATE_SHIFT) | (position << FILE_SHIFT) | numbers
        linked = lane.library.linked
        barcodes = read_barcodes(batch.text, batch.spans) if linked else ints(size, fill=0)
        return LabelledReads(scored, fragments, ints(size, fill=index), order, barcodes)

    def pack(
        self, index: int, labelled: LabelledReads, paired: bool, barcodes: Ints | None = None
    ) -> list[PackedBlock]:
        """Trim, merge and count reads of lane `index`, and return their block if there are any."""
        lane, counted = self.inputs.lanes[index], self.accounts.lanes[index]
        library, scored, merged, lost_bases = lane.library, labelled.scored, 0, 0
        if not scored.reads.size:
            return []
        if lane.additions:
            cuts = find_cuts(scored.reads, paired, lane.additions)
            counted.add_cuts(cuts, lane.additions, len(scored.qualities))
            scored = scored.cut_to(cuts.lengths, cuts.begins)
        positions, empty = (labelled.order >> FILE_SHIFT) & 1, scored.reads.lengths == 0
        for position, file in enumerate(lane.files):
            fate, ours = self.accounts.files[file], positions == position
            fate.empty += int(np.count_nonzero(ours & empty))
            if not paired and (lane.paired or lane.orphans):
                fate.orphans += int(np.count_nonzero(ours & ~empty))
        if paired and lane.merge:
            apart, (scored, merged) = scored, merge_mates(scored)
            lost_bases = len(apart.qualities) - len(scored.qualities)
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

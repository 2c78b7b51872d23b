"""From files to the read store.

A compressed file can only be read from its start, so each file has one reader rank. The readers
cut their text into batches of whole records and deal them out, the same records of two mate files
to the same rank. All ranks then convert, trim, pair and pack.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from abyss_mpi.arrays import columns
from abyss_mpi.log import Log, Stage
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.lanes import Lane, Survey, find_lanes
from abyss_mpi.reads.names import read_names
from abyss_mpi.reads.pairing import Labelled, Strays, mates_in_a_row, mates_in_step, split_pairs
from abyss_mpi.reads.quality import clean_reads
from abyss_mpi.reads.records import Batch, RecordReader
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings

BATCH_BYTES = 2 << 20
SURVEY_RECORDS = 4096
STRAY_SLICE_BYTES = 32 << 20  # Of input files, for each rank.


class Inputs(ExitStack):
    """The open files. File i is read by rank i mod size."""

    def __init__(self, ranks: Ranks, settings: Settings) -> None:
        super().__init__()
        self.ranks, self.settings = ranks, settings
        self.readers: dict[int, RecordReader] = {}
        self.heads: dict[int, Batch] = {}
        self.surveys: list[Survey] = []
        self.lanes: list[Lane] = []

    def survey(self) -> None:
        libraries = self.settings.libraries_in_use
        files = [(library.name, path) for library in libraries for path in library.files]
        surveys = {
            index: self.open(index, *files[index])
            for index in range(self.ranks.rank, len(files), self.ranks.size)
        }
        for others in self.ranks.all_gather(surveys):
            surveys = surveys | others
        self.surveys = [surveys[index] for index in range(len(files))]
        self.lanes = find_lanes(self.surveys, {item.name for item in libraries if item.paired})

    def open(self, index: int, library: str, path: Path) -> Survey:
        reader = self.readers[index] = RecordReader(path)
        self.callback(reader.stream.close)
        head = self.heads[index] = reader.read(SURVEY_RECORDS, BATCH_BYTES)
        return Survey.of(head, library, reader.format, reader.stream.size)

    def next_batch(self, file: int, lane: Lane) -> Batch:
        """Batches of a lane end at the same record in each of its files."""
        if file in self.heads:
            return self.heads.pop(file)
        reader = self.readers[file]
        if len(lane.files) == 1:
            return reader.read(2 * SURVEY_RECORDS, 2 * BATCH_BYTES)
        step = max(1, int(BATCH_BYTES / max(self.surveys[f].record_bytes for f in lane.files)))
        head = max(len(self.surveys[f].names[0].mates) for f in lane.files)
        return reader.read(step - (reader.records - head) % step + step * (reader.records < head))

    def batches(self, stage: Stage) -> Iterator[tuple[int, list[Batch]]]:
        """This rank's share: (lane, a batch from each of its files)."""
        size, waiting, turn = self.ranks.size, deque(range(len(self.lanes))), 0
        while waiting:
            active = [waiting.popleft() for _ in range(min(len(waiting), max(1, size // 2)))]
            jobs = active * min(max(1, size // len(active)), 8)
            parcels: list[dict[tuple[int, int], Batch]] = [{} for _ in range(size)]
            open_lanes = set()
            for job, lane in enumerate(jobs):
                for file in self.lanes[lane].files:
                    if file in self.readers:
                        batch = self.next_batch(file, self.lanes[lane])
                        parcels[(turn + job) % size][job, file] = batch
                        if len(self.readers[file].text) or not self.readers[file].final:
                            open_lanes.add(lane)
            mail = self.ranks.scatter([(parcel, open_lanes) for parcel in parcels])
            arrived = {key: batch for parcel, _ in mail for key, batch in parcel.items()}
            for job in sorted({job for job, _ in arrived}):
                yield jobs[job], [arrived[job, file] for file in self.lanes[jobs[job]].files]
            waiting.extendleft(lane for lane in active[::-1] if any(lane in m[1] for m in mail))
            turn += len(jobs)
            if self.readers:
                stage.progress(float(np.mean([r.stream.consumed() for r in self.readers.values()])))


def read_inputs(ranks: Ranks, settings: Settings, store: ReadStore, log: Log) -> None:
    with log.stage("reads") as stage, Inputs(ranks, settings) as inputs:
        inputs.survey()
        load_reads(ranks, inputs, store, stage)


def load_reads(ranks: Ranks, inputs: Inputs, store: ReadStore, stage: Stage) -> None:
    settings = inputs.settings
    libraries = [inputs.surveys[lane.files[0]].library for lane in inputs.lanes]
    slices = 1 + sum(survey.size for survey in inputs.surveys) // (STRAY_SLICE_BYTES * ranks.size)
    with Strays(settings.scratch_folder, slices) as strays:
        for index, batches in inputs.batches(stage):
            lane = inputs.lanes[index]
            parts = [
                label(inputs, index, position, batch) for position, batch in enumerate(batches)
            ]
            if not lane.paired:
                store.add(libraries[index], parts[0].reads, paired=False)
                continue
            fragments = [part.labels[:, 0] for part in parts]
            mates = mates_in_step(*fragments) if len(parts) == 2 else mates_in_a_row(*fragments)
            pairs, alone = split_pairs(Labelled.joined(parts), mates)
            store.add(libraries[index], pairs, paired=True)
            strays.add(alone)
        for index, pairs, orphans in strays.reunite(ranks):
            store.add(libraries[index], pairs, paired=True)
            store.add(libraries[index], orphans, paired=False)
    store.close_ranks(ranks)
    total = store.tally(store.tallies)
    stage.note(files=len(inputs.surveys), reads=total.reads, pairs=total.pairs, bases=total.bases)


def label(inputs: Inputs, index: int, position: int, batch: Batch) -> Labelled:
    """Clean the batch from file `position` of lane `index`, and label its reads."""
    lane, settings = inputs.lanes[index], inputs.settings
    offset = inputs.surveys[lane.files[position]].quality_offset
    reads = clean_reads(batch, offset, settings.clip_quality, settings.mask_quality)
    order = (position << 48) + batch.first + np.arange(reads.size)
    fragments = read_names(batch, lane.loose_names).fragments
    return Labelled(reads, columns(fragments, np.full(reads.size, index), order))

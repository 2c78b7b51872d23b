"""The readers deal their text out in batches, the same records of two mate files to one rank.

    reader --text--> parser --packed reads--> keeper

Every rank in turn is a keeper. Text is four times as large as packed reads, so the parser is near
the reader, which unpacks the file straight into memory that their host shares. Among a few ranks
on one host, each keeper is its own parser. Among more, the readers only read.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Text, ints
from abyss_mpi.reads.formats.framing import Batch
from abyss_mpi.reads.formats.records import NO_ROOM
from abyss_mpi.reads.inputs import BATCH_BYTES, Inputs

MAX_BATCHES = 8  # So many parsers keep up with a file's reader, which gives each a batch a round.
MIN_PARSERS_PER_READER = 2  # With fewer, the readers would wait for them, and so parse too.
JOB_BYTES = 2 * BATCH_BYTES * 5 // 4  # Room for a job's text and spans, seldom too little.
FIRST, RECORDS, SIZE, NEWS_WIDTH = range(4)  # All ranks hear this of a batch. SIZE may be SENT.
SENT = -1  # The batch comes in a message, since it is not in its room.


class Job(NamedTuple):
    """A job is the next batch of each file of a lane."""

    lane: int
    parser: int
    keeper: int
    rooms: list[Text]  # For each file, on the parser's host. Elsewhere they are empty.


Work = list[tuple[Job, list[Batch]]]


class Dealer:
    """The dealer plans each round alike on all ranks, and holds the rooms of this host."""

    def __init__(self, inputs: Inputs, lanes: Sequence[int]) -> None:
        self.inputs, self.lanes, self.ranks, self.turn = inputs, lanes, inputs.ranks, 0
        most = max(self.ranks.host_share.parts, MAX_BATCHES)
        jobs = min(self.ranks.size, most, MAX_BATCHES * max(len(lanes), 1))
        # Readers fill the rooms of one round while those of the last are still being parsed.
        self.rooms = self.ranks.host_zeros(2 * jobs * JOB_BYTES, np.uint8).reshape(2, jobs, -1)

    def rounds(self, progress: Callable[[float], None]) -> Iterator[Work]:
        """Yield the jobs that this rank parses in each round. Their text lasts until the next."""
        size, waiting = self.ranks.size, deque(self.lanes)
        while waiting:
            # A lane has up to two readers, so half as many lanes as ranks keep them all busy.
            active = [waiting.popleft() for _ in range(min(len(waiting), max(1, size // 2)))]
            jobs = self.plan(active * min(size // len(active), MAX_BATCHES))
            work, unfinished = self.deal(jobs)
            yield work
            waiting.extendleft(lane for lane in reversed(active) if lane in unfinished)
            progress(self.inputs.share_read())

    def plan(self, lanes: list[int]) -> list[Job]:
        """Return a job for each of these lanes."""
        leaders, jobs, self.rooms = self.ranks.leaders, [], self.rooms[::-1]
        rooms, is_reader = iter(self.rooms[0]), np.zeros(self.ranks.size, bool)
        for lane in set(lanes):
            is_reader[list(map(self.inputs.reader_of, self.inputs.lanes[lane].files))] = True
        are_enough = (~is_reader).sum() >= MIN_PARSERS_PER_READER * is_reader.sum()
        parsers = np.flatnonzero(~(is_reader & are_enough))
        for lane in lanes:
            files, keeper = self.inputs.lanes[lane].files, self.turn % self.ranks.size
            far = leaders[parsers] != leaders[self.inputs.reader_of(files[0])]
            # A small host has too few ranks to keep up with its reader, so others help.
            near = np.argsort(far, kind="stable")[: max(np.count_nonzero(~far), MAX_BATCHES)]
            parser = int(parsers[near[self.turn % len(near)]])
            room = next(rooms, NO_ROOM) if leaders[parser] == self.ranks.leader else NO_ROOM
            jobs.append(Job(lane, parser, keeper, list(room.reshape(len(files), -1))))
            self.turn += 1
        return jobs

    def deal(self, jobs: list[Job]) -> tuple[Work, set[int]]:
        """Read this rank's batches. Return the jobs that it parses, and the unfinished lanes."""
        inputs, ranks = self.inputs, self.ranks
        parcels = defaultdict[int, dict[tuple[int, int], Batch]](dict)
        news, unfinished = ints(len(jobs), 2, NEWS_WIDTH, fill=0), ints(len(inputs.lanes), fill=0)
        for number, job in enumerate(jobs):
            for side, file in enumerate(inputs.lanes[job.lane].files):
                if file in inputs.ours:
                    batch = inputs.next_batch(file, inputs.lanes[job.lane], job.rooms[side])
                    news[number, side] = batch.first, len(batch.spans), len(batch.text)
                    if not batch.lies_in(job.rooms[side]):
                        parcels[job.parser][number, side], news[number, side, SIZE] = batch, SENT
        for job in jobs:
            unfinished[job.lane] = not inputs.readers.keys().isdisjoint(
                inputs.lanes[job.lane].files
            )
        heard = ranks.total(np.append(news, unfinished))
        news, unfinished = heard[: news.size].reshape(news.shape), heard[news.size :]
        parts = ranks.scatter(parcels) if (news == SENT).any() else []
        arrived = {key: batch for part in parts for key, batch in part.items()}

        def batches_of(number: int, job: Job) -> Iterator[Batch]:
            for side, file in enumerate(inputs.lanes[job.lane].files):
                path, figures = inputs.heads[file].path, news[number, side].tolist()
                yield arrived.get((number, side)) or Batch.within(job.rooms[side], path, *figures)

        ours = ((number, job) for number, job in enumerate(jobs) if job.parser == ranks.rank)
        work = [(job, list(batches_of(number, job))) for number, job in ours]
        return work, set(np.flatnonzero(unfinished).tolist())

"""The input files are opened, and their starts say how they are paired.

Most compressed files can only be read from their start, so each file has one reader rank.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from abyss_mpi.core.arrays import Text
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.cores import on_cores_of_host
from abyss_mpi.parallel.memory import allowed_memory
from abyss_mpi.reads.cleaning.additions import Additions
from abyss_mpi.reads.cleaning.primers import survey_primers
from abyss_mpi.reads.formats.framing import SPAN_BYTES, Batch
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.formats.parallel_gzip import MIN_THREADS, threads_for_each
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.formats.sources import Sources
from abyss_mpi.reads.lanes import Lane, find_lanes, require_reads
from abyss_mpi.reads.pairs.matches import NameSample
from abyss_mpi.settings import Library, Settings

BATCH_BYTES = 2 << 20  # Enough to outweigh the cost of a message, yet little memory for a rank.
HEAD_RECORDS = 4096  # Enough to show how a file is paired, and whether it has adapters.

Finding = TypeVar("Finding")


class Inputs(ExitStack):
    """This holds the files that this rank reads, and what all ranks know of every file.

    Files are numbered through all the libraries, in the order in which they were given.
    """

    def __init__(
        self, ranks: Ranks, settings: Settings, libraries: Sequence[Library], sources: Sources,
        assembling: bool = False,
    ) -> None:  # fmt: skip
        super().__init__()
        self.ranks, self.settings, self.sources = ranks, settings, sources
        self.readers: dict[int, RecordReader] = {}
        self.first_batches: dict[int, Batch] = {}  # Read for the heads, and not yet dealt out.
        files = [(library, path) for library in libraries for path in library.files]
        ours = {}
        memory, _ = allowed_memory(settings.memory)
        # While files are read, most ranks wait for text, and their cores can decompress it.
        self.threads = threads_for_each(len(files), ranks.host_share.parts, memory)
        with ExitStack() as opened:
            opened.enter_context(on_cores_of_host(ranks, self.threads >= MIN_THREADS))
            for file, (library, path) in enumerate(files):
                if sources.is_ours(file, path):
                    reader = self.open(path)
                    opened.push(reader.stream)
                    self.readers[file] = reader
                    self.first_batches[file] = reader.read(HEAD_RECORDS, BATCH_BYTES)
                    ours[file] = FileHead.of(self.first_batches[file], library, reader)
            heads = {file: head for part in ranks.all_gather(ours) for file, head in part.items()}
            self.heads = [heads[file] for file in range(len(files))]
            require_reads(self.heads, settings)
            self.lanes = find_lanes(
                self.heads, settings, self.sample_files, self.survey_files, assembling
            )
            self.push(opened.pop_all())

    def open(self, path: Path) -> RecordReader:
        """Return a reader at the start of one of this rank's files."""
        source, reference = self.sources.path_of(path), self.settings.cram_reference
        return RecordReader(
            path, source, may_be_empty=True, threads=self.threads, reference=reference
        )

    def reopen(self, file: int, record: int, offset: int, lines: int, keep: bool) -> RecordReader:
        """Return a reader in the middle of a file. With `keep`, it replaces the file's own."""
        reader = RecordReader(self.heads[file].path)
        self.push(reader.stream)
        reader.jump(record, offset, lines)
        self.readers.pop(file, None)
        if keep:
            self.readers[file] = reader
        return reader

    def sample_files(self, files: list[int]) -> dict[int, NameSample]:
        """Give every rank a sample of the names in each of these files."""
        return self.read_through(files, NameSample.of_file)

    def survey_files(self, files: list[int], known: Additions) -> dict[int, tuple[str, ...]]:
        """Give every rank the primers of each of these files, in their order."""
        found = self.read_through(files, lambda reader: survey_primers(reader, known))
        return {file: found[file] for file in files}

    def read_through(
        self, files: list[int], study: Callable[[RecordReader], Finding]
    ) -> dict[int, Finding]:
        """Read these files an extra time, and give every rank what is found in each."""
        ours = {}
        for file in sorted(self.readers.keys() & files):
            reader = self.open(self.heads[file].path)
            with reader.stream:
                ours[file] = study(reader)
        return {file: found for part in self.ranks.all_gather(ours) for file, found in part.items()}

    def reader_of(self, file: int) -> int:
        """Return the rank that reads a file."""
        return self.sources.reader_of(file, self.heads[file].path)

    def records_in_batch(self, lane: Lane) -> int:
        """Return how many records of each of a lane's files make a batch."""
        record_bytes = max(head.record_bytes for head in lane.heads.values())
        return max(1, int(BATCH_BYTES / (record_bytes + SPAN_BYTES)))

    def next_batch(self, file: int, lane: Lane, room: Text) -> Batch:
        """Return the next batch of one of this rank's files, which lies in `room` if it fits."""
        if file in self.first_batches:
            return self.first_batches.pop(file)
        reader, heads = self.readers[file], lane.heads.values()
        if len(heads) == 1:  # A lone file gives as much as two mate files would together.
            return reader.read(2 * HEAD_RECORDS, 2 * BATCH_BYTES, room)
        # Batches of two mate files end at the same records, even if their heads did not.
        behind = max(head.reads.size for head in heads) - reader.records
        return reader.read(self.records_in_batch(lane) + max(behind, 0), room=room)

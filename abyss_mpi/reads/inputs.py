"""The input files are opened, and their starts say how they are paired.

Most compressed files can only be read from their start, so each file has one reader rank. There
may be thousands, so a file is open only while its start is looked at, and while it is dealt out.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from abyss_mpi.core.arrays import Text, ints
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.cores import on_cores_of_host
from abyss_mpi.parallel.memory import allowed_memory, require_memory
from abyss_mpi.reads.cleaning.additions import Additions
from abyss_mpi.reads.cleaning.primers import survey_primers
from abyss_mpi.reads.formats.framing import SPAN_BYTES, SPAN_WIDTH, Batch
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.formats.parallel_gzip import MIN_THREADS, threads_for_each
from abyss_mpi.reads.formats.records import NO_ROOM, RecordReader
from abyss_mpi.reads.formats.sources import Sources
from abyss_mpi.reads.lanes import Lane, find_lanes, require_reads
from abyss_mpi.reads.pairs.matches import NameSample
from abyss_mpi.settings import Library, Settings

BATCH_BYTES = 4 << 20  # Enough to outweigh the cost of Python, yet little memory for a rank.
HEAD_RECORDS = 4096  # Enough to show how a file is paired, and whether it has adapters.
HEAD_BYTES = 2 << 20  # A head of long reads ends here.
# Every rank holds every head, so those of a library with more files than this are smaller.
MAX_FULL_HEADS, MIN_HEAD_SHARE = 64, 1 / 16
MAX_UNCHECKED_BYTES = 16 << 20  # The heads of a dozen files.

Finding = TypeVar("Finding")


class Ending(NamedTuple):
    """This is what is left of a reader once its file is closed."""

    records: int
    skipped: int  # Secondary and supplementary alignments.
    unmarked: bool  # Whether it is BGZF with no end marker.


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
        self.readers: dict[int, RecordReader] = {}  # Of the files that are open.
        self.endings: dict[int, Ending] = {}  # Of those that this rank has read to the end.
        files = [(library, path) for library in libraries for path in library.files]
        self.ours = {file for file, (_, path) in enumerate(files) if sources.is_ours(file, path)}
        memory, _ = allowed_memory(settings.memory)
        # While files are read, most ranks wait for text, and their cores can decompress it.
        self.threads = threads_for_each(len(files), ranks.host_share.parts, memory)
        with ExitStack() as entered:
            entered.enter_context(on_cores_of_host(ranks, self.threads >= MIN_THREADS))
            ours = {file: self.read_head(*files[file]) for file in sorted(self.ours)}
            self.require_room(ours.values(), len(files))
            heads = {file: head for part in ranks.all_gather(ours) for file, head in part.items()}
            # A library that came in a message is equal to ours, but slow to compare.
            self.heads = [
                replace(heads[n], library=library) for n, (library, _) in enumerate(files)
            ]
            require_reads(self.heads, settings)
            self.lanes = find_lanes(
                self.heads, settings, self.sample_files, self.survey_files, assembling
            )
            entered.callback(self.close_readers)
            self.push(entered.pop_all())

    def open(self, path: Path, threads: int) -> RecordReader:
        """Return a reader at the start of one of this rank's files."""
        source, reference = self.sources.path_of(path), self.settings.cram_reference
        return RecordReader(path, source, may_be_empty=True, threads=threads, reference=reference)

    def read_head(self, library: Library, path: Path) -> FileHead:
        """Look at the start of one of this rank's files."""
        share = min(max(MAX_FULL_HEADS / len(library.files), MIN_HEAD_SHARE), 1)
        reader = self.open(path, threads=1)
        with reader.stream:
            batch = reader.read(2 * int(share * HEAD_RECORDS / 2), int(share * HEAD_BYTES))
            return FileHead.of(batch, library, reader)

    def require_room(self, ours: Iterable[FileHead], files: int) -> None:
        """Refuse if the heads of all ranks would not fit, as a message and again unpacked."""
        size = int(self.ranks.total(sum(head.bytes_held for head in ours)))
        if size > MAX_UNCHECKED_BYTES:
            purpose, ways_out = f"looking at {files} files", "join them with cat, or allow more"
            require_memory(self.ranks, self.settings.memory, purpose, 2 * size, 0, ways_out)

    def finish(self, file: int, reader: RecordReader) -> None:
        """Close a file that was read to its end."""
        stream = reader.stream
        self.endings[file] = Ending(reader.records, stream.skipped, stream.lacks_end_marker())
        stream.close()

    def close_readers(self) -> None:
        """Close the files that an error has left open."""
        for reader in self.readers.values():
            reader.stream.close()

    def share_read(self) -> float:
        """Return the share of this rank's files that it has read."""
        partly = sum(reader.stream.consumed() for reader in self.readers.values())
        return min((len(self.endings) + partly) / max(len(self.ours), 1), 1)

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
        for file in sorted(self.ours.intersection(files)):
            reader = self.open(self.heads[file].path, self.threads)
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
        path = self.heads[file].path
        if file in self.endings:
            return Batch(path, self.endings[file].records, NO_ROOM, ints(0, SPAN_WIDTH))
        if file not in self.readers:
            self.readers[file] = self.open(path, self.threads)
        reader = self.readers[file]
        if not reader.records:  # The head is a batch, whose qualities are read as it showed.
            count = min(head.reads.size for head in lane.heads.values())
            batch = reader.read(max(count, 1), room=room)
        elif len(lane.heads) == 1:  # A lone file gives as much as two mate files would together.
            batch = reader.read(4 * HEAD_RECORDS, 2 * BATCH_BYTES, room)
        else:  # Batches of two mate files end at the same records.
            batch = reader.read(self.records_in_batch(lane), room=room)
        if reader.finished:
            self.finish(file, self.readers.pop(file))
        return batch

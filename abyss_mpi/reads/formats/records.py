"""A file of reads is read as batches of whole records."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Text, ints
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads.formats.framing import FORMATS, SPAN_BYTES, SPAN_WIDTH, Batch, cause_of, refuse
from abyss_mpi.reads.formats.streams import Stream

READ_BYTES = 1 << 18  # The first request to a stream, which is plenty to tell its format.
NO_ROOM = np.empty(0, np.uint8)
BLANK_BYTES = 256  # So much white space in a row is not worth holding.
BLANKS = re.compile(rb"\s{%d,}" % BLANK_BYTES)


def squeeze_blanks(text: Text) -> int:
    """Shorten long runs of white space in place, if the text ends in one. Return its new size."""
    if not BLANKS.match(text[-BLANK_BYTES:].tobytes()):
        return len(text)
    short = BLANKS.sub(lambda run: b"\n" if b"\n" in run[0] else b" ", text.tobytes())
    text[: len(short)] = np.frombuffer(short, np.uint8)
    return len(short)


class RecordReader:
    """This reader cuts one file, in any supported format, into batches."""

    def __init__(
        self, name: Path, path: Path | None = None, may_be_empty: bool = False, threads: int = 1,
        reference: Path | None = None,
    ) -> None:  # fmt: skip
        """Open the file `name`, whose bytes are at `path` if that is another place."""
        self.path, self.stream = name, Stream(name, path or name, threads, reference=reference)
        self.records = 0
        self.record_bytes = 256.0  # A running estimate, so that one read fills a batch.
        self.text, self.final = np.empty(0, np.uint8), False  # `final`: the stream has run out.
        with ExitStack() as on_error:
            on_error.push(self.stream)
            start = b""
            while not start and not self.final:
                self.text = self.text[:0]  # All that was read so far is blank.
                self.extend(READ_BYTES)
                start = self.text.tobytes().lstrip()[:1]
            if not start and not may_be_empty:
                raise AssemblyError(f"{name}: it holds no reads or sequences")
            if start not in FORMATS:
                raise AssemblyError(
                    f"{name}: it is not FASTA, FASTQ, SAM, BAM, CRAM, qseq or export"
                )
            on_error.pop_all()
        self.format, self.frame = self.stream.format or FORMATS[start][0], FORMATS[start][1]

    @property
    def finished(self) -> bool:
        """Return whether every record has been handed out."""
        return self.final and not len(self.text)

    def jump(self, record: int, offset: int, lines: int) -> None:
        """Go to a record that starts so many lines after an offset in the file."""
        self.stream.jump(offset, lines)
        self.records, self.text, self.final = record, self.text[:0], False

    def extend(self, wanted: int, room: Text = NO_ROOM) -> None:
        """Append up to `wanted` more bytes to the text that is held, in `room` if they fit."""
        held = len(self.text)
        text = room[: held + wanted] if held + wanted <= len(room) else np.empty(held + wanted, "B")
        text[:held] = self.text  # numpy skips this if the text is in the room already.
        added = self.stream.read_into(text[held:], self.records)
        size = held + squeeze_blanks(text[held : held + added])
        self.text, self.final = text[:size], added < wanted

    def batches(self) -> Iterator[Batch]:
        """Yield all the remaining records, in batches of about 16 MiB at most."""
        while not self.finished:
            yield self.read(1 << 16, 1 << 24)

    def read(self, count: int, max_bytes: float = math.inf, room: Text = NO_ROOM) -> Batch:
        """Return the next `count` records, or fewer at the end of the file or after `max_bytes`.

        If the batch fits in `room`, it is read straight into that.
        """
        text_room = room[: max(len(room) - SPAN_BYTES * count, 0)]
        spans, found, position = ints(count, SPAN_WIDTH), 0, 0
        while True:
            added, position, fault = self.frame(self.text, position, self.final, spans[found:])
            found += added
            cause = cause_of(fault, self.text[position:])
            if cause and (fault or found < count):
                refuse(self.path, self.records + found, self.text[position + 1 :], cause)
            if found == count or self.final or (found and position >= max_bytes):
                break
            # Ask for 1% more than the missing records should need, so that one request will do.
            expected = min((count - found) * self.record_bytes * 1.01, max_bytes)
            # `extend` copies the text, so it grows in proportion to what is already held.
            unframed = len(self.text) - position
            self.extend(max(int(expected), unframed, position // 8, READ_BYTES // 16), text_room)
        batch = Batch(self.path, self.records, self.text[:position], spans[:found])
        self.text, self.records = self.text[position:], self.records + found
        if np.may_share_memory(self.text, room):
            self.text = self.text.copy()
        if np.may_share_memory(batch.text, room):
            batch = Batch.within(room, self.path, batch.first, found, position)
            batch.spans[:] = spans[:found]
        if found:
            self.record_bytes = position / found
        return batch

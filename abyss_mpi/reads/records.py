"""A file of reads as batches of whole records."""

from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from abyss_mpi.arrays import Rows, Text, ints
from abyss_mpi.errors import AssemblyError
from abyss_mpi.reads.framing import (
    FAULTS,
    NAME,
    NAME_END,
    SPAN_WIDTH,
    frame_fasta,
    frame_fastq,
)
from abyss_mpi.reads.streams import Stream

READ_BYTES = 1 << 18  # The least that is asked of a stream at once.
MOST_RECORD_BYTES = 1 << 29
FORMATS = {b"@": ("FASTQ", frame_fastq), b">": ("FASTA", frame_fasta)}


class Batch(NamedTuple):
    path: Path
    first: int  # How many records of the file come before these.
    text: Text
    spans: Rows

    def fail(self, index: int, cause: str) -> NoReturn:
        span = self.spans[index]
        refuse(self.path, self.first + index, self.text[span[NAME] : span[NAME_END]], cause)


def refuse(path: Path, index: int, header: Text, cause: str) -> NoReturn:
    name = b"".join(header[:60].tobytes().split()[:1]).decode(errors="replace")
    label = f" ({name})" if name.isprintable() and name else ""
    raise AssemblyError(f"{path}: record {index + 1}{label}: {cause}")


class RecordReader:
    def __init__(self, path: Path) -> None:
        self.path, self.stream = path, Stream(path)
        self.records = 0
        self.record_bytes = 256.0  # A running estimate, so that one read fills a batch.
        self.text, self.final = np.empty(0, np.uint8), False
        self.extend(READ_BYTES)
        start = self.text.tobytes().lstrip()[:1]
        if start not in FORMATS:
            self.stream.close()
            cause = "it is neither FASTA nor FASTQ" if start else "it holds no reads"
            raise AssemblyError(f"{path}: {cause}")
        self.format, self.frame = FORMATS[start]

    def extend(self, wanted: int) -> None:
        held = len(self.text)
        text = np.empty(held + wanted, np.uint8)
        text[:held] = self.text
        added = self.stream.read_into(text[held:])
        self.text, self.final = text[: held + added], added < wanted

    def read(self, count: int, most_bytes: float = float("inf")) -> Batch:
        """The next `count` records; fewer at the end of the file, or after `most_bytes`."""
        spans, found, position = ints(count, SPAN_WIDTH), 0, 0
        while True:
            added, position, fault = self.frame(self.text, position, self.final, spans[found:])
            found += added
            unframed = len(self.text) - position
            if fault or unframed > MOST_RECORD_BYTES:
                cause = FAULTS.get(fault, f"it is longer than {MOST_RECORD_BYTES >> 20} MiB")
                refuse(self.path, self.records + found, self.text[position + 1 :], cause)
            if found == count or self.final or (found and position >= most_bytes):
                break
            expected = min((count - found) * self.record_bytes * 1.01, most_bytes)
            self.extend(max(int(expected), unframed, position // 8, READ_BYTES // 16))
        batch = Batch(self.path, self.records, self.text[:position], spans[:found])
        self.text, self.records = self.text[position:], self.records + found
        if found:
            self.record_bytes = position / found
        return batch

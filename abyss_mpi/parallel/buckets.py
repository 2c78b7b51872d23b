"""Rows that need not fit in memory are sorted into buckets on disk."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, columns, ints
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.tables import group_rows

# Rows wait in memory until each bucket's share is worth a read of its own.
PIECE_BYTES = 16 << 10
# Files are few, since ranks that are threads share one limit on them.
MAX_FILES, MIN_FILE_BUCKETS = 8, 64


class Buckets(ExitStack):
    """These scratch files take rows in any order, and give them back once, a bucket at a time.

    A file holds a run of buckets, and goes when the last of them is read. So a stage that writes
    while it reads needs room for the larger of the two, and not for both.
    """

    def __init__(self, folder: Path, count: int, width: int) -> None:
        super().__init__()
        self.count, self.width, self.row_bytes = count, width, 8 * width
        self.buckets_per_file = max(-(-count // MAX_FILES), MIN_FILE_BUCKETS)
        firsts = range(0, count, self.buckets_per_file)
        self.files = [self.enter_context(Scratch(folder)) for _ in firsts]
        self.waiting: list[tuple[Rows, Ints]] = []
        self.chunks: list[Rows] = []  # For each write, each bucket's place in its file and size.

    @property
    def size(self) -> int:
        """Return the bytes that have been written."""
        return sum(file.size for file in self.files)

    def add(self, rows: Rows, buckets: Ints) -> None:
        """Put each row in its bucket."""
        self.waiting.append((rows, buckets))
        if sum(rows.nbytes for rows, _ in self.waiting) >= PIECE_BYTES * self.count:
            self.flush()

    def flush(self) -> None:
        """Write the waiting rows as one chunk, sorted by bucket."""
        if self.waiting:
            parts = zip(*self.waiting, strict=True)
            rows, buckets = (np.concatenate(part) if len(part) > 1 else part[0] for part in parts)
            self.waiting = []
            grouped, starts = group_rows(rows, buckets, self.count)
            places = starts[:-1].copy()
            for number, file in enumerate(self.files):
                first = number * self.buckets_per_file
                last = min(first + self.buckets_per_file, self.count)
                start = file.append(grouped[starts[first] : starts[last]]) // self.row_bytes
                places[first:last] += start - starts[first]
            self.chunks.append(columns(places, np.diff(starts)))

    def __iter__(self) -> Iterator[Rows]:
        self.flush()
        for bucket in range(self.count):
            pieces = [chunk[bucket].tolist() for chunk in self.chunks]
            file = self.files[bucket // self.buckets_per_file]
            rows, done = ints(sum(size for _, size in pieces), self.width), 0
            for place, size in pieces:
                done += len(file.read(place * self.row_bytes, rows[done : done + size]))
            if (bucket + 1) % self.buckets_per_file == 0:
                file.file.close()
            yield rows

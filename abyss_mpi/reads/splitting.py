"""Files that can be entered anywhere, plain or BGZF, are read by all the ranks at once.

Mates lie at different bytes of their two files. So the ranks first count the lines in each piece
of each file, and then each rank goes to the same record in both. That needs FASTQ with four lines
to a record. Any other file, or one that some rank cannot open, is left to its one reader.
"""

import io
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from abyss_mpi.core.arrays import Ints, Share, Text, ints
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import find_byte
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.formats.compression import BGZF_HEADER, MAX_BLOCK_BYTES, gunzip
from abyss_mpi.reads.formats.framing import AT, NEWLINE, PLUS, Batch
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.lanes import Lane

PIECE_BYTES = 1 << 20  # On disk. A rank skips up to one piece to get to its first record.
LINES = 4  # In a record.
STARTS_AT, STARTS_PLUS, STARTS_OTHER = 1, 2, 4  # A bit for each way in which a line may start.
FORBIDDEN = np.array([~STARTS_AT, ~STARTS_OTHER, ~STARTS_PLUS, 0])  # For each line of a record.
# A piece's row has its offset, its newlines, and the starts of the lines after them, modulo four.
OFFSET, NEWLINES, STARTS, ROW_WIDTH = 0, 1, 2, 2 + LINES


@kernel
def count_lines(text: Text, starts: Ints) -> int:
    """Count the newlines that a byte follows, and note in `starts` how the next lines start."""
    count, line = 0, find_byte(text, NEWLINE, 0) + 1
    while line < len(text):
        count, first = count + 1, text[line]
        bit = STARTS_AT if first == AT else STARTS_PLUS if first == PLUS else STARTS_OTHER
        starts[count % LINES] |= bit
        line = find_byte(text, NEWLINE, line) + 1
    return count


def piece_start(file: io.FileIO, head: FileHead, piece: int) -> int:
    """Return the offset of a piece, which in BGZF is that of a block."""
    offset = min(piece * PIECE_BYTES, head.size)
    if not head.layers:
        return offset
    # Without a block in reach, this offset is the file's end or one that fails to unpack.
    window = os.pread(file.fileno(), 2 * MAX_BLOCK_BYTES, offset)
    block = BGZF_HEADER.search(window)
    return offset + (block.start() if block else len(window))


def piece_rows(head: FileHead, pieces: range) -> Iterator[Ints]:
    """Yield the row of each of these pieces. Raise if the file cannot be split."""
    with io.FileIO(head.path) as file:
        if os.fstat(file.fileno()).st_size != head.size or piece_start(file, head, 0):
            raise OSError
        unpacked = gunzip if head.layers else lambda source: source
        if unpacked(file).read(1) != b"@":
            raise OSError
        for piece in pieces:
            start, stop = (piece_start(file, head, number) for number in (piece, piece + 1))
            text = unpacked(io.BytesIO(os.pread(file.fileno(), stop - start, start))).read()
            file.seek(stop)
            text += unpacked(file).read(1)  # A line belongs to the piece with the newline before.
            row = ints(ROW_WIDTH, fill=0)
            row[:STARTS] = start, count_lines(np.frombuffer(text, np.uint8), row[STARTS:])
            yield row


class LineIndex(NamedTuple):
    """This says where each piece of a file starts, and how many newlines come before it."""

    offsets: Ints
    newlines: Ints  # With the whole file's as one more entry.

    @classmethod
    def of(cls, ranks: Ranks, head: FileHead) -> "LineIndex | None":
        """Index a file on all the ranks. Return None unless each of its records has four lines."""
        pieces = range(-(-head.size // PIECE_BYTES))
        try:
            ours = list(piece_rows(head, pieces[Share(ranks.rank, ranks.size).of(len(pieces))]))
        except (OSError, EOFError, isal_zlib.error):  # The file's reader will name any damage.
            ours = []
        rows = ranks.concatenate(np.array(ours, np.int64).ravel()).reshape(-1, ROW_WIDTH)
        newlines = np.append(0, rows[:, NEWLINES].cumsum())
        forbidden = FORBIDDEN[(newlines[:-1, None] + np.arange(LINES)) % LINES]
        regular = len(rows) == len(pieces) and not (rows[:, STARTS:] & forbidden).any()
        return cls(rows[:, OFFSET], newlines) if regular else None

    @property
    def records(self) -> int:
        """Return the number of whole records."""
        return (int(self.newlines[-1]) + 1) // LINES

    def place_of(self, record: int) -> tuple[int, int]:
        """Return an offset before a record, and the number of newlines from there to the record."""
        piece = max(int(self.newlines.searchsorted(LINES * record)) - 1, 0)
        return int(self.offsets[piece]), LINES * record - int(self.newlines[piece])


def index_lane(inputs: Inputs, lane: Lane) -> list[LineIndex]:
    """Return an index of each file of a lane, or nothing if any file cannot be split."""
    indexes = []
    for head in lane.heads.values():
        usual = head.format == "FASTQ" and head.layers in ([], ["gzip"])
        on_disk = head.path not in inputs.sources.copies
        if not (usual and on_disk and (index := LineIndex.of(inputs.ranks, head))):
            return []
        indexes.append(index)
    return indexes


def share_of_lane(
    inputs: Inputs, lane: Lane, indexes: list[LineIndex], progress: Callable[[float], None]
) -> Iterator[list[Batch]]:
    """Yield this rank's share of a lane's records, a batch of each file at a time."""
    ranks, step = inputs.ranks, inputs.records_in_batch(lane)
    # Shares start at even records, to keep interleaved mates together.
    couples = Share(ranks.rank, ranks.size).of(min(index.records for index in indexes) // 2)
    start, stop, is_last = 2 * couples.start, 2 * couples.stop, ranks.rank == ranks.size - 1
    readers = [RecordReader(head.path) for head in lane.heads.values()]
    for reader, index in zip(readers, indexes, strict=True):
        inputs.push(reader.stream)
        reader.jump(start, *index.place_of(start))
    for first in range(start, stop, step):
        yield [reader.read(min(step, stop - first)) for reader in readers]
        progress((first - start) / (stop - start))
    while is_last and not all(reader.finished for reader in readers):
        yield [reader.read(step) for reader in readers]
    for file, reader in zip(lane.files, readers, strict=True):
        reader.read(1)  # A record with too few scores can take in the next line, and fail later.
        if is_last:
            inputs.finish(file, reader)

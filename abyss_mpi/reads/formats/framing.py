"""FASTA and FASTQ records are found in text, which makes a batch of them.

A kernel takes the text, where to start, and whether the file ends with it. It fills rows of `spans`
and returns (records found, where the next one starts, a fault or 0). Wrapped lines are joined
in place, so that every span is contiguous.
"""

from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, Text
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import find_byte

# A span is a row that says where a record's header, bases and scores lie in the text, and how
# many bases it has. These are its columns. QUALITY is -1 for a record without qualities.
NAME, NAME_END, BASES, LENGTH, QUALITY, SPAN_WIDTH = range(6)
SPAN_BYTES = 8 * SPAN_WIDTH

NO_AT, NO_PLUS, CUT_SHORT, UNEQUAL = range(1, 5)
FAULTS = {
    NO_AT: "it does not start with '@'",
    NO_PLUS: "it has no '+' line",
    CUT_SHORT: "the file ends inside it",
    UNEQUAL: "its sequence and quality differ in length",
}

# These limits stop a damaged file from filling memory, and still admit a human chromosome, and
# a basecaller's tags for every base of a read of megabases.
MAX_RECORD_BYTES, MAX_HEADER_BYTES = 1 << 29, 1 << 26
NEWLINE, SPACE, AT, PLUS, ARROW = b"\n @+>"


class Batch(NamedTuple):
    """A batch is the text of consecutive records of one file, and where each lies in it."""

    path: Path
    first: int  # How many records of the file come before these.
    text: Text
    spans: Rows  # One row for each record, with the columns named above.

    @classmethod
    def within(cls, room: Text, path: Path, first: int, records: int, size: int) -> "Batch":
        """Return the batch that a reader left in a room: its text, and at the end its spans."""
        spans = room[len(room) - SPAN_BYTES * records :].view(np.int64).reshape(-1, SPAN_WIDTH)
        return cls(path, first, room[:size], spans)

    def lies_in(self, room: Text) -> bool:
        """Return whether a reader has left the batch in this room."""
        return np.may_share_memory(self.spans, room)

    @property
    def lengths(self) -> Ints:
        """Return the number of bases in each record."""
        return self.spans[:, LENGTH]

    def headers(self) -> Ragged:
        """Return a copy of each record's first line, without the @ or >."""
        starts = self.spans[:, NAME]
        return Ragged.slices(self.text, starts, self.spans[:, NAME_END] - starts)

    def letters(self) -> Ragged:
        """Return a copy of each record's sequence, as it is written."""
        return Ragged.slices(self.text, self.spans[:, BASES], self.lengths)

    def scores(self) -> Ragged:
        """Return a copy of the quality characters of each record that has them."""
        spans = self.spans[self.spans[:, QUALITY] >= 0]
        return Ragged.slices(self.text, spans[:, QUALITY], spans[:, LENGTH])

    def fail(self, index: int, cause: str) -> NoReturn:
        """Raise an error that names record `index` of this batch."""
        span = self.spans[index]
        refuse(self.path, self.first + index, self.text[span[NAME] : span[NAME_END]], cause)


def refuse(path: Path, index: int, header: Text, cause: str) -> NoReturn:
    """Raise an error that gives the file, the record's number and name, and the cause."""
    name = b"".join(header[:60].tobytes().split()[:1]).decode(errors="replace")
    label = f" ({name})" if name.isprintable() and name else ""
    raise AssemblyError(f"{path}: record {index + 1}{label}: {cause}")


def cause_of(fault: int, record: Text) -> str:
    """Explain a fault, or else say why an unfinished record is already too large, if it is."""
    if fault:
        return FAULTS[fault]
    if len(record) > MAX_RECORD_BYTES:
        return f"it is longer than {MAX_RECORD_BYTES >> 20} MiB"
    header = record[:MAX_HEADER_BYTES]
    # Nearly every header is short, so a look at the start spares the search of the whole.
    if len(header) == MAX_HEADER_BYTES and NEWLINE not in header[:256] and NEWLINE not in header:
        return f"its first line is longer than {MAX_HEADER_BYTES >> 20} MiB"
    return ""


@inline
def is_blank(byte: int) -> bool:
    """Return whether a byte is ASCII white space."""
    return byte == SPACE or 9 <= byte <= 13


@inline
def line_at(text: Text, start: int) -> tuple[int, int]:
    """Return where the line ends without its trailing blanks, and where the next one starts.

    The second is len(text) + 1 if the line has no newline yet.
    """
    end = newline = find_byte(text, NEWLINE, start)
    while end > start and is_blank(text[end - 1]):
        end -= 1
    return end, newline + 1


@inline
def skip_blanks(text: Text, position: int) -> int:
    """Return the first position from here on that is not white space, or the end of the text."""
    while position < len(text) and is_blank(text[position]):
        position += 1
    return position


@inline
def unwrap(text: Text, start: int, length: int) -> None:
    """Join the lines from `start` on, until they hold `length` characters."""
    source = target = start
    while target < start + length:
        end, following = line_at(text, source)
        for position in range(source, end):
            text[target] = text[position]
            target += 1
        source = following


@kernel
def frame_fastq(text: Text, position: int, final: bool, spans: Rows) -> tuple[int, int, int]:
    """Find the spans of whole FASTQ records, until `spans` is full or the text runs out."""
    size, incomplete = len(text), CUT_SHORT if final else 0
    for count in range(len(spans)):
        position = skip_blanks(text, position)
        if position == size:
            return count, position, 0
        if text[position] != AT:
            return count, position, NO_AT
        name_end, bases = line_at(text, position)
        line, length, lines = bases, 0, 0
        while line < size and text[line] != PLUS:
            if text[line] == AT:
                return count, position, NO_PLUS
            end, following = line_at(text, line)
            line, length, lines = following, length + end - line, lines + 1
        if line >= size:
            return count, position, incomplete
        line = quality = line_at(text, line)[1]
        scores = 0  # They are counted, because a line of scores may itself start with @ or +.
        while line < size and (scores < length or (length == 0 and text[line] != AT)):
            end, following = line_at(text, line)
            line, scores, lines = following, scores + end - line, lines + 1
        if scores > length:
            return count, position, UNEQUAL
        # More text may continue a last line that has no newline, or follow an empty read.
        may_continue = line + (length == 0) > size and not final
        if scores < length or may_continue:
            return count, position, incomplete
        if lines > 2:
            unwrap(text, bases, length)
            unwrap(text, quality, length)
        span = spans[count]
        span[NAME], span[NAME_END], span[BASES] = position + 1, name_end, bases
        span[LENGTH], span[QUALITY] = length, min(quality, size)
        position = min(line, size)
    return len(spans), position, 0


@kernel
def frame_fasta(text: Text, position: int, final: bool, spans: Rows) -> tuple[int, int, int]:
    """Find the spans of whole FASTA records, until `spans` is full or the text runs out."""
    size = len(text)
    for count in range(len(spans)):
        position = skip_blanks(text, position)
        if position == size:
            return count, position, 0
        name_end, bases = line_at(text, position)
        line, length, lines = bases, 0, 0
        while line < size and text[line] != ARROW:
            end, following = line_at(text, line)
            line, length, lines = following, length + end - line, lines + 1
        if line >= size and not final:
            return count, position, 0
        if lines > 1:
            unwrap(text, bases, length)
        span = spans[count]
        span[NAME], span[NAME_END], span[BASES] = position + 1, name_end, min(bases, size)
        span[LENGTH], span[QUALITY] = length, -1
        position = min(line, size)
    return len(spans), position, 0


FORMATS = {b"@": ("FASTQ", frame_fastq), b">": ("FASTA", frame_fasta), b"": ("empty", frame_fasta)}

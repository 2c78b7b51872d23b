"""The tab-separated formats, SAM and Illumina's qseq and export, are read as FASTQ.

Only a read's primary record is kept, in the orientation that it was sequenced in. Its name gets a
Casava comment, which says which mate it is and whether it failed the filters, and its barcode.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Text, ints
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import find_byte
from abyss_mpi.reads.formats.framing import AT, MAX_RECORD_BYTES, NEWLINE, line_at

FIELDS = 11  # A line of any of these formats has at least so many.
# These are the bits of a SAM flag.
PAIRED, REVERSED, FIRST, SECOND, SECONDARY, FAILED, SUPPLEMENTARY = 1, 16, 64, 128, 256, 512, 2048
TAB, STAR, COLON, ZERO, NO = b"\t*:0N"
UNKNOWN_SCORE = ord("I")  # Q40, so that reads without scores are neither clipped nor masked.
COMPLEMENTS = np.frombuffer(bytes.maketrans(b"ACGTUacgtu", b"TGCAAtgcaa"), np.uint8)
COMMENT, PLUS_LINE, BARCODE = (
    np.frombuffer(x, np.uint8) for x in (b" 0:N:0:", b"\n+\n", b"\tBX:Z:")
)
TOO_FEW_FIELDS, BAD_FLAG, UNEQUAL = range(1, 4)
FAULTS = {
    TOO_FEW_FIELDS: "it has too few fields",
    BAD_FLAG: "its flag is not a number",
    UNEQUAL: "its sequence and quality differ in length",
}


class Record(NamedTuple):
    """These are the fields of one line that go into FASTQ."""

    name: Text
    flag: int
    barcode: Text  # Empty if there is none, as `scores` may be.
    bases: Text
    scores: Text


def table_format(head: bytes) -> str:
    """Return "SAM", "qseq" or "export" for text that starts like one, and otherwise ""."""
    if re.match(rb"@(HD|SQ|RG|PG)\t\w\w:|@CO\t", head):
        return "SAM"
    fields = head.split(b"\n", 1)[0].rstrip().split(b"\t")
    if head.startswith((b">", b"@")) or len(fields) < 10:
        return ""
    # The ninth field is the sequence in qseq and export, but a number in SAM.
    if len(fields) in (11, 22) and not re.fullmatch(rb"-?\d+", fields[8]):
        return "qseq" if len(fields) == 11 else "export"
    return "SAM" if fields[1].isdigit() else ""


def whole_lines(name: Path, chunks: Iterator[bytes]) -> Iterator[Text]:
    """Yield the same bytes in pieces that end where a line ends."""
    held = bytearray()
    for chunk in chunks:
        lines, newline, rest = chunk.rpartition(b"\n")
        if newline:
            yield np.frombuffer(held + lines + newline, np.uint8)
            held = bytearray()
        held += rest
        if len(held) > MAX_RECORD_BYTES:
            raise AssemblyError(f"{name}: a line is longer than {MAX_RECORD_BYTES >> 20} MiB")
    yield np.frombuffer(held, np.uint8)


def table_as_fastq(name: Path, format: str, chunks: Iterator[bytes]) -> Iterator[tuple[Text, int]]:
    """Yield a tab-separated file as pieces of FASTQ, each with how many records it skipped."""
    lines, is_sam = 0, format not in ("qseq", "export")
    for text in whole_lines(name, chunks):
        fastq = np.empty(3 * len(text) + 64, np.uint8)
        size, done, skipped, fault = convert_lines(text, is_sam, ints(FIELDS + 1), fastq)
        lines += done
        if fault:
            raise AssemblyError(f"{name}: line {lines + 1} of the {format}: {FAULTS[fault]}")
        yield fastq[:size], skipped


@inline
def append(fastq: Text, size: int, piece: Text) -> int:
    """Copy a piece after the first `size` bytes of `fastq`, and return the new size."""
    for position in range(len(piece)):
        fastq[size + position] = piece[position]
    return size + len(piece)


@inline
def write_record(fastq: Text, size: int, record: Record) -> int:
    """Append a primary record as FASTQ, and return the new size."""
    name, flag, barcode, bases, scores = record
    if flag & (SECONDARY | SUPPLEMENTARY):
        return size
    fastq[size] = AT
    size = append(fastq, size + 1, name)
    comment = size
    size = append(fastq, size, COMMENT)
    if flag & PAIRED:
        fastq[comment + 1] += 2 if flag & SECOND else 1 if flag & FIRST else 0
    if flag & FAILED:
        fastq[comment + 3] = ord("Y")
    if len(barcode):
        size = append(fastq, append(fastq, size, BARCODE), barcode)
    fastq[size] = NEWLINE
    length, sequence = len(bases), size + 1
    quality = append(fastq, sequence + length, PLUS_LINE)
    for position in range(length):
        source = length - 1 - position if flag & REVERSED else position
        base = bases[source]
        fastq[sequence + position] = COMPLEMENTS[base] if flag & REVERSED else base
        fastq[quality + position] = scores[source] if len(scores) else UNKNOWN_SCORE
    fastq[quality + length] = NEWLINE
    return quality + length + 1


@inline
def find_barcode(tags: Text) -> tuple[int, int]:
    """Return where the value of the BX tag starts and ends in a line's tags, or (0, 0)."""
    for start in range(len(tags) - len(BARCODE)):
        matched = 0
        while matched < len(BARCODE) and tags[start + matched] == BARCODE[matched]:
            matched += 1
        if matched == len(BARCODE):
            return start + matched, find_byte(tags, TAB, start + matched)
    return 0, 0


@inline
def length_unless_star(field: Text) -> int:
    """Return a field's length, or 0 for the * by which SAM marks a missing value."""
    return 0 if len(field) == 1 and field[0] == STAR else len(field)


@kernel
def convert_lines(text: Text, sam: bool, starts: Ints, fastq: Text) -> tuple[int, int, int, int]:
    """Write the lines as FASTQ, and return (bytes written, lines done, skipped, a fault or 0)."""
    position = size = lines = skipped = 0
    sequence = 9 if sam else 8  # The field of the bases. That of the scores comes next.
    while position < len(text):
        end, following = line_at(text, position)
        line, fields, starts[0] = text[position:end], 1, 0
        if len(line) and not (sam and line[0] == AT):
            for column in range(len(line) + 1):
                if (column == len(line) or line[column] == TAB) and fields <= FIELDS:
                    starts[fields], fields = column + 1, fields + 1
            if fields <= FIELDS:
                return size, lines, skipped, TOO_FEW_FIELDS
            bases = line[starts[sequence] : starts[sequence + 1] - 1]
            scores, flag = line[starts[sequence + 1] : starts[sequence + 2] - 1], 0
            if sam:
                for digit in line[starts[1] : starts[2] - 1]:
                    if not ZERO <= digit <= ZERO + 9 or flag > 1 << 16:
                        return size, lines, skipped, BAD_FLAG
                    flag = 10 * flag + digit - ZERO
                name, bases = line[: starts[1] - 1], bases[: length_unless_star(bases)]
                scores = scores[: length_unless_star(scores)]
            else:
                # Six fields make the name, the eighth is the mate, and the last is the filter.
                name = line[: starts[6] - 1]
                for column in range(len(name)):
                    name[column] = COLON if name[column] == TAB else name[column]
                flag = PAIRED | (FIRST if line[starts[7]] <= ZERO + 1 else SECOND)
                flag |= FAILED if line[len(line) - 1] == ZERO or line[len(line) - 1] == NO else 0
            if len(scores) != len(bases) and (len(scores) or not sam):
                return size, lines, skipped, UNEQUAL
            tags = line[starts[FIELDS] - 1 :]
            first, last = find_barcode(tags)
            size = write_record(fastq, size, Record(name, flag, tags[first:last], bases, scores))
            skipped += (flag & (SECONDARY | SUPPLEMENTARY)) != 0
        position, lines = following, lines + 1
    return size, lines, skipped, 0

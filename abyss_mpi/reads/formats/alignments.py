"""BAM is read as FASTQ, which a kernel writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from abyss_mpi.core.arrays import Ints, Text, ints
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.reads.formats.tables import (
    MAX_LINE_BYTES,
    SECONDARY,
    SUPPLEMENTARY,
    Record,
    Skipped,
    write_record,
)

BAM_BASES = np.frombuffer(b"NACNGNNNTNNNNNNN", np.uint8)  # BAM's 4-bit codes, ambiguous ones as N.
# These are the byte offsets of a record's fields, counted from the four bytes that give its size.
NAME_SIZE_AT, CIGAR_COUNT_AT, FLAG_AT, LENGTH_AT, NAME_AT = 12, 16, 18, 20, 36
NO_SCORES = 0xFF  # The first score of a read that has none.
MAX_HEADER_FIELD_BYTES = 1 << 30  # A larger size is taken for damage, and is not allocated.
CHUNK_BYTES = 1 << 20  # Large enough that Python's cost for each chunk does not matter.


def skip_bam_header(source: BinaryIO) -> None:
    """Read past the header, up to the first record."""

    def take(count: int) -> bytes:
        if not 0 <= count <= MAX_HEADER_FIELD_BYTES or len(data := source.read(count)) < count:
            raise EOFError
        return data

    def number() -> int:
        return int.from_bytes(take(4), "little")

    take(4)  # The magic bytes.
    take(number())  # The SAM header as text.
    for _ in range(number()):
        take(number() + 4)  # A reference's name and length.


def bam_as_fastq(name: Path, source: BinaryIO, skipped: Skipped) -> Iterator[Text]:
    """Yield the primary records of a decompressed BAM stream as pieces of FASTQ text."""
    skip_bam_header(source)
    held, records = bytearray(), 0
    while chunk := source.read(max(CHUNK_BYTES, len(held))):
        data = np.frombuffer(held + chunk, np.uint8)
        fastq, bases = np.empty(2 * len(data) + 64, np.uint8), np.empty(len(data), np.uint8)
        repeats = ints(1, fill=0)
        position, size, count, valid = convert_records(data, bases, fastq, repeats)
        skipped.records += int(repeats[0])
        held, records = bytearray(data[position:]), records + count
        if not valid:
            raise AssemblyError(f"{name}: record {records + 1} of the BAM is corrupt")
        yield fastq[:size]
    if held:
        raise EOFError


@inline
def number_at(data: Text, position: int, size: int) -> int:
    """Return the little-endian unsigned number of `size` bytes at this position."""
    value = 0
    for byte in range(size):
        value |= data[position + byte] << 8 * byte
    return value


@inline
def find_barcode_tag(tags: Text) -> tuple[int, int]:
    """Return where the value of the BX tag starts and ends in a record's tags, or (0, 0)."""
    position = 0
    while position + 3 < len(tags):
        # Setting bit 0x20 gives lower case, so signed and unsigned types are treated alike.
        kind, start = tags[position + 2] | 0x20, position + 3
        count = 1
        if kind == ord("b") and start + 5 <= len(tags):  # An array gives its type and its length.
            kind, count, start = tags[start] | 0x20, number_at(tags, start + 1, 4), start + 5
        width = 2 if kind == ord("s") else 4 if kind == ord("i") or kind == ord("f") else 1
        end = start + count * width
        is_string = kind == ord("z") or kind == ord("h")
        while is_string and end <= len(tags) and tags[end - 1]:
            end += 1
        if tags[position] == ord("B") and tags[position + 1] == ord("X") and kind == ord("z"):
            return start, end - 1
        position = end
    return 0, 0


@kernel
def convert_records(
    data: Text, bases: Text, fastq: Text, skipped: Ints
) -> tuple[int, int, int, bool]:
    """Write the whole BAM records in `data` as FASTQ, with `bases` as room to decode one.

    `skipped[0]` counts those that are not primary.
    Return (bytes read, bytes written, records done, whether the next record looks valid).
    """
    position = size = count = 0
    while position + NAME_AT <= len(data):
        record = data[position:]
        end, length = 4 + number_at(record, 0, 4), number_at(record, LENGTH_AT, 4)
        name_size = record[NAME_SIZE_AT]  # It counts a closing zero byte.
        bases_at = NAME_AT + name_size + 4 * number_at(record, CIGAR_COUNT_AT, 2)
        scores_at = bases_at + (length + 1) // 2
        if not scores_at + length <= end <= MAX_LINE_BYTES or name_size == 0:
            return position, size, count, False
        if end > len(record):
            break
        for index in range(length):
            shift = 4 * (~index & 1)  # The first base of a byte is in its high half.
            bases[index] = BAM_BASES[(record[bases_at + index // 2] >> shift) & 15]
        score_count = length if length and record[scores_at] != NO_SCORES else 0
        scores = record[scores_at : scores_at + score_count]
        name, flag = record[NAME_AT : NAME_AT + name_size - 1], number_at(record, FLAG_AT, 2)
        tags = record[scores_at + length : end]
        first, last = find_barcode_tag(tags)
        read = Record(name, flag, tags[first:last], bases[:length], scores)
        size = write_record(fastq, size, read, 33)
        skipped[0] += (flag & (SECONDARY | SUPPLEMENTARY)) != 0
        position, count = position + end, count + 1
    return position, size, count, True

"""A CRAM file is checked here, and its reference made ready, before pysam reads it.

htslib only warns of a missing end marker, and passes over the reads of some damaged blocks.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from isal import isal_zlib

from abyss_mpi.core.errors import AssemblyError

# From version 2.1 a file ends with an empty container of at most this size. Its position in the
# reference spells EOF.
END_MARKER_BYTES = 38
MAX_ITF8_BYTES, MAX_LTF8_BYTES = 5, 9  # These are CRAM's numbers of 32 and of 64 bits.
FIRST_CONTAINER_AT = 26


class CheckedBytes:
    """This reads the fields of a version 3 file, and checks each run of them against its CRC."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size, self.checksum = file, size, 0

    def take(self, count: int) -> bytes:
        """Return the next bytes, and add them to the checksum."""
        if count > self.size - self.file.tell():
            raise ValueError
        data = self.file.read(count)
        self.checksum = isal_zlib.crc32(data, self.checksum)
        return data

    def number(self, max_bytes: int = MAX_ITF8_BYTES) -> int:
        """Return a number, whose first byte has a leading one for each byte that follows."""
        first = self.take(1)[0]
        more = min(8 - (first ^ 0xFF).bit_length(), max_bytes - 1)
        value = (first & (0xFF >> more)) << 8 * more | int.from_bytes(self.take(more), "big")
        # Of the five bytes of the longest ITF8, the last gives only its low half.
        return value >> 8 << 4 | value & 15 if more + 1 == max_bytes == MAX_ITF8_BYTES else value

    def check(self) -> None:
        """Raise ValueError unless the next field is the CRC of all since the last one."""
        expected = self.checksum
        if int.from_bytes(self.take(4), "little") != expected:
            raise ValueError
        self.checksum = 0

    def check_container(self, is_header: bool) -> None:
        """Check the next container and its blocks."""
        length = int.from_bytes(self.take(4), "little")
        # Its reference, start, span and records; the records before it and its bases; its blocks.
        for max_bytes in [MAX_ITF8_BYTES] * 4 + [MAX_LTF8_BYTES] * 2 + [MAX_ITF8_BYTES]:
            self.number(max_bytes)
        for _ in range(self.number()):  # Where its slices start.
            self.number()
        self.check()
        end = self.file.tell() + length
        while self.file.tell() < end:
            self.take(2)  # The block's compression and kind.
            _, stored_size, _ = self.number(), self.number(), self.number()
            self.take(stored_size)
            self.check()
            if is_header:  # Room for a longer header may follow.
                self.file.seek(end)


def check_cram(name: Path, path: Path) -> None:
    """Refuse a file that has no end marker, or in which a checksum fails."""
    with open(path, "rb") as file:
        major, minor = file.read(6).ljust(6, b"\xff")[4:]
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - END_MARKER_BYTES, 0))
        if (major, minor) >= (2, 1) and b"EOF" not in file.read():
            raise AssemblyError(f"{name}: the file is cut short: it has no CRAM end marker")
        fields, start = CheckedBytes(file, size), file.seek(FIRST_CONTAINER_AT)
        try:
            while major == 3 and (start := file.tell()) < size:
                fields.check_container(is_header=start == FIRST_CONTAINER_AT)
        except ValueError:
            raise AssemblyError(f"{name}: the file is corrupt after byte {start}") from None


@contextmanager
def indexed(reference: Path) -> Iterator[str]:
    """Yield a path to a FASTA file that has an index, and make none in the user's folder.

    That folder may be read-only, and several ranks would write the index there at once.
    """
    import pysam

    if not reference.is_file():
        raise AssemblyError(f"{reference}: no such file, which was given as a CRAM's reference")
    with tempfile.TemporaryDirectory() as folder:
        link = os.path.join(folder, "reference")
        for suffix in "", ".fai", ".gzi":
            if os.path.exists(path := f"{reference.absolute()}{suffix}"):
                os.symlink(path, link + suffix)
        try:
            pysam.FastaFile(link).close()
        except (OSError, ValueError):
            raise AssemblyError(
                f"{reference}: a CRAM's reference must be FASTA with lines of one length, "
                "either plain or compressed by bgzip"
            ) from None
        yield link

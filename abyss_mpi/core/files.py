"""Output files appear whole and replace no input, and scratch files hold what memory cannot."""

import errno
import io
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from isal import isal_zlib

from abyss_mpi.core.arrays import Array, Text
from abyss_mpi.core.errors import UsageError

WHOLE_FILE_BYTES = 1 << 30  # A larger file is sampled, so that it is recognised in seconds.
WINDOW_BYTES, WINDOWS = 1 << 20, 64
START_BYTES = 1 << 12


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Give the path to errors that come without one, such as a full disk."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def atomic(path: Path, owner: str = "") -> Iterator[BinaryIO]:
    """Write to a hidden file, named after `owner` if given, that replaces `path` at the end."""
    if path.exists() and not path.is_file():  # A pipe or a device is written to, not replaced.
        with blaming(path), open(path, "wb") as file:
            yield file
        return
    partial = path.with_name(f".{owner or path.name}.partial")
    try:
        with blaming(path):
            with open(partial, "wb") as file:
                yield file
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_file(path: Path, pieces: Iterable[bytes | Text], owner: str = "") -> None:
    """Write pieces of text as one file, whole or not at all."""
    with atomic(path, owner) as file:
        for piece in pieces:
            file.write(piece if isinstance(piece, bytes) else piece.data)


def write_text(path: Path, text: str, owner: str = "") -> None:
    """Write a string as one file, whole or not at all."""
    write_file(path, [text.encode(errors="surrogateescape")], owner)


def size_and_checksum(path: Path) -> tuple[int, int]:
    """Identify a file by its content, so that it may move."""
    with open(path, "rb") as file:
        size, checksum = os.fstat(file.fileno()).st_size, 0
        step = size // WINDOWS if size > WHOLE_FILE_BYTES else WINDOW_BYTES
        for start in range(0, size, step):
            checksum = isal_zlib.crc32(os.pread(file.fileno(), WINDOW_BYTES, start), checksum)
    return size, checksum


def starts_like(path: Path, pattern: bytes) -> bool:
    """Return whether a regular file has this pattern near its start.

    In a gzip file, the pattern is sought in the header followed by the text.
    """
    with suppress(OSError, isal_zlib.error):
        if path.is_file():
            with open(path, "rb") as file:
                start = file.read(START_BYTES)
            if start.startswith(b"\x1f\x8b"):
                start = start[:10] + isal_zlib.decompressobj(31).decompress(start, START_BYTES)
            return bool(re.search(pattern, start))
    return False


def holds_nothing(path: Path) -> bool:
    """Return whether writing here loses nothing: there is no file, an empty one, or a stream."""
    if path.exists() and not path.is_file():
        return not path.is_dir()
    return not path.is_symlink() and not (path.exists() and path.stat().st_size)


def real_paths(inputs: Iterable[Path]) -> set[str]:
    """Return where the inputs are, with all links followed. "-" is standard input."""
    return {os.path.realpath("/dev/stdin" if str(path) == "-" else path) for path in inputs}


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise an error if a file that is to be written is also to be read."""
    read = real_paths(inputs)
    for path in outputs:
        if path.is_file() and os.path.realpath(path) in read:
            raise UsageError(f"{path}: this input would be replaced: give the output another name")


class Scratch(ExitStack):
    """Arrays are appended to this file. With no path it has no name, and goes with the process."""

    def __init__(self, folder: Path, path: Path | None = None, mode: str = "w+") -> None:
        super().__init__()
        self.folder, self.size = path or folder, 0
        with blaming(self.folder):
            if path:
                self.file = io.FileIO(path, mode)
            else:
                self.file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self.push(self.file)

    def append(self, array: Array) -> int:
        """Write the array's bytes, and return where they start."""
        start = self.size
        rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        with blaming(self.folder):
            while len(rest):
                written = os.pwrite(self.file.fileno(), rest.data, self.size)
                rest, self.size = rest[written:], self.size + written
        return start

    def read(self, start: int, target: Array) -> Array:
        """Fill a contiguous array from the file, and return it."""
        rest = target.reshape(-1).view(np.uint8)
        with blaming(self.folder):
            while len(rest):
                count = os.preadv(self.file.fileno(), [rest.data], start)
                if not count:
                    raise OSError(errno.EIO, "The file was cut short")
                rest, start = rest[count:], start + count
        return target

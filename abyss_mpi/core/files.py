"""Output files appear whole or not at all, and scratch files hold what memory cannot."""

import errno
import io
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from abyss_mpi.core.arrays import Array, Text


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


def link(alias: Path, path: Path) -> None:
    """Give a file another name in its folder, where the file system has symbolic links."""
    with suppress(OSError):
        alias.unlink(missing_ok=True)
        alias.symlink_to(path.name)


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

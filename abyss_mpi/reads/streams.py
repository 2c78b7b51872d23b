"""A file as a stream of plain bytes. Compression is told by content and undone in process."""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isal import isal_zlib

from abyss_mpi.arrays import Text
from abyss_mpi.errors import AssemblyError


class Stream:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.raw = io.BufferedReader(io.FileIO(path), 1 << 16)
        status = os.fstat(self.raw.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        self.plain: Any = self.raw
        if self.raw.peek(2).startswith(b"\x1f\x8b"):
            # The public wrapper around this reader copies every byte twice more.
            self.plain = io.BufferedReader(isal_zlib._GzipReader(self.raw, 1 << 18))

    def close(self) -> None:
        self.raw.close()

    def consumed(self) -> float:
        """The fraction of the file that has been read, or 0 for a pipe."""
        return self.raw.tell() / self.size if self.size else 0.0

    def read_into(self, buffer: Text) -> int:
        """Fill the buffer, or as much of it as the file has left."""
        with self.reporting_damage():
            return int(self.plain.readinto(buffer.data))

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except EOFError:
            raise AssemblyError(f"{self.path}: the compressed file is cut short") from None
        except (OSError, isal_zlib.error) as error:
            raise AssemblyError(f"{self.path}: the file is corrupt ({error})") from None

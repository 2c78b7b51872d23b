"""This module finds each input's bytes. A pipe is first drained into a scratch file.

One program often feeds two pipes in step, and would block on one while we waited on the other.
A copy can also be fingerprinted, and read at its own pace.
"""

import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import blaming
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import STANDARD_INPUTS, may_lose_input
from abyss_mpi.settings import Library

STANDARD_INPUT = Path("-")


def is_pipe(path: Path) -> bool:
    """Return whether an input must be copied before use. Raise an error if it is unreadable."""
    if path == STANDARD_INPUT:
        return True
    try:
        mode = path.stat().st_mode
    except OSError as error:
        hint = ""
        if str(path).startswith("/dev/fd"):
            hint = " (an MPI launcher may not pass <(...) on: use mkfifo)"
        raise AssemblyError(f"{path}: {str(error.strerror).lower()}{hint}") from None
    if stat.S_ISDIR(mode):
        raise AssemblyError(f"{path}: it is a folder, not a file of reads")
    if not os.access(path, os.R_OK):
        raise AssemblyError(f"{path}: permission denied")
    return not stat.S_ISREG(mode) or str(path).startswith(("/dev/stdin", "/dev/fd/", "/proc/self/"))


def check_files(libraries: Sequence[Library]) -> None:
    """Refuse a file that is unreadable, or that one library names twice."""
    for library in libraries:
        seen = set()
        for path in library.files:
            identity = path if is_pipe(path) else (path.stat().st_dev, path.stat().st_ino)
            if identity in seen:
                raise AssemblyError(f"{path}: the same file is given twice")
            seen.add(identity)
            if path in STANDARD_INPUTS and may_lose_input():
                raise AssemblyError(
                    f"{path}: MPICH's launcher cannot pass on more than 64 KB of standard input: "
                    "name a FIFO made by mkfifo, or drop the launcher and use j=N"
                )


def changed_while_read(path: Path) -> AssemblyError:
    """Return the error for a file that was written to during the run."""
    return AssemblyError(f"{path}: it changed while it was being read: run again once it is whole")


def version_of(path: Path) -> tuple[int, ...]:
    """Return figures that change whenever a file is written to, replaced or removed."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


class Sources(ExitStack):
    """This holds the scratch copies of pipes, and says which rank reads each input.

    Only the root has the pipes, as a launcher gives standard input to it alone.
    """

    def __init__(self, ranks: Ranks, libraries: Sequence[Library], scratch: Path) -> None:
        super().__init__()
        paths = dict.fromkeys(path for library in libraries for path in library.files)
        pipes = [path for path in paths if ranks.is_root and is_pipe(path)]
        copies = self.drain(pipes, scratch)
        self.versions = {p: version_of(p) for p in paths if ranks.is_root and p not in copies}
        self.ranks, self.copies = ranks, ranks.broadcast(copies)

    def require_unchanged(self) -> None:
        """Raise an error if a file has changed, so that its fingerprint is not of what was read."""
        for path, version in self.versions.items():
            if version_of(path) != version:
                raise changed_while_read(path)

    def reader_of(self, index: int, name: Path) -> int:
        """Return the rank that reads the file that has this place in the list of all files."""
        # Readers are counted from the last rank, since the root has the most else to do.
        return 0 if name in self.copies else (-1 - index) % self.ranks.size

    def is_ours(self, index: int, name: Path) -> bool:
        """Return whether this rank reads that file."""
        return self.reader_of(index, name) == self.ranks.rank

    def path_of(self, name: Path) -> Path:
        """Return where an input's bytes are, which for a pipe is its copy."""
        return self.copies.get(name, name)

    def drain(self, pipes: Sequence[Path], scratch: Path) -> dict[Path, Path]:
        """Copy all the pipes to scratch files at once, and return the path of each copy."""
        copies = {pipe: self.enter_context(tempfile.TemporaryFile(dir=scratch)) for pipe in pipes}  # noqa: SIM115
        errors: list[OSError] = []

        def copy(pipe: Path) -> None:
            try:
                with (
                    open(os.dup(0) if pipe == STANDARD_INPUT else pipe, "rb") as source,
                    blaming(scratch),
                ):
                    shutil.copyfileobj(source, copies[pipe])
                    copies[pipe].flush()
            except OSError as error:
                errors.append(error)

        threads = [threading.Thread(target=copy, args=(pipe,), daemon=True) for pipe in pipes]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive() and not errors:
                thread.join(0.1)  # After one copy fails, another may never end.
        if errors:
            raise errors[0]
        return {pipe: Path(f"/dev/fd/{file.fileno()}") for pipe, file in copies.items()}

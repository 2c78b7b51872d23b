"""The output folder is held by one run at a time."""

import re
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import blaming, starts_like
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import STATE, process_status
from abyss_mpi.settings import Settings

LEASE = "lease"  # This file names the run that holds the folder. It needs no flock.
EMPTY_LEASE = rb"\A\0*\Z"  # A crash may leave it empty, or filled with zeros.
PATIENCE_SECONDS = 2  # The ranks of a run that was just killed take a moment to go.
# A run touches its lease at each beat. Unless its process can be seen, it is taken for dead after
# a silence that allows for a slow file server.
BEAT_SECONDS, MAX_SILENT_SECONDS = 1.0, 15.0
# These are the names of checkpoints. The folder may be a link to one that holds other files too.
CHECKPOINT = r"reads-[0-9a-f]{24}(-\d+\.bin|\.json)|(unitigs|contigs|scaffolds)\.npz"
# Release 0.1.0 held the folder by these files, which have this content.
RELEASED_LOCKS = {"lock": rb"\A\Z", "owner": rb"\A\S+ \d+ \d+\n\Z"}


@contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """Make a folder and hold it, or refuse in the name of `output` if another run holds it."""
    from filelock import SoftFileLease, Timeout  # Only the root needs it.

    lease = SoftFileLease(
        folder / LEASE, lease_duration=MAX_SILENT_SECONDS, heartbeat_interval=BEAT_SECONDS
    )
    if folder.is_file() or (folder.is_symlink() and not folder.exists()):
        raise AssemblyError(f"{folder}: it is not a folder: move it away, or use another name")
    if not starts_like(folder / LEASE, rb"\Afilelock|" + EMPTY_LEASE) and (folder / LEASE).exists():
        raise AssemblyError(f"{folder / LEASE}: move it away, since no run wrote it")
    with blaming(folder.parent):
        folder.mkdir(parents=True, exist_ok=True)
        for seconds in PATIENCE_SECONDS, MAX_SILENT_SECONDS + PATIENCE_SECONDS:
            with suppress(Timeout):
                lease.acquire(timeout=seconds)
                break
            if (owner := lease.owner) and is_alive_here(owner.hostname, owner.pid):
                break  # To wait on would take the lease from a run that is only suspended.
        else:
            if starts_like(folder / LEASE, EMPTY_LEASE):  # filelock would never take it over.
                (folder / LEASE).unlink(missing_ok=True)
                with suppress(Timeout):
                    lease.acquire(timeout=PATIENCE_SECONDS)
    if not lease.is_locked:
        if (owner := lease.owner) is None:
            raise AssemblyError(f"{folder / LEASE}: move it away, unless a run is writing {output}")
        host = owner.hostname.partition("?")[0]  # A container's namespace may follow.
        raise AssemblyError(f"another run is writing {output} on {host}: wait, or use another name")
    try:
        yield
    finally:
        lease.release()


def is_alive_here(host: str, process: int) -> bool:
    """Return whether a process is on this host, and is no zombie, which filelock takes for live."""
    with suppress(OSError):
        return host == socket.gethostname() and process_status(process)[STATE] != "Z"
    return False


@contextmanager
def workspace(ranks: Ranks, settings: Settings) -> Iterator[None]:
    """Make the folders, check that every rank can write to them, and lock the output."""
    folder = settings.checkpoint_folder
    with ExitStack() as on_root:
        if ranks.is_root:
            if not folder.exists():  # A run that is refused leaves nothing behind.
                on_root.callback(remove_if_empty, folder)
            on_root.enter_context(locked(folder, settings.output("-*")))
        ranks.barrier()
        if not folder.is_dir():
            raise AssemblyError(
                f"{folder.parent}: rank {ranks.rank} cannot see it; all nodes must share it"
            )
        with blaming(settings.scratch_folder):
            settings.scratch_folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=settings.scratch_folder).close()
        yield


def stored_files(folder: Path) -> list[Path]:
    """Return the checkpoints in a folder, with any that a kill left unfinished."""
    pattern = re.compile(rf"{CHECKPOINT}|\.({CHECKPOINT})\.partial")
    return sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))


def remove_checkpoints(settings: Settings) -> None:
    """Delete the checkpoints, unless a run is using them. This is the target `clean`."""
    folder = settings.checkpoint_folder
    if not folder.is_dir():
        return
    with locked(folder, settings.output("-*")):
        locks = [name for name, text in RELEASED_LOCKS.items() if starts_like(folder / name, text)]
        for path in *stored_files(folder), *map(folder.joinpath, locks):
            path.unlink()
    remove_if_empty(folder)


def remove_if_empty(folder: Path) -> None:
    """Remove a folder, unless it holds anything or is a link."""
    with suppress(OSError):
        folder.rmdir()

"""The output folder is held by one run at a time."""

import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import blaming
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import STATE, process_status
from abyss_mpi.settings import Settings

LEASE = "lease"  # This file names the run that holds the folder. It needs no flock.
PATIENCE_SECONDS = 2  # The ranks of a run that was just killed take a moment to go.
# A run touches its lease at each beat. Unless its process can be seen, it is taken for dead after
# a silence that allows for a slow file server.
BEAT_SECONDS, MAX_SILENT_SECONDS = 1.0, 15.0


@contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """Make a folder and hold it, or refuse in the name of `output` if another run holds it."""
    from filelock import SoftFileLease, Timeout  # Only the root needs it.

    lease = SoftFileLease(
        folder / LEASE, lease_duration=MAX_SILENT_SECONDS, heartbeat_interval=BEAT_SECONDS
    )
    with blaming(folder.parent):
        folder.mkdir(parents=True, exist_ok=True)
        for seconds in PATIENCE_SECONDS, MAX_SILENT_SECONDS + PATIENCE_SECONDS:
            with suppress(Timeout):
                lease.acquire(timeout=seconds)
                break
            if (owner := lease.owner) and is_alive_here(owner.hostname, owner.pid):
                break  # To wait on would take the lease from a run that is only suspended.
    if not lease.is_locked:
        if owner is None:  # filelock never takes over an empty lease, as a crash may leave.
            raise AssemblyError(f"{folder / LEASE}: delete it, unless a run is writing {output}")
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
    with locked(folder, settings.output("-*")) if ranks.is_root else nullcontext():
        ranks.barrier()
        if not folder.is_dir():
            raise AssemblyError(
                f"{folder.parent}: rank {ranks.rank} cannot see it; all nodes must share it"
            )
        with blaming(settings.scratch_folder):
            settings.scratch_folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=settings.scratch_folder).close()
        yield


def remove_checkpoints(settings: Settings) -> None:
    """Delete the checkpoints, unless a run is using them. This is the target `clean`."""
    if not settings.checkpoint_folder.is_dir():
        return
    with locked(settings.checkpoint_folder, settings.output("-*")):
        for path in settings.checkpoint_folder.iterdir():
            if path.name != LEASE:
                path.unlink()
    shutil.rmtree(settings.checkpoint_folder, ignore_errors=True)

"""This module reads what an MPI launcher says of this process. It loads no MPI.

Variables are inherited, so they do not prove that this process is a rank. A Slurm shell has those
of its step, and so has a batch job that was submitted from that shell.
"""

import os
import select
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Each launcher's variables for the rank and the size. Those that may run within another come first.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI.
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH's mpirun_rsh.
    ("PMI_RANK", "PMI_SIZE"),  # Hydra, of MPICH and Intel MPI, and srun --mpi=pmi2.
    ("PMI_ID", ""),  # Hydra with -pmi-port.
    ("PALS_RANKID", ""),  # Cray's mpiexec.
    ("ALPS_APP_PE", ""),  # Cray's aprun.
    ("PMIX_RANK", ""),
)
HOST_SIZE_VARIABLES = "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE", "PMI_LOCAL_SIZE"
STARTED = "ABYSS_MPI_RANKS"  # Set by `relaunch`, so that a launcher that we don't know is noticed.
HYDRA = "MPI_LOCALRANKID"
# An mpirun sets one of these, and Slurm sets none.
MPIRUN_VARIABLES = "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", HYDRA, "MPI_APPNUM", STARTED
MAX_SLURM_STEP = 0xFFFFFFF0  # Higher numbers are not launches: salloc's shell has one.
STANDARD_INPUTS = tuple(map(Path, ("-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0")))
STATE, PARENT, TERMINAL = 0, 1, 4  # Places in what `process_status` returns.


class Launch(NamedTuple):
    """A launcher says this of the processes that it started together."""

    rank: int
    min_size: int
    exact: bool  # Whether that is the size. If not, only MPI knows it.


def number_in(variable: str) -> int | None:
    """Return the whole number in an environment variable, if it holds one."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def find_launch() -> Launch | None:
    """Return the launch that this process is a rank of, or None if no launcher started it."""
    if not os.environ.keys() & MPIRUN_VARIABLES and (in_slurm_shell() or in_slurm_script()):
        return None
    started, step_size = number_in(STARTED), number_in("SLURM_STEP_NUM_TASKS")
    for rank_variable, size_variable in LAUNCHERS:
        rank, size = number_in(rank_variable), number_in(size_variable)
        if rank is None and size is None:
            continue
        if rank_variable == "PMIX_RANK" and os.getenv("PMIX_NAMESPACE", "").startswith("slurm."):
            size = step_size
        if size := size or started:
            return Launch(rank or 0, size, True)
        return Launch(rank or 0, max(number_in(name) or 1 for name in HOST_SIZE_VARIABLES), False)
    if step_size and (number_in("SLURM_STEP_ID") or 0) <= MAX_SLURM_STEP:
        return Launch(number_in("SLURM_PROCID") or 0, step_size, True)
    return Launch(0, started, True) if started else None


def in_slurm_shell() -> bool:
    """Return whether this command was typed in the shell of `srun --pty` or `salloc`."""
    task = number_in("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or number_in("SLURM_PROCID"):
        return False
    # A task and its wrappers share a process group, but a shell gives each command a new one.
    if os.getpgrp() == task:
        return False
    with suppress(OSError):  # An srun typed in that shell starts tasks that have no terminal.
        return process_status(task or 0)[TERMINAL] != "0"
    return True


def in_slurm_script() -> bool:
    """Return whether a batch script runs this command itself, and not through srun."""
    with suppress(OSError, KeyError):
        task = Path("/proc", os.environ["SLURM_TASK_PID"])
        return b"/slurm_script\0" in (task / "cmdline").read_bytes()
    return False


def speaks() -> bool:
    """Return whether this process prints for the whole run."""
    launch = find_launch()
    return not launch or launch.rank == 0


def say(text: str) -> None:
    """Print once for the whole run, however many ranks a launcher started."""
    if speaks():
        print(text)


def may_lose_input() -> bool:
    """Return whether Hydra has yet to pass on some standard input.

    It never waits for a reader, and kills the run as soon as a pipe's 64 KB are unread.
    """
    if HYDRA not in os.environ:
        return False
    poll = select.poll()
    poll.register(0, select.POLLHUP)
    return Path("/dev/stdin").is_fifo() and not poll.poll(0)


def on_terminal() -> bool:
    """Return whether standard error is a terminal, looking through the pipes of a launcher."""
    process = os.getpid()
    with suppress(OSError):
        while (parent := int(process_status(process)[PARENT])) and is_launcher(parent):
            process = parent
        if process != os.getpid():
            return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stderr.isatty()


def process_status(process: int) -> list[str]:
    """Return the fields that Linux lists after a process's name."""
    return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()


def is_launcher(process: int) -> bool:
    """Return whether a process is the launcher of MPICH or Open MPI, or one of its proxies."""
    name = Path(f"/proc/{process}/comm").read_text()
    return name.startswith(("mpirun", "mpiexec", "hydra_", "orterun", "prterun"))

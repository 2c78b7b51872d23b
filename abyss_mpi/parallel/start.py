"""Choose between MPI and threads from the way that this process was started."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from abyss_mpi.core.errors import AssemblyError, one_line
from abyss_mpi.parallel.launcher import Launch, find_launch, number_in
from abyss_mpi.parallel.ranks import Ranks
from abyss_mpi.parallel.resources import usable_cpus, usual_stacks
from abyss_mpi.parallel.threads import run_on_threads

Result = TypeVar("Result")

# Threads take turns at the Python between kernels, so beyond this many it pays to use MPI.
MAX_DEFAULT_THREADS = 16


def default_threads() -> int:
    """Return how many ranks a run has if neither the user nor a launcher says."""
    return min(usable_cpus(), MAX_DEFAULT_THREADS)


@usual_stacks()
def run_on_ranks(
    threads: int | None,
    work: Callable[[Ranks], Result],
    tmpdir: Path | None = None,
    comm: Any = None,
) -> Result:
    """Run `work` on the ranks of `comm` or of a launcher if there are several, else on threads."""
    if comm is None:
        launch = find_launch()
        if not launch:
            return run_on_threads(threads or default_threads(), work)
        if launch.exact and launch.min_size < 2:  # This is known to be the only rank.
            return run_on_threads(threads or 1, work)
        comm = join_launch(launch)
    mpi = load_mpi()
    if mpi.size_of(comm) == 1:
        return run_on_threads(threads or 1, work)
    return mpi.run_on_mpi(comm, work, tmpdir)


def load_mpi() -> ModuleType:
    """Import our MPI module, which initialises MPI."""
    try:
        from abyss_mpi.parallel import mpi
    except (ImportError, RuntimeError):
        raise AssemblyError(
            "started by an MPI launcher, but no MPI library loads: load your cluster's MPI "
            "module, run `pip install mpich`, or drop the launcher and use j=N"
        ) from None
    return mpi


def join_launch(launch: Launch) -> Any:
    """Return MPI's world, or refuse if MPI does not see the ranks that the launcher started."""
    socket = number_in("PMI_FD")
    if "mpi4py.MPI" not in sys.modules and socket and not is_open(socket):
        raise AssemblyError(
            "a wrapper or container closed PMI_FD, the connection to the MPI launcher: start "
            "abyss-mpi from the launcher itself, or unset the PMI_ variables to run alone"
        )
    mpi = load_mpi()
    world, library = mpi.MPI.COMM_WORLD, mpi.MPI.get_vendor()[0]
    if world.size >= max(launch.min_size, launch.rank + 1):
        return world
    advice = "use the mpirun of that library, or name the launcher's own library in MPI4PY_LIBMPI"
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        advice = f"give srun --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI, or {advice}"
    count = launch.min_size if launch.exact else "several"
    error = AssemblyError(
        f"the launcher started {count} ranks but {library} sees {world.size}: {advice}"
    )
    if launch.rank == 1 and launch.min_size < 2:  # Rank 0 cannot tell, so it will not say.
        print(one_line(error), file=sys.stderr, flush=True)
    raise error


def is_open(descriptor: int) -> bool:
    """Return whether this process has a file descriptor of this number."""
    try:
        os.fstat(descriptor)
    except OSError:
        return False
    return True

"""A launcher may bind each rank to one core. A rank's own threads can borrow the others' cores."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import numpy as np

from abyss_mpi.core.helpers import with_helpers
from abyss_mpi.parallel.ranks import Ranks
from abyss_mpi.parallel.resources import address_limit

MAX_HELPERS = 63  # The root's kernels wait on memory, so more would gain little.


def own_cores() -> set[int]:
    """Return the cores that this rank may run on, or none if the system does not say."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def cores_of_host(ranks: Ranks) -> set[int]:
    """Return the cores that any rank of this host may run on."""
    ours = np.array([(ranks.leader, core) for core in own_cores()], int).reshape(-1, 2)
    rows = ranks.concatenate(ours)
    return set(rows[rows[:, 0] == ranks.leader, 1].tolist())


@contextmanager
def on_cores_of_host(ranks: Ranks, wanted: bool) -> Iterator[None]:
    """Let this rank and the threads that it starts run on any core of its host's ranks."""
    ours, cores = own_cores(), cores_of_host(ranks)
    if not wanted or cores == ours:
        yield
        return
    try:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)
        yield
    finally:
        os.sched_setaffinity(0, ours)


def helpers_for_root(
    ranks: Ranks, cores: set[int], memory: int | None
) -> AbstractContextManager[None]:
    """Give the root a helper thread for each other rank of its host, on any of these cores."""

    def unbind() -> None:
        with suppress(OSError, AttributeError):
            os.sched_setaffinity(0, cores)

    # Helpers take memory and addresses that no check counts, so a run under a limit has none.
    is_wanted = ranks.is_root and not memory and address_limit() == sys.maxsize
    return with_helpers(min(ranks.host_share.parts - 1, MAX_HELPERS) * is_wanted, unbind)

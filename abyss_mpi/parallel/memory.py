"""This module finds how much memory a host allows, and refuses early what cannot fit."""

import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from abyss_mpi.core.errors import LackOfMemory
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.resources import address_limit, release_memory, status_bytes

BATCH_BYTES = 16 << 20  # An allowance for the batches that a rank is sending and receiving.
RESUMES = "allow more, and the same command resumes"


class MemoryUse(NamedTuple):
    """Each process reports the bytes that it holds, and the limit that it sees."""

    private: int
    mapped: int  # It may share these with other processes.
    allowed: int
    origin: str  # Where the limit comes from.
    addresses: int  # The address space that it has taken, and that `ulimit -v` allows it.
    address_limit: int

    @classmethod
    def of(cls, limit: int | None) -> "MemoryUse":
        """Measure this process."""
        addresses, private, *mapped = status_bytes("VmSize", "RssAnon", "RssShmem", "RssFile")
        return cls(private, sum(mapped), *host_memory(limit), addresses, address_limit())


def allowed_memory(limit: int | None) -> tuple[int, str]:
    """Return the most bytes that one process may use, and where that limit comes from."""
    return min(host_memory(limit), (address_limit(), "ulimit -v"))


def host_memory(limit: int | None) -> tuple[int, str]:
    """Return the user's limit in bytes, or else this host's lowest, and where it comes from."""
    if limit:
        return limit, "memory="
    limits = [(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine")]
    with suppress(KeyError, ValueError):
        limits.append((int(os.environ["SLURM_MEM_PER_NODE"]) << 20, "SLURM_MEM_PER_NODE"))
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append((cpus * int(os.environ["SLURM_MEM_PER_CPU"]) << 20, "SLURM_MEM_PER_CPU"))
    limits += [(size, "the cgroup") for size in cgroup_limits()]
    return min((size, origin) for size, origin in limits if size > 0)


def cgroup_limits(
    root: Path = Path("/sys/fs/cgroup"), table: Path = Path("/proc/self/cgroup")
) -> list[int]:
    """Return the limits of our control group and of all that enclose it, in version 1 or 2."""
    limits = []
    for line in table.read_text().splitlines() if table.exists() else ():
        _, controllers, name = line.split(":", 2)
        if not controllers:  # Version 2 has one tree for all controllers.
            base, file = root, "memory.max"
        elif "memory" in controllers:
            base, file = root / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((base / folder / file).read_text()))
    return limits


def require_memory(
    ranks: Ranks, limit: int | None, purpose: str, own: float, shared: float,
    ways_out: str = RESUMES,
) -> None:  # fmt: skip
    """Refuse unless each host has room for `own` more bytes a rank, and `shared` more once."""
    if lack := shortage(ranks, limit, purpose, own, shared):
        raise LackOfMemory(f"{lack}: {ways_out}")


def shortage(ranks: Ranks, limit: int | None, purpose: str, own: float, shared: float) -> str:
    """Say on every rank what `require_memory` would refuse, or return "" if there is room."""
    if ranks.tends_process:  # What is freed but kept would count as held against a limit.
        release_memory(limit or own + shared)
    use = MemoryUse.of(limit) if ranks.tends_process else None
    processes, wanted = defaultdict[int, list[MemoryUse]](list), defaultdict[int, float](float)
    for leader, theirs, size in ranks.gather((ranks.leader, use, own + BATCH_BYTES)):
        processes[leader] += filter(None, [theirs])
        wanted[leader] += size
    lacks = (host_shortage(processes[host], wanted[host], shared) for host in processes)
    lack = ranks.broadcast(next(filter(None, lacks), ""))
    return lack and f"{purpose} needs {lack}"


def host_shortage(processes: list[MemoryUse], own: float, shared: float) -> str:
    """Say what a host would need, if it has no room for the `own` bytes of all its ranks."""
    # Libraries and shared arrays are mapped once for all processes.
    held = sum(use.private for use in processes) + max(use.mapped for use in processes)
    needed, allowed = held + own + shared, processes[0].allowed
    if needed > allowed:
        return f"{needed / 2**20:.0f}M on a node, but {processes[0].origin} allows {allowed >> 20}M"
    for use in processes:  # Each process has its own limit, and maps all that the host shares.
        needed = use.addresses + own / len(processes) + shared
        if needed > use.address_limit:
            return (
                f"{needed / 2**20:.0f}M of address space in a process, but "
                f"ulimit -v allows {use.address_limit >> 20}M"
            )
    return ""

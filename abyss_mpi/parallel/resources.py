"""This module measures and tunes what the process uses of the machine."""

import ctypes
import gc
import os
import resource
from contextlib import suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # The options' numbers in glibc's malloc.h.
OPEN_FILES = 1 << 14  # Each thread has up to 20 scratch files, and the usual limit is 1024.


def tune_process() -> None:
    """Tune a process that is ours alone. The Python interface leaves its host as it is."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Unused, and slow to start on many cores.
    gc.set_threshold(200_000)  # Importing makes many objects and no garbage.
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, min(most, OPEN_FILES)), most))
    # Reuse the memory of batches: a fresh page from the system costs more than filling it.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, 16 << 20)
        ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, 32 << 20)


def release_memory() -> None:
    """Hand freed memory back to the system, so that one stage's does not add to the next one's."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def usable_cpus() -> int:
    """Return how many CPUs this process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def status_bytes(*names: str) -> list[int]:
    """Return figures from Linux's account of this process, or zeros on other systems."""
    with suppress(OSError, IndexError), open("/proc/self/status") as file:
        status = file.read()
        return [int(status.split(f"{name}:")[1].split()[0]) << 10 for name in names]
    return [0] * len(names)


def peak_resident_bytes() -> int:
    """Return the most memory that this process has held."""
    # On Linux, getrusage would report the peak of the process that started us, if that was higher.
    return status_bytes("VmHWM")[0] or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

"""This module measures and tunes what the process uses of the machine."""

import ctypes
import gc
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # As in glibc's malloc.h.
MIN_MAPPED_BYTES = 16 << 20  # A smaller array is taken from the heap.
OPEN_FILES = 1 << 14  # Each thread has up to 20 scratch files, and the usual limit is 1024.
STACK_BYTES = 8 << 20  # Linux's usual limit.


def tune_process() -> None:
    """Tune a process that is ours alone. The Python interface leaves its host as it is."""
    open_standard_streams()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Unused, and slow to start on many cores.
    gc.set_threshold(200_000)  # Importing makes many objects and no garbage.
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, min(most, OPEN_FILES)), most))
    # Reuse the memory of batches: a fresh page from the system costs more than filling it.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, MIN_MAPPED_BYTES)
        ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, 32 << 20)
        # Each arena keeps so much, and threads that take turns on a core can share one.
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, usable_cpus())


def open_standard_streams() -> None:
    """Put the null device in place of each closed stream, or a data file would get its number."""
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)  # It has the lowest number that is free.
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode, errors="backslashreplace"))


@contextmanager
def usual_stacks() -> Iterator[None]:
    """Give new threads a stack of the usual size, also those that MPI and other libraries start.

    They would get all of `ulimit -s`, which Grid Engine sets to the job's whole address space.
    """
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "pthread_getattr_default_np"):  # Other systems ignore that limit.
        yield
        return
    attributes, before = (ctypes.c_long * 32)(), ctypes.c_size_t()  # A pthread_attr_t fits.
    libc.pthread_getattr_default_np(attributes)
    libc.pthread_attr_getstacksize(attributes, ctypes.byref(before))

    def set_size(size: int) -> None:
        libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(size))
        libc.pthread_setattr_default_np(attributes)

    set_size(min(before.value, STACK_BYTES))
    try:
        yield
    finally:
        set_size(before.value)


def address_limit() -> int:
    """Return the bytes of address space that `ulimit -v` allows this process."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit


def release_memory(coming: float = math.inf) -> None:
    """Hand freed memory back to the system, so that it does not add to so many bytes to come.

    It is slow to get again, and a few bytes more would fit in it anyway.
    """
    if coming >= MIN_MAPPED_BYTES:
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

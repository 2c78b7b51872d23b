"""The processes of a host share memory by mapping one file.

All its space is reserved first. A page that a sparse file cannot get ends the process with SIGBUS.
"""

import ctypes
import mmap
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Array, Text
from abyss_mpi.core.errors import AssemblyError

IN_MEMORY = Path("/dev/shm")
MADV_COLLAPSE, HUGE_PAGE = 25, 2 << 20  # Linux's number for the advice, and the page's bytes.
MAP_FIXED = 0x10


def untouched_zeros(count: int, dtype: type) -> Array:
    """Return zeros for threads to fill. numpy's may reuse the heap, and are then cleared by one."""
    if (size := count * np.dtype(dtype).itemsize) < HUGE_PAGE:
        return np.zeros(count, dtype)
    try:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with suppress(OSError, AttributeError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, dtype)


def create_shared_file(size: int, tmpdir: Path | None) -> str:
    """Make a file of this size, in memory if there is room: containers give little."""
    on_disk = tmpdir or Path(tempfile.gettempdir())
    with suppress(OSError):
        space = os.statvfs(IN_MEMORY)
        if space.f_bavail * space.f_frsize > 2 * size:  # MPI's own files there are sparse.
            return reserved_file(IN_MEMORY, size)
    try:
        on_disk.mkdir(parents=True, exist_ok=True)
        return reserved_file(on_disk, size)
    except OSError as error:
        raise AssemblyError(
            f"cannot share {size:,} bytes in {IN_MEMORY} or in {on_disk} "
            f"({str(error.strerror).lower()}): enlarge {IN_MEMORY}, or name another tmpdir"
        ) from None


def reserved_file(folder: Path, size: int) -> str:
    """Make a file that holds all its space, and return its path. Leave none on failure."""
    descriptor, path = tempfile.mkstemp(prefix="abyss-mpi-", dir=folder)
    try:
        if folder == IN_MEMORY:
            use_huge_pages(descriptor, size)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
        else:
            for start in range(0, size, HUGE_PAGE):
                os.pwrite(descriptor, bytes(min(HUGE_PAGE, size - start)), start)
    except BaseException:
        os.unlink(path)
        raise
    finally:
        os.close(descriptor)
    return path


def use_huge_pages(descriptor: int, size: int) -> None:
    """Ask for huge pages in a new file in memory, to which Linux otherwise gives small ones."""
    if sys.platform == "linux" and size >= HUGE_PAGE:
        os.ftruncate(descriptor, size)
        for start in range(0, size, HUGE_PAGE):
            os.pwrite(descriptor, b"\0", start)  # Linux collapses only a range that has a page.
        address = ctypes.c_void_p((memory := map_file(descriptor, size)).ctypes.data)
        ctypes.CDLL(None).madvise(address, ctypes.c_size_t(len(memory)), MADV_COLLAPSE)


def map_file(descriptor: int, size: int) -> Text:
    """Map a file at a multiple of a huge page, since Linux gives those at no other address."""
    if sys.platform == "linux" and size >= HUGE_PAGE:
        # The file is laid over part of an empty mapping, and so is unmapped with it.
        room = np.frombuffer(mmap.mmap(-1, size + HUGE_PAGE, mmap.MAP_PRIVATE), np.uint8)
        memory, call = room[-room.ctypes.data % HUGE_PAGE :][:size], ctypes.CDLL(None).mmap
        call.argtypes = ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long
        call.restype, address = ctypes.c_void_p, memory.ctypes.data
        access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | MAP_FIXED
        if call(address, size, access, flags, descriptor, 0) == address:
            return memory
    return np.frombuffer(mmap.mmap(descriptor, size), np.uint8)

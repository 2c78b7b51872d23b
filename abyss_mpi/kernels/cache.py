"""Compiled kernels are kept in a disk cache that many ranks can share.

Each entry is named after all the source that it can depend on, and is compiled under a file lock,
so that ranks which start together compile once. An entry is three fields with a newline between
them: a hash of the other two, the name of its entry point, and an object file.
"""

import fcntl
import hashlib
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import llvmlite.binding

from abyss_mpi.kernels.convention import Form, MachineCode

PACKAGE = Path(__file__).parent.parent
# A kernel's callees must be imported in this way, or an edit to them would go unnoticed.
IMPORT = re.compile(rb"\nfrom abyss_mpi\.([\w.]+) import")
NOTICE = "abyss-mpi: compiling kernels for this machine; later runs reuse them"
# Kernels for a level of x86-64, as in an image, serve any CPU that has these features of LLVM's.
X86_64_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
X86_64_V3 = X86_64_V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
LEVELS = {"x86-64-v3": X86_64_V3, "x86-64-v2": X86_64_V2}


def digest(*parts: object) -> str:
    """Return a short hash of the parts, for use in a file name."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def module_path(name: bytes) -> str:
    """Return the file of one of our modules. Text hashes many times faster than a `Path` does."""
    stem = os.path.join(PACKAGE, *name.decode().split("."))
    return os.path.join(stem, "__init__.py") if os.path.isdir(stem) else f"{stem}.py"


@cache
def read_module(path: str) -> tuple[str, list[str]]:
    """Return a hash of a module, and the modules of this package that it imports."""
    source = Path(path).read_bytes()
    names = dict.fromkeys(IMPORT.findall(b"\n" + source))
    return hashlib.sha256(source).hexdigest(), list(map(module_path, names))


@cache
def source_stamp(path: str) -> str:
    """Return a hash of a module, of the compiler, and of all that either imports from us."""
    seen = set(reached := [path, module_path(b"kernels.compiler")])
    for module in reached:
        reached += (new := [f for f in read_module(module)[1] if f not in seen])
        seen.update(new)
    return digest(*(read_module(module)[0] for module in reached))


def candidate_folders() -> Iterator[Path]:
    """Yield the folders that may hold the cache, the most preferred first."""
    for variable in ("ABYSS_MPI_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "abyss-mpi")
    yield Path(os.path.expanduser("~/.cache/abyss-mpi"))
    # Entries are code, so a folder that another user could have planted is never used.
    private = Path(tempfile.gettempdir(), f"abyss-mpi-{os.getuid()}")
    with suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():
            yield private


def folder_name(processor: str, features: str) -> str:
    """Return the name of the subfolder for code that this compiler makes for a processor."""
    compiler = sys.version_info[:2], version("numba"), os.environ.get("NUMBA_BOUNDSCHECK")
    return f"{platform.machine()}-{processor}-{digest(features, compiler)}"


def host_levels() -> list[str]:
    """Return the levels whose code this CPU can run, the highest first."""
    features = llvmlite.binding.get_host_cpu_features()
    return [level for level, needed in LEVELS.items() if all(map(features.get, needed))]


@cache
def level_folders() -> list[Path]:
    """Return the subfolders that may hold code for a level of this CPU. They are only read."""
    levels = [] if os.environ.get("NUMBA_CPU_NAME") else host_levels()
    folders = [root / folder_name(level, "") for level in levels for root in candidate_folders()]
    return folders + [PACKAGE / shipped_folder(level) for level in levels]


def shipped_folder(level: str) -> str:
    """Return where a wheel holds the code for a level, which serves any Python and numba."""
    layout = sys.platform, object.__basicsize__, os.environ.get("NUMBA_BOUNDSCHECK")
    return f"kernels/compiled/{level}-{digest(layout)}"


@cache
def cache_folder() -> Path:
    """Return this CPU's and compiler's subfolder of the first folder that is writable."""
    processor = os.environ.get("NUMBA_CPU_NAME") or llvmlite.binding.get_host_cpu_name()
    features = llvmlite.binding.get_host_cpu_features().flatten()
    name = folder_name(processor, os.environ.get("NUMBA_CPU_FEATURES", features))
    read_only: list[Path] = []
    for root in candidate_folders():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            read_only.append(root / name)
        else:
            return adopt(read_only, root / name)
    return adopt(read_only, Path(tempfile.mkdtemp(prefix="abyss-mpi-")))


def adopt(sources: list[Path], folder: Path) -> Path:
    """Copy what a read-only cache holds, such as one that an administrator filled."""
    for source in sources:
        with suppress(OSError):
            for entry in source.glob("*.kernel"):
                if not (folder / entry.name).exists():
                    write(folder / entry.name, entry.read_bytes())
    return folder


def write(path: Path, content: bytes) -> None:
    """Write a file so that other ranks see all of it or nothing."""
    partial = path.with_suffix(f".{platform.node()}.{os.getpid()}")
    partial.write_bytes(content)
    partial.replace(path)


def checksum(content: bytes) -> bytes:
    """Return the hash by which a damaged entry is noticed."""
    return hashlib.sha256(content).hexdigest().encode()


def read(path: Path) -> MachineCode | None:
    """Return an entry's code, or None if the entry is missing or damaged."""
    with suppress(OSError):
        expected, _, content = path.read_bytes().partition(b"\n")
        if checksum(content) == expected:
            entry, _, image = content.partition(b"\n")
            return MachineCode(entry.decode(), image)
    return None


@cache
def announce() -> None:
    """Say once that kernels are being compiled. Of the MPI ranks on a host, the first does."""
    if "mpi4py.MPI" in sys.modules:
        launch = str(os.getppid())  # Ranks of one launch share a parent.
        with suppress(OSError), open(cache_folder() / f"announced-{platform.node()}", "a+") as said:
            lock(said)
            said.seek(0)
            if said.read() == launch:
                return
            said.truncate(0)
            said.write(launch)
    with suppress(OSError):
        print(NOTICE, file=sys.stderr, flush=True)


def lock(file: IO[str], wait: bool = True) -> bool:
    """Hold this file until it is closed. Without `wait`, return False if another process does."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Some cluster file systems have no locks.
        return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def locked(entry: Path, wait: bool = True) -> Iterator[bool]:
    """Keep other processes from compiling an entry, and yield the result of `lock`."""
    with open(entry.with_suffix(".lock"), "a") as file:
        yield lock(file, wait)


def entry_path(function: Callable[..., Any], form: Form) -> Path:
    """Return where this machine keeps a kernel's code."""
    source = function.__code__.co_filename
    return cache_folder() / f"{function.__name__}-{digest(source_stamp(source), form)}.kernel"


def find(entry: Path) -> MachineCode | None:
    """Return the code of an entry, be it this machine's own or that for one of its levels."""
    return read(entry) or next(filter(None, (read(f / entry.name) for f in level_folders())), None)


def store(entry: Path, code: MachineCode) -> MachineCode:
    """Write an entry that is locked, and return its code."""
    content = code.entry.encode() + b"\n" + code.image
    with suppress(OSError):  # A full home folder costs time, not the run.
        write(entry, checksum(content) + b"\n" + content)
    return code

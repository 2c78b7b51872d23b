"""A disk cache of compiled kernels that many ranks can share.

numba's own cache misses edits to callees in other files, does not lock its index, and fails
when no folder is writable. This one names each entry after all the source that it can depend
on, and compiles under a file lock, so that ranks which start together compile once.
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
from pathlib import Path
from typing import Any, ClassVar

import llvmlite.binding
import numba
from numba.core import caching, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from abyss_mpi.kernels.compiler import Compiler

PACKAGE = Path(__file__).parent.parent
IMPORT = re.compile(rb"^from abyss_mpi\.([\w.]+) import", re.MULTILINE)
NOTICE = "abyss-mpi: compiling kernels for this machine; later runs reuse them"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def read_module(path: Path) -> tuple[str, list[Path]]:
    """A hash of the module, and the modules of this package that it imports."""
    source = path.read_bytes()
    stems = (PACKAGE.joinpath(*name.decode().split(".")) for name in IMPORT.findall(source))
    files = [stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py") for stem in stems]
    return hashlib.sha256(source).hexdigest(), files


@cache
def source_stamp(path: Path) -> str:
    reached = [path]
    for module in reached:
        reached += [file for file in read_module(module)[1] if file not in reached]
    return digest(*(read_module(module)[0] for module in reached))


def candidate_folders() -> Iterator[Path]:
    for variable in ("ABYSS_MPI_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "abyss-mpi")
    yield Path(os.path.expanduser("~/.cache/abyss-mpi"))
    # Entries are pickles, so a folder that another user could have planted is never used.
    private = Path(tempfile.gettempdir(), f"abyss-mpi-{os.getuid()}")
    with suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():
            yield private


@cache
def cache_folder() -> Path:
    """The first writable folder, with one subfolder for each CPU type and compiler."""
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    features = llvmlite.binding.get_host_cpu_features().flatten() if features is None else features
    compiler = sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK
    name = f"{platform.machine()}-{processor}-{digest(features, compiler)}"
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
    """Copy what a read-only cache holds, such as one in a container image. Indexes go last."""
    for source in sources:
        with suppress(OSError):
            for entry in (*source.glob("*.nbc"), *source.glob("*.nbi")):
                if not (folder / entry.name).exists():
                    partial = folder / f"{entry.name}.{platform.node()}.{os.getpid()}"
                    partial.write_bytes(entry.read_bytes())
                    partial.replace(folder / entry.name)
    return folder


class CompilerLock:
    """One compiler at a time for a cache folder. Re-entrant, as kernels compile their callees."""

    depth = 0
    announced = False

    @contextmanager
    def held(self) -> Iterator[None]:
        with open(cache_folder() / "lock", "a") as file:
            if not self.depth:
                with suppress(OSError):  # Some cluster file systems have no locks.
                    fcntl.flock(file, fcntl.LOCK_EX)
            self.depth += 1
            try:
                yield
            finally:
                self.depth -= 1

    def announce(self) -> None:
        """Say once that we compile. Ranks of one launch share a parent, and one of them speaks."""
        if not self.announced:
            self.announced = True
            launched = "mpi4py.MPI" in sys.modules
            launch = f"{platform.node()} {os.getppid() if launched else os.getpid()}"
            speaker = cache_folder() / "announced"
            if not speaker.exists() or speaker.read_text() != launch:
                speaker.write_text(launch)
                print(NOTICE, file=sys.stderr, flush=True)


LOCK = CompilerLock()


class Locator(caching._CacheLocator):
    def __init__(self, file: str) -> None:
        self._py_file = file

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return source_stamp(Path(self._py_file))

    get_disambiguator = get_source_stamp

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator":
        return cls(file)


class Storage(caching.CompileResultCacheImpl):
    _locator_classes: ClassVar = [Locator]


class Cache(caching.FunctionCache):
    _impl_class = Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first loads numba's whole library of implementations, which takes longer
        # than loading every kernel and serves only the compiler.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged entry is compiled again.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # A full home folder costs time, not the run.
            super().save_overload(signature, result)


class CachedDispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=Compiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One compilation serves every constant that callers pass."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            if not isinstance(self.__dict__["_cache"], Cache):
                self._cache = Cache(self.py_func)
            if entry := self.load(signature):
                return entry.entry_point
            with LOCK.held():
                if entry := self.load(signature):
                    return entry.entry_point
                LOCK.announce()
                return super().compile(signature)

    def load(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments in self.overloads:
            return self.overloads[arguments]
        if result := self._cache.load_overload(signature, self.targetctx):
            self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
            self.add_overload(result)
        return result

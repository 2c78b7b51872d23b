"""The decorators here mark functions for compiling, and load a kernel when it is first called.

A kernel is linked from the disk cache, which `compiler.py` fills. That module imports numba, which
is slow, so it is imported only when a kernel is missing.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from abyss_mpi.kernels.cache import announce, cache_folder, entry_path, find, locked, read, store
from abyss_mpi.kernels.convention import Form, Loaded, MachineCode, flatten
from abyss_mpi.kernels.linking import link

Function = TypeVar("Function", bound=Callable[..., Any])

LOADING = threading.Lock()
ON_MISSING: list[Callable[[], None]] = []  # These are called before each compile.


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL.

    It takes arrays, numbers and named tuples of them, and returns up to four whole numbers.
    """
    return cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it. Python runs it as it is."""
    return cast(Function, Compilable(function, "inline"))


def intrinsic(emit: Callable[..., Any]) -> Any:
    """Make a function for kernels that is written in LLVM. `emit` gets a builder and arguments."""
    return Compilable(emit, "intrinsic")


class Compilable:
    """Kernels may call a function that is wrapped in this. Its role is its decorator's name."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self.function, self.role = function, role

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Answer numba, which asks for this when it meets the function in a kernel."""
        from abyss_mpi.kernels.compiler import numba_type

        return numba_type(self.function, self.role)


class Kernel(Compilable):
    """Python calls this to run a function's machine code for the form of the arguments given."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, "kernel")
        self.entries: dict[Form, Loaded] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[int] = []
        form = flatten(arguments, words)
        entry = self.entries.get(form) or self.load(form)
        results = entry(words)
        if len(results) > 1:
            return tuple(results)
        return results[0] if results else None

    def load(self, form: Form) -> Loaded:
        """Load the code for one form of the arguments, once for all threads."""
        with LOADING:
            if form not in self.entries:
                self.entries[form] = load(self.function, form)
        return self.entries[form]


def load(function: Callable[..., Any], form: Form) -> Loaded:
    """Link a kernel from the cache, where one process of several first puts it if it is missing."""
    try:
        if not (code := find(entry := entry_path(function, form))):
            announce()
            for call in ON_MISSING[:]:
                call()
            with locked(entry):
                code = read(entry) or store(entry, compile_kernel(function, form))
        return link(code, function.__name__)
    except (ImportError, AttributeError, RuntimeError) as error:
        # That is how LLVM refuses an object file, and how numba's moved internals show.
        detail = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ImportError(
            f"the kernel {function.__name__} could not be loaded ({detail}): delete "
            f"{cache_folder()}, and check numba's and llvmlite's versions with `pip check`"
        ) from error


def compile_kernel(function: Callable[..., Any], form: Form) -> MachineCode:
    """Compile a kernel for the cache."""
    from abyss_mpi.kernels.compiler import machine_code

    return machine_code(function, form)

"""How Python functions become machine code.

Kernels never allocate: the caller passes every array, so there are no reference counts in hot
loops. All their integers are signed, because numba turns int64 mixed with uint64 into a float.
The compiler assumes that `+` and `*` never overflow, so hashes use the wrapping intrinsics.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from abyss_mpi.kernels.cache import CachedDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL."""
    return cast(Function, CachedDispatcher(function, OPTIONS | {"nogil": True}))


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it. Python cannot call it."""
    options = OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, CachedDispatcher(function, options))

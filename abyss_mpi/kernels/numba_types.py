"""Arguments, results and intrinsics get their numba types here."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic

from abyss_mpi.kernels.convention import CONTIGUOUS, WRITEABLE, Form

NUMBERS = {int: types.int64, bool: types.boolean, float: types.float64}
# An intrinsic is annotated as returning a Word, a Flag or None: see `intrinsics.py`.
INTRINSIC_RESULTS = {ir.Value: types.int64, ir.CompareInstr: types.boolean, None: types.none}


def type_of(form: Form) -> Any:
    """Return numba's type for arguments of this form."""
    if form in NUMBERS:
        return NUMBERS[form]
    if isinstance(form[0], np.dtype):
        dtype, dimensions, flags = form
        layout = "C" if flags & CONTIGUOUS else "A"
        return types.Array(from_dtype(dtype), dimensions, layout, readonly=not flags & WRITEABLE)
    return types.BaseTuple.from_types([type_of(part) for part in form[1:]], form[0])


def as_intrinsic(emit: Callable[..., Any]) -> Any:
    """Wrap `emit` for numba. Arrays reach it as numba's structures, and all else as words."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value) if kind != types.int64 else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *values) or context.get_dummy_value()

    def choose(_: Any, *kinds: Any) -> Any:
        kinds = tuple(kind if isinstance(kind, types.Array) else types.int64 for kind in kinds)
        return INTRINSIC_RESULTS[emit.__annotations__["return"]](*kinds), lower

    choose.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
    return intrinsic(choose)

"""numba's compiler, with our own entry points, and indices that never count from the end.

Python's `array[-1]` costs a test and an addition at every access, and stops many loops from being
vectorised. In a kernel a negative index is therefore out of bounds. Slices are as in Python.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import ir, types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.extending import intrinsic

from abyss_mpi.kernels.cache import MachineCode
from abyss_mpi.kernels.calling import Form
from abyss_mpi.kernels.entry import LowerWithEntry, type_of
from abyss_mpi.kernels.intrinsics import Flag, Word

OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
ROLES = {"kernel": OPTIONS, "inline": OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}}
RESULTS = {Word: types.int64, Flag: types.boolean, None: types.none}


def unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([unsigned(part) for part in index])
    return types.uint64 if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):
    _name = "abyss_mpi_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for call, signature in list(state.calltypes.items()):
            indexes = isinstance(call, ir.SetItem) or getattr(call, "op", "") == "getitem"
            if indexes and signature and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[call]
                state.calltypes[call] = signature.replace(args=(array, unsigned(index), *value))
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(NativeLowering):
    _name = "abyss_mpi_lowering"
    lowering_class = LowerWithEntry


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(UnsignedIndices, NopythonTypeInference)
        passes.passes = [(Lowering if p is NativeLowering else p, n) for p, n in passes.passes]
        passes.finalize()
        return [passes]


class Dispatcher(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One compilation serves every constant that callers pass."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


@cache
def dispatcher(function: Callable[..., Any], role: str) -> Dispatcher:
    return Dispatcher(function, locals={}, targetoptions=ROLES[role], pipeline_class=Compiler)


def as_intrinsic(emit: Callable[..., Any]) -> Any:
    """Arrays reach `emit` as numba's structures, and all else as words."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value) if kind != types.int64 else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *values) or context.get_dummy_value()

    def choose(_: Any, *kinds: Any) -> Any:
        kinds = tuple(kind if isinstance(kind, types.Array) else types.int64 for kind in kinds)
        return RESULTS[emit.__annotations__["return"]](*kinds), lower

    choose.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
    return intrinsic(choose)


@cache
def numba_type(function: Callable[..., Any], role: str) -> Any:
    value = as_intrinsic(function) if role == "intrinsic" else dispatcher(function, role)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(value)


def machine_code(function: Callable[..., Any], form: Form) -> MachineCode:
    kinds = tuple(type_of(form))
    dispatcher(function, "kernel").compile(kinds)
    result = dispatcher(function, "kernel").overloads[kinds]
    image, _ = result.library.serialize_using_object_code()[2]
    return MachineCode(result.fndesc.llvm_cfunc_wrapper_name, image)

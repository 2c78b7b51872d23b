"""This is numba's compiler, with our own entry points and indices that never count from the end.

Python's `array[-1]` costs a test and an addition at every access, and stops many loops from being
vectorised. In a kernel a negative index is therefore out of bounds. Slices are as in Python.
"""

from collections.abc import Callable
from functools import cache
from typing import Any
from unittest.mock import patch

from numba.core import config, ir, typed_passes, types, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction

from abyss_mpi.kernels.convention import Form, MachineCode
from abyss_mpi.kernels.entry import LowerWithEntry
from abyss_mpi.kernels.library import CodeLibrary
from abyss_mpi.kernels.numba_types import as_intrinsic, type_of

# With no runtime (NRT) and no Python wrapper, the object file needs nothing of numba to run.
OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
ROLES = {"kernel": OPTIONS, "inline": OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}}
SIGNATURES: dict[Any, tuple[Any, Any]] = {}  # Each holds its function too, so that its id lasts.


def unsigned(index: Any) -> Any:
    """Return an index's type with its integers unsigned, which numba does not test for sign."""
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([unsigned(part) for part in index])
    return types.uint64 if isinstance(index, types.Integer) else index


def make_indices_unsigned(state: Any) -> None:
    """Change the signature of each access to an array."""
    for call, signature in list(state.calltypes.items()):
        indexes = isinstance(call, ir.SetItem) or getattr(call, "op", "") == "getitem"
        if indexes and signature and isinstance(signature.args[0], types.Array):
            array, index, *value = signature.args
            del state.calltypes[call]
            state.calltypes[call] = signature.replace(args=(array, unsigned(index), *value))


class Lowering(typed_passes.NativeLowering):
    """This pass writes LLVM code as numba's own does, but with our entry point."""

    lowering_class = LowerWithEntry


class Compiler(CompilerBase):
    """This runs only those of numba's passes that a kernel needs, which is much quicker."""

    def _compile_core(self) -> Any:
        state = self.state
        state.library = CodeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        with ConfigStack().enter(state.flags.copy()):
            untyped_passes.TranslateByteCode().run_pass(state)
            untyped_passes.FixupArgs().run_pass(state)
            untyped_passes.IRProcessing().run_pass(state)
            untyped_passes.GenericRewrites().run_pass(state)
            untyped_passes.ReconstructSSA().run_pass(state)
            typed_passes.NopythonTypeInference().run_pass(state)
            make_indices_unsigned(state)
            typed_passes.PreLowerStripPhis().run_pass(state)
            Lowering().run_pass(state)
            typed_passes.NoPythonBackend().run_pass(state)
        return state.cr


class Dispatcher(CPUDispatcher):
    """A dispatcher compiles one function for each set of argument types that it meets."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Treat constants as plain numbers, so that one compilation serves all callers."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


@cache
def dispatcher(function: Callable[..., Any], role: str) -> Dispatcher:
    """Return the one dispatcher of a kernel or an inline function."""
    return Dispatcher(function, locals={}, targetoptions=ROLES[role], pipeline_class=Compiler)


@cache
def numba_type(function: Callable[..., Any], role: str) -> Any:
    """Return the type by which one kernel calls another, an inline function or an intrinsic."""
    callee = as_intrinsic(function) if role == "intrinsic" else dispatcher(function, role)
    cpu_target.typing_context.refresh()  # The callee may be made in the middle of a compile.
    return cpu_target.typing_context.resolve_value_type(callee)


def call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Return a built-in's signature. numba would search for it again at every `+`."""
    key = id(function), tuple(arguments), tuple(dict(keywords).items())
    if key not in SIGNATURES:
        SIGNATURES[key] = (
            function,
            BaseFunction.get_call_type(function, context, arguments, keywords),
        )
    return SIGNATURES[key][1]


def machine_code(function: Callable[..., Any], form: Form) -> MachineCode:
    """Compile a kernel and all that it calls into one object file."""
    kinds = tuple(type_of(form))
    config.reload_config()  # Or the compile would, and undo the patch if the environment changed.
    with (
        global_compiler_lock,
        patch.object(types.Function, "get_call_type", call_type),
        patch.object(config, "DISABLE_JIT", 0),  # Kernels cannot run as Python.
    ):
        dispatcher(function, "kernel").compile(kinds)
    result = dispatcher(function, "kernel").overloads[kinds]
    entry = result.fndesc.llvm_cfunc_wrapper_name
    return MachineCode(entry, result.library.object_file(entry))

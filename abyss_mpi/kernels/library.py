"""A kernel and all that it calls are optimised together, once, and become one object file.

numba would optimise each function twice and make machine code of it, even if it is only inlined.
"""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary


class CodeLibrary(JITCodeLibrary):
    """A library holds one function's LLVM code. It is never loaded into numba's own engine."""

    @property
    def codegen(self) -> Any:
        """Answer numba, which would link the function's Python environment. A kernel has none."""
        return SimpleNamespace(set_env=lambda *_: None)

    def add_llvm_module(self, module: Any) -> None:
        """Add code as it is."""
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        """Bring in the functions that this one calls, and tidy it for its own callers."""
        for callee in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(callee._get_module_for_linking(), preserve=True)
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        """Answer numba, which asks for a wrapper for Python, with none."""
        self._ensure_finalized()
        return 0

    def object_file(self, entry: str) -> bytes:
        """Return optimised machine code that has only this entry point."""
        module = self._final_module.clone()
        for symbol in *module.functions, *module.global_variables:
            if not symbol.is_declaration and symbol.name != entry:
                symbol.linkage = "internal"
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(module, builder)
        return bytes(self._codegen._tm.emit_object(module))

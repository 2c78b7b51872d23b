"""llvmlite links a compiled kernel into this process, so that numba need not be imported."""

import ctypes
import itertools
import struct
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from abyss_mpi.kernels.convention import MAX_RESULTS, Loaded, MachineCode

Results = ctypes.c_int64 * MAX_RESULTS
# ctypes releases the GIL while a function of this type runs.
Entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p, ctypes.c_void_p)
LIBRARY_NUMBERS = itertools.count()  # LLVM refuses a name twice, and a kernel may be reloaded.


@cache
def linker() -> Any:
    """Return the one linker of this process."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler()


def link(code: MachineCode, name: str) -> Loaded:
    """Load an object file, and return a function that calls its entry point."""
    builder = llvm.JITLibraryBuilder().add_object_img(code.image).add_current_process()
    library = builder.export_symbol(code.entry).link(linker(), str(next(LIBRARY_NUMBERS)))
    entry: Any = Entry(library[code.entry])
    entry.library = library  # The code lasts as long as this does.

    def call(words: list[int]) -> list[int]:
        results = Results()
        count = entry(struct.pack(f"{len(words)}q", *words), results)
        if count < 0:
            raise IndexError(f"{name} failed a check of its bounds")
        return results[:count]

    return call

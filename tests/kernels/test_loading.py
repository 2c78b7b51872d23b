"""A kernel is loaded whatever numba's settings, or one line says why it cannot be."""

import sys

import pytest
from support import launch

from abyss_mpi.core.errors import Interrupted, explain
from abyss_mpi.kernels import cache, calling, kernel
from abyss_mpi.kernels.convention import MachineCode

# Two kernels, with wrapping intrinsics, an inline function and a result among them.
PROGRAM = """
import numpy as np
from abyss_mpi.core.text import decimal
from abyss_mpi.parallel.counter import add_rows
table = np.zeros((7, 2), np.int64)
added = add_rows(table, np.array([[2**63 - 1], [-5], [2**63 - 1]]))
print(added, table.tolist(), decimal(np.array([-12, 345])).values.tobytes())
"""


def test_kernels_are_still_compiled_when_the_jit_is_disabled(tmp_path):
    environment = {"ABYSS_MPI_CACHE": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    done = launch(0, sys.executable, "-c", PROGRAM, **environment)
    assert done.stdout == launch(0, sys.executable, "-c", PROGRAM).stdout != ""
    assert done.stderr.splitlines() == [cache.NOTICE]


def message_of_loading():
    with pytest.raises(ImportError) as failure:
        kernel(lambda number: number)(1)
    [line] = str(explain(failure.value)).splitlines()
    return line


def test_a_cached_kernel_that_does_not_link_is_named_with_its_folder(monkeypatch):
    monkeypatch.setattr(calling, "find", lambda _: MachineCode("entry", b"not an object file"))
    line = message_of_loading()
    assert "<lambda> could not be loaded" in line and f"delete {cache.cache_folder()}" in line


def test_a_numba_whose_internals_have_moved_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "abyss_mpi.kernels.compiler", None)
    line = message_of_loading()
    assert "ModuleNotFoundError" in line and "numba's and llvmlite's versions" in line


def test_a_faulty_kernel_keeps_its_own_error():
    with pytest.raises(TypeError, match="cannot return float64"):
        kernel(lambda number: number / 2)(1)


def test_a_signal_while_loading_ends_the_run(monkeypatch):
    def interrupted(*_):
        raise Interrupted("stopped")

    monkeypatch.setattr(calling, "find", interrupted)
    with pytest.raises(Interrupted):
        kernel(lambda number: number)(1)

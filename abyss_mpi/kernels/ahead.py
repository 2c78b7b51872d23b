"""While a first run compiles the kernel that it needs, other processes compile the later ones.

`usual.txt` has a line for each kernel that an ordinary run calls, in order: its module, its name,
and the form of its arguments. `scripts/update-kernels` writes it. A wrong line costs only time.
"""

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from abyss_mpi.kernels.cache import PACKAGE, cache_folder, entry_path, locked, read, store
from abyss_mpi.kernels.calling import ON_MISSING, compile_kernel
from abyss_mpi.kernels.convention import Form

USUAL = Path(__file__).with_name("usual.txt")
MAX_HELPERS = 5  # Each holds a compiler in memory, and more would mostly repeat each other's work.


@contextmanager
def compiling_ahead(count: int, cores: Collection[int]) -> Iterator[None]:
    """Start so many helpers, on these cores, once a kernel is found missing."""
    helpers: list[subprocess.Popen[bytes]] = []
    count, quiet = min(count, MAX_HELPERS), subprocess.DEVNULL
    program = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as a; a.main()"

    def start() -> None:
        with suppress(OSError):
            for number in range(len(helpers), count):
                words = map(str, (PACKAGE.parent, cache_folder(), number, count, *cores))
                command = [sys.executable, "-P", "-c", program, *words]
                helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    ON_MISSING.append(start)
    try:
        yield
    finally:
        ON_MISSING.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


def main() -> None:
    """Compile as one of the helpers, backwards from its own place, until its parent ends."""
    folder, parent = Path(sys.argv[2]), os.getppid()
    number, count, *cores = map(int, sys.argv[3:])
    if cores:
        os.sched_setaffinity(0, cores)
    lines = USUAL.read_text().splitlines()[::-1]
    first = len(lines) * number // (count + 1)
    for line in lines[first:] + lines[:first]:
        if os.getppid() != parent:
            return
        module, name, form = json.loads(line)
        function, form = getattr(importlib.import_module(module), name).function, form_of(form)
        path = folder / entry_path(function, form).name
        with locked(path, wait=False) as is_ours:
            if is_ours and not read(path):
                store(path, compile_kernel(function, form))


def described(form: Form) -> Any:
    """Return a form as names, numbers and lists."""
    if isinstance(form, tuple):
        return [described(part) for part in form]
    return (
        f"{form.__module__}:{form.__name__}"
        if isinstance(form, type)
        else getattr(form, "name", form)
    )


def form_of(description: Any) -> Form:
    """Return the form that was described."""
    if isinstance(description, list):
        return tuple(map(form_of, description))
    if not isinstance(description, str):
        return description
    module, _, name = description.rpartition(":")
    return getattr(importlib.import_module(module), name) if module else np.dtype(name)

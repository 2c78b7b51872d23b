"""A failure that the user can act on is shown as one line, with no traceback."""

import importlib
import signal
import traceback
from typing import Any, NoReturn


class AssemblyError(Exception):
    """The data or the machine stops the run."""

    exit_code = 1
    flag = "error"  # What it is called in a plate's table.


class NoReads(AssemblyError):
    """The files hold no reads."""

    flag = "no_reads"


class TooFewReads(AssemblyError):
    """The reads overlap too little to make a graph."""

    flag = "low_depth"


class LackOfMemory(AssemblyError):
    """The run needs more memory than it may have."""

    flag = "out_of_memory"


class UsageError(AssemblyError):
    """The command line or the configuration is wrong."""

    exit_code = 2


class Interrupted(AssemblyError):
    """A signal ended the run."""

    exit_code = 128 + signal.SIGINT


def interrupt(number: int, _: Any = None) -> NoReturn:
    """Handle a signal by raising Interrupted, with the exit code that a shell would give."""
    error = Interrupted(f"stopped by {signal.Signals(number).name}; the same command resumes")
    error.exit_code = 128 + number
    raise error


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        command = f'pip install {package} (the extra "{extra}" of abyss-mpi)'
        raise AssemblyError(f"{purpose} needs {package}: {command}") from None


def explain(error: BaseException) -> AssemblyError:
    """Turn any exception into a message for the user. Only a fault of ours keeps its traceback."""
    if isinstance(error, AssemblyError):
        return error
    if isinstance(error, KeyboardInterrupt):
        return Interrupted("interrupted")
    if isinstance(error, ImportError):
        return AssemblyError(f"the installation is broken: {error}")
    if isinstance(error, MemoryError):
        return LackOfMemory("out of memory: use more nodes, or backend=bloom")
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return AssemblyError(place + error.strerror.lower())
    trace = "".join(traceback.format_exception(error)).rstrip()
    return AssemblyError(f"internal error, please report it:\n{trace}")


def one_line(error: AssemblyError) -> str:
    """Return the error as the command prints it."""
    return f"abyss-mpi: error: {error}"

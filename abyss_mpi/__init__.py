"""abyss-mpi assembles genomes de novo from short reads, on MPI ranks or threads."""

from typing import TYPE_CHECKING, Any

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.version import VERSION

if TYPE_CHECKING:
    from abyss_mpi.api import Assembly, SampleResult, assemble, assemble_samples

__all__ = ["Assembly", "AssemblyError", "SampleResult", "assemble", "assemble_samples"]
__version__ = VERSION


def __getattr__(name: str) -> Any:
    """Import the assembler on first use, so that `--help` and usage errors are instant."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from abyss_mpi import api

    return getattr(api, name)

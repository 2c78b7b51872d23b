"""Python programs run the assembler through `assemble` and `assemble_samples`."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from abyss_mpi.core.errors import UsageError, explain
from abyss_mpi.parallel.start import run_on_ranks
from abyss_mpi.report.plate import SampleResult
from abyss_mpi.run.outputs import Assembly
from abyss_mpi.run.pipeline import run_pipeline
from abyss_mpi.run.plate import run_plate
from abyss_mpi.settings.parsing import make_settings, require_reads

__all__ = ["Assembly", "SampleResult", "assemble", "assemble_samples"]

File = str | os.PathLike[str]


def assemble(
    reads: File | Sequence[File] | None = None,
    *,
    target: str | None = None,
    verbose: bool = False,
    comm: Any = None,
    **keys: Any,
) -> Assembly:
    """Assemble reads, and return where the results are and their statistics.

    `reads` stands for the key `in`, and every other key of the command line is a keyword:

        assemble(["pe_1.fq.gz", "pe_2.fq.gz"], k=63, name="asm", outdir="out")

    Under an MPI launcher every rank makes the same call and gets the same result. `comm`, an
    mpi4py communicator, limits the run to its ranks. `verbose` copies the log to standard error.
    Bad input raises AssemblyError.
    """
    given = keys if reads is None else keys | {"in": reads}
    try:
        settings = require_reads(make_settings(given, [target] if target else []))
        if settings.is_plate:
            raise UsageError("samples makes many assemblies: call assemble_samples, or coassemble")
        work = partial(run_pipeline, settings=settings, echo=verbose)
        return run_on_ranks(settings.threads or settings.ranks, work, settings.tmpdir, comm)
    except OSError as error:
        raise explain(error) from error


def assemble_samples(
    samples: File,
    *,
    target: str | None = None,
    verbose: bool = False,
    comm: Any = None,
    **keys: Any,
) -> list[SampleResult]:
    """Assemble each sample of a sheet into OUTDIR/SAMPLE, and return the rows of samples.tsv.

    The keywords are those of `assemble`. A bad sheet raises AssemblyError, but a sample that cannot
    be assembled only has the status "fail".
    """
    try:
        settings = make_settings(keys | {"samples": samples}, [target] if target else [])
        if not settings.is_plate:
            raise UsageError("assemble_samples needs a sheet, and coassemble is for assemble")
        work = partial(run_plate, settings=settings, echo=verbose)
        return run_on_ranks(settings.threads or settings.ranks, work, settings.tmpdir, comm)
    except OSError as error:
        raise explain(error) from error

"""A sheet's samples become the settings of a run each, or the libraries of one co-assembly."""

from collections.abc import Sequence
from dataclasses import replace

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings.libraries import find_libraries
from abyss_mpi.settings.sheet import Sample, read_sheet
from abyss_mpi.settings.table import Library, Settings


def with_sheet(settings: Settings) -> Settings:
    """Check the keys that go with a sheet, and give a co-assembly its libraries."""
    if not settings.sheet:
        if settings.coassemble:
            raise UsageError("coassemble=yes needs a sheet: add samples=FILE")
        return settings
    if settings.libraries:
        raise UsageError("samples= names all the reads: leave out in=, se= and any library")
    if not settings.coassemble:
        return settings
    samples = read_sheet(settings.sheet)
    if not any(each.paired + each.single for each in samples if not each.depth_only):
        raise UsageError(f"{settings.sheet}: no sample has short reads that are not depth_only")
    return replace(settings, libraries=pooled_libraries(samples))


def pooled_libraries(samples: Sequence[Sample]) -> tuple[Library, ...]:
    """Return a library of each sample's short reads, which gives it one column of depths."""
    libraries = []
    for sample in samples:
        used, paired = not sample.depth_only, bool(sample.paired)
        joins = used and paired
        if files := tuple(sample.paired + sample.single):
            libraries.append(
                Library(sample.name, files, paired, used, joins, joins, depth_only=not used)
            )
        if sample.long and used:  # No sample's name starts with a point.
            libraries.append(Library(f".{sample.name}", tuple(sample.long), False, long=True))
    return tuple(libraries)


def runs_of(settings: Settings) -> list[Settings]:
    """Return the settings that each sample of a plate would have in a run of its own."""
    assert settings.sheet
    runs = []
    for sample in read_sheet(settings.sheet):
        if sample.depth_only:
            raise UsageError(f"{settings.sheet}: depth_only is for coassemble=yes")
        long = "long_reads" + "_" * (sample.name == "long_reads")
        files = {long: sample.long} if sample.long else {}
        run = replace(
            settings,
            sheet=None,
            name=sample.name,
            output_folder=settings.output_folder / sample.name,
            paired_files=tuple(sample.paired),
            single_files=tuple(sample.single),
            long_libraries=tuple(files),
            long_scaffolds=settings.long_scaffolds or bool(files),
            genome_size=sample.genome_size or settings.genome_size,
        )
        runs.append(replace(run, libraries=find_libraries(run, files)))
    return runs

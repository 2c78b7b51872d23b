"""From keys and values, however they were given, to checked settings."""

import difflib
import os
import stat
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from abyss_mpi.errors import AssemblyError, UsageError
from abyss_mpi.settings import values
from abyss_mpi.settings.table import PARAMETERS, TARGETS, Library, Settings

FIELDS = {parameter.key: name for name, parameter in PARAMETERS.items()}


def make_settings(given: Mapping[str, Any], targets: Sequence[str] = ()) -> Settings:
    """An empty value leaves a key unset, as in abyss-pe."""
    given = {key: value for key, value in given.items() if value is not None and value != ""}
    known = {key: value for key, value in given.items() if key in FIELDS}
    settings = Settings(
        **{FIELDS[key]: parse(key, PARAMETERS[FIELDS[key]].parse, known[key]) for key in known}
    )
    libraries = find_libraries(settings, {k: v for k, v in given.items() if k not in FIELDS})
    settings = replace(settings, libraries=libraries, target=last_target(targets))
    if not any(library.feeds_graph for library in libraries):
        raise UsageError('no reads: name them with in="reads_1.fq.gz reads_2.fq.gz", lib= or se=')
    if not settings.k:
        raise UsageError("k is required: try about half the read length, such as k=63")
    check_files(settings.libraries_in_use)
    return settings


def parse(key: str, parser: Any, value: Any) -> Any:
    try:
        return parser(value)
    except ValueError as expected:
        raise UsageError(f"{key} must be {expected}, not {str(value)!r}") from None


def suggestion(word: str, options: Collection[str]) -> str:
    close = [option for option in options if option.lower() == word.lower()]
    close += difflib.get_close_matches(word, options, 1)
    return f"did you mean {close[0]!r}?" if close else "see abyss-mpi --help"


def last_target(targets: Sequence[str]) -> str:
    for target in targets:
        if target not in TARGETS:
            if os.path.isfile(target):
                raise UsageError(f'{target!r} is not a target: quote lists, as in in="1.fq 2.fq"')
            raise UsageError(f"unknown target {target!r}: {suggestion(target, TARGETS)}")
    return max(targets, key=TARGETS.index, default=TARGETS[-1])


def find_libraries(settings: Settings, others: Mapping[str, Any]) -> tuple[Library, ...]:
    named = settings.graph_libraries
    for key in others:
        if key not in named:
            raise UsageError(f"unknown key {key!r}: {suggestion(key, [*FIELDS, *named])}")
    libraries = []
    for name in named:
        if name in FIELDS:
            raise UsageError(f"a library cannot be called {name!r}, which is a key")
        if name not in others:
            raise UsageError(f'library {name!r} has no files: add {name}="1.fq 2.fq"')
        libraries.append(Library(name, parse(name, values.files, others[name])))
    if settings.paired_files:
        libraries.append(Library(Path(settings.name).name, settings.paired_files))
    if settings.single_files:
        libraries.append(Library("se", settings.single_files, paired=False))
    return tuple(libraries)


def check_files(libraries: Sequence[Library]) -> None:
    for library in libraries:
        seen = set()
        for path in library.files:
            try:
                status = path.stat()
            except OSError as error:
                raise AssemblyError(f"{path}: {str(error.strerror).lower()}") from None
            if stat.S_ISDIR(status.st_mode):
                raise AssemblyError(f"{path}: it is a folder, not a file of reads")
            if (status.st_dev, status.st_ino) in seen:
                raise AssemblyError(f"{path}: the same file is given twice")
            seen.add((status.st_dev, status.st_ino))

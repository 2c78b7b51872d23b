"""From keys and values, however they were given, to checked settings."""

import os
import stat
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from abyss_mpi.errors import AssemblyError, UsageError
from abyss_mpi.settings.libraries import find_libraries
from abyss_mpi.settings.table import FIELDS, PARAMETERS, TARGETS, Library, Settings
from abyss_mpi.settings.values import parse, suggestion


def make_settings(given: Mapping[str, Any], targets: Sequence[str] = ()) -> Settings:
    """An empty value leaves a key unset, as in abyss-pe."""
    given = {key: value for key, value in given.items() if value is not None and value != ""}
    if "g" in given:
        given.setdefault("solid", "sampled")
    if given.keys() & {"B", "solid"}:
        given.setdefault("backend", "bloom")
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


def last_target(targets: Sequence[str]) -> str:
    for target in targets:
        if target not in TARGETS:
            if os.path.isfile(target):
                raise UsageError(f'{target!r} is not a target: quote lists, as in in="1.fq 2.fq"')
            raise UsageError(f"unknown target {target!r}: {suggestion(target, TARGETS)}")
    return max(targets, key=TARGETS.index, default=TARGETS[-1])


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

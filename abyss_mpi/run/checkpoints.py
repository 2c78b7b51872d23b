"""Each stage leaves its result in NAME.checkpoints, so that a run resumes on any number of ranks.

A checkpoint carries a format version, and a fingerprint of its inputs and of the settings that its
stage used. docs/outputs.md describes the files. Changing what they hold, which includes the fields
of the saved types, needs a new version and a migration from the old one. For a new field of a named
tuple, its default is that migration.
"""

import dataclasses
import hashlib
import json
import typing
import zipfile
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from abyss_mpi.core.arrays import Array
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import atomic
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.settings import Library, Settings

Result = TypeVar("Result")

# Version 2 added merged mates and quality classes to the reads. `libraries.py` opens version 1.
VERSION = 2
# Fields of saved types, and of libraries in a fingerprint, that have another name on disk.
STORED_NAMES = {
    ("ResolvedContigs", "annotated"): "guide",
    ("AnnotatedGraph", "support"): "votes",
    ("Library", "min_match"): "least_match",
    ("Library", "min_pairs"): "least_pairs",
    ("Library", "anchor_length"): "seed_length",
}


def fingerprint(*parts: Any) -> str:
    """Return a short hash of any values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def stored_name(kind: type, field: str) -> str:
    """Return the name that a field of this type has on disk."""
    return STORED_NAMES.get((kind.__name__, field), field)


def flatten(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """Yield every array and number within a result, under a dotted name such as `graph.k`."""
    if isinstance(value, np.ndarray | np.generic | int | float):
        yield name, np.asarray(value)
    else:
        for field in typing.get_type_hints(type(value)):
            yield from flatten(getattr(value, field), f"{name}.{stored_name(type(value), field)}")


def rebuild(kind: Any, name: str, arrays: Mapping[str, Array]) -> Any:
    """Put a result of this type together again from what `flatten` gave.

    A field of a named tuple that an older format lacks takes its default, if it has one.
    """
    if name in arrays:
        return arrays[name].item() if kind in (int, float) else arrays[name]
    if not (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
        raise KeyError(name)
    values, defaults = {}, getattr(kind, "_field_defaults", {})
    for field, hint in typing.get_type_hints(kind).items():
        path = f"{name}.{stored_name(kind, field)}"
        if field not in defaults or any(f"{key}.".startswith(f"{path}.") for key in arrays):
            values[field] = rebuild(hint, path, arrays)
    return kind(**values)


def refuse_newer(path: Path, version: int) -> None:
    """Stop the run, and so keep the file, if a later release wrote it."""
    if version > VERSION:
        raise AssemblyError(f"{path} is from a newer release: upgrade, or run the target clean")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a checkpoint, whole or not at all."""
    with atomic(path) as file:
        np.savez(file, **arrays)


class Checkpoints:
    """The stages of a run ask in turn to `resume`, and `save` their result if they could not.

    A thread saves it while the ranks write the stage's outputs, which must not change it.
    """

    def __init__(self, ranks: Ranks, settings: Settings, log: Log) -> None:
        self.ranks, self.settings, self.log = ranks, settings, log
        self.folder = settings.checkpoint_folder
        self.libraries: dict[str, str] = {}  # The fingerprint of each.
        self.stage, self.fingerprint = "", ""  # Of the stage that last asked to resume.
        self.earlier_warnings = 0  # How many the log held before that stage.
        self.remade = False  # Whether any stage had to run.
        self.saver, self.saving = ThreadPoolExecutor(1), list[Future[None]]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.saver.shutdown()  # Even a run that fails keeps the stage that it finished.
        if not error:
            self.finish_saving()

    def finish_saving(self) -> None:
        """Wait for the last checkpoint, and raise if it could not be written."""
        while self.saving:
            self.saving.pop().result()

    @property
    def path(self) -> Path:
        """The current stage is stored in this file."""
        return self.folder / f"{self.stage}.npz"

    def resume(self, stage: str, kind: type[Result], *inputs: Any) -> Result | None:
        """Begin a stage, and return its stored result if nothing that it depends on has changed.

        `inputs` identify what it uses besides the libraries and the keys.
        """
        self.finish_saving()
        used = [
            (self.libraries[library.name], {stored_name(Library, f): v for f, v in part.items()})
            for library in self.settings.libraries_in_use
            if (part := library.used_by(stage))
        ]
        self.fingerprint = fingerprint(
            self.fingerprint, self.settings.used_by(stage), used, *inputs
        )
        self.stage, stored = stage, self.ranks.from_root(lambda: self.load(stage, kind))
        self.earlier_warnings = len(self.log.warnings)
        if not stored:
            return None
        self.log.say(f"{stage}: resumed from {self.path}")
        for warning in stored[1]:
            self.log.warn(warning)
        return stored[0]

    def save(self, result: Result) -> Result:
        """Begin to store the root's result of this stage with its warnings, and hand it on."""
        self.remade = True
        if self.ranks.is_root:
            arrays: dict[str, Any] = {"version": VERSION, "fingerprint": self.fingerprint}
            arrays.update(flatten(result, self.stage))
            arrays["warnings"] = np.array(self.log.warnings[self.earlier_warnings :], str)
            self.saving.append(self.saver.submit(write_arrays, self.path, arrays))
        return result

    def load(self, stage: str, kind: type[Result]) -> tuple[Result, list[str]] | None:
        """Read a stage's result and warnings, unless the file is missing, outdated or damaged."""
        path = self.folder / f"{stage}.npz"
        try:
            with open(path, "rb") as file, np.load(file) as arrays:
                refuse_newer(path, int(arrays["version"]))
                if arrays["fingerprint"] != self.fingerprint:
                    return None
                return rebuild(kind, stage, arrays), arrays["warnings"].tolist()
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            self.log.warn(f"{path} is damaged, so its stage runs again")
            return None

"""Each stage leaves its result in NAME.checkpoints, so that a run resumes on any number of ranks.

A checkpoint carries a format version, and a fingerprint of its inputs and of the settings that its
stage used. docs/outputs.md describes the files. Changing what they hold, which includes the fields
of the saved types, needs a new version and a step in migration.py.
"""

import hashlib
import json
import zipfile
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from abyss_mpi.core.checks import Check
from abyss_mpi.core.errors import AssemblyError, LackOfMemory
from abyss_mpi.core.files import atomic
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.memory import RESUMES, shortage
from abyss_mpi.run.fields import flatten, rebuild
from abyss_mpi.run.migration import migrated
from abyss_mpi.settings import Settings

Result = TypeVar("Result")

VERSION = 3
# A fingerprint knows these fields of a library by the names that they had in version 1.
STORED_NAMES = {
    "min_match": "least_match",
    "min_pairs": "least_pairs",
    "anchor_length": "seed_length",
}


def fingerprint(*parts: Any) -> str:
    """Return a short hash of any values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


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

    def __init__(
        self, ranks: Ranks, settings: Settings, log: Log, before_work: Callable[[], None]
    ) -> None:
        self.ranks, self.settings, self.log = ranks, settings, log
        self.before_work = before_work  # It is called whenever a stage cannot be resumed.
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

    def resume(self, stage: str, kind: type[Result], *inputs: Any, k: int = 0) -> Result | None:
        """Begin a stage, and return its stored result if nothing that it depends on has changed.

        `inputs` identify what it uses besides the libraries and the keys. `k` is the contigs'.
        """
        self.finish_saving()
        used = [
            (self.libraries[library.name], {STORED_NAMES.get(f, f): v for f, v in part.items()})
            for library in self.settings.libraries_in_use
            if (part := library.used_by(stage))
        ]
        self.fingerprint = fingerprint(
            self.fingerprint, self.settings.used_by(stage), used, *inputs
        )
        self.stage = stage
        size = self.ranks.from_root(lambda: self.path.stat().st_size if self.path.exists() else 0)
        lack = shortage(self.ranks, self.settings.memory, f"resuming the {stage}", 0, size)
        stored = self.ranks.from_root(lambda: self.load(kind, k, lack))
        self.earlier_warnings = len(self.log.warnings)
        if not stored:
            self.before_work()
            return None
        self.log.say(f"{stage}: resumed from {self.path}")
        for warning in stored[1]:
            self.log.tell(warning)
        return stored[0]

    def save(self, result: Result) -> Result:
        """Begin to store the root's result of this stage with its warnings, and hand it on."""
        self.remade = True
        if self.ranks.is_root:
            arrays: dict[str, Any] = {"version": VERSION, "fingerprint": self.fingerprint}
            arrays.update(flatten(result, self.stage))
            arrays["checks"] = json.dumps(self.log.warnings[self.earlier_warnings :])
            self.saving.append(self.saver.submit(write_arrays, self.path, arrays))
        return result

    def load(self, kind: type[Result], k: int, lack: str) -> tuple[Result, list[Check]] | None:
        """Read a stage's result and warnings, unless the file is missing, outdated or damaged.

        `lack` says why the file would not fit in memory, which matters only if it still holds.
        """
        path = self.path
        try:
            with open(path, "rb") as file, np.load(file) as arrays:
                if arrays.zip.testzip():  # numpy would trust a damaged shape, and read less.
                    raise zipfile.BadZipFile
                refuse_newer(path, int(arrays["version"]))
                if arrays["fingerprint"] != self.fingerprint:
                    return None
                if lack:
                    raise LackOfMemory(f"{lack}: {RESUMES}")
                fields = migrated(dict(arrays), self.stage, self.settings, k)
                checks = [Check(*check) for check in json.loads(str(fields["checks"]))]
                return rebuild(kind, self.stage, fields), checks
        except FileNotFoundError:
            return None
        except (AssemblyError, MemoryError):
            raise
        except Exception:  # Damage can make zipfile and numpy raise nearly anything.
            self.warn_of_damage(path)
            return None

    def warn_of_damage(self, path: Path) -> None:
        """Say that a checkpoint cannot be used."""
        self.log.warn("damaged_checkpoint", f"{path} is damaged, so its stage runs again")

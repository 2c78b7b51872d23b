"""What each stage leaves in NAME.checkpoints, so that a run resumes on any number of ranks.

A checkpoint carries a format version, and a fingerprint of its inputs and of the settings that its
stage used. docs/outputs.md describes the files. Changing what they hold, which includes the fields
of the saved types, needs a new version and a migration from the old one.
"""

import dataclasses
import hashlib
import json
import os
import typing
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from isal import isal_zlib

from abyss_mpi.arrays import Array
from abyss_mpi.errors import AssemblyError
from abyss_mpi.files import atomic, write_text
from abyss_mpi.log import Log
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.loading import read_inputs
from abyss_mpi.reads.sources import Sources
from abyss_mpi.reads.store import Block, ReadStore, Tally
from abyss_mpi.settings import Library, Settings

Result = TypeVar("Result")

VERSION = 1
WHOLE_FILE_BYTES = 1 << 30
WINDOW_BYTES = 1 << 20


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def file_fingerprint(path: Path) -> list[int]:
    """By content, so that files may move. A huge one is sampled, and its time counts too."""
    with open(path, "rb") as file:
        status, checksum = os.fstat(file.fileno()), 0
        huge = status.st_size > WHOLE_FILE_BYTES
        for start in range(0, status.st_size, status.st_size // 64 if huge else WINDOW_BYTES):
            checksum = isal_zlib.crc32(os.pread(file.fileno(), WINDOW_BYTES, start), checksum)
    return [status.st_size, checksum, int(status.st_mtime) * huge]


def flatten(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    if isinstance(value, np.ndarray | np.generic | int | float):
        yield name, np.asarray(value)
    else:
        for field in typing.get_type_hints(type(value)):
            yield from flatten(getattr(value, field), f"{name}.{field}")


def rebuild(kind: Any, name: str, arrays: Mapping[str, Array]) -> Any:
    if name in arrays:
        return arrays[name].item() if kind in (int, float) else arrays[name]
    if not (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
        raise KeyError(name)
    hints = typing.get_type_hints(kind)
    return kind(*(rebuild(hints[field], f"{name}.{field}", arrays) for field in hints))


class Checkpoints:
    def __init__(self, ranks: Ranks, settings: Settings, log: Log) -> None:
        self.ranks, self.settings, self.log = ranks, settings, log
        self.folder = settings.checkpoint_folder
        self.libraries: dict[str, str] = {}  # The fingerprint of each.
        self.latest = ""  # Of the last stage.
        self.remade = False  # Whether any stage had to run.

    def refuse_newer(self, path: Path, version: int) -> None:
        if version > VERSION:
            raise AssemblyError(f"{path} is from a newer release: upgrade, or run the target clean")

    def stage(self, name: str, kind: type[Result], make: Callable[[], Result]) -> Result:
        """The stage's result, from its checkpoint if that still holds. The root's is saved."""
        used = [
            (self.libraries[library.name], library.used_by(name))
            for library in self.settings.libraries_in_use
            if library.used_by(name)
        ]
        self.latest = fingerprint(self.latest, self.settings.used_by(name), used)
        path = self.folder / f"{name}.npz"
        result: Result
        if stored := self.ranks.from_root(lambda: self.load(path, name, kind)):
            self.log.say(f"{name}: resumed from {path}")
            result, warnings = stored
            for warning in warnings:
                self.log.warn(warning)
            return result
        earlier, result, self.remade = len(self.log.warnings), make(), True
        if self.ranks.is_root:
            arrays: dict[str, Any] = dict(flatten(result, name))
            arrays["warnings"] = np.array(self.log.warnings[earlier:], str)
            with atomic(path) as file:
                np.savez(file, version=VERSION, fingerprint=self.latest, **arrays)
        return result

    def load(self, path: Path, name: str, kind: type) -> Any:
        try:
            with open(path, "rb") as file, np.load(file) as arrays:
                self.refuse_newer(path, int(arrays["version"]))
                if arrays["fingerprint"] != self.latest:
                    return None
                return rebuild(kind, name, arrays), arrays["warnings"].tolist()
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            self.log.warn(f"{path} is damaged, so its stage runs again")
            return None

    def reads(self, store: ReadStore) -> None:
        """Fill the store: each library from its checkpoint, or else from its files."""
        ranks, settings, libraries = self.ranks, self.settings, self.settings.libraries_in_use
        with Sources(ranks, libraries, settings.scratch_folder) as sources:
            self.libraries = self.fingerprints(libraries, sources)
            manifests = ranks.from_root(self.manifests)
            fresh = [library for library in libraries if library.name not in manifests]
            for library in fresh:
                part = f"reads-{self.libraries[library.name]}-{ranks.rank}.bin"
                store.direct(library.name, self.folder / part)
            if fresh:
                warnings = read_inputs(ranks, settings, fresh, sources, store, self.log)
        for library in fresh:
            self.save_manifest(library, store, [w for name, w in warnings if name == library.name])
        for name, manifest in manifests.items():
            blocks = [Block(name, self.folder / part, *rest) for part, *rest in manifest["blocks"]]
            store.blocks += blocks[ranks.rank :: ranks.size]
            store.tallies[name] = Tally(manifest["pairs"], Counter(dict(manifest["lengths"])))
            self.log.say(f"reads: library {name} resumed from {self.folder}")
            for warning in manifest.get("warnings", ()):
                self.log.warn(warning)

    def fingerprints(self, libraries: Sequence[Library], sources: Sources) -> dict[str, str]:
        paths = (path for library in libraries for path in library.files)
        ours = [path for index, path in enumerate(paths) if sources.is_ours(index, path)]
        parts = self.ranks.all_gather({p: file_fingerprint(sources.path_of(p)) for p in ours})
        known = {path: numbers for part in parts for path, numbers in part.items()}

        def one(library: Library) -> str:
            files = [known[path] for path in library.files]
            kind = library.name, library.paired, library.long, library.linked
            return fingerprint(kind, files, self.settings.used_by("reads"))

        return {library.name: one(library) for library in libraries}

    def manifests(self) -> dict[str, Any]:
        """Of the libraries that are stored whole. What no library needs any more is deleted."""
        found = {}
        unused = {library.name for library in self.settings.libraries} - set(self.libraries)
        keep: set[str] = set()
        for path in self.folder.glob("reads-*.json"):
            try:
                manifest = json.loads(path.read_text())
                self.refuse_newer(path, manifest["version"])
                name, parts = manifest["library"], manifest["parts"]
                whole = parts == {part: (self.folder / part).stat().st_size for part in parts}
                current = name in unused or manifest["fingerprint"] == self.libraries.get(name)
                if whole and current:
                    found[name] = manifest
                    keep |= {path.name, *parts}
            except (OSError, ValueError, KeyError):
                continue
        for path in self.folder.glob("reads-*"):
            if path.name not in keep:
                path.unlink()
        return {name: found[name] for name in self.libraries if name in found}

    def save_manifest(self, library: Library, store: ReadStore, warnings: list[str]) -> None:
        ours: list[list[Any]] = [
            [Path(str(block.part)).name, *block[2:]] for block in store.select([library.name])
        ]
        blocks = [block for share in self.ranks.gather(ours) for block in share]
        if self.ranks.is_root:
            tally, stamp = store.tally([library.name]), self.libraries[library.name]
            sizes = {part: Block("", None, *rest).end for part, *rest in blocks}
            manifest = {"version": VERSION, "fingerprint": stamp, "library": library.name}
            manifest |= {
                "pairs": tally.pairs,
                "lengths": sorted(tally.lengths.items()),
                "parts": sizes,
                "blocks": blocks,
                "warnings": warnings,
            }
            write_text(self.folder / f"reads-{stamp}.json", json.dumps(manifest))

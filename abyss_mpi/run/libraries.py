"""The first stage fills the read store, and keeps each library as a checkpoint of its own.

A library's blocks lie in one file for each rank that wrote them. A manifest in JSON lists the
blocks, so that any number of ranks can share them out again.
"""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any

from isal import isal_zlib

from abyss_mpi.core.checks import Check
from abyss_mpi.core.files import write_text
from abyss_mpi.reads.accounts import Remark
from abyss_mpi.reads.formats.sources import Sources
from abyss_mpi.reads.lanes import may_merge
from abyss_mpi.reads.loading import read_inputs
from abyss_mpi.reads.pairs.filenames import named_as_mates
from abyss_mpi.reads.store import Block, Found, ReadCounts, ReadStore
from abyss_mpi.run.checkpoints import VERSION, Checkpoints, fingerprint, refuse_newer
from abyss_mpi.run.migration import migrated_manifest
from abyss_mpi.settings import Library, Settings

Manifest = dict[str, Any]

WHOLE_FILE_BYTES = 1 << 30  # A larger file is sampled, so that a resume starts in seconds.
WINDOW_BYTES, WINDOWS = 1 << 20, 64


def load_libraries(checkpoints: Checkpoints, store: ReadStore) -> None:
    """Fill the store with each library, from its checkpoint or else from its files."""
    ranks, settings, log = checkpoints.ranks, checkpoints.settings, checkpoints.log
    with Sources(ranks, settings.libraries_in_use, settings.scratch_folder) as sources:
        unmerged = library_fingerprints(checkpoints, sources)
        checkpoints.libraries = {
            library.name: full_fingerprint(unmerged[library.name], library, settings)
            for library in settings.libraries_in_use
        }
        manifests = ranks.from_root(lambda: find_manifests(checkpoints, unmerged))
        fresh = [library for library in settings.libraries_in_use if library.name not in manifests]
        for library in fresh:
            part = f"reads-{checkpoints.libraries[library.name]}-{ranks.rank}.bin"
            store.direct(library.name, checkpoints.folder / part)
        if fresh:
            remarks = read_inputs(ranks, settings, fresh, sources, store, log, assembling=True)
    for library in fresh:
        ours = [remark for remark in remarks if remark.library == library.name]
        save_manifest(checkpoints, library, store, ours)
    for manifest in manifests.values():
        resume_library(checkpoints, manifest, store)


def resume_library(checkpoints: Checkpoints, manifest: Manifest, store: ReadStore) -> None:
    """Give this rank its share of a stored library's blocks, and repeat what was said of it."""
    ranks, folder, name = checkpoints.ranks, checkpoints.folder, manifest["library"]
    blocks = [Block(name, folder / part, *rest) for part, *rest in manifest["blocks"]]
    store.blocks += blocks[ranks.rank :: ranks.size]
    store.library_counts[name] = ReadCounts(
        manifest["pairs"], Counter(dict(manifest["lengths"])), manifest["merged"],
        manifest["lost_bases"], tuple(manifest["accounts"]), manifest["adapters"],
        Found(Counter(manifest["by_adapter"]), Counter(manifest["by_primer"]), manifest["dimers"]),
    )  # fmt: skip
    checkpoints.libraries[name] = manifest["fingerprint"]  # Stored later stages were made from it.
    checkpoints.log.say(f"reads: library {name} resumed from {folder}")
    for check in manifest["checks"]:
        checkpoints.log.tell(Check(*check))


def file_fingerprint(path: Path) -> list[int]:
    """Identify a file by its content, so that it may move. The time of a huge one counts too."""
    with open(path, "rb") as file:
        status, checksum = os.fstat(file.fileno()), 0
        huge = status.st_size > WHOLE_FILE_BYTES
        step = status.st_size // WINDOWS if huge else WINDOW_BYTES
        for start in range(0, status.st_size, step):
            checksum = isal_zlib.crc32(os.pread(file.fileno(), WINDOW_BYTES, start), checksum)
    return [status.st_size, checksum, int(status.st_mtime) * huge]


def library_fingerprints(checkpoints: Checkpoints, sources: Sources) -> dict[str, str]:
    """Identify each library by its kind, its files and the keys that change its reads."""
    settings, libraries = checkpoints.settings, checkpoints.settings.libraries_in_use
    paths = (path for library in libraries for path in library.files)
    ours = [path for index, path in enumerate(paths) if sources.is_ours(index, path)]
    parts = checkpoints.ranks.all_gather({p: file_fingerprint(sources.path_of(p)) for p in ours})
    known = {path: numbers for part in parts for path, numbers in part.items()}

    def one(library: Library) -> str:
        files = [known[path] for path in library.files]
        kind = library.name, library.paired, library.long, library.linked
        return fingerprint(kind, files, settings.used_by("reads"))

    return {library.name: one(library) for library in libraries}


def full_fingerprint(stamp: str, library: Library, settings: Settings) -> str:
    """Add to a library's fingerprint what has come to change its reads since version 1."""
    if may_merge(library, settings):
        stamp = fingerprint(stamp, "merged")
    if library.paired and len(library.files) > 2:  # The files' names may then choose the mates.
        stamp = fingerprint(stamp, named_as_mates(dict(enumerate(library.files))))
    return stamp


def find_manifests(checkpoints: Checkpoints, unmerged: dict[str, str]) -> dict[str, Manifest]:
    """Return those of the libraries that are stored whole, and delete what no library needs.

    Version 1 never merged mates, so its libraries are known by their `unmerged` fingerprints.
    """
    folder, wanted = checkpoints.folder, checkpoints.libraries
    unused = {library.name for library in checkpoints.settings.libraries} - set(wanted)
    found, keep = {}, set[str]()
    for path in folder.glob("reads-*.json"):
        try:
            manifest = json.loads(path.read_text())
            refuse_newer(path, manifest["version"])
            name, parts = manifest["library"], manifest["parts"]
            whole = parts == {part: (folder / part).stat().st_size for part in parts}
            stamps = unmerged if manifest["version"] == 1 else wanted
            if whole and (name in unused or manifest["fingerprint"] == stamps.get(name)):
                found[name] = migrated_manifest(manifest)
                keep |= {path.name, *parts}
        except (OSError, ValueError, KeyError):
            continue
    for path in folder.glob("reads-*"):
        if path.name not in keep:
            path.unlink()
    return {name: found[name] for name in wanted if name in found}


def save_manifest(
    checkpoints: Checkpoints, library: Library, store: ReadStore, remarks: list[Remark]
) -> None:
    """List all ranks' blocks of a library. Until this file is there, the library is not stored."""
    ours: list[list[Any]] = [
        [Path(str(block.part)).name, *block[2:]] for block in store.select([library.name])
    ]
    blocks = [block for share in checkpoints.ranks.gather(ours) for block in share]
    if checkpoints.ranks.is_root:
        counts, stamp = store.counts([library.name]), checkpoints.libraries[library.name]
        manifest = {
            "version": VERSION,
            "fingerprint": stamp,
            "library": library.name,
            "pairs": counts.pairs,
            "merged": counts.merged,
            "lost_bases": counts.lost_bases,
            "lengths": sorted(counts.lengths.items()),
            "parts": {part: Block("", None, *rest).end for part, *rest in blocks},
            "blocks": blocks,
            "accounts": counts.accounts,
            "adapters": counts.adapters,
            "by_adapter": counts.found.adapters,
            "by_primer": counts.found.primers,
            "dimers": counts.found.dimers,
            "checks": [remark.check for remark in remarks],
        }
        write_text(checkpoints.folder / f"reads-{stamp}.json", json.dumps(manifest))

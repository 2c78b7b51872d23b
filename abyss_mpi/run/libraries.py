"""The first stage fills the read store, and keeps each library as a checkpoint of its own.

A library's blocks lie in one file for each rank that wrote them. A manifest in JSON lists the
blocks, so that any number of ranks can share them out again.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from abyss_mpi.core.checks import Check
from abyss_mpi.core.files import WHOLE_FILE_BYTES, size_and_checksum, write_text
from abyss_mpi.reads.accounts import Remark
from abyss_mpi.reads.formats.sources import Sources
from abyss_mpi.reads.lanes import may_merge
from abyss_mpi.reads.loading import read_inputs
from abyss_mpi.reads.pairs.filenames import named_as_mates
from abyss_mpi.reads.store import Block, DamagedReads, Found, ReadCounts, ReadStore
from abyss_mpi.run.checkpoints import VERSION, Checkpoints, fingerprint, refuse_newer
from abyss_mpi.run.migration import migrated_manifest
from abyss_mpi.run.workspace import stored_files
from abyss_mpi.settings import Library, Settings

Manifest = dict[str, Any]

REQUIRED_KEYS = {"fingerprint", "library", "pairs", "lengths", "parts", "blocks"}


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
        manifests = {name: each for name, each in manifests.items() if is_whole(checkpoints, each)}
        ranks.from_root(lambda: remove_other_reads(checkpoints, manifests))
        fresh = [library for library in settings.libraries_in_use if library.name not in manifests]
        for library in fresh:
            part = f"reads-{checkpoints.libraries[library.name]}-{ranks.rank}.bin"
            store.direct(library.name, checkpoints.folder / part)
        if fresh:
            checkpoints.before_work()
            remarks = read_inputs(ranks, settings, fresh, sources, store, log, assembling=True)
    for library in fresh:
        ours = [remark for remark in remarks if remark.library == library.name]
        save_manifest(checkpoints, library, store, ours)
    for name in filter(manifests.__contains__, unmerged):
        resume_library(checkpoints, manifests[name], store)


def own_blocks(checkpoints: Checkpoints, manifest: Manifest) -> list[Block]:
    """Return this rank's share of a stored library's blocks."""
    ranks, folder = checkpoints.ranks, checkpoints.folder
    ours = manifest["blocks"][ranks.rank :: ranks.size]
    return [Block(manifest["library"], folder / part, *rest) for part, *rest in ours]


def is_whole(checkpoints: Checkpoints, manifest: Manifest) -> bool:
    """Return whether every block has its checksums. A library that is not in use is not tried."""
    if manifest["library"] not in checkpoints.libraries:
        return True
    damaged = False
    try:
        with ReadStore(checkpoints.settings.scratch_folder) as store:
            for block in own_blocks(checkpoints, manifest):
                store.verify(block)
    except (DamagedReads, OSError, TypeError, ValueError):
        damaged = True
    if damaged := checkpoints.ranks.any(damaged):
        checkpoints.warn_of_damage(checkpoints.folder / manifest_name(manifest))
    return not damaged


def resume_library(checkpoints: Checkpoints, manifest: Manifest, store: ReadStore) -> None:
    """Give this rank its share of a stored library's blocks, and repeat what was said of it."""
    folder, name = checkpoints.folder, manifest["library"]
    store.blocks += own_blocks(checkpoints, manifest)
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
    size, checksum = size_and_checksum(path)
    return [size, checksum, int(path.stat().st_mtime) if size > WHOLE_FILE_BYTES else 0]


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
    """Return the manifests that still hold, and those of libraries that a later stage will use.

    Version 1 never merged mates, so its libraries are known by their `unmerged` fingerprints.
    """
    folder, wanted = checkpoints.folder, checkpoints.libraries
    unused = {library.name for library in checkpoints.settings.libraries} - set(wanted)
    found = {}
    for path in filter(lambda path: path.suffix == ".json", stored_files(folder)):
        try:
            manifest = read_manifest(path)
            name, parts = manifest["library"], manifest["parts"]
            stamps = unmerged if manifest["version"] == 1 else wanted
            if name in unused or manifest["fingerprint"] == stamps.get(name):
                if parts != {part: (folder / part).stat().st_size for part in parts}:
                    raise ValueError("a part has another size")
                found[name] = manifest
        except (OSError, ValueError, KeyError, TypeError):
            checkpoints.warn_of_damage(path)
    for library in checkpoints.settings.libraries_in_use:
        needs_pairs = library.name in found and checkpoints.settings.reaches("contigs")
        if needs_pairs and skipped_check_of_mates(library, found[library.name]):
            del found[library.name]  # Its files are opened again, and refused by name.
    return found


def read_manifest(path: Path) -> Manifest:
    """Return a manifest as the present version has it, or raise an error if it is damaged."""
    manifest = dict(json.loads(path.read_text()))
    refuse_newer(path, manifest["version"])
    checksum = manifest.pop("checksum", None)  # Versions 1 and 2 have none.
    if checksum not in (None, fingerprint(manifest)) or not manifest.keys() >= REQUIRED_KEYS:
        raise ValueError("the manifest has changed")
    return migrated_manifest(manifest)


def manifest_name(manifest: Manifest) -> str:
    """Return the name of a manifest's file."""
    return f"reads-{manifest['fingerprint']}.json"


def skipped_check_of_mates(library: Library, manifest: Manifest) -> bool:
    """Return whether files that gave no pairs were let pass, as they are for unitigs alone."""
    in_use = [file for file in manifest["accounts"] if file["set_aside"] < file["records"]]
    return library.paired and not manifest["pairs"] and len(in_use or library.files) > 1


def remove_other_reads(checkpoints: Checkpoints, manifests: dict[str, Manifest]) -> None:
    """Delete the stored reads that none of these manifests lists."""
    keep = {name for each in manifests.values() for name in (manifest_name(each), *each["parts"])}
    for path in stored_files(checkpoints.folder):
        if path.name.startswith("reads-") and path.name not in keep:
            path.unlink()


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
        manifest["checksum"] = fingerprint(manifest)
        write_text(checkpoints.folder / manifest_name(manifest), json.dumps(manifest))

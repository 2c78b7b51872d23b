"""A ledger says which files the runs of one name wrote, so that a later run touches no others.

It is the hidden file .NAME.files.json, which outlives `clean` and `keep=final`. It gives each file
its size and checksum. A run first claims its files with null, which stands for any content, so
that a kill leaves none of them unlisted.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, chain
from pathlib import Path

from abyss_mpi.core.files import size_and_checksum, starts_like, write_text
from abyss_mpi.core.helpers import BYTES_PER_STEP, in_slices
from abyss_mpi.run.catalogue import Output
from abyss_mpi.settings import Settings

Stamp = list[int] | None
Ledger = dict[str, Stamp]  # By the file's name.

ENDING = ".files.json"
LOG_START = rb"(?m)^abyss-mpi \d\S*, "
SUMMARY_START = rb'\A\{\s*"version": 1,\s*"versions": \{\s*"abyss-mpi"'
# Release 0.1.0 kept no ledger. Where it has run, the files with these suffixes are taken for its.
RELEASED_GRAPHS = r"-(unitigs|contigs|scaffolds|[368])\.(gfa[12]?|dot|gv)"
RELEASED_OTHERS = (
    r"-(unitigs|contigs|scaffolds|[368]|bubbles|indel|scaffolds-sealed|long-scaffs|dropped)\.fa"
    r"|-(final|scaftigs)\.(fa|agp)|-(final|depth)\.tsv|-doubts\.bed|-stats(\.\w+)?|-report\.html"
    r"|-summary\.json|_mqc\.json|\.xmap|\.conflicts\.tsv"
)


def ledger_path(log: Path) -> Path:
    """Return where the ledger is, of the run that has this log."""
    return log.with_name(f".{log.name.removesuffix('.log')}{ENDING}")


def read_ledger(path: Path) -> Ledger | None:
    """Return a ledger, or None if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return None


def write_ledger(settings: Settings, ledger: Ledger) -> None:
    """Replace this run's ledger."""
    write_text(ledger_path(settings.output(".log")), json.dumps(ledger, sort_keys=True) + "\n")


def own_ledger(settings: Settings, outputs: Iterable[Output]) -> Ledger:
    """Return the ledger of this name, or else the one that an earlier release would have left."""
    ledger = read_ledger(ledger_path(settings.output(".log")))
    if ledger is not None:
        return ledger
    has_run = (
        starts_like(settings.output(".log"), LOG_START)
        or starts_like(settings.output("-summary.json"), SUMMARY_START)
        or any(settings.checkpoint_folder.glob(f"reads-{'[0-9a-f]' * 24}.json"))
    )
    prefix = settings.output(".log").name.removesuffix(".log")

    def was_written(output: Output) -> bool:
        suffix = output.path.name.removeprefix(prefix)
        if output.asked and (output.shared or re.fullmatch(RELEASED_OTHERS, suffix)):
            return True
        return bool(re.fullmatch(RELEASED_GRAPHS, suffix))

    return {output.path.name: None for output in outputs if has_run and was_written(output)}


def other_ledgers(settings: Settings, shared: Iterable[Path]) -> Iterator[Ledger]:
    """Yield the ledgers of the folder's other runs. One with only a log may share any file."""
    own_log, claims = settings.output(".log"), dict.fromkeys(path.name for path in shared)
    for path in own_log.parent.glob(f".*{ENDING}"):
        if path != ledger_path(own_log):
            yield read_ledger(path) or {}
    for log in own_log.parent.glob("*.log"):
        if log != own_log and not ledger_path(log).exists() and starts_like(log, LOG_START):
            yield claims


def stamp_of(path: Path) -> Stamp:
    """Return what a ledger says of a regular file."""
    return list(size_and_checksum(path))


def stamps_of(paths: list[Path]) -> dict[Path, Stamp]:
    """Return the stamp of each of these files."""
    steps = [0, *accumulate(path.stat().st_size // BYTES_PER_STEP for path in paths)]
    stamps = in_slices(lambda run: list(map(stamp_of, paths[run])), len(paths), steps.__getitem__)
    return dict(zip(paths, chain(*stamps), strict=True))


def lists(ledger: Ledger, name: str, stamp: Stamp) -> bool:
    """Return whether a ledger has a file with this content, perhaps under another name."""
    if name in ledger and ledger[name] in (None, stamp):
        return True
    return bool(stamp and stamp[0]) and stamp in ledger.values()  # Empty files are all alike.

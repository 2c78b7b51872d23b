"""A sheet's samples are assembled side by side, each as in a run of its own. Start at `run_plate`.

ranks    0 1 | 2 3 | 4 5       Each team of ranks takes the largest sample that is left.
samples  c f | a d | b e g     It claims one by making a file, which all the hosts can see.
"""

import gc
import json
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from abyss_mpi.core.checks import FAIL, Check
from abyss_mpi.core.errors import (
    AssemblyError,
    Interrupted,
    LackOfMemory,
    NoReads,
    UsageError,
    explain,
)
from abyss_mpi.core.files import holds_nothing, refuse_inputs, starts_like, write_text
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.memory import allowed_memory, host_memory
from abyss_mpi.parallel.ranks import PeerFailed, Team
from abyss_mpi.parallel.threads import ThreadRanks
from abyss_mpi.reads.formats.sources import version_of
from abyss_mpi.report.multiqc import multiqc
from abyss_mpi.report.page import render
from abyss_mpi.report.plate import SampleResult, plate_page, plate_table
from abyss_mpi.report.summary import opening
from abyss_mpi.run.checkpoints import fingerprint
from abyss_mpi.run.folder import Folder
from abyss_mpi.run.pipeline import run_pipeline
from abyss_mpi.run.workspace import locked, remove_if_empty
from abyss_mpi.settings import Settings
from abyss_mpi.settings.samples import runs_of
from abyss_mpi.settings.sheet import MULTIQC, PAGE, TABLE

CLAIMS = ".samples"  # A folder, which is there while the plate runs.
STARTS = {
    TABLE: rb"\Asample\tstatus\tflags\tsecond_share\t",
    PAGE: rb'<meta name="generator" content="abyss-mpi">',
    MULTIQC: rb'\A\{\s*"id": "abyss_mpi"',
}
SPEAKING = threading.Lock()
RUN_BYTES = 150 << 20  # A bacterium's run takes about this, and as much again as its files have.


def run_plate(ranks: Ranks, settings: Settings, echo: bool) -> list[SampleResult]:
    """Give every sample of the sheet a status, and write the plate's table and page."""
    runs = ranks.from_root(lambda: checked_runs(settings))
    sizes = ranks.from_root(lambda: [sum(f.stat().st_size for f in r.input_files) for r in runs])
    largest_first = sorted(range(len(runs)), key=lambda number: -sizes[number])
    fitting = allowed_memory(settings.memory)[0] // (RUN_BYTES + max(sizes))
    teams = max(min(ranks.host_share.parts, fitting, math.ceil(len(runs) / ranks.nodes)), 1)
    claims, results = settings.output_folder / CLAIMS, dict[int, SampleResult]()
    log = Log(ThreadRanks.alone(), echo=echo)  # The leader of any team may speak.

    def take_turns(team: Team, numbers: list[int], sharers: int) -> dict[int, SampleResult]:
        done, waiting = {}, iter(numbers)
        while (number := team.run(partial(claim, claims, waiting))) is not None:
            result = run_sample(team, runs[number], sharers, claims)
            gc.collect()  # A run leaves cycles that hold arrays, and the command seldom collects.
            if result and team.leads:
                done[number] = result
                with SPEAKING:
                    log.say(f"{result.sample}: {result.status} {','.join(result.flags)}".rstrip())
        return done

    with holding(settings, runs) if ranks.is_root else nullcontext():
        # A sample that lacked memory beside others runs again with a host to itself.
        for sharers in teams, 1:
            ranks.from_root(lambda: remove(claims.glob("*.claim")))
            left = [number for number in largest_first if number not in results]
            work = partial(take_turns, numbers=left, sharers=sharers)
            for done in ranks.all_gather(ranks.in_teams(sharers, work)):
                results |= done or {}
        in_order = [results[number] for number in range(len(runs))]
        if ranks.is_root:
            write_plate(settings, in_order)
            log.say(f"result: {settings.output_folder / TABLE} and {PAGE}")
    return in_order


def checked_runs(settings: Settings) -> list[Settings]:
    """Return each sample's settings, once the sheet and the plate's own files are checked."""
    runs, folder = runs_of(settings), settings.output_folder
    for path in settings.input_files:
        path.stat()  # This raises if the file is missing.
    refuse_inputs(map(folder.joinpath, STARTS), settings.input_files)
    for name, start in STARTS.items():
        if not holds_nothing(folder / name) and not starts_like(folder / name, start):
            raise UsageError(
                f"{folder / name}: the run would replace it, but abyss-mpi did not write it: "
                "move it away, or use another outdir="
            )
    return runs


@contextmanager
def holding(settings: Settings, runs: list[Settings]) -> Iterator[None]:
    """Hold the plate's folder, and remove its earlier table and page, which would look current."""
    claims = settings.output_folder / CLAIMS
    try:
        with locked(claims, settings.output_folder / TABLE):
            for name in STARTS:
                if starts_like(settings.output_folder / name, STARTS[name]):
                    (settings.output_folder / name).unlink()
            current = set(map(receipt_name, runs))
            remove(path for path in claims.glob("*.done") if path.name not in current)
            yield
            remove([*claims.glob("*.claim"), *claims.glob("*.done")])
    finally:
        remove_if_empty(claims)


def claim(claims: Path, waiting: Iterator[int], ranks: Ranks) -> int | None:
    """Return to a team the next sample that no other has taken, or None if there is none."""

    def first_free() -> int | None:
        for number in waiting:
            with suppress(FileExistsError):
                (claims / f"{number}.claim").touch(exist_ok=False)
                return number
        return None

    return ranks.from_root(first_free)


def remove(paths: Iterable[Path]) -> None:
    """Delete these files."""
    for path in list(paths):
        path.unlink()


def run_sample(team: Team, settings: Settings, sharers: int, claims: Path) -> SampleResult | None:
    """Return a sample's result to the team's leader, or None if it should wait for more memory."""
    receipt = claims / receipt_name(settings)
    if sharers > 1:  # It may not turn to the Bloom backend, which a run of its own would not need.
        memory = host_memory(settings.memory)[0] // sharers if team.own_memory else settings.memory
        settings = replace(settings, backend_is_named=True, memory=memory)
    try:
        if not settings.graph_library_names:
            raise NoReads("the sample has only long reads, and short ones are needed")
        # keep=final leaves no checkpoint, so a receipt spares the work if the plate is stopped.
        was_done = settings.keep == "final" and receipt.exists()
        was_done = was_done and settings.output("-final.fa").exists()
        if not team.run(lambda ranks: ranks.broadcast(was_done)):
            team.run(partial(run_pipeline, settings=settings, echo=False))
        if not team.leads:
            return None
        receipt.touch()
        summary = json.loads(settings.output("-summary.json").read_bytes())
    except (Interrupted, PeerFailed):
        raise
    except Exception as raised:
        error = explain(raised)
        if not team.leads or (isinstance(error, LackOfMemory) and sharers > 1):
            return None
        summary = opening([Check(error.flag, str(error), level=FAIL)])
        with suppress(AssemblyError, OSError):  # The folder itself may be what is wrong.
            write_failure(settings, summary)
    return SampleResult.of(settings.name, summary)


def receipt_name(settings: Settings) -> str:
    """Return a name that changes with a sample's keys and files."""
    keys = replace(settings, threads=None, ranks=None, memory=None).describe()
    return f"{fingerprint(keys, list(map(version_of, settings.input_files)))}.done"


def write_failure(settings: Settings, summary: dict[str, object]) -> None:
    """Give a run that stopped a summary and a report, in place of any earlier ones."""
    folder = Folder(settings, len(settings.map_files))
    with locked(settings.checkpoint_folder, settings.output("-*")), folder.claimed():
        folder.remove([settings.output("_mqc.json")])
        folder.write_text("-summary.json", json.dumps(summary, indent=1) + "\n")
        page = render("failure.html", name=settings.name, summary=summary)
        folder.write("-report.html", [page.encode(errors="replace")])
    remove_if_empty(settings.checkpoint_folder)


def write_plate(settings: Settings, results: list[SampleResult]) -> None:
    """Write the table and the page, and give MultiQC the samples that have no file of their own."""
    assert settings.sheet
    folder = settings.output_folder
    if unlisted := {each.sample: vars(each) for each in results if each.records is None}:
        write_text(folder / MULTIQC, json.dumps(multiqc(unlisted), indent=1) + "\n")
    write_text(folder / PAGE, plate_page(settings.sheet.name, results))
    write_text(folder / TABLE, plate_table(results))

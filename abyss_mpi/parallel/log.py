"""The run's log has one line for each stage, in NAME.log and on standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from abyss_mpi.core.checks import PASS, Check
from abyss_mpi.core.errors import explain
from abyss_mpi.core.files import blaming
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import on_terminal
from abyss_mpi.parallel.ranks import PeerFailed
from abyss_mpi.parallel.resources import peak_resident_bytes, release_memory

BRIEF_SECONDS = 0.25  # A shorter stage has freed too little to be worth handing back.
PROGRESS_SECONDS = 60  # A shorter stage says only its own line.


@dataclass
class Stage:
    """A stage fills in its counts, and reports how far along it is."""

    name: str
    counts: dict[str, Any] = field(default_factory=dict)
    progress: Callable[[float], None] = lambda fraction: None
    seconds: float = 0.0
    cpu_seconds: list[float] = field(default_factory=list)  # Of each rank.
    peaks: list[int] = field(default_factory=list)  # Resident bytes of each process, so far.
    exchange: dict[str, int] = field(default_factory=dict)

    def note(self, **counts: Any) -> None:
        """Add counts to the stage's line."""
        self.counts |= counts

    @property
    def peak_megabytes(self) -> int:
        """Return the sum of the peak memory of all processes so far."""
        return sum(self.peaks) >> 20

    def record(self) -> dict[str, Any]:
        """Return the stage's entry in the JSON summary."""
        counts = {key: np.asarray(value).item() for key, value in self.counts.items()}
        figures = {"seconds": round(self.seconds, 3), "peak_megabytes": self.peak_megabytes}
        each = {
            "process_megabytes": [peak >> 20 for peak in self.peaks],
            "rank_cpu_seconds": [round(seconds, 3) for seconds in self.cpu_seconds],
        }
        return {"name": self.name, **figures, **each, **self.exchange, "counts": counts}

    def line(self) -> str:
        """Return the stage's line in the log."""
        counts = " ".join(f"{key}={shown(value)}" for key, value in self.counts.items())
        return (
            f"{self.name:<12}{self.seconds:7.2f} s {self.peak_megabytes:6d} MB  {counts}".rstrip()
        )


class ProgressLines:
    """This says how much of a long pass is left. Lines get rarer, so that a log stays short."""

    def __init__(self, name: str, say: Callable[[str], None]) -> None:
        self.name, self.say, self.fraction, self.passes = name, say, 0.0, 1
        self.start = self.said = time.monotonic()

    def update(self, fraction: float) -> None:
        """Take note of the share that is done, which falls when another pass begins."""
        now = time.monotonic()
        if fraction < self.fraction / 2:
            self.start, self.passes = now, self.passes + 1
        self.fraction = fraction
        if 0 < fraction < 1 and now - self.said >= max(PROGRESS_SECONDS, (now - self.start) / 4):
            self.said, minutes = now, math.ceil((now - self.start) * (1 / fraction - 1) / 60)
            name = f"{self.name}, pass {self.passes}," if self.passes > 1 else self.name
            self.say(f"progress: {name} is {fraction:.0%} done, with about {minutes} min left")


def shown(value: Any) -> str:
    """Return a count as the log shows it, with fractions to four digits."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Log:
    """Every rank holds a log, and only the root's writes."""

    def __init__(self, ranks: Ranks, path: Path | None = None, echo: bool = False) -> None:
        self.ranks = ranks
        self.path = path if ranks.is_root else None
        self.echo = echo and ranks.is_root and sys.stderr is not None
        self.stages: list[Stage] = []
        self.warnings: list[Check] = []
        self.running = Stage("")  # The stage that began last.
        if self.path:
            with blaming(self.path):
                self.path.write_bytes(b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error and not isinstance(error, PeerFailed):
            with suppress(OSError):
                self.record(f"error: {explain(error)}")

    def say(self, line: str) -> None:
        """Write a line to the file, and to standard error if the log is echoed."""
        self.record(line)
        if self.echo:
            with suppress(OSError):  # Nobody may be listening any more, which is no cause to stop.
                print(line, file=sys.stderr, flush=True)

    def record(self, line: str) -> None:
        """Write a line to the file alone."""
        if self.path:
            with (
                blaming(self.path),
                open(self.path, "a", encoding="utf-8", errors="surrogateescape") as file,
            ):
                print(line, file=file)

    def tell(self, check: Check) -> None:
        """Say a check that passes as a note. Say any other as a warning, and keep it."""
        if check.level != PASS:
            self.warnings.append(check)
        self.say(f"{'note' if check.level == PASS else 'warning'}: {check.sentence}")

    def warn(
        self, name: str, sentence: str, value: float | None = None, limit: float | None = None
    ) -> None:
        """Tell a warning, with any value and limit that decided it."""
        self.tell(Check(name, sentence, value, limit))

    def progress(self, fraction: float) -> None:
        """Report how far the running stage is through its current pass."""
        self.running.progress(fraction)

    @contextmanager
    def stage(self, name: str) -> Iterator[Stage]:
        """Measure a stage's time, memory and messages, and say its line. All ranks enter it."""
        stage = self.running = Stage(name)
        ranks, start, cpu_start = self.ranks, time.monotonic(), time.thread_time()
        rounds_before, bytes_before = ranks.rounds, ranks.bytes_sent
        with self.progress_bar(stage):
            yield stage
        stage.progress = Stage.progress
        stage.exchange["exchange_rounds"] = ranks.rounds - rounds_before
        sent, cpu = ranks.bytes_sent - bytes_before, time.thread_time() - cpu_start
        peaks = np.array([peak_resident_bytes()] if ranks.tends_process else [], np.int64)
        sents, cpus, peaks = ranks.gather_table((np.array([sent]), np.array([cpu]), peaks))
        if ranks.tends_process and time.monotonic() - start > BRIEF_SECONDS:
            release_memory()
        stage.exchange["exchange_bytes"] = int(sents.sum())
        stage.cpu_seconds, stage.peaks = cpus.tolist(), peaks.tolist()
        stage.seconds = time.monotonic() - start
        self.stages.append(stage)
        self.say(stage.line())

    @contextmanager
    def progress_bar(self, stage: Stage) -> Iterator[None]:
        """Draw the stage's progress on a terminal, and elsewhere say it now and then."""
        if not (self.echo and on_terminal()):
            stage.progress = ProgressLines(stage.name, self.say).update
            yield
            return
        from tqdm import tqdm

        layout = "{desc:<12}{percentage:3.0f}% |{bar:40}| {elapsed}<{remaining}"
        with tqdm(
            desc=stage.name, total=1.0, bar_format=layout, leave=False, ncols=80, nrows=24
        ) as bar:
            stage.progress = lambda fraction: bar.update(min(fraction, 1.0) - bar.n)
            yield

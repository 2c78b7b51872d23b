"""Every record of every file is accounted for, and the user is told of choices and of losses."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import NamedTuple

from abyss_mpi.core.checks import PASS, WARN, Check
from abyss_mpi.reads.cleaning.trimming import TrimCounts
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.lanes import Lane
from abyss_mpi.reads.store import ReadCounts
from abyss_mpi.settings import Library, Settings

MAX_LOST_SHARE = 0.1  # Of a library's bases. A good run loses a few percent to trimming.


@dataclass
class FileCounts:
    """These counts say what was done to the records of one file."""

    secondary: int = 0  # Secondary and supplementary alignments, which only repeat a read.
    failed: int = 0  # Reads that failed the chastity filter.
    empty: int = 0  # Reads with no base left, which include the failed ones.
    orphans: int = 0  # Only those with bases left.
    failed_bases: int = 0
    clipped_bases: int = 0
    masked_bases: int = 0
    unmarked: int = 0  # It is 1 if the file is BGZF with no end marker, and was let pass.

    def __add__(self, other: "FileCounts") -> "FileCounts":
        return FileCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass
class LaneCounts:
    """These counts say what a lane held, and what became of it."""

    files: list[ReadCounts]  # The reads as they are in each file.
    fates: list[FileCounts]
    pairs: int = 0
    orphans: int = 0
    trimmed: TrimCounts = field(default_factory=TrimCounts)

    @classmethod
    def of(cls, lane: Lane) -> "LaneCounts":
        """Return zero counts for a lane."""
        return cls([ReadCounts() for _ in lane.files], [FileCounts() for _ in lane.files])

    def __add__(self, other: "LaneCounts") -> "LaneCounts":
        return LaneCounts(
            [ours + theirs for ours, theirs in zip(self.files, other.files, strict=True)],
            [ours + theirs for ours, theirs in zip(self.fates, other.fates, strict=True)],
            self.pairs + other.pairs,
            self.orphans + other.orphans,
            self.trimmed.plus(other.trimmed),
        )

    def trimming(self) -> dict[str, int]:
        """Return the counts of trimming under the keys that the log and the reports use."""
        trimmed = self.trimmed
        adapters = trimmed.by_overlap + trimmed.by_adapter + trimmed.by_partial_adapter
        return {"adapters": adapters, "poly_g": trimmed.by_poly_g, "trimmed_bases": trimmed.bases}


def file_accounts(lanes: Sequence[Lane], counts: Sequence[LaneCounts]) -> list[dict[str, int]]:
    """Return, for each file in order, its records and the four fates that add up to them."""
    accounts = {}
    for lane, counted in zip(lanes, counts, strict=True):
        for file, held, fate in zip(lane.files, counted.files, counted.fates, strict=True):
            accounts[file] = {
                "records": held.reads + fate.secondary,
                "kept": 0 if lane.set_aside else held.reads - fate.empty - fate.orphans,
                "orphaned": fate.orphans,
                "trimmed_away": fate.empty - fate.failed,
                "set_aside": fate.secondary + (held.reads if lane.set_aside else fate.failed),
            }
    return [accounts[file] for file in sorted(accounts)]


class Remark(NamedTuple):
    """A remark is a warning or a note on a library. Its checkpoint keeps it, to say it again."""

    library: str
    check: Check

    @classmethod
    def warning(cls, library: str, name: str, sentence: str, *figures: float) -> "Remark":
        """Return a warning, with any value and limit that decided it."""
        return cls(library, Check._make((name, sentence, *(figures or (None, None)), WARN)))

    @classmethod
    def note(cls, library: str, name: str, sentence: str) -> "Remark":
        """Return a remark that needs no action."""
        return cls(library, Check(name, sentence, level=PASS))


def remarks_on_lanes(
    heads: Sequence[FileHead], lanes: Sequence[Lane], settings: Settings
) -> Iterator[Remark]:
    """Say what was decided about each file, unless it is the obvious."""
    files_in_use = Counter(
        heads[file].library for lane in lanes if not lane.set_aside for file in lane.files
    )
    for lane in lanes:
        head, files = heads[lane.files[0]], lane.describe(heads)
        name, several = head.library.name, files_in_use[head.library] > len(lane.files)
        if lane.set_aside and not head.reads.size:
            yield Remark.warning(name, "empty_file", f"{files} holds no reads, and is left out")
        elif lane.set_aside:
            text = f"{files} holds index reads of {head.longest} bases, and is set aside"
            yield Remark.note(name, "index_reads", text)
        elif lane.by_position:
            text = "their reads' names differ, but they hold equally many"
            yield Remark.warning(
                name, "mates_by_position", f"{files} are paired by position: {text}"
            )
        elif lane.guessed:
            text = "their reads' names match, but so may another run's; name mates X_R1 and X_R2"
            text = f"{files} are taken for mates, and may not be: {text}"
            yield Remark.warning(name, "mates_guessed", text)
        elif several and head.library.paired:
            text = "are mates" if lane.files[1:] else "holds both mates"
            text = text if lane.paired else "has no mates, and is used as single reads"
            yield Remark.note(name, "mates", f"{files} {text}")
        for file in () if lane.set_aside else lane.files:
            if text := remark_on_scores(heads[file], settings):
                yield Remark.note(name, "qualities", f"{heads[file].path}: {text}")


def remark_on_scores(head: FileHead, settings: Settings) -> str:
    """Say how a file's qualities are read, or return "" if that is the usual way."""
    offset, real, placeholder = head.scoring
    limit = max(settings.clip_quality, settings.mask_quality)
    if placeholder and not real and placeholder - offset < limit:
        return f"qualities that are all {chr(placeholder)!r} are placeholders, so q and Q skip them"
    return "its qualities are read as Phred+64" if offset == 64 and head.format == "FASTQ" else ""


def remarks_on_counts(
    heads: Sequence[FileHead], lanes: Sequence[Lane], counts: Sequence[LaneCounts],
    settings: Settings,
) -> Iterator[Remark]:  # fmt: skip
    """Tell of orphans, of files that may be cut short, and of libraries that lost many bases."""
    by_library: dict[Library, list[LaneCounts]] = {}
    for lane, counted in zip(lanes, counts, strict=True):
        library = heads[lane.files[0]].library
        if not lane.set_aside:
            by_library.setdefault(library, []).append(counted)
        if counted.orphans:
            text = f"{counted.orphans} reads of {lane.describe(heads)} have no mate"
            yield Remark.warning(library.name, "orphans", f"{text}, and are used as single reads")
        for file, fate in zip(lane.files, counted.fates, strict=True):
            if fate.unmarked:
                text = "has no BGZF end marker: unless bcl2fastq wrote it, it is cut short"
                yield Remark.note(library.name, "end_marker", f"{heads[file].path} {text}")
    for library, ours in by_library.items():
        yield from remarks_on_losses(library.name, ours, settings)


def remarks_on_losses(
    library: str, counts: Sequence[LaneCounts], settings: Settings
) -> Iterator[Remark]:
    """Say how many of a library's bases were lost and why, unless they are few."""
    held = sum((file for lane in counts for file in lane.files), ReadCounts())
    fates = sum((fate for lane in counts for fate in lane.fates), FileCounts())
    causes = Counter(
        {
            f"cut for low quality (q={settings.clip_quality})": fates.clipped_bases,
            f"masked for low quality (Q={settings.mask_quality})": fates.masked_bases,
            "cut as adapters or poly-G (trim=auto)": sum(lane.trimmed.bases for lane in counts),
            "in reads that failed the chastity filter": fates.failed_bases,
        }
    )
    if causes.total() <= MAX_LOST_SHARE * held.bases:
        return
    shares = (f"{lost / held.bases:.0%} {cause}" for cause, lost in causes.most_common() if lost)
    # A base that was masked may also be cut with an adapter, and so count twice.
    lost_share = min(causes.total() / held.bases, 1)
    text = f"library {library} lost {lost_share:.0%} of its bases"
    if fates.empty:
        text += f", and {fates.empty} of its {held.reads} reads whole"
    text += f": {', '.join(share for share in shares if not share.startswith('0%'))}"
    yield Remark.warning(library, "trimmed_bases", text, lost_share, MAX_LOST_SHARE)

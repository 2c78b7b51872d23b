"""Every record of every file is accounted for, and the user is told of choices and of losses."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from abyss_mpi.core.arrays import NO_LIMIT, Ints, tally
from abyss_mpi.core.checks import PASS, Check
from abyss_mpi.reads.cleaning.additions import KITS, Additions
from abyss_mpi.reads.cleaning.trimming import BY_POLY_G, NONE, Cuts
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.lanes import Lane
from abyss_mpi.reads.store import Additive, Found
from abyss_mpi.settings import Settings

MAX_LOST_SHARE = 0.1  # Of a library's bases. A good run loses a few percent to trimming.
MAX_DIMER_SHARE = 0.01  # Of a library's reads. Cleaning it on beads leaves fewer.
MIN_NAMED_SHARE = 0.01  # Of the adapters. A rarer one may be another with errors in it.
MAX_NAMED = 12  # So many sequences are named in a sentence. The summary has them all.


@dataclass
class Held:
    """These are the reads as they are in a file. A histogram for each file would be too large."""

    reads: int = 0
    bases: int = 0
    shortest: int = NO_LIMIT
    longest: int = 0

    @classmethod
    def of(cls, lengths: Ints) -> "Held":
        """Count reads of these lengths."""
        extremes = int(lengths.min(initial=NO_LIMIT)), int(lengths.max(initial=0))
        return cls(len(lengths), int(lengths.sum()), *extremes)

    def __add__(self, other: "Held") -> "Held":
        extremes = min(self.shortest, other.shortest), max(self.longest, other.longest)
        return Held(self.reads + other.reads, self.bases + other.bases, *extremes)


@dataclass
class FileCounts(Additive):
    """These counts say what one file held, and what was done to its records."""

    held: Held = field(default_factory=Held)
    secondary: int = 0  # Secondary and supplementary alignments, which only repeat a read.
    failed: int = 0  # Reads that failed the chastity filter.
    empty: int = 0  # Reads with no base left, which include the failed ones.
    orphans: int = 0  # Only those with bases left.
    failed_bases: int = 0
    clipped_bases: int = 0
    masked_bases: int = 0
    unmarked: int = 0  # It is 1 if the file is BGZF with no end marker, and was let pass.

    def account(self, set_aside: bool) -> dict[str, int]:
        """Return the file's records, and the four fates that add up to them."""
        return {
            "records": self.held.reads + self.secondary,
            "kept": 0 if set_aside else self.held.reads - self.empty - self.orphans,
            "orphaned": self.orphans,
            "trimmed_away": self.empty - self.failed,
            "set_aside": self.secondary + (self.held.reads if set_aside else self.failed),
        }


@dataclass
class LaneCounts(Additive):
    """These counts say what became of a lane's reads, whichever file they came from."""

    pairs: int = 0
    orphans: int = 0
    adapters: int = 0  # The reads that had one cut.
    poly_g: int = 0
    trimmed_bases: int = 0
    found: Found = field(default_factory=Found)

    def add_cuts(self, cuts: Cuts, additions: Additions, bases: int) -> None:
        """Count the cuts in some reads, which had so many bases."""
        self.adapters += int(cuts.ran_through.sum())
        self.poly_g += int((cuts.causes == BY_POLY_G).sum())
        self.trimmed_bases += bases - int(cuts.lengths.sum())
        adapters = by_sequence(cuts.adapters, additions.adapters)
        primers = by_sequence(cuts.primers, additions.primers)
        self.found += Found(adapters, primers, int(cuts.dimers.sum()))

    def figures(self) -> dict[str, int]:
        """Return what was cut, as the log gives it."""
        return {
            "adapters": self.adapters,
            "dimers": self.found.dimers,
            "primers": self.found.primers.total(),
            "poly_g": self.poly_g,
            "trimmed_bases": self.trimmed_bases,
        }


def by_sequence(numbers: Ints, sequences: Sequence[str]) -> Counter[str]:
    """Count the sequences that have these numbers."""
    return Counter(
        {sequences[number]: count for number, count in tally(numbers[numbers != NONE]).items()}
    )


def ranked(counts: Counter[str]) -> list[tuple[str, int]]:
    """Return sequences with their counts, the commonest first, in the same order on any ranks."""
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))


class Accounts(NamedTuple):
    """These are the counts of each file and of each lane, by their numbers."""

    files: list[FileCounts]
    lanes: list[LaneCounts]


class Remark(NamedTuple):
    """A remark is a warning or a note on a library. Its checkpoint keeps it, to say it again."""

    library: str
    check: Check


def remarks_on_lanes(lanes: Sequence[Lane], settings: Settings) -> Iterator[Remark]:
    """Say what was decided about each file, unless it is the obvious."""
    lanes_in_use = Counter(lane.library for lane in lanes if not lane.set_aside)
    for lane in lanes:
        if check := check_lane(lane, lanes_in_use[lane.library] > 1):
            yield Remark(lane.library.name, check)
        for head in () if lane.set_aside else lane.heads.values():
            if text := remark_on_scores(head, settings):
                check = Check("qualities", f"{head.path}: {text}", level=PASS)
                yield Remark(lane.library.name, check)


def check_lane(lane: Lane, one_of_several: bool) -> Check | None:
    """Say how a lane's files are used, or return None if that is obvious."""
    head, files = lane.heads[lane.files[0]], lane.describe()
    if lane.set_aside and not head.reads.size:
        return Check("empty_file", f"{files} holds no reads, and is left out")
    if lane.set_aside:
        text = f"{files} holds index reads of {head.longest} bases, and is set aside"
        return Check("index_reads", text, level=PASS)
    if lane.by_position:
        text = "their reads' names differ, but they hold equally many"
        return Check("mates_by_position", f"{files} are paired by position: {text}")
    if lane.guessed:
        text = "their reads' names match, but so may another run's; name mates X_R1 and X_R2"
        return Check("mates_guessed", f"{files} are taken for mates, and may not be: {text}")
    if one_of_several and lane.library.paired:
        text = "are mates" if lane.files[1:] else "holds both mates"
        text = text if lane.paired else "has no mates, and is used as single reads"
        return Check("mates", f"{files} {text}", level=PASS)
    return None


def remark_on_scores(head: FileHead, settings: Settings) -> str:
    """Say how a file's qualities are read, or return "" if that is the usual way."""
    offset, real, placeholder = head.scoring
    limit = max(settings.clip_quality, settings.mask_quality)
    if placeholder and not real and placeholder - offset < limit:
        return f"qualities that are all {chr(placeholder)!r} are placeholders, so q and Q skip them"
    return "its qualities are read as Phred+64" if offset == 64 and head.format == "FASTQ" else ""


def remarks_on_counts(
    lanes: Sequence[Lane], accounts: Accounts, settings: Settings
) -> Iterator[Remark]:
    """Tell of orphans, of files that may be cut short, and of what each library lost."""
    by_library = defaultdict[str, FileCounts](FileCounts)
    trimmed = defaultdict[str, LaneCounts](LaneCounts)
    for lane, counted in zip(lanes, accounts.lanes, strict=True):
        library = lane.library.name
        trimmed[library] += counted
        if counted.orphans:
            text = f"{counted.orphans} reads of {lane.describe()} have no mate"
            yield Remark(library, Check("orphans", f"{text}, and are used as single reads"))
        for file, head in lane.heads.items():
            if not lane.set_aside:
                by_library[library] += accounts.files[file]
            if accounts.files[file].unmarked:
                text = "has no BGZF end marker: unless bcl2fastq wrote it, it is cut short"
                yield Remark(library, Check("end_marker", f"{head.path} {text}", level=PASS))
    for library, fates in by_library.items():
        for check in checks_on_additions(library, trimmed[library].found, fates.held.reads):
            yield Remark(library, check)
        yield from remarks_on_losses(library, fates, trimmed[library].trimmed_bases, settings)


def checks_on_additions(library: str, found: Found, reads: int) -> Iterator[Check]:
    """Name the adapters and primers of a library, and say how many of its reads were dimers."""
    if found.adapters:
        least = MIN_NAMED_SHARE * found.adapters.total()
        common = (each for each, count in ranked(found.adapters) if count >= least)
        named = first_few([f"{each} ({KITS.get(each, 'no listed kit')})" for each in common])
        yield Check("adapters_found", f"library {library} has the adapters {named}", level=PASS)
    if found.primers:
        share, names = found.primers.total() / reads, (each for each, _ in ranked(found.primers))
        text = f"{share:.1%} of the reads of library {library} start with a primer or a tag"
        yield Check(
            "primers_found", f"{text}, which was cut: {first_few(list(names))}", share, level=PASS
        )
    if (share := found.dimers / max(reads, 1)) > MAX_DIMER_SHARE:
        text = (
            f"{found.dimers} reads of library {library} ({share:.0%}) are adapter dimers, with no "
            "insert: cleaning the library again would give more usable reads"
        )
        yield Check("adapter_dimers", text, share, MAX_DIMER_SHARE)


def first_few(names: list[str]) -> str:
    """List some names in a sentence."""
    rest = f" and {len(names) - MAX_NAMED} more" if names[MAX_NAMED:] else ""
    return ", ".join(names[:MAX_NAMED]) + rest


def remarks_on_losses(
    library: str, fates: FileCounts, trimmed_bases: int, settings: Settings
) -> Iterator[Remark]:
    """Say how many of a library's bases were lost and why, unless they are few."""
    held = fates.held
    causes = Counter(
        {
            f"cut for low quality (q={settings.clip_quality})": fates.clipped_bases,
            f"masked for low quality (Q={settings.mask_quality})": fates.masked_bases,
            "cut as adapters, primers or poly-G (trim=auto)": trimmed_bases,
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
    yield Remark(library, Check("trimmed_bases", text, lost_share, MAX_LOST_SHARE))

"""A target is a word of abyss-pe or the name of a file. Each is either made or refused."""

import os
import re
from collections.abc import Sequence

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings.table import TARGETS, Settings
from abyss_mpi.settings.values import suggestion

# abyss-pe's names for each set of sequences, and the stage that makes it.
SEQUENCES = {
    **dict.fromkeys(("unitigs", "3"), "unitigs"),
    **dict.fromkeys(("contigs", "6"), "contigs"),
    **dict.fromkeys(("scaffolds", "8", "long-scaffs", "10"), "scaffolds"),
}
WORDS = {
    **{
        name + twin: stage
        for name, stage in SEQUENCES.items()
        for twin in ("", "-graph", "-dot")
        if not name.isdecimal()
    },
    **dict.fromkeys(("default", "all", "stats", "scaftigs", "seal-scaffolds"), "scaffolds"),
}
# The other files of each stage, by what follows the run's name.
FILES = {
    "unitigs": "-bubbles.fa -indel.fa -unitigs.gfa",
    "contigs": "-contigs.gfa",
    "scaffolds": "-scaffolds.gfa -scaffolds-sealed.fa -scaftigs.fa -scaftigs.agp -final.fa "
    "-stats -stats.tab -stats.csv -stats.md",
}
KEPT_BY_FINAL = "-scaftigs.fa", "-final.fa"


def graph_format_of(targets: Sequence[str]) -> str | None:
    """Return the format of graph that the targets ask for, if it is not the default."""
    for target in targets:
        if suffix := re.search(r"\.(dot|gv|gfa1|gfa2)$", target):
            return suffix[1]
    return "dot" if any(target.endswith(("-graph", "-dot")) for target in targets) else None


def asks_for_long_scaffolds(targets: Sequence[str]) -> bool:
    """Return whether a target is one of abyss-pe's names for the scaffolds after `long`."""
    return any(re.search(r"^long-scaffs(-\w+)?$|-(long-scaffs|10)\.\w+$", t) for t in targets)


def last_stage(targets: Sequence[str], settings: Settings) -> str:
    """Return the last stage that the targets need, which is scaffolds if there are none."""
    stages = (stage_of(target, settings) for target in targets)
    stage = max(stages, key=TARGETS.index, default=TARGETS[-1])
    if settings.keep == "final":
        kept = [*WORDS, *(settings.name + suffix for suffix in KEPT_BY_FINAL)]
        lost = [target for target in targets if target not in kept]
        if lost or stage != TARGETS[-1]:
            what = lost[0] if lost else f"the {stage}"
            raise UsageError(f"keep=final would remove {what}: leave out one or the other")
    return stage


def stage_of(target: str, settings: Settings) -> str:
    """Return the stage that makes a target, or refuse it if a run would not make it."""
    name = settings.name
    if not settings.seal and target in ("seal-scaffolds", f"{name}-scaffolds-sealed.fa"):
        raise UsageError(f"{target} is not made with seal=no: leave out one or the other")
    if stage := (WORDS | files_of(settings)).get(target):
        return stage
    if re.fullmatch(r"bam|(pe|mp)-(index|sam|bam)", target):
        raise UsageError(
            f"{target}: no alignments are kept; map the reads with bwa mem or minimap2"
        )
    if re.fullmatch(rf"{re.escape(name)}-(\d+|{'|'.join(WORDS)})(\.\w+)+", target):
        raise UsageError(
            f"{target} is not made: the stages' files are {name}-3, -6, -8 and -10, as .fa and "
            f".{settings.graph_format}. Ask for one of those, or for unitigs, contigs or scaffolds"
        )
    if os.path.isfile(target):
        raise UsageError(f'{target!r} is not a target: quote lists, as in in="1.fq 2.fq"')
    raise UsageError(f"unknown target {target!r}: {suggestion(target, WORDS)}")


def files_of(settings: Settings) -> dict[str, str]:
    """Return the stage that writes each file that may be a target."""
    name, files = settings.name, {"coverage.hist": "unitigs"}
    for stage, suffixes in FILES.items():
        files |= {name + suffix: stage for suffix in suffixes.split()}
    for suffix in "fa", settings.graph_format:
        files |= {f"{name}-{stem}.{suffix}": stage for stem, stage in SEQUENCES.items()}
    for library in settings.libraries:
        if library.joins_contigs:
            files[f"{library.name}-3.hist"] = "contigs"
        if library.joins_scaffolds:
            files[f"{library.name}-6.hist"] = "scaffolds"
    return files

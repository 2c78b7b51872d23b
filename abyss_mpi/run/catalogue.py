"""This is the one list of the files that a run can write. `Folder` writes no other."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from abyss_mpi.scaffolds.optical.formats import map_files
from abyss_mpi.settings import Settings
from abyss_mpi.settings.table import TARGETS

EARLIER_RESULT = "-final.fa.earlier"  # An outdated result waits here until a run succeeds.
# `keep=final` leaves these, each under the first stage that writes it.
KEPT = {
    "unitigs": ("-report.html", "-summary.json"),
    "contigs": ("-variants.fa",),
    "scaffolds": (
        "-final.fa", "-dropped.fa", "-missing.fa", "-final.tsv", "-final.agp", "-depth.tsv",
        "_mqc.json", "-scaftigs.fa",  # The scaftigs are the components that the AGP names.
    ),
}  # fmt: skip
# It removes these, with each stage's FASTA file and graphs.
INTERMEDIATE = {
    "unitigs": ("-bubbles.fa", "-indel.fa", "-stats.tab", "-stats.csv", "-stats.md"),
    "contigs": (),
    "scaffolds": ("-doubts.bed", "-scaftigs.agp", EARLIER_RESULT),
}
USUAL_MAX_MAPS = 9  # An earlier run's files are looked for, of up to so many sets of maps.
GRAPH_FORMATS = "gfa", "gfa1", "gfa2", "dot", "gv"
NUMBERS = {"unitigs": 3, "contigs": 6, "scaffolds": 8}  # abyss-pe's other names for each stage.
LONG_NAMES = "long-scaffs", "10"  # It gives these to the scaffolds that long sequences joined.


class Output(NamedTuple):
    """An output is a file that some run of this name may write."""

    path: Path
    stage: str
    asked: bool = True  # Whether the keys ask for it, should the run reach its stage.
    kept: bool = False
    # Another name is a copy. A link in either direction would break when a script moves, removes
    # or compresses its target, and gzip refuses hard links too.
    original: Path | None = None
    shared: bool = False  # Its name lacks the run's, so all runs in the folder write the one file.

    def is_written(self, settings: Settings) -> bool:
        """Return whether this run writes it. `keep=final` skips what nothing would read."""
        needless = settings.keep == "final" and (self.original or self.shared)
        return self.asked and settings.reaches(self.stage) and not needless


def catalogue(settings: Settings, map_sets: int) -> Iterator[Output]:
    """Yield every output but the log, whether or not this run writes it."""
    path = settings.output
    for stage in TARGETS:
        yield from (Output(path(suffix), stage, kept=True) for suffix in KEPT[stage])
        yield from (Output(path(suffix), stage) for suffix in INTERMEDIATE[stage])
        yield from sequence_files(settings, stage, stage)
        yield from sequence_files(settings, stage, str(NUMBERS[stage]))
    for name in LONG_NAMES:
        yield from sequence_files(settings, "scaffolds", name, settings.long_scaffolds)
    sealed = path("-scaffolds-sealed.fa")
    yield Output(sealed, "scaffolds", settings.seal, original=path("-scaffolds.fa"))
    yield Output(path("-stats"), "unitigs", original=path("-stats.tab"))
    of_maps = map_files(map_sets) if map_sets else {}
    for suffix in map_files(1) | map_files(USUAL_MAX_MAPS) | of_maps:
        yield Output(path(suffix), "scaffolds", suffix in of_maps)
    yield Output(spectrum_path(settings), "unitigs", shared=True)
    for library in settings.libraries:
        for stage in "contigs", "scaffolds":
            joins = getattr(library, f"joins_{stage}")
            yield Output(histogram_path(settings, library.name, stage), stage, joins, shared=True)


def sequence_files(
    settings: Settings, stage: str, name: str, asked: bool = True
) -> Iterator[Output]:
    """Yield a stage's FASTA file and its graph in each format, under one of the stage's names."""
    for ending in "fa", *GRAPH_FORMATS:
        path = settings.output(f"-{name}.{ending}")
        original = settings.output(f"-{stage}.{'gfa' if ending == 'gfa1' else ending}")
        is_usual = ending == "fa" or (ending == "gfa" and name == stage)
        wanted = asked and (is_usual or ending == settings.graph_format)
        yield Output(path, stage, wanted, original=None if original == path else original)


def spectrum_path(settings: Settings) -> Path:
    """Return the path of the k-mer spectrum."""
    return settings.output(".log").with_name("coverage.hist")


def histogram_path(settings: Settings, library: str, stage: str) -> Path:
    """Return the path of a library's fragment sizes. abyss-pe numbers it by the stage before."""
    number = NUMBERS["unitigs" if stage == "contigs" else "contigs"]
    return settings.output(".log").with_name(f"{library}-{number}.hist")

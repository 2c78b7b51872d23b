"""The files that a run writes. Only the root writes, and each file appears whole or not at all."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from abyss_mpi.arrays import Ints, Text
from abyss_mpi.contigs import Resolved
from abyss_mpi.contigs.formats import Spelled, contig_fasta, contig_gfa
from abyss_mpi.contigs.layout import Joins
from abyss_mpi.contigs.tails import finish_paths
from abyss_mpi.files import write_file, write_text
from abyss_mpi.graph import formats
from abyss_mpi.mapping.fragments import histogram_text
from abyss_mpi.mapping.survey import Mapped
from abyss_mpi.report.statistics import Statistics, tab_separated, table
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.formats import agp, scaffold_fasta, scaffold_gfa, scaftig_fasta
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.result import Unitigs


@dataclass
class Assembly:
    """Where the results are. `statistics` has an entry for each of the three that was made."""

    log: Path
    unitigs: Path
    contigs: Path | None = None
    scaffolds: Path | None = None
    statistics: dict[str, Statistics] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Outputs:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.folder = settings.output(".log").parent
        self.assembly = Assembly(settings.output(".log"), settings.output("-unitigs.fa"))

    def write(self, suffix: str, pieces: Iterable[Text | bytes]) -> None:
        write_file(self.settings.output(suffix), pieces)

    def write_stage(self, stage: str, fasta: Iterable[Text], lengths: Ints) -> None:
        """A stage's FASTA comes last, so that whoever waits for it finds the rest."""
        path = self.settings.output(f"-{stage}.fa")
        setattr(self.assembly, stage, path)
        self.assembly.statistics[stage] = Statistics.of(
            path.name, lengths, self.settings.genome_size
        )
        write_text(self.settings.output("-stats.tab"), self.statistics())
        write_file(path, fasta)

    def statistics(self) -> str:
        return tab_separated(table(list(self.assembly.statistics.values())))

    def unitigs(self, unitigs: Unitigs) -> None:
        write_text(self.folder / "coverage.hist", unitigs.spectrum.text())
        self.write("-bubbles.fa", formats.bubble_fasta(unitigs.bubbles))
        self.write("-indel.fa", formats.discarded_fasta(unitigs.bubbles))
        self.write("-unitigs.gfa", formats.gfa1(unitigs.graph))
        lengths = unitigs.graph.sequences.lengths
        self.write_stage("unitigs", formats.unitig_fasta(unitigs.graph), lengths)

    def histograms(self, libraries: Iterable[Mapped], number: int) -> None:
        for mapped in libraries:
            path = self.folder / f"{mapped.library.name}-{number}.hist"
            write_text(path, histogram_text(mapped.histogram))

    def contigs(self, resolved: Resolved) -> None:
        _, guide, cores = resolved
        finished, _ = finish_paths(guide, cores, Joins.none(cores.paths.size))
        contigs = Spelled.of(guide.graph, finished).longest_first()
        self.write("-contigs.gfa", contig_gfa(guide.graph, contigs))
        self.write_stage("contigs", contig_fasta(guide.graph, contigs), contigs.sequences.lengths)

    def scaffolds(self, draft: Draft) -> None:
        long = any(library.long for library in self.settings.libraries)
        self.write("-scaftigs.fa", scaftig_fasta(draft))
        self.write("-scaftigs.agp", agp(draft, "unspecified" if long else "paired-ends"))
        self.write("-scaffolds.gfa", scaffold_gfa(draft))
        self.write_stage(
            "scaffolds", scaffold_fasta(draft), draft.scaffolds.sums(draft.pieces.lengths)
        )

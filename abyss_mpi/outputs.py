"""The files that a run writes. Only the root writes, and each file appears whole or not at all."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from abyss_mpi.arrays import Ints, Rows, Text, ints
from abyss_mpi.contigs.formats import Spelled, contig_edges, contig_fasta, contig_gfa
from abyss_mpi.files import link, write_file, write_text
from abyss_mpi.graph import formats, legacy
from abyss_mpi.graph.graph import Graph
from abyss_mpi.log import Log
from abyss_mpi.report.charts import dot_plot
from abyss_mpi.report.evaluation import Evaluation
from abyss_mpi.report.page import page
from abyss_mpi.report.profile import Profile
from abyss_mpi.report.reference import Reference
from abyss_mpi.report.statistics import Statistics, delimited, markdown, table
from abyss_mpi.report.summary import Findings
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.formats import agp, scaffold_fasta, scaffold_gfa, scaftig_fasta
from abyss_mpi.settings import Settings
from abyss_mpi.text import fill
from abyss_mpi.unitigs.result import Unitigs

NUMBERS = {"unitigs": 3, "contigs": 6, "scaffolds": 8}  # abyss-pe's other names for each stage.


@dataclass
class Assembly:
    """Where the results are. `statistics` has an entry for each of the three that was made."""

    log: Path
    unitigs: Path
    report: Path
    contigs: Path | None = None
    scaffolds: Path | None = None
    k: int = 0
    statistics: dict[str, Statistics] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Outputs:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.folder = settings.output(".log").parent
        self.assembly = Assembly(
            settings.output(".log"), settings.output("-unitigs.fa"), settings.output("-report.html")
        )
        self.findings = Findings(settings, statistics=self.assembly.statistics)
        self.reference: Reference | None = None

    def write(self, suffix: str, pieces: Iterable[Text | bytes]) -> None:
        write_file(self.settings.output(suffix), pieces)

    def link(self, alias: str, suffix: str) -> None:
        link(self.settings.output(alias), self.settings.output(suffix))

    def write_stage(
        self,
        stage: str,
        fasta: Iterable[Text],
        lengths: Ints,
        overlaps: Callable[[], legacy.Overlaps],
    ) -> None:
        """A stage's FASTA comes after its graphs, so that whoever waits for it finds them."""
        path, kind = self.settings.output(f"-{stage}.fa"), self.settings.graph_format
        if kind == "gfa1":
            self.link(f"-{stage}.gfa1", f"-{stage}.gfa")
        elif kind != "gfa":
            self.write(
                f"-{stage}.{kind}", (legacy.gfa2 if kind == "gfa2" else legacy.dot)(overlaps())
            )
        write_file(path, fasta)
        for suffix in ("fa", kind):
            self.link(f"-{NUMBERS[stage]}.{suffix}", f"-{stage}.{suffix}")
        setattr(self.assembly, stage, path)
        self.assembly.statistics[stage] = Statistics.of(
            path.name, lengths, self.settings.genome_size
        )
        cells = table(list(self.assembly.statistics.values()))
        for suffix, text in (
            ("tab", delimited(cells)),
            ("csv", delimited(cells, ",")),
            ("md", markdown(cells)),
        ):
            write_text(self.settings.output(f"-stats.{suffix}"), text)
        self.link("-stats", "-stats.tab")

    def statistics(self) -> str:
        return delimited(table(list(self.assembly.statistics.values())))

    def unitigs(self, unitigs: Unitigs, graph: Graph) -> None:
        self.assembly.k = self.findings.k = graph.k
        self.findings.spectrum, self.findings.thresholds = unitigs.spectrum, unitigs.thresholds
        self.findings.profiles["unitigs"] = Profile.of(graph.sequences, graph.coverage, graph.k)
        # Runs of several names may share the folder, and with it this one file.
        write_text(
            self.folder / "coverage.hist",
            unitigs.spectrum.text(),
            self.settings.output("-hist").name,
        )
        self.write("-bubbles.fa", formats.bubble_fasta(unitigs.bubbles))
        self.write("-indel.fa", formats.discarded_fasta(unitigs.bubbles))
        self.write("-unitigs.gfa", formats.gfa1(graph))
        self.write_stage(
            "unitigs",
            formats.unitig_fasta(graph),
            graph.sequences.lengths,
            lambda: legacy.Overlaps(graph.k, 0, graph.sequences, graph.coverage, graph.edges()),
        )

    def histograms(self, names: list[str], histograms: Rows, number: int) -> None:
        for index, name in enumerate(names):
            self.findings.fragments[name] = histograms[histograms[:, 0] == index, 1:]
            sizes, pairs = self.findings.fragments[name].T
            write_file(
                self.folder / f"{name}-{number}.hist", [fill("{}\t{}\n", sizes, pairs).values]
            )

    def contigs(self, graph: Graph, contigs: Spelled, histograms: Rows) -> None:
        self.histograms(
            [lib.name for lib in self.settings.libraries if lib.joins_contigs], histograms, 3
        )
        self.findings.profiles["contigs"] = Profile.of(contigs.sequences, contigs.coverage, graph.k)
        self.write("-contigs.gfa", contig_gfa(graph, contigs))
        self.write_stage(
            "contigs",
            contig_fasta(graph, contigs),
            contigs.sequences.lengths,
            lambda: legacy.Overlaps(
                graph.k,
                graph.size,
                contigs.sequences,
                contigs.coverage,
                contig_edges(graph, contigs),
            ),
        )

    def scaffolds(self, draft: Draft, histograms: Rows) -> None:
        libraries, sums = self.settings.libraries, draft.scaffolds.sums
        self.histograms(
            [library.name for library in libraries if library.joins_scaffolds], histograms, 6
        )
        long = any(library.long for library in libraries)
        merged = draft.pieces.merged(draft.starts)
        self.findings.profiles["scaffolds"] = Profile.of(
            merged, sums(draft.coverage), self.assembly.k
        )
        self.write("-scaftigs.fa", scaftig_fasta(draft))
        self.write(
            "-scaftigs.agp",
            agp(draft, "unspecified" if long or self.settings.linked_libraries else "paired-ends"),
        )
        self.write("-scaffolds.gfa", scaffold_gfa(draft))
        self.write_stage(
            "scaffolds",
            scaffold_fasta(draft),
            sums(draft.pieces.lengths),
            lambda: legacy.Overlaps(
                self.assembly.k, 0, draft.sequences, sums(draft.coverage), ints(0, 2)
            ),
        )
        for alias in ["-long-scaffs.fa"] * long + ["-scaffolds-sealed.fa"] * self.settings.seal:
            self.link(alias, "-scaffolds.fa")

    def warn_of_stale_files(self, log: Log) -> None:
        """Of stages and graph formats that this run did not write. We delete none."""
        made, kind = self.assembly.statistics, self.settings.graph_format
        suffixes = [f"-{stage}.fa" for stage in NUMBERS if stage not in made]
        suffixes += [f"-unitigs.{other}" for other in ("dot", "gv", "gfa2") if other != kind]
        if stale := [path.name for path in map(self.settings.output, suffixes) if path.exists()]:
            log.warn(f"these and their companions are from an earlier run: {', '.join(stale)}")

    def report(self, log: Log) -> None:
        findings = self.findings
        for stage in findings.statistics if self.reference else ():
            assert self.reference
            evaluation = Evaluation.of(self.reference, getattr(self.assembly, stage))
            findings.evaluation[stage] = evaluation.figures()
            findings.dot_plot = dot_plot(evaluation)
            shown = ("nga50", "genome_fraction", "misassemblies")
            log.say(
                f"{stage}: " + " ".join(f"{key}={findings.evaluation[stage][key]}" for key in shown)
            )
        summary = findings.summary(log)
        write_text(self.settings.output("-summary.json"), json.dumps(summary, indent=1) + "\n")
        self.write("-report.html", [page(findings, summary).encode(errors="replace")])
        for advice in summary["advice"]:
            log.say(f"advice: {advice}")

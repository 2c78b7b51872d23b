"""Each stage's result is written here. A file is whole or absent."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.formats import FinishedContigs, contig_edges, contig_fasta, contig_gfa
from abyss_mpi.core.arrays import Ints, Ragged, Rows, Share, ints
from abyss_mpi.core.checks import PASS
from abyss_mpi.core.text import fill
from abyss_mpi.final.build import Final
from abyss_mpi.final.formats import depth_table, final_agp, final_fasta, final_table, record_names
from abyss_mpi.graph import formats
from abyss_mpi.graph.formats import OverlapGraph
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.survey import histograms_by_library
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.writing import Pieces
from abyss_mpi.polishing.doubts import all_doubts, doubts_bed
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.report.statistics import Statistics, delimited, markdown, table
from abyss_mpi.run.catalogue import NUMBERS, histogram_path, spectrum_path
from abyss_mpi.run.folder import Folder
from abyss_mpi.scaffolds.formats import agp, scaffold_fasta, scaffold_gfa, scaftig_fasta
from abyss_mpi.scaffolds.optical.conflicts import find_conflicts
from abyss_mpi.scaffolds.optical.formats import conflicts_tsv, xmap_files
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.unitigs.result import Unitigs


@dataclass
class Assembly:
    """This says where a run's results are. `statistics` has an entry for each stage that ran."""

    log: Path
    unitigs: Path
    report: Path
    contigs: Path | None = None
    scaffolds: Path | None = None
    k: int = 0
    statistics: dict[str, Statistics] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    final: Path | None = None
    status: str = PASS
    flags: list[str] = field(default_factory=list)  # The names of the checks that decided it.


class Outputs:
    """Every rank calls each stage's `write_` method. The root writes the small files alone."""

    def __init__(self, ranks: Ranks, folder: Folder, log: Log) -> None:
        settings = folder.settings
        self.ranks, self.settings, self.folder, self.log = ranks, settings, folder, log
        self.assembly = Assembly(
            settings.output(".log"), settings.output("-unitigs.fa"), settings.output("-report.html")
        )

    def write_unitigs(self, unitigs: Unitigs, graph: Graph) -> None:
        """Write the unitigs as this graph has them, with the spectrum and the popped bubbles."""
        self.assembly.k, folder = graph.k, self.folder
        with self.log.stage("writing"):
            if self.ranks.is_root:
                spectrum = unitigs.spectrum.text().encode()
                folder.write_shared(spectrum_path(self.settings), [spectrum])
            bubbles = self.ranks.from_root(lambda: unitigs.bubbles)
            for suffix, with_kept in ("-bubbles.fa", True), ("-indel.fa", False):
                branches = partial(formats.bubble_fasta, bubbles, with_kept)
                folder.write_together(self.ranks, suffix, branches)
            edges = self.ranks.from_root(graph.edges)
            folder.write_together(self.ranks, "-unitigs.gfa", partial(formats.gfa1, graph, edges))
            self.write_other_graph(
                "unitigs", lambda: OverlapGraph(graph.k, 0, graph.sequences, graph.coverage, edges)
            )
            fasta = partial(formats.unitig_fasta, graph)
            self.write_sequences("unitigs", fasta, graph.sequences.lengths)

    def write_contigs(self, resolved: ResolvedContigs, contigs: FinishedContigs) -> None:
        """Write the contigs, their paths in the graph and their libraries' fragment sizes."""
        graph = contigs.graph

        def overlaps() -> OverlapGraph:
            edges = contig_edges(graph, contigs)
            return OverlapGraph(graph.k, graph.size, contigs.sequences, contigs.coverage, edges)

        with self.log.stage("writing"):
            self.write_histograms("contigs", resolved.histograms)
            if self.ranks.is_root:
                variants = formats.numbered_fasta("variant", resolved.variants)
                self.folder.write("-variants.fa", variants)
            gfa = partial(contig_gfa, contigs, self.ranks.from_root(graph.edges))
            self.folder.write_together(self.ranks, "-contigs.gfa", gfa)
            self.write_other_graph("contigs", overlaps)
            self.write_sequences("contigs", partial(contig_fasta, graph, contigs), contigs.lengths)

    def write_scaffolds(self, scaffolds: Scaffolds, sets: list[MapPlacements], k: int) -> None:
        """Write the scaffolds, their doubts, their scaftigs, and their places on any maps."""
        draft, folder = scaffolds.draft, self.folder
        coverage = draft.scaffolds.sums(draft.coverage)
        with self.log.stage("writing"):
            self.write_histograms("scaffolds", scaffolds.histograms)
            if self.ranks.is_root:
                folder.write("-doubts.bed", doubts_bed(all_doubts(draft, scaffolds.doubts)))
                folder.write("-scaftigs.agp", agp(draft))
            if sets and self.ranks.is_root:
                table = conflicts_tsv(
                    sets, find_conflicts(sets), range(draft.size), "kept", scaffolds.cuts
                )
                for suffix, text in xmap_files(sets, Path(self.settings.name).name, 0).items():
                    folder.write(suffix, text)
                folder.write(".conflicts.tsv", table)
            folder.write_together(self.ranks, "-scaftigs.fa", partial(scaftig_fasta, draft))
            folder.write_together(self.ranks, "-scaffolds.gfa", partial(scaffold_gfa, draft))
            self.write_other_graph(
                "scaffolds", lambda: OverlapGraph(k, 0, draft.sequences, coverage, ints(0, 2))
            )
            self.write_sequences("scaffolds", partial(scaffold_fasta, draft), draft.known_lengths)

    def write_final(self, final: Final, scaffolds: Scaffolds, missing: Ragged) -> None:
        """Write the final records and the dropped ones, with their tables and what they lack."""
        folder, names, draft = self.folder, record_names(final), scaffolds.draft
        with self.log.stage("writing"):
            if self.ranks.is_root:
                folder.write("-final.tsv", final_table(final, names))
                folder.write("-final.agp", final_agp(final.records.take(final.kept), names, draft))
                folder.write("-missing.fa", formats.numbered_fasta("missing", missing))
                folder.write("-depth.tsv", depth_table(final, names, scaffolds.depths))
            for suffix, chosen in ("-dropped.fa", final.dropped), ("-final.fa", final.kept):
                fasta = partial(final_fasta, final, names, draft.pieces, chosen)
                folder.write_together(self.ranks, suffix, fasta)
        self.assembly.final = self.settings.output("-final.fa")

    def write_other_graph(self, stage: str, overlaps: Callable[[], OverlapGraph]) -> None:
        """Write the stage's graph in the format of `graph=`, if that is not the default GFA."""
        kind = self.settings.graph_format
        if kind not in ("gfa", "gfa1") and self.ranks.is_root:
            writer = formats.gfa2 if kind == "gfa2" else formats.dot
            self.folder.write(f"-{stage}.{kind}", writer(overlaps()))

    def write_sequences(self, stage: str, fasta: Callable[[Share], Pieces], lengths: Ints) -> None:
        """Write a stage's FASTA and statistics. They come last, as users' scripts wait for them."""
        settings, path = self.settings, self.settings.output(f"-{stage}.fa")
        self.folder.write_together(self.ranks, f"-{stage}.fa", fasta)
        if not self.ranks.is_root:
            return
        setattr(self.assembly, stage, path)
        self.assembly.statistics[stage] = Statistics.of(path.name, lengths, settings.genome_size)
        cells = table(list(self.assembly.statistics.values()))
        texts = {"tab": delimited(cells), "csv": delimited(cells, ","), "md": markdown(cells)}
        for suffix, text in texts.items():
            self.folder.write_text(f"-stats.{suffix}", text)

    def write_histograms(self, stage: str, histograms: Rows) -> None:
        """Write each library's fragment sizes."""
        if not self.ranks.is_root:
            return
        for name, rows in histograms_by_library(self.settings, stage, histograms).items():
            path = histogram_path(self.settings, name, stage)
            self.folder.write_shared(path, [fill("{}\t{}\n", *rows.T).values])

    def statistics(self) -> str:
        """Return the table of contiguity statistics, with a row for each stage so far."""
        return delimited(table(list(self.assembly.statistics.values())))

    def warn_of_stale_files(self) -> None:
        """Name the stages past the target that an earlier run wrote. They are not deleted."""
        suffixes = [f"-{stage}.fa" for stage in NUMBERS if stage not in self.assembly.statistics]
        suffixes += ["-final.fa"] * (not self.assembly.final)
        if stale := [path.name for path in map(self.settings.output, suffixes) if path.exists()]:
            sentence = f"these and their companions are from an earlier run: {', '.join(stale)}"
            self.log.warn("stale_files", sentence)

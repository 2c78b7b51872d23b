"""Each stage's result is written here. A file is whole or absent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.formats import FinishedContigs, contig_edges, contig_fasta, contig_gfa
from abyss_mpi.core.arrays import Ints, Rows, Share, ints
from abyss_mpi.core.sequences import base_counts
from abyss_mpi.core.strands import sequence_of
from abyss_mpi.core.text import fill
from abyss_mpi.final.build import make_final
from abyss_mpi.final.formats import depth_table, final_agp, final_fasta, final_table, record_names
from abyss_mpi.graph import formats, legacy
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.links import PAIRED_ENDS, UNSPECIFIED
from abyss_mpi.mapping.sense import antisense
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.writing import Pieces
from abyss_mpi.polishing.depths import Depths
from abyss_mpi.polishing.doubts import all_doubts, doubt_totals, doubts_bed
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.report.completeness import SolidKmers
from abyss_mpi.report.picture import graph_picture
from abyss_mpi.report.profile import Profile
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.statistics import Statistics, delimited, markdown, table
from abyss_mpi.run.folder import Folder
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.formats import agp, scaffold_fasta, scaffold_gfa, scaftig_fasta
from abyss_mpi.scaffolds.optical.cmap import Maps
from abyss_mpi.scaffolds.optical.conflicts import find_conflicts
from abyss_mpi.scaffolds.optical.formats import conflicts_tsv, xmap
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.settings import Library, Settings
from abyss_mpi.unitigs.result import Unitigs

Oriented = TypeVar("Oriented", Graph, FinishedContigs, Scaffolds)

NUMBERS = {"unitigs": 3, "contigs": 6, "scaffolds": 8}  # abyss-pe's other names for each stage.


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


class Outputs:
    """Every rank calls each stage's `write_` method. The root writes the small files alone."""

    def __init__(self, ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> None:
        self.ranks, self.store, self.settings, self.log = ranks, store, settings, log
        self.folder = Folder(ranks, settings)
        self.assembly = Assembly(
            settings.output(".log"), settings.output("-unitigs.fa"), settings.output("-report.html")
        )
        self.record = RunRecord(settings, statistics=self.assembly.statistics)

    def write_unitigs(self, unitigs: Unitigs) -> None:
        """Write the unitigs, their graph, the spectrum and the popped bubbles."""
        self.assembly.k = self.record.k = k = unitigs.graph.k
        self.record.spectrum, self.record.thresholds = unitigs.spectrum, unitigs.thresholds
        with self.log.stage("writing"):
            graph = self.on_sense_strand(unitigs.graph)
            if self.settings.reaches("scaffolds"):
                self.solid_kmers = SolidKmers.of(self.ranks, unitigs)
            if self.ranks.is_root:
                counts = base_counts(graph.sequences)
                self.record.profiles["unitigs"] = Profile.of(counts, graph.coverage, k)
                self.folder.write_beside("coverage.hist", [unitigs.spectrum.text().encode()])
                if not self.settings.reaches("contigs"):
                    self.record.picture = graph_picture(graph)
                self.folder.write(
                    "-bubbles.fa", formats.bubble_fasta(unitigs.bubbles, with_kept=True)
                )
                self.folder.write(
                    "-indel.fa", formats.bubble_fasta(unitigs.bubbles, with_kept=False)
                )
            self.folder.write_together("-unitigs.gfa", partial(formats.gfa1, graph))
            self.write_other_graph(
                "unitigs",
                lambda: legacy.OverlapGraph(k, 0, graph.sequences, graph.coverage, graph.edges()),
            )
            fasta = partial(formats.unitig_fasta, graph)
            self.write_sequences("unitigs", fasta, graph.sequences.lengths)

    def write_contigs(self, resolved: ResolvedContigs, contigs: FinishedContigs) -> None:
        """Write the contigs, their paths in the graph and their libraries' fragment sizes."""
        graph = resolved.annotated.graph
        self.record.sample, self.record.contig_k = resolved.sample, graph.k
        with self.log.stage("writing"):
            contigs = self.on_sense_strand(contigs)
            counts, coverage = contigs.base_counts(self.ranks), contigs.coverage
            if self.ranks.is_root:
                libraries = [each for each in self.settings.libraries if each.joins_contigs]
                self.write_histograms("contigs", libraries, resolved.histograms)
                self.record.profiles["contigs"] = profile = Profile.of(counts, coverage, graph.k)
                self.record.kind = resolved.sample.kind(profile.depths, profile.lengths)
                self.record.picture = graph_picture(graph)
            self.folder.write_together("-contigs.gfa", partial(contig_gfa, graph, contigs))
            self.write_other_graph(
                "contigs",
                lambda: legacy.OverlapGraph(
                    graph.k, graph.size, contigs.sequences, coverage, contig_edges(graph, contigs)
                ),
            )
            self.write_sequences("contigs", partial(contig_fasta, graph, contigs), contigs.lengths)

    def write_scaffolds(self, scaffolds: Scaffolds, maps: Sequence[Maps]) -> Scaffolds:
        """Write the scaffolds, their doubts and their scaftigs, and return them as written."""
        settings, k = self.settings, self.record.contig_k
        with self.log.stage("writing"):
            scaffolds = self.on_sense_strand(scaffolds)
            draft, histograms, doubts, molecules, _, cuts = scaffolds
            known, coverage = (
                draft.pieces.merged(draft.starts),
                draft.scaffolds.sums(draft.coverage),
            )
            long = bool(settings.long_read_libraries)
            if self.ranks.is_root:
                libraries = [library for library in settings.libraries if library.joins_scaffolds]
                self.write_histograms("scaffolds", libraries, histograms)
                self.record.profiles["scaffolds"] = Profile.of(base_counts(known), coverage, k)
                doubts = all_doubts(draft, doubts)
                self.record.doubts = doubt_totals(doubts)
                self.record.molecules = molecules.records(draft)
                self.folder.write("-doubts.bed", doubts_bed(doubts))
                self.folder.write("-scaftigs.agp", agp(draft, self.evidence(draft)))
            if maps:
                self.write_placements(
                    [MapPlacements.of(self.ranks, draft, each) for each in maps], cuts
                )
            self.folder.write_together("-scaftigs.fa", partial(scaftig_fasta, draft))
            self.folder.write_together("-scaffolds.gfa", partial(scaffold_gfa, draft))
            self.write_other_graph(
                "scaffolds",
                lambda: legacy.OverlapGraph(k, 0, draft.sequences, coverage, ints(0, 2)),
            )
            self.write_sequences("scaffolds", partial(scaffold_fasta, draft), known.lengths)
            for alias in ["-long-scaffs.fa"] * long + ["-scaffolds-sealed.fa"] * settings.seal:
                self.folder.link(alias, "-scaffolds.fa")
        return scaffolds

    def write_final(self, scaffolds: Scaffolds) -> None:
        """Write the final records and the dropped ones, with their tables."""
        ranks, folder, draft = self.ranks, self.folder, scaffolds.draft
        kmers = Depths.of_kmers(draft, self.record.contig_k)
        depths = scaffolds.depths if len(scaffolds.depths.libraries) else kmers
        final = make_final(ranks, draft, depths, self.record.sample, self.settings, self.log)
        with self.log.stage("writing"):
            names, kept = record_names(final), final.records.take(final.kept)
            is_kept = np.isin(np.arange(draft.pieces.size), sequence_of(kept.parts.strands))
            solid_share = self.solid_kmers.share_in(ranks, draft.pieces, is_kept)
            if ranks.is_root:
                self.record.add_final(final, kmers.totals, solid_share)
                folder.write("-final.tsv", final_table(final, names))
                folder.write("-final.agp", final_agp(kept, names, draft, self.evidence(draft)))
                folder.write("-depth.tsv", depth_table(final, names))
            for suffix, chosen in ("-dropped.fa", final.dropped), ("-final.fa", final.kept):
                fasta = partial(final_fasta, final, names, draft.pieces, chosen)
                folder.write_together(suffix, fasta)
        self.assembly.final = self.settings.output("-final.fa")

    def evidence(self, draft: Draft) -> Ints:
        """Return the evidence for the gap after each piece. A checkpoint of version 1 has none."""
        assumed = UNSPECIFIED if self.settings.long_read_libraries else PAIRED_ENDS
        return draft.evidence if len(draft.evidence) else ints(draft.pieces.size, fill=assumed)

    def write_placements(self, sets: list[MapPlacements], cuts: Rows) -> None:
        """Write where the final scaffolds lie on the optical maps, and where they conflict."""
        if self.ranks.is_root:
            conflicts, names = find_conflicts(sets), range(len(sets[0].labels.lengths))
            self.folder.write(".xmap", xmap(sets, self.settings.output("-scaffolds.fa").name, 0))
            self.folder.write(".conflicts.tsv", conflicts_tsv(sets, conflicts, names, "kept", cuts))
            self.record.placed = sets

    def on_sense_strand(self, result: Oriented) -> Oriented:
        """With `ss`, turn each sequence to the strand that was transcribed."""
        if not self.settings.stranded:
            return result
        settings = replace(self.settings, k=self.assembly.k)
        sequences = self.ranks.from_root(lambda: result.sequences)
        flips = antisense(self.ranks, sequences, self.store, settings)
        return self.ranks.from_root(lambda: result.flipped(flips))

    def write_other_graph(self, stage: str, overlaps: Callable[[], legacy.OverlapGraph]) -> None:
        """Write the stage's graph in the format of `graph=`, if that is not the default GFA."""
        kind = self.settings.graph_format
        if kind == "gfa1":
            self.folder.link(f"-{stage}.gfa1", f"-{stage}.gfa")
        elif kind != "gfa" and self.ranks.is_root:
            writer = legacy.gfa2 if kind == "gfa2" else legacy.dot
            self.folder.write(f"-{stage}.{kind}", writer(overlaps()))

    def write_sequences(self, stage: str, fasta: Callable[[Share], Pieces], lengths: Ints) -> None:
        """Write a stage's FASTA and statistics. They come last, as users' scripts wait for them."""
        settings, path = self.settings, self.settings.output(f"-{stage}.fa")
        self.folder.write_together(f"-{stage}.fa", fasta)
        if not self.ranks.is_root:
            return
        for suffix in ("fa", settings.graph_format):
            self.folder.link(f"-{NUMBERS[stage]}.{suffix}", f"-{stage}.{suffix}")
        setattr(self.assembly, stage, path)
        self.assembly.statistics[stage] = Statistics.of(path.name, lengths, settings.genome_size)
        cells = table(list(self.assembly.statistics.values()))
        texts = {"tab": delimited(cells), "csv": delimited(cells, ","), "md": markdown(cells)}
        for suffix, text in texts.items():
            self.folder.write_text(f"-stats.{suffix}", text)
        self.folder.link("-stats", "-stats.tab")

    def write_histograms(self, stage: str, libraries: list[Library], histograms: Rows) -> None:
        """Write each library's fragment sizes, numbered as abyss-pe does: by the stage before."""
        number = NUMBERS["unitigs" if stage == "contigs" else "contigs"]
        for index, library in enumerate(libraries):
            self.record.fragments[library.name] = rows = histograms[histograms[:, 0] == index, 1:]
            text = fill("{}\t{}\n", *rows.T).values
            self.folder.write_beside(f"{library.name}-{number}.hist", [text])

    def statistics(self) -> str:
        """Return the table of contiguity statistics, with a row for each stage so far."""
        return delimited(table(list(self.assembly.statistics.values())))

    def warn_of_stale_files(self) -> None:
        """Name the stages and graph formats that only an earlier run wrote. We delete none."""
        made, kind = self.assembly.statistics, self.settings.graph_format
        suffixes = [f"-{stage}.fa" for stage in NUMBERS if stage not in made]
        suffixes += ["-final.fa"] * (not self.assembly.final)
        suffixes += [f"-unitigs.{other}" for other in ("dot", "gv", "gfa2") if other != kind]
        if stale := [path.name for path in map(self.settings.output, suffixes) if path.exists()]:
            self.log.warn(f"these and their companions are from an earlier run: {', '.join(stale)}")

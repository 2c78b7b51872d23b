"""A run's results are recorded as it goes, for the summary and the report page."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.formats import FinishedContigs
from abyss_mpi.core.arrays import Ragged, Rows
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.sequences import base_counts
from abyss_mpi.core.strands import sequence_of
from abyss_mpi.final.build import KEPT, REASONS, Final
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.mapping.spanning import MappedLibrary
from abyss_mpi.mapping.survey import histograms_by_library
from abyss_mpi.parallel import Ranks
from abyss_mpi.polishing.doubts import all_doubts, doubt_totals
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.reads.store import ReadCounts, ReadStore
from abyss_mpi.report.completeness import SolidKmers
from abyss_mpi.report.picture import graph_picture
from abyss_mpi.report.profile import Profile
from abyss_mpi.report.statistics import Statistics
from abyss_mpi.sample.composition import Composition, genome_depth, typical_depth
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.result import Unitigs


@dataclass
class RunRecord:
    """The record holds what the summary and the page need of each stage's result, but no bases.

    Every rank calls the `add_` methods, and the root's record is the whole one.
    """

    settings: Settings
    k: int
    spectrum: Spectrum
    thresholds: Thresholds
    library_counts: dict[str, ReadCounts]
    solid_kmers: SolidKmers | None = None
    contig_k: int = 0  # The contigs' graph may have a larger k than the unitigs',
    small_k: int = 0  # and thin sequence a smaller one.
    composition: Composition | None = None
    placed_shares: dict[str, float] = field(default_factory=dict)  # Of each library's reads.
    fragments: dict[str, Rows] = field(default_factory=dict)  # Rows of (signed size, pairs).
    profiles: dict[str, Profile] = field(default_factory=dict)
    statistics: dict[str, Statistics] = field(default_factory=dict)
    doubts: dict[str, dict[str, int]] = field(default_factory=dict)  # The totals of each reason.
    molecules: list[dict[str, Any]] = field(default_factory=list)
    placed: list[MapPlacements] = field(default_factory=list)  # The scaffolds on each set of maps.
    final: dict[str, Any] = field(default_factory=dict)
    is_control: bool = False  # Whether the sample is PhiX.
    main_depth: float = 0.0  # The reads over a base of the main organism.
    kept_scaffolds: dict[int, str] = field(default_factory=dict)  # With their names there.
    evaluation: dict[str, dict[str, Any]] = field(default_factory=dict)
    dot_plot: str = ""
    picture: Future[str] | None = None  # Of the last graph.

    @classmethod
    def of(
        cls, ranks: Ranks, settings: Settings, store: ReadStore, unitigs: Unitigs
    ) -> "RunRecord":
        """Begin the record with the reads and the unitigs."""
        graph = unitigs.graph
        self = cls(settings, graph.k, unitigs.spectrum, unitigs.thresholds, store.library_counts)
        if settings.reaches("scaffolds"):
            self.solid_kmers = SolidKmers.of(ranks, unitigs)
        if ranks.is_root:
            counts = base_counts(graph.sequences)
            self.profiles["unitigs"] = Profile.of(counts, graph.coverage, graph.k)
            self.picture = None if settings.reaches("contigs") else graph_picture(graph)
        return self

    @property
    def contigs(self) -> Profile:
        """Return the profile of the contigs, or of the unitigs if the run stopped there."""
        return self.profiles.get("contigs", self.profiles["unitigs"])

    @property
    def sequences(self) -> Profile:
        """Return the profile of the last stage's sequences."""
        return list(self.profiles.values())[-1]

    def add_contigs(
        self, ranks: Ranks, resolved: ResolvedContigs, contigs: FinishedContigs,
        libraries: Sequence[MappedLibrary],
    ) -> None:  # fmt: skip
        """Record the contigs, and what mapping the reads showed."""
        self.composition, self.small_k = resolved.composition, resolved.rescued.small_k
        self.contig_k, counts = contigs.graph.k, contigs.base_counts(ranks)
        self.add_libraries("contigs", resolved.histograms, libraries)
        if ranks.is_root:
            self.profiles["contigs"] = Profile.of(counts, contigs.coverage, self.contig_k)
            self.picture = graph_picture(contigs.graph)

    def add_libraries(self, stage: str, sizes: Rows, libraries: Sequence[MappedLibrary]) -> None:
        """Record the libraries' fragment sizes, and the share of each that this run has mapped."""
        self.fragments |= histograms_by_library(self.settings, stage, sizes)
        self.placed_shares |= {mapped.library.name: mapped.placed_share for mapped in libraries}

    def add_scaffolds(
        self, ranks: Ranks, scaffolds: Scaffolds, placed: list[MapPlacements],
        libraries: Sequence[MappedLibrary],
    ) -> None:  # fmt: skip
        """Record the scaffolds, with their doubts, their molecules and their places on maps."""
        draft, self.placed = scaffolds.draft, placed
        self.add_libraries("scaffolds", scaffolds.histograms, libraries)
        if ranks.is_root:
            counts = base_counts(draft.pieces.merged(draft.starts))
            coverage = draft.scaffolds.sums(draft.coverage)
            self.profiles["scaffolds"] = Profile.of(counts, coverage, self.contig_k)
            self.doubts = doubt_totals(all_doubts(draft, scaffolds.doubts))
            self.molecules = scaffolds.molecules.records(draft)

    def add_final(self, ranks: Ranks, result: Scaffolds, final: Final, missing: Ragged) -> None:
        """Record the figures of the final records."""
        assert self.solid_kmers and self.composition
        records, kept, pieces = final.records, final.kept, result.draft.pieces
        is_kept = np.isin(np.arange(pieces.size), sequence_of(records.take(kept).parts.strands))
        solid_share = self.solid_kmers.share_in(ranks, pieces, is_kept)
        if not ranks.is_root:
            return
        lengths, known = records.lengths, records.parts.members.sums(records.parts.lengths)
        reads, scaffolds = final.depths.totals * known, records.scaffolds[kept]
        held_share = self.composition.held_share * reads[kept].sum() / (reads.sum() or 1)
        self.is_control = final.is_control
        self.main_depth = genome_depth(final.depths.totals[kept], known[kept])
        self.kept_scaffolds = {
            scaffold: f"contig_{number + 1}"
            for number, scaffold in reversed(list(enumerate(scaffolds.tolist())))
        }
        self.profiles["final"] = Profile.of_long(
            known[kept], final.gc[kept], result.molecules.depths[scaffolds]
        )
        typical = typical_depth(final.depths.totals[kept], lengths[kept])
        halves = kept[final.depths.totals[kept] < MAX_ALLELE_DEPTH * typical]
        dropped = {name: lengths[final.reasons == n] for n, name in enumerate(REASONS[:KEPT])}
        self.final = {
            "records": len(kept),
            "length": int(lengths[kept].sum()),
            "n50": int(-weighted_median(-lengths[kept], lengths[kept])),
            "circles": int(records.circular[kept].sum()),
            "depth": round(final.depth, 1),
            "distinct_depth": round(
                final.depth * (1 - self.composition.alleles.duplicate_share), 1
            ),
            "gc": round(float(np.dot(final.gc[kept], known[kept]) / max(known[kept].sum(), 1)), 4),
            "half_depth_length": int(lengths[halves].sum()),
            "solid_kmers_held": round(solid_share, 4),
            "reads_held": round(held_share, 4) or None,
            "missing": {"stretches": missing.size, "bases": len(missing.values)},
            "dropped": {
                name: {"records": len(own), "bases": int(own.sum())}
                for name, own in dropped.items()
                if len(own)
            },
        }

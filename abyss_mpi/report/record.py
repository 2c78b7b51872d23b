"""A run's results are recorded as it goes, for the summary and the report page."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abyss_mpi.core.arrays import Floats, Rows
from abyss_mpi.final.build import KEPT, REASONS, Final
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds, weighted_median
from abyss_mpi.reads.store import ReadCounts
from abyss_mpi.report.profile import Profile
from abyss_mpi.report.statistics import Statistics
from abyss_mpi.sample.composition import Sample
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.settings import Settings


@dataclass
class RunRecord:
    """The record holds what the summary and the report page need from each stage."""

    settings: Settings
    k: int = 0
    contig_k: int = 0  # The contigs' graph may have a larger k than the unitigs'.
    sample: Sample = field(default_factory=Sample)
    kind: str = ""  # Of the sample, as the last stage shows it.
    spectrum: Spectrum = field(default_factory=lambda: Spectrum.of({}))
    thresholds: Thresholds = field(default_factory=lambda: Thresholds(0, 0, 0, 0, 0))
    library_counts: dict[str, ReadCounts] = field(default_factory=dict)
    fragments: dict[str, Rows] = field(default_factory=dict)  # Rows of (signed size, pairs).
    profiles: dict[str, Profile] = field(default_factory=dict)
    statistics: dict[str, Statistics] = field(default_factory=dict)
    doubts: dict[str, dict[str, int]] = field(default_factory=dict)  # The totals of each reason.
    molecules: list[dict[str, Any]] = field(default_factory=list)
    placed: list[MapPlacements] = field(default_factory=list)  # The scaffolds on each set of maps.
    final: dict[str, Any] = field(default_factory=dict)
    kept_scaffolds: dict[int, str] = field(default_factory=dict)  # With their names there.
    evaluation: dict[str, dict[str, Any]] = field(default_factory=dict)
    dot_plot: str = ""
    picture: str = ""  # Of the last graph.

    @property
    def contigs(self) -> Profile:
        """Return the profile of the contigs, or of the unitigs if the run stopped there."""
        return self.profiles.get("contigs", self.profiles["unitigs"])

    @property
    def sequences(self) -> Profile:
        """Return the profile of the last stage's sequences."""
        return list(self.profiles.values())[-1]

    def add_final(self, final: Final, kmer_depths: Floats, solid_share: float) -> None:
        """Record the figures of the final records, given each scaffold's k-mer depth."""
        records, kept = final.records, final.kept
        lengths, known = records.lengths, records.members.sums(records.parts.lengths)
        reads, scaffolds = final.depths.totals * known, records.scaffolds[kept]
        self.kind = final.kind
        self.kept_scaffolds = {
            scaffold: f"contig_{number + 1}"
            for number, scaffold in reversed(list(enumerate(scaffolds.tolist())))
        }
        self.profiles["final"] = Profile.of_long(
            known[kept], final.gc[kept], kmer_depths[scaffolds]
        )
        dropped = {name: lengths[final.reasons == n] for n, name in enumerate(REASONS[:KEPT])}
        self.final = {
            "records": len(kept),
            "length": int(lengths[kept].sum()),
            "n50": int(-weighted_median(-lengths[kept], lengths[kept])),
            "circles": int(records.circular[kept].sum()),
            "depth": round(final.depth, 1),
            "gc": round(float(np.dot(final.gc[kept], known[kept]) / max(known[kept].sum(), 1)), 4),
            "solid_kmers_held": round(solid_share, 4),
            "reads_held": round(self.sample.held_share * reads[kept].sum() / (reads.sum() or 1), 4)
            or None,
            "dropped": {
                name: {"records": len(own), "bases": int(own.sum())}
                for name, own in dropped.items()
                if len(own)
            },
        }

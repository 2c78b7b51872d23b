"""The report keeps only a profile of each stage's sequences, and not their bases."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, Rows
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.sequences import gc_shares
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.report.statistics import MIN_LENGTH

FOREIGN_GC = 0.12  # Most of one genome lies nearer than this to its median share of G and C.
MIN_FOREIGN_LENGTH = 1000  # The GC of a shorter sequence varies too much by chance.


class Profile(NamedTuple):
    """A profile gives the length, GC share and depth of the long sequences, longest first."""

    lengths: Ints
    gc: Floats
    depths: Floats

    @classmethod
    def of(cls, counts: Rows, coverage: Ints, k: int) -> "Profile":
        """Measure, by their `base_counts`, the sequences that the statistics count."""
        known = counts.sum(axis=1)
        return cls.of_long(known, gc_shares(counts), coverage / (known - k + 1).clip(min=1))

    @classmethod
    def of_long(cls, lengths: Ints, gc: Floats, depths: Floats) -> "Profile":
        """Return the figures of those sequences that are long enough."""
        order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths >= MIN_LENGTH)]
        return cls(lengths[order], gc[order], depths[order])

    def foreign_share(self) -> float:
        """Return the share of the bases that stand apart in GC, and are no deep plasmid's."""
        gc, depth = (weighted_median(values, self.lengths) for values in (self.gc, self.depths))
        apart = (abs(self.gc - gc) > FOREIGN_GC) & (self.depths < MAX_UNIQUE_COPIES * depth)
        foreign = apart & (self.lengths >= MIN_FOREIGN_LENGTH)
        return float(self.lengths[foreign].sum() / max(self.lengths.sum(), 1))

"""The report keeps only a profile of each stage's sequences, and not their bases."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, Rows
from abyss_mpi.core.sequences import gc_shares
from abyss_mpi.kmers.spectrum import weighted_median
from abyss_mpi.report.statistics import MIN_LENGTH

# A sequence may be of another organism if it stands apart from the assembly's median:
FOREIGN_GC = 0.12  # by this much in GC share, which is more than most of one genome varies,
FOREIGN_DEPTH = 0.35  # or below this share of the depth, as one haplotype alone still has half.
MIN_FOREIGN_LENGTH = 1000  # The GC and depth of a shorter sequence vary too much by chance.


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
        """Return the share of the bases that may be contamination, by their GC or depth."""
        gc, depth = (weighted_median(values, self.lengths) for values in (self.gc, self.depths))
        apart = (abs(self.gc - gc) > FOREIGN_GC) | (self.depths < FOREIGN_DEPTH * depth)
        foreign = apart & (self.lengths >= MIN_FOREIGN_LENGTH)
        return float(self.lengths[foreign].sum() / max(self.lengths.sum(), 1))

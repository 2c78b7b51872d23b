"""The polished scaffolds are kept with their doubts, their depths and their molecules."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ragged, Rows
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.polishing.doubts import flipped_doubts, renumbered, rotated_doubts
from abyss_mpi.scaffolds.circles import minimizers, rotated
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.molecules import THIN_CIRCLE, Molecules

# Below this depth of reads, both ways out of a repeat may go unread, and what lies between two of
# its copies then looks like a circle. Such thin sequence seldom runs unbroken for this length.
MIN_CIRCLE_DEPTH, MAX_FALSE_CIRCLE = 8, 5000


class Scaffolds(NamedTuple):
    """This is what the scaffold stage stores in its checkpoint."""

    draft: Draft
    histograms: Rows  # The fragment sizes of each library, as the contigs showed them.
    doubts: Rows  # All but the gaps.
    molecules: Molecules
    depths: ReadDepths
    cuts: Rows  # Those that optical maps made.

    @property
    def sequences(self) -> Ragged:
        """Return the bases of each scaffold."""
        return self.draft.sequences

    def flipped(self, flips: Flags) -> "Scaffolds":
        """Return the scaffolds with the chosen ones reverse complemented."""
        doubts = flipped_doubts(self.doubts, self.draft.lengths, flips)
        return self._replace(draft=self.draft.flipped(flips), doubts=doubts)

    def longest_first(self) -> "Scaffolds":
        """Return the scaffolds in order of falling length."""
        order = np.argsort(-self.draft.lengths, kind="stable")
        doubts, molecules = renumbered(self.doubts, order), self.molecules.take(order)
        draft, depths = self.draft.take(order), self.depths.take(order)
        return self._replace(draft=draft, doubts=doubts, molecules=molecules, depths=depths)

    def without_thin_circles(self) -> "Scaffolds":
        """Return the scaffolds with no claim that a short, thinly read one is a circle."""
        draft, molecules = self.draft, self.molecules
        thin = (self.depths.totals < MIN_CIRCLE_DEPTH) & (draft.lengths < MAX_FALSE_CIRCLE)
        reasons = np.where(draft.circular & thin, THIN_CIRCLE, molecules.reasons)
        draft = draft._replace(circular=draft.circular & ~thin)
        return self._replace(draft=draft, molecules=molecules._replace(reasons=reasons))

    def from_minimizers(self) -> "Scaffolds":
        """Return the scaffolds with each circle starting at its minimizer, on that strand."""
        if not self.draft.circular.any():
            return self
        places, flips = minimizers(self.draft)
        turned = self.flipped(flips)
        doubts = rotated_doubts(turned.doubts, self.draft.lengths, places)
        return self._replace(draft=rotated(turned.draft, places), doubts=doubts)

"""The annotated graph holds all the evidence that a search through a repeat can use."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.copies import MAX_DEPTH_RATIO
from abyss_mpi.contigs.evidence.observations import DISTANCE_BIAS, READ_KIND
from abyss_mpi.contigs.evidence.support import ReadSupport
from abyss_mpi.core.arrays import NO_LIMIT, Flags, Floats
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.depth import CHANCE_DEPTH
from abyss_mpi.graph.graph import Graph

MIN_REACH = 600  # In k-mers. This covers any short read, even where no pairs set the reach.


class AnnotatedGraph(NamedTuple):
    """This is the sequence graph with the read support at its forks and its copy numbers."""

    graph: Graph
    support: ReadSupport
    copies: Floats  # The copy number of each unitig, by its depth, or 0 if it is redundant.
    minor_share: float  # At an open fork, a branch below this share of the deepest loses.
    diploid: bool = False  # Whether branches that the reads leave open are alleles.
    max_trusted_span: int = NO_LIMIT  # Of a read in an array, in bases.

    @property
    def reach(self) -> int:
        """Return how many k-mers back from a fork a search looks: as far as reads or pairs span."""
        longest = self.support.ranges[:, 1]
        return max(MIN_REACH, int(longest[READ_KIND]), int(longest.max()) - DISTANCE_BIAS)

    def of_one_strain(self, first: Floats, second: Floats) -> Flags:
        """Return whether sequences of these depths may be joined, as neither is a minor strain."""
        thinner, deeper = np.minimum(first, second), np.maximum(first, second)
        return thinner + CHANCE_DEPTH >= self.minor_share * deeper

    def are_alike(self, copies: Floats, depths: Floats) -> Flags:
        """Return which pairs of sequences suit a join, given two rows of copies and of depths.

        A repeat and its flank do not, nor do a major strain and a minor one.
        """
        fewer, more = np.sort(copies, axis=0)
        equally_deep = (more < MAX_UNIQUE_COPIES) | (more < MAX_DEPTH_RATIO * fewer)
        return equally_deep & self.of_one_strain(*depths)

    @property
    def max_uncountable_loop(self) -> int:
        """Return the longest loop whose turns read support may miscount.

        That is the spread of the fragment sizes, or what a pair may lose by a false merge.
        """
        pairs, span = self.support.ranges[1:], self.max_trusted_span
        spread = int((pairs[:, 1] - pairs[:, 0]).max(initial=0)) // 2
        return max(spread, 2 * span) if span < NO_LIMIT else spread

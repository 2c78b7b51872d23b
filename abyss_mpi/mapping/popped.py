"""The reads of a popped allele may differ too much from the kept one to be placed on it.

kept     =====A==C=G===T==A=====      Such a read has no path, but is accounted for. If taken
popped       -G--T-A---C--G-          for thin sequence, it would bring its allele back.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.depth import MAX_ALLELE_RATIO
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Alignments, Mapper

MIN_LENGTH = 3  # In units of k. A shorter branch has too few differences to mislay a read.
MIN_SHARE = 0.1  # Of the graph's bases. With fewer in such branches, hardly a read is mislaid.
MAX_INSERTION = 200  # An allele that is longer by more may hold a gene, and should come back.


class PoppedAlleles(NamedTuple):
    """These are the alleles whose reads may find no place on the graph."""

    mapper: Mapper
    minor_share: float  # Of the depth of their bubbles, or 0 if they made none.

    def account_for(self, reads: Ragged, alignments: Alignments, min_match: int) -> Alignments:
        """Return the alignments, with the unplaced reads of the alleles no longer clipped."""
        unplaced, tails = alignments.clipped == alignments.lengths, alignments.clipped_tails.copy()
        tails[unplaced] = self.mapper.align(reads.take(unplaced), min_match).clipped
        return alignments._replace(clipped_tails=tails)


def distant_alleles(graph: Graph, bubbles: Bubbles) -> tuple[Ragged, float]:
    """Return the long popped alleles of a very heterozygous genome, and their share of depth."""
    lengths, numbers = bubbles.branches.lengths, bubbles.branch_numbers
    depths, kept = bubbles.coverage / (lengths - graph.k + 1), np.arange(len(lengths)) - numbers
    chosen = (numbers > 0) & (MAX_ALLELE_RATIO * depths > depths[kept])
    chosen &= (lengths >= MIN_LENGTH * graph.k) & (lengths - lengths[kept] <= MAX_INSERTION)
    chosen &= lengths[chosen].sum() >= MIN_SHARE * len(graph.sequences.values)
    share = depths[chosen].sum() / max((depths + depths[kept])[chosen].sum(), 1)
    return bubbles.branches.take(chosen), float(share)

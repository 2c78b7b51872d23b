r"""Thin sequence that the contigs already hold is left out, so that each region is written once.

    ======+=====ACGT=====+======     The lower branch is the other allele, or an error, in a bubble
           \____ACTT____/            that was too tangled to pop. It stays in the graph.

Similarity alone would take the copies of a repeat too. Those are as deep as any other sequence.
"""

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Floats
from abyss_mpi.graph.graph import Graph
from abyss_mpi.parallel import Ranks
from abyss_mpi.sample.similarity import MIN_SHARED, shared_words

MAX_SHARE_OF_DEPTH = 0.75  # This is midway between an allele's half and a whole copy.
MAX_ALLELE_KMERS = 20_000  # A longer contig at half depth is likelier from a sex chromosome.


def without_redundant(
    ranks: Ranks, graph: Graph, contigs: Contigs, relative_depths: Floats, diploid: bool
) -> tuple[Contigs, Flags]:
    """Return the contigs that are worth writing, and which unitigs are not.

    Any thin unitig outside the contigs may be redundant, but a whole contig only in a diploid.
    """
    kmers, unitigs = graph.kmers[contigs.unitigs], contigs.unitigs
    lengths = contigs.paths.sums(kmers)
    thin = contigs.paths.sums(kmers * relative_depths[unitigs]) < MAX_SHARE_OF_DEPTH * lengths
    thin &= diploid & (lengths <= MAX_ALLELE_KMERS) & ~contigs.circular
    suspects = (contigs.uses() > 0) | (relative_depths < MAX_SHARE_OF_DEPTH)
    suspects &= contigs.without(thin).uses() == 0

    shared, queries = np.zeros(graph.size), graph.sequences.take(suspects)
    shared[suspects] = shared_words(
        ranks, graph.sequences, queries, ~suspects, np.ones(queries.size), graph.k
    )
    known = np.where(suspects, shared, 1)[unitigs]
    kept = contigs.without(thin & (contigs.paths.sums(kmers * known) >= MIN_SHARED * lengths))
    dropped = (contigs.uses() > 0) | (shared >= MIN_SHARED)
    return kept, suspects & dropped & (kept.uses() == 0)

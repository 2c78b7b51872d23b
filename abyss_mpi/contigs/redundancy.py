r"""Thin sequence that the contigs already hold is left out, so that each region is written once.

    ======+=====ACGT=====+======     The lower branch is the other allele, or an error, in a bubble
           \____ACTT____/            that was too tangled to pop. It stays in the graph.

Similarity alone would take the copies of a repeat too. Those are as deep as any other sequence.
"""

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Floats, Ragged
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH
from abyss_mpi.parallel import Ranks
from abyss_mpi.sample.similarity import Weighted, are_second_copies

MAX_ALLELE_KMERS = 20_000  # A longer contig at half depth is likelier from a sex chromosome.


def without_redundant(
    ranks: Ranks, annotated: AnnotatedGraph, contigs: Contigs, relative_depths: Floats
) -> tuple[Contigs, Flags]:
    """Return the contigs that are worth writing, and which unitigs are not.

    Any thin unitig outside the contigs may be redundant, but a whole contig only in a diploid.
    """
    graph = annotated.graph

    def find_suspects() -> tuple[Flags, Flags, Flags, Ragged]:
        used, lengths = contigs.uses() > 0, contigs.kmers(graph)
        thin = annotated.diploid & (lengths <= MAX_ALLELE_KMERS) & ~contigs.circular
        if annotated.diploid:
            copies = contigs.paths.sums((graph.kmers * relative_depths)[contigs.unitigs])
            thin &= copies < MAX_ALLELE_DEPTH * lengths
        spare = ~used & (relative_depths < MAX_ALLELE_DEPTH)
        holding = (contigs.without(thin).uses() > 0) | ~(used | spare)
        bases = graph.spell(contigs.paths.take(thin)), graph.sequences.take(spare)
        return thin, spare, holding, Ragged.joined(bases)

    def leave_out() -> tuple[Contigs, Flags]:
        dropped = thin.copy()
        dropped[thin] = copies[: thin.sum()]
        redundant = contigs.uses() > 0
        redundant[spare] = copies[thin.sum() :]
        kept = contigs.without(dropped)
        return kept, redundant & (kept.uses() == 0)

    thin, spare, holding, suspects = ranks.from_root(find_suspects)
    queries = Weighted(suspects, np.ones(suspects.size))
    copies = are_second_copies(ranks, Weighted(graph.sequences, holding), queries)
    return ranks.from_root(leave_out)

"""A gap that neither the graph nor the short reads cross is filled from the long reads' consensus.

The consensus starts and ends with the flanks' last k - 1 bases. Those stay as the short reads have
them, and polishing then corrects the fill as far as any short read or its mate reaches.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, ints
from abyss_mpi.core.sequences import last_bases, orient
from abyss_mpi.core.strands import forward_strand, reverse_strand
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.draft import Draft, Seals
from abyss_mpi.scaffolds.gaps.sealing import in_order
from abyss_mpi.scaffolds.long.banded import align_prefixes
from abyss_mpi.scaffolds.long.median import median_of
from abyss_mpi.scaffolds.long.reads import LongReads

MIN_SEGMENTS = 3  # Two cannot outvote each other, and one may be from another strain's assembly.
MAX_LENGTH = 100_000  # A median takes about a kilobyte of memory for each base.


def consensus_seals(
    mapping: Mapping, reads: LongReads, draft: Draft, paths: Ragged, gaps: Ints
) -> Seals:
    """Return, on the root, fills for those of these gaps that enough long reads span."""
    ranks, graph = mapping.ranks, mapping.spanning.graph
    ends, following = forward_strand(gaps), forward_strand(draft.following[gaps])
    segments = reads.segments(mapping, graph, paths, draft.pieces, ends, following)
    spanned = {
        join: own
        for join, own in segments.by_join()
        if own.bases.size >= MIN_SEGMENTS and own.bases.lengths.max() <= MAX_LENGTH
    }
    texts = Ragged.of([median_of(own.bases) for own in spanned.values()], np.int8)
    seals = between_flanks(draft, gaps[list(spanned)], texts, graph.k)
    return in_order([Seals.none(), *ranks.gather(seals)])


def between_flanks(draft: Draft, gaps: Ints, texts: Ragged, k: int) -> Seals:
    """Return the seals that take from each consensus what lies between its flanks."""
    sides = forward_strand(gaps), reverse_strand(draft.following[gaps])
    begins, rests = (
        align_prefixes(
            orient(texts, np.full(len(gaps), side)), last_bases(draft.pieces, ends, k - 1)
        )[0]
        for side, ends in enumerate(sides)
    )
    lengths = texts.lengths - begins - rests
    fills = Ragged.slices(texts.values, texts.starts[:-1] + begins, lengths.clip(min=0))
    overlaps = (-lengths).clip(min=0)
    fits = overlaps <= draft.pieces.lengths[gaps] // 2  # The other half is the other gap's.
    return Seals(gaps[fits], fills.take(fits), overlaps[fits], ints(fits.sum(), fill=0))

"""A gap that neither the graph nor the short reads cross is filled from the long reads' consensus.

The consensus starts and ends with the flanks' last k - 1 bases. Those stay as the short reads have
them, and polishing then corrects the fill as far as any short read or its mate reaches.
"""

from typing import Any

import numpy as np

from abyss_mpi.core.arrays import Bases, Ints, Ragged, ints
from abyss_mpi.core.errors import AssemblyError, require
from abyss_mpi.core.sequences import encode, last_bases, letters, orient
from abyss_mpi.core.strands import forward_strand, reverse_strand
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.draft import Draft, Seals
from abyss_mpi.scaffolds.gaps.sealing import in_order
from abyss_mpi.scaffolds.long.banded import align_prefixes
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.long.segments import ReadSegments

MIN_SEGMENTS = 3  # Two cannot outvote each other, and one may be from another strain's assembly.
MAX_LENGTH = 30_000  # The memory of a partial order alignment grows with the square of this.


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
    count = ranks.total(len(spanned))
    try:
        pyabpoa = count and require("pyabpoa", "long", f"filling {count:,} gaps from long reads")
    except AssemblyError as missing:
        mapping.log.warn("missing_extra", str(missing))
        spanned = {}
    texts = Ragged.of([consensus(pyabpoa, own) for own in spanned.values()], np.int8)
    seals = between_flanks(draft, gaps[list(spanned)], texts, graph.k)
    return in_order([Seals.none(), *ranks.gather(seals)])


def consensus(pyabpoa: Any, segments: ReadSegments) -> Bases:
    """Return the heaviest path through the partial order alignment of some segments."""
    text = letters(segments.bases)
    reads = [text.item(index).tobytes().decode() for index in range(text.size)]
    # Every kind of error costs about the same, as suits reads whose errors are mostly indels.
    aligner = pyabpoa.msa_aligner(match=2, mismatch=4, gap_open1=2, gap_ext1=2)
    return encode(aligner.msa(reads, out_cons=True, out_msa=False).cons_seq[0]).values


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

"""In a mixture, pairs may link one genome to its relative. A gap that stays open often shows it.

genome     ==========>                   Each has the stretch that the other lacks, and a pair
relative          <====x====x=====       from either one lies as well on both.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged
from abyss_mpi.core.tables import distinct
from abyss_mpi.mapping.links import OVERLAP_SIGMAS
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.scaffolds.draft import Draft, PiecePaths
from abyss_mpi.scaffolds.gaps.overlaps import between_dead_ends


def parted_at_relatives(
    spanning: SpanningReads, chains: PiecePaths, draft: Draft, sealed: Ints
) -> tuple[PiecePaths, Draft]:
    """Undo the joins that were not sealed, and whose flanks may be of two relatives.

    Those are flanks that overlap but could not be merged, and so hold one place in other bases,
    and a scaffold's end that is shorter than a fragment, all of which a relative may share. But
    where the graph does not go on from either flank, no relative is in sight, and an end goes only
    if it is no longer than a pair's two reads.
    """
    graph, is_open = spanning.graph, draft.has_gap
    is_open[sealed] = False
    is_thin = between_dead_ends(graph, chains.pieces.paths)
    min_lengths = np.where(is_thin, 2 * spanning.read_length, spanning.reach)
    bounds = distinct(draft.starts, np.flatnonzero(is_open) + 1)  # Of the stretches without a gap.
    lengths, is_false = np.diff(draft.pieces.starts[bounds]), np.zeros_like(is_open)
    for inner, outer in (bounds[1:], bounds[:-1]), (bounds[:-1], bounds[1:]):
        is_false[inner - 1] |= np.isin(outer, draft.starts) & (lengths < min_lengths[inner - 1])
    is_false |= draft.gaps < np.maximum(-OVERLAP_SIGMAS * draft.errors, 1 - graph.k)
    is_circle = chains.joined[draft.starts[1:] - 1]
    is_false &= is_open & ~is_circle[draft.scaffolds.owners]

    following = chains.joins.following.copy()
    following[chains.strands.values[is_false]] = -1
    starts = distinct(draft.starts, np.flatnonzero(is_false) + 1)
    joins = chains.joins._replace(following=following)
    chains = chains._replace(strands=Ragged(chains.strands.values, starts), joins=joins)
    return chains, draft._replace(starts=starts, circular=draft.circular_pieces[starts[:-1]])

"""Scaffolding with linked reads, by the method of ARCS and the layout rule of LINKS."""

import copy

import numpy as np

from abyss_mpi.arrays import Flags, Ints, Rows, columns
from abyss_mpi.contigs.layout import Joins, Scaffolding, join_scaffolds
from abyss_mpi.mapping.links import Links
from abyss_mpi.ranks import Ranks
from abyss_mpi.scaffolds.linked.molecules import GapScale, find_cuts, find_molecules
from abyss_mpi.scaffolds.linked.pairs import BARCODE, CONTIG, POSITION
from abyss_mpi.scaffolds.linked.tallies import Tallies, best_links, tally_ends
from abyss_mpi.settings import Settings

CUT_REACH = 2000
LONGER_FLOORS = 5000, 20_000  # Short sequences cannot be oriented, and are then passed over.


def on_scaffolds(pairs: Rows, scaffolding: Scaffolding, lengths: Ints) -> Rows:
    """The pairs as (barcode, scaffold, position), in that order."""
    contigs, positions = pairs[:, CONTIG], pairs[:, POSITION]
    strands, remaining = scaffolding.strands[2 * contigs], scaffolding.remaining[2 * contigs]
    from_end = remaining + lengths[contigs] - positions
    positions = np.where(strands & 1, from_end, scaffolding.spans[strands >> 1] - from_end)
    rows = columns(pairs[:, BARCODE], strands >> 1, positions)
    return rows.take(np.lexsort((rows[:, 1] << 32 | positions.clip(min=0), rows[:, 0])), axis=0)


def without_unspanned(ranks: Ranks, pairs: Rows, lengths: Ints, joins: Joins) -> tuple[Joins, int]:
    """The joins but those that the molecules refute, and how many those were."""
    scaffolding = Scaffolding.of(lengths, joins)
    molecules = find_molecules(ranks, on_scaffolds(pairs, scaffolding, lengths))
    kept, count = copy.deepcopy(joins), 0
    ends = np.flatnonzero((joins.following >= 0) & (scaffolding.strands & 1 == 0))
    owners = scaffolding.strands[ends] >> 1
    middles = scaffolding.spans[owners] - scaffolding.remaining[ends] + joins.gaps[ends] / 2
    for scaffold, position in find_cuts(ranks, molecules, scaffolding.spans):
        near = ends[
            (owners == scaffold) & (abs(middles - position) < joins.gaps[ends] / 2 + CUT_REACH)
        ]
        for strands in (near, joins.following[near] ^ 1):
            kept.following[strands], kept.gaps[strands] = -1, 0
        count += len(near)
    return kept, count


def join_by_barcodes(
    ranks: Ranks, pairs: Rows, lengths: Ints, closed: Flags, joins: Joins, settings: Settings
) -> tuple[Joins, Tallies, Links]:
    """Add joins in rounds, since longer scaffolds have longer ends to tally.

    Also returns, on the root, the first round's tallies and the gaps estimated for its links.
    """
    joins, first, scale = copy.deepcopy(joins), None, None
    least = settings.arcs_shortest
    for floor in (least, *(size for size in LONGER_FLOORS if size > least)):
        joined = True
        while joined:
            scaffolding = Scaffolding.of(lengths, joins)
            placed, spans = on_scaffolds(pairs, scaffolding, lengths), scaffolding.spans
            scale = scale or GapScale.of(ranks, find_molecules(ranks, placed), spans)
            tallies = tally_ends(ranks, placed[spans[placed[:, CONTIG]] >= floor], spans, settings)
            first = first or (tallies, scale.links(ranks, placed, spans, tallies.edges))
            links = scale.links(ranks, placed, spans, best_links(tallies, settings))
            sources, targets = (
                scaffolding.tips[links.sources],
                scaffolding.tips[links.targets ^ 1] ^ 1,
            )
            links = links._replace(sources=sources, targets=targets)
            joined = ranks.any(
                ranks.is_root and join_scaffolds(lengths, closed, links, joins, floor, 0)
            )
            joins = ranks.broadcast(joins)
    assert first
    return joins, *first

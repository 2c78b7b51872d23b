"""Each rank observes its own reads, and calls the slabs of sites that it owns."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, columns, ints
from abyss_mpi.core.tables import distinct, group_rows
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.polishing.consensus import Calls, call_slab
from abyss_mpi.polishing.depths import measure_depths
from abyss_mpi.polishing.doubts import NO_DOUBTS, SECOND_ALLELE
from abyss_mpi.polishing.editing import edit_draft
from abyss_mpi.polishing.meeting_ends import believed_ends
from abyss_mpi.polishing.observations import SLAB, Target, observe, observe_fragments, slab_of
from abyss_mpi.polishing.placing import Placements, Placer, tie_to_mates
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.polishing.thin import find_thin_bins
from abyss_mpi.reads.store import Block
from abyss_mpi.scaffolds.build import Layout, Sealed
from abyss_mpi.scaffolds.draft import Draft

# Each bucket has a write buffer. One for each slab would take more memory than the draft does.
SLABS_PER_BUCKET = 16


def polish_scaffolds(mapping: Mapping, layout: Layout, sealed: Sealed) -> Scaffolds:
    """Polish the bases, cut any false joins, and measure each scaffold's depth."""
    placer = Placer.of(mapping.ranks, mapping.spanning.graph, sealed.uses, sealed.draft.pieces)
    polished, doubts, false_joins = polish(mapping, sealed, placer, layout.composition.is_community)
    depths = measure_depths(mapping, sealed.draft, placer, false_joins)
    molecules = sealed.molecules.cut(sealed.draft.cut_from(false_joins))
    del sealed, placer  # Its bases go before the shared copy comes.
    scaffolds = Scaffolds(polished, layout.histograms, doubts, molecules, depths, layout.cuts)
    return mapping.ranks.from_root(
        lambda: scaffolds.without_thin_circles().from_minimizers().longest_first()
    )


def polish(
    mapping: Mapping, sealed: Sealed, placer: Placer, is_community: bool
) -> tuple[Draft, Rows, Ints]:
    """Return, on the root, a shared draft as the reads call it, and the doubts that remain.

    Also return the sites of the given draft where it was cut. A circle is never cut.
    """
    ranks, (draft, uses, _, variants) = mapping.ranks, sealed
    with mapping.log.stage("polishing") as stage:
        pieces, circular = draft.pieces, draft.circular_pieces
        size = len(pieces.values)
        placed = (placements for _, placements, _ in placed_blocks(mapping, placer))
        target = Target(pieces, circular, find_thin_bins(ranks, size, placed))
        slabs = by_slab(mapping, size, observe_libraries(mapping, placer, target))
        calls = Calls.joined([call_slab(*slab, is_community) for slab in slabs])
        calls = Calls.joined([ranks.gather_table(calls)])
        if not ranks.is_root:
            return draft.take(ints(0)), NO_DOUBTS, ints(0)
        ends = believed_ends(calls.meeting_ends, size, mapping.spanning.graph, uses)
        cuts = distinct(calls.false_joins, ends)
        cuts = cuts[~circular[draft.pieces_at(cuts)]]
        variants = columns(variants, np.full(len(variants), SECOND_ALLELE))
        calls = calls._replace(doubts=np.concatenate((calls.doubts, variants)))
        polished, doubts = edit_draft(draft.cut(cuts), calls)
        lost_bases = size - len(polished.pieces.values)
        stage.note(edits=len(calls.edits), cuts=len(cuts), lost_bases=lost_bases)
        return polished, doubts, cuts


def by_slab(
    mapping: Mapping, size: int, batches: Iterable[Ints]
) -> Iterator[tuple[Ints, int, int]]:
    """Send observations to their owners. Yield (observations, first site, sites) of our slabs."""
    ranks = mapping.ranks
    first_sites = range(ranks.rank * SLAB, size, ranks.size * SLAB)
    bucket_count = len(first_sites) // SLABS_PER_BUCKET + 1
    local_slabs, owners = np.divmod(np.arange(size // SLAB + 1), ranks.size)
    buckets_of, places = np.divmod(local_slabs, SLABS_PER_BUCKET)

    def slabs_of(bucket: Rows) -> list[Rows]:
        rows, starts = group_rows(bucket, places[slab_of(bucket[:, 0])], SLABS_PER_BUCKET)
        return np.split(rows, starts[1:-1])

    with Buckets(mapping.settings.scratch_folder, bucket_count, 1) as buckets:
        for rows in ranks.stream(((each[:, None], owners[slab_of(each)]) for each in batches), 1):
            buckets.add(rows, buckets_of[slab_of(rows[:, 0])])
        slabs = chain.from_iterable(map(slabs_of, buckets))
        for first, rows in zip(first_sites, slabs, strict=False):
            yield rows[:, 0], first, min(SLAB, size - first)


def placed_blocks(mapping: Mapping, placer: Placer) -> Iterator[tuple[Block, Placements, int]]:
    """Yield this rank's blocks that may decide bases, with their places and longest fragment."""
    for mapped in (mapped for mapped in mapping.spanning.libraries if mapped.library.is_local):
        reach = mapped.fragments.high if mapped.fragments and not mapped.fragments.outward else 0
        for block, alignments in mapping.aligned_blocks([mapped.library.name]):
            yield block, placer.place(alignments), reach * block.paired


def observe_libraries(mapping: Mapping, placer: Placer, target: Target) -> Iterator[Ints]:
    """Yield the observations of this rank's reads."""
    for block, placements, reach in placed_blocks(mapping, placer):
        reads, extents = mapping.store.load(block), ints(len(placements.sites), 3, fill=0)
        tie_to_mates(target.pieces, reads, reach, placements)
        yield from observe(target, reads, mapping.store.qualities(block), placements, extents)
        yield observe_fragments(placements, extents)

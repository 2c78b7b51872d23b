"""From contigs to scaffolds: links of every kind, one layout, and gaps sealed from the reads."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Rows
from abyss_mpi.contigs import Resolved
from abyss_mpi.contigs.closing import close_joins
from abyss_mpi.contigs.formats import Spelled
from abyss_mpi.contigs.layout import lay_out, size_ladder
from abyss_mpi.contigs.linking import contig_places, find_links
from abyss_mpi.contigs.local import k_ladder
from abyss_mpi.contigs.searcher import Searcher
from abyss_mpi.contigs.tails import finish_paths
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.log import Log
from abyss_mpi.mapping.links import Links
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.survey import Mapping, histogram_rows, warn_of_thin_pairs
from abyss_mpi.ranks import Ranks
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.linked import join_by_barcodes, without_unspanned
from abyss_mpi.scaffolds.linked.pairs import collect_pairs, mapped_pairs
from abyss_mpi.scaffolds.long import long_links
from abyss_mpi.scaffolds.sealing import find_seals
from abyss_mpi.settings import Settings

SHORTEST_CONTIG = 200


class Scaffolds(NamedTuple):
    draft: Draft
    histograms: Rows


def make_scaffolds(
    ranks: Ranks, mapping: Mapping, resolved: Resolved, settings: Settings, log: Log
) -> Scaffolds:
    (guide, contigs, _), store = resolved, mapping.store
    loose, searcher = mapping.on(guide.graph), Searcher(ranks, guide)
    with log.stage("links") as stage:
        libraries = [mapped for mapped in loose.libraries if mapped.library.joins_scaffolds]
        wanted = [(mapped, settings.scaffold_pairs_for(mapped.library)) for mapped in libraries]
        lengths, links = find_links(searcher, contigs, loose, wanted)
        for library in settings.libraries:
            if library.long:
                places, least = contig_places(guide, contigs), settings.match_for(library)
                found = long_links(
                    ranks, mapping.mapper(guide.graph), places, store, library, least
                )
                links = Links.joined([links, found])
        stage.note(links=len(links.sources))
    warn_of_thin_pairs([m for m in libraries if not m.library.joins_contigs], store, log)
    unlinked = not len(links.sources) and not settings.linked_libraries
    if unlinked and (contigs.paths.size > 1 or not libraries):
        log.warn("nothing links the contigs, so the scaffolds are the contigs")
    with log.stage("layout") as stage:
        longest = max([5000, *(m.fragments.high for m in libraries if m.fragments)])
        given = [m.library.scaffold_sizes or settings.scaffold_sizes for m in libraries]
        ranges = [
            sizes or (SHORTEST_CONTIG, longest) for sizes in given or [settings.scaffold_sizes]
        ]
        ladder = size_ladder(min(ranges)[0], max(high for _, high in ranges))

        joins = ranks.from_root(
            lambda: lay_out(lengths, contigs.circular, links, ladder, guide.graph.k)
        )
        stage.note(joins=int((joins.following >= 0).sum()) // 2)
    if linked := [
        path for library in settings.libraries if library.linked for path in library.files
    ]:
        with log.stage("barcodes") as stage:
            places = contig_places(guide, contigs)
            batches = mapped_pairs(mapping.mapper(guide.graph), places, store, settings)
            pairs = collect_pairs(ranks, batches, linked, settings, log)
            joins, cuts = without_unspanned(ranks, pairs, lengths, joins)
            joins = join_by_barcodes(ranks, pairs, lengths, contigs.circular, joins, settings, log)[
                0
            ]
            stage.note(cuts=cuts, joins=int((joins.following >= 0).sum()) // 2)
    with log.stage("scaffolds") as stage:

        def build() -> tuple[Draft, Places]:
            closed, gaps = close_joins(searcher, contigs, joins, settings.slack, loose.reach)
            finished, gaps = finish_paths(searcher, closed, gaps)
            chains, _ = chain_up(gaps.following)
            pieces = finished._replace(
                paths=finished.strands.take(chains.values),
                circular=finished.circular[chains.values >> 1],
            )
            places = Places.of_paths(guide.graph, pieces.paths, np.ones(guide.graph.size, bool))
            return Draft.of(Spelled.of(guide.graph, pieces), chains, gaps), places

        draft, places = searcher.direct(build)
        stage.note(scaffolds=draft.size, gaps=draft.pieces.size - draft.size)
    if settings.seal and draft.pieces.size > draft.size:
        with log.stage("sealing") as stage:
            ks = settings.seal_ks or k_ladder(loose.read_length)
            seals = find_seals(ranks, places, draft, loose, ks)
            stage.note(sealed=len(seals.gaps))
            draft = draft.sealed(seals) if ranks.is_root else draft
    return Scaffolds(draft.longest_first() if ranks.is_root else draft, histogram_rows(libraries))

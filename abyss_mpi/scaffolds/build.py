"""Contigs are linked and laid out as scaffolds, whose gaps are then closed.

Start at `lay_out_scaffolds`, and go on to `seal_scaffolds`.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.closing import close_joins
from abyss_mpi.contigs.linking import contig_places, find_links
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.repeats import variant_sites
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.contigs.tails import finish_paths
from abyss_mpi.core.arrays import Floats, Rows
from abyss_mpi.core.strands import contig_of
from abyss_mpi.core.tables import without
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.graph.paths import path_medians
from abyss_mpi.layout.joins import Joins, lay_out, on_scaffolds, size_ladder
from abyss_mpi.mapping.links import Links
from abyss_mpi.mapping.places import Places, Uses
from abyss_mpi.mapping.spanning import MappedLibrary
from abyss_mpi.mapping.survey import Mapping, histogram_rows, warn_of_unsized_libraries
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.sample.composition import AMPLIFIED, Composition
from abyss_mpi.scaffolds.draft import Draft, PiecePaths, Seals
from abyss_mpi.scaffolds.gaps.local_assembly import k_ladder
from abyss_mpi.scaffolds.gaps.overlaps import between_dead_ends, with_dead_ends_apart, with_overlaps
from abyss_mpi.scaffolds.gaps.sealing import find_seals, in_order
from abyss_mpi.scaffolds.inverted import close_inverted_repeats
from abyss_mpi.scaffolds.linked.joining import BarcodedContigs, join_by_barcodes, without_unspanned
from abyss_mpi.scaffolds.linked.pairs import collect_pairs, mapped_pairs
from abyss_mpi.scaffolds.long.build import bridge_contigs
from abyss_mpi.scaffolds.long.consensus import consensus_seals
from abyss_mpi.scaffolds.long.elimination import join_last_copies
from abyss_mpi.scaffolds.long.libraries import long_libraries
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.molecules import Molecules
from abyss_mpi.scaffolds.optical.build import NO_CUTS, revise_by_maps
from abyss_mpi.scaffolds.optical.cmap import Maps
from abyss_mpi.scaffolds.relatives import parted_at_relatives
from abyss_mpi.scaffolds.tangles import loop_links, tangle_links
from abyss_mpi.settings import Settings

# Unless `S` is given, the layout ignores scaffolds below a length that rises between these two.
FIRST_MIN_LENGTH = 200  # A shorter contig holds too few reads to be placed.
LAST_MIN_LENGTH = 5000  # Most repeats are shorter. A library of longer fragments raises it.
DRAFT_COPIES = 2  # Sealing and polishing each cut the draft's bases, and join them again.


class Layout(NamedTuple):
    """This is what finishing the scaffolds needs. It holds no bases, and no read support."""

    chains: PiecePaths
    copies: Floats  # Of each unitig.
    composition: Composition
    histograms: Rows
    long_reads: LongReads | None
    cuts: Rows


class Sealed(NamedTuple):
    """These are the scaffolds with their bases, ready to be polished."""

    draft: Draft
    uses: Uses
    molecules: Molecules
    variants: Rows  # The first and the end site of each stretch where a repeat's copies differ.


def lay_out_scaffolds(mapping: Mapping, resolved: ResolvedContigs, maps: Sequence[Maps]) -> Layout:
    """Order the contigs by long reads, pairs, barcodes and maps, and close gaps from the graph."""
    spanning = mapping.on(resolved.annotated.graph)
    libraries = [mapped for mapped in spanning.libraries if mapped.library.joins_scaffolds]
    long_reads, cuts = None, NO_CUTS
    if long_libraries(mapping):
        contigs, long_reads = bridge_contigs(mapping, resolved.annotated, resolved.contigs)
        resolved = resolved._replace(contigs=contigs)

    joins = join_by_links(mapping, resolved, libraries, long_reads)
    if size_on_scaffolds(mapping, resolved, libraries, joins):
        joins = join_by_links(mapping, resolved, libraries, long_reads)
    not_yet_checked = [mapped for mapped in libraries if not mapped.library.joins_contigs]
    warn_of_unsized_libraries(not_yet_checked, mapping.store, mapping.log)
    if any(library.linked for library in mapping.settings.libraries):
        joins = revise_by_barcodes(mapping, resolved, joins)
    if maps:
        contigs, joins, cuts = revise_by_maps(mapping, resolved, joins, long_reads, maps)
        resolved = resolved._replace(contigs=contigs)
    if long_reads and resolved.composition.kind != AMPLIFIED:  # That loses ways, and skews depths.
        searcher = Searcher(mapping.ranks, resolved.annotated)
        contigs, joins = searcher.direct(
            partial(join_last_copies, searcher, long_reads, resolved.contigs, joins)
        )
        resolved = resolved._replace(contigs=contigs)
    chains, copies = close_gaps_from_graph(mapping, resolved, joins), resolved.annotated.copies
    return Layout(chains, copies, resolved.composition, histogram_rows(libraries), long_reads, cuts)


def seal_scaffolds(mapping: Mapping, layout: Layout) -> Sealed:
    """Spell the scaffolds, and seal their gaps from the reads."""
    ranks, graph, memory = mapping.ranks, mapping.spanning.graph, mapping.settings.memory
    chains, paths = layout.chains, layout.chains.pieces.paths
    draft = Draft.of(mapping, chains.pieces, chains.strands, chains.joins)
    size = DRAFT_COPIES * len(draft.pieces.values)
    require_memory(ranks, memory, "finishing the scaffolds", 0, size)
    seals = seal_gaps_from_reads(mapping, layout, draft)
    if layout.composition.is_community:
        sealed = ranks.broadcast(seals.gaps)
        chains, draft = parted_at_relatives(mapping.spanning, chains, draft, sealed)
    molecules = ranks.from_root(lambda: Molecules.of(graph, layout.composition, draft, chains))
    uses = ranks.from_root(lambda: Uses.of(graph, layout.copies, paths, *draft.places_after(seals)))
    is_repeat = chains.copies > 0
    variants = ranks.from_root(
        lambda: variant_sites(graph, paths.take(is_repeat), draft.places_after(seals)[1][is_repeat])
    )
    draft = ranks.from_root(lambda: with_thin_gaps_sized(mapping, chains, draft).sealed(seals))
    return Sealed(draft, uses, molecules, variants)


def with_thin_gaps_sized(mapping: Mapping, chains: PiecePaths, draft: Draft) -> Draft:
    """Return the draft with new widths for the gaps between dead ends that a fragment can span."""
    spanning = mapping.spanning
    thin = between_dead_ends(spanning.graph, chains.pieces.paths) & chains.joined
    return with_dead_ends_apart(draft, thin & (draft.gaps < spanning.reach), spanning.read_length)


def join_by_links(
    mapping: Mapping, resolved: ResolvedContigs, libraries: Sequence[MappedLibrary],
    long_reads: LongReads | None,
) -> Joins:  # fmt: skip
    """Lay the contigs out by the links from pairs and long sequences. All ranks get the joins."""
    ranks, settings, log, contigs = mapping.ranks, mapping.settings, mapping.log, resolved.contigs
    searcher = Searcher(ranks, resolved.annotated)
    with log.stage("links") as stage:
        min_pairs = [(mapped, settings.scaffold_pairs_for(mapped.library)) for mapped in libraries]
        lengths, links = find_links(
            searcher, contigs, mapping.spanning, min_pairs, resolved.composition.is_community
        )
        tangles = ranks.from_root(lambda: tangle_links(resolved.annotated, contigs))
        loops = ranks.from_root(lambda: loop_links(resolved.annotated, contigs))
        parts = [links, tangles, loops]
        if long_reads:
            parts.append(long_reads.links(mapping, resolved.annotated.graph, contigs))
        links = Links.joined(parts)
        stage.note(links=len(links.sources))
    other_joins = long_reads or settings.linked_libraries or settings.map_files
    unlinked = not len(links.sources) and not other_joins
    if unlinked and (contigs.paths.size > 1 or not libraries):
        log.warn("no_links", "nothing links the contigs, so the scaffolds are the contigs")
    with log.stage("layout") as stage:
        ladder, k = scaffold_ladder(libraries, settings), resolved.annotated.graph.k
        joins = ranks.from_root(lambda: lay_out(lengths, contigs.circular, links, ladder, k))
        stage.note(joins=joins.size)
    return joins


def size_on_scaffolds(
    mapping: Mapping, resolved: ResolvedContigs, libraries: Sequence[MappedLibrary], joins: Joins
) -> bool:
    """Size the libraries whose fragments are longer than the contigs. Say if any is now sized."""
    unsized = [mapped for mapped in libraries if not mapped.fragments]
    if not unsized or not joins.size:
        return False
    places = mapping.ranks.from_root(
        lambda: on_scaffolds(contig_places(resolved.annotated, resolved.contigs), joins)
    )
    with mapping.log.stage("sizing") as stage:
        for mapped in unsized:
            mapped.learn(mapping.spanning.census(mapping.ranks, mapped, places), places.lengths)
            if mapped.fragments:
                mapped.settle()
                stage.note(**{mapped.library.name: mapped.fragments.describe()})
    return any(mapped.fragments for mapped in unsized)


def scaffold_ladder(libraries: Sequence[MappedLibrary], settings: Settings) -> list[int]:
    """Return the lengths below which the layout ignores scaffolds, round by round."""
    fragment_lengths = [mapped.fragments.high for mapped in libraries if mapped.fragments]
    default = FIRST_MIN_LENGTH, max([LAST_MIN_LENGTH, *fragment_lengths])
    given = [mapped.library.scaffold_sizes or settings.scaffold_sizes for mapped in libraries]
    ranges = [sizes or default for sizes in given or [settings.scaffold_sizes]]
    return size_ladder(min(low for low, _ in ranges), max(high for _, high in ranges))


def revise_by_barcodes(mapping: Mapping, resolved: ResolvedContigs, joins: Joins) -> Joins:
    """Undo the joins that linked reads refute, and add those that their barcodes show."""
    annotated, contigs, ranks = resolved.annotated, resolved.contigs, mapping.ranks
    settings, log = mapping.settings, mapping.log
    files = [path for library in settings.libraries if library.linked for path in library.files]
    with log.stage("barcodes") as stage:
        places = contig_places(annotated, contigs)
        batches = mapped_pairs(mapping.mapper(annotated.graph), places, mapping.store, settings)
        pairs = collect_pairs(ranks, batches, files, settings, log)
        barcoded = BarcodedContigs(pairs, places.lengths, contigs.circular)
        joins, cuts = without_unspanned(ranks, barcoded, joins)
        joins, _, _ = join_by_barcodes(ranks, barcoded, joins, settings, log)
        stage.note(cuts=cuts, joins=joins.size)
    return joins


def close_gaps_from_graph(mapping: Mapping, resolved: ResolvedContigs, joins: Joins) -> PiecePaths:
    """Close each join that a path in the graph fits, and chain up the pieces that this leaves."""
    searcher = Searcher(mapping.ranks, annotated := resolved.annotated)

    def close_and_chain() -> PiecePaths:
        contigs, all_joins, repeats = close_inverted_repeats(searcher, resolved.contigs, joins)
        closed = close_joins(
            searcher, contigs, all_joins, mapping.settings.slack, mapping.spanning.reach
        )
        contigs, open_joins = finish_paths(searcher, resolved.composition, *closed)
        chains, _ = chain_up(open_joins.following)
        paths = contigs.along(chains.values)
        circular = contigs.circular[contig_of(chains.values)]
        pieces = Contigs(paths, circular, closed[0].anchors)
        is_walk = contig_of(chains.values) >= closed[0].paths.size
        copies = path_medians(paths.only(is_walk), annotated.copies, annotated.graph.kmers)
        is_repeat = is_walk & (copies >= MAX_UNIQUE_COPIES) & ~circular
        return PiecePaths(pieces, chains, open_joins, repeats, np.where(is_repeat, copies, 0.0))

    with mapping.log.stage("scaffolds") as stage:
        chains = searcher.direct(close_and_chain)
        count = chains.strands.size
        stage.note(scaffolds=count, gaps=chains.pieces.paths.size - count)
    return chains


def seal_gaps_from_reads(mapping: Mapping, layout: Layout, draft: Draft) -> Seals:
    """Return, on the root, fills for the gaps that local assembly or else long reads can cross."""
    ranks, spanning, graph = mapping.ranks, mapping.spanning, mapping.spanning.graph
    paths, joined = layout.chains.pieces.paths, layout.chains.joined
    if not mapping.settings.seal or not joined.any():
        return Seals.none()
    with mapping.log.stage("sealing") as stage:
        places = ranks.from_root(lambda: Places.of_paths(graph, paths, np.ones(graph.size, bool)))
        ks = mapping.settings.seal_ks or k_ladder(spanning.read_length)
        # Where no pair spans a gap, only its estimate can check a fill, and so must say something.
        can_be_checked = (draft.gaps < spanning.reach) | (draft.tolerances < draft.gaps)
        seals = find_seals(ranks, places, draft, spanning, ks, joined & can_be_checked)
        if ranks.is_root:
            seals = with_overlaps(draft, between_dead_ends(graph, paths), seals)
        stage.note(sealed=len(seals.gaps))
        if layout.long_reads:
            gaps = ranks.from_root(lambda: without(np.flatnonzero(joined), seals.gaps))
            filled = consensus_seals(mapping, layout.long_reads, draft, paths, gaps)
            seals = in_order([seals, filled])
            stage.note(consensus=len(filled.gaps))
    return seals

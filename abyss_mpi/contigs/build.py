"""Unitigs are joined into contigs, which are paths through the graph. Start at `make_contigs`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.closing import close_joins
from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.copies import estimate_copies
from abyss_mpi.contigs.evidence.support import count_support
from abyss_mpi.contigs.extension import extend_contigs
from abyss_mpi.contigs.formats import FinishedContigs
from abyss_mpi.contigs.linking import find_links
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.redundancy import without_redundant
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.contigs.tails import finish_paths
from abyss_mpi.core.arrays import Floats, Rows
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.layout.joins import Joins, lay_out, size_ladder
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.mapping.spanning import MappedLibrary
from abyss_mpi.mapping.survey import Mapping, histogram_rows, warn_of_unsized_libraries
from abyss_mpi.parallel import Ranks
from abyss_mpi.rescue.strains import find_minor_variants
from abyss_mpi.rescue.thin import clean, rescue_graph, rescue_stems
from abyss_mpi.sample.composition import Sample, minor_strain_share, warn_of_reads_left_out
from abyss_mpi.settings import Settings


class ResolvedContigs(NamedTuple):
    """This is what the contig stage stores in its checkpoint and hands to the scaffolder."""

    annotated: AnnotatedGraph
    contigs: Contigs  # From anchor to anchor, without their tails.
    histograms: Rows  # The fragment sizes of each library, as the unitigs showed them.
    sample: Sample = Sample()


def make_contigs(mapping: Mapping, sample: Sample) -> ResolvedContigs:
    """Join the unitigs into contigs. `sample` is what the unitigs showed of the sample."""
    mapping.on_unitigs()
    sample = rescue_thin_sequence(mapping, sample)
    libraries = [mapped for mapped in mapping.spanning.libraries if mapped.library.joins_contigs]
    histograms = histogram_rows(libraries)
    anchor_length = min_anchor_length(libraries, mapping.settings)

    annotated, sample, relative_depths = annotate_graph(mapping, sample)
    searcher = Searcher(mapping.ranks, annotated)
    contigs = join_by_read_support(mapping, searcher, anchor_length, sample.is_diploid)
    contigs = join_by_distances(
        mapping, searcher, contigs, libraries, anchor_length, sample.is_diploid
    )
    with mapping.log.stage("redundancy") as stage:
        contigs, redundant = without_redundant(
            mapping.ranks, annotated.graph, contigs, relative_depths, sample.is_diploid
        )
        annotated = annotated._replace(copies=np.where(redundant, 0.0, annotated.copies))
        stage.note(unitigs=int(redundant.sum()), contigs=contigs.paths.size)

    warn_of_reads_left_out(mapping, sample)
    warn_of_unsized_libraries(libraries, mapping.store, mapping.log)
    if not libraries:
        mapping.log.warn(
            "there are no paired reads, so only repeats shorter than a read are resolved"
        )
    return ResolvedContigs(annotated, contigs, histograms, sample)


def min_anchor_length(libraries: Sequence[MappedLibrary], settings: Settings) -> int:
    """Return the length from which a unitig is one of the first anchors, which is the key `s`."""
    lengths = (mapped.library.anchor_length or settings.anchor_length for mapped in libraries)
    return min(lengths, default=settings.anchor_length)


def rescue_thin_sequence(mapping: Mapping, sample: Sample) -> Sample:
    """Add to the graph what only a smaller k can assemble, and move the reads to the new graph."""
    ranks, settings = mapping.ranks, mapping.settings
    with mapping.log.stage("rescue") as stage:
        graph, small_k = rescue_graph(mapping, sample.depth, stage)
        if settings.longest_graph_bubble:
            variants, sample = find_minor_variants(mapping, graph, sample)
            if variants.any():
                stage.note(variants=int(variants.sum()))
                # No rank holds the last graph any longer when the shared copy of this one comes.
                if ranks.is_root:
                    graph = clean(ReducedGraph.of(graph).without(variants), sample.depth, settings)
                else:
                    graph = Graph.empty(graph.k)
                graph = ranks.from_root(lambda: graph)
        stage.note(unitigs=graph.size)
    mapping.on(graph)
    mapping.on(rescue_stems(mapping, sample.depth))
    return sample._replace(small_k=small_k)


def annotate_graph(mapping: Mapping, sample: Sample) -> tuple[AnnotatedGraph, Sample, Floats]:
    """Estimate each unitig's copy number, and count the read support for each branch of a fork.

    Also return the sample with what the reads' depth shows, and each unitig's relative depth.
    """
    ranks, graph = mapping.ranks, mapping.spanning.graph
    with mapping.log.stage("votes") as stage:
        profile = DepthProfile.of(mapping)
        sample = sample._replace(drift=profile.drift, held_share=profile.held_share)
        copies = ranks.from_root(lambda: estimate_copies(graph, profile, sample))
        support = count_support(ranks, mapping.spanning, copies.shares, mapping.settings)
        stage.note(distinct=len(support.rows))
    annotated = AnnotatedGraph(
        graph,
        support,
        copies.numbers,
        minor_strain_share(sample),
        mapping.spanning.max_trusted_span,
    )
    return annotated, sample, copies.relative_depths


def join_by_read_support(
    mapping: Mapping, searcher: Searcher, anchor_length: int, diploid: bool
) -> Contigs:
    """Grow contigs from anchors, through every repeat where the reads leave only one way."""
    with mapping.log.stage("extension") as stage:
        contigs = searcher.direct(lambda: extend_contigs(searcher, anchor_length, diploid))
        stage.note(contigs=contigs.paths.size)
    return contigs


def join_by_distances(
    mapping: Mapping, searcher: Searcher, contigs: Contigs, libraries: Sequence[MappedLibrary],
    anchor_length: int, diploid: bool,
) -> Contigs:  # fmt: skip
    """Join contigs as ABySS 1.0 does: pairs give a distance, and a path of that length is found."""
    settings, spanning, k = mapping.settings, mapping.spanning, searcher.annotated.graph.k
    with mapping.log.stage("distances") as stage:
        min_pairs = [(each, each.library.min_pairs or settings.min_pairs) for each in libraries]
        lengths, links = find_links(searcher, contigs, spanning, min_pairs)

        def lay_out_and_close() -> Contigs:
            joins = lay_out(lengths, contigs.circular, links, size_ladder(k, anchor_length), k)
            return close_joins(searcher, contigs, joins, settings.slack, spanning.reach, diploid)[0]

        joined = searcher.direct(lay_out_and_close)
        stage.note(links=len(links.sources), contigs=joined.paths.size)
    return joined


def finish_contigs(ranks: Ranks, resolved: ResolvedContigs) -> FinishedContigs:
    """Return the contigs as they are written, tails included."""
    graph, contigs = resolved.annotated.graph, resolved.contigs
    searcher, unjoined = Searcher(ranks, resolved.annotated), Joins.none(contigs.paths.size)
    finished = searcher.direct(
        lambda: finish_paths(searcher, resolved.sample, contigs, unjoined)[0].longest_first(graph)
    )
    return FinishedContigs.of(graph, finished)

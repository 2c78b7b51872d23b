"""Unitigs are joined into contigs, which are paths through the graph. Start at `make_contigs`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.closing import close_joins
from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.copies import Copies, estimate_copies
from abyss_mpi.contigs.evidence.support import count_support
from abyss_mpi.contigs.extension import extend_contigs, without_lone_variants
from abyss_mpi.contigs.formats import FinishedContigs
from abyss_mpi.contigs.linking import find_links
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.redundancy import without_redundant
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.contigs.tails import finish_paths
from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows
from abyss_mpi.layout.joins import Joins, lay_out, size_ladder
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.mapping.spanning import MappedLibrary
from abyss_mpi.mapping.survey import Mapping, histogram_rows, warn_of_unsized_libraries
from abyss_mpi.parallel import Ranks
from abyss_mpi.rescue.build import Rescued
from abyss_mpi.sample.composition import KINDS, Composition, minor_strain_share
from abyss_mpi.sample.unplaced import warn_of_reads_left_out
from abyss_mpi.settings import Settings


class ResolvedContigs(NamedTuple):
    """This is what the contig stage stores in its checkpoint and hands to the scaffolder."""

    annotated: AnnotatedGraph
    contigs: Contigs  # From anchor to anchor, without their tails.
    histograms: Rows  # The fragment sizes of each library, as the unitigs showed them.
    composition: Composition
    rescued: Rescued

    @property
    def variants(self) -> Ragged:
        """Return, on the root, all that was removed as a variant since the unitigs were written."""
        redundant = self.annotated.graph.sequences.take(self.annotated.copies == 0)
        return Ragged.joined([self.rescued.variants, redundant])


def make_contigs(mapping: Mapping, rescued: Rescued) -> ResolvedContigs:
    """Settle the sample's composition, and join the unitigs of the rescued graph into contigs."""
    libraries = [mapped for mapped in mapping.spanning.libraries if mapped.library.joins_contigs]
    histograms = histogram_rows(libraries)
    anchor_length = min_anchor_length(libraries, mapping.settings)
    with mapping.log.stage("composition") as stage:
        profile = DepthProfile.of(mapping)
        composition = Composition.measure(mapping, profile)
        stage.note(kind=KINDS[composition.kind], **composition.alleles._asdict())

    annotated, copies = annotate_graph(mapping, profile, composition)
    del profile
    searcher = Searcher(mapping.ranks, annotated)
    with mapping.log.stage("extension") as stage:
        contigs = searcher.direct(lambda: extend_contigs(searcher, anchor_length, copies.is_single))
        stage.note(contigs=contigs.paths.size)
    contigs = join_by_distances(
        mapping, searcher, contigs, libraries, anchor_length, composition.is_community
    )
    with mapping.log.stage("redundancy") as stage:
        contigs, redundant = without_redundant(
            mapping.ranks, annotated, contigs, copies.relative_depths
        )
        annotated = annotated._replace(copies=np.where(redundant, 0.0, annotated.copies))
        stage.note(unitigs=int(redundant.sum()), contigs=contigs.paths.size)

    warn_of_reads_left_out(mapping, composition.held_share)
    warn_of_unsized_libraries(libraries, mapping.store, mapping.log)
    if not libraries:
        sentence = "there are no paired reads, so only repeats shorter than a read are resolved"
        mapping.log.warn("no_pairs", sentence)
    return ResolvedContigs(annotated, contigs, histograms, composition, rescued)


def min_anchor_length(libraries: Sequence[MappedLibrary], settings: Settings) -> int:
    """Return the length from which a unitig is one of the first anchors, which is the key `s`."""
    lengths = (mapped.library.anchor_length or settings.anchor_length for mapped in libraries)
    return min(lengths, default=settings.anchor_length)


def annotate_graph(
    mapping: Mapping, profile: DepthProfile, composition: Composition
) -> tuple[AnnotatedGraph, Copies]:
    """Estimate each unitig's copy number, and count the read support for each branch of a fork.

    Also return all that the depths said.
    """
    ranks, spanning, graph = mapping.ranks, mapping.spanning, mapping.spanning.graph
    with mapping.log.stage("votes") as stage:
        copies = ranks.from_root(lambda: estimate_copies(graph, profile, composition))
        support = count_support(ranks, spanning, copies.shares, mapping.settings)
        stage.note(distinct=len(support.rows))
    minor_share = 0.0 if composition.is_even else minor_strain_share(composition.drift)
    rules = minor_share, composition.has_haplotypes, spanning.max_trusted_span
    return AnnotatedGraph(graph, support, copies.numbers, *rules), copies


def join_by_distances(
    mapping: Mapping, searcher: Searcher, contigs: Contigs, libraries: Sequence[MappedLibrary],
    anchor_length: int, is_community: bool,
) -> Contigs:  # fmt: skip
    """Join contigs as ABySS 1.0 does: pairs give a distance, and a path of that length is found."""
    settings, spanning, k = mapping.settings, mapping.spanning, searcher.annotated.graph.k
    with mapping.log.stage("distances") as stage:
        min_pairs = [(each, each.library.min_pairs or settings.min_pairs) for each in libraries]
        lengths, links = find_links(searcher, contigs, spanning, min_pairs, is_community)

        def lay_out_and_close() -> Contigs:
            joins = lay_out(lengths, contigs.circular, links, size_ladder(k, anchor_length), k)
            closed, _ = close_joins(searcher, contigs, joins, settings.slack, spanning.reach)
            return without_lone_variants(spanning.graph, closed)

        joined = searcher.direct(lay_out_and_close)
        stage.note(links=len(links.sources), contigs=joined.paths.size)
    return joined


def finish_contigs(ranks: Ranks, resolved: ResolvedContigs) -> FinishedContigs:
    """Return the contigs as they are written, tails included."""
    graph, contigs = resolved.annotated.graph, resolved.contigs
    searcher, unjoined = Searcher(ranks, resolved.annotated), Joins.none(contigs.paths.size)

    def finish() -> tuple[Ragged, Ints, Ints, Flags]:
        finished, _ = finish_paths(searcher, resolved.composition, contigs, unjoined)
        finished = finished.longest_first(graph)
        return finished.paths, finished.lengths(graph), finished.coverage(graph), finished.circular

    return FinishedContigs(graph, *searcher.direct(finish))

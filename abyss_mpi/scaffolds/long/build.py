"""Contigs are laid out by the long reads alone, and joined by the ways that fit those reads."""

import numpy as np

from abyss_mpi.contigs.cutting import cut_back
from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.formats import spell_contigs
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Ints, Ragged
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.graph.graph import Graph
from abyss_mpi.layout.joins import lay_out, size_ladder
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.long.anchors import refuted_nodes
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.long.ways import best_way

MAX_IGNORED_LENGTH = 20_000  # Few reads span a longer contig, so the layout cannot ignore it.


def bridge_contigs(
    mapping: Mapping, annotated: AnnotatedGraph, contigs: Contigs
) -> tuple[Contigs, LongReads]:
    """Return the contigs as the long reads cut and join them, and those reads for later steps."""
    ranks, graph = mapping.ranks, annotated.graph
    with mapping.log.stage("long reads") as stage:
        reads = LongReads.of(mapping, annotated, contigs)
        stage.note(placed=len(np.unique(reads.hits.reads)), repeats=int(reads.repeats.sum()))
    with mapping.log.stage("bridges") as stage:
        unused, whole = contigs.uses() == 0, reads.unspliced
        contigs = ranks.from_root(lambda: revised(graph, contigs, whole))
        ends, following = ranks.from_root(lambda: long_joins(mapping, graph, contigs, whole))
        ways = find_ways(mapping, graph, contigs, whole, ends, following)
        contigs = ranks.from_root(lambda: bridged(contigs, ends, following, ways, unused))
        stage.note(joins=len(ends), bridged=len(ways), contigs=contigs.paths.size)
    return contigs, reads


def revised(graph: Graph, contigs: Contigs, reads: LongReads) -> Contigs:
    """Make a contig of each unused unitig with hits, and cut the others where they are wrong."""
    contigs = contigs.with_anchors(trusted := reads.trusted)
    refuted = refuted_nodes(graph, contigs, trusted, reads.hits)
    return cut_back(contigs, trusted, reads.repeats, refuted)


def long_joins(
    mapping: Mapping, graph: Graph, contigs: Contigs, reads: LongReads
) -> tuple[Ints, Ints]:
    """Return each join of the layout once, as an end and the strand that follows it.

    One read is enough here, since no way through the graph fits a chimera.
    """
    links = reads.links(mapping, graph, contigs, one_will_do=True)
    lengths, ladder = contigs.kmers(graph) + graph.k - 1, size_ladder(graph.k, MAX_IGNORED_LENGTH)
    following = lay_out(lengths, contigs.circular, links, ladder, graph.k).following
    ends = np.flatnonzero(np.arange(len(following)) < reverse(following))
    return ends, following[ends]


def find_ways(
    mapping: Mapping, graph: Graph, contigs: Contigs, reads: LongReads, ends: Ints, following: Ints
) -> dict[int, Ints]:
    """Return, on the root, the way for each of these joins that has one, by the join's number."""
    ranks, last_nodes = mapping.ranks, contigs.last_nodes
    sequences = spell_contigs(ranks, graph, contigs, mapping.settings.memory)
    segments = reads.segments(mapping, graph, contigs.paths, sequences, ends, following)
    sources, targets = last_nodes[ends], reverse(last_nodes[reverse(following)])
    ways = {j: best_way(graph, sources[j], targets[j], own) for j, own in segments.by_join()}
    return {j: way for part in ranks.gather(ways) for j, way in part.items() if way is not None}


def bridged(
    contigs: Contigs, ends: Ints, following: Ints, ways: dict[int, Ints], unused: Flags
) -> Contigs:
    """Make the joins that have a way, and drop the contigs that lie on those ways.

    A unitig that was `unused` before, and is still alone, is left for the tails again.
    """
    joins = np.array(sorted(ways), np.int64)
    paths = Ragged.of([ways[join] for join in joins], np.int64)
    contigs, _ = contigs.stitched(ends[joins], following[joins], paths)
    uses, unitigs = contigs.uses(), contigs.unitigs
    own = contigs.anchors[unitigs] & (uses[unitigs] == 1)
    alone = (contigs.paths.lengths == 1) & (contigs.paths.sums(unused[unitigs]) > 0)
    kept = contigs.without(((contigs.paths.sums(own) == 0) | alone) & ~contigs.circular)
    anchors = contigs.anchors & (kept.uses() == 1)
    anchors[unitig_of(kept.last_nodes)] = True
    return kept._replace(anchors=anchors)

r"""A copy of a repeat that no read spans is crossed if it is the only one that is left.

A ====\       /==== B       Reads have joined A to B. So C can only go on to D.
       RRRRRRR              The same holds if A and B are clearly deeper than C and D, as when
C ====/       \==== D       two plasmids share a long stretch.
"""

import numpy as np

from abyss_mpi.contigs.extension import MAX_ALLELE_DIFFERENCE
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.core.arrays import NO_LIMIT, Flags, Floats, Ints, columns, ints, offsets
from abyss_mpi.core.medians import group_medians
from abyss_mpi.core.strands import contig_of, reverse, unitig_of
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.paths import path_sums
from abyss_mpi.layout.joins import Joins
from abyss_mpi.layout.partners import accept_partners
from abyss_mpi.mapping.links import UNSPECIFIED
from abyss_mpi.scaffolds.long.anchors import MIN_RIVAL_READS
from abyss_mpi.scaffolds.long.hits import Hits
from abyss_mpi.scaffolds.long.links import MIN_FLANK, overhangs
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.tangles import tangle_exits

END_KMERS = 20_000  # An end's depth is that of so many. Fewer are noisy, and over more it drifts.


def join_last_copies(
    searcher: Searcher, reads: LongReads, contigs: Contigs, joins: Joins
) -> tuple[Contigs, Joins]:
    """Add each such join, and drop any contig of the repeat itself."""
    graph, unjoined = searcher.annotated.graph, joins.following < 0
    placed = path_sums(contigs.paths, reads.trusted) > 0
    # A long repeat is a contig by itself, which the ways must be able to pass.
    repeats = (path_sums(contigs.paths, reads.repeats) > 0) & ~placed
    repeats &= ~contigs.circular & unjoined.reshape(-1, 2).all(axis=1)
    passable = contigs._replace(anchors=sure_anchors(contigs.without(repeats), reads.repeats))
    free = np.flatnonzero(unjoined & ~np.repeat(repeats | contigs.circular, 2))
    ends, following = only_partners(graph, passable, free)

    targets = reverse(contigs.last_nodes[reverse(following)])
    bounds = ints(len(ends), fill=0), ints(len(ends), fill=NO_LIMIT)
    found = searcher.search(passable, ends, columns(targets, *bounds))
    gaps, spread = found.min_kmers - (graph.k - 1), found.max_kmers - found.min_kmers
    measured = (found.anchors >= 0) & (spread <= MAX_ALLELE_DIFFERENCE)
    chosen = measured & placed[contig_of(ends)] & placed[contig_of(following)]
    chosen &= ~are_refuted(*reads.on(graph, contigs), ends, following, gaps)

    joins = joins.resized(contigs.paths.size)
    details = gaps[chosen], spread[chosen] / 2 + 1, np.full(chosen.sum(), UNSPECIFIED)
    joins.add(ends[chosen], following[chosen], *details)
    crossed = np.zeros(graph.size, bool)
    crossed[unitig_of(found.ways.take(chosen).values)] = True
    dropped = repeats & (path_sums(contigs.paths, crossed) > 0)
    return without_contigs(contigs._replace(anchors=contigs.anchors & ~crossed), joins, dropped)


def sure_anchors(contigs: Contigs, repeats: Flags) -> Flags:
    """Return the anchors but for the repeats. A contig keeps its open ends, and at least one."""
    anchors = contigs.anchors & ~repeats
    kept = np.repeat(~contigs.circular | (path_sums(contigs.paths, anchors) == 0), 2)
    ends = unitig_of(contigs.last_nodes[kept])
    anchors[ends] = contigs.anchors[ends]
    return anchors


def only_partners(graph: Graph, contigs: Contigs, ends: Ints) -> tuple[Ints, Ints]:
    """Return the joins, from both sides, of ends that lead to no other as deep among these."""
    depths, last_nodes = end_depths(graph, contigs)[ends], contigs.last_nodes[ends]
    entries = np.zeros(2 * graph.size)
    entries[reverse(last_nodes)] = depths
    exits, _ = tangle_exits(graph, contigs.anchors, last_nodes, depths, entries)
    ends, following = ends[exits >= 0], contigs.starting_with[exits[exits >= 0]]
    accepted = accept_partners(2 * contigs.paths.size, ends, reverse(following))
    ends, following = ends[accepted], following[accepted]
    return np.append(ends, reverse(following)), np.append(following, reverse(ends))


def are_refuted(hits: Hits, lengths: Ints, ends: Ints, following: Ints, gaps: Ints) -> Flags:
    """Return the joins that reads are long enough to span, and yet do not make."""
    partners, distances = ints(2, 2 * len(lengths), fill=NO_LIMIT)
    partners[ends], distances[ends] = following, gaps + MIN_FLANK
    sources, beyond, targets = overhangs(hits, lengths)
    astray = (beyond >= distances[sources]) & (targets != partners[sources])
    counts = np.bincount(sources[astray], minlength=len(partners))
    return np.maximum(counts[ends], counts[reverse(following)]) >= MIN_RIVAL_READS


def end_depths(graph: Graph, contigs: Contigs) -> Floats:
    """Return the median depth of the anchors that are nearest to each end."""
    strands = contigs.along(np.arange(2 * contigs.paths.size))
    unitigs = unitig_of(strands.values)
    kmers = graph.kmers[unitigs] * contigs.anchors[unitigs]
    running = offsets(kmers)
    nearer = running[strands.starts[strands.owners + 1]] - running[1:]
    weights = (END_KMERS - nearer).clip(0, kmers)
    return group_medians(strands.owners, strands.size, graph.depths[unitigs], weights)


def without_contigs(contigs: Contigs, joins: Joins, dropped: Flags) -> tuple[Contigs, Joins]:
    """Return the other contigs, and the joins, which are all between those."""
    new_ends, kept = np.cumsum(np.repeat(~dropped, 2)) - 1, contigs.without(dropped)
    return kept, joins.renumbered(np.flatnonzero(joins.following >= 0), new_ends, kept.paths.size)

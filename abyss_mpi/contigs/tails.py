"""Paths are finished: their ends grow tails into repeats, and what is left is walked.

A ====\\       /==== B        A ====RRRR     ==== B     A repeat that could not be resolved goes
       RRRRRRR          ->                             to the ends on one of its sides, once for
C ====/       \\==== D        C ====RRRR     ==== D     each copy, so that no copy is there twice.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.repeats import walk_repeats
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.contigs.search.ways import FIRST_OPEN_FORK
from abyss_mpi.core.arrays import Flags, Ints, Ragged, ints, offsets
from abyss_mpi.core.strands import contig_of, reverse, unitig_of
from abyss_mpi.graph.depth import MAX_ALLELE_KMERS
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.graph.paths import reverse_paths
from abyss_mpi.kernels import kernel
from abyss_mpi.layout.joins import Joins
from abyss_mpi.sample.composition import AMPLIFIED, Composition


class SpareCopies(NamedTuple):
    """This tracks the copies of each unitig that tails may still take."""

    counts: Ints
    taken_as: Ints  # The strand that a tail has taken it on, or -1. Others must take the same.


def finish_paths(
    searcher: Searcher, composition: Composition, contigs: Contigs, joins: Joins
) -> tuple[Contigs, Joins]:
    """Return the contigs with their tails and the unused unitigs, and the joins between them."""
    annotated, graph = searcher.annotated, searcher.annotated.graph
    lengthened, joins = add_tails(searcher, contigs, joins)
    # A contig that is itself a variant within a repeat does not show that repeat whole.
    is_joined = (joins.following >= 0).reshape(-1, 2).any(axis=1)
    is_variant = (contigs.kmers(graph) <= MAX_ALLELE_KMERS) & ~is_joined & ~contigs.circular
    written = (lengthened.without(is_variant).uses() > 0) | contigs.anchors
    walks = walk_repeats(annotated, contigs, written)
    in_tails = lengthened.uses()[unitig_of(walks.values)] > 0
    walks = walks.take((walks.lengths > 1) | (walks.sums(in_tails) == 0))
    finished = lengthened.with_paths(walks)
    first_nodes = walks.values[walks.starts[:-1]]
    finished.circular[lengthened.paths.size :] = is_circle(graph, first_nodes)
    finished.circular[may_be_loops(graph, composition, finished)] = False
    return finished, joins.resized(finished.paths.size)


def may_be_loops(graph: Graph, composition: Composition, contigs: Contigs) -> Flags:
    """Return which contigs, if they close, may only lie between two copies of a repeat.

    Where a way out of the repeat was lost, only depth tells such a loop from a plasmid. In an
    amplified sample it never can. In a community it cannot if the loop has just one other way.
    """
    forks = (graph.ways_out[contigs.last_nodes] > 1).reshape(-1, 2).sum(axis=1)
    if composition.kind == AMPLIFIED:
        return forks > 0
    return composition.is_community & (forks == 1) & (contigs.paths.lengths == 1)


def add_tails(searcher: Searcher, contigs: Contigs, joins: Joins) -> tuple[Contigs, Joins]:
    """Lengthen each end towards its first open fork. A tail that enters a gap shortens that gap."""
    annotated, graph, ends = searcher.annotated, searcher.annotated.graph, contigs.open_ends
    # Joined ends have the first claim on a repeat, and then the ends of the longest contigs.
    ends = ends[np.lexsort((-contigs.kmers(graph)[contig_of(ends)], joins.following[ends] < 0))]
    tails = searcher.search(contigs, ends, FIRST_OPEN_FORK).tails
    tails = before_major_strain(annotated, contigs, ends, tails)
    copies = np.round(annotated.copies).astype(np.int64).clip(min=1)
    spare = SpareCopies(copies - contigs.uses(), ints(graph.size, fill=-1))
    joins, taken = joins._replace(gaps=joins.gaps.copy()), ints(len(ends))
    take_tails(graph, tails, ends, joins, spare, taken)

    begins, counts = ints(2, 2 * contigs.paths.size, fill=0)
    begins[ends], counts[ends] = tails.starts[:-1], taken
    right = Ragged.slices(tails.values, begins[0::2], counts[0::2])
    left = Ragged.slices(tails.values, begins[1::2], counts[1::2])
    paths = reverse_paths(left).followed_by(contigs.paths).followed_by(right)
    return contigs._replace(paths=paths), joins


def before_major_strain(
    annotated: AnnotatedGraph, contigs: Contigs, ends: Ints, tails: Ragged
) -> Ragged:
    """Return each end's tail up to the first node that may be of a deeper strain.

    Beside a minor strain, all of the major one is deep enough to pass for a repeat. So a tail stops
    at a node that a deeper contig holds, or that is far deeper and goes on beyond the pairs' reach.
    """
    if not annotated.minor_share:
        return tails
    graph, unitigs = annotated.graph, unitig_of(tails.values)
    depths, holders = contigs.depths(graph), np.zeros(graph.size)
    np.maximum.at(holders, contigs.unitigs, depths[contigs.paths.owners])
    own, kmers = depths[contig_of(ends)][tails.owners], offsets(graph.kmers[unitigs])
    is_far = kmers[1:] - kmers[tails.starts[tails.owners]] > annotated.reach
    theirs = np.maximum(holders[unitigs], graph.depths[unitigs] * is_far)
    foreign = ~annotated.of_one_strain(own, np.maximum(theirs, own))
    running = offsets(foreign)
    lengths = tails.sums(running[1:] == running[tails.starts[tails.owners]])
    return Ragged.slices(tails.values, tails.starts[:-1], lengths)


def is_circle(graph: Graph, nodes: Ints) -> Flags:
    """Return which nodes lead only to themselves, and are too long to be a simple repeat."""
    one_way_out = (graph.successors[nodes] >= 0).sum(axis=1) == 1
    one_way_in = (graph.successors[reverse(nodes)] >= 0).sum(axis=1) == 1
    loops = graph.successors[nodes].max(axis=1, initial=-1) == nodes
    return loops & one_way_out & one_way_in & (graph.kmers[unitig_of(nodes)] >= 2 * graph.k)


@kernel
def take_tails(
    graph: Graph, tails: Ragged, ends: Ints, joins: Joins, spare: SpareCopies, taken: Ints
) -> None:
    """Write to `taken` how many nodes of its tail each end gets, serving the ends in order."""
    following, gaps = joins.following, joins.gaps
    for index in range(len(ends)):
        end, taken[index] = ends[index], 0
        for node in tails.values[tails.starts[index] : tails.starts[index + 1]]:
            unitig, kmers = unitig_of(node), kmers_in(graph, node)
            if following[end] >= 0:  # The gap says how much there is room for.
                if gaps[end] - kmers < 1 - graph.k:
                    break
                gaps[end] = gaps[reverse(following[end])] = gaps[end] - kmers
            elif kmers >= graph.k:  # A shorter one's depth says too little.
                if spare.counts[unitig] <= 0 or spare.taken_as[unitig] == reverse(node):
                    break
                spare.taken_as[unitig] = node
            spare.counts[unitig] -= 1
            taken[index] += 1

"""The graph links two ends if all that lies beyond each leads only to the other.

    A ====RRR==== B      ->      A ====RRNNNNNNRR==== B
         (___)

That carries a scaffold across an array that no pair spans. Its depth gives its length, roughly.
"""

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.copies import MAX_DEPTH_RATIO
from abyss_mpi.contigs.extension import can_stand_alone
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Floats, Ints, ints
from abyss_mpi.core.hashing import stir
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import contig_of, reverse, unitig_of
from abyss_mpi.graph.depth import MAX_REPEAT_KMERS
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import scale
from abyss_mpi.layout.partners import accept_partners
from abyss_mpi.mapping.links import UNSPECIFIED, Links

DEPTH_ERROR = 0.25  # The depth of a few hundred bases is about this far off, as a share.
MAX_KMERS = 4000  # The error of a longer tangle would put its neighbours a kilobase out of place.
MAX_NODES = 200  # This bounds the work at each end. An array's variants and errors make far fewer.
MARKS = 2048  # Those nodes and their successors fill under half of so many slots.


def tangle_links(annotated: AnnotatedGraph, contigs: Contigs) -> Links:
    """Return the links that the graph gives. Their errors are wide, so any pairs set the gap."""
    graph, ends = annotated.graph, contigs.open_ends
    last_nodes, starting = contigs.last_nodes[ends], contigs.starting_with
    # A variant within a contig is no way out: an array's first turns lead back to their own. Nor is
    # the dead end of an allele that was set aside.
    is_spare = (annotated.copies == 0) & graph.dead_ends.reshape(-1, 2).any(axis=1)
    entries = (can_stand_alone(graph) & ~is_spare).repeat(2) | (starting[:-1] >= 0)
    exits, coverage = tangle_exits(
        graph, contigs.anchors | is_spare, last_nodes, np.ones(len(ends)), entries.astype(float)
    )

    following = starting[exits]
    joined = unitig_of(np.array([last_nodes, exits]))
    alike = annotated.are_alike(annotated.copies[joined], graph.depths[joined])
    # Copy numbers would not do: they come from mapped reads, and many in an array have no place.
    kmers = coverage / contigs.depths(graph)[contig_of(ends)]
    links = links_across(graph, ends, following, kmers)
    links = links.take((following >= 0) & alike & (kmers <= MAX_KMERS))
    return links.take(
        accept_partners(2 * contigs.paths.size, links.sources, reverse(links.targets))
    )


def loop_links(annotated: AnnotatedGraph, contigs: Contigs) -> Links:
    """Return the links into and out of each short contig that lies between two copies of a repeat.

    A ====RRR==== C      ->      A ====RRR==B==RRR==== C
          (=B=)

    B might be a plasmid, but one so small seldom has just the depth of its chromosome.
    """
    graph, depths = annotated.graph, contigs.depths(annotated.graph)
    is_short = (contigs.kmers(graph) < MAX_REPEAT_KMERS) & ~contigs.circular
    ends = np.flatnonzero(is_short.repeat(2) & (not annotated.minor_share))
    starting, starts = contigs.starting_with, contigs.last_nodes[ends]

    def exits_among(chosen: Flags) -> tuple[Ints, Ints]:
        entries = np.append(chosen, False)[contig_of(starting)].astype(float)
        exits, coverage = tangle_exits(graph, contigs.anchors, starts, np.ones(len(ends)), entries)
        return np.where(exits >= 0, starting[exits], -1), coverage

    (short, coverage), (long, _) = exits_among(is_short), exits_among(~is_short)
    own, theirs = depths[contig_of(ends)], depths[contig_of(long)]
    kmers = coverage / (own + theirs)
    fits = (short == ends) & (long >= 0) & (long != long[reverse(np.arange(len(ends)))])
    fits &= np.maximum(own, theirs) < MAX_DEPTH_RATIO * np.minimum(own, theirs)
    fits = (fits & (kmers <= MAX_KMERS)).reshape(-1, 2).all(axis=1).repeat(2)
    return links_across(graph, ends, long, kmers).take(fits)


def links_across(graph: Graph, ends: Ints, following: Ints, kmers: Floats) -> Links:
    """Return links whose gaps hold about so many k-mers, as depth tells."""
    gaps, errors = kmers - (graph.k - 1), DEPTH_ERROR * kmers + 1
    return Links.of(UNSPECIFIED, ends, following, gaps, errors, *np.ones((2, len(ends))))


def tangle_exits(
    graph: Graph, anchors: Flags, starts: Ints, depths: Floats, entries: Floats
) -> tuple[Ints, Ints]:
    """Return the one anchor beyond each start, or -1, and the coverage before it.

    An anchor counts only if the depth that `entries` gives its node is about that of the start.
    """
    exits, coverage = ints(2, len(starts), fill=0)

    def walk(run: slice) -> None:
        room, results = (ints(MAX_NODES), ints(MARKS, fill=-1)), (exits[run], coverage[run])
        walk_tangles(graph, anchors, starts[run], depths[run], entries, *room, *results)

    in_slices(walk, len(starts), lambda start: start * MAX_NODES // 4)
    return exits, coverage


@inline
def mark(marks: Ints, tangle: int, node: int) -> bool:
    """Enter a node in a tangle's hash set, and say if it is new. Other tangles' slots are free."""
    slot = scale(stir(0, node), len(marks))
    while marks[slot] >> 32 == tangle:
        if marks[slot] == tangle << 32 | node:
            return False
        slot = (slot + 1) % MARKS
    marks[slot] = tangle << 32 | node
    return True


@kernel
def walk_tangles(
    graph: Graph, anchors: Flags, starts: Ints, depths: Floats, entries: Floats, queue: Ints,
    marks: Ints, exits: Ints, coverage: Ints,
) -> None:  # fmt: skip
    """Write what `tangle_exits` returns."""
    for tangle in range(len(starts)):
        queue[0], done, queued, exit_node, is_closed = starts[tangle], 0, 1, -1, True
        while done < queued and is_closed:
            node, done, branches = queue[done], done + 1, 0
            for successor in graph.successors[node]:
                branches += successor >= 0
                if successor < 0 or not mark(marks, tangle, successor):
                    continue
                unitig = unitig_of(successor)
                if anchors[unitig]:
                    ratio = entries[successor] / depths[tangle]
                    if 1 / MAX_DEPTH_RATIO < ratio < MAX_DEPTH_RATIO:
                        is_closed &= exit_node < 0
                        exit_node = successor + 0
                elif queued < len(queue):
                    queue[queued], queued = successor, queued + 1
                    coverage[tangle] += graph.coverage[unitig]
                else:
                    is_closed = False
            # A dead end that is too long to be a tip may be the true way, broken off.
            is_closed &= branches > 0 or kmers_in(graph, node) <= graph.k
        exits[tangle] = exit_node if is_closed else -1

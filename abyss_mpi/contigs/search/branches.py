"""At a fork, the path so far decides which branches stay open. This is what resolves a repeat.

    ==x==>-- . . . --o--y-->     Of the reads and pairs on x that reach the fork, the true branch
                      \\          should get at least the share of one copy of x. A branch that
                       '-z->     gets far fewer is refuted.

A branch is named by its first new base, and a set of branches has one bit for each base.
"""

from typing import NamedTuple

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.observations import MIN_SHARE, READ_KIND
from abyss_mpi.contigs.evidence.support import support_for
from abyss_mpi.core.arrays import Ints, Rows
from abyss_mpi.core.strands import unitig_of
from abyss_mpi.graph.depth import CHANCE_DEPTH
from abyss_mpi.graph.graph import depth_of, kmers_in
from abyss_mpi.kernels import inline
from abyss_mpi.kernels.intrinsics import prefetch

REFUTING_CHANCE = 1e-3  # This is how often a true branch may be refuted: a wrong join is costly.
# Misread and misplaced reads give a false branch a little support. A branch with more than this
# share of the best one's is taken to be real, and is never refuted.
MAX_NOISE = 0.12

# The path has these columns: a node, the k-mers up to its end, the queue of its branches that are
# still to try, how many forks up to its end were decided, its favourite branch (guesses.py), and
# the last row up to it whose node is informative, or -1. If every open fork so far is a bubble,
# there are WAYS to its end, and it takes STEPS to follow them all.
NODE, END, PENDING, DECISIONS, FAVOURITE, INFORMATIVE, WAYS, STEPS, PATH_WIDTH = range(9)
# A queue holds base + 1 in this many bits for each branch, the next one lowest. 0 is empty.
QUEUE_BITS = 3
QUEUE_MASK = (1 << QUEUE_BITS) - 1


class SearchState(NamedTuple):
    """This is the memory that a search works in, which the next search uses again."""

    path: Rows  # The end of the contig, and then the nodes that the search has entered.
    visits: Ints  # For each unitig, how often the search has it on its path.
    support: Ints  # For each branch of the current fork, what one earlier node gives it,
    scores: Ints  # and a weighted sum over all earlier nodes, which ranks the branches.
    reach: int  # How many k-mers back from a fork to look.


@inline
def put_node(annotated: AnnotatedGraph, path: Rows, index: int, node: int) -> None:
    """Make this node follow the rows before `index` on the path."""
    end, informative = (path[index - 1, END], path[index - 1, INFORMATIVE]) if index else (0, -1)
    is_informative = annotated.support.shares[unitig_of(node)] >= MIN_SHARE
    path[index, NODE], path[index, END] = node, end + kmers_in(annotated.graph, node)
    path[index, DECISIONS], path[index, WAYS], path[index, STEPS] = 0, 1, 0
    path[index, INFORMATIVE] = index if is_informative else informative


@inline
def open_branches(annotated: AnnotatedGraph, state: SearchState, root: int, top: int) -> int:
    """Return the queue of the branches after path[top] that are not refuted, best first.

    Reads are asked before pairs: only they can count the turns of a short tandem repeat.
    """
    branches, candidates = annotated.graph.successors[state.path[top, NODE]], 0
    for base in range(4):
        candidates |= (branches[base] >= 0) << base
        state.scores[base] = 0
        if branches[base] >= 0:
            fetch_branch(annotated, state, branches[base])
    for pairs in range(2):
        several = candidates & (candidates - 1)
        if several:
            refuted = refuted_branches(annotated, state, top, candidates, pairs > 0)
            if candidates & ~refuted:  # If all are refuted, the evidence contradicts itself.
                candidates &= ~refuted
    if annotated.minor_share:
        candidates = major_branches(annotated, state.path[root, NODE], branches, candidates)
    return best_first(candidates, state.scores)


@inline
def fetch_branch(annotated: AnnotatedGraph, state: SearchState, node: int) -> None:
    """Start to fetch what the search will need if it enters this node."""
    graph, support, unitig = annotated.graph, annotated.support, unitig_of(node)
    prefetch(support.order.places, node)
    prefetch(graph.successors, node)
    prefetch(graph.sequences.starts, unitig)
    prefetch(support.shares, unitig)
    prefetch(annotated.copies, unitig)
    prefetch(state.visits, unitig)


@inline
def refuted_branches(
    annotated: AnnotatedGraph, state: SearchState, top: int, candidates: int, pairs: bool
) -> int:
    """Return the branches that any informative node within reach refutes, and add to the scores."""
    path, support, reach = state.path, state.support, state.reach
    branches = annotated.graph.successors[path[top, NODE]]
    limit = reach if pairs else min(reach, annotated.support.ranges[READ_KIND, 1] or reach)
    refuted, index = 0, path[top, INFORMATIVE]
    while index >= 0 and path[top, END] - path[index, END] < limit:
        node, between, best = path[index, NODE], path[top, END] - path[index, END], 0
        share = annotated.support.shares[unitig_of(node)]
        for base in range(4):
            support[base] = 0
            if holds(candidates, base):
                support[base] = support_for(annotated.support, branches[base], node, between, pairs)
            best = max(best, support[base])
        if best:
            for base in range(4):
                # The fourth power lets a unique node far outweigh one of two copies.
                state.scores[base] += int(support[base] * share**4 * 100)
                refuted |= is_refuted(support[base], best, share) << base
        index = path[index - 1, INFORMATIVE] if index else -1
    return refuted


@inline
def is_refuted(ours: int, best: int, share: float) -> bool:
    """Return whether `ours` reads against `best` are too few for a branch that is due this share.

    The chance of so few is the lower tail of a binomial distribution.
    """
    if ours > MAX_NOISE * best:
        return False
    total = ours + best
    term = chance = (1 - share) ** total
    for count in range(ours):
        term *= (total - count) / (count + 1) * share / (1 - share)
        chance += term
    return chance < REFUTING_CHANCE


@inline
def major_branches(annotated: AnnotatedGraph, start: int, branches: Ints, candidates: int) -> int:
    """Return the candidates but for those that are so thin that they belong to a minor strain.

    A branch as deep as the search's start may be its own, whatever other species deepen a rival.
    """
    graph, deepest = annotated.graph, 0.0
    for base in range(4):
        if holds(candidates, base):
            deepest = max(deepest, depth_of(graph, branches[base]))
    min_depth = annotated.minor_share * min(deepest, depth_of(graph, start)) - CHANCE_DEPTH
    for base in range(4):
        if holds(candidates, base) and depth_of(graph, branches[base]) < min_depth:
            candidates &= ~(1 << base)
    return candidates


@inline
def best_first(candidates: int, scores: Ints) -> int:
    """Return a set of branches as a queue, in order of falling score and then of base."""
    queue = 0
    while candidates:
        worst = -1
        for base in range(4):
            if holds(candidates, base) and (worst < 0 or scores[base] <= scores[worst]):
                worst = base
        queue = queue << QUEUE_BITS | (worst + 1)
        candidates &= ~(1 << worst)
    return queue


@inline
def holds(branches: int, base: int) -> bool:
    """Return whether a set of branches holds the one that starts with this base."""
    return (branches >> base) & 1 != 0

r"""A way may lead to the right anchor, and still spell bases that the reads do not decide.

    A ====RRR--x--RRR==== B      Nothing ties x or y to A. They may belong to two copies of R.
             \_y_/

    A ====RRR==== B              No read spans the array, and pairs cannot count its turns: each
         (___)                   read inside it supports one more turn, wherever it lies.

Such a way is not spelled. Its ends are left for the scaffolder, which puts N between them.
"""

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.support import support_for
from abyss_mpi.contigs.search.branches import END, FAVOURITE, NODE, QUEUE_MASK, SearchState
from abyss_mpi.core.arrays import NO_LIMIT, Rows
from abyss_mpi.core.strands import unitig_of
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor
from abyss_mpi.kernels import inline

# A favourite has over twice the support of its rivals, which two copies that share it seldom give.
FAVOURITE_RATIO = 2
NO_BRANCH, ANY_BRANCH = -1, -2  # In place of a favourite: each branch is a guess, or none is.


@inline
def favourite_branch(annotated: AnnotatedGraph, state: SearchState, node: int, queue: int) -> int:
    """Return the node that may follow this one without a guess, from its queue and its scores.

    After a unique node the branches are alleles or errors, and not the copies of a repeat.
    """
    if queue <= QUEUE_MASK or annotated.copies[unitig_of(node)] < MAX_UNIQUE_COPIES:
        return ANY_BRANCH
    best, scores = (queue & QUEUE_MASK) - 1, state.scores
    rivals = scores[0] + scores[1] + scores[2] + scores[3] - scores[best]
    is_clear = scores[best] > FAVOURITE_RATIO * rivals
    return annotated.graph.successors[node, best] + 0 if is_clear else NO_BRANCH


@inline
def count_guesses(path: Rows, root: int, top: int, anchor: int) -> int:
    """Return how many forks from path[root] to an anchor are not left by their favourite."""
    guesses = 0
    for index in range(root, top + 1):
        branch = path[index + 1, NODE] if index < top else anchor
        guesses += path[index, FAVOURITE] != ANY_BRANCH and path[index, FAVOURITE] != branch
    return guesses


@inline
def shortest_uncounted_loop(
    annotated: AnnotatedGraph, state: SearchState, root: int, top: int, anchor: int
) -> int:
    """Return the k-mers in the way's shortest loop whose turns no read has counted."""
    path, shortest = state.path, NO_LIMIT
    for index in range(root + 1, top + 1):
        node = path[index, NODE]
        if only_successor(annotated.graph.successors, node) < 0:
            loop, before = simple_loop(annotated.graph, node), index - 1
            while before > root and state.visits[unitig_of(node)] > 1:
                if path[before, NODE] == node:
                    loop = path[index, END] - path[before, END]
                    break
                before -= 1
            branch = path[index + 1, NODE] if index < top else anchor
            if loop < shortest and not is_read(annotated, state, index, branch):
                shortest = loop
    return shortest


@inline
def simple_loop(graph: Graph, node: int) -> int:
    """Return the k-mers in a loop through this node and one other, which a way may pass by."""
    loop = NO_LIMIT
    for branch in graph.successors[node]:
        for base in range(4):
            if branch >= 0 and graph.successors[branch, base] == node:
                other_kmers = kmers_in(graph, branch) if branch != node else 0
                loop = min(loop, kmers_in(graph, node) + other_kmers)
    return loop


@inline
def is_read(annotated: AnnotatedGraph, state: SearchState, top: int, branch: int) -> bool:
    """Return whether a read runs from a unique node of the path to this branch after path[top]."""
    path, index, found = state.path, top, False
    reach = min(state.reach, annotated.max_trusted_span - annotated.graph.k)
    while index >= 0 and path[top, END] - path[index, END] < reach and not found:
        node, between = path[index, NODE], path[top, END] - path[index, END]
        unitig, index = unitig_of(node), index - 1
        if annotated.copies[unitig] < MAX_UNIQUE_COPIES and state.visits[unitig] <= 1:
            found = support_for(annotated.support, branch, node, between, False) > 0
    return found

"""A bounded search finds the ways on from the end of a contig.

It goes depth first, and at each fork follows every branch that branches.py leaves open. A way ends
at an anchor: a unitig that some contig holds as its own.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.search.branches import (
    DECISIONS,
    END,
    FAVOURITE,
    NODE,
    PATH_WIDTH,
    PENDING,
    QUEUE_BITS,
    QUEUE_MASK,
    STEPS,
    WAYS,
    SearchState,
    open_branches,
    put_node,
)
from abyss_mpi.contigs.search.guesses import (
    count_guesses,
    favourite_branch,
    shortest_uncounted_loop,
)
from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.strands import unitig_of
from abyss_mpi.graph.depth import junction_after
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.kernels import inline, kernel

MAX_STEPS = 2000  # The ways through a tangle multiply, so a search gives up after so many nodes.
MAX_FORESEEN_STEPS = 2 * MAX_STEPS  # It need not take them all to see that. A few branches die.
MAX_NODES = 1000  # The path has a fixed size, context included, since kernels do not allocate.
VISITS_PER_COPY = 1.5  # A way may loop through a unitig more often than its noisy depth suggests.

# In place of a node to reach, a search may have one of these targets.
ANY_ANCHOR = -1
FIRST_OPEN_FORK = -2  # It stops there or at a second turn, for a caller that wants only the tail.

NO_ANCHOR, SEVERAL_ANCHORS = -1, -2  # In place of the anchor that a search has sighted.

# These are the columns of a goal, and of a summary in the order of `SearchResults`.
TARGET, GOAL_MIN_KMERS, GOAL_MAX_KMERS = range(3)
ANCHOR, WAY_COUNT, MIN_KMERS, MAX_KMERS, DECIDED_FORKS, GUESSES, LOOP, CHOSEN_KMERS = range(8)
SUMMARY_WIDTH = CHOSEN_KMERS + 1


class Searches(NamedTuple):
    """These are some searches to make."""

    anchors: Flags  # For each unitig, whether a way ends there.
    contexts: Ragged  # The last nodes of the contig that each search starts from.
    goals: Rows  # What each must reach, after how many k-mers between.


class SearchResults(NamedTuple):
    """This holds what each of some searches found."""

    anchors: Ints  # The node that every way reaches, or -1.
    way_counts: Ints  # A search that gave up counts two more, so that no way looks unique.
    min_kmers: Ints  # Of the shortest way,
    max_kmers: Ints  # and of the longest.
    decided_forks: Ints  # How many forks on the chosen way were left with one branch,
    guesses: Ints  # and how many were left by a branch that may be another copy's.
    loops: Ints  # The k-mers in its shortest loop whose turns no read has counted, or NO_LIMIT.
    ways: Ragged  # The chosen way, without its anchor: the best supported, or the best in length.
    tails: Ragged  # The nodes before the first fork that is left open.


class SearchOutput(NamedTuple):
    """The kernel writes the results of all its searches here."""

    summaries: Rows
    lengths: Rows  # The nodes in each search's way, and in its tail.
    nodes: Ints  # Each way, followed by its tail.


class Found(NamedTuple):
    """One search writes to these parts of the output."""

    summary: Ints
    way: Ints
    tail: Ints


def search(annotated: AnnotatedGraph, searches: Searches) -> SearchResults:
    """Search on from the end of each context."""
    count, visits = len(searches.goals), ints(annotated.graph.size, fill=0)
    state = SearchState(ints(MAX_NODES, PATH_WIDTH), visits, ints(4), ints(4), annotated.reach)
    summaries, lengths = ints(count, SUMMARY_WIDTH), ints(count, 2)
    parts, done = [ints(0)], 0
    while done < count:
        output = SearchOutput(summaries, lengths, ints(64 * MAX_NODES))
        done, used = search_all(annotated, searches, done, state, output)
        parts.append(output.nodes[:used])
    ways_and_tails = Ragged(np.concatenate(parts), offsets(lengths.reshape(-1)))
    ways, tails = (ways_and_tails.take(np.arange(first, 2 * count, 2)) for first in (0, 1))
    return SearchResults._make([*summaries.T[:CHOSEN_KMERS], ways, tails])


@kernel
def search_all(
    annotated: AnnotatedGraph,
    searches: Searches,
    first: int,
    state: SearchState,
    output: SearchOutput,
) -> tuple[int, int]:
    """Search from context `first` on, until `output` fills. Return the next and the nodes used."""
    path, contexts, nodes, used = state.path, searches.contexts, output.nodes, 0
    for number in range(first, len(searches.goals)):
        if used + 2 * len(path) > len(nodes):
            return number, used
        context = contexts.values[contexts.starts[number] : contexts.starts[number + 1]]
        for index in range(len(context)):
            put_node(annotated, path, index, context[index])
        found = Found(output.summaries[number], nodes[used:], nodes[used + len(path) :])
        for column in range(SUMMARY_WIDTH):
            found.summary[column] = -1 if column == ANCHOR else 0
        way_nodes, tail_nodes = explore(
            annotated, searches.anchors, searches.goals[number], len(context) - 1, state, found
        )
        for index in range(tail_nodes):  # The tail moves up to follow the way.
            nodes[used + way_nodes + index] = found.tail[index]
        output.lengths[number, 0], output.lengths[number, 1] = way_nodes, tail_nodes
        used += way_nodes + tail_nodes
    return len(searches.goals), used


@inline
def explore(
    annotated: AnnotatedGraph, anchors: Flags, goal: Ints, root: int, state: SearchState,
    found: Found,
) -> tuple[int, int]:  # fmt: skip
    """Search depth first from path[root]. Return the number of nodes in the way and in the tail."""
    graph, path, visits, summary = annotated.graph, state.path, state.visits, found.summary
    any_anchor_will_do, top = goal[TARGET] < 0, root
    way_nodes = tail_nodes = steps = 0
    sighted = NO_ANCHOR
    passed_open_fork = abandoned = False
    enter(annotated, state, root, top)
    while top >= root:
        pending = path[top, PENDING]
        if not pending or abandoned:  # Step back, which leaves `visits` clear for the next search.
            visits[unitig_of(path[top, NODE])] -= top > root
            top -= 1
            continue
        if goal[TARGET] == ANY_ANCHOR and (passed_open_fork or pending > QUEUE_MASK):
            sighted = anchor_in_sight(graph, anchors, path[top], sighted)
            if sighted == SEVERAL_ANCHORS:
                summary[ANCHOR], abandoned = -1, True
                continue
        node = graph.successors[path[top, NODE], (pending & QUEUE_MASK) - 1]
        if goal[TARGET] == FIRST_OPEN_FORK and annotated.diploid and rejoin(graph, path[top]):
            pending &= QUEUE_MASK  # These are alleles, so a tail may take the best one.
        path[top, PENDING] = pending >> QUEUE_BITS
        passed_open_fork |= pending > QUEUE_MASK
        unitig, kmers, steps = unitig_of(node), path[top, END] - path[root, END], steps + 1
        # Each read in an array supports one more turn, so a tail would go round too often.
        if goal[TARGET] == FIRST_OPEN_FORK and (passed_open_fork or visits[unitig]):
            abandoned = True
        elif anchors[unitig]:
            if any_anchor_will_do or (node == goal[TARGET] and goal[GOAL_MIN_KMERS] <= kmers):
                if record_way(path, root, top, node, goal, found):
                    way_nodes = top - root
                    summary[GUESSES] = count_guesses(path, root, top, node)
                    summary[LOOP] = shortest_uncounted_loop(annotated, state, root, top, node)
                abandoned = summary[ANCHOR] < 0  # The ways lead to different anchors.
        elif steps > MAX_STEPS or top + 1 == len(path) or is_endless(state, top, goal, summary):
            abandoned = True
            summary[WAY_COUNT] += 2
            summary[ANCHOR] = -1 if any_anchor_will_do else summary[ANCHOR]
        elif (
            visits[unitig] < VISITS_PER_COPY * annotated.copies[unitig] + 1
            and kmers + kmers_in(graph, node) <= goal[GOAL_MAX_KMERS]
        ):
            top += 1
            put_node(annotated, path, top, node)
            visits[unitig] += 1
            enter(annotated, state, root, top)
            if not passed_open_fork:
                found.tail[tail_nodes], tail_nodes = node, tail_nodes + 1
            # A dead end that is too long to be a tip may be the true way, broken off.
            if any_anchor_will_do and not path[top, PENDING] and kmers_in(graph, node) > graph.k:
                summary[ANCHOR], abandoned = -1, True
    return way_nodes, tail_nodes


@inline
def is_endless(state: SearchState, top: int, goal: Ints, summary: Ints) -> bool:
    """Return whether the open forks up to path[top] make too many ways to follow them all.

    A search for a target goes on all the same, until it has a short way that holds no guess.
    """
    has_way = summary[WAY_COUNT] > 0 and summary[GUESSES] == 0
    may_stop = goal[TARGET] == ANY_ANCHOR or (has_way and summary[CHOSEN_KMERS] <= state.reach)
    return may_stop and state.path[top, STEPS] > MAX_FORESEEN_STEPS


@inline
def anchor_in_sight(graph: Graph, anchors: Flags, step: Ints, sighted: int) -> int:
    """Return the one anchor among a step's pending branches and any that was sighted before.

    Each of them will end a way, so two of them doom a search before it has gone there.
    """
    pending = step[PENDING]
    while pending:
        branch = graph.successors[step[NODE], (pending & QUEUE_MASK) - 1]
        if anchors[unitig_of(branch)] and branch != sighted:
            sighted = branch if sighted == NO_ANCHOR else SEVERAL_ANCHORS
        pending >>= QUEUE_BITS
    return sighted


@inline
def rejoin(graph: Graph, step: Ints) -> bool:
    """Return whether all the pending branches after a step of the path lead to one junction."""
    branches, pending = graph.successors[step[NODE]], step[PENDING]
    junction = junction_after(graph.successors, branches[(pending & QUEUE_MASK) - 1])
    while pending:
        if junction_after(graph.successors, branches[(pending & QUEUE_MASK) - 1]) != junction:
            return False
        pending >>= QUEUE_BITS
    return junction >= 0


@inline
def enter(annotated: AnnotatedGraph, state: SearchState, root: int, top: int) -> None:
    """Queue the open branches after path[top], and note whether that decided a fork."""
    path, pending, branches = state.path, open_branches(annotated, state, root, top), 0
    for successor in annotated.graph.successors[path[top, NODE]]:
        branches += successor >= 0
    decided = branches > 1 and pending <= QUEUE_MASK
    path[top, PENDING] = pending
    path[top, FAVOURITE] = favourite_branch(annotated, state, path[top, NODE], pending)
    path[top, DECISIONS] = (path[top - 1, DECISIONS] if top else 0) + decided
    ways, steps = (path[top - 1, WAYS], path[top - 1, STEPS]) if top else (1, 0)
    path[top, WAYS] = min(ways << (pending > QUEUE_MASK), MAX_FORESEEN_STEPS)
    path[top, STEPS] = steps + path[top, WAYS]


@inline
def record_way(path: Rows, root: int, top: int, anchor: int, goal: Ints, found: Found) -> bool:
    """Count a way to an anchor, and return whether it becomes the chosen one.

    The first way is the best supported. With a target, one of a better length replaces it.
    """
    summary, kmers = found.summary, path[top, END] - path[root, END]
    is_first, ideal = summary[WAY_COUNT] == 0, (goal[GOAL_MIN_KMERS] + goal[GOAL_MAX_KMERS]) // 2
    summary[ANCHOR] = anchor if is_first or summary[ANCHOR] == anchor else -1
    summary[WAY_COUNT] += 1
    summary[MIN_KMERS] = kmers if is_first else min(summary[MIN_KMERS], kmers)
    summary[MAX_KMERS] = max(summary[MAX_KMERS], kmers)
    fits_better = goal[TARGET] >= 0 and abs(kmers - ideal) < abs(summary[CHOSEN_KMERS] - ideal)
    if not (is_first or fits_better):
        return False
    summary[CHOSEN_KMERS], summary[DECIDED_FORKS] = kmers, path[top, DECISIONS]
    for index in range(top - root):
        found.way[index] = path[root + 1 + index, NODE]
    return True

"""Each spanning read or pair shows which branches of the forks ahead follow an earlier node.

    --x-->-- . . . --o--y-->--o--y-->      A read enters the branches y. It had passed through x,
                      \\        \\           or its mate lies on x. It supports a path that holds
                       '-->     '-->       x at the right distance before them.

Only an x with few copies is informative, since the reads on a repeat come from all of its copies.

A repeat with many copies forks at nearly every base, and a read takes the deepest branch at all but
a few. So the nodes are put in order along the deepest branches, and one observation holds a whole
run of branches whose places follow each other. It is a row of two words:

    (2 x + whether it is of a pair) << PLACE_BITS | the place of the first y
    the places after the first << PLACE_BITS | kind << DISTANCE_BITS | distance of the first y

Kind 0 is a read, and its distance is the k-mers between x and y. Each further kind is a paired
library. A pair's distance is the bases of its fragment that are not between x and y, rounded down
to the library's bin size, plus DISTANCE_BIAS.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, Rows, ints, offsets
from abyss_mpi.core.strands import forward_strand, reverse, reverse_strand, unitig_of
from abyss_mpi.graph.depth import deepest_successors
from abyss_mpi.graph.graph import NODES_AHEAD, Graph, chain_up, unitig_ahead
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.mapping.super_reads import sure_parts

MIN_SHARE = 0.4  # Of a unitig's reads, for one copy. Two copies may pass, and three never do.
BATCH_ROWS = 1 << 16  # This makes a megabyte, which is counted while it is still in the cache.
MAX_ORIGINS = 200  # The nodes x before a run. A chromosome's would make too many rows.
MAX_RUN = 128  # A run stops at each multiple of this place, so a search knows where it may begin.
PLACE_BITS, DISTANCE_BITS = 31, 22
DISTANCE_BIAS = 1 << 20  # It keeps a pair's distance positive, and also bounds every distance.
READ_KIND = 0
PLACE, KMERS, FORKS, IS_INFORMATIVE = range(4)  # The columns that describe a node.
# A traced path has these columns: a node, the k-mers before it, and the k-mers up to its end. The
# others are lists of their own: the rows whose nodes are informative, and the rows of each run.
NODE, BEGIN, END, INFORMATIVE_ROW, FIRST_ROW, LAST_ROW, TRACE_WIDTH = range(7)


class NodeOrder(NamedTuple):
    """This orders the nodes so that a node and its deepest branch mostly follow each other."""

    places: Ints  # Of each node in that order.
    kmers_before: Ints  # For each place, the k-mers of all nodes before it.

    @classmethod
    def of(cls, graph: Graph) -> "NodeOrder":
        """Chain up the nodes that are each other's deepest neighbours."""
        nodes, deepest = np.arange(2 * graph.size), deepest_successors(graph)
        mutual = (deepest[reverse(deepest)] == reverse(nodes)) & (deepest != reverse(nodes))
        forward = chain_up(np.where(mutual, deepest, -1))[0].values
        order, places = np.concatenate((forward, reverse(forward[::-1]))), ints(len(nodes))
        places[order] = nodes
        return cls(places, offsets(graph.kmers[unitig_of(order)]))


class Observer(NamedTuple):
    """This is what a read's path is judged by, packed so that a unitig takes one cache line."""

    k: int
    nodes: Array  # int32 rows: a node's place, its k-mers, and whether it forks or is informative.

    @classmethod
    def of(cls, graph: Graph, shares: Floats, places: Ints) -> "Observer":
        """Describe both strands of each unitig."""
        nodes = np.empty((len(places), 4), np.int32)
        nodes[:, PLACE], nodes[:, KMERS] = places, graph.kmers.repeat(2)
        nodes[:, FORKS] = graph.ways_out != 1
        nodes[:, IS_INFORMATIVE] = (shares >= MIN_SHARE).repeat(2)
        return cls(graph.k, nodes)


class Trace(NamedTuple):
    """This describes one strand of a read's path."""

    steps: Rows
    informative: int  # How many of its nodes are informative,
    runs: int  # and how many runs its branches make.


class PairKind(NamedTuple):
    """This says how a library's pairs are recorded."""

    number: int
    bin_size: int  # Distances are rounded so that equal rows can be counted. 0 means unpaired.


def all_observations(
    spanning: SpanningReads, observer: Observer, ranges: list[tuple[int, int]]
) -> Iterator[Rows]:
    """Yield this rank's observations in batches, and add each paired kind's range to `ranges`."""
    graph = spanning.graph
    for mapped in (mapped for mapped in spanning.libraries if mapped.library.is_local):
        fragments = mapped.fragments if mapped.library.joins_contigs else None
        bin_size = max(1, int(fragments.deviation / 2)) if fragments else 0
        if fragments:
            ranges.append(
                (fragments.low + DISTANCE_BIAS - bin_size, fragments.high + DISTANCE_BIAS)
            )
        for block, alignments in spanning.aligned(mapped):
            if fragments and fragments.outward:
                alignments = alignments.reversed(graph)
            kind = PairKind(len(ranges) - 1, bin_size if block.paired else 0)
            yield from observe_block(observer, sure_parts(graph, alignments), kind)


def observe_block(observer: Observer, alignments: Alignments, kind: PairKind) -> Iterator[Rows]:
    """Yield the observations of one block of reads. Each batch overwrites the one before it."""
    done, rows = 0, ints(BATCH_ROWS, 2)
    scratch = ints(4, int(alignments.paths.lengths.max()), TRACE_WIDTH)
    while done < alignments.paths.size:
        first = done
        done, count = observe_reads(observer, alignments, first, kind, scratch, rows)
        yield rows[:count]
        if done == first:  # One read alone may need more rows than there are.
            rows = ints(2 * len(rows), 2)


@inline
def trace_path(observer: Observer, path: Ints, turned: bool, steps: Rows) -> tuple[int, int]:
    """Describe a path or its other strand in `steps`. Count its informative nodes and its runs."""
    nodes = observer.nodes
    end = informative = runs = 0
    is_running = False
    for index in range(len(path)):
        node = reverse(path[len(path) - 1 - index]) if turned else path[index]
        steps[index, NODE], steps[index, BEGIN] = node, end
        end += nodes[node, KMERS]
        steps[index, END], steps[informative, INFORMATIVE_ROW] = end, index
        informative += nodes[node, IS_INFORMATIVE]
        if index:
            before, place = steps[index - 1, NODE], nodes[node, PLACE]
            is_running &= place == nodes[before, PLACE] + 1 and place % MAX_RUN != 0
            if nodes[before, FORKS]:
                if not is_running:
                    steps[runs, FIRST_ROW], runs, is_running = index, runs + 1, True
                steps[runs - 1, LAST_ROW] = index
    return informative, runs


@inline
def observe_read(places: Array, read: Trace, rows: Rows, count: int) -> int:
    """Append each run of a read with each node before it, and return the new count of rows."""
    steps, informative, runs = read
    before = 0
    for run in range(runs):
        last = steps[run, LAST_ROW]
        while before < informative and steps[before, INFORMATIVE_ROW] < last:
            before += 1
        for number in range(max(before - MAX_ORIGINS, 0), before):
            origin = steps[number, INFORMATIVE_ROW]
            first = max(steps[run, FIRST_ROW], origin + 1)
            between = steps[first, BEGIN] - steps[origin, END]
            rows[count, 0] = (2 * steps[origin, NODE]) << PLACE_BITS | places[steps[first, NODE]]
            rows[count, 1] = (last - first) << PLACE_BITS | between
            count += between < DISTANCE_BIAS
    return count


@inline
def observe_pair(
    places: Array, mate: Trace, turned: Trace, beyond: int, kind: PairKind, rows: Rows, count: int
) -> int:
    """Append each run of a read's reverse with each node under its mate, and return the new count.

    That reverse runs away from the mate. The fragment is longer by `beyond` than the k-mers from
    the start of the mate's path to that of the reverse's.
    """
    steps, label = turned.steps, kind.number << DISTANCE_BITS | DISTANCE_BIAS
    for run in range(turned.runs):
        first, last = steps[run, FIRST_ROW], steps[run, LAST_ROW]
        for number in range(mate.informative):
            origin = mate.steps[mate.steps[number, INFORMATIVE_ROW]]
            distance = origin[END] - steps[first, BEGIN] + beyond
            rounded = distance // kind.bin_size * kind.bin_size
            rows[count, 0] = (2 * origin[NODE] + 1) << PLACE_BITS | places[steps[first, NODE]]
            rows[count, 1] = (last - first) << PLACE_BITS | label + rounded
            count += distance < DISTANCE_BIAS
    return count


@kernel
def observe_reads(
    observer: Observer, alignments: Alignments, first: int, kind: PairKind, scratch: Array,
    rows: Rows,
) -> tuple[int, int]:  # fmt: skip
    """Observe from read `first` on, until `rows` fills. Return the next read and the rows used."""
    k, nodes = observer
    places = nodes[:, PLACE]
    paths, count, mates = alignments.paths, 0, 2 if kind.bin_size else 1
    for read in range(first, len(alignments.starts), mates):
        begin, middle, end = paths.starts[read], paths.starts[read + 1], paths.starts[read + mates]
        origins = end - begin if kind.bin_size else min(end - begin, MAX_ORIGINS)
        if count + 2 * (end - begin) * origins > len(rows):
            return read, count
        is_informative = False
        for step in range(begin, end):
            coming = unitig_ahead(paths.values, step + 2 * NODES_AHEAD)
            prefetch(nodes, forward_strand(coming))
            prefetch(nodes, reverse_strand(coming))
            is_informative |= nodes[paths.values[step], IS_INFORMATIVE] > 0
        if not is_informative:
            continue
        ours, theirs = paths.values[begin:middle], paths.values[middle:end]
        traces = (
            Trace(scratch[0], *trace_path(observer, ours, False, scratch[0])),
            Trace(scratch[1], *trace_path(observer, theirs, False, scratch[1])),
            Trace(scratch[2], *trace_path(observer, ours, True, scratch[2])),
            Trace(scratch[3], *trace_path(observer, theirs, True, scratch[3])),
        )
        outside = alignments.starts[read] + alignments.starts[read + mates - 1]
        for side in range(mates):
            mate, turned = traces[1 - side], traces[2 + side]
            count = observe_read(places, traces[side], rows, count)
            count = observe_read(places, turned, rows, count)
            if turned.runs:
                kmers = turned.steps[(len(theirs) if side else len(ours)) - 1, END]
                beyond = kmers + k - 1 - outside
                count = observe_pair(places, mate, turned, beyond, kind, rows, count)
    return len(alignments.starts), count

"""Each spanning read or pair shows which branch of a fork follows which earlier node.

    --x-->-- . . . --o--y-->     An observation (y, x) is a read that enters branch y, and that had
                      \\          passed through x, or whose mate lies on x. It supports a path
                       '--->     that holds x at the right distance before the fork.

Only an x with few copies is informative, since the reads on a repeat come from all of its copies.

An observation is a row of two words:

    y << NODE_BITS | x
    kind << DISTANCE_BITS | distance

Kind 0 is a read, and its distance is the k-mers between x and y. Each further kind is a paired
library. A pair's distance is the bases of its fragment that are not between x and y, rounded down
to the library's bin size, plus DISTANCE_BIAS.
"""

from collections.abc import Iterator
from typing import NamedTuple

from abyss_mpi.core.arrays import Array, Floats, Ints, Rows, ints
from abyss_mpi.core.strands import forward_strand, reverse, reverse_strand, unitig_of
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor, unitig_ahead
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.mapping.super_reads import sure_parts

MIN_SHARE = 0.4  # Of a unitig's reads, for one copy. Two copies may pass, and three never do.
BATCH_ROWS = 1 << 16  # This makes a megabyte, which is counted while it is still in the cache.
MAX_ORIGINS = 200  # The nodes x on each side of a fork. A chromosome's would make too many rows.
NODE_BITS, DISTANCE_BITS = 32, 22  # The second word has to fit in the int32 that stores it.
DISTANCE_BIAS = 1 << 20  # It keeps a pair's distance positive, and also bounds every distance.
READ_KIND = 0
# A traced path has these columns: a node, the k-mers before it, and the k-mers up to its end.
# The last column is a list of its own, of the rows whose nodes are informative.
NODE, BEGIN, END, INFORMATIVE_ROW, TRACE_WIDTH = range(5)


class Trace(NamedTuple):
    """This describes each node on one read's path."""

    steps: Rows
    informative: int  # How many of those nodes are informative.


class PairKind(NamedTuple):
    """This says how a library's pairs are recorded."""

    number: int
    bin_size: int  # Distances are rounded so that equal rows can be counted. 0 means unpaired.


def all_observations(
    spanning: SpanningReads, shares: Floats, ranges: list[tuple[int, int]]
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
            yield from observe_block(graph, shares, sure_parts(graph, alignments), kind)


def observe_block(
    graph: Graph, shares: Floats, alignments: Alignments, kind: PairKind
) -> Iterator[Rows]:
    """Yield the observations of one block of reads. Each batch overwrites the one before it."""
    done, rows = 0, ints(BATCH_ROWS, 2)
    scratch = ints(2, int(alignments.paths.lengths.max()), TRACE_WIDTH)
    while done < alignments.paths.size:
        first = done
        done, count = observe_reads(graph, shares, alignments, first, kind, scratch, rows)
        yield rows[:count]
        if done == first:  # One read alone may need more rows than there are.
            rows = ints(2 * len(rows), 2)


@inline
def ends_in_fork(graph: Graph, node: int) -> bool:
    """Return whether a node, which some path leaves, has more than one successor."""
    return only_successor(graph.successors, node) < 0


@inline
def trace_path(graph: Graph, shares: Floats, path: Ints, steps: Rows) -> int:
    """Describe each node of a path in `steps`, and return how many are informative."""
    end = informative = 0
    for index, node in enumerate(path):
        steps[index, NODE], steps[index, BEGIN] = node, end
        end += kmers_in(graph, node)
        steps[index, END], steps[informative, INFORMATIVE_ROW] = end, index
        informative += shares[unitig_of(node)] >= MIN_SHARE
    return informative


@inline
def observe_read(graph: Graph, read: Trace, rows: Rows, count: int) -> int:
    """Append what a read's own path shows, in both directions, and return the new count of rows.

    Every row is written, and kept only by counting it, which spares the inner loop a branch.
    """
    steps, informative = read
    if not informative:
        return count
    nearest = 0
    for index in range(1, len(steps)):
        while nearest < informative and steps[nearest, INFORMATIVE_ROW] < index:
            nearest += 1
        before, after = steps[index - 1], steps[index]
        forks_forward = ends_in_fork(graph, before[NODE])
        forks_backward = ends_in_fork(graph, reverse(after[NODE]))
        if not forks_forward | forks_backward:
            continue
        for number in range(max(nearest - MAX_ORIGINS, 0), min(nearest + MAX_ORIGINS, informative)):
            row = steps[number, INFORMATIVE_ROW]
            origin, is_earlier = steps[row], row < index
            if is_earlier:
                key = after[NODE] << NODE_BITS | origin[NODE]
                between = after[BEGIN] - origin[END]
            else:
                key = reverse(before[NODE]) << NODE_BITS | reverse(origin[NODE])
                between = origin[BEGIN] - before[END]
            rows[count, 0], rows[count, 1] = key, between
            count += (forks_forward if is_earlier else forks_backward) & (between < DISTANCE_BIAS)
    return count


@inline
def observe_pair(
    graph: Graph, read: Trace, mate: Trace, outside: int, kind: PairKind, rows: Rows, count: int
) -> int:
    """Append the branches that the read's reverse takes, each with the nodes under its mate.

    That reverse runs away from the mate. `outside` is how many bases the two paths hold beyond the
    ends of the fragment. Return the new count of rows.
    """
    steps, label = read.steps, kind.number << DISTANCE_BITS | DISTANCE_BIAS
    for index in range(len(steps) - 1):
        if not (mate.informative and ends_in_fork(graph, reverse(steps[index + 1, NODE]))):
            continue
        for number in range(mate.informative):
            origin = mate.steps[mate.steps[number, INFORMATIVE_ROW]]
            distance = origin[END] + steps[index, END] + graph.k - 1 - outside
            rows[count, 0] = reverse(steps[index, NODE]) << NODE_BITS | origin[NODE]
            rows[count, 1] = label + distance // kind.bin_size * kind.bin_size
            count += distance < DISTANCE_BIAS
    return count


@kernel
def observe_reads(
    graph: Graph, shares: Floats, alignments: Alignments, first: int, kind: PairKind,
    scratch: Array, rows: Rows,
) -> tuple[int, int]:  # fmt: skip
    """Observe from read `first` on, until `rows` fills. Return the next read and the rows used."""
    paths, count, mates = alignments.paths, 0, 2 if kind.bin_size else 1
    for read in range(first, len(alignments.starts), mates):
        begin, middle, end = paths.starts[read], paths.starts[read + 1], paths.starts[read + mates]
        origins = end - begin if kind.bin_size else min(end - begin, 2 * MAX_ORIGINS)
        if count + (end - begin) * origins > len(rows):
            return read, count
        for step in range(begin, end):
            coming = unitig_ahead(paths.values, step)
            prefetch(graph.sequences.starts, coming)
            prefetch(graph.successors, forward_strand(coming))
            prefetch(graph.successors, reverse_strand(coming))
            prefetch(shares, coming)
        steps, mate_steps = scratch[0, : middle - begin], scratch[1, : end - middle]
        traces = (
            Trace(steps, trace_path(graph, shares, paths.values[begin:middle], steps)),
            Trace(mate_steps, trace_path(graph, shares, paths.values[middle:end], mate_steps)),
        )
        outside = alignments.starts[read] + alignments.starts[read + mates - 1]
        for side in range(mates):
            count = observe_read(graph, traces[side], rows, count)
            count = observe_pair(graph, traces[side], traces[1 - side], outside, kind, rows, count)
    return len(alignments.starts), count

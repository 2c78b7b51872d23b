"""Which branch of a fork the reads take, given where they came from.

    --x-->-- . . . --o--y-->     A vote (y, x) is a read that enters branch y, and that had passed
                      \\          through x, or whose mate lies on x. It counts for a path that
                       '--->     holds x at the right distance before the fork.

Only unitigs with few copies are worth asking. Equal votes are counted, not stored.
"""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Array, Floats, Ints, Rows, ints, offsets, row_order
from abyss_mpi.buckets import Buckets
from abyss_mpi.files import Scratch
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.loose import LooseReads
from abyss_mpi.ranks import Ranks
from abyss_mpi.tallies import RowTally

LEAST_SHARE = 0.4
BATCH_VOTES = 1 << 16
MOST_HELD = 1 << 18  # Distinct votes that a rank holds before it writes them to disk.
NODES_PER_BUCKET = 1 << 11
# A vote is the row (y << 32 | x, kind << KIND | distance). Kind 0 is a read, and its distance is
# the k-mers between x and y. Kind i > 0 is a pair, and its distance is the bases of its fragment
# that are not between them, rounded down, plus BIAS.
KIND, BIAS = 22, 1 << 20


class Votes(NamedTuple):
    starts: Ints  # Where the rows of each y start. They are in order of x.
    rows: Array  # int32: x, the vote's second word, and its count.
    # For each kind of pair, what the k-mers between x and y plus the distance may add up to.
    # For reads, 0 and a bound on their distances, which is 0 if it is not known.
    ranges: Rows
    shares: Floats  # For each unitig, the least share of its reads that one of its copies has.


def count_votes(ranks: Ranks, loose: LooseReads, shares: Floats, folder: Path) -> Votes:
    """The votes of all ranks, held once for each node."""
    tally, ranges, nodes = RowTally(2), [(0, 0)], 2 * loose.graph.size
    sizes = ints(nodes * ranks.is_root, fill=0)
    with Buckets(folder, nodes // NODES_PER_BUCKET + 1, 3) as buckets, Scratch(folder) as totals:
        for votes in chain(all_votes(loose, shares, ranges), [None]):
            if votes is None or tally.used > MOST_HELD:
                rows = tally.take_all()
                buckets.add(rows, (rows[:, 0] >> 32) // NODES_PER_BUCKET)
            if votes is not None:
                tally.add(votes)
        for rows in buckets:  # Each rank adds up a run of the bucket's branches.
            tally = RowTally(2)
            owners = (rows[:, 0] >> 32) % NODES_PER_BUCKET * ranks.size // NODES_PER_BUCKET
            tally.add(ranks.route(rows, owners))
            rows = tally.take_all()
            for part in ranks.gather(rows.take(row_order(rows[:, :2]), axis=0)):
                np.add.at(sizes, part[:, 0] >> 32, 1)
                distances = part[part[:, 1] >> KIND == 0, 1]
                ranges[0] = 0, max(ranges[0][1], int(distances.max(initial=0)) + 1)
                totals.append(part.astype(np.int32))  # The cast drops y.

        def collect() -> Votes:
            rows = totals.read(0, np.empty((sizes.sum(), 3), np.int32))
            return Votes(offsets(sizes), rows, np.array(ranges), shares)

        return ranks.from_root(collect)


def all_votes(loose: LooseReads, shares: Floats, ranges: list[tuple[int, int]]) -> Iterator[Rows]:
    """Batches of this rank's votes. Adds each kind's range as it comes to it."""
    for mapped in (mapped for mapped in loose.libraries if mapped.library.is_local):
        fragments = mapped.fragments if mapped.library.joins_contigs else None
        step = max(1, int(fragments.deviation / 2)) if fragments else 0
        if fragments:
            ranges.append((fragments.low + BIAS - step, fragments.high + BIAS))
        for block, alignments in loose.aligned(mapped):
            if fragments and fragments.outward:
                alignments = alignments.reversed(loose.graph)
            done, votes = 0, ints(BATCH_VOTES, 2)
            while done < block.reads:
                before, kind = done, len(ranges) - 1
                done, count = cast_votes(
                    loose.graph, shares, alignments, done, kind, step * block.paired, votes
                )
                yield votes[:count]
                if done == before:
                    votes = ints(2 * len(votes), 2)


@inline
def is_branch(graph: Graph, before: int) -> bool:
    return only_successor(graph.successors, before) < 0


@inline
def cast_for_read(
    graph: Graph, shares: Floats, path: Ints, flip: int, votes: Rows, count: int
) -> int:
    """The votes of a read's own path, or of its reverse."""
    last = len(path) - 1
    for index in range(1, len(path)):
        if is_branch(graph, path[last - index + 1 if flip else index - 1] ^ flip):
            branch, between = path[last - index if flip else index] ^ flip, 0
            for earlier in range(index - 1, -1, -1):
                node = path[last - earlier if flip else earlier] ^ flip
                if shares[node >> 1] >= LEAST_SHARE and between < BIAS:
                    votes[count, 0], votes[count, 1] = branch << 32 | node, between
                    count += 1
                between += kmers_in(graph, node)
    return count


@inline
def cast_for_pair(
    graph: Graph, shares: Floats, alignments: Alignments, read: int, label: int, step: int,
    votes: Rows, count: int,
) -> int:  # fmt: skip
    """The votes of the read's reverse, which runs away from its mate."""
    paths, mate = alignments.paths, read ^ 1
    path = paths.values[paths.starts[read] : paths.starts[read + 1]]
    beyond = graph.k - 1 - alignments.starts[read]  # From a branch's start to the fragment's end.
    for index in range(len(path) - 1):
        beyond += kmers_in(graph, path[index])
        if is_branch(graph, path[index + 1] ^ 1):
            behind = -alignments.starts[mate]
            for node in paths.values[paths.starts[mate] : paths.starts[mate + 1]]:
                behind += kmers_in(graph, node)
                if shares[node >> 1] >= LEAST_SHARE and behind + beyond < BIAS:
                    votes[count, 0] = (path[index] ^ 1) << 32 | node
                    votes[count, 1] = label + (behind + beyond) // step * step
                    count += 1
    return count


@kernel
def cast_votes(
    graph: Graph, shares: Floats, alignments: Alignments, first: int, kind: int, step: int,
    votes: Rows,
) -> tuple[int, int]:  # fmt: skip
    """From read `first` on, until the rows fill. `step` is 0 for single reads."""
    paths, count = alignments.paths, 0
    for read in range(first, len(alignments.starts)):
        path = paths.values[paths.starts[read] : paths.starts[read + 1]]
        mates = paths.starts[(read ^ 1) + 1] - paths.starts[read ^ 1] if step else 0
        if count + len(path) * (len(path) + mates) > len(votes):
            return read, count
        for flip in range(2):
            count = cast_for_read(graph, shares, path, flip, votes, count)
        if step:
            count = cast_for_pair(
                graph, shares, alignments, read, kind << KIND | BIAS, step, votes, count
            )
    return len(alignments.starts), count


@inline
def votes_for(votes: Votes, branch: int, node: int, between: int, pairs: bool) -> int:
    """How many reads, or pairs, go from the node to the branch over so many k-mers."""
    rows, total = votes.rows[votes.starts[branch] : votes.starts[branch + 1]], 0
    low, width = 0, len(rows)
    while width:  # A binary search with masks for branches, which could not be predicted.
        half = width >> 1
        low, width = low + (width - half & rows[low + half, 0] - node >> 63), half
    while low < len(rows) and rows[low, 0] == node:
        kind, distance = rows[low, 1] >> KIND, rows[low, 1] & (1 << KIND) - 1
        if kind == 0:
            total += rows[low, 2] * (distance == between and not pairs)
        elif pairs and votes.ranges[kind, 0] <= distance + between <= votes.ranges[kind, 1]:
            total += rows[low, 2]
        low += 1
    return total

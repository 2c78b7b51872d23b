"""Reads threaded through the graph: from a seed, both ways, without gaps, forks taken by base."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Bases, Flags, Ints, Ragged, ints
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor, reverse_paths
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch, scale
from abyss_mpi.mapping.index import CHECK, OFFSET, STRAND, SeedIndex, check_of, next_seed
from abyss_mpi.ranks import Ranks
from abyss_mpi.sequences import UNKNOWN, base_at, complement, length_of

MISMATCH_COST, MOST_DROP = 3, 12  # A match scores 1. Extension stops this far below its best.
MOST_HITS = 24  # A seed with more is passed over.
BASES_PER_MISMATCH = 20  # A read with more belongs to another copy.
GROUP = 32  # Reads whose first memory accesses overlap.


class Alignments(NamedTuple):
    paths: Ragged  # The nodes that hold each read's k-mers; none if it has no one best place.
    starts: Ints  # Where each read's first base lies in its first node. It may be negative.
    lengths: Ints  # Of the reads.
    scores: Ints  # Below the least match if the read has no place at all.

    def take(self, chosen: Ints) -> "Alignments":
        return Alignments(self.paths.take(chosen), *(column[chosen] for column in self[1:]))

    def replaced(self, chosen: Flags, others: "Alignments") -> "Alignments":
        details = map(np.concatenate, zip(self[1:], others[1:], strict=True))
        both = Alignments(Ragged.joined([self.paths, others.paths]), *details)
        numbers = np.arange(len(chosen))
        numbers[chosen] = len(chosen) + np.arange(others.paths.size)
        return both.take(numbers)

    def reversed(self, graph: Graph) -> "Alignments":
        """Those of the reads' other strands."""
        bounds, unitigs = graph.sequences.starts, self.paths.values >> 1
        spans = self.paths.sums(bounds[unitigs + 1] - bounds[unitigs] - (graph.k - 1)) + graph.k - 1
        starts = spans - self.starts - self.lengths
        return self._replace(paths=reverse_paths(self.paths), starts=starts)


class Mapper(NamedTuple):
    graph: Graph
    seeds: SeedIndex

    @classmethod
    def of(cls, graph: Graph, least_match: int) -> "Mapper":
        return cls(graph, SeedIndex.of(graph.sequences, least_match, np.arange(graph.size)))

    @classmethod
    def shared(cls, ranks: Ranks, graph: Graph, least_match: int) -> "Mapper":
        """For a graph that all ranks hold. The root makes the index."""
        return cls(graph, ranks.from_root(lambda: cls.of(graph, least_match).seeds))

    def align(self, reads: Ragged, least_match: int) -> Alignments:
        longest = int(reads.lengths.max(initial=0))
        nodes = ints(2 * reads.size + longest + 1)
        bounds, (starts, scores), done = ints(reads.size + 1, fill=0), ints(2, reads.size), 0
        buffer, trail, places = np.empty(longest, np.int8), ints(2 * longest + 3), ints(GROUP)
        while True:
            paths = Ragged(nodes, bounds)
            done = align_reads(
                *self, reads, done, least_match, buffer, trail, places, paths, starts, scores
            )
            if done == reads.size:
                return Alignments(
                    Ragged(nodes[: bounds[-1]], bounds), starts, reads.lengths, scores
                )
            nodes = np.concatenate((nodes, nodes))


@inline
def is_exact(sequences: Ragged, node: int, offset: int, ahead: Bases, behind: Bases) -> bool:
    """Whether the node holds `ahead` at this offset. `behind` is its reverse complement."""
    start = sequences.starts[node >> 1] + offset
    if node & 1:
        start, ahead = sequences.starts[(node >> 1) + 1] - offset - len(ahead), behind
    target, differences = sequences.values[start:], np.int8(0)
    for position in range(len(ahead)):
        differences = np.int8(differences | (ahead[position] ^ target[position]))
    return differences == 0


@inline
def extend(
    graph: Graph, node: int, offset: int, read: Bases, reverse: Bases, position: int, trail: Ints,
    middle: int, direction: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Align read[position:] from an offset of a node. Returns (bases, mismatches, nodes entered).

    Those nodes are written outward from trail[middle], flipped if the direction is -1.
    """
    size, first = len(read), position
    score = best = mismatches = entered = 0
    result = 0, 0, 0
    while position < size:
        room = length_of(graph.sequences, node) - offset
        if room == 0:
            following = graph.successors[node, read[position]] if read[position] < UNKNOWN else -1
            node = following if following >= 0 else only_successor(graph.successors, node)
            if node < 0:
                break
            offset, entered = graph.k - 1, entered + 1
            trail[middle + direction * entered] = node ^ (direction < 0)
            continue
        end = min(size, position + room)
        exact = is_exact(
            graph.sequences, node, offset, read[position:end], reverse[size - end : size - position]
        )
        while position < end:
            step = end - position if exact else 1
            if exact or base_at(graph.sequences, node, offset) == read[position]:
                score += step
            else:
                score, mismatches = score - MISMATCH_COST, mismatches + 1
            position, offset = position + step, offset + step
            if score >= best:
                best, result = score, (position - first, mismatches, entered)
            elif score < best - MOST_DROP:
                return result
    return result


@inline
def align_hit(
    graph: Graph, node: int, offset: int, read: Bases, reverse: Bases, position: int, trail: Ints
) -> tuple[int, int, int, int, int]:
    """Returns (bases, mismatches, first, last, start), where trail[first:last + 1] is the path."""
    middle, size = len(trail) // 2, len(read)
    trail[middle] = node
    other_offset = length_of(graph.sequences, node) - offset
    after, wrong, last = extend(graph, node, offset, read, reverse, position, trail, middle, 1)
    before, also_wrong, first = extend(
        graph, node ^ 1, other_offset, reverse, read, size - position, trail, middle, -1
    )
    first, last, begin = middle - first, middle + last, offset - before
    for index in range(first, middle):
        begin += kmers_in(graph, trail[index])
    # The seed may lie in an overlap, in a node that holds none of the read's k-mers.
    while first < last and begin >= kmers_in(graph, trail[first]):
        begin, first = begin - kmers_in(graph, trail[first]), first + 1
    last_kmer, index = begin + before + after - graph.k, first
    while index < last and last_kmer >= kmers_in(graph, trail[index]):
        last_kmer, index = last_kmer - kmers_in(graph, trail[index]), index + 1
    return before + after, wrong + also_wrong, first, index, begin - (position - before)


@inline
def align_read(
    graph: Graph, index: SeedIndex, read: Bases, reverse: Bases, least: int, trail: Ints, path: Ints
) -> tuple[int, int, int]:
    """Write the best path. Returns its nodes or 0, the read's start in the first, its score."""
    length, best, count, start, tied = index.seed_length, least - 1, 0, 0, False
    value, end, run, forward, backward = next_seed(read, length, 0, 0, 0, 0)
    tried = 0  # Where the last seed that hit ends.
    while end <= len(read):
        bucket, hits = scale(value, len(index.buckets) - 1), 0
        entries = index.entries[index.buckets[bucket] : index.buckets[bucket + 1]]
        if end - length // 2 >= tried and len(entries) <= 4 * MOST_HITS:
            for number in range(len(entries)):
                hits += entries[number, CHECK] == check_of(value)
        for number in range(len(entries) if 0 < hits <= MOST_HITS else 0):
            if entries[number, CHECK] != check_of(value):
                continue
            node, offset, tried = entries[number, STRAND] + 0, entries[number, OFFSET] + 0, end
            if backward < forward:
                node, offset = node ^ 1, length_of(graph.sequences, node) - offset - length
            bases, wrong, first, last, begin = align_hit(
                graph, node, offset, read, reverse, end - length, trail
            )
            score = bases - (1 + MISMATCH_COST) * wrong
            if score > best and (wrong - 1) * BASES_PER_MISMATCH <= bases:
                best, count, start, tied = score, last + 1 - first, begin, False
                for step in range(count):
                    path[step] = trail[first + step]
            elif score == best and count:
                tied |= begin != start or trail[first] != path[0] or trail[last] != path[count - 1]
        if count and best >= len(read) - (1 + MISMATCH_COST) * (hits == 1):
            break
        value, end, run, forward, backward = next_seed(read, length, end, run, forward, backward)
    return 0 if tied else count, start, best


@inline
def warm_up(graph: Graph, index: SeedIndex, reads: Ragged, first: int, places: Ints) -> None:
    """Fetch what the first seed of each of the next reads leads to, one level at a time."""
    count = min(len(places), len(reads.starts) - 1 - first)
    for number in range(count):
        read = reads.values[reads.starts[first + number] : reads.starts[first + number + 1]]
        places[number] = next_seed(read, index.seed_length, 0, 0, 0, 0)[0]
        prefetch(index.buckets, scale(places[number], len(index.buckets) - 1))
    for number in range(count):
        prefetch(index.entries, index.buckets[scale(places[number], len(index.buckets) - 1)])
    for number in range(count):
        bucket = scale(places[number], len(index.buckets) - 1)
        for entry in range(index.buckets[bucket], index.buckets[bucket + 1]):
            if index.entries[entry, CHECK] == check_of(places[number]):
                node, offset = index.entries[entry, STRAND], index.entries[entry, OFFSET]
                place = graph.sequences.starts[(node >> 1) + (node & 1)]
                place += -offset if node & 1 else offset
                for line in range(-2, 3):
                    prefetch(graph.sequences.values, place + 64 * line)
                break


@kernel
def align_reads(
    graph: Graph, index: SeedIndex, reads: Ragged, first: int, least: int, buffer: Bases,
    trail: Ints, places: Ints, paths: Ragged, starts: Ints, scores: Ints,
) -> int:  # fmt: skip
    """Align from read `first` on, until the paths fill. Returns the next read."""
    for number in range(first, len(starts)):
        if number % len(places) == 0:
            warm_up(graph, index, reads, number, places)
        read = reads.values[reads.starts[number] : reads.starts[number + 1]]
        path, reverse = paths.values[paths.starts[number] :], buffer[: len(read)]
        if len(path) <= len(read):
            return number
        for position in range(len(read)):
            reverse[position] = complement(read[len(read) - 1 - position])
        count, starts[number], scores[number] = align_read(
            graph, index, read, reverse, least, trail, path
        )
        paths.starts[number + 1] = paths.starts[number] + count
    return len(starts)

"""Reads threaded through the graph: from a seed, both ways, without gaps, forks taken by base."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Bases, Flags, Ints, Ragged, Rows, copy_words, ints
from abyss_mpi.graph.graph import Graph, kmers_in, only_successor, reverse_paths
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import load_word, lowest_one, prefetch, swap_bytes
from abyss_mpi.mapping.index import (
    CHECK,
    END,
    FLIPPED,
    HASH,
    OFFSET,
    SEED_WIDTH,
    STRAND,
    SeedIndex,
    check_of,
    fetch_entries,
    find_seeds,
    look_up,
)
from abyss_mpi.ranks import Ranks
from abyss_mpi.sequences import UNKNOWN, base_at, complement, length_of

MISMATCH_COST, MOST_DROP = 3, 12  # A match scores 1. Extension stops this far below its best.
FEW_HITS, MOST_HITS = 4, 24  # A seed with more is passed over.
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


class Workspace(NamedTuple):
    reverse: Bases
    trail: Ints
    firsts: Rows  # The first seed of each read of a group,
    seeds: Rows  # and all those of one read.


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
        seeds = ints(GROUP, SEED_WIDTH), ints(longest + 1, SEED_WIDTH)
        space = Workspace(np.empty(longest, np.int8), ints(2 * longest + 3), *seeds)
        while True:
            paths = Ragged(nodes, bounds)
            done = align_reads(*self, reads, done, least_match, space, paths, starts, scores)
            if done == reads.size:
                return Alignments(
                    Ragged(nodes[: bounds[-1]], bounds), starts, reads.lengths, scores
                )
            nodes = np.concatenate((nodes, nodes))


@inline
def matching(sequences: Ragged, node: int, offset: int, ahead: Bases, behind: Bases) -> int:
    """How many bases of `ahead` the node holds from this offset on, compared eight at a time.

    `behind` is the reverse complement of `ahead`, and is read backwards for a reverse strand.
    """
    size, done = len(ahead), 0
    first, end = sequences.starts[node >> 1] + offset, sequences.starts[(node >> 1) + 1] - offset
    while size >= 8 and done < size:
        done = min(done, size - 8)
        if node & 1:
            ours = load_word(behind, size - 8 - done)
            differences = swap_bytes(ours ^ load_word(sequences.values, end - 8 - done))
        else:
            differences = load_word(ahead, done) ^ load_word(sequences.values, first + done)
        if differences:
            return done + (lowest_one(differences) >> 3)
        done += 8
    while done < size and ahead[done] == base_at(sequences, node, offset + done):
        done += 1
    return done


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
        ahead, behind = read[position:end], reverse[size - end : size - position]
        step = matching(graph.sequences, node, offset, ahead, behind)
        score, position, offset = score + step, position + step, offset + step
        if step and score >= best:
            best, result = score, (position - first, mismatches, entered)
        if position < end:
            score, mismatches = score - MISMATCH_COST, mismatches + 1
            position, offset = position + 1, offset + 1
            if score < best - MOST_DROP:
                break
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
    graph: Graph, index: SeedIndex, read: Bases, reverse: Bases, least: int, space: Workspace,
    path: Ints,
) -> tuple[int, int, int]:  # fmt: skip
    """Write the best path. Returns its nodes or 0, the read's start in the first, its score.

    The first seed, which is in space.seeds already, settles most reads. Then come the seeds that
    occur once, and last the others.
    """
    length, best, count, start, tied = index.seed_length, least - 1, 0, 0, False
    size, penalty, seeds, trail = len(read), 1 + MISMATCH_COST, space.seeds, space.trail
    listed, witnesses = int(seeds[0, END] <= size), 0  # The seeds that led to the best path.
    for sweep, fewest, most in (0, 1, FEW_HITS), (1, 1, 1), (2, 2, MOST_HITS):
        if sweep == 1:
            listed = find_seeds(index, read, seeds)
            fetch_entries(index, seeds[:listed])
        tried = seeds[0, END] if sweep == 1 and count else 0  # Where the last seed that hit ends.
        for seed in range(listed):
            value, end = seeds[seed, HASH], seeds[seed, END]
            if end - length // 2 < tried:
                continue
            entries, hits = look_up(index, value, 4 * MOST_HITS)
            for number in range(len(entries) if fewest <= hits <= most else 0):
                if entries[number, CHECK] != check_of(value):
                    continue
                node, offset, tried = entries[number, STRAND] + 0, entries[number, OFFSET] + 0, end
                if seeds[seed, FLIPPED]:
                    node, offset = node ^ 1, length_of(graph.sequences, node) - offset - length
                bases, wrong, first, last, begin = align_hit(
                    graph, node, offset, read, reverse, end - length, trail
                )
                score = bases - penalty * wrong
                if score > best and (wrong - 1) * BASES_PER_MISMATCH <= bases:
                    best, count, start, tied, witnesses = score, last + 1 - first, begin, False, 0
                    for step in range(count):
                        path[step] = trail[first + step]
                if score == best and count:
                    tied |= begin != start or trail[first] != path[0]
                    tied |= trail[last] != path[count - 1]
                    witnesses += hits == 1
                    # A k-mer is in a graph once, so an exact match of one has no rival.
                    if best == size >= graph.k > 1:
                        return count, start, best
            if count and best >= size - penalty * witnesses:
                return 0 if tied else count, start, best
    return 0 if tied else count, start, best


@inline
def warm_up(graph: Graph, index: SeedIndex, reads: Ragged, first: int, seeds: Rows) -> None:
    """Find the first seed of the next reads, and fetch what it leads to, one level at a time."""
    count = min(len(seeds), len(reads.starts) - 1 - first)
    for number in range(count):
        read = reads.values[reads.starts[first + number] : reads.starts[first + number + 1]]
        if not find_seeds(index, read, seeds[number : number + 1]):
            seeds[number, END] = len(read) + 1
    fetch_entries(index, seeds[:count])
    for number in range(count):
        entries, _ = look_up(index, seeds[number, HASH], 0)
        for entry in range(min(len(entries), MOST_HITS)):
            if entries[entry, CHECK] == check_of(seeds[number, HASH]):
                node, offset = entries[entry, STRAND], entries[entry, OFFSET]
                place = graph.sequences.starts[(node >> 1) + (node & 1)]
                place += -offset if node & 1 else offset
                ahead = -64 if node & 1 ^ seeds[number, FLIPPED] else 64
                for line in range(-1, 3):
                    prefetch(graph.sequences.values, place + ahead * line)
                break


@kernel
def align_reads(
    graph: Graph, index: SeedIndex, reads: Ragged, first: int, least: int, space: Workspace,
    paths: Ragged, starts: Ints, scores: Ints,
) -> int:  # fmt: skip
    """Align from read `first` on, until the paths fill. Returns the next read."""
    for number in range(first, len(starts)):
        if (number - first) % GROUP == 0:
            warm_up(graph, index, reads, number, space.firsts)
        read = reads.values[reads.starts[number] : reads.starts[number + 1]]
        path, reverse = paths.values[paths.starts[number] :], space.reverse[: len(read)]
        if len(path) <= len(read):
            return number
        for position in range(len(read)):
            reverse[position] = complement(read[len(read) - 1 - position])
        copy_words(space.firsts[(number - first) % GROUP], space.seeds[0], SEED_WIDTH)
        count, starts[number], scores[number] = align_read(
            graph, index, read, reverse, least, space, path
        )
        paths.starts[number + 1] = paths.starts[number] + count
    return len(starts)

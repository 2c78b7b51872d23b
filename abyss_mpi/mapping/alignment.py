"""A read is aligned to the graph by choosing the best path among the hits of its seeds."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Flags, Ints, Ragged, Rows, copy_words, ints
from abyss_mpi.core.sequences import complement, length_of
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.core.tables import joined
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.graph.paths import reverse_paths
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.hits import MISMATCH_COST, SeedHit, align_hit
from abyss_mpi.mapping.index import (
    END,
    FLIPPED,
    OFFSET,
    SEED_WIDTH,
    STRAND,
    SeedIndex,
    bucket_size,
    fetch_entries,
    find_seeds,
    look_up,
    needs_context,
)
from abyss_mpi.mapping.scouts import FIRST_SEEDS, fetch_hits, prefetch_group
from abyss_mpi.parallel import Ranks

# A read's seeds are swept rarest first, since each hit costs an alignment. A sweep is (min_size,
# max_size, tolerated): it tries the seeds whose buckets have so many entries, unless the read has a
# place with at most `tolerated` mismatches. The first sweep has only the read's first seed.
SWEEPS = (1, 8, 0), (1, 8, 0), (0, 0, 0), (9, 16, 0), (17, 28, 0), (29, 100, 2), (101, 512, 2)
KMER_SWEEPS = 0, 2  # These also try the seeds of larger buckets, each as its whole k-mer.
MAX_HITS = 640  # Of one read, so that its cost does not grow with the copies of its repeat.
MAX_SEEDS = 64  # In one sweep. Each may align the whole read, which could be a chromosome.
BASES_PER_MISMATCH = 20  # Sequencing errors are rarer, so a read with more is of another copy.
MIN_BREAK = 20  # Fewer clipped bases may be noise, or what is left of an adapter.
GROUP = 32  # Reads, or hits, whose first memory accesses overlap.


class Alignments(NamedTuple):
    """Each read has a path through the graph, a start in it, a length and a score."""

    paths: Ragged  # The nodes that hold each read's k-mers; none if it has no one best place.
    starts: Ints  # Where each read's first base lies in its first node. It may be negative.
    lengths: Ints  # Of the reads.
    scores: Ints  # Below `min_match` if the read has no place at all.
    clipped_heads: Ints  # The bases at the read's start that are not aligned,
    clipped_tails: Ints  # and at its end. A read with no place is all tail.

    @property
    def clipped(self) -> Ints:
        """Return how many bases of each read are not aligned."""
        return self.clipped_heads + self.clipped_tails

    @property
    def mismatches(self) -> Ints:
        """Return how many of each placed read's aligned bases differ from its path."""
        return (self.lengths - self.clipped - self.scores) // (1 + MISMATCH_COST)

    def take(self, chosen: Ints) -> "Alignments":
        """Return the alignments of the chosen reads."""
        return Alignments(self.paths.take(chosen), *(column[chosen] for column in self[1:]))

    def replaced(self, chosen: Flags, others: "Alignments") -> "Alignments":
        """Return these alignments with the flagged ones replaced by the others, in order."""
        numbers = np.arange(len(chosen))
        numbers[chosen] = len(chosen) + np.arange(others.paths.size)
        return joined([self, others]).take(numbers)

    def reversed(self, graph: Graph) -> "Alignments":
        """Return the alignments of the reads' other strands."""
        paths, clips = reverse_paths(self.paths), (self.clipped_tails, self.clipped_heads)
        return Alignments(paths, self.bases_after(graph), self.lengths, self.scores, *clips)

    def bases_after(self, graph: Graph) -> Ints:
        """Return the bases of each read's path that lie beyond the read. They may be negative."""
        bounds, unitigs = graph.sequences.starts, unitig_of(self.paths.values)
        kmers = bounds[unitigs + 1] - bounds[unitigs] - (graph.k - 1)
        return self.paths.sums(kmers) + graph.k - 1 - self.starts - self.lengths

    def are_broken(self, graph: Graph) -> Flags:
        """Return which reads part from their paths for good, and not just where those end."""
        broken = self.clipped >= MIN_BREAK
        clipped = self.take(np.flatnonzero(broken))
        heads = clipped.clipped_heads + clipped.starts.clip(max=0)
        tails = clipped.clipped_tails + clipped.bases_after(graph).clip(max=0)
        broken[broken] = np.maximum(heads, tails) >= MIN_BREAK
        return broken


class Workspace(NamedTuple):
    """Kernels never allocate, so aligning works in these arrays."""

    reverse_read: Bases
    trail: Ints  # The nodes of the hit being aligned, written outward from the middle.
    firsts: Rows  # The first seed of each read of a group,
    seeds: Rows  # and all those of one read.
    scouts: Rows  # Two for each read of a group.


class Mapper(NamedTuple):
    """A mapper aligns reads to a graph, with an index of its seeds."""

    graph: Graph
    seeds: SeedIndex

    @classmethod
    def of(cls, ranks: Ranks, graph: Graph, min_match: int) -> "Mapper":
        """Index a graph that all ranks hold, for matches of at least `min_match` bases."""
        return cls(graph, SeedIndex.of(ranks, graph.sequences, graph.k, min_match))

    def align(self, reads: Ragged, min_match: int) -> Alignments:
        """Return each read's best alignment, which must score at least `min_match`."""
        lengths = reads.lengths
        longest = int(lengths.max(initial=0))
        nodes = ints(2 * reads.size + longest + 1)
        bounds, done = ints(reads.size + 1, fill=0), 0
        starts, scores, heads, tails = ints(4, reads.size)
        seeds = ints(GROUP + FIRST_SEEDS, SEED_WIDTH), ints(longest + 1, SEED_WIDTH)
        scouts = ints(2 * GROUP, 3)
        space = Workspace(np.empty(longest, np.int8), ints(2 * longest + 3), *seeds, scouts)
        while True:
            alignments = Alignments(Ragged(nodes, bounds), starts, lengths, scores, heads, tails)
            done = align_reads(self, reads, done, min_match, space, alignments)
            if done == reads.size:
                return alignments._replace(paths=Ragged(nodes[: bounds[-1]], bounds))
            nodes = np.concatenate((nodes, nodes))


@inline
def hit_of(graph: Graph, index: SeedIndex, seed: Ints, entry: Array) -> tuple[int, int]:
    """Return the node that an entry lays a seed's read along, and the seed's offset in it."""
    node, offset = entry[STRAND] + 0, entry[OFFSET] + 0  # Adding 0 widens int32 to int64.
    if seed[FLIPPED]:
        return reverse(node), length_of(graph.sequences, node) - offset - index.seed_length
    return node, offset


@inline
def is_on_path(graph: Graph, path: Ints, start: int, hit: SeedHit) -> bool:
    """Return whether a hit puts its read where this path and start do."""
    for node in path:
        if node == hit.node and start == hit.offset - hit.position:
            return True
        start -= kmers_in(graph, node)
    return False


@inline
def align_read(
    graph: Graph, index: SeedIndex, read: Bases, reverse_read: Bases, min_match: int,
    space: Workspace, path: Ints,
) -> tuple[int, int, int, int, int]:  # fmt: skip
    """Write a read's best path, and return its nodes or 0 if tied, and the other columns.

    Those are the read's start, its score, and the bases clipped from its head and its tail.
    The first seed, which is in space.seeds already, settles most reads. Then come the others, rare
    ones first. A place that n seeds have missed has about n mismatches, which says when to stop.
    """
    length, size, seeds, trail = index.seed_length, len(read), space.seeds, space.trail
    best, count, start, tied = min_match - 1, 0, 0, False
    head, tail = 0, size
    penalty = 1 + MISMATCH_COST  # What a mismatch takes from a perfect score.
    listed = int(seeds[0, END] <= size)  # How many seeds there are to try.
    evidence = 0  # In half seeds: two for each unique seed that was tried, and one for another.
    first_tried, hits_left = 0, MAX_HITS
    spacing = max(length // 2, size // MAX_SEEDS)  # A seed that mostly overlaps adds little.
    for sweep, (min_size, max_size, tolerated) in enumerate(SWEEPS):
        if sweep == 1:
            listed = find_seeds(index, read, seeds)
            fetch_entries(index, seeds[:listed])
        tried = first_tried  # Where the last seed that hit ends.
        for seed in range(listed):
            if count and best >= size - penalty * max(evidence // 2, tolerated):
                return 0 if tied else count, start, best, head, tail
            end = seeds[seed, END]
            if end - spacing < tried:
                continue
            is_kmer = sweep in KMER_SWEEPS and not count and needs_context(index, read, seeds[seed])
            if not (is_kmer or min_size <= bucket_size(index, seeds[seed]) <= max_size):
                continue
            low, high = look_up(index, read, seeds[seed], is_kmer)
            entries = index.entries[low:high]
            if not 0 < len(entries) <= hits_left:
                continue
            # A repeat's k-mer rules out an exact rival. But an error may have led it up the wrong
            # branch, so a place with more mismatches waits for the hits of its bare seeds.
            evidence = max(evidence, 2) if is_kmer else evidence + 1 + (len(entries) == 1)
            tried, hits_left = end, hits_left - len(entries)
            first_tried = end if sweep == 0 else first_tried
            for number in range(len(entries)):
                if sweep and number % GROUP == 0:
                    fetch_hits(graph, entries[number : number + GROUP])
                node, offset = hit_of(graph, index, seeds[seed], entries[number])
                hit = SeedHit(read, reverse_read, end - length, node, offset)
                is_aligned = head <= hit.position and end <= size - tail
                if is_aligned and is_on_path(graph, path[:count], start, hit):
                    continue
                bases, mismatches, first, last, begin, clipped = align_hit(graph, hit, best, trail)
                score = bases - penalty * mismatches
                if score > best and (mismatches - 1) * BASES_PER_MISMATCH <= bases:
                    best, count, start, tied = score, last + 1 - first, begin, False
                    head, tail = clipped, size - clipped - bases
                    for step in range(count):
                        path[step] = trail[first + step]
                if score == best and count:
                    tied |= begin != start or trail[first] != path[0]
                    tied |= trail[last] != path[count - 1]
                    # A k-mer is in a graph once, so an exact match of one has no rival.
                    if best == size >= graph.k > 1:
                        return count, start, best, head, tail
        if count and best >= size - penalty * (evidence // 2):
            break
    return 0 if tied else count, start, best, head, tail


@kernel
def align_reads(
    mapper: Mapper, reads: Ragged, first: int, min_match: int, space: Workspace,
    alignments: Alignments,
) -> int:  # fmt: skip
    """Align from read `first` on, until the paths fill, and return the next read."""
    graph, index = mapper
    paths, starts, _, scores, heads, tails = alignments
    for number in range(first, len(starts)):
        if (number - first) % GROUP == 0:
            group = Ragged(reads.values, reads.starts[number : number + GROUP + 1])
            prefetch_group(graph, index, group, space.firsts, space.scouts)
        read = reads.values[reads.starts[number] : reads.starts[number + 1]]
        path, reverse_read = paths.values[paths.starts[number] :], space.reverse_read[: len(read)]
        if len(path) <= len(read):
            return number
        for position in range(len(read)):
            reverse_read[position] = complement(read[len(read) - 1 - position])
        copy_words(space.firsts[(number - first) % GROUP], space.seeds[0], SEED_WIDTH)
        count, starts[number], scores[number], heads[number], tails[number] = align_read(
            graph, index, read, reverse_read, min_match, space, path
        )
        paths.starts[number + 1] = paths.starts[number] + count
    return len(starts)

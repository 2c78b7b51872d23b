"""Two graphs and some super-reads become one graph, which holds all of their k-mers.

    main graph   ==========##        ##=========        The k-mers marked # share k - 1 bases with
    additions            ----------------               something else. Only they and the additions
                                                        go to the partition, where they are merged.
    union        ===============================        The rest of the main graph is never split.

So the cost grows with what is added, but for one pass of hashing over the main graph. The graphs
may have a smaller k than the union. Their unitigs then give the k-mers that lie within them, and
the super-reads give those that cross their junctions.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, columns, copy_slices, offsets
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import joined, take
from abyss_mpi.graph.graph import Graph, find_successors
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.encoding import canonical_kmers, unpack_kmers, word_count
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.table import COUNT_BIT, KmerTable
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Stage
from abyss_mpi.parallel.resources import release_memory
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.unitigs.partitioned.adjacency import find_adjacency
from abyss_mpi.unitigs.partitioned.chains import oriented_kmers
from abyss_mpi.unitigs.partitioned.merging import merge_segments, walk_segments

WINDOW = 1 << 16  # A unitig is handled so many k-mers at a time, which keeps the batches small.
# Two overlaps in a block of 64 bits give about 1 false positive in 1,000. One costs only time.
OVERLAPS_PER_BLOCK, HASHES = 2, 4


class Stretches(NamedTuple):
    """A stretch is a run of consecutive k-mers in one unitig of a graph."""

    unitigs: Ints
    begins: Ints
    kmers: Ints

    @classmethod
    def of(cls, graph: Graph, k: int) -> "Stretches":
        """Return all the k-mers that lie within the unitigs, with long unitigs cut in windows."""
        kmers = (graph.sequences.lengths - k + 1).clip(min=0)
        windows = -(-kmers // WINDOW)
        unitigs = np.repeat(np.arange(graph.size), windows)
        begins = WINDOW * (np.arange(len(unitigs)) - offsets(windows)[unitigs])
        return cls(unitigs, begins, np.minimum(kmers[unitigs] - begins, WINDOW))

    def share(self, ranks: Ranks) -> "Stretches":
        """Return this rank's share of stretches that all ranks hold."""
        return take(self, slice(ranks.rank, None, ranks.size))

    def batches(self) -> Iterator["Stretches"]:
        """Yield the stretches, about a window of k-mers at a time."""
        bounds = np.flatnonzero(np.diff(offsets(self.kmers)[:-1] // WINDOW)) + 1
        return (take(self, part) for part in np.split(np.arange(len(self.kmers)), bounds))

    def spell(self, graph: Graph, k: int) -> Ragged:
        """Return the bases of each stretch."""
        nodes = forward_strand(self.unitigs)
        return excerpts(graph.sequences, nodes, self.begins, self.kmers + k - 1)

    def spell_before(self, graph: Graph, k: int, others: Ragged) -> Ragged:
        """Return the bases of each stretch and then the other sequences, with no second copy."""
        lengths, begins = self.kmers + k - 1, graph.sequences.starts[self.unitigs] + self.begins
        starts = offsets(np.append(lengths, others.lengths))
        bases = np.empty(starts[-1], np.int8)
        copy_slices(graph.sequences.values, begins, bases, starts[: len(lengths)], lengths)
        bases[starts[len(lengths)] :] = others.values
        return Ragged(bases, starts)

    def coverage(self, graph: Graph) -> Ints:
        """Return each stretch's share of its unitig's coverage. The shares add up exactly."""
        bounds = graph.sequences.starts
        kmers = bounds[self.unitigs + 1] - bounds[self.unitigs] - (graph.k - 1)
        whole, rest = np.divmod(graph.coverage[self.unitigs], kmers)
        ends = self.begins + self.kmers
        return whole * self.kmers + rest * ends // kmers - rest * self.begins // kmers

    def counted_kmers(self, graph: Graph, k: int) -> Iterator[Rows]:
        """Yield batches of the stretches' k-mers, each with its unitig's depth as its count."""
        for batch in self.batches():
            owners = np.repeat(np.arange(len(batch.kmers)), batch.kmers)
            begins = batch.begins[owners] + np.arange(len(owners)) - offsets(batch.kmers)[owners]
            counts = Stretches(batch.unitigs[owners], begins, np.ones_like(begins)).coverage(graph)
            yield columns(canonical_kmers(batch.spell(graph, k), k), counts << COUNT_BIT)


def union_graph(
    ranks: Ranks, k: int, main: Graph, other: Graph, super_reads: ReadStore, folder: Path
) -> ReducedGraph:
    """Return to the root the graph of all the k-mers of two shared graphs and the super-reads.

    A k-mer that is in several of the three takes the highest of its counts.
    """
    libraries = super_reads.library_counts
    main_stretches, others = ranks.from_root(
        lambda: (Stretches.of(main, k), Stretches.of(other, k))
    )
    with Counts(folder, k) as counts:
        total = super_reads.counts(libraries).kmers(k)
        count_kmers(ranks, super_reads.reads(libraries), total, 1, counts, Stage(""))
        added = counts.spectrum.at_least(1) + int(others.kmers.sum())
        others_bases = chain(
            super_reads.reads(libraries),
            (batch.spell(other, k) for batch in others.share(ranks).batches()),
        )
        overlaps = overlap_filter(ranks, k, others_bases, added)
        shared, private = split_stretches(main, k, main_stretches.share(ranks), overlaps)
        table = KmerTable.partitioned(ranks, k, added + ranks.total(int(shared.kmers.sum())))
        for batches in (
            counts.partitions(1),
            others.share(ranks).counted_kmers(other, k),
            shared.counted_kmers(main, k),
        ):
            addressed = ((rows, owners_of(rows, k, ranks.size)) for rows in batches)
            for rows in ranks.stream(addressed, word_count(k) + 1):
                table.raise_counts(rows)
    # Any other overlap may be a fork of the main graph, with a branch that the table lacks.
    is_shared = partial(end_in_filter, table, overlaps) if k == main.k else None
    find_adjacency(ranks, table, may_lead_on=is_shared)
    _, merged, coverage, _ = merge_segments(ranks, walk_segments(ranks, table), k)
    merged, coverage = ranks.gather_table((merged, coverage))
    private = ranks.gather_table(private)
    del table, overlaps, is_shared
    release_memory(main.nbytes)
    sequences = private.spell_before(main, k, merged)
    coverage = np.concatenate((private.coverage(main), coverage))
    del private, merged  # A unitig is now several pieces, so what follows is the peak.
    release_memory(main.nbytes)
    union = Graph(k, sequences, coverage, find_successors(sequences, k))
    return ReducedGraph.of(union)


def end_in_filter(table: KmerTable, overlaps: BloomFilter, vertices: Ints) -> Flags:
    """Return which of a table's vertices have their last k - 1 bases in the filter."""
    kmers = unpack_kmers(oriented_kmers(table, vertices), table.k)
    return overlaps.holds(Hasher.of(table.k - 1).hash_all(kmers).values[1::2].copy(), 0)


def overlap_filter(ranks: Ranks, k: int, sequences: Iterator[Ragged], count: int) -> BloomFilter:
    """Return a filter of the (k - 1)-mers of all ranks' sequences, about `count` in all.

    Every host gets it, and each rank fills a run of its blocks.
    """
    hasher, blocks = Hasher.of(k - 1), count // OVERLAPS_PER_BLOCK + 64
    bloom, share = BloomFilter.shared(ranks, k - 1, blocks, 1, HASHES), -(-blocks // ranks.size)
    batches = (hasher.hash_all(batch).values for batch in sequences)
    addressed = ((batch[:, None], bloom.blocks_of(batch) // share) for batch in batches)
    for arrived in ranks.stream(addressed, 1):
        bloom.add(arrived.reshape(-1), 0)
    ranks.add_hosts(bloom.blocks)
    return bloom


def split_stretches(
    graph: Graph, k: int, stretches: Stretches, overlaps: BloomFilter
) -> tuple[Stretches, Stretches]:
    """Return the runs of k-mers whose first or last k - 1 bases are in the filter, and the rest."""
    hasher, shared, private = Hasher.of(k - 1), list[Stretches](), list[Stretches]()
    for batch in stretches.batches():
        hashes = hasher.hash_all(batch.spell(graph, k))
        found = overlaps.holds(hashes.values, 0)
        # A stretch has one overlap more than it has k-mers, so its last flag is no k-mer's.
        kinds = np.append(found[:-1] | found[1:], False).astype(np.int8)[: len(found)]
        kinds[hashes.starts[1:] - 1] = -1
        bounds = np.flatnonzero(np.diff(kinds, prepend=-1))
        firsts, owners = bounds[:-1], np.searchsorted(hashes.starts, bounds[:-1], "right") - 1
        begins = batch.begins[owners] + firsts - hashes.starts[owners]
        runs = Stretches(batch.unitigs[owners], begins, np.diff(bounds))
        shared.append(take(runs, kinds[firsts] == 1))
        private.append(take(runs, kinds[firsts] == 0))
    return joined(shared), joined(private)

"""A filter knows no counts, so coverage comes from exact counts of some k-mers, the probes.

Probes lie at even steps along each unitig, and on every k-mer near a dead end, which can then be
eroded: of weak k-mers, and of the false ones that the filter added.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, columns, ints, offsets
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import distinct
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import atomic_add
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.hash_set import HashSet
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.bloom.passes import HashedReads

STEP = 32  # K-mers between probes. Neighbours share most of their reads, so more would add little.
PART_BASES = 1 << 20  # The graph is probed in parts of about this size, which bounds the memory.


def measure_depths(
    ranks: Ranks, graph: Graph, reads: HashedReads, erosion: int
) -> tuple[Ragged, Ints]:
    """Return the root's unitigs with their dead ends eroded below `erosion`, and their coverage."""
    (table, counts), rows = count_probes(ranks, graph, reads), [ints(0, 3)]
    for part in parts_of(graph):
        probes = choose_probes(part)
        slots = table.find(hash_probes(reads.hasher, part, probes))
        rows.append(eroded(part, probes, counts[slots], max(erosion, 1)))
    del table, counts
    ranks.barrier()  # No rank holds the table any longer.
    begins, kmers, coverage = np.concatenate(rows).T
    kept = np.flatnonzero(kmers > 0)
    lengths = kmers[kept] + graph.k - 1
    return excerpts(graph.sequences, forward_strand(kept), begins[kept], lengths), coverage[kept]


def parts_of(graph: Graph) -> Iterator[Graph]:
    """Yield views of runs of unitigs. Their successors keep the numbers of the whole graph."""
    bases, starts = graph.sequences
    firsts = starts.searchsorted(np.arange(0, starts[-1], PART_BASES))
    for first, stop in pairwise(distinct(np.append(firsts, graph.size))):
        sequences = Ragged(bases, starts[first : stop + 1])
        successors = graph.successors[forward_strand(first) : forward_strand(stop)]
        yield Graph(graph.k, sequences, graph.coverage[first:stop], successors)


def count_probes(ranks: Ranks, graph: Graph, reads: HashedReads) -> tuple[HashSet, Ints]:
    """Return a shared set of the hashes of the root's probes, and their counts in all reads."""
    batches = (hash_probes(reads.hasher, part, choose_probes(part)) for part in parts_of(graph))
    table = HashSet.of(ranks, batches)
    counts = ranks.host_zeros(len(table.keys), np.int64)
    # Few k-mers are probes, and a small filter spares the rest a look-up in the table.
    gate = BloomFilter.shared(ranks, reads.hasher.k, len(table.keys) // 4 + 1, 1, 4)
    ours = table.keys[ranks.host_share.of(len(table.keys))]
    for hashes in np.array_split(ours, len(ours) // PART_BASES + 1):
        gate.add(hashes.copy(), 0)
    ranks.barrier()
    for _, (values, _) in reads.tiles():
        count_slots(counts, table.find(values[gate.holds(values, 0)]))
    ranks.barrier()
    return table, counts


@kernel
def count_slots(counts: Ints, slots: Ints) -> None:
    """Add one to the count in each slot of a table that all ranks write to, and skip each -1."""
    for slot in slots:
        if slot >= 0:
            atomic_add(counts, slot, 1)


def dead_ends(graph: Graph) -> tuple[Flags, Flags]:
    """Return which unitigs have nothing on their left, and which have nothing on their right."""
    dead = graph.successors.max(axis=1, initial=-1) < 0
    return dead[1::2], dead[0::2]


def choose_probes(graph: Graph) -> Ints:
    """Return the probes in order, as numbers among the k-mers of all unitigs in a row."""
    starts, kmers = offsets(graph.kmers), graph.kmers
    dead_left, dead_right = dead_ends(graph)
    near = np.minimum(kmers, graph.k)  # An error spoils at most k k-mers.
    return distinct(
        progressions(starts[:-1], -(-kmers // STEP), STEP),
        starts[1:] - 1,
        progressions(starts[:-1], near * dead_left, 1),
        progressions(starts[1:] - near, near * dead_right, 1),
    )


def progressions(firsts: Ints, counts: Ints, step: int) -> Ints:
    """Return first, first + step and so on, `count` numbers for each first, all in a row."""
    return np.repeat(firsts - step * offsets(counts)[:-1], counts) + step * np.arange(counts.sum())


def hash_probes(hasher: Hasher, graph: Graph, probes: Ints) -> Ints:
    """Return the hash of each probe's k-mer."""
    starts = offsets(graph.kmers)
    unitigs = np.searchsorted(starts, probes, side="right") - 1
    kmers = excerpts(graph.sequences, forward_strand(unitigs), probes - starts[unitigs], graph.k)
    return hasher.hash_all(kmers).values


def eroded(graph: Graph, probes: Ints, counts: Ints, min_count: int) -> Rows:
    """Cut each dead end back to a probe of `min_count`.

    Return, for what is left of each unitig, a row of (first k-mer, k-mers, coverage).
    """
    starts = offsets(graph.kmers)
    dead_left, dead_right = dead_ends(graph)
    strong = np.concatenate(([-1], probes[counts >= min_count], [starts[-1]]))  # With sentinels.
    first_strong = strong[np.searchsorted(strong, starts[:-1])]
    last_strong = strong[np.searchsorted(strong, starts[1:]) - 1]
    begins = np.where(dead_left, first_strong, starts[:-1])
    ends = np.where(dead_right, last_strong + 1, starts[1:])
    kept = np.flatnonzero(begins < ends)
    begins, ends = begins[kept], ends[kept]
    # Each probe stands for the k-mers up to the next.
    running = offsets(counts * np.diff(probes, append=starts[-1]))
    first_probes, last_probes = np.searchsorted(probes, begins), np.searchsorted(probes, ends - 1)
    coverage = running[last_probes] - running[first_probes] + counts[last_probes]
    rows = ints(graph.size, 3, fill=0)
    rows[kept] = columns(begins - starts[kept], ends - begins, coverage)
    return rows

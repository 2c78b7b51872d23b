"""Chains of spaced seeds become unitigs once the reads have filled their gaps.

    LLLL......RRRRttttt     A chain knows its first vertex, and the base that its leading half took
        |????|              at each step. The reads that hold that vertex supply the gap.

Each filling is a unitig for as long as the lagging half agrees with it: that is, while the table
holds the spaced seeds of its k-mers. From there on the graph is one of whole k-mers like any other.
"""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, sequence_of
from abyss_mpi.core.tables import match_rows
from abyss_mpi.graph.graph import Graph, distinct_unitigs
from abyss_mpi.graph.reduced import rotate_circles, without_unitigs
from abyss_mpi.kmers.encoding import canonical_kmers, pack_kmers, unpack_kmers, word_count
from abyss_mpi.kmers.hash_set import HashSet
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.counter import RowCounter
from abyss_mpi.unitigs.partitioned.merging import Segments, spell_unitigs


def merge_spaced_seeds(
    ranks: Ranks, table: KmerTable, parts: list[Segments], hasher: Hasher, reads: Iterator[Ragged]
) -> Graph:
    """Return the graph of whole k-mers on the root, and an empty one elsewhere."""
    k, spaced_seed = hasher.k, table.spaced_seed
    chains, coverage, circles = ranks.gather_table(spell_unitigs(ranks, parts, table.k))
    heads = prefixes(chains, table.k)

    # Each strand of a filling that matches a head starts a sequence, which that chain continues.
    fillings, counts = find_fillings(ranks, hasher, heads, spaced_seed, reads)
    keys = spaced_seeds_at(fillings, np.arange(2 * fillings.size), 0, k, spaced_seed)
    chain_of = match_rows(pack_kmers(keys, table.k), pack_kmers(heads, table.k))
    strands = np.flatnonzero(chain_of >= 0)
    chain_of, counts = chain_of[strands], counts[sequence_of(strands)]
    kmers = chains.lengths[chain_of] - table.k + 1
    trails = excerpts(chains, forward_strand(chain_of), table.k, kmers - 1)
    sequences = excerpts(fillings, strands, 0, k).followed_by(trails)

    # The fillings that last to a chain's end share its coverage. The others have their own count.
    agreed = agreeing_kmers(ranks, table, sequences, k)
    whole = agreed == kmers
    whole_counts = np.bincount(chain_of, counts * whole, chains.size)
    share = counts / whole_counts[chain_of].clip(min=1)
    shared_coverage = np.ceil(coverage[chain_of] * share).astype(np.int64)
    coverage = np.where(whole, shared_coverage, counts * agreed)
    sequences = prefixes(sequences, agreed + k - 1)
    rotate_circles(sequences, circles[chain_of] & whole, k)
    kept = distinct_unitigs(sequences, k, -coverage)  # Both strands of each chain were spelled.
    graph = Graph.of(k, sequences.take(kept), coverage[kept])
    return without_unitigs(graph, np.zeros(graph.size, bool))  # This merges what is unbranched.


def prefixes(sequences: Ragged, lengths: Ints | int) -> Ragged:
    """Return so many bases from the start of each sequence."""
    return excerpts(sequences, forward_strand(np.arange(sequences.size)), 0, lengths)


def spaced_seeds_at(
    sequences: Ragged, strands: Ints, begins: Ints | int, k: int, spaced_seed: int
) -> Ragged:
    """Return both halves, end to end, of the k-mers that start at these places."""
    left = excerpts(sequences, strands, begins, spaced_seed)
    return left.followed_by(excerpts(sequences, strands, begins + k - spaced_seed, spaced_seed))


def find_fillings(
    ranks: Ranks, hasher: Hasher, heads: Ragged, spaced_seed: int, reads: Iterator[Ragged]
) -> tuple[Ragged, Ints]:
    """Return on the root the reads' k-mers whose spaced seed is a head, and their counts."""
    k, keys = hasher.k, heads.values.reshape(-1, 2 * spaced_seed)
    # The hasher's mask ignores the gap, so any bases will do there.
    spread = np.insert(keys, [spaced_seed] * (k - 2 * spaced_seed), 0, axis=1)
    hashes = hasher.hash_all(Ragged(spread.reshape(-1), k * np.arange(len(spread) + 1))).values
    wanted = HashSet.of(ranks, [hashes])
    counter = RowCounter(word_count(k))
    for block in reads:
        for tile, (values, starts) in hasher.tiles(block):
            hits = np.flatnonzero(wanted.find(values) >= 0)
            numbers = np.searchsorted(starts, hits, side="right") - 1
            fillings = excerpts(tile, forward_strand(numbers), hits - starts[numbers], k)
            counter.add(canonical_kmers(fillings, k))
    rows = counter.gather(ranks)
    return unpack_kmers(rows, k), rows[:, -1]


def agreeing_kmers(ranks: Ranks, table: KmerTable, sequences: Ragged, k: int) -> Ints:
    """Count each sequence's k-mers before the first whose spaced seed is not in the table."""
    agreed = sequences.lengths - k + 1
    # Once the lagging half has crossed the gap, it has only the chain's own bases before it.
    agreeing = np.arange(sequences.size)
    for position in range(1, k - table.k + 1):
        agreeing = agreeing[agreed[agreeing] > position]
        strands = forward_strand(agreeing)
        halves = spaced_seeds_at(sequences, strands, position, k, table.spaced_seed)
        keys = canonical_kmers(halves, table.k)
        absent = ranks.ask(keys, owners_of(keys, table.k, ranks.size), table.find) < 0
        agreed[agreeing[absent]] = position
    return agreed

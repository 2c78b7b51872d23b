"""Dead ends rejoined through thin coverage.

=====>         ======      =====>-----======     Each dead end is grown from its own reads,
         --->                                    whatever their k-mers' counts, until it meets
   --->     <---      ->                         a k-mer of the graph. That stretch is added.
"""

import numpy as np

from abyss_mpi.arrays import (
    Ints,
    Ragged,
    Rows,
    columns,
    distinct,
    ints,
    offsets,
    row_order,
    run_starts,
)
from abyss_mpi.contigs.local import grow, k_ladder
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.encoding import canonical_kmers, pack_kmers
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.mapping.loose import LooseReads
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.pools import pool_reads
from abyss_mpi.ranks import Ranks
from abyss_mpi.sequences import excerpts, last_bases
from abyss_mpi.text import batches

LEAST_OVERLAP = 25
WINDOW = 1 << 18  # K-mers of the graph looked up at once.


def find_bridges(ranks: Ranks, loose: LooseReads) -> tuple[Ragged, Rows]:
    """On every rank: the bridges, and the (node, k-mer offset) where each enters the graph."""
    graph, k = loose.graph, loose.graph.k
    ends = np.flatnonzero(graph.successors.max(axis=1) < 0)
    if not len(ends):
        return Ragged.of([], np.int8), ints(0, 2)
    wanted = ints(2 * graph.size, fill=-1)
    wanted[ends] = 2 * np.arange(len(ends))
    pools = pool_reads(ranks, Places.of_unitigs(graph), loose, wanted, len(ends))
    ours = ends[ranks.rank :: ranks.size]
    ladder = k_ladder(loose.read_length)
    seeds = last_bases(graph.sequences, ours, max(ladder))
    added = grow(pools, seeds, ints(len(ours), fill=loose.reach + k), ladder)
    grown = last_bases(graph.sequences, ours, k - 1).followed_by(added)
    parts = ranks.all_gather((ours, grown))
    order = np.argsort(np.concatenate([part[0] for part in parts]))
    grown = Ragged.joined([part[1] for part in parts]).take(order)
    if not any(mapped.fragments for mapped in loose.libraries if mapped.library.is_local):
        grown = run_into_overlaps(graph, ends, grown)
    return cut_at_graph(ranks, graph, grown.take(grown.lengths >= k))


def run_into_overlaps(graph: Graph, ends: Ints, grown: Ragged) -> Ragged:
    """Continue each sequence into the one dead end that it overlaps by half a k-mer or more.

    Only mates bring in the reads from across such a join, so this stands in for them.
    """
    length = min(max(LEAST_OVERLAP, graph.k // 2), graph.k - 1)
    heads = excerpts(graph.sequences, ends ^ 1, 0, graph.k)
    counts = grown.lengths - length + 1
    sources = np.repeat(np.arange(grown.size), counts)
    begins = np.arange(len(sources)) - offsets(counts)[sources]
    words = (
        excerpts(heads, 2 * np.arange(heads.size), 0, length),
        excerpts(grown, 2 * sources, begins, length),
    )
    packed = pack_kmers(Ragged.joined(words), length)
    order = row_order(packed)
    starts = run_starts(packed[order])
    twos = starts[:-1][np.diff(starts) == 2]  # A word that occurs more often is a repeat.
    targets, places = order[twos], order[twos + 1] - heads.size
    targets, places = (
        column[(targets < heads.size) & (places >= 0)] for column in (targets, places)
    )
    sources, firsts = np.unique(sources[places], return_index=True)
    targets, begins = targets[firsts], begins[places[firsts]]
    shared = np.minimum(grown.lengths[sources] - begins, graph.k)
    ours, theirs = (
        excerpts(grown, 2 * sources, begins, shared),
        excerpts(heads, 2 * targets, 0, shared),
    )
    exact = (ours.sums(ours.values != theirs.values) == 0) & (sources != targets)
    missing, chosen = ints(2, grown.size, fill=0)
    missing[sources[exact]], chosen[sources[exact]] = graph.k - shared[exact], targets[exact]
    return grown.followed_by(excerpts(heads, 2 * chosen, graph.k - missing, missing))


def cut_at_graph(ranks: Ranks, graph: Graph, grown: Ragged) -> tuple[Ragged, Rows]:
    """Keep each sequence up to its first k-mer of the graph, unless another took that way."""
    k, kmers = graph.k, canonical_kmers(grown, graph.k)
    order = row_order(kmers)
    unique = kmers[order[run_starts(kmers[order])[:-1]]]
    table = KmerTable.with_room(k, len(unique))
    table.insert(columns(unique, ints(len(unique), fill=0)))
    slots = Ragged(table.find(kmers), offsets(grown.lengths - k + 1))
    found = np.concatenate(ranks.all_gather(find_in_graph(ranks, graph, table, grown)))
    places = ints(len(table.tags), 2, fill=-1)
    found = found[row_order(found)]
    places[found[:, 0]] = found[:, 1:]

    hits = np.flatnonzero(places[slots.values, 0] >= 0)
    owners, firsts = np.unique(slots.owners[hits], return_index=True)
    hits, lengths = hits[firsts], hits[firsts] - slots.starts[owners]
    # A k-mer may be in the graph once, so a bridge that repeats one is dropped whole.
    used = Ragged.slices(slots.values, slots.starts[owners], lengths)
    repeated = np.ones(len(used.values), bool)
    repeated[np.unique(used.values, return_index=True)[1]] = False
    kept = used.sums(repeated) == 0
    owners, lengths, (unitigs, offset) = (
        owners[kept],
        lengths[kept],
        places[slots.values[hits[kept]]].T,
    )
    entering = pack_kmers(excerpts(grown, 2 * owners, lengths, k), k)
    flipped = (entering != pack_kmers(excerpts(graph.sequences, 2 * unitigs, offset, k), k)).any(
        axis=1
    )
    bridges = excerpts(grown, 2 * owners, 0, lengths + k - 1)
    return bridges.take(lengths > 0), columns(unitigs, offset + flipped)


def find_in_graph(ranks: Ranks, graph: Graph, table: KmerTable, grown: Ragged) -> Rows:
    """(slot, unitig, offset) for the table's k-mers, those of `grown`, in this rank's share."""
    k, hasher, found = graph.k, Hasher.of(graph.k), [ints(0, 3)]
    gate = BloomFilter.shared(ranks, k, len(grown.values) // 2 + 1, 1, 4)
    gate.add(hasher.hash_all(grown).values, 0)
    windows = -(-graph.kmers // WINDOW)
    unitigs = np.repeat(np.arange(graph.size), windows)
    begins = (np.arange(len(unitigs)) - offsets(windows)[unitigs]) * WINDOW
    sizes = np.minimum(graph.kmers[unitigs] - begins, WINDOW)
    for part in list(batches(sizes * 32))[ranks.rank :: ranks.size] if grown.size else []:
        pieces = excerpts(graph.sequences, 2 * unitigs[part], begins[part], sizes[part] + k - 1)
        hashes, starts = hasher.hash_all(pieces)
        hits = np.flatnonzero(gate.holds(hashes, 0))
        owners = np.searchsorted(starts, hits, side="right") - 1
        places = hits - starts[owners]
        slots = table.find(canonical_kmers(excerpts(pieces, 2 * owners, places, k), k))
        found.append(
            columns(slots, unitigs[part[owners]], begins[part[owners]] + places)[slots >= 0]
        )
    return np.concatenate(found)


def add_bridges(graph: Graph, bridges: Ragged, cuts: Rows) -> Graph:
    """Cut unitigs before the given k-mers, so that the bridges meet ends, and merge again."""
    starts = offsets(graph.kmers)
    bounds: Ints = distinct(starts, starts[cuts[:, 0]] + cuts[:, 1])
    unitigs, kmers = np.searchsorted(starts, bounds[:-1], side="right") - 1, np.diff(bounds)
    begins, lengths = bounds[:-1] - starts[unitigs], kmers + graph.k - 1
    coverage = np.round(graph.depths[unitigs] * kmers).astype(np.int64)
    joined = Graph.of(
        graph.k,
        Ragged.joined([excerpts(graph.sequences, 2 * unitigs, begins, lengths), bridges]),
        np.concatenate((coverage, bridges.lengths - graph.k + 1)),
    )
    return joined.without(np.zeros(joined.size, bool))

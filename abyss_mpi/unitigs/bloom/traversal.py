"""The traversal finds all the unitigs of the filter that solid reads lead to.

Each solid read gives one start k-mer, and these wait on disk. They are taken in waves, chosen by
hash, and those that a tracking filter shows to be assembled already are skipped. Each wave also
starts from the k-mers at the branches that the last one stopped at, so a false positive of the
tracking filter loses nothing. The filter changes only between waves, so no rank's speed matters.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.sequences import excerpts, last_bases
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import distinct, group_firsts
from abyss_mpi.graph.graph import Graph, distinct_unitigs
from abyss_mpi.graph.reduced import rotate_circles
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.bloom import BloomFilter, fetch, is_in
from abyss_mpi.kmers.encoding import canonical_kmers, unpack_kmers, word_count
from abyss_mpi.kmers.nthash import NO_KMER, Hasher
from abyss_mpi.kmers.table import hash_kmers
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.parallel.log import Stage
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.walking import CIRCLE, grow_unitigs

TRACKING = 0  # The level of the filter that holds the k-mers that are assembled already.
# In reads. A wave is a quarter of all before it, so that few of its start k-mers share a unitig.
# The largest bounds the memory that a wave takes.
FIRST_WAVE, GROWTH, MAX_WAVE = 64, 4, 1 << 19
STRIDE = 8  # An error spoils k k-mers in a row, so a look at every few of them finds it.
READS_AHEAD = 3  # Their blocks are prefetched so many reads early.
WAVE_BITS = 40  # So many bits of a start k-mer's hash choose its wave.


def traverse(
    ranks: Ranks, bloom: BloomFilter, reads: HashedReads, read_count: int, found: Scratch,
    stage: Stage,
) -> Ints:  # fmt: skip
    """Grow the unitigs that all ranks' `read_count` reads lead to.

    The root writes their bases to `found`, and gets where each starts.
    """
    hasher, k = reads.hasher, reads.hasher.k
    width, bounds = word_count(k), wave_bounds(read_count)
    lengths, known_ends, branching = [ints(0)], ints(0), ints(0, width)
    with Buckets(found.folder, len(bounds) + 1, width) as waves:
        for block in reads.blocks():
            kmers = start_kmers(hasher, bloom, block)
            keys = (hash_kmers(kmers, k) >> 16) & ((1 << WAVE_BITS) - 1)
            waves.add(kmers, np.searchsorted(bounds, keys))
        wave, assembled, waiting = 0, 0.0, iter(waves)
        while wave < waves.count or ranks.any(len(branching) > 0):
            kmers = next(waiting, branching[:0])
            known = bloom.holds(hasher.hash_all(unpack_kmers(kmers, k)).values, TRACKING)
            assembled = max(assembled, known.sum() / (len(known) + FIRST_WAVE))
            kmers = each_once(ranks, np.concatenate((kmers[~known], branching)), k)
            parts = ranks.gather(grow_wave(hasher, bloom, kmers))
            branching = branching[:0]
            if ranks.is_root:
                grown = Ragged.joined([sequences for sequences, _ in parts])
                grown = grown.take(distinct_unitigs(grown, k, grown.lengths))
                found.append(grown.values)
                lengths.append(grown.lengths)
                # A k-mer beyond a branch ends its unitig, so the ends say whether that is known.
                ends = last_bases(grown, np.arange(2 * grown.size), k)
                new_ends = distinct(hash_kmers(canonical_kmers(ends, k), k))
                known_ends = np.insert(known_ends, known_ends.searchsorted(new_ends), new_ends)
                branching = np.concatenate([following for _, following in parts])
                branching = branching[~is_among(hash_kmers(branching, k), known_ends)]
            ranks.barrier()
            wave += 1
            stage.progress((2 * assembled + wave / waves.count) / 3)  # Growing takes most time.
    stage.note(waves=wave)
    return offsets(np.concatenate(lengths))


def grow_wave(hasher: Hasher, bloom: BloomFilter, kmers: Rows) -> tuple[Ragged, Rows]:
    """Grow and track the unitig of each k-mer. Return the unitigs and the k-mers that follow."""
    k = hasher.k
    sequences, exits = grow_unitigs(hasher, bloom, unpack_kmers(kmers, k).values.reshape(-1, k))
    rotate_circles(sequences, exits[:, 0] == CIRCLE, k)
    for _, hashes in hasher.tiles(sequences):
        bloom.add(hashes.values, TRACKING)
    return sequences, next_kmers(sequences, exits.clip(min=0).reshape(-1), k)


def read_unitigs(found: Scratch, starts: Ints, k: int) -> Graph:
    """Return the graph of the unitigs that `traverse` wrote, with no coverage yet."""
    sequences = Ragged(found.read(0, np.empty(starts[-1], np.int8)), starts)
    return Graph.of(k, sequences, ints(sequences.size, fill=0))


def wave_bounds(reads: int) -> Ints:
    """Return where each wave but the last ends, among hashes of WAVE_BITS bits."""
    sizes = [FIRST_WAVE]
    while sizes[-1] < reads:
        sizes.append(sizes[-1] + min(sizes[-1] // GROWTH, MAX_WAVE))
    return np.array([(size << WAVE_BITS) // reads for size in sizes[:-1]], np.int64)


def is_among(values: Ints, ordered: Ints) -> Flags:
    """Return which values occur in a sorted array."""
    return np.searchsorted(ordered, values) < np.searchsorted(ordered, values, side="right")


def each_once(ranks: Ranks, kmers: Rows, k: int) -> Rows:
    """Return this rank's share of all ranks' distinct k-mers."""
    kmers = ranks.route(kmers, hash_kmers(kmers, k) % ranks.size)
    return kmers[group_firsts(kmers)]


def next_kmers(sequences: Ragged, exits: Ints, k: int) -> Rows:
    """Return the canonical k-mers that follow each strand, given a bit for each next base."""
    strands, bases = np.nonzero((exits[:, None] >> np.arange(4)) & 1)
    added = Ragged(bases.astype(np.int8), np.arange(len(bases) + 1))
    return canonical_kmers(last_bases(sequences, strands, k - 1).followed_by(added), k)


def start_kmers(hasher: Hasher, bloom: BloomFilter, reads: Ragged) -> Rows:
    """Return one canonical k-mer of each solid read."""
    places = [ints(0)]
    for tile, hashes in hasher.tiles(reads):
        chosen = ints(tile.size)
        pick_start_kmers(bloom, hashes, hasher.k, chosen)
        picked = np.flatnonzero(chosen >= 0)
        values = hashes.values[hashes.starts[picked] + chosen[picked]]
        chosen[picked[~bloom.holds(values, bloom.last)]] = -1
        places.append(chosen)
    chosen = np.concatenate(places)
    solid = np.flatnonzero(chosen >= 0)
    kmers = excerpts(reads, forward_strand(solid), chosen[solid], hasher.k)
    return canonical_kmers(kmers, hasher.k)


@kernel
def pick_start_kmers(bloom: BloomFilter, hashes: Ragged, k: int, places: Ints) -> None:
    """Write where each solid read's k-mer of lowest hash lies, and -1 for the other reads.

    Overlapping reads tend to share that k-mer. A read is solid if all its k-mers are, or more than
    k in a row, which no one error can give. Only every STRIDE-th and the last are looked up.
    """
    values, starts, level = hashes.values, hashes.starts, bloom.blocks.shape[1] - 1
    for read in range(len(places)):
        later = min(read + READS_AHEAD, len(places) - 1)
        coming = values[starts[later] : starts[later + 1]]
        if len(coming):
            for step in range(0, len(coming) + STRIDE - 1, STRIDE):
                fetch(bloom, coming[min(step, len(coming) - 1)], level)
        own, places[read] = values[starts[read] : starts[read + 1]], -1
        if not len(own):
            continue
        needed, first, stop = min(len(own), k + 1), 0, 0
        for step in range(0, len(own) + STRIDE - 1, STRIDE):
            at = min(step, len(own) - 1)
            if is_in(bloom, own[at], level) and own[at] != NO_KMER:
                stop = at + 1
            elif stop - first >= needed:
                break
            else:
                first = stop = min(at + STRIDE, len(own) - 1)
        if stop - first >= needed:
            lowest, least = first, own[first]
            for at in range(first, stop):
                lowest, least = at if own[at] < least else lowest, min(own[at], least)
            places[read] = lowest

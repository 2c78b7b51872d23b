"""A marker is a short k-mer that occurs once in the graph. Even a noisy read holds many intact.

The markers are kept in a hash table of words, of which 0 is an empty one:

    bits 37 to 62   some bits of the k-mer's hash, which stand in for the k-mer
    bits 0 to 36    its place, or REPEATED

A place is twice the index of the k-mer's first base, plus 1 if the reverse strand is the lower.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import UNKNOWN, complement
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_if, unitig_of
from abyss_mpi.core.text import batches
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch, scale

MIN_K = 15  # A read with 15% of errors keeps one such k-mer in eleven.
MIN_RARITY = 100  # There are so many possible k-mers for each base, so that few match by chance.
SAMPLING = 4  # One k-mer in so many is looked at, chosen by its hash.
SLOTS_PER_KMER = 1.5
BIN = 32  # Markers are counted in bins of this many bases.
PLACE_BITS = 37
REPEATED = (1 << PLACE_BITS) - 1
BYTES_PER_BASE = 8 * (SLOTS_PER_KMER / SAMPLING + 1 / BIN)
LOOKAHEAD = 8  # So many slots are on their way into the cache.

READ, POSITION, NODE, OFFSET = range(4)  # The columns of a match between a read and a marker.


class Markers(NamedTuple):
    """These are the markers of some unitigs."""

    k: int
    table: Ints
    starts: Ints  # Where each unitig starts among all the bases.
    running: Ints  # The markers before each bin.

    @classmethod
    def of(cls, unitigs: Ragged, present: Flags, wanted: Flags) -> "Markers":
        """Find the k-mers of the `wanted` unitigs that occur once in the `present` ones."""
        size = len(unitigs.values)
        k = max(MIN_K, ((MIN_RARITY * size).bit_length() + 1) // 2)
        # The extra slots are for a tiny graph, of which chance may sample far more than a share.
        table = ints(int(SLOTS_PER_KMER * size / SAMPLING) + min(size, 1 << 16) + 1, fill=0)
        for part in filter(len, batches(unitigs.lengths)):
            some = unitigs.take(part)
            hashes, places = sampled_kmers(some, k)
            owners = part[some.starts.searchsorted(places // 2, "right") - 1]
            places = np.where(wanted[owners], places + 2 * unitigs.starts[part[0]], REPEATED)
            insert_kmers(table, hashes[present[owners]], places[present[owners]])
        counts = ints(size // BIN + 1, fill=0)
        count_by_bin(table, counts)
        return cls(k, table, unitigs.starts, offsets(counts))

    def within(self, nodes: Ints, begins: Ints, ends: Ints) -> Ints:
        """Return about how many markers start in these stretches of nodes."""
        low, high = self.starts[unitig_of(nodes)], self.starts[unitig_of(nodes) + 1]
        firsts = np.where(is_reverse(nodes), high - self.k + 1 - ends, low + begins)
        before = self.running[(firsts + BIN // 2) // BIN]
        after = self.running[(firsts + ends - begins + BIN // 2) // BIN]
        return after - before

    def matches(self, reads: Ragged) -> Rows:
        """Return a row for each marker in these reads, in order."""
        hashes, places = sampled_kmers(reads, self.k)
        found = ints(len(hashes), 4)
        return found[: find_matches(self, reads.starts, hashes, places, found)]


def sampled_kmers(sequences: Ragged, k: int) -> tuple[Ints, Ints]:
    """Return the hash and the place of each sampled k-mer."""
    hashes, places = ints(2, len(sequences.values) + 1)
    count = sample_kmers(sequences, k, hashes, places)
    return hashes[:count], places[:count]


@kernel
def sample_kmers(sequences: Ragged, k: int, hashes: Ints, places: Ints) -> int:
    """Write what `sampled_kmers` returns, and count the k-mers."""
    count, mask = 0, (1 << 2 * k) - 1
    for index in range(len(sequences.starts) - 1):
        forward = backward = known = 0
        for site in range(sequences.starts[index], sequences.starts[index + 1]):
            base = sequences.values[site]
            known = known + 1 if base < UNKNOWN else 0
            forward = (forward << 2 | base & 3) & mask
            backward = backward >> 2 | (complement(base) & 3) << 2 * (k - 1)
            hashes[count] = mix(min(forward, backward))
            places[count] = 2 * (site + 1 - k) + (backward < forward)
            count += (known >= k) & (forward != backward) & (hashes[count] & SAMPLING - 1 == 0)
    return count


@inline
def stand_in(value: int) -> int:
    """Return the bits of a hash that the table keeps, which are never all 0."""
    return value & (1 << 63 - PLACE_BITS) - 1 | 1


@inline
def slot_of(table: Ints, value: int) -> int:
    """Return the slot that holds the k-mer with this hash, or the empty one where it belongs."""
    slot = scale(value, len(table))
    while table[slot] and table[slot] >> PLACE_BITS != stand_in(value):
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@kernel
def insert_kmers(table: Ints, hashes: Ints, places: Ints) -> None:
    """Add k-mers to the table. One that is there already becomes REPEATED."""
    for index, value in enumerate(hashes):
        slot = slot_of(table, value)
        table[slot] = stand_in(value) << PLACE_BITS | (REPEATED if table[slot] else places[index])


@kernel
def count_by_bin(table: Ints, counts: Ints) -> None:
    """Count the markers that start in each bin."""
    for word in table:
        if word and word & REPEATED != REPEATED:
            counts[(word & REPEATED) // (2 * BIN)] += 1


@inline
def owner_of(starts: Ints, site: int, guess: int) -> int:
    """Return the sequence that holds a site, which is most often the one that was guessed."""
    if starts[guess] <= site < starts[guess + 1]:
        return guess
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[middle] <= site else (low, middle)
    return low


@kernel
def find_matches(
    markers: Markers, read_starts: Ints, hashes: Ints, places: Ints, found: Rows
) -> int:
    """Write a match for each k-mer that is a marker, and count them."""
    table, starts = markers.table, markers.starts
    count = read = unitig = 0
    for index, value in enumerate(hashes):
        prefetch(table, scale(hashes[min(index + LOOKAHEAD, len(hashes) - 1)], len(table)))
        word = table[slot_of(table, value)]
        if not word or word & REPEATED == REPEATED:
            continue
        site, flipped = (word & REPEATED) // 2, (word ^ places[index]) & 1
        read = owner_of(read_starts, places[index] // 2, read)
        unitig = owner_of(starts, site, unitig)
        match = found[count]
        match[READ], match[POSITION] = read, places[index] // 2 - read_starts[read]
        match[NODE] = reverse_if(forward_strand(unitig), flipped)
        match[OFFSET] = starts[unitig + 1] - markers.k - site if flipped else site - starts[unitig]
        count += 1
    return count

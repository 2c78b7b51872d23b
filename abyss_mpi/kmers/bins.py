"""The k-mers of super-k-mers are counted one cache-sized bin at a time.

Error-free reads of one place give the same super-k-mers, so those are counted first, and each
distinct one is then cut into k-mers once. Each strand of a k-mer remembers which came next, and by
which base. So a read that follows an earlier one needs no hashing, except where the two differ.

A counted k-mer is one row, as in `table.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import WHOLE, Array, Ints, Rows, Share, copy_words, ints
from abyss_mpi.core.hashing import mix, stir
from abyss_mpi.core.strands import forward_strand, reverse, reverse_if, reverse_strand
from abyss_mpi.core.tables import group_rows
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import below, opaque, shift_right
from abyss_mpi.kmers.encoding import (
    compare,
    get_base,
    key_length,
    last_word_mask,
    reverse_complement,
    word_at,
    word_count,
)
from abyss_mpi.kmers.superkmers import BIN_BITS, LABEL_BITS, SIZE_BITS, SIZE_MASK, row_width
from abyss_mpi.kmers.table import COUNT_BIT, MAX_COUNT, MAX_RARER, RARER_BIT
from abyss_mpi.parallel.counter import RowCounter

BIN_ROWS = 256  # A bin of about so many super-k-mers is counted within the cache.
FIRST_ENTRIES = 1 << 14  # This is enough for a usual bin. A crowded one doubles it.
SPARE_ENTRIES = 1 << SIZE_BITS  # These take the k-mers of one more super-k-mer, however long.
STEP_BITS = 5


class BinTables(NamedTuple):
    """A workspace holds the hash tables in which one bin is counted."""

    k: int
    spaced_seed: int  # If not 0, only so many bases at each end of a k-mer are its key.
    slots: Array  # The entry at each hash, or -1: first of `superkmers`, and then of `kmers`.
    superkmers: Rows  # Each with its forward count and its reverse count.
    kmers: Rows
    counts: Ints  # Of each vertex, which is a strand of a k-mer,
    following: Ints  # and `the vertex that came next | the bases that led there (5 bits)`, or -1.
    strands: Ints  # The current super-k-mer, a spare word, and its reverse complement.

    @classmethod
    def with_room(cls, k: int, spaced_seed: int, entries: int) -> "BinTables":
        """Return a workspace for this many entries, which must be a power of two."""
        key_words = word_count(key_length(k, spaced_seed))
        return cls(
            k,
            spaced_seed,
            slots=np.empty(4 * entries, np.int32),
            superkmers=ints(entries, row_width(k) + 2),
            kmers=ints(entries, key_words),
            counts=ints(2 * entries),
            following=ints(2 * entries),
            strands=ints(2 * row_width(k) + 2, fill=0),
        )


class BinCounter:
    """A bin counter counts partitions of super-k-mers in a workspace of bounded size."""

    def __init__(self, k: int, spaced_seed: int, min_count: int, max_entries: int) -> None:
        self.min_count, self.max_entries = min_count, max_entries
        self.space = BinTables.with_room(k, spaced_seed, FIRST_ENTRIES)

    def count(self, rows: Rows) -> Iterator[tuple[Rows, int]]:
        """Yield batches of a partition's surviving k-mers, each with the singletons it dropped."""
        bins = 1 << min((len(rows) // BIN_ROWS).bit_length(), BIN_BITS)
        rows, starts = group_rows(rows, (rows[:, -1] >> SIZE_BITS) & (bins - 1), bins)
        while len(starts) > 1:
            survivors = self.survivor_buffer(len(rows))
            done, kept, dropped = count_bins(rows, starts, self.min_count, self.space, survivors)
            yield survivors[:kept], dropped
            if not done and (doubled := 2 * len(self.space.kmers)) <= self.max_entries:
                self.space = BinTables.with_room(self.space.k, self.space.spaced_seed, doubled)
            elif not done:
                crowded = RowCounter(rows.shape[1])
                crowded.add(rows[starts[0] : starts[1]])
                yield from self.count_in_slices(crowded.take_all(), WHOLE)
                done = 1
            starts = starts[done:]

    def count_in_slices(self, rows: Rows, part: Share) -> Iterator[tuple[Rows, int]]:
        """Count a slice of a bin's counted rows in two halves, halving again until they fit.

        A repeat's minimizer can fill a bin without bound, so no workspace is always enough.
        Its k-mers are divided by hash, into a number of slices that is a power of two.
        """
        for number in part.number, part.number + part.parts:
            half, survivors = Share(number, 2 * part.parts), self.survivor_buffer(0)
            kept, dropped = count_slice(rows, half, self.min_count, self.space, survivors)
            if kept < 0:
                yield from self.count_in_slices(rows, half)
            else:
                yield survivors[:kept], dropped

    def survivor_buffer(self, extra: int) -> Rows:
        """Return room for as many counted k-mers as the workspace holds, and `extra` more."""
        return ints(len(self.space.kmers) + extra, self.space.kmers.shape[1] + 1)


@inline
def clear_slots(slots: Array, wanted: int) -> int:
    """Empty the first 2^bits slots, at least `wanted` if there are so many, and return bits."""
    bits = 10
    while 1 << bits < min(len(slots), wanted):
        bits += 1
    for slot in range(1 << bits):
        slots[slot] = -1
    return bits


@inline
def find_entry(slots: Array, bits: int, entries: Rows, used: int, words: int, value: int) -> int:
    """Return the entry of the key in row `used`, which has this hash. A new key stays there."""
    slot, key = shift_right(value, 64 - bits), entries[used]
    while slots[slot] >= 0:
        entry, differences = entries[np.uint32(slots[slot])], 0
        for word in range(words):
            differences |= opaque(entry[word]) ^ key[word]
        if not differences:
            return slots[slot] + 0
        slot = (slot + 1) & ((1 << bits) - 1)
    slots[slot] = used
    return used


@inline
def load_strands(row: Ints, width: int, k: int, strands: Ints) -> int:
    """Write both strands of a super-k-mer into `strands`, and return its number of k-mers."""
    size = row[width - 1] & SIZE_MASK
    for word in range(width):
        strands[word], strands[width + 1 + word] = row[word], 0
    strands[width - 1] &= -1 << LABEL_BITS
    reverse_complement(strands, size + k - 1, strands[width + 1 :])
    return size


@inline
def count_superkmer(row: Ints, space: BinTables, bits: int, used: int) -> int:
    """Count one super-k-mer under its canonical strand, and return the entries now used."""
    width, strands, key, value = len(row), space.strands, space.superkmers[used], 0
    size = load_strands(row, width, space.k, strands)
    strand = opaque(compare(strands, strands[width + 1 :], 32 * width) > 0)
    for word in range(width):
        key[word] = strands[strand * (width + 1) + word]
        value = stir(value, key[word])
    key[width - 1], key[width], key[width + 1] = key[width - 1] | size, 0, 0
    entry = find_entry(space.slots, bits, space.superkmers, used, width, value)
    space.superkmers[entry, width + strand] += 1
    return used + (entry == used)


@inline
def key_word(strands: Ints, start: int, word: int, k: int, spaced_seed: int) -> int:
    """Return one word of the key of the k-mer at bit `start`, skipping a spaced seed's gap."""
    value = word_at(strands, start + 64 * word)
    before_gap = spaced_seed - 32 * word  # The bases from this word's first to the gap.
    if spaced_seed == 0 or before_gap >= 32:
        return value
    mask, gap = ~shift_right(-1, 2 * max(before_gap, 0)), k - 2 * spaced_seed
    return (value & mask) | (word_at(strands, start + 64 * word + 2 * gap) & ~mask)


@inline
def write_key(
    space: BinTables, ahead: int, behind: int, words: int, spaced_seed: int, key: Ints
) -> tuple[int, int]:
    """Write the key of the k-mer with strands at these bits. Return its strand and its hash."""
    strands, k, last = space.strands, space.k, words - 1
    mask, value = last_word_mask(key_length(k, spaced_seed)), 0
    for word in range(words):
        kept = mask if word == last else -1
        ours = key_word(strands, ahead, word, k, spaced_seed) & kept
        theirs = key_word(strands, behind, word, k, spaced_seed) & kept
        if ours != theirs:
            break
    strand = opaque(below(theirs, ours))  # Or the compiler would branch on it.
    start = ahead + (behind - ahead & -strand)
    for word in range(words):
        kept = mask if word == last else -1
        key[word] = packed = key_word(strands, start, word, k, spaced_seed) & kept
        value = stir(value, packed)
    return strand, value


@inline
def count_kmers_of(
    entry: Ints, space: BinTables, bits: int, used: int, part: Share, words: int,
    spaced_seed: int,
) -> int:  # fmt: skip
    """Count those k-mers of a counted super-k-mer that a slice has. Return the entries now used."""
    width, strands, k = len(entry) - 2, space.strands, space.k
    counts, following = space.counts, space.following
    size, forward, backward = load_strands(entry, width, k, strands), entry[width], entry[width + 1]
    last, known = -1, -1
    for index in range(size):
        step = get_base(strands, index + k - 1)
        step |= get_base(strands, index + spaced_seed - 1) << 2 if spaced_seed else 0
        vertex = known >> STEP_BITS
        if known & (1 << STEP_BITS) - 1 != step:
            behind, key = 64 * (width + 1) + 2 * (size - 1 - index), space.kmers[used]
            strand, value = write_key(space, 2 * index, behind, words, spaced_seed, key)
            if part.parts > 1 and mix(value) & (part.parts - 1) != part.number:
                last, known = -1, -1
                continue
            for new in forward_strand(used), reverse_strand(used):
                counts[new], following[new] = 0, -1
            found = find_entry(space.slots, bits, space.kmers, used, words, value)
            vertex, used = reverse_if(forward_strand(found), strand), used + (found == used)
            if last >= 0:
                following[last] = vertex << STEP_BITS | step
        counts[vertex] += forward
        counts[reverse(vertex)] += backward
        last, known = vertex, following[vertex]
    return used


@inline
def count_all_kmers_of(entry: Ints, space: BinTables, bits: int, used: int) -> int:
    """Count a super-k-mer's k-mers. The usual widths are constants, so that their loops unroll."""
    words = space.kmers.shape[1]
    if space.spaced_seed or words > 3:
        return count_kmers_of(entry, space, bits, used, WHOLE, words, space.spaced_seed)
    if words == 3:
        return count_kmers_of(entry, space, bits, used, WHOLE, 3, 0)
    if words == 2:
        return count_kmers_of(entry, space, bits, used, WHOLE, 2, 0)
    return count_kmers_of(entry, space, bits, used, WHOLE, 1, 0)


@inline
def keep_survivors(space: BinTables, used: int, min_count: int, survivors: Rows) -> int:
    """Write the entries seen at least `min_count` times as counted k-mers, and return how many."""
    words, kept = space.kmers.shape[1], 0
    for entry in range(used):
        ahead = space.counts[forward_strand(entry)]
        behind = space.counts[reverse_strand(entry)]
        copy_words(space.kmers[entry], survivors[kept], words)
        count, rarer = min(ahead + behind, MAX_COUNT), min(ahead, behind, MAX_RARER)
        survivors[kept, words] = count << COUNT_BIT | rarer << RARER_BIT
        kept += ahead + behind >= min_count
    return kept


@kernel
def count_bins(
    rows: Rows, starts: Ints, min_count: int, space: BinTables, survivors: Rows
) -> tuple[int, int, int]:
    """Count bins until a buffer fills, and return (bins done, survivors, singletons dropped)."""
    room, kept, dropped = len(space.kmers) - SPARE_ENTRIES, 0, 0
    for index in range(len(starts) - 1):
        distinct, bits = 0, clear_slots(space.slots, 8 * (starts[index + 1] - starts[index]))
        for row in range(starts[index], starts[index + 1]):
            if distinct > room:
                return index, kept, dropped
            distinct = count_superkmer(rows[row], space, bits, distinct)
        used, bits = 0, clear_slots(space.slots, 64 * distinct)  # Sparse ones spare probes.
        for number in range(distinct):
            if used > room:
                return index, kept, dropped
            used = count_all_kmers_of(space.superkmers[number], space, bits, used)
        if kept + used > len(survivors):
            return index, kept, dropped
        added = keep_survivors(space, used, min_count, survivors[kept:])
        kept, dropped = kept + added, dropped + used - added
    return len(starts) - 1, kept, dropped


@kernel
def count_slice(
    rows: Rows, part: Share, min_count: int, space: BinTables, survivors: Rows
) -> tuple[int, int]:
    """Count one slice of a bin, and return (survivors, singletons dropped), or (-1, 0) if full."""
    used, bits, entry = 0, clear_slots(space.slots, len(space.slots)), space.superkmers[0]
    entry[len(entry) - 1] = 0  # A row's count is of forward occurrences.
    for row in range(len(rows)):
        if used > len(space.kmers) - SPARE_ENTRIES:
            return -1, 0
        copy_words(rows[row], entry, rows.shape[1])
        words = space.kmers.shape[1]
        used = count_kmers_of(entry, space, bits, used, part, words, space.spaced_seed)
    kept = keep_survivors(space, used, min_count, survivors)
    return kept, used - kept

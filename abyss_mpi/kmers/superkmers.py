"""Reads are cut into super-k-mers, which are runs of consecutive k-mers that share a minimizer.

Every occurrence of a k-mer, on either strand, has the same minimizer, so k-mers can be counted
exactly in small independent bins. A super-k-mer is one row: its bases, packed like a k-mer, and
in the low 24 bits of the last word `bin (16 bits) | number of k-mers (8 bits)`.
A spaced seed takes its minimizer from its two ends alone, as its middle may differ.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, Rows, Text, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import unknown_places
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import equal_bytes, funnel, lowest_one, scale
from abyss_mpi.kmers.encoding import last_word_mask, pack_octet, word_count, words_for
from abyss_mpi.kmers.words import AHEAD, BEHIND, WORD_BASES, write_quads, write_words

BIN_BITS, SIZE_BITS = 16, 8
BIN_MASK, SIZE_MASK = (1 << BIN_BITS) - 1, (1 << SIZE_BITS) - 1
LABEL_BITS = BIN_BITS + SIZE_BITS
LABEL_BASES = LABEL_BITS // 2
MAX_MINIMIZER = 13  # It fits a 32-bit lane of a vector, and has far more values than bins.
ROW_KMERS = 36  # Rows need room for no more. A longer run is split, so that all rows stay narrow.
TILE = 2048  # So many k-mers are hashed at once, and the buffers stay in the first-level cache.
BATCH_ROWS = 1 << 17  # A batch of a few megabytes is worth one exchange between ranks.


class KnownStretches(NamedTuple):
    """Stretches are the parts of a block of reads that no read end or unknown base interrupts."""

    codes: Bases  # The block's bases, one in each byte,
    packed: Ints  # and 32 in each word.
    begins: Ints  # Where each stretch's first uncut k-mer starts,
    ends: Ints  # and one past where its last k-mer does.

    @classmethod
    def of(cls, reads: Ragged, k: int) -> "KnownStretches":
        """Return the stretches that hold at least one k-mer."""
        # The padding completes the last word, and adds two that `write_row` may read.
        codes = np.concatenate((reads.values, np.zeros(96 - len(reads.values) % 32, np.int8)))
        packed = ints(len(codes) // 32)
        pack_words(codes.view(np.int64), packed)
        unknown = unknown_places(reads.values)
        begins = np.sort(np.concatenate((reads.starts[:-1], unknown + 1)), kind="stable")
        ends = np.sort(np.concatenate((reads.starts[1:], unknown)), kind="stable") - k + 1
        return cls(codes, packed, begins[begins < ends], ends[begins < ends])


class Cutter(NamedTuple):
    """A cutter says how minimizers are found, and among how many partitions they are spread."""

    k: int
    window: int  # The minimizer lies within so many bases of either end: k, or the spaced seed's K.
    m: int  # The minimizer's length.
    partitions: int
    hashes: Array  # Two rows of scratch for the m-mers of a tile,
    quads: Text  # and two of bytes.


def minimizer_length(k: int) -> int:
    """Return the length of the minimizers of k-mers."""
    return min(MAX_MINIMIZER, k // 2 + 2)


def row_width(k: int) -> int:
    """Return the words of a row that holds most of the longest super-k-mer, or ROW_KMERS of it."""
    longest = k - minimizer_length(k) + 1
    return word_count(k - 1 + min(longest - longest // 8, ROW_KMERS) + LABEL_BASES)


def typical_size(k: int) -> int:
    """Return about how many k-mers a super-k-mer holds, which is half of what it could."""
    return min((k - minimizer_length(k) + 2) // 2, ROW_KMERS // 2)


def cut_reads(
    reads: Ragged, k: int, spaced_seed: int, partitions: int
) -> Iterator[tuple[Rows, Ints]]:
    """Yield batches of super-k-mers, with the partition of each."""
    stretches, window = KnownStretches.of(reads, k), spaced_seed or k
    hashes = np.empty((2, TILE + 512), np.int32)  # A tile has under k more m-mers than k-mers.
    quads, stretch = np.empty(hashes.shape, np.uint8), 0
    cutter = Cutter(k, window, minimizer_length(window), partitions, hashes, quads)
    while stretch < len(stretches.begins):
        rows, owners = ints(BATCH_ROWS + TILE, row_width(k)), ints(BATCH_ROWS + TILE)
        stretch, count = cut(cutter, stretches, stretch, rows, owners)
        yield rows[:count], owners[:count]


@kernel
def pack_words(octets: Ints, packed: Ints) -> None:
    """Pack 32 bases into each word, from base codes that are read eight at a time."""
    for word in range(len(packed)):
        value = 0
        for part in range(4):
            value = value << 16 | pack_octet(octets[4 * word + part])
        packed[word] = value


@inline
def hash_mmer(forward: Any, reverse: Any) -> Any:
    """Return the 32-bit hash of the m-mer with these two strands. The lowest is the minimizer."""
    value = np.int32(np.int32(min(forward, reverse) ^ 0x1B873593) * 0x2C1B3C6D)
    return np.int32(np.int32(value ^ (value >> 15 & 0x1FFFF)) * 0x297A2D39)


@inline
def partition_of(minimizer: int, partitions: int) -> int:
    """Return the partition of the k-mers whose minimizer has this hash."""
    return scale(mix(minimizer), partitions)


@inline
def hash_mmers(codes: Bases, count: int, m: int, quads: Text, hashes: Array) -> None:
    """Write the hash of each of so many canonical m-mers in hashes[0], in loops that vectorise."""
    write_quads(codes, count + 12, quads)
    forward, reverse, mask = hashes[0], hashes[1], (1 << 2 * m) - 1
    write_words(quads[AHEAD], AHEAD, count, 2 * (WORD_BASES - m), mask, forward)
    write_words(quads[BEHIND], BEHIND, count, 0, mask, reverse)
    for at in range(count):
        forward[at] = hash_mmer(forward[at], reverse[at])


@inline
def slide_minimum(hashes: Array, count: int, window: int) -> int:
    """Find the minimum of each window of hashes[0] by doubling, and return their row."""
    covered, row = 1, 0
    while covered < window:
        step = min(covered, window - covered)
        count -= step
        near, far, target = hashes[row], hashes[row][step:], hashes[1 - row]
        for position in range(count):
            target[position] = min(near[position], far[position])
        covered, row = covered + step, 1 - row
    return row


@inline
def write_row(packed: Ints, start: int, length: int, row: Ints) -> None:
    """Copy `length` bases from position `start` into the row, and clear the rest of it."""
    source, last = packed[start >> 5 :], words_for(length) - 1
    for word in range(len(row)):
        value = funnel(source[word], source[word + 1], 2 * start) if word <= last else 0
        row[word] = value & (last_word_mask(length) if word == last else -1)


@kernel
def cut(
    cutter: Cutter, stretches: KnownStretches, stretch: int, rows: Rows, owners: Ints
) -> tuple[int, int]:
    """Cut from `stretch` on until the rows fill, and return the next stretch and the rows used."""
    k, window, m, partitions, hashes, quads = cutter
    codes, packed, begins, ends = stretches
    count, width = 0, rows.shape[1]
    max_size, changes = min(32 * width - LABEL_BASES - (k - 1), 64), quads[0]
    while stretch < len(begins) and count + TILE <= len(rows):
        first = begins[stretch]
        last = min(first + TILE, ends[len(ends) - 1])
        hash_mmers(codes[first:], last - first + k - m, m, quads, hashes)
        minima = hashes[slide_minimum(hashes, last - first + k - m, window - m + 1)]
        if window < k:  # A spaced seed takes the lower of its two halves' minimizers.
            for position in range(last - first):
                minima[position] = min(minima[position], minima[position + k - window])
        for position in range(last - first):
            changes[position] = minima[position] != minima[position + 1]
        while stretch < len(begins) and begins[stretch] < last:
            start = begins[stretch]
            at, room = start - first, min(min(ends[stretch], last) - start, max_size)
            changed = equal_bytes(changes, at, 1) | equal_bytes(changes, at + 32, 1) << 32
            size, minimizer = min(lowest_one(changed) + 1, room), minima[at]
            write_row(packed, start, size + k - 1, rows[count])
            rows[count, width - 1] |= (mix(minimizer) & BIN_MASK) << SIZE_BITS | size
            owners[count] = partition_of(minimizer, partitions)
            count += 1
            begins[stretch] += size
            stretch += begins[stretch] == ends[stretch]
    return stretch, count

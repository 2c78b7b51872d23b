"""Exact counts of canonical k-mers.

Super-k-mers travel to the rank that holds their partition, and wait on its disk. Each partition is
then counted bin by bin in a table that stays in the cache. Only the k-mers that survive go on to
their owners, so the errors, which outnumber them, are never stored or sent.

A counted k-mer is one row: its words, then `count (48 bits) | count on its rarer strand (16)`.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from abyss_mpi.arrays import Array, Ints, Ragged, Rows, group_rows, ints
from abyss_mpi.buckets import Buckets
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import below, funnel, shift_right
from abyss_mpi.kmers.encoding import (
    copy_words,
    last_word_mask,
    reverse_complement,
    word_count,
    words_for,
)
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.kmers.superkmers import LABEL_BITS, cut_reads, minimizer_length, row_width
from abyss_mpi.log import Stage
from abyss_mpi.ranks import Ranks

PARTITION_BYTES = 4 << 20
MOST_PARTITIONS = 2048  # For each rank.
BIN_ROWS = 512
COUNT_SHIFT = 16
RARER_STRAND = (1 << COUNT_SHIFT) - 1


class Counts(Buckets):
    """This rank's surviving k-mers, on disk and in no useful order, and everyone's spectrum."""

    spectrum: Spectrum

    def __init__(self, folder: Path, k: int) -> None:
        super().__init__(folder, 1, word_count(k) + 1)

    def batches(self, least: int) -> Iterator[Rows]:
        """The k-mers that were seen at least `least` times."""
        self.flush()
        for begin, end in self.chunks:
            rows = self.read(int(begin) * 8 * self.width, ints(end - begin, self.width))
            keep = rows[:, -1] >= least << COUNT_SHIFT
            yield rows if keep.all() else rows.compress(keep, axis=0)


def count_kmers(
    ranks: Ranks, reads: Iterator[Ragged], k: int, total: int, least: int, counts: Counts,
    stage: Stage,
) -> None:  # fmt: skip
    """Count the `total` k-mers of all ranks' reads. Singletons survive only if `least` is 1."""
    width = row_width(k)
    expected_bytes = 8 * width * total // min((k - minimizer_length(k) + 2) // 2, 20)
    share = min(1 + expected_bytes // (ranks.size * PARTITION_BYTES), MOST_PARTITIONS)
    histogram: Counter[int] = Counter()
    with Buckets(counts.folder, share, width) as partitions:
        batches = (batch for block in reads for batch in cut_reads(block, k, share * ranks.size))
        for rows, buckets in route_to_partitions(ranks, batches, share, width):
            partitions.add(rows, buckets)
            stage.progress(min(partitions.size * ranks.size / (expected_bytes + 1), 1) / 2)
        counter = BinCounter(k, min(least, 2))
        for index, rows in enumerate(partitions):
            survivors, singletons = counter.count(rows)
            counts.add(survivors, ints(len(survivors), fill=0))
            histogram += tally(survivors[:, -1] >> COUNT_SHIFT) + Counter({1: singletons})
            stage.progress((1 + (index + 1) / share) / 2)
    counts.spectrum = Spectrum.of(sum(ranks.all_gather(histogram), Counter()))


def tally(counts: Ints) -> Counter[int]:
    common = np.bincount(np.minimum(counts, 4096))[:4096]
    present = np.flatnonzero(common)
    histogram = Counter(dict(zip(present.tolist(), common[present].tolist(), strict=True)))
    return histogram + Counter(counts[counts >= 4096].tolist())


def route_to_partitions(
    ranks: Ranks, batches: Iterator[tuple[Rows, Ints]], share: int, width: int
) -> Iterator[tuple[Rows, Ints]]:
    """Rank r holds `share` partitions from r * share on. Yields rows and their local partition."""
    while True:
        batch = next(batches, None)
        if not ranks.any(batch is not None):
            return
        rows, partitions = batch or (ints(0, width), ints(0))
        grouped, starts = group_rows(rows, partitions, share * ranks.size)
        sizes = ranks.exchange(np.split(np.diff(starts), ranks.size))
        arrived = ranks.exchange(np.split(grouped, starts[share:-1:share]))
        for rows, size in zip(arrived, sizes, strict=True):
            yield rows, np.repeat(np.arange(share), size)


class BinCounter:
    """The buffers for counting, which grow to fit the fullest bin."""

    def __init__(self, k: int, least: int) -> None:
        self.k, self.least = k, least
        self.strands = ints(2 * row_width(k) + 2, fill=0)
        self.resize(1 << 14)

    def resize(self, capacity: int) -> None:
        self.slots = np.empty(4 * capacity, np.int32)
        self.entries = ints(capacity, word_count(self.k) + 2)

    def count(self, rows: Rows) -> tuple[Rows, int]:
        """The surviving k-mers of a partition, and how many singletons were dropped."""
        bins = 1 << min((len(rows) // BIN_ROWS).bit_length(), 16)
        rows, starts = group_rows(rows, rows[:, -1] >> 8 & bins - 1, bins)
        pieces, singletons = [], 0
        while len(starts) > 1:
            survivors = ints(len(rows) + len(self.entries), word_count(self.k) + 1)
            done, kept, dropped = count_bins(
                rows, starts, self.k, self.least, self.strands, self.slots, self.entries, survivors
            )
            pieces.append(survivors[:kept])
            starts, singletons = starts[done:], singletons + dropped
            if not done:
                self.resize(2 * len(self.entries))
        return np.concatenate(pieces), singletons


@inline
def count_row(
    row: Ints, k: int, strands: Ints, slots: Array, shift: int, entries: Rows, used: int
) -> int:
    """Count a super-k-mer into entries of (k-mer, forward count, reverse count)."""
    width, words = len(row), words_for(k)
    size, mask = row[width - 1] & 0xFF, last_word_mask(k)
    first_mask = mask if words == 1 else -1
    copy_words(row, strands, width)
    strands[width - 1] &= -1 << LABEL_BITS
    reverse_complement(strands, size + k - 1, strands[width + 1 :])
    for index in range(size):
        # Bit offsets into `strands` of the k-mer and of its reverse complement.
        ahead, behind = 2 * index, 64 * (width + 1) + 2 * (size - 1 - index)
        forward, reverse = word_at(strands, ahead) & first_mask, word_at(strands, behind) & first_mask
        word = 1
        while forward == reverse and word < words:
            last_mask = mask if word == words - 1 else -1
            forward = word_at(strands, ahead + 64 * word) & last_mask
            reverse = word_at(strands, behind + 64 * word) & last_mask
            word += 1
        strand = int(below(reverse, forward))
        start, kmer, value = behind if strand else ahead, entries[used], 0
        for word in range(words):
            kmer[word] = word_at(strands, start + 64 * word) & (mask if word == words - 1 else -1)
            value = (value ^ kmer[word] ^ shift_right(kmer[word], 29)) * 0x2545F4914F6CDD1D
        slot = shift_right(value, shift)
        while slots[slot] >= 0:
            entry, differs = entries[slots[slot]], 0
            for word in range(words):
                differs |= entry[word] ^ kmer[word]
            if not differs:
                entry[words + strand] += 1
                break
            slot = (slot + 1) & (len(slots) - 1)
        else:
            slots[slot], kmer[words], kmer[words + 1] = used, 1 - strand, strand
            used += 1
    return used


@inline
def word_at(words: Ints, bit: int) -> int:
    index = shift_right(bit, 6)
    return funnel(words[index], words[index + 1], bit)


@kernel
def count_bins(
    rows: Rows, starts: Ints, k: int, least: int, strands: Ints, slots: Array, entries: Rows,
    survivors: Rows,
) -> tuple[int, int, int]:  # fmt: skip
    """Count bins until a buffer fills. Returns (bins done, survivors, singletons dropped)."""
    words, kept, dropped = words_for(k), 0, 0
    for index in range(len(starts) - 1):
        members, used, bits = rows[starts[index] : starts[index + 1]], 0, 10
        while 1 << bits < len(slots) and 1 << bits < 512 * len(members):
            bits += 1
        table = slots[: 1 << bits]
        for slot in range(len(table)):
            table[slot] = -1
        for member in range(len(members)):
            if used + 256 > len(entries):
                return index, kept, dropped
            used = count_row(members[member], k, strands, table, 64 - bits, entries, used)
        if kept + used > len(survivors):
            return index, kept, dropped
        for number in range(used):
            entry = entries[number]
            count = entry[words] + entry[words + 1]
            if count < least:
                dropped += 1
                continue
            copy_words(entry, survivors[kept], words)
            rarer = min(entry[words], entry[words + 1], RARER_STRAND)
            survivors[kept, words] = count << COUNT_SHIFT | rarer
            kept += 1
    return len(starts) - 1, kept, dropped

"""A partition finds the edges through its overlaps, and their unbranched runs, with no message.

    a---o---o---z       Every edge of a run is the only way on, and the only way back.
    |-shortcut->|       The k-mers between its ends are flagged as INNER.

A vertex is one strand of a row here. Those that end in an overlap lie on one side of it, and those
that end in its reverse complement on the other.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Rows, copy_words, ints
from abyss_mpi.core.hashing import stir
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, reverse_if
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import below, funnel, prefetch, shift_right
from abyss_mpi.kmers.encoding import compare, last_word_mask, reverse_complement, words_for
from abyss_mpi.kmers.table import COUNT_BIT, HAIRPIN, INNER, ONE_EDGE, SHORTCUT, slot_of
from abyss_mpi.unitigs.partitioned.inner import INNER_COUNT_BITS
from abyss_mpi.unitigs.partitioned.overlaps import AWAY
from abyss_mpi.unitigs.partitioned.shortcuts import shortcut_word

MIN_STEPS = 4  # A shorter run costs less to walk than to hold.
# An overlap's last word is `XOR of its vertices | STOPS | the bases that lead on to either side`.
# Runs stop there if it or one of its k-mers is a palindrome, or one is too deep for an inner one.
STOPS, VERTEX_BIT = 1 << 8, 9
GROUP = 32  # The overlaps of so many k-mers are made at once, while their slots are prefetched.


class OverlapTable(NamedTuple):
    """This is a hash table of a partition's canonical overlaps."""

    k: int
    slots: Array  # One more than the entry at each hash, or 0.
    bits: int  # Of a slot's number.
    entries: Rows  # Each is an overlap, in as many words as a k-mer, and one word more.
    links: Array  # Of each vertex: first `entry | side (1 bit)`, then the next in its run. Or -1.
    pending: Rows  # Each is an overlap, its hash, and what its vertex adds to its entry.
    flipped: Ints  # Scratch for the reverse complement of a k-mer.


def compact(rows: Rows, k: int) -> Rows:
    """Set the edges and flags of a whole partition's k-mers, and return its shortcuts."""
    count, width = rows.shape
    bits = (2 * count + 1).bit_length()
    overlaps = OverlapTable(
        k, np.zeros(1 << bits, np.int32), bits, ints(2 * count, width),
        np.empty(2 * count, np.int32), ints(2 * GROUP, width + 1), ints(width, fill=0),
    )  # fmt: skip
    file_overlaps(rows, overlaps)
    link_vertices(rows, overlaps)
    runs = ints(4 * count // MIN_STEPS + 2, 2 * width - 1)
    return runs[: find_runs(rows, k, overlaps.links, runs)]


@inline
def write_overlap(kmer: Ints, other: Ints, k: int, overlap: Ints) -> tuple[int, bool]:
    """Write the canonical overlap at the end of a k-mer, given its other strand, and its hash.

    Return the k-mer's side of it, and whether the overlap is a palindrome.
    """
    words, value = words_for(k), 0
    last, mask = words - 1, last_word_mask(k) << 2
    ahead = behind = 0
    for word in range(words):
        ahead = funnel(kmer[word], kmer[word + 1] if word < last else 0, 2)
        behind = other[word] & (mask if word == last else -1)
        if ahead != behind:
            break
    side = int(below(behind, ahead))
    for word in range(words):
        ours = funnel(kmer[word], kmer[word + 1], 2)
        overlap[word] = (ours ^ (ours ^ other[word]) & -side) & (mask if word == last else -1)
        value = stir(value, overlap[word])
    overlap[words] = value
    return side, ahead == behind


@inline
def find_entry(overlaps: OverlapTable, overlap: Ints, used: int) -> int:
    """Return the entry of an overlap, which is entry `used` if it is new."""
    slots, entries, words = overlaps.slots, overlaps.entries, words_for(overlaps.k)
    slot = shift_right(overlap[words], 64 - overlaps.bits)
    while slots[slot]:
        entry, word = entries[slots[slot] - 1], 0
        while word < words and entry[word] == overlap[word]:
            word += 1
        if word == words:
            return slots[slot] - 1
        slot = (slot + 1) & (len(slots) - 1)
    copy_words(overlap, entries[used], words)
    slots[slot], entries[used, words] = used + 1, 0
    return used


@kernel
def file_overlaps(rows: Rows, overlaps: OverlapTable) -> None:
    """Enter each vertex under the overlap that it ends in, unless that is away."""
    k, words, used = overlaps.k, words_for(overlaps.k), 0
    links, pending, flipped = overlaps.links, overlaps.pending, overlaps.flipped
    for first in range(0, len(rows), GROUP):
        count = 0
        for index in range(first, min(first + GROUP, len(rows))):
            row = rows[index]
            reverse_complement(row, k, flipped)
            stops = k % 2 == 0 and compare(row, flipped, k) == 0
            stops |= row[words] >> COUNT_BIT + INNER_COUNT_BITS > 0
            away, row[words] = row[words] & AWAY, row[words] & ~AWAY
            for strand in range(2):
                kmer, other = (flipped, row) if strand else (row, flipped)
                vertex, overlap = reverse_if(forward_strand(index), strand), pending[count]
                side, turns = write_overlap(kmer, other, k, overlap)
                prefetch(overlaps.slots, shift_right(overlap[words], 64 - overlaps.bits))
                # From the other side, the complement of its first base leads to its other strand.
                edge = 8 >> shift_right(kmer[0], 62)
                added = edge << 4 * side | stops * STOPS
                if turns:
                    added, row[words] = edge * 0x11 | STOPS, row[words] | HAIRPIN
                overlap[words + 1], links[vertex] = vertex << VERTEX_BIT | added, -1
                count += 1 - (away >> strand & 1)
        for number in range(count):
            entry, added = find_entry(overlaps, pending[number], used), pending[number, words + 1]
            used += entry == used
            data, bits = overlaps.entries[entry, words], added & (2 * STOPS - 1)
            overlaps.entries[entry, words] = (data ^ (added - bits)) | bits
            links[added >> VERTEX_BIT] = 2 * entry + (added & 15 == 0)


@kernel
def link_vertices(rows: Rows, overlaps: OverlapTable) -> None:
    """Give each vertex its edges, and link it to the next if their overlap has no other k-mer."""
    links, words = overlaps.links, words_for(overlaps.k)
    for vertex in range(len(links)):
        if links[vertex] >= 0:
            data, side = overlaps.entries[links[vertex] >> 1, words], links[vertex] & 1
            edges = data >> 4 * (1 - side) & 15
            rows[slot_of(vertex), words] |= edges << 4 * is_reverse(vertex)
            is_plain = ONE_EDGE >> (data & 15) & ONE_EDGE >> (data >> 4 & 15) & (data & STOPS == 0)
            links[vertex] = reverse(data >> VERTEX_BIT ^ vertex) if is_plain else -1


@inline
def write_run(rows: Rows, k: int, first: int, last: int, word: int, run: Ints) -> None:
    """Flag a run's first vertex, and write its shortcut."""
    words, end = words_for(k), rows[slot_of(last)]
    rows[slot_of(first), words] |= SHORTCUT << is_reverse(first)
    copy_words(rows[slot_of(first)], run, words)
    if is_reverse(last):
        reverse_complement(end, k, run[words:])
    else:
        copy_words(end, run[words:], words)
    run[2 * words] = word


@kernel
def find_runs(rows: Rows, k: int, links: Array, runs: Rows) -> int:
    """Write the runs, in parts of at most k steps, and return how many. A circle gives none."""
    words, count = words_for(k), 0
    for start in range(len(links)):
        last = start + 0
        if links[reverse(start)] >= 0:
            continue
        while links[last] >= 0:
            first, steps, coverage = last, 0, 0
            while steps < k and links[last] >= 0:
                coverage += (rows[slot_of(last), words] >> COUNT_BIT) * (steps > 0)
                rows[slot_of(last), words] |= INNER * (steps > 0)
                last, steps = links[last] + 0, steps + 1
            if steps < MIN_STEPS:
                inner = links[first] + 0
                while inner != last:
                    rows[slot_of(inner), words] &= ~INNER
                    inner = links[inner] + 0
                continue
            for ours, theirs in (first, last), (reverse(last), reverse(first)):
                write_run(rows, k, ours, theirs, shortcut_word(ours, coverage, steps), runs[count])
                count += 1
        links[reverse(last)] = -1  # So the run is not followed again from its other end.
    return count

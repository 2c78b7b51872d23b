"""Local assembly grows a flank base by base from a pool of reads, at several k at once.

Each read that overlaps the growing end supports one next base. The longest k at which the reads
agree decides, so repeats are crossed by long overlaps and thin coverage by short ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Flags, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import scale
from abyss_mpi.mapping.pools import Pools

MIN_K = 19  # A pool is small, so even an overlap this short is seldom there by chance.
MAX_K = 200  # Each overlap is compared base by base, so this bounds the cost with longer reads.
K_COUNT = 8  # The ladder has this many values of k, some 15 apart for reads of 150 bases.
MAX_WORD_LENGTH = 31  # At two bits a base, this many fit in a signed 64-bit number.
MIN_AGREEING_READS = 2  # One read may hold an error, so a shorter k with more reads is preferred.
NEVER = -2  # This is no length of a flank, nor one less.
# A position's row has the next in its list, how many known bases of its read come before it, how
# far back it matched the flank when last compared, and the flank's length then.
NEXT, KNOWN_BEFORE, OVERLAP, COMPARED_AT, ROW_WIDTH = range(5)


def k_ladder(read_length: int) -> tuple[int, ...]:
    """Return evenly spaced values of k, from MIN_K up to four fifths of a read."""
    longest = min(max(MIN_K, read_length * 4 // 5), MAX_K)
    return tuple(np.unique(np.linspace(MIN_K, longest, K_COUNT).astype(int)).tolist())


class WordIndex(NamedTuple):
    """This lists the positions in a pool's bases by the hash of the word just before each.

    A word is as long as the shortest k. The lists are linked, fall, and each end with -1.
    """

    first_positions: Ints  # Of each list.
    positions: Array  # A row of int32 for each.


class Ladder(NamedTuple):
    """This holds the values of k, longest first, and room to count the reads at each."""

    ks: Ints
    rungs: Ints  # For each overlap, the first of `ks` that it reaches, or their number.
    support: Rows  # For each k, the reads that support each of the four bases. One row is spare.


def grow(pools: Pools, flanks: Ragged, limits: Ints, ks: Sequence[int]) -> tuple[Ragged, Flags]:
    """Return what each pool adds to its flank, up to its limit, and which an array has caught."""
    falling = np.array(sorted(ks, reverse=True))
    rungs = (falling > np.arange(falling[0] + 1)[:, None]).sum(axis=1)
    ladder = Ladder(falling, rungs, ints(len(ks) + 1, 4, fill=0))
    max_pool_bases = int(np.diff(pools.reads.starts[pools.starts]).max(initial=0))
    words = WordIndex(ints(max_pool_bases + 1), np.empty((max_pool_bases, ROW_WIDTH), np.int32))
    starts, added = offsets(flanks.lengths + limits), ints(flanks.size)
    grown = Ragged(np.empty(starts[-1], np.int8), starts)
    grow_all(pools, flanks, ladder, words, grown, added, caught := np.zeros(flanks.size, bool))
    return Ragged.slices(grown.values, starts[:-1] + flanks.lengths, added), caught


@inline
def same_bases(first: Bases, first_begin: int, second: Bases, begin: int, length: int) -> bool:
    """Return whether two sequences agree for `length` bases, from a place in each."""
    matched = 0
    while matched < length and first[first_begin + matched] == second[begin + matched]:
        matched += 1
    return matched == length


@inline
def rolled(word: int, base: int, length: int) -> int:
    """Return a packed word of this length, moved on by one base."""
    return (word << 2 | (base & 3)) & ((1 << 2 * length) - 1)


@inline
def index_words(reads: Ragged, first: int, last: int, length: int, words: WordIndex) -> int:
    """Index the words of the reads from `first` up to `last`, and return the number of lists."""
    origin = reads.starts[first]
    lists = reads.starts[last] - origin + 1
    for slot in range(lists):
        words.first_positions[slot] = -1
    for read in range(first, last):
        word = known = 0
        for position in range(reads.starts[read] - origin, reads.starts[read + 1] - origin):
            base, row = reads.values[origin + position], words.positions[position]
            row[COMPARED_AT] = NEVER
            if known >= length and base < UNKNOWN:
                slot = scale(mix(word), lists)
                row[NEXT], row[KNOWN_BEFORE] = words.first_positions[slot], known
                words.first_positions[slot] = position
            word = rolled(word, base, length)
            known = known + 1 if base < UNKNOWN else 0
    return lists


@inline
def count_next_bases(
    bases: Bases, words: WordIndex, position: int, grown: Bases, ladder: Ladder
) -> None:
    """Count, for each k, the bases that the reads listed from `position` put after `grown`."""
    (ks, rungs, support), size = ladder, len(grown)
    most = min(size, ks[0])
    for rung in range(len(ks)):
        support[rung, 0] = support[rung, 1] = support[rung, 2] = support[rung, 3] = 0
    while position >= 0:
        row, before = words.positions[position], words.positions[position - 1]
        overlap, limit = 0, min(row[KNOWN_BEFORE] + 0, most)
        # An array lists each of its turns, so an overlap of one step ago is not compared again.
        if before[COMPARED_AT] == size - 1 and bases[position - 1] == grown[size - 1]:
            overlap = min(before[OVERLAP] + 1, limit)
        while overlap < limit and bases[position - 1 - overlap] == grown[size - 1 - overlap]:
            overlap += 1
        row[OVERLAP], row[COMPARED_AT] = overlap, size
        support[rungs[overlap], bases[position]] += 1
        position = row[NEXT] + 0
    for rung in range(1, len(ks)):  # A read counts at every shorter k too.
        for base in range(4):
            support[rung, base] += support[rung - 1, base]


@inline
def choose_base(support: Rows) -> int:
    """Return the base with a clear majority at the longest k that has one.

    Failing that, return the best base at the longest k with any read, or -1 if there is no read.
    """
    fallback = -1
    for rung in range(len(support)):
        best = total = 0
        for base in range(4):
            best = base if support[rung, base] > support[rung, best] else best
            total += support[rung, base]
        if support[rung, best] >= MIN_AGREEING_READS and 2 * support[rung, best] > total:
            return best
        if total and fallback < 0:
            fallback = best
    return fallback


@kernel
def grow_all(
    pools: Pools, flanks: Ragged, ladder: Ladder, words: WordIndex, grown: Ragged, added: Ints,
    caught: Flags,
) -> None:  # fmt: skip
    """Copy each flank into `grown`, extend it until its reads or its room give out, and count.

    The last bases decide the next. So once they recur, the flank is caught in an array, and stops.
    """
    length, memory = min(ladder.ks[len(ladder.ks) - 1], MAX_WORD_LENGTH), ladder.ks[0]
    for pool in range(len(added)):
        flank = flanks.values[flanks.starts[pool] : flanks.starts[pool + 1]]
        sequence = grown.values[grown.starts[pool] : grown.starts[pool + 1]]
        added[pool] = 0
        if len(sequence) == len(flank):
            continue
        lists = index_words(pools.reads, pools.starts[pool], pools.starts[pool + 1], length, words)
        bases = pools.reads.values[pools.reads.starts[pools.starts[pool]] :]
        word = size = mark = 0
        while size < len(sequence):
            if size < len(flank):
                base = flank[size] + 0  # Adding widens it to the type of the other branch.
            else:
                if mark and same_bases(sequence, mark - memory, sequence, size - memory, memory):
                    caught[pool] = True
                    break
                mark = size if size >= mark + memory else mark
                position = words.first_positions[scale(mix(word), lists)]
                count_next_bases(bases, words, position, sequence[:size], ladder)
                base = choose_base(ladder.support[: len(ladder.ks)])
                if base < 0:
                    break
            sequence[size], size = base, size + 1
            word = rolled(word, base, length)
        added[pool] = size - len(flank)

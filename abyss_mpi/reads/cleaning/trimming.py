"""Adapters, and the poly-G tails of two-colour machines, are cut from the ends of reads.

first   ========insert========>aaaaaaGGGGG      Where the insert is shorter than a read, the
  GGGGGaaaaaa<========insert========  second    mates overlap exactly up to each other's start.
"""

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.core.strands import mate_of
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones

ADAPTERS = encode(
    "AGATCGGAAGAGCACACGTCTGAA",  # TruSeq, read 1
    "AGATCGGAAGAGCGTCGTGTAGGG",  # TruSeq, read 2
    "AGATCGGAAGAGCGGTTCAGCAGG",  # The older paired-end kit
    "CTGTCTCTTATACACATCT",  # Nextera
    "TGGAATTCTCGGGTGCCAAGG",  # Small RNA
    "AAGTCGGAGGCCAAGCGGTCTTAG",  # MGI, read 1
    "AAGTCGGATCGTAGCCATGTCGTT",  # MGI, read 2
)
WORD = 8  # An adapter is noticed by its first or its second word, so one error cannot hide it.
WHOLE_ADAPTER = 19  # This is the shortest adapter above. A match so long is no accident.
MIN_OVERLAP = 16  # Mates seldom share so many bases by chance, and they fit in 32 bits.
MAX_OVERLAP_ERRORS = (
    3  # Within those 16 bases. It is lenient, as the whole overlap is checked next.
)
BASES_PER_ERROR = 10  # A match may have one mismatch in ten, since reads end in their worst bases.
MIN_POLY_G = 10  # About one random read in a million ends in so many G.
MAX_READ_LENGTH = 1000  # Longer sequences do not come from these machines.
# A genome gives a few overlaps and G tails by itself, so a sample must have 4, and 1 in 250 reads.
MIN_CUT_READS, READS_PER_CUT = 4, 250
G = 2
BY_OVERLAP, BY_ADAPTER, BY_PARTIAL_ADAPTER, BY_POLY_G, CAUSES = range(5)


def adapter_words() -> Array:
    """Return a table in which each word has bit i set if it starts adapter i.

    Bit 8 + i is set if it is the second word of that adapter.
    """
    table = np.zeros(4**WORD, np.int16)
    place_values = 4 ** np.arange(WORD)[::-1]
    for index in range(ADAPTERS.size):
        for half in range(2):
            word = ADAPTERS.item(index)[half * WORD :][:WORD] @ place_values
            table[word] |= 1 << (index + 8 * half)
    return table


WORDS = adapter_words()


def find_cuts(reads: Ragged, paired: bool) -> tuple[Ints, Ints]:
    """Return the reads' lengths without adapters and poly-G tails, and the cuts for each cause.

    If `paired`, reads 2i and 2i + 1 are mates.
    """
    lengths, cuts = reads.lengths, ints(CAUSES, fill=0)
    find_ends(reads, paired, ADAPTERS, WORDS, lengths, cuts)
    return lengths, cuts


def needs_trimming(sample: Ragged, paired: bool) -> bool:
    """Return whether trimming cuts more of a sample than a genome would give by chance."""
    _, cuts = find_cuts(sample, paired)
    min_cuts = max(MIN_CUT_READS, sample.size / READS_PER_CUT)
    return bool(max(cuts[BY_OVERLAP], cuts[BY_POLY_G]) >= min_cuts or cuts[BY_ADAPTER] > 0)


@inline
def insert_length(first: Bases, second: Bases) -> int:
    """Return where `first` runs past the start of its mate `second`, or 0 if it does not."""
    if len(second) < MIN_OVERLAP:
        return 0
    # Slide the reverse complement of the start of `second` along `first`, two bits a base.
    goal = word = found = 0
    for position in range(MIN_OVERLAP):
        goal = (goal << 2) | (~second[MIN_OVERLAP - 1 - position] & 3)
    for end in range(1, len(first) + 1):
        word = (word << 2) | (first[end - 1] & 3)
        differences = word ^ goal
        mismatches = count_ones((differences | differences >> 1) & 0x55555555)  # A bit a base.
        if mismatches <= MAX_OVERLAP_ERRORS and end >= MIN_OVERLAP:
            shared, wrong = min(end, len(second)), 0
            for position in range(shared):
                wrong += first[end - 1 - position] + second[position] != 3  # Complements add to 3.
            if BASES_PER_ERROR * wrong <= shared:
                found = end  # The last one: in a tandem repeat, it cuts the least.
    return found


@inline
def adapter_start(read: Bases, adapters: Ragged, words: Array) -> int:
    """Return where the first known adapter starts in a read, or its length if none does."""
    word = 0
    for end in range(1, len(read) + 1):
        word = ((word << 2) | (read[end - 1] & 3)) & (4**WORD - 1)
        if not words[word]:
            continue
        for bit in range(16):
            half, index = bit >> 3, bit & 7
            start = end - WORD * (1 + half)
            if (words[word] >> bit) & 1 and start >= 0:
                adapter = adapters.values[adapters.starts[index] : adapters.starts[index + 1]]
                shared, wrong = min(len(adapter), len(read) - start), 0
                for position in range(shared):
                    wrong += read[start + position] != adapter[position]
                if BASES_PER_ERROR * wrong <= shared:
                    return start
    return len(read)


@inline
def poly_g_start(read: Bases) -> int:
    """Return where a read's poly-G tail starts, or its length if it has none.

    Another base costs as much as four G earn, so a tail may hold scattered errors. The search gives
    up when the score falls by more than two errors' worth.
    """
    start, score, best = len(read), 0, 0
    for position in range(len(read) - 1, -1, -1):
        score += 1 if read[position] == G else -4
        if score > best:
            start, best = position, score
        elif score < best - 8:
            break
    return start if best >= MIN_POLY_G else len(read)


@kernel
def find_ends(
    reads: Ragged, paired: bool, adapters: Ragged, words: Array, lengths: Ints, counts: Ints
) -> None:
    """Shorten `lengths` to where each read should end, and count the cuts by cause."""
    for index in range(len(lengths)):
        read = reads.values[reads.starts[index] : reads.starts[index + 1]]
        if len(read) > MAX_READ_LENGTH:
            continue
        end = adapter_start(read, adapters, words)
        cause = BY_ADAPTER if len(read) - end >= WHOLE_ADAPTER else BY_PARTIAL_ADAPTER
        if paired:
            mate = mate_of(index)
            insert = insert_length(read, reads.values[reads.starts[mate] : reads.starts[mate + 1]])
            # An overlap is better evidence than part of an adapter, but not than a whole one.
            if 0 < insert < len(read) and (cause == BY_PARTIAL_ADAPTER or insert < end):
                end, cause = insert, BY_OVERLAP
        if end == len(read):
            end, cause = poly_g_start(read), BY_POLY_G
        lengths[index] = end
        counts[cause] += end < len(read)

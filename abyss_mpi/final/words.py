"""A few short words are sought on both strands of many sequences, in one pass by all ranks."""

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ragged, Rows, Share, columns, ints
from abyss_mpi.core.sequences import orient
from abyss_mpi.core.strands import forward_strand, reverse_if
from abyss_mpi.kernels import kernel
from abyss_mpi.parallel import Ranks

SIEVE = 1 << 18  # A flag for each ending of a word. Few are set, and all fit in the cache.


def find_words(ranks: Ranks, sequences: Ragged, words: Ragged) -> Rows:
    """Return a row of (strand, position on it) wherever a word lies. Words are equally long."""
    length = int(words.lengths[0])
    both = np.concatenate((words.values, orient(words, np.ones(words.size, bool)).values))
    packed = both.reshape(-1, length) @ 4 ** np.arange(length)[::-1]
    ours = Share(ranks.rank, ranks.size).of(len(sequences.values))
    bases = sequences.values[ours.start : ours.stop + length - 1]
    sieve, found = np.zeros(SIEVE, bool), ints(len(bases) // 256 + 16, 2)
    sieve[packed % SIEVE] = True
    while (count := sift_words(bases, length, sieve, found)) > len(found):
        found = ints(count, 2)
    found = found[:count][np.isin(found[:count, 1], packed)]
    sites, seen = ranks.concatenate(np.add(found, (ours.start, 0))).T
    owners = sequences.starts.searchsorted(sites, "right") - 1
    before, after = sites - sequences.starts[owners], sequences.starts[owners + 1] - sites - length
    flips = ~np.isin(seen, packed[: words.size])
    rows = columns(reverse_if(forward_strand(owners), flips), np.where(flips, after, before))
    return rows[after >= 0]


@kernel
def sift_words(bases: Bases, length: int, sieve: Flags, found: Rows) -> int:
    """Count the words that pass the sieve, and write (site, word) for as many as there is room."""
    word, count, mask = 0, 0, (1 << 2 * length) - 1
    for end in range(len(bases)):
        word = (word << 2 | bases[end] & 3) & mask
        if sieve[word & SIEVE - 1] and end >= length - 1:
            if count < len(found):
                found[count, 0], found[count, 1] = end + 1 - length, word
            count += 1
    return count

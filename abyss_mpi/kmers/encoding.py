"""A k-mer is a row of 64-bit words with two bits for each base, for any k at run time.

The first base is in the top two bits of the first word, and the unused low bits of the last word
are zero. Unsigned word order is then the order of the strings. A k-mer may be the front of a
longer row, so every function takes k and ignores the words after it.
"""

import numpy as np

from abyss_mpi.core.arrays import Bases, Ints, Ragged, Rows, copy_words, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import forward_strand, reverse_strand
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import below, funnel, load_word, opaque, shift_right, swap_bytes

MAX_WORDS = 16  # This power of two holds any k-mer or super-k-mer, as k is at most 255.
# Packed k-mers are ordered as unsigned words. With this bit flipped, int64 sorts the same way.
SIGN_BIT = np.int64(-(2**63))


def word_count(k: int) -> int:
    """Return how many words hold k bases."""
    return (k + 31) >> 5


@inline
def key_length(k: int, spaced_seed: int) -> int:
    """Return how many bases identify a k-mer: all k, or the two halves of a spaced seed."""
    return 2 * spaced_seed if spaced_seed else k


@inline
def words_for(k: int) -> int:
    """Return `word_count(k)`, with a bound that stops the compiler vectorising such short loops."""
    return (((k - 1) >> 5) & (MAX_WORDS - 1)) + 1


@inline
def last_word_mask(k: int) -> int:
    """Return the bits of a k-mer's last word that hold bases."""
    return -1 << (-2 * k & 63)


@inline
def get_base(kmer: Ints, position: int) -> int:
    """Return the base at this position."""
    return shift_right(kmer[position >> 5], 62 - 2 * (position & 31)) & 3


@inline
def word_at(words: Ints, bit: int) -> int:
    """Return the 64 bits that start at this bit offset."""
    index = shift_right(bit, 6)
    return funnel(words[index], words[index + 1], bit)


@inline
def put_base(kmer: Ints, position: int, base: int) -> None:
    """Write a base at a position that still holds zero."""
    kmer[position >> 5] |= base << (62 - 2 * (position & 31))


@inline
def pack_octet(codes: int) -> int:
    """Return eight bases in 16 bits, from their codes read as one word."""
    bits = swap_bytes(codes) & 0x0303030303030303
    bits = (bits | bits >> 6) & 0x000F000F000F000F
    bits = (bits | bits >> 12) & 0x000000FF000000FF
    return (bits | bits >> 24) & 0xFFFF


@inline
def pack_bases(bases: Bases, kmer: Ints) -> None:
    """Pack bases, given one in each byte, into the words of `kmer`."""
    for word in range(words_for(len(bases))):
        value, piece = 0, bases[32 * word : 32 * word + 32]
        whole = len(piece) - len(piece) % 8
        for position in range(0, whole, 8):
            value = value << 16 | pack_octet(load_word(piece, position))
        for position in range(whole, len(piece)):
            value = opaque(value << 2 | (piece[position] & 3))
        kmer[word] = value << (64 - 2 * len(piece))


@inline
def reverse_complement_word(word: int) -> int:
    """Return the reverse complement of the 32 bases of one word."""
    word = swap_bytes(~word)
    word = (word & 0x0F0F0F0F0F0F0F0F) << 4 | word >> 4 & 0x0F0F0F0F0F0F0F0F
    return (word & 0x3333333333333333) << 2 | word >> 2 & 0x3333333333333333


@inline
def reverse_complement(kmer: Ints, k: int, target: Ints) -> None:
    """Write the k-mer's reverse complement into `target`, which must be another row."""
    words, padding = words_for(k), -2 * k & 63
    high = reverse_complement_word(kmer[words - 1])
    for word in range(words - 1):
        low = reverse_complement_word(kmer[words - 2 - word])
        target[word], high = funnel(high, low, padding), low
    target[words - 1] = high << padding


@inline
def append_base(kmer: Ints, k: int, base: int, target: Ints) -> None:
    """Drop the first base and add one at the end. The target may be the k-mer itself."""
    last = words_for(k) - 1
    for word in range(last):
        target[word] = funnel(kmer[word], kmer[word + 1], 2)
    target[last] = kmer[last] << 2 | base << (-2 * k & 63)


@inline
def prepend_base(kmer: Ints, k: int, base: int, target: Ints) -> None:
    """Drop the last base and add one at the start."""
    carried = base
    for word in range(words_for(k)):
        target[word], carried = funnel(carried, kmer[word], 62), kmer[word]
    target[words_for(k) - 1] &= last_word_mask(k)


@inline
def compare(left: Ints, right: Ints, k: int) -> int:
    """Return -1, 0 or 1 as the left k-mer sorts before, with or after the right one."""
    word, last = 0, words_for(k) - 1
    while word < last and left[word] == right[word]:
        word += 1
    return int(below(right[word], left[word])) - int(below(left[word], right[word]))


@inline
def hash_kmer(kmer: Ints, k: int) -> int:
    """Return a well-mixed hash of one strand of a k-mer."""
    value = 0x6A09E667F3BCC908
    for word in range(words_for(k)):
        value = mix(value ^ kmer[word])
    return value


def pack_kmers(sequences: Ragged, k: int) -> Rows:
    """Return one packed row for each sequence, which must be k bases long."""
    return end_kmers(sequences, k)[0::2].copy()


def unpack_kmers(kmers: Rows, k: int) -> Ragged:
    """Return the bases of packed k-mers."""
    sequences = Ragged(np.empty(len(kmers) * k, np.int8), k * np.arange(len(kmers) + 1))
    unpack_rows(kmers, sequences.starts[:-1], sequences.lengths, sequences)
    return sequences


@kernel
def unpack_rows(rows: Rows, places: Ints, lengths: Ints, sequences: Ragged) -> None:
    """Write the first lengths[i] bases of row i at places[i] among the sequences' bases."""
    for index in range(len(rows)):
        target = sequences.values[places[index] :]
        for position in range(lengths[index]):
            target[position] = get_base(rows[index], position)


def reverse_complements(kmers: Rows, k: int) -> Rows:
    """Return the reverse complement of each k-mer."""
    others = np.empty_like(kmers)
    in_slices(lambda run: write_reverse_complements(kmers[run], k, others[run]), len(kmers))
    return others


@kernel
def write_reverse_complements(kmers: Rows, k: int, others: Rows) -> None:
    """Write the reverse complement of each k-mer into `others`."""
    for index in range(len(kmers)):
        reverse_complement(kmers[index], k, others[index])


def compare_rows(left: Rows, right: Rows) -> Ints:
    """Compare each pair of rows as `compare` does: -1 means that the left one comes first."""
    signs = ints(len(left), fill=0)

    def compare_run(run: slice) -> None:
        lefts, rights = left[run].view(np.uint64).T, right[run].view(np.uint64).T
        for ours, theirs in zip(lefts[::-1], rights[::-1], strict=True):
            signs[run] = np.where(ours == theirs, signs[run], 2 * (ours > theirs) - 1)

    in_slices(compare_run, len(signs))
    return signs


def canonical_kmers(sequences: Ragged, k: int) -> Rows:
    """Return every canonical k-mer of sequences that have no N and are at least k bases long."""
    kmers = ints(int((sequences.lengths - k + 1).sum()), word_count(k))
    write_canonical(sequences, k, ints(2, word_count(k)), kmers)
    return kmers


@kernel
def write_canonical(sequences: Ragged, k: int, strands: Rows, kmers: Rows) -> None:
    """Write each canonical k-mer of the sequences, with the two rows of `strands` as scratch."""
    count = 0
    for index in range(len(sequences.starts) - 1):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        pack_bases(bases[:k], strands[0])
        for position in range(k - 1, len(bases)):
            if position >= k:
                append_base(strands[0], k, bases[position], strands[0])
            reverse_complement(strands[0], k, strands[1])
            strand = int(compare(strands[0], strands[1], k) > 0)
            copy_words(strands[strand], kmers[count], words_for(k))
            count += 1


def end_kmers(sequences: Ragged, k: int) -> Rows:
    """Return the packed first k bases of each strand, one strand a row."""
    kmers = ints(2 * sequences.size, word_count(k))

    def pack(run: slice) -> None:
        pack_ends(sequences.run(run), k, ints(word_count(k)), kmers[2 * run.start : 2 * run.stop])

    in_slices(pack, sequences.size, lambda item: 4 * item)
    return kmers


@kernel
def pack_ends(sequences: Ragged, k: int, spare: Ints, kmers: Rows) -> None:
    """Fill the rows of `end_kmers`, with `spare` as room for one k-mer."""
    for index in range(len(kmers) // 2):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        pack_bases(bases[:k], kmers[forward_strand(index)])
        pack_bases(bases[len(bases) - k :], spare)
        reverse_complement(spare, k, kmers[reverse_strand(index)])

"""DNA is held as arrays of small codes: A, C, G and T are 0 to 3, and anything else is 4."""

from typing import Any

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Floats, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_if, sequence_of
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import COMPARED_BYTES, count_ones, equal_bytes

UNKNOWN = 4
COMPLEMENTS = 0x0303030303030303  # XOR with this complements eight bases.
LETTERS = np.frombuffer(b"ACGTN", np.uint8)
CODES = np.full(256, UNKNOWN, np.int8)
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


def encode(*sequences: str | bytes) -> Ragged:
    """Turn sequences of letters into codes. U is read as T."""
    texts = (text.encode() if isinstance(text, str) else text for text in sequences)
    return Ragged.of([CODES[np.frombuffer(text, np.uint8)] for text in texts], np.int8)


def letters(sequences: Ragged) -> Ragged:
    """Turn sequences of codes into capital letters."""
    text = bytearray(np.ascontiguousarray(sequences.values)).translate(LETTERS.tobytes().ljust(256))
    return Ragged(np.frombuffer(text, np.uint8), sequences.starts)


@inline
def complement(base: int) -> int:
    """Return the base that pairs with this one. An unknown base stays unknown."""
    return 3 - base if base < UNKNOWN else UNKNOWN


def unknown_places(bases: Bases) -> Ints:
    """Return where the unknown bases are. Most blocks of reads have none, which is soon seen."""
    return np.flatnonzero(bases == UNKNOWN) if bases.max(initial=0) == UNKNOWN else ints(0)


def orient(sequences: Ragged, flips: Flags) -> Ragged:
    """Return the same sequences, reverse complemented where `flips` is set."""
    strands = reverse_if(forward_strand(np.arange(sequences.size)), flips)
    return excerpts(sequences, strands, 0, sequences.lengths)


def excerpts(sequences: Ragged, strands: Ints, begins: Ints | int, lengths: Ints | int) -> Ragged:
    """Return a piece of each of these strands. `begins` count from the strand's own start."""
    starts = offsets(np.broadcast_to(lengths, len(strands)))
    pieces = Ragged(np.empty(starts[-1], np.int8), starts)
    first = np.broadcast_to(begins, len(strands)).copy()
    strands = np.ascontiguousarray(strands)
    in_slices(
        lambda run: copy_excerpts(sequences, strands[run], first[run], pieces.run(run)),
        pieces.size, pieces.steps_before,
    )  # fmt: skip
    return pieces


def last_bases(sequences: Ragged, strands: Ints, max_length: Ints | int) -> Ragged:
    """Return the last `max_length` bases of each strand, or all of a shorter one."""
    lengths = length_of(sequences, strands)
    kept = lengths.clip(max=max_length)
    return excerpts(sequences, strands, lengths - kept, kept)


@kernel
def copy_excerpts(sequences: Ragged, strands: Ints, begins: Ints, pieces: Ragged) -> None:
    """Fill each piece from its strand."""
    for index in range(len(strands)):
        piece = pieces.values[pieces.starts[index] : pieces.starts[index + 1]]
        copy_strand(sequences, strands[index], begins[index], piece)


@inline
def copy_strand(sequences: Ragged, strand: int, begin: int, target: Bases) -> None:
    """Fill `target` from one strand of a sequence, starting `begin` bases in."""
    sequence = sequence_of(strand)
    if is_reverse(strand):
        end = sequences.starts[sequence + 1] - begin
        source = sequences.values[end - len(target) : end]
        for position in range(len(target)):
            target[position] = complement(source[len(target) - 1 - position])
    else:
        source = sequences.values[sequences.starts[sequence] + begin :]
        for position in range(len(target)):
            target[position] = source[position]


@inline
def base_at(sequences: Ragged, strand: int, position: int) -> int:
    """Return the base at a position of a strand, counted from the strand's own start."""
    sequence = sequence_of(strand)
    if is_reverse(strand):
        return complement(sequences.values[sequences.starts[sequence + 1] - 1 - position])
    return sequences.values[sequences.starts[sequence] + position]


@inline
def length_of(sequences: Ragged, strand: Any) -> Any:
    """Return how many bases a strand has, or each of an array of strands."""
    sequence = sequence_of(strand)
    return sequences.starts[sequence + 1] - sequences.starts[sequence]


def base_counts(sequences: Ragged) -> Rows:
    """Return how many A, C, G and T each sequence has."""
    counts = ints(sequences.size, 4)
    in_slices(
        lambda run: count_bases(sequences.run(run), counts[run]),
        len(counts),
        sequences.steps_before,
    )
    return counts


def gc_shares(counts: Rows) -> Floats:
    """Return the share of G and C in each row of `base_counts`."""
    return counts[:, 1:3].sum(axis=1) / counts.sum(axis=1).clip(min=1)


@kernel
def count_bases(sequences: Ragged, counts: Rows) -> None:
    """Fill in `base_counts`, by comparing many bases at once with each letter."""
    for index in range(len(counts)):
        bases = sequences.values[sequences.starts[index] : sequences.starts[index + 1]]
        whole = len(bases) - len(bases) % COMPARED_BYTES
        for base in range(4):
            count = 0
            for position in range(0, whole, COMPARED_BYTES):
                count += count_ones(equal_bytes(bases, position, base))
            for position in range(whole, len(bases)):
                count += bases[position] == base
            counts[index, base] = count

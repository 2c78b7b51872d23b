"""The 16 bases from every position of a sequence are packed in 32 bits, eight positions at once.

The compiler would give each word a lane of 64 bits, so the vectors here are LLVM's own.
"""

from typing import Any

from llvmlite import ir

from abyss_mpi.core.arrays import Array, Bases, Text
from abyss_mpi.kernels import inline, intrinsic
from abyss_mpi.kernels.intrinsics import BYTE, INT, WORD, Word, address
from abyss_mpi.kmers.lanes import LANES, spread

WORD_BASES = 16
AHEAD, BEHIND = range(2)  # The rows of quads: four bases, and their other strand.
BYTES, WORDS = (ir.VectorType(kind, LANES) for kind in (BYTE, INT))


@inline
def write_quads(codes: Bases, count: int, quads: Text) -> None:
    """Write the four bases from each of so many positions as a byte, on both strands."""
    ahead, behind = quads[AHEAD], quads[BEHIND]
    for at in range(count):
        a, b, c, d = codes[at] & 3, codes[at + 1] & 3, codes[at + 2] & 3, codes[at + 3] & 3
        ahead[at], behind[at] = a << 6 | b << 4 | c << 2 | d, ~(d << 6 | c << 4 | b << 2 | a)


@inline
def write_words(quads: Text, strand: int, count: int, shift: int, mask: int, words: Array) -> None:
    """Write `word >> shift & mask` for so many positions, from one strand's row of quads.

    Both arrays must have room for the count to be rounded up to whole vectors.
    """
    first, step = (12, -4) if strand == BEHIND else (0, 4)
    for at in range(0, count, LANES):
        join_quads(quads, at + first, step, shift, mask, words, at)


@intrinsic
def join_quads(
    builder: Any, quads: Any, first: Word, step: Word, shift: Word, mask: Word, words: Any, at: Word
) -> None:
    """Write a vector of words, each of four quads that lie a step apart, the first one highest."""

    def splat(word: Word) -> Any:
        return spread(builder, builder.trunc(word, INT))

    joined = WORDS(None)
    for number in range(4):
        place = address(builder, quads, builder.add(first, builder.mul(step, WORD(number))), BYTES)
        quad = builder.zext(builder.load(place, align=1), WORDS)
        joined = builder.or_(builder.shl(joined, splat(WORD(8))), quad)
    chosen = builder.and_(builder.lshr(joined, splat(shift)), splat(mask))
    builder.store(chosen, address(builder, words, at, WORDS), align=4)

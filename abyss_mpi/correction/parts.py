"""The four hashes of a spaced seed: of its left and right halves, and its odd and even bases.

    window   LLLLLLLL....RRRRRRRR        One wrong base spoils one half and one parity, so the
    odd      o.o.o.o.....o.o.o.o.        hashes that are still in the filter say where it is.
    even     .e.e.e.e.....e.e.e.e

The paper XORs each part with its reverse complement, which loses half its bits. Here each part's
hash is the sum of both its strands' hashes. The other strand of a window then has the same four
hashes, left swapped with right and odd with even, and all four go into one filter.

A window's right half is a later window's left, and its even bases are the next one's odd bases. So
a read has two rows of hashes: its halves, and its combs of every other base.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Bases, Ints, Ragged, Rows, ints
from abyss_mpi.hashing import mix
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kmers.nthash import NO_KMER, Hasher, canonical_hash, roll
from abyss_mpi.sequences import UNKNOWN


class Shape(NamedTuple):
    span: int
    half: Hasher  # Of one seed, whose length must be even,
    comb: Hasher  # and of every other base of it.

    @classmethod
    def of(cls, span: int, seed: int) -> "Shape":
        return cls(span, Hasher.of(seed), Hasher.of(seed // 2))

    def hash_all(self, reads: Ragged) -> Ints:
        """The halves and combs of all reads, in no useful order."""
        hashes, strands = ints(2 * len(reads.values)), ints(2, int(reads.lengths.max(initial=0)))
        return hashes[: hash_reads(self, reads, strands, hashes)]


@inline
def roll_along(hasher: Hasher, bases: Bases, stride: int, strands: Rows) -> None:
    """Both hashes of the word that starts at each position, or zeros if it has an unknown base."""
    reach, ahead, behind = (hasher.k - 1) * stride, strands[0], strands[1]
    count, entering = len(bases) - reach, bases[reach + stride :]
    for phase in range(min(stride, count)):
        forward, reverse = hasher.blank[0], hasher.blank[1]
        for position in range(hasher.k):
            forward, reverse = roll(hasher, forward, reverse, 0, bases[phase + position * stride])
        ahead[phase], behind[phase] = forward, reverse
        for start in range(phase, count - stride, stride):
            forward, reverse = roll(hasher, forward, reverse, bases[start], entering[start])
            ahead[start + stride], behind[start + stride] = forward, reverse
    seen = np.int8(0)
    for position in range(len(bases)):
        seen = np.int8(seen | bases[position])
    for position in range(len(bases) if seen & UNKNOWN else 0):
        for step in range(hasher.k if bases[position] == UNKNOWN else 0):
            if 0 <= position - step * stride < count:
                ahead[position - step * stride] = behind[position - step * stride] = 0


@inline
def hash_parts(shape: Shape, bases: Bases, strands: Rows, hashes: Ints) -> int:
    """Write the halves of a sequence of at least one window, and then its combs. Returns how many.

    With n halves, window w has halves w and w + span - seed, and combs n + w and n + w + 1.
    """
    seed = shape.half.k
    halves, combs, shift = len(bases) - seed + 1, len(bases) - shape.span + 2, shape.span - seed
    ahead, behind, target = strands[0], strands[1], hashes[halves:]
    roll_along(shape.half, bases, 1, strands)
    for start in range(halves):
        hashes[start] = canonical_hash(ahead[start], behind[start])
    roll_along(shape.comb, bases, 2, strands)
    far_ahead, far_behind = ahead[shift:], behind[shift:]
    for start in range(combs):
        forward = mix(ahead[start]) ^ far_ahead[start]
        reverse = mix(far_behind[start]) ^ behind[start]
        known = (ahead[start] != 0) & (far_ahead[start] != 0)
        target[start] = canonical_hash(forward, reverse) if known else NO_KMER
    return halves + combs


@kernel
def hash_reads(shape: Shape, reads: Ragged, strands: Rows, hashes: Ints) -> int:
    count = 0
    for index in range(len(reads.starts) - 1):
        bases = reads.values[reads.starts[index] : reads.starts[index + 1]]
        if len(bases) >= shape.span:
            count += hash_parts(shape, bases, strands, hashes[count:])
    return count

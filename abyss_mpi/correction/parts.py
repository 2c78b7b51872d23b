"""A spaced seed is hashed in four parts: its left and right halves, and its odd and even bases.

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

from abyss_mpi.core.arrays import Array, Bases, Ints, Rows, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import opaque
from abyss_mpi.kmers.encoding import get_base
from abyss_mpi.kmers.nthash import BASE_HASHES, NO_KMER, Hasher, canonical_hash, roll, rotated

BothHashes = tuple[int, int]  # Of the forward strand, and of the reverse one.


class Shape(NamedTuple):
    """A shape is the span of a spaced seed, with the hashers of its halves and combs."""

    span: int
    half: Hasher  # Of one half, whose length must be even,
    comb: Hasher  # and of every other base of it.
    # For each position in a half and each base: its terms in both strands' hashes of the half, and
    # then of the comb that it lies in.
    terms: Array

    @classmethod
    def of(cls, span: int, spaced_seed: int) -> "Shape":
        """Return the shape of two halves of `spaced_seed` bases at the ends of `span` bases."""

        def terms(base: int, position: int, length: int) -> list[int]:
            forward = rotated(BASE_HASHES[base], length - 1 - position)
            return [forward, rotated(BASE_HASHES[3 - base], position)]

        table = [
            terms(base, place, spaced_seed) + terms(base, place // 2, spaced_seed // 2)
            for place in range(spaced_seed)
            for base in range(4)
        ]
        words = np.array(table, np.uint64).view(np.int64).reshape(spaced_seed, 4, 4)
        return cls(span, Hasher.of(spaced_seed), Hasher.of(spaced_seed // 2), words)

    def hash_spaced_seeds(self, keys: Rows) -> Rows:
        """Return the four parts of each spaced seed, which is packed without its gap."""
        parts = ints(len(keys), 4)
        hash_keys(self, keys, np.empty(2 * self.half.k, np.int8), parts)
        return parts


@inline
def comb_hash(left: BothHashes, right: BothHashes) -> int:
    """Return the hash of a comb, from the hashes of its bases in each half."""
    (ahead, behind), (far_ahead, far_behind) = left, right
    return canonical_hash(mix(ahead) ^ far_ahead, mix(far_behind) ^ behind)


@inline
def hash_half(shape: Shape, bases: Bases) -> tuple[int, BothHashes, BothHashes]:
    """Return the hash of a half, and both strands' hashes of its odd and of its even bases."""
    ahead = behind = odd_ahead = odd_behind = even_ahead = even_behind = 0
    for position in range(0, shape.half.k, 2):
        odd = shape.terms[position, opaque(bases[position] & 3)]
        even = shape.terms[position + 1, bases[position + 1] & 3]
        ahead, behind = ahead ^ odd[0] ^ even[0], behind ^ odd[1] ^ even[1]
        odd_ahead, odd_behind = odd_ahead ^ odd[2], odd_behind ^ odd[3]
        even_ahead, even_behind = even_ahead ^ even[2], even_behind ^ even[3]
    return canonical_hash(ahead, behind), (odd_ahead, odd_behind), (even_ahead, even_behind)


@inline
def hash_window(shape: Shape, window: Bases) -> tuple[int, int, int, int]:
    """Return a window's left, right, odd and even parts. An unknown base counts as A."""
    left, left_odd, left_even = hash_half(shape, window)
    right, right_odd, right_even = hash_half(shape, window[len(window) - shape.half.k :])
    return left, right, comb_hash(left_odd, right_odd), comb_hash(left_even, right_even)


@kernel
def hash_keys(shape: Shape, keys: Rows, window: Bases, parts: Rows) -> None:
    """Write the four parts of each packed spaced seed, with `window` as scratch."""
    for index in range(len(keys)):
        for position in range(len(window)):
            window[position] = get_base(keys[index], position)
        for part, value in enumerate(hash_window(shape, window)):
            parts[index, part] = value


@inline
def roll_along(hasher: Hasher, bases: Bases, stride: int, strands: Rows) -> None:
    """Write both strands' hashes of the word of every `stride`-th base from each position.

    A word with an unknown base gets zeros.
    """
    reach, ahead, behind = (hasher.k - 1) * stride, strands[0], strands[1]
    count, entering = len(bases) - reach, bases[reach + stride :]
    for phase in range(min(stride, count)):
        forward, reverse = hasher.blank[0], hasher.blank[1]
        for position in range(hasher.k):
            base = bases[phase + position * stride]
            forward, reverse = roll(hasher, forward, reverse, 0, base, (0, 0))
        ahead[phase], behind[phase] = forward, reverse
        for start in range(phase, count - stride, stride):
            forward, reverse = roll(hasher, forward, reverse, bases[start], entering[start], (0, 0))
            ahead[start + stride], behind[start + stride] = forward, reverse
    # This loop vectorises, and spares most reads the search for unknown bases.
    seen = np.int8(0)
    for position in range(len(bases)):
        seen = np.int8(seen | bases[position])
    if not seen & UNKNOWN:
        return
    for position in range(len(bases)):
        if bases[position] == UNKNOWN:
            for start in range(position - reach, position + 1, stride):
                if 0 <= start < count:
                    ahead[start] = behind[start] = 0


@inline
def hash_parts(shape: Shape, bases: Bases, strands: Rows, hashes: Ints) -> int:
    """Write the hashes of a sequence's halves and then of its combs, and return how many.

    The sequence holds at least one window. With n halves, window w has halves w and
    w + span - K, and combs n + w and n + w + 1.
    """
    spaced_seed = shape.half.k
    halves, combs = len(bases) - spaced_seed + 1, len(bases) - shape.span + 2
    shift = shape.span - spaced_seed  # From a window's left half to its right one.
    ahead, behind, target = strands[0], strands[1], hashes[halves:]
    roll_along(shape.half, bases, 1, strands)
    for start in range(halves):
        hashes[start] = canonical_hash(ahead[start], behind[start])
    roll_along(shape.comb, bases, 2, strands)
    far_ahead, far_behind = ahead[shift:], behind[shift:]
    for start in range(combs):
        value = comb_hash((ahead[start], behind[start]), (far_ahead[start], far_behind[start]))
        target[start] = value if (ahead[start] != 0) & (far_ahead[start] != 0) else NO_KMER
    return halves + combs

"""A census of a library's pairs gives their sizes, and tells whether those can be believed.

    ======-->=====<--=========      A read's room is the sequence from its first base to the end
          |<----- room ----->|      that it points to. If its fragment fits, its mate must be there.

Fragments that are longer than every contig still put a few pairs on one: those whose reads fell in
two copies of a repeat. Their sizes are false, and show it by accounting for few of the reads that
have room for them.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, ints, tally
from abyss_mpi.core.strands import reverse
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.fragments import MAX_FRAGMENT, MIN_PAIRS, Fragments
from abyss_mpi.mapping.places import Placed

# Rooms are counted in bins that are 2% wide, which is well within any library's spread of sizes.
BINS_PER_DOUBLING = 32
ROOMS = 2 ** (np.arange(BINS_PER_DOUBLING * MAX_FRAGMENT.bit_length()) / BINS_PER_DOUBLING)
MIN_EXPLAINED_SHARE = 0.5  # Even in a mate-pair library, chimeras are the smaller part.
# Mates never run along one strand, while unrelated reads do so as often as not. This is halfway.
MAX_PARALLEL_SHARE = 0.5
AHEAD, BEHIND, BOTH_SIDES, OPPOSED = range(4)  # The rows that `count_pairs` fills.


@inline
def bin_of(room: int) -> int:
    """Return the bin of ROOMS that a room falls in."""
    return int(math.log2(min(max(room, 1), MAX_FRAGMENT)) * BINS_PER_DOUBLING)


@kernel
def count_pairs(first: Placed, second: Placed, rooms: Rows, sizes: Ints) -> tuple[int, int, int]:
    """Count the rooms of the placed pairs, and write the signed size of each on one sequence.

    A size is the outer distance, and is positive if the pair faces inward. Return how many sizes
    were written, the parallel pairs, and the bases.
    """
    count = parallel = bases = 0
    for pair, strand in enumerate(first.strands):
        if strand < 0 or second.strands[pair] < 0:
            continue
        length, both_lengths = first.lengths[pair], first.lengths[pair] + second.lengths[pair]
        ahead, behind = bin_of(first.after[pair] + length), bin_of(first.before[pair] + length)
        rooms[AHEAD, ahead] += 1
        rooms[BEHIND, behind] += 1
        rooms[BOTH_SIDES, min(ahead, behind)] += 1
        parallel, bases = parallel + (strand == second.strands[pair]), bases + both_lengths
        if strand == reverse(second.strands[pair]):
            rooms[OPPOSED, min(ahead, behind)] += 1
            inward = first.after[pair] + length - second.before[pair]
            sizes[count] = inward if inward > 0 else inward - both_lengths
            count += abs(sizes[count]) <= MAX_FRAGMENT
    return count, parallel, bases


@dataclass
class Census:
    """This counts the pairs that have both mates placed."""

    sizes: Counter[int] = field(default_factory=Counter)  # Signed, of the pairs on one sequence.
    # For each bin, the first reads with that room ahead of them, behind them, and on both sides;
    # and those of the last that have a mate on the other strand.
    rooms: Ints = field(default_factory=lambda: ints(OPPOSED + 1, len(ROOMS), fill=0))
    parallel: int = 0  # The pairs whose reads run along one strand.
    bases: int = 0  # Of both mates.

    @classmethod
    def of(cls, first: Placed, second: Placed) -> "Census":
        """Count the pairs of these first and second reads."""
        rooms, sizes = ints(OPPOSED + 1, len(ROOMS), fill=0), ints(len(first.strands))
        count, parallel, bases = count_pairs(first, second, rooms, sizes)
        return cls(tally(sizes[:count]), rooms, parallel, bases)

    def __add__(self, other: "Census") -> "Census":
        return Census(**{name: count + vars(other)[name] for name, count in vars(self).items()})

    def __iadd__(self, other: "Census") -> "Census":
        self.sizes.update(other.sizes)  # In place, as a copy for each block would be slow.
        for name in vars(self).keys() - {"sizes"}:
            vars(self)[name] += vars(other)[name]
        return self

    @property
    def pairs(self) -> int:
        """Return how many pairs were counted."""
        return int(self.rooms[AHEAD].sum())

    @property
    def mate_length(self) -> int:
        """Return the mean length of a mate, which merged pairs have no part in."""
        return self.bases // max(2 * self.pairs, 1)

    def bears_out(self, fragments: Fragments) -> bool:
        """Return whether most of the reads that have room for such a fragment have a mate there."""
        sign = -1 if fragments.outward else 1
        seen = sum(
            pairs
            for size, pairs in self.sizes.items()
            if fragments.low <= sign * size <= fragments.high or 0 < size <= fragments.contamination
        )
        sizes = fragments.low + fragments.step * np.arange(len(fragments.density))
        shares_that_fit = np.append(0, np.cumsum(fragments.density) / fragments.density.sum())
        expected = self.rooms[int(fragments.outward)] @ shares_that_fit[sizes.searchsorted(ROOMS)]
        return seen >= MIN_EXPLAINED_SHARE * expected and self.parallel < MAX_PARALLEL_SHARE * seen

    def is_unrelated(self, max_fragment: int) -> bool:
        """Return whether most reads that lie further than this from any end have no mate nearby."""
        far = max_fragment <= ROOMS
        reads, opposed = self.rooms[BOTH_SIDES, far].sum(), self.rooms[OPPOSED, far].sum()
        near = sum(pairs for size, pairs in self.sizes.items() if abs(size) <= max_fragment)
        return bool(reads >= MIN_PAIRS and min(opposed, near) < MIN_EXPLAINED_SHARE * reads)

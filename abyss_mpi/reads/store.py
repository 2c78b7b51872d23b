"""The read store: this rank's share of the reads, two bits a base, in blocks on disk.

A block is its read lengths (int32), the positions of its unknown bases (int32), and its bases,
four to a byte with the first in the low bits. Which rank holds a read, and in which block, depends
on the number of ranks, so no result may depend on either.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Array, Bases, Ragged, Text, offsets
from abyss_mpi.files import Scratch
from abyss_mpi.kernels import kernel
from abyss_mpi.ranks import Ranks
from abyss_mpi.sequences import UNKNOWN


class Block(NamedTuple):
    library: str
    paired: bool  # Reads 2i and 2i + 1 are mates.
    start: int
    reads: int
    bases: int
    unknowns: int


@dataclass
class Tally:
    """Of one library, or of several added together."""

    pairs: int = 0
    lengths: Counter[int] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.pairs + other.pairs, self.lengths + other.lengths)

    @property
    def reads(self) -> int:
        return self.lengths.total()

    @property
    def bases(self) -> int:
        return self.kmers(1)

    @property
    def longest(self) -> int:
        return max(self.lengths, default=0)

    def kmers(self, k: int) -> int:
        return sum((length - k + 1) * n for length, n in self.lengths.items() if length >= k)


class ReadStore(Scratch):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.blocks: list[Block] = []
        self.tallies: dict[str, Tally] = {}  # This rank's until `close_ranks`, then everyone's.

    def add(self, library: str, reads: Ragged, paired: bool) -> None:
        if not reads.size:
            return
        packed, unknown = pack(reads.values)
        start = self.append(reads.lengths.astype(np.int32))
        self.append(unknown)
        self.append(packed)
        self.blocks.append(
            Block(library, paired, start, reads.size, len(reads.values), len(unknown))
        )
        lengths, counts = np.unique(reads.lengths, return_counts=True)
        added = Counter(dict(zip(lengths.tolist(), counts.tolist(), strict=True)))
        self.tallies[library] = self.tally([library]) + Tally(paired * reads.size // 2, added)

    def close_ranks(self, ranks: Ranks) -> None:
        """Add up the tallies of all ranks, once every read is in."""
        totals: dict[str, Tally] = {}
        for tallies in ranks.all_gather(self.tallies):
            for library, tally in tallies.items():
                totals[library] = totals.get(library, Tally()) + tally
        self.tallies = totals

    def tally(self, libraries: Collection[str]) -> Tally:
        return sum((self.tallies.get(library, Tally()) for library in libraries), Tally())

    def select(self, libraries: Collection[str]) -> list[Block]:
        return [block for block in self.blocks if block.library in libraries]

    def load(self, block: Block) -> Ragged:
        numbers = self.read(block.start, np.empty(block.reads + block.unknowns, np.int32))
        packed = self.read(block.start + numbers.nbytes, np.empty(-(-block.bases // 4), np.uint8))
        bases = unpack(packed)[: block.bases]
        bases[numbers[block.reads :]] = UNKNOWN
        return Ragged(bases, offsets(numbers[: block.reads]))

    def reads(
        self, libraries: Collection[str], progress: Callable[[float], None] = lambda fraction: None
    ) -> Iterator[Ragged]:
        blocks = self.select(libraries)
        for done, block in enumerate(blocks):
            progress(done / len(blocks))
            yield self.load(block)


def pack(bases: Bases) -> tuple[Text, Array]:
    whole, packed = len(bases) & ~3, np.empty(-(-len(bases) // 4), np.uint8)
    last = np.zeros(4, np.int8)
    last[: len(bases) - whole] = bases[whole:]
    pack_quads(bases[:whole].view(np.int32), packed)
    pack_quads(last[: 4 * (whole < len(bases))].view(np.int32), packed[whole // 4 :])
    return packed, np.flatnonzero(bases == UNKNOWN).astype(np.int32)


def unpack(packed: Text) -> Bases:
    quads = np.empty(len(packed), np.int32)
    unpack_quads(packed, quads)
    return quads.view(np.int8)


@kernel
def pack_quads(quads: Array, packed: Text) -> None:
    for index in range(len(quads)):
        quad = quads[index] & 0x03030303
        packed[index] = quad | quad >> 6 | quad >> 12 | quad >> 18


@kernel
def unpack_quads(packed: Text, quads: Array) -> None:
    for index in range(len(packed)):
        byte = np.int32(packed[index])
        quads[index] = (byte | byte << 6 | byte << 12 | byte << 18) & 0x03030303

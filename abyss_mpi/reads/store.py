"""The read store keeps this rank's share of the reads, two bits a base, in blocks on disk.

A block is any barcodes of its pairs or labels of its long reads (int64), its read lengths (int32),
the positions of its unknown bases (int32), and its bases, four to a byte with the first in the low
bits. Any quality classes follow, packed like the bases, under a checksum of their own so that few
stages read them.

A merged pair is stored as its whole fragment, on the first read's strand, and an empty second read.
Which rank holds a read, and in which block, depends on the number of ranks, so no result may depend
on either.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from isal import isal_zlib

from abyss_mpi.core.arrays import Array, Bases, Ragged, Text, offsets, tally
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.sequences import UNKNOWN, unknown_places
from abyss_mpi.kernels import kernel
from abyss_mpi.parallel import Ranks

# A base's quality class is how many of these it reaches. Binned machines tell little more.
CLASS_QUALITIES = 10, 20, 30
GOOD_CLASS = 2  # From Q20 on, a base is seldom wrong.
ASSUMED_CLASS = 2  # That of `quality.ASSUMED_QUALITY`, for the bases of a block that has none.


class DamagedReads(AssemblyError):
    """A stored block does not have its checksum."""


class Block(NamedTuple):
    """A block says where a batch of packed reads lies on disk, and how much it holds."""

    library: str
    part: Path | None  # The file that holds it, unless that is the store's own scratch file.
    paired: bool  # Reads 2i and 2i + 1 are mates.
    start: int  # Its offset in the file.
    reads: int  # This and the next three are counts.
    bases: int
    unknowns: int
    barcodes: int
    checksum: int  # Of all but the quality classes.
    quality_checksum: int | None = None  # It is None if the block has no quality classes.

    @property
    def bases_end(self) -> int:
        """Return the offset in the file just after the bases, where any quality classes start."""
        numbers = 8 * self.barcodes + 4 * (self.reads + self.unknowns)
        return self.start + numbers + (self.bases + 3) // 4

    @property
    def end(self) -> int:
        """Return the offset in the file just after this block."""
        return self.bases_end + (0 if self.quality_checksum is None else (self.bases + 3) // 4)


class Additive:
    """A dataclass of counts inherits this, and then adds up field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(value + getattr(other, name) for name, value in vars(self).items()))


@dataclass
class Found(Additive):
    """These count the reads that showed what the lab added."""

    adapters: Counter[str] = field(default_factory=Counter)  # Only where it is whole.
    primers: Counter[str] = field(default_factory=Counter)
    dimers: int = 0


@dataclass
class ReadCounts(Additive):
    """These are the pairs and the histogram of read lengths, of one library or of several."""

    pairs: int = 0
    lengths: Counter[int] = field(default_factory=Counter)  # As stored, so after merging.
    merged: int = 0  # These pairs are each stored as a fragment and an empty read.
    lost_bases: int = 0  # Merging left this many fewer bases.
    accounts: tuple[dict[str, int], ...] = ()  # What became of the records of each file.
    adapters: int = 0  # The reads that had one cut, and were no dimers.
    found: Found = field(default_factory=Found)

    @classmethod
    def of(cls, lengths: Array, paired: bool) -> "ReadCounts":
        """Count reads of these lengths."""
        return cls(paired * len(lengths) // 2, tally(lengths))

    @property
    def reads(self) -> int:
        """Return the number of reads."""
        return self.lengths.total()

    @property
    def bases(self) -> int:
        """Return the number of bases in all reads, as they are stored."""
        return self.kmers(1)

    @property
    def bases_before_merging(self) -> int:
        """Return the number of bases that trimming left."""
        return self.bases + self.lost_bases

    @property
    def longest(self) -> int:
        """Return the length of the longest read, or 0 if there is none."""
        return max(self.lengths, default=0)

    @property
    def typical_length(self) -> int:
        """Return the median length of a read when each is weighted by its bases, as in N50."""
        lengths, reads = np.array(list(self.lengths)), np.array(list(self.lengths.values()))
        return int(weighted_median(lengths, lengths * reads))

    def kmers(self, k: int) -> int:
        """Return the number of k-mer positions in all reads, with or without unknown bases."""
        return sum((length - k + 1) * n for length, n in self.lengths.items() if length >= k)


class PackedBlock(NamedTuple):
    """This is a block with its bytes, before it has a place on disk."""

    block: Block
    data: Text
    counts: ReadCounts

    @classmethod
    def of(
        cls, library: str, reads: Ragged, paired: bool, barcodes: Array | None,
        qualities: Text | None,
    ) -> "PackedBlock":  # fmt: skip
        """Pack reads, with any barcodes of their pairs and Phred qualities of their bases."""
        unknown, lengths = unknown_places(reads.values).astype(np.int32), reads.lengths
        numbers = np.concatenate((lengths.astype(np.int32), unknown))
        barcodes = np.zeros(0, np.int64) if barcodes is None else barcodes
        data = np.concatenate((barcodes.view(np.uint8), numbers.view(np.uint8), pack(reads.values)))
        sizes = reads.size, len(reads.values), len(unknown), len(barcodes)
        block = Block(library, None, paired, 0, *sizes, isal_zlib.crc32(data))
        if qualities is not None:
            classes = np.empty(len(qualities), np.int8)
            classify_qualities(qualities, classes)
            data = np.concatenate((data, packed := pack(classes)))
            block = block._replace(quality_checksum=isal_zlib.crc32(packed))
        return cls(block, data, ReadCounts.of(lengths, paired))


class ReadStore(ExitStack):
    """The store holds this rank's blocks of every library, for later stages to read again."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.files: dict[Path | None, Scratch] = {None: self.enter_context(Scratch(folder))}
        self.parts: dict[str, Path] = {}
        self.reading: Scratch | None = None
        self.callback(self.stop_reading)
        self.blocks: list[Block] = []
        # These count this rank's reads until `finish_loading`, and then those of all ranks.
        self.library_counts: dict[str, ReadCounts] = {}

    def direct(self, library: str, part: Path) -> None:
        """Keep this rank's blocks of a library in a file that outlives the run."""
        self.stop_reading()  # That may be a damaged file, which this one replaces.
        self.parts[library], self.files[part] = part, self.enter_context(Scratch(part.parent, part))

    def add(self, library: str, reads: Ragged, paired: bool, qualities: Text | None = None) -> None:
        """Write reads as a block, with any Phred qualities of their bases."""
        if reads.size:
            self.put(PackedBlock.of(library, reads, paired, None, qualities))

    def put(self, packed: PackedBlock) -> None:
        """Write a block that this rank or another has packed."""
        block, part = packed.block, self.parts.get(packed.block.library)
        self.blocks.append(block._replace(part=part, start=self.files[part].append(packed.data)))
        self.count(block.library, packed.counts)

    def count(self, library: str, counts: ReadCounts) -> None:
        """Add to this rank's counts of a library."""
        self.library_counts[library] = self.counts([library]) + counts

    def finish_loading(self, ranks: Ranks) -> None:
        """Close the lasting files and add up the counts of all ranks, once every read is in."""
        for part in self.parts.values():
            self.files.pop(part).file.close()  # On NFS, other nodes see a file once it is closed.
        libraries = dict.fromkeys(ranks.add_up(list(self.library_counts)))
        self.library_counts = {name: ranks.add_up(self.counts([name])) for name in libraries}

    def counts(self, libraries: Collection[str]) -> ReadCounts:
        """Return the counts of these libraries added together."""
        return sum(
            (self.library_counts.get(library, ReadCounts()) for library in libraries), ReadCounts()
        )

    def require_kmers(self, libraries: Collection[str], k: int) -> None:
        """Raise an error if no read of these libraries is as long as k."""
        if (longest := self.counts(libraries).longest) < k:
            raise AssemblyError(
                f"k={k} is longer than the longest read, {longest} bases after trimming"
            )

    def select(self, libraries: Collection[str]) -> list[Block]:
        """Return this rank's blocks of these libraries."""
        return [block for block in self.blocks if block.library in libraries]

    def fetch(self, block: Block) -> Text:
        """Return a block's bytes up to the end of its bases."""
        return self.checked_bytes(block.part, block.start, block.bases_end, block.checksum)

    def checked_bytes(self, part: Path | None, start: int, end: int, checksum: int) -> Text:
        """Return a stretch of a file, after checking it against its checksum."""
        file = self.opened(part) if part else self.files[None]
        data = file.read(start, np.empty(end - start, np.uint8))
        if isal_zlib.crc32(data) != checksum:
            raise DamagedReads(f"{file.folder}: stored reads are damaged; run the command again")
        return data

    def opened(self, part: Path) -> Scratch:
        """Return a lasting file, open to be read. Blocks come in order, so only one stays open."""
        if not self.reading or self.reading.folder != part:
            self.stop_reading()
            self.reading = Scratch(part.parent, part, "r")
        return self.reading

    def stop_reading(self) -> None:
        """Close the lasting file that was read last."""
        if self.reading:
            self.reading.close()
        self.reading = None

    def verify(self, block: Block) -> None:
        """Raise an error unless all of a block has its checksums."""
        self.fetch(block)
        if block.quality_checksum is not None:
            self.checked_bytes(block.part, block.bases_end, block.end, block.quality_checksum)

    def barcodes(self, block: Block) -> Array:
        """Return the barcode of each pair of linked reads, or the two of each long read's label."""
        return self.fetch(block)[: 8 * block.barcodes].view(np.int64)

    def load(self, block: Block) -> Ragged:
        """Return a block's reads as base codes."""
        data = self.fetch(block)[8 * block.barcodes :]
        numbers = data[: 4 * (block.reads + block.unknowns)].view(np.int32)
        bases = unpack(data[numbers.nbytes :])[: block.bases]
        bases[numbers[block.reads :]] = UNKNOWN
        return Ragged(bases, offsets(numbers[: block.reads]))

    def qualities(self, block: Block) -> Text:
        """Return the class of each base of `load`: 0 below Q10, 1 below Q20, 2 below Q30, or 3."""
        if block.quality_checksum is None:
            return np.full(block.bases, ASSUMED_CLASS, np.uint8)
        data = self.checked_bytes(block.part, block.bases_end, block.end, block.quality_checksum)
        return unpack(data)[: block.bases].view(np.uint8)

    def reads(
        self, libraries: Collection[str], progress: Callable[[float], None] = lambda fraction: None
    ) -> Iterator[Ragged]:
        """Yield this rank's reads of these libraries, a block at a time."""
        blocks = self.select(libraries)
        for done, block in enumerate(blocks):
            progress(done / len(blocks))
            yield self.load(block)


def pack(bases: Bases) -> Text:
    """Return base codes, or quality classes, four to a byte."""
    whole, packed = len(bases) & ~3, np.empty(-(-len(bases) // 4), np.uint8)
    pack_quads(bases[:whole].view(np.int32), packed)
    if whole < len(bases):
        last = np.zeros(4, np.int8)  # The bases after the last whole four, padded.
        last[: len(bases) - whole] = bases[whole:]
        pack_quads(last.view(np.int32), packed[whole // 4 :])
    return packed


def unpack(packed: Text) -> Bases:
    """Return four base codes for each byte. Unknown bases come back as A."""
    quads = np.empty(len(packed), np.int32)
    unpack_quads(packed, quads)
    return quads.view(np.int8)


@kernel
def classify_qualities(qualities: Text, classes: Array) -> None:
    """Write the class of each Phred quality."""
    low, middle, high = CLASS_QUALITIES
    for index in range(len(qualities)):
        quality = qualities[index]
        classes[index] = np.int8(quality >= low) + (quality >= middle) + (quality >= high)


@kernel
def pack_quads(quads: Array, packed: Text) -> None:
    """Squeeze each quad, which is four base codes seen as one int32, into a byte."""
    for index in range(len(quads)):
        quad = quads[index] & 0x03030303
        packed[index] = quad | quad >> 6 | quad >> 12 | quad >> 18


@kernel
def unpack_quads(packed: Text, quads: Array) -> None:
    """Spread each byte over an int32, as four base codes."""
    for index in range(len(packed)):
        byte = np.int32(packed[index])
        quads[index] = (byte | byte << 6 | byte << 12 | byte << 18) & 0x03030303

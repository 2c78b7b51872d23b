"""The first records of a file, its head, show its format, its qualities and its names."""

from dataclasses import dataclass
from pathlib import Path

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.reads.cleaning.quality import ScoredReads, Scoring, find_scoring, scored_reads
from abyss_mpi.reads.cleaning.trimming import MAX_READ_LENGTH
from abyss_mpi.reads.formats.framing import Batch
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.pairs.names import Names, read_names
from abyss_mpi.settings import Library

LONG_READ_BASES = 64  # Those of a long library need only show that they are not index reads.


@dataclass(frozen=True)
class FileHead:
    """This is what the first records of a file show. Every rank gets a copy."""

    path: Path
    library: Library
    format: str
    layers: list[str]  # The compressions and encodings that were undone, outermost first.
    size: int  # In bytes on disk.
    scoring: Scoring
    record_bytes: float  # The mean size of a record as text.
    longest: int  # The bases of the longest read.
    scored: ScoredReads
    names: dict[bool, Names]  # For each value of `any_suffix` in `read_names`.

    @classmethod
    def of(cls, batch: Batch, library: Library, reader: RecordReader) -> "FileHead":
        """Describe a file from the first batch that its reader gave."""
        scoring = find_scoring(batch, reader.format, library.long)
        scored = scored_reads(batch, scoring)[0]
        # Long reads are cut short for the message, but stay too long to be trimmed.
        lengths = scored.reads.lengths.clip(
            max=LONG_READ_BASES if library.long else MAX_READ_LENGTH + 1
        )
        return cls(
            path=batch.path,
            library=library,
            format=reader.format,
            layers=reader.stream.layers,
            size=reader.stream.size,
            scoring=scoring,
            record_bytes=max(len(batch.text), 1) / max(len(batch.spans), 1),
            longest=int(batch.lengths.max(initial=0)),
            scored=scored.cut_to(lengths),
            names={any_suffix: read_names(batch, any_suffix) for any_suffix in (False, True)},
        )

    @property
    def reads(self) -> Ragged:
        """Return the first reads, without their qualities."""
        return self.scored.reads

    @property
    def bytes_held(self) -> int:
        """Return the size of its arrays."""
        names = (array for each in self.names.values() for array in each)
        return sum(array.nbytes for array in (*self.reads, self.scored.qualities, *names))

    @property
    def mates(self) -> set[int]:
        """Return the mate numbers, 1 or 2, that the names state beyond doubt."""
        return set(self.names[False].mates.tolist()) - {0}

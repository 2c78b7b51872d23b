"""The tools read a draft from FASTA and write it back, with its names and letters intact."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Text, columns, ints, offsets
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.sequences import CODES
from abyss_mpi.core.tables import run_starts
from abyss_mpi.core.text import batches, fill
from abyss_mpi.mapping.links import UNSPECIFIED
from abyss_mpi.reads.cleaning.quality import clean_reads
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.scaffolds.draft import Draft, Seals

# A run of N may only mark a gap of unknown size, so the reads may close it at quite another.
GAP_TOLERANCE = 1000
LOWER_CASE = 0x20  # The bit that makes an ASCII letter lower case.


class Fasta(NamedTuple):
    """This holds the records of a FASTA file as written, with case and ambiguity codes."""

    headers: Ragged
    letters: Ragged

    @classmethod
    def read(cls, path: Path) -> "Fasta":
        """Read a whole FASTA file, which may be compressed."""
        reader, headers, letters = RecordReader(path), [], []
        with reader.stream:
            if reader.format != "FASTA":
                raise AssemblyError(f"{path}: expected sequences in FASTA, not {reader.format}")
            for batch in reader.batches():
                clean_reads(batch)  # For its check of the letters.
                headers.append(batch.headers())
                letters.append(batch.letters())
        return cls(Ragged.joined(headers), Ragged.joined(letters))

    @property
    def sequences(self) -> Ragged:
        """Return the sequences as base codes."""
        return as_codes(self.letters)

    def names(self, path: Path) -> list[bytes]:
        """Return the first word of each header, refusing repeated names and empty records."""
        names = [
            b"".join(bytes(self.headers.item(n)).split()[:1]) for n in range(self.headers.size)
        ]
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise AssemblyError(
                    f"{path}: {count} sequences are named {name.decode(errors='replace')!r}"
                )
        if not self.letters.lengths.all():
            raise AssemblyError(f"{path}: record {np.argmin(self.letters.lengths) + 1} is empty")
        return names

    def text(self) -> Iterator[Text]:
        """Yield the file's text in batches, with each sequence on one line."""
        for part in batches(self.letters.lengths):
            yield fill(">{}\n{}\n", self.headers.take(part), self.letters.take(part)).values

    def draft(self) -> Draft:
        """Return the records as scaffolds whose pieces, still letters, lie between runs of N.

        Ns at either end of a record stay in its piece.
        """
        letters, bounds = self.letters
        gap_begins, gap_ends, owners = inner_runs_of_n(self.letters)
        starts = offsets(np.bincount(owners, minlength=self.letters.size) + 1)
        begins = np.sort(np.concatenate((bounds[:-1], gap_ends)))
        ends = np.sort(np.concatenate((bounds[1:], gap_begins)))
        gaps = np.append(begins[1:] - ends[:-1], 0)
        return Draft(
            pieces=Ragged.slices(letters, begins, ends - begins),
            starts=starts,
            gaps=gaps,
            tolerances=GAP_TOLERANCE + gaps / 2,
            coverage=ints(len(begins), fill=0),
            circular=np.zeros(self.letters.size, bool),
            evidence=ints(len(begins), fill=UNSPECIFIED),
        )

    def sealed(self, draft: Draft, seals: Seals) -> "Fasta":
        """Return the file with the sealed gaps filled. An open gap keeps its case.

        `draft` must be this file's own, and the fills must be letters.
        """
        gap_begins = offsets(draft.pieces.lengths + draft.gaps)[1:] - draft.gaps
        still_open = np.delete(np.arange(draft.pieces.size), seals.gaps)
        runs = Ragged.slices(self.letters.values, gap_begins[still_open], draft.gaps[still_open])
        draft = draft.sealed(seals)
        return Fasta(self.headers, draft.pieces.followed_by(runs).merged(draft.starts))


def as_codes(letters: Ragged) -> Ragged:
    """Return the letters as base codes."""
    return Ragged(CODES[letters.values], letters.starts)


def is_n(letters: Text) -> Flags:
    """Return, for each letter, whether it is N in either case."""
    return (letters | LOWER_CASE) == ord("n")


def inner_runs_of_n(sequences: Ragged) -> tuple[Ints, Ints, Ints]:
    """Return the begin, end and sequence of each run of N that has letters on both sides."""
    letters, bounds = sequences
    unknown = np.flatnonzero(is_n(letters))
    owners = np.searchsorted(bounds, unknown, side="right") - 1
    runs = run_starts(columns(unknown - np.arange(len(unknown)), owners))
    firsts, lasts = runs[:-1], runs[1:] - 1
    begins, ends, owners = unknown[firsts], unknown[lasts] + 1, owners[firsts]
    inner = (begins > bounds[owners]) & (ends < bounds[owners + 1])
    return begins[inner], ends[inner], owners[inner]

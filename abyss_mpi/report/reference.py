"""Sequences are aligned to a reference genome, and each gets its best chain of hits."""

import io
import re
import tempfile
from collections.abc import Iterator
from operator import ne
from pathlib import Path
from typing import Any, NamedTuple

from abyss_mpi.core.errors import AssemblyError, require
from abyss_mpi.reads.formats.streams import Stream

# These follow QUAST, so that the figures can be compared with published ones.
MIN_ALIGNMENT, MIN_IDENTITY = 65, 0.95
# Neighbouring hits that are out of place by more than this are a local or an extensive misassembly,
LOCAL, EXTENSIVE = 200, 1000
MAX_GAP_ERROR = 10_000  # but across a scaffold's gap, this much is allowed.

# What a break costs a chain, in aligned bases, so that no short hit is worth a misassembly.
PENALTIES = {"": 0, "local": 25, "relocation": 250, "inversion": 250, "translocation": 250}
MATCH, INSERTION, DELETION = range(3)  # CIGAR operations.
MIN_SPLITTING_INDEL = 6  # A poor hit is split at indels this long. QUAST calls shorter ones short.
NO_LONG_JOINS = 0x400  # This flag stops minimap2 from hiding a misassembly inside one alignment.
MAX_HITS = 500  # Of one sequence, as the time to chain them grows with the square of their number.


class Hit(NamedTuple):
    """A hit aligns a stretch of an assembled sequence to a stretch of a chromosome."""

    start: int  # On the sequence.
    end: int
    chromosome: str
    low: int  # On the reference.
    high: int
    strand: int  # 1 or -1, as mappy gives it.
    edits: int  # Bases that are mismatched, inserted or deleted.
    cigar: list[list[int]]  # Pairs of (length, operation), along the reference.

    @property
    def length(self) -> int:
        """Return how many bases of the sequence are aligned."""
        return self.end - self.start


class Junction(NamedTuple):
    """A junction says how two successive hits of a sequence disagree with the reference."""

    kind: str  # A key of PENALTIES: the kind of misassembly, or "" for none.
    deleted: int  # How much further apart the two hits are on the reference than on the sequence.


def is_good(hit: Hit) -> bool:
    """Return whether a hit is long enough and similar enough to count."""
    columns = sum(length for length, _ in hit.cigar)
    return columns >= MIN_ALIGNMENT and hit.edits <= (1 - MIN_IDENTITY) * columns


def consumed(length: int, operation: int) -> tuple[int, int]:
    """Return the bases that a CIGAR operation takes from the reference and from the sequence."""
    return (0 if operation == INSERTION else length), (0 if operation == DELETION else length)


def read_sequences(path: Path) -> list[tuple[str, str]]:
    """Return each (name, upper-case bases) of a FASTA or GenBank file, compressed or not."""
    from Bio import SeqIO

    with Stream(path, path) as stream, stream.reporting_damage(""):
        text = stream.plain.read().decode(errors="replace")
    if text.strip() and not text.startswith((">", "LOCUS")):
        raise AssemblyError(f"{path}: it is neither FASTA nor GenBank")
    try:
        records = SeqIO.parse(io.StringIO(text), "genbank" if text.startswith("LOCUS") else "fasta")
        return [(record.id, str(record.seq).upper()) for record in records]
    except ValueError as error:
        raise AssemblyError(f"{path}: {str(error).splitlines()[0]}") from None


class Reference:
    """A reference holds a genome's chromosomes, and minimap2's index of them."""

    def __init__(self, path: Path, circular: bool = True) -> None:
        """Read and index the genome. If `circular`, a sequence may run across an origin."""
        self.mappy: Any = require("mappy", "evaluate", "comparing with a reference")
        records = read_sequences(path)
        self.sequences, self.circular = dict(records), circular
        self.size = sum(map(len, self.sequences.values()))
        if not self.size or len(self.sequences) < len(records):
            cause = "two sequences have the same name" if self.size else "it holds no sequence"
            raise AssemblyError(f"{path}: {cause}")
        with tempfile.NamedTemporaryFile("w", suffix=".fa") as file:
            file.writelines(f">{name}\n{bases}\n" for name, bases in records)
            file.flush()
            self.aligner = self.mappy.Aligner(
                file.name, preset="asm10", best_n=50, bw=LOCAL, min_dp_score=MIN_ALIGNMENT,
                scoring=(1, 5, 4, 2, 16, 1), extra_flags=NO_LONG_JOINS,
            )  # fmt: skip

    def hits(self, sequence: str) -> list[Hit]:
        """Return the good hits of a sequence, longest first."""
        found: list[Hit] = []
        # Ten Ns or more are a gap, and the pieces between gaps are aligned separately.
        for piece in re.finditer("[^N]+(?:N{1,9}[^N]+)*", sequence):
            for hit in self.aligner.map(piece[0]):
                span = piece.start() + hit.q_st, piece.start() + hit.q_en
                whole = Hit(*span, hit.ctg, hit.r_st, hit.r_en, hit.strand, hit.NM, hit.cigar)
                parts = [whole] if is_good(whole) else self.split(sequence, whole)
                found += filter(is_good, parts)
        return sorted(found, key=lambda hit: -hit.length)[:MAX_HITS]

    def along_reference(self, bases: str, hit: Hit) -> str:
        """Return the bases, reverse complemented if the hit is on the reverse strand."""
        return bases if hit.strand > 0 else str(self.mappy.revcomp(bases))

    def split(self, sequence: str, hit: Hit) -> Iterator[Hit]:
        """Yield the parts of a poor hit between its longer indels, as some may be good."""
        chromosome = self.sequences[hit.chromosome]
        bases = self.along_reference(sequence[hit.start : hit.end], hit)
        place, done = hit.low, 0  # How far the alignment has got on the chromosome and in `bases`,
        low, begin = place, done  # and where the current part began.
        edits, cigar = 0, list[list[int]]()
        closing_indel = [MIN_SPLITTING_INDEL, DELETION]  # It ends the last part.
        for length, operation in [*hit.cigar, closing_indel]:
            on_reference, on_sequence = consumed(length, operation)
            if operation == MATCH:
                theirs, ours = chromosome[place : place + length], bases[done : done + length]
                edits += sum(map(ne, theirs, ours))
                cigar.append([length, operation])
            elif length < MIN_SPLITTING_INDEL:
                edits += length
                cigar.append([length, operation])
            else:
                if hit.strand > 0:
                    start, end = hit.start + begin, hit.start + done
                else:
                    start, end = hit.end - done, hit.end - begin
                yield Hit(start, end, hit.chromosome, low, place, hit.strand, edits, cigar)
                low, begin = place + on_reference, done + on_sequence
                edits, cigar = 0, []
            place, done = place + on_reference, done + on_sequence

    def junction(self, sequence: str, left: Hit, right: Hit) -> Junction:
        """Judge whether two successive hits of a sequence are a misassembly, and of what kind."""
        if left.chromosome != right.chromosome:
            return Junction("translocation", 0)
        if left.strand != right.strand:
            return Junction("inversion", 0)
        apart = right.low - left.high if left.strand > 0 else left.low - right.high
        deleted = apart - (right.start - left.end)
        if self.circular:
            deleted = min(deleted, deleted + len(self.sequences[left.chromosome]), key=abs)
        if abs(deleted) <= MAX_GAP_ERROR and sequence.find("N" * 10, left.end, right.start) >= 0:
            return Junction("", 0)  # The size of a gap is only an estimate.
        if abs(deleted) > EXTENSIVE:
            return Junction("relocation", deleted)
        return Junction("local" if abs(deleted) > LOCAL else "", deleted)

    def best_chain(self, sequence: str) -> list[Hit]:
        """Return the chain of hits that covers the most of the sequence with the fewest breaks."""
        hits = sorted(self.hits(sequence), key=lambda hit: (hit.end, hit.start))
        best: list[tuple[float, list[Hit]]] = []  # The best score and chain that end in each hit.
        for hit in hits:
            score_per_base = 1 - 2 * hit.edits / hit.length
            score, before = score_per_base * hit.length, list[Hit]()
            for total, chain in best:
                last = chain[-1]
                could_win = total + hit.end - last.end > score
                if last.start < hit.start and could_win:
                    total += score_per_base * (hit.end - max(hit.start, last.end))
                    # The 1 makes fewer hits win a tie.
                    total -= PENALTIES[self.junction(sequence, last, hit).kind] + 1
                    if total > score:
                        score, before = total, chain
            best.append((score, [*before, hit]))
        return max(best, key=lambda item: item[0])[1] if best else []

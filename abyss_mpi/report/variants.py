"""How an assembly differs from a reference: insertions and deletions, and novel sequence."""

import re
from collections.abc import Iterator
from itertools import pairwise
from urllib.parse import quote

from abyss_mpi.report.evaluation import LONGEST_SKIP, Evaluation, Explained
from abyss_mpi.report.reference import DELETION, INSERTION, MATCH, Hit, Reference

SHORTEST_NOVEL = 100
Variant = tuple[str, int, int, str]  # The reference's chromosome[low:high] becomes these bases.


def along_reference(reference: Reference, bases: str, hit: Hit) -> str:
    return bases if hit.strand > 0 else str(reference.mappy.revcomp(bases))


def variants_of(reference: Reference, sequence: Explained) -> Iterator[Variant]:
    _, bases, chain = sequence
    for hit in chain:
        aligned = along_reference(reference, bases[hit.start : hit.end], hit)
        place = hit.low
        done = 0
        for length, operation in hit.cigar:
            gone, added = length * (operation != INSERTION), length * (operation != DELETION)
            if operation != MATCH:
                yield hit.chromosome, place, place + gone, aligned[done : done + added]
            place, done = place + gone, done + added
    # A long one ends an alignment, and lies between two.
    for left, right in pairwise(chain):
        deleted = reference.joint(bases, left, right).deleted
        low, high = (left.high, right.low) if left.strand > 0 else (right.high, left.low)
        overlap = max(low - high, left.end - right.start, 0)
        if deleted and max(overlap, abs(deleted)) <= LONGEST_SKIP:
            begin, end = (
                (left.end, right.start + overlap)
                if left.strand > 0
                else (left.end - overlap, right.start)
            )
            between = along_reference(reference, bases[begin:end], left)
            yield left.chromosome, low, high + overlap, between


def vcf(evaluation: Evaluation) -> str:
    reference, rows = evaluation.reference, {}
    for sequence in evaluation.sequences:
        for chromosome, low, high, added in variants_of(reference, sequence):
            bases = reference.sequences[chromosome]
            if low and "N" not in added:
                rows[chromosome, low, bases[low - 1 : high], bases[low - 1] + added] = sequence.name
    lines = ["##fileformat=VCFv4.2"]
    lines += [
        f"##contig=<ID={name},length={len(bases)}>" for name, bases in reference.sequences.items()
    ]
    lines.append('##INFO=<ID=CONTIG,Number=1,Type=String,Description="Where it was assembled">')
    lines.append("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO")
    for (chromosome, position, old, new), name in sorted(rows.items()):
        lines.append(f"{chromosome}\t{position}\t.\t{old}\t{new}\t.\tPASS\tCONTIG={quote(name)}")
    return "\n".join(lines) + "\n"


def novel_fasta(evaluation: Evaluation) -> str:
    """The stretches that align nowhere, named NAME:FIRST-LAST."""
    records = []
    for name, bases, _ in evaluation.sequences:
        rest = bytearray(bases.encode("ascii", "replace"))
        for hit in evaluation.reference.hits(bases):
            rest[hit.start : hit.end] = b"N" * (hit.end - hit.start)
        for run in re.finditer(rb"[^N]{%d,}" % SHORTEST_NOVEL, rest):
            records.append(f">{name}:{run.start() + 1}-{run.end()}\n{run[0].decode()}\n")
    return "".join(records)

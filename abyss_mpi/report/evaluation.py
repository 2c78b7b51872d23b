"""An assembly is judged against a reference here. docs/evaluation.md defines the figures."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.sequences import encode
from abyss_mpi.core.tables import distinct
from abyss_mpi.kmers.nthash import NO_KMER, Hasher
from abyss_mpi.report.reference import MATCH, Hit, Junction, Reference, read_sequences
from abyss_mpi.report.statistics import MIN_LENGTH

MISASSEMBLIES = "relocation", "inversion", "translocation"
# Contigs are classed as correct or not by the limits of Simpson et al. 2009.
MIN_CLASSED_LENGTH = 100
UNALIGNED_END = 5  # A correct contig leaves fewer bases than this unaligned at either end,
MAX_SKIP = 50_000  # and skips no more of the reference than this.
# A base is held if such a word over it is anywhere in the assembly, and lost in so long a stretch.
HELD_WORD, MIN_LOST_STRETCH = 31, 50


class AlignedSequence(NamedTuple):
    """This is a sequence of the assembly, with its best chain of hits on the reference."""

    name: str
    bases: str
    chain: list[Hit]


def length_at_half(lengths: list[int], genome_size: int) -> int:
    """Return the length at which the sum, longest first, reaches half the genome, or else 0."""
    ordered = np.sort(lengths)[::-1]
    index = np.searchsorted(np.cumsum(ordered), genome_size / 2)
    return int(ordered[index]) if index < len(ordered) else 0


def lost_bases(reference: Iterable[str], assembly: Iterable[str]) -> int:
    """Count the reference's bases that an assembly has from no copy, in records of any length."""
    hasher, lost = Hasher.of(HELD_WORD), 0
    held = distinct(hasher.hash_all(encode(*assembly)).values, np.array([NO_KMER]))
    for chromosome in reference:
        words = hasher.hash_all(encode(chromosome)).values
        places = np.flatnonzero(held[held.searchsorted(words) % len(held)] == words)
        stretches = np.diff(places, prepend=-HELD_WORD, append=len(chromosome)) - HELD_WORD
        lost += int(stretches[stretches >= MIN_LOST_STRETCH].sum())
    return lost


@dataclass
class Evaluation:
    """An evaluation holds an assembly's sequences as they align to a reference."""

    reference: Reference
    sequences: list[AlignedSequence]
    lost_bases: int

    @classmethod
    def of(cls, reference: Reference, path: Path) -> "Evaluation":
        """Align the assembly in this file to the reference."""
        records = read_sequences(path)
        sequences = [
            AlignedSequence(name, bases, reference.best_chain(bases))
            for name, bases in records
            if len(bases) >= MIN_CLASSED_LENGTH
        ]
        lost = lost_bases(reference.sequences.values(), [bases for _, bases in records])
        return cls(reference, sequences, lost)

    def figures(self) -> dict[str, Any]:
        """Return the figures of contiguity and correctness, under their keys in the summary."""
        reference, counts, blocks = self.reference, Counter[str](), []
        covered = {name: np.zeros(len(bases), bool) for name, bases in reference.sequences.items()}
        long = [sequence for sequence in self.sequences if len(sequence.bases) >= MIN_LENGTH]
        for sequence in long:
            blocks += self.aligned_blocks(sequence)
            counts.update(self.count_errors(sequence))
            for hit in sequence.chain:
                covered[hit.chromosome][hit.low : hit.high] = True
        known = reference.size - sum(bases.count("N") for bases in reference.sequences.values())
        reached, aligned = sum(int(flags.sum()) for flags in covered.values()), sum(blocks)
        classes = Counter(map(self.class_of, self.sequences))
        return {
            "sequences": len(long),
            "length": sum(len(sequence.bases) for sequence in long),
            "ng50": length_at_half([len(sequence.bases) for sequence in long], reference.size),
            "nga50": length_at_half(blocks, reference.size),
            "aunga": round(sum(block**2 for block in blocks) / reference.size),
            "genome_fraction": round(100 * reached / max(known, 1), 3),
            "lost_bases": self.lost_bases,
            "duplication": round(aligned / max(reached, 1), 3),
            "mismatches_per_100kb": round(1e5 * counts["mismatches"] / max(aligned, 1), 2),
            "indels_per_100kb": round(1e5 * counts["indels"] / max(aligned, 1), 2),
            "misassemblies": sum(counts[kind] for kind in MISASSEMBLIES),
            **{f"{kind}s": counts[kind] for kind in MISASSEMBLIES},
            "local_misassemblies": counts["local"],
            "breakpoints": counts["breakpoints"],
            **{f"{name}_contigs": classes[name] for name in ("correct", "incorrect", "unaligned")},
        }

    def junctions(self, bases: str, hits: list[Hit]) -> list[Junction]:
        """Return the junction between each of a sequence's hits and the next."""
        return [self.reference.junction(bases, left, right) for left, right in pairwise(hits)]

    def aligned_blocks(self, sequence: AlignedSequence) -> list[int]:
        """Return the aligned bases in each stretch of a sequence between its misassemblies."""
        _, bases, chain = sequence
        blocks = [chain[0].length] if chain else []
        for last, hit in pairwise(chain):
            if self.reference.junction(bases, last, hit).kind in MISASSEMBLIES:
                blocks.append(0)
            blocks[-1] += hit.end - max(hit.start, last.end)
        return blocks

    def count_errors(self, sequence: AlignedSequence) -> Counter[str]:
        """Count a sequence's misassemblies by kind, and its indels, mismatches and breakpoints."""
        _, bases, chain = sequence
        counts = Counter(junction.kind for junction in self.junctions(bases, chain))
        for hit in chain:
            indels = [length for length, operation in hit.cigar if operation != MATCH]
            counts.update(indels=len(indels), mismatches=hit.edits - sum(indels))
        long_hits = [hit for hit in chain if hit.length >= MIN_LENGTH]
        counts["breakpoints"] = sum(bool(kind) for kind, _ in self.junctions(bases, long_hits))
        return counts

    def class_of(self, sequence: AlignedSequence) -> str:
        """Class a sequence as correct, incorrect or unaligned, as the ABySS 1.0 paper does."""
        _, bases, chain = sequence
        if not chain:
            return "unaligned"
        colinear = all(
            kind not in ("inversion", "translocation") and abs(deleted) <= MAX_SKIP
            for kind, deleted in self.junctions(bases, chain)
        )
        whole = max(chain[0].start, len(bases) - chain[-1].end) < UNALIGNED_END
        return "correct" if colinear and whole else "incorrect"

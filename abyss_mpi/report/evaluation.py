"""An assembly judged against a reference. docs/evaluation.md defines the figures."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.report.reference import MATCH, Hit, Reference, read_sequences
from abyss_mpi.report.statistics import SHORTEST

MISASSEMBLIES = "relocation", "inversion", "translocation"
# The classes of Simpson et al. 2009.
SHORTEST_CLASSED, LOOSE_END, LONGEST_SKIP = 100, 5, 50_000


class Explained(NamedTuple):
    name: str
    bases: str
    chain: list[Hit]


def length_at_half(lengths: list[int], genome_size: int) -> int:
    ordered = np.sort(lengths)[::-1]
    return int(np.append(ordered, 0)[np.searchsorted(np.cumsum(ordered), genome_size / 2)])


@dataclass
class Evaluation:
    reference: Reference
    sequences: list[Explained]

    @classmethod
    def of(cls, reference: Reference, path: Path) -> "Evaluation":
        records = (record for record in read_sequences(path) if len(record[1]) >= SHORTEST_CLASSED)
        return cls(
            reference, [Explained(*record, reference.explain(record[1])) for record in records]
        )

    def figures(self) -> dict[str, Any]:
        reference, counts, blocks = self.reference, Counter[str](), []
        covered = {name: np.zeros(len(bases), bool) for name, bases in reference.sequences.items()}
        long = [sequence for sequence in self.sequences if len(sequence.bases) >= SHORTEST]
        for _, bases, chain in long:
            for last, hit in pairwise([None, *chain]):
                assert hit
                kind = reference.joint(bases, last, hit).kind if last else "first"
                counts[kind] += 1
                if kind == "first" or kind in MISASSEMBLIES:
                    blocks.append(0)
                blocks[-1] += hit.end - max(hit.start, last.end if last else 0)
                covered[hit.chromosome][hit.low : hit.high] = True
                gaps = [length for length, operation in hit.cigar if operation != MATCH]
                counts.update(indels=len(gaps), mismatches=hit.edits - sum(gaps))
            breaks = pairwise(hit for hit in chain if hit.end - hit.start >= SHORTEST)
            counts["breakpoints"] += sum(bool(reference.joint(bases, *two).kind) for two in breaks)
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
            "duplication": round(aligned / max(reached, 1), 3),
            "mismatches_per_100kb": round(1e5 * counts["mismatches"] / max(aligned, 1), 2),
            "indels_per_100kb": round(1e5 * counts["indels"] / max(aligned, 1), 2),
            "misassemblies": sum(counts[kind] for kind in MISASSEMBLIES),
            **{f"{kind}s": counts[kind] for kind in MISASSEMBLIES},
            "local_misassemblies": counts["local"],
            "breakpoints": counts["breakpoints"],
            **{f"{name}_contigs": classes[name] for name in ("correct", "incorrect", "unaligned")},
        }

    def class_of(self, sequence: Explained) -> str:
        _, bases, chain = sequence
        if not chain:
            return "unaligned"
        joints = (self.reference.joint(bases, *two) for two in pairwise(chain))
        colinear = all(
            j.kind not in ("inversion", "translocation") and abs(j.deleted) <= LONGEST_SKIP
            for j in joints
        )
        whole = max(chain[0].start, len(bases) - chain[-1].end) < LOOSE_END
        return "correct" if colinear and whole else "incorrect"

"""Which files belong together, judged from their first records."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abyss_mpi.reads.framing import LENGTH
from abyss_mpi.reads.names import Names, read_names
from abyss_mpi.reads.quality import quality_offset
from abyss_mpi.reads.records import Batch

# A trimmer may have dropped many mates, but names of unrelated reads hardly ever agree.
LEAST_MATCHED = 0.2


@dataclass(frozen=True)
class Survey:
    """What the head of a file shows."""

    path: Path
    library: str
    format: str
    quality_offset: int
    record_bytes: float
    longest: int
    size: int
    names: tuple[Names, Names]  # Read strictly, and loosely.

    @classmethod
    def of(cls, head: Batch, library: str, format: str, size: int) -> "Survey":
        names = read_names(head, False), read_names(head, True)
        record_bytes = len(head.text) / len(head.spans)
        longest = int(head.spans[:, LENGTH].max())
        offset = quality_offset(head)
        return cls(head.path, library, format, offset, record_bytes, longest, size, names)


@dataclass(frozen=True)
class Lane:
    """One file of single reads, one of interleaved pairs, or two files of mates."""

    files: tuple[int, ...]
    paired: bool
    loose_names: bool = False


def interleaved_share(names: Names) -> float:
    fragments = names.fragments
    same = np.concatenate(([False], fragments[1:] == fragments[:-1], [False]))
    twins = same[1:-1] & ~same[:-2] & ~same[2:]  # Three in a row are not a pair.
    return 2 * int(twins.sum()) / len(fragments)


def matched_share(first: Names, second: Names) -> float:
    """The share of reads with a namesake in the other file, or 0 if both claim to be one mate."""
    if first.mates.any() and np.array_equal(np.unique(first.mates), np.unique(second.mates)):
        return 0.0
    shorter, longer = sorted((first.fragments, second.fragments), key=len)
    return float(np.isin(shorter, longer).mean())


def find_lanes(surveys: list[Survey], pairable: set[str]) -> list[Lane]:
    lanes, left = [], list(range(len(surveys)))
    while left:
        file = left.pop(0)
        survey = surveys[file]
        options = [(LEAST_MATCHED, Lane((file,), False))]
        for loose in (False, True) if survey.library in pairable else ():
            names = survey.names[loose]
            options.append((interleaved_share(names), Lane((file,), True, loose)))
            for other in left:
                if surveys[other].library == survey.library:
                    share = matched_share(names, surveys[other].names[loose])
                    options.append((share, Lane((file, other), True, loose)))
        lane = max(options, key=lambda option: round(option[0], 1))[1]  # The first of the best.
        left = [other for other in left if other not in lane.files]
        lanes.append(lane)
    return lanes

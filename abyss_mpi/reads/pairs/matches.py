"""Samples of read names show whether one file holds both mates, or two files hold one each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import ints
from abyss_mpi.core.tables import take
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.pairs.names import Names, read_names

SAMPLE_NAMES = 4096  # Enough to measure a share of matching names to within a percent or two.
# A trimmer may have dropped many mates, but names of unrelated reads hardly ever agree.
MIN_MATCHED = 0.2
MIN_MATCHED_NAMES = 40  # In a sample of whole files, so many are no accident at any share.
MAX_HASH = 2**63 - 1


class NameSample(NamedTuple):
    """These are some of a file's names: those of its head, or the lowest hashes of all."""

    names: Mapping[bool, Names]  # For each value of `any_suffix` in `read_names`.
    records: int | None = None  # In the whole file, if it was read through.
    longest: int = 0  # The bases of the longest read, if it was read through.

    @classmethod
    def of_file(cls, reader: RecordReader) -> "NameSample":
        """Read a file through. Mates share a hash, so they are sampled together from any place."""
        sample = dict.fromkeys((False, True), Names(ints(0), ints(0)))
        longest = 0
        for batch in reader.batches():
            longest = max(longest, int(batch.lengths.max(initial=0)))
            for any_suffix, held in sample.items():
                fresh = read_names(batch, any_suffix)
                fresh = take(fresh, fresh.fragments < sample_limit(held))
                both = Names(*map(np.concatenate, zip(held, fresh, strict=True)))
                lowest = both.fragments.argsort(kind="stable")[:SAMPLE_NAMES]
                sample[any_suffix] = take(both, lowest)
        return cls(sample, reader.records, longest)


def sample_limit(names: Names) -> int:
    """Return the hash below which a sample of a whole file holds every name."""
    return int(names.fragments[-1]) if len(names.fragments) == SAMPLE_NAMES else MAX_HASH


class Match(NamedTuple):
    """A match is one file that holds both mates, or two files of mates."""

    files: tuple[int, ...]
    any_suffix: bool = False  # Whether endings such as .1 and _F mark mates, as /1 does.
    share: float = 0.0  # Of the reads that have a mate, in the smaller file.
    by_position: bool = False
    guessed: bool = False  # Whether the names fit another choice of files as well.


def count_interleaved(names: Names) -> tuple[int, int]:
    """Return how many reads lie next to their mate, and out of how many."""
    fragments = names.fragments
    same = np.concatenate(([False], fragments[1:] == fragments[:-1], [False]))
    pairs = same[1:-1] & ~same[:-2] & ~same[2:]  # Three in a row are not a pair.
    return 2 * int(pairs.sum()), len(fragments)


def claim_the_same_mate(first: Names, second: Names) -> bool:
    """Return whether the names of two files give the same mate numbers."""
    ours, theirs = np.unique(first.mates), np.unique(second.mates)
    return bool(ours.any()) and np.array_equal(ours, theirs) and not swapped_mates(first, second)


def swapped_mates(first: Names, second: Names) -> bool:
    """Return whether two files are in step and each holds both mates, as after reorienting."""
    ours, theirs = take(first, slice(len(second.mates))), take(second, slice(len(first.mates)))
    opposite = (ours.fragments == theirs.fragments) & (ours.mates * theirs.mates == 2)
    return bool(opposite.all()) and len(np.unique(ours.mates)) == 2


def count_shared(first: Names, second: Names, whole: bool) -> tuple[int, int]:
    """Return how many names of the smaller sample are in the other, and out of how many."""
    if claim_the_same_mate(first, second):
        return 0, 0
    limit = min(sample_limit(first), sample_limit(second)) if whole else MAX_HASH
    hashes = (names.fragments[names.fragments <= limit] for names in (first, second))
    fewer, more = sorted(hashes, key=len)
    return int(np.isin(fewer, more).sum()), len(fewer)


def match_by_name(files: tuple[int, ...], samples: Mapping[int, NameSample]) -> Match | None:
    """Return how the names within one file, or of two, pair up, or None if too few do."""
    whole, matches = samples[files[0]].records is not None, []
    for any_suffix in (False, True):
        first, *others = (samples[file].names[any_suffix] for file in files)
        found, total = count_shared(first, others[0], whole) if others else count_interleaved(first)
        if found and (found >= MIN_MATCHED * total or (whole and found >= MIN_MATCHED_NAMES)):
            matches.append(Match(files, any_suffix, found / total))
    # Rounding makes close shares tie, and a tie goes to the plainer reading of the names.
    return max(matches, key=lambda match: round(match.share, 1), default=None)

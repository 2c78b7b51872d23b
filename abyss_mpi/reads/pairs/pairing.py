"""Mates are put side by side. Most arrive in step, and the rest are matched by name at the end."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Ragged, columns, ints
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.strands import mate_of
from abyss_mpi.core.tables import joined, row_order, run_starts, take
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.cleaning.quality import ScoredReads


class LabelledReads(NamedTuple):
    """These are reads with the labels that pair them, one value of each for every read."""

    scored: ScoredReads
    fragments: Ints  # The hash of the name, which mates share.
    lanes: Ints
    order: Ints  # It sorts first mates before second ones, and then follows the files.
    barcodes: Ints


NO_READS = LabelledReads(ScoredReads(Ragged.of([], np.int8), np.empty(0, np.uint8)), *ints(4, 0))


def mates_in_step(first: Ints, second: Ints) -> Ints:
    """Return the pairs that have the same name at the same position in two batches.

    The indices are side by side, and count through the first batch and on into the second.
    """
    shared = min(len(first), len(second))
    matched = np.flatnonzero(first[:shared] == second[:shared])
    return columns(matched, matched + len(first)).ravel()


def mates_in_a_row(keys: Array) -> Ints:
    """Return the indices of neighbours with equal keys, taken two at a time."""
    starts = run_starts(keys)
    place_in_run = np.arange(len(keys)) - np.repeat(starts[:-1], np.diff(starts))
    second = np.flatnonzero(place_in_run & 1)  # Every odd place closes a pair.
    return columns(second - 1, second).ravel()


def split_pairs(labelled: LabelledReads, mates: Ints) -> tuple[LabelledReads, LabelledReads]:
    """Return the pairs that `mates` lists, each with its first mate first, and the other reads."""
    unmatched = np.ones(len(labelled.order), bool)
    unmatched[mates] = False
    order, places = labelled.order[mates], np.arange(len(mates))
    swapped = np.repeat(order[0::2] > order[1::2], 2)
    mates = mates[np.where(swapped, mate_of(places), places)]
    return take(labelled, mates), take(labelled, unmatched)


class UnmatchedReads(Scratch):
    """Reads whose mate was not beside them wait here, on disk, in slices that fit in memory."""

    def __init__(self, folder: Path, slices: int) -> None:
        super().__init__(folder)
        self.slices: list[list[tuple[int, int]]] = [[] for _ in range(slices)]  # (start, size)

    def add(self, unmatched: LabelledReads) -> None:
        """Write each read to the slice that its name picks, so that mates share a slice."""
        # The high bits pick the slice, so that a slice still spreads over all ranks.
        slices = (unmatched.fragments >> 32) % len(self.slices)
        for index in np.unique(slices):
            piece = np.frombuffer(pickle.dumps(take(unmatched, slices == index)), np.uint8)
            self.slices[index].append((self.append(piece), len(piece)))

    def match(self, ranks: Ranks) -> Iterator[tuple[int, LabelledReads, LabelledReads]]:
        """Yield batches of (lane, pairs, orphans). Mates meet on the rank that their name picks."""
        if not ranks.any(self.size > 0):
            return
        for pieces in self.slices:
            stored = (self.read(start, np.empty(size, np.uint8)) for start, size in pieces)
            parts = [pickle.loads(piece.data) for piece in stored]
            held = joined(parts or [NO_READS])
            if arrived := ranks.deal(partial(take, held), held.fragments % ranks.size):
                yield from match_names(joined(arrived))


def match_names(unmatched: LabelledReads) -> Iterator[tuple[int, LabelledReads, LabelledReads]]:
    """Pair the reads of each lane by sorting their names, and yield (lane, pairs, orphans)."""
    keys = columns(unmatched.fragments, unmatched.lanes, unmatched.order, unmatched.barcodes)
    by_name = row_order(keys)
    for lane in np.unique(unmatched.lanes):
        reads = take(unmatched, by_name[unmatched.lanes[by_name] == lane])
        pairs, orphans = split_pairs(reads, mates_in_a_row(reads.fragments))
        yield int(lane), pairs, orphans

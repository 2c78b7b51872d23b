"""A scaffold conflicts with a map where their alignment stops, though both go on.

    scaffold   --|---|--|-----|--+--|-|----|---|--|----|--
    map        --|---|--|-----|-----------|--|------|--|---|--

The fault lies between the last labels that align, and the first that align again or else the next.
"""

from itertools import groupby
from typing import NamedTuple

from abyss_mpi.core.strands import is_reverse, sequence_of
from abyss_mpi.scaffolds.optical.placements import MapPlacements, Placement

MAX_OVERHANG = 5  # As many unaligned labels may be the errors of a map's end.
MIN_CONFIDENCE = 3  # Any false alignment within a scaffold would conflict, so more is asked.
# Two alignments along one map are one, if what lies between differs by these bases and this share.
MAX_INDEL, MAX_INDEL_SHARE = 20_000, 0.1
# An alignment often runs on by chance for a few labels, and never for many.
USUAL_RUN_ON, MAX_RUN_ON = 2, 15
MAX_UNALIGNED = 30  # With more labels between two alignments, each has a conflict of its own.


class Conflict(NamedTuple):
    """This is a stretch of a scaffold that holds a conflict."""

    scaffold: int
    start: int
    end: int
    maps: int  # The index of the set of maps,
    name: int  # the map's ID,
    position: int  # and where on it the alignment stops.


def stops_short(placed: MapPlacements, each: Placement, side: int) -> bool:
    """Return whether the scaffold and the map both go on beyond a side: 0 is left and -1 right."""
    overhangs = []
    for labels, label in (placed.labels, each.ours[side]), (placed.map_labels, each.theirs[side]):
        first, end = labels.starts[labels.strands[label] :][:2]
        overhangs.append(end - 1 - label if side else label - first)
    return bool(min(overhangs) > MAX_OVERHANG)


def continues(placed: MapPlacements, left: Placement, right: Placement) -> bool:
    """Return whether a placement goes on from another, along the same map and at its distance."""
    ours = placed.labels.positions[right.ours[0]] - placed.labels.positions[left.ours[-1]]
    positions = placed.map_labels.positions
    difference = positions[right.theirs[0]] - positions[left.theirs[-1]] - ours
    return left.strand == right.strand and abs(difference) <= MAX_INDEL + MAX_INDEL_SHARE * ours


def find_conflicts(sets: list[MapPlacements]) -> list[Conflict]:
    """Return the conflicts with all the sets of maps, in order. Those that overlap are one."""
    found = sorted(
        each for number, placed in enumerate(sets) for each in conflicts_with(placed, number)
    )
    merged: list[Conflict] = []
    for each in found:
        if merged and merged[-1].scaffold == each.scaffold and each.start <= merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, each.end))
        else:
            merged.append(each)
    return merged


def conflicts_with(placed: MapPlacements, number: int) -> list[Conflict]:
    """Return a conflict for each side of a placement that stops short, if no other goes on."""
    conflicts, sure = [], (each for each in placed.placements if each.confidence >= MIN_CONFIDENCE)
    for _, group in groupby(sure, lambda each: each.scaffold):
        placements = list(group)
        for each in placements:
            for side in (side for side in (0, -1) if stops_short(placed, each, side)):
                if (beyond := label_beyond(placed, placements, each, side)) is not None:
                    conflicts.append(conflict_at(placed, number, each, side, beyond))
    return conflicts


def label_beyond(
    placed: MapPlacements, others: list[Placement], each: Placement, side: int
) -> int | None:
    """Return the label on the far side of a conflict, or None if a map bears the scaffold out."""
    last, direction, nearest = int(each.ours[side]), 1 if side else -1, []
    for other in others:
        near, far = (direction * (other.ours[end] - last) for end in (-1 - side, side))
        if far <= 0:
            continue
        if continues(placed, *((each, other) if side else (other, each))):
            return None
        if min(-near, far) > MAX_RUN_ON:
            return None  # It is the map that is wrong, or of the other haplotype.
        nearest.append(near)
    steps = min(nearest, default=MAX_UNALIGNED + 1)
    return last + direction * (int(steps) if 0 != steps <= MAX_UNALIGNED else 1)


def conflict_at(
    placed: MapPlacements, number: int, each: Placement, side: int, beyond: int
) -> Conflict:
    """Return the conflict between a side of a placement and another label of its scaffold."""
    sure = each.ours[-1 - USUAL_RUN_ON if side else USUAL_RUN_ON]
    around = placed.labels.positions[[sure, each.ours[side], beyond]]
    start, end = int(around.min()), int(around.max())
    index, position = sequence_of(each.strand), placed.map_labels.positions[each.theirs[side]]
    if is_reverse(each.strand):
        position = placed.maps.lengths[index] - position
    return Conflict(each.scaffold, start, end, number, int(placed.maps.names[index]), int(position))

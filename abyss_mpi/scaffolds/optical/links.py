"""Scaffolds that follow each other along a map are linked, with the gap that the map gives."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_if, sequence_of
from abyss_mpi.layout.joins import size_ladder
from abyss_mpi.mapping.links import OPTICAL_MAP, Links
from abyss_mpi.scaffolds.optical.conflicts import MAX_OVERHANG
from abyss_mpi.scaffolds.optical.placements import MapPlacements, Placement
from abyss_mpi.scaffolds.optical.scores import SIZING_ERROR

NEIGHBOURS = 3  # Each scaffold is linked to so many that follow it, as short ones may be ignored.
MAP_LADDER = size_ladder(1, 200_000)  # A longer scaffold is seldom misplaced, or a repeat.
STRETCH_ERROR = 0.003  # What is left once the placements have measured a map's stretch.
MIN_ERROR, RELATIVE_ERROR = 400, 0.01  # The outermost labels of an alignment are its least sure.


class Side(NamedTuple):
    """This is the outermost label of a placement, on the left or on the right along its map."""

    label: int  # On the map's forward strand.
    beyond: float  # The bases from there to the end of the scaffold,
    is_end: bool  # and whether those hold so few labels that the scaffold ends on this map.


class Stop(NamedTuple):
    """This is a placement as the forward strand of its map has it."""

    left: Side
    right: Side
    strand: int  # Of the scaffold.


def stop_of(placed: MapPlacements, each: Placement, mirrors: Ints, joinable: bool) -> Stop:
    """Return a placement along its map. A scaffold that is not joinable has no ends."""
    labels, strand = placed.labels, forward_strand(each.scaffold)
    first, last = each.ours[[0, -1]]
    beyond = labels.positions[first], labels.lengths[each.scaffold] - labels.positions[last]
    overhangs = first - labels.starts[strand], labels.starts[strand + 1] - 1 - last
    partners = each.theirs[[0, -1]]
    partners = mirrors[partners] if is_reverse(each.strand) else partners
    left, right = sorted(
        Side(int(label), bases, joinable and overhang <= MAX_OVERHANG)
        for label, bases, overhang in zip(partners, beyond, overhangs, strict=True)
    )
    return Stop(left, right, reverse_if(strand, is_reverse(each.strand)))


def map_links(placed: MapPlacements, unjoinable: Collection[int] = ()) -> Links:
    """Return the links between scaffolds. None passes a side of a placement that is not an end."""
    by_map, mirrors, rows = defaultdict(list), placed.map_labels.mirrors, []
    for each in placed.placements:
        stop = stop_of(placed, each, mirrors, each.scaffold not in unjoinable)
        by_map[sequence_of(each.strand)].append(stop)
    positions, stretches = placed.map_labels.positions, placed.stretches()
    for number, stops in sorted(by_map.items()):
        stops.sort()
        for index, source in enumerate(stops):
            passed = source
            for target in stops[index + 1 : index + 1 + NEIGHBOURS]:
                if not (passed.right.is_end and target.left.is_end):
                    break
                low, high = sorted((source.right.label, target.left.label))
                intervals = np.diff(positions[low : high + 1])
                variance = (SIZING_ERROR**2 + (RELATIVE_ERROR * intervals) ** 2).sum()
                distance = positions[target.left.label] - positions[source.right.label]
                gap = distance / stretches[number] - source.right.beyond - target.left.beyond
                error = math.sqrt(MIN_ERROR**2 + variance + (STRETCH_ERROR * distance) ** 2)
                rows.append((source.strand, target.strand, gap, error))
                passed = target
    sources, targets, gaps, errors = np.array(rows, float).reshape(-1, 4).T
    strands = sources.astype(np.int64), targets.astype(np.int64)
    return Links.of(OPTICAL_MAP, *strands, gaps, errors, *np.ones((2, len(rows))))

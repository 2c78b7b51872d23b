"""A beam search finds the way through the graph that a join's segments fit best.

All the ways in the beam grow by one base at a time, each with a band for every segment. A way's
score is the edits of all the segments together, so their errors cancel, while a base that tells two
copies of a repeat apart counts once for each. A loop is turned as often as fits them best.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Ragged, Rows, copy_words, ints
from abyss_mpi.core.sequences import base_at, length_of
from abyss_mpi.core.strands import unitig_of
from abyss_mpi.core.tables import take
from abyss_mpi.graph.graph import Graph, kmers_in
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.scaffolds.long.banded import EDITS, advance, final_edits, new_bands, padded
from abyss_mpi.scaffolds.long.segments import ReadSegments

BEAM = 24
EDIT = 5  # Scores are in bits, and one given error in a noisy read is about this unlikely.
# A way is dropped once it is behind the best by these edits, and by so many for each segment.
MARGIN, MARGIN_PER_SEGMENT = 6, 3
# A way fits if its edits are within this factor of the segments' own errors, plus a share of their
# bases for variants that the graph has lost, plus a few for each segment's ends.
ERROR_FACTOR, LOST_SHARE, END_EDITS = 1.5, 0.01, 8
LONE_TRIES = 2

# A way is its last node, the bases of that node so far, its step, and its score with and without
# the edits. A step is a node and the step before it.
NODE, OFFSET, STEP, PENALTY, SCORE = range(5)
FREE = 1 << 60  # The score of a place in the beam that holds no way.


class Beam(NamedTuple):
    """This is the room for one search."""

    segments: Ragged  # Padded.
    ways: Rows
    bands: Array  # Those of each way in turn, and a spare one.
    steps: Rows


def best_way(graph: Graph, source: int, target: int, segments: ReadSegments) -> Ints | None:
    """Return the nodes between two others that fit the segments, or None if no way does.

    If the sample has two forms of one length, no way fits all the segments. So the best few are
    then tried alone.
    """
    count = segments.bases.size
    alone = list(np.arange(count)[:LONE_TRIES, None]) if count > 1 else []
    for chosen in [np.arange(count), *alone]:
        if (way := search_beam(graph, source, target, take(segments, chosen))) is not None:
            return way
    return None


def search_beam(graph: Graph, source: int, target: int, segments: ReadSegments) -> Ints | None:
    """Return the way that fits all these segments best, if it fits well enough."""
    lengths = segments.bases.lengths
    allowed = (lengths * (ERROR_FACTOR * segments.error_rates + LOST_SHARE) + END_EDITS).sum()
    ways, steps = ints(BEAM, SCORE + 1, fill=FREE), ints(4 * BEAM * (lengths.max() + graph.k), 2)
    ways[0] = source, length_of(graph.sequences, source) - (graph.k - 1), -1, 0, 0
    beam = Beam(padded(segments.bases), ways, new_bands(BEAM * len(lengths) + 1), steps)
    step, found = run_beam(graph, target, int(EDIT * allowed), beam)
    nodes = []
    while step >= 0:
        node, step = steps[step]
        nodes.append(node)
    return np.array(nodes[::-1], np.int64) if found else None


@kernel
def run_beam(graph: Graph, target: int, limit: int, beam: Beam) -> tuple[int, int]:
    """Return the last step of the best way that scores below the limit, and 1 if there is one."""
    ways, count = beam.ways, len(beam.segments.starts) - 1
    best_step, found, used, lowest = -1, 0, 0, ways[0, SCORE]
    while lowest < limit and used + 4 * BEAM <= len(beam.steps):
        for slot in range(BEAM):
            way = ways[slot]
            if way[SCORE] == FREE or way[OFFSET] < length_of(graph.sequences, way[NODE]):
                continue
            for node in graph.successors[way[NODE]]:
                score = final_score(beam, slot) if node == target else FREE
                if score < limit:
                    limit, best_step, found = score, way[STEP], 1
            used = branch(graph, beam, slot, used)
        lowest = FREE
        for slot in range(BEAM):
            if ways[slot, SCORE] != FREE:
                lowest = min(lowest, grow(graph, beam, slot))
        for slot in range(BEAM):
            if ways[slot, SCORE] > lowest + EDIT * (MARGIN + MARGIN_PER_SEGMENT * count):
                ways[slot, SCORE] = FREE
    return best_step, found


@inline
def grow(graph: Graph, beam: Beam, slot: int) -> int:
    """Add the next base of its node to a way, and return its new score."""
    way, (bases, starts) = beam.ways[slot], beam.segments
    base, count = base_at(graph.sequences, way[NODE], way[OFFSET]), len(starts) - 1
    way[OFFSET], way[SCORE] = way[OFFSET] + 1, way[PENALTY]
    for index in range(count):
        band = beam.bands[slot * count + index]
        advance(band, bases[starts[index] : starts[index + 1]], base, beam.bands[BEAM * count])
        way[SCORE] += EDIT * band[EDITS]
    return way[SCORE]


@inline
def final_score(beam: Beam, slot: int) -> int:
    """Return a way's score if it ends here, so that the rest of each segment counts as edits."""
    score, (bases, starts) = beam.ways[slot, PENALTY], beam.segments
    for index in range(len(starts) - 1):
        band = beam.bands[slot * (len(starts) - 1) + index]
        score += EDIT * final_edits(band, bases[starts[index] : starts[index + 1]])
    return score


@inline
def depth_of(graph: Graph, node: int) -> float:
    """Return the mean count of a node's k-mers, or 0 for the node -1."""
    return graph.coverage[unitig_of(node)] / kmers_in(graph, node) if node >= 0 else 0.0


@inline
def thinness(graph: Graph, siblings: Ints, node: int) -> int:
    """Return the bits by which depth speaks against a branch, which are fewer than one edit's."""
    deepest, bits = 0.0, 0
    for sibling in siblings:
        deepest = max(deepest, depth_of(graph, sibling))
    while bits < EDIT - 1 and depth_of(graph, node) * (1.5 * (1 << bits)) < deepest:
        bits += 1
    return bits


@inline
def place_for(ways: Rows, node: int, offset: int, parent: int) -> int:
    """Return the place of a way that enters the same node now, or else the worst but its parent."""
    worst = 1 if parent == 0 else 0
    for slot in range(BEAM):
        if slot == parent:
            continue
        if ways[slot, SCORE] != FREE and ways[slot, NODE] == node and ways[slot, OFFSET] == offset:
            return slot
        if ways[slot, SCORE] > ways[worst, SCORE]:
            worst = slot
    return worst


@inline
def branch(graph: Graph, beam: Beam, parent: int, used: int) -> int:
    """Replace a way that has finished its node by one for each successor. Return the steps used."""
    ways, count = beam.ways, len(beam.segments.starts) - 1
    successors = graph.successors[ways[parent, NODE]]
    for node in successors:
        if node < 0:
            continue
        slot, bits = place_for(ways, node, graph.k - 1, parent), thinness(graph, successors, node)
        if ways[parent, SCORE] + bits >= ways[slot, SCORE]:
            continue
        way = ways[slot]
        way[NODE], way[OFFSET], way[STEP] = node, graph.k - 1, used
        way[PENALTY], way[SCORE] = ways[parent, PENALTY] + bits, ways[parent, SCORE] + bits
        beam.steps[used, 0], beam.steps[used, 1], used = node, ways[parent, STEP], used + 1
        for index in range(count):
            band = beam.bands[parent * count + index]
            copy_words(band, beam.bands[slot * count + index], len(band))
    ways[parent, SCORE] = FREE
    return used

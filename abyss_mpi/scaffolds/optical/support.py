"""The reads decide a conflict: a scaffold is cut there only at a place that few of them cross.

A place is what lies between two unique unitigs that follow each other, be it a gap or a repeat.
Within one unitig the reads have no other way to go, so a scaffold is never cut there.
"""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, columns, ints
from abyss_mpi.core.strands import contig_of, is_reverse, reverse, sequence_of, unitig_of
from abyss_mpi.core.tables import row_order
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.links import SAFE_PAIRS
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.long.links import on_contigs
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.optical.conflicts import Conflict

MARGIN = 10_000  # An alignment may stop early, so a fault may lie this far from its conflict.
LONG_READ_WEIGHT = 3  # Two long reads are as strong as the pairs that a link needs.
POSITION_BITS = 34  # A position fits below them, and a scaffold's number above.


def weak_places(
    mapping: Mapping, places: Places, long_reads: LongReads | None, conflicts: list[Conflict]
) -> Ints:
    """Return the unique node before each conflict's weakest place, or -1 if none is weak."""
    graph = mapping.spanning.graph
    nodes = np.flatnonzero((places.strands >= 0) & (is_reverse(places.strands) == 0))
    begins = sequence_of(places.strands[nodes]) << POSITION_BITS | places.offsets[nodes]
    nodes, begins = nodes[np.argsort(begins)], np.sort(begins)
    ends = begins + graph.sequences.lengths[unitig_of(nodes)]
    # A place is from the end of a node's own bases to the start of those of the next.
    lows, highs = np.sort([ends[:-1], begins[1:]], axis=0)
    crossing = ints(len(lows), fill=0)
    for spans, weight in read_spans(mapping, graph, places, long_reads):
        first, last = lows.searchsorted(spans[:, 0], "right"), highs.searchsorted(spans[:, 1])
        changes = ints(len(lows) + 1, fill=0)
        np.add.at(changes, first[first < last], weight)
        np.add.at(changes, last[first < last], -weight)
        crossing += np.cumsum(changes)[:-1]
    crossing, cuts = mapping.ranks.total(crossing), ints(len(conflicts))
    is_weak = (crossing < SAFE_PAIRS) & (lows >> POSITION_BITS == highs >> POSITION_BITS)
    for number, conflict in enumerate(conflicts):
        start, end = ((conflict.scaffold << POSITION_BITS) + each for each in conflict[1:3])
        distances = np.maximum(lows - end, start - highs).clip(min=0)
        near = np.flatnonzero(is_weak & (distances <= MARGIN))
        order = near[row_order(columns(crossing[near], distances[near]))]
        cuts[number] = nodes[order[0]] if len(order) else -1
    return cuts


def read_spans(
    mapping: Mapping, graph: Graph, places: Places, long_reads: LongReads | None
) -> Iterator[tuple[Rows, int]]:
    """Yield rows of the first and the last place that this rank's fragments cover, and a weight."""
    for mapped in mapping.spanning.libraries:
        if not (fragments := mapped.fragments) or not mapped.library.joins_scaffolds:
            continue
        for first, second in mapping.spanning.placed_pairs(mapped, places):
            begins = np.minimum(first.before, second.after)
            ends = np.maximum(first.before + first.lengths, second.after + second.lengths)
            together = (first.strands >= 0) & (first.strands == reverse(second.strands))
            chosen = together & (ends - begins <= fragments.high)
            yield forward_spans(places, first.strands[chosen], begins[chosen], ends[chosen]), 1
    if long_reads:
        hits = on_contigs(long_reads.hits, places)
        along = np.flatnonzero((np.diff(hits.reads) == 0) & (np.diff(hits.nodes) == 0))
        spans = forward_spans(places, hits.nodes[along], hits.begins[along], hits.ends[along + 1])
        yield spans, LONG_READ_WEIGHT


def forward_spans(places: Places, strands: Ints, begins: Ints, ends: Ints) -> Rows:
    """Return stretches of strands as rows of places along the scaffolds' forward strands."""
    lengths, origins = places.lengths[contig_of(strands)], sequence_of(strands) << POSITION_BITS
    spans = np.where(is_reverse(strands), (lengths - ends, lengths - begins), (begins, ends))
    return columns(*(origins + spans))

"""A segment is the stretch of a long read that spans a join, with k - 1 bases of each contig.

    contigs   ====x==x=====|=====            =====|======x===x===
    read        --x--x-----|----------------------|------x---x-
                           |<----- segment ------>|

The ends are found by aligning the read to each contig from its nearest marker on. Each join belongs
to one rank, which gets its segments from the ranks that hold the reads.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, Ragged, ints
from abyss_mpi.core.sequences import excerpts, orient
from abyss_mpi.core.strands import contig_of, forward_strand, reverse
from abyss_mpi.core.tables import joined, sorted_groups, take
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.long.banded import align_prefixes
from abyss_mpi.scaffolds.long.libraries import long_blocks
from abyss_mpi.scaffolds.long.links import Crossings

MAX_CANDIDATES = 20  # So many of a join's reads are cut out, the most accurate first.
MAX_SEGMENTS = 12  # More would not change the choice of a way, or improve a consensus much.
LEAD = 30  # The alignment starts at least so far before the segment, to settle.
MAX_FLANK_EDITS = 0.35  # For each base. Unrelated sequences have half, and poor reads a quarter.
# A segment is left out if it is off the median length by more than these bases and this share.
MIN_DEVIATION, MAX_DEVIATION = 20, 0.08


class ReadSegments(NamedTuple):
    """These are segments, each of which runs in the direction of its join."""

    bases: Ragged
    joins: Ints
    merits: Ints  # The segments of a join are ordered by this, the best first.
    error_rates: Floats

    def by_join(self) -> Iterator[tuple[int, "ReadSegments"]]:
        """Yield each join with its best segments, of about one length and so of one allele."""
        order, starts = sorted_groups(self.joins, self.merits)
        for begin, end in pairwise(starts):
            segments = take(self, order[begin:end])
            lengths = segments.bases.lengths
            median = np.sort(lengths)[len(lengths) // 2]
            alike = np.flatnonzero(abs(lengths - median) <= MIN_DEVIATION + MAX_DEVIATION * median)
            yield int(segments.joins[0]), take(segments, alike[:MAX_SEGMENTS])


class Requests(NamedTuple):
    """These are the crossings whose segments are wanted."""

    crossings: Crossings
    joins: Ints
    flips: Array  # Whether the read runs against its join.
    merits: Ints

    @classmethod
    def of(cls, crossings: Crossings, ends: Ints, following: Ints) -> "Requests":
        """Choose the best crossings of each join, in which a strand follows an end."""
        sources, targets = crossings.leaving.nodes, crossings.entering.nodes
        size = max(part.max(initial=0) for part in (ends, following, sources, targets)) + 2
        numbers, next_strands = ints(2, size, fill=-1)
        numbers[ends] = numbers[reverse(following)] = np.arange(len(ends))
        next_strands[ends], next_strands[reverse(following)] = following, reverse(ends)
        crossings = take(crossings, next_strands[sources] == targets)
        joins = numbers[crossings.leaving.nodes]
        order = np.lexsort((crossings.leaving.error_rates, joins))
        merits = np.arange(len(order)) - joins[order].searchsorted(joins[order])
        flips = crossings.leaving.nodes != ends[joins]
        chosen = cls(take(crossings, order), joins[order], flips[order], merits)
        return take(chosen, merits < MAX_CANDIDATES)


def fetch_segments(mapping: Mapping, requests: Requests, contigs: Ragged, k: int) -> ReadSegments:
    """Return the segments of this rank's joins. The root alone has any requests."""
    ranks, none = mapping.ranks, ReadSegments(Ragged.of([], np.int8), *ints(3, 0))
    parts = [none]
    for ours in ranks.deal(
        partial(take, requests), requests.crossings.leaving.origins % ranks.size
    ):
        wanted = ours.crossings.leaving.origins
        for _, (reads, _, origins) in long_blocks(mapping):
            here = np.isin(wanted, origins)
            numbers = origins.searchsorted(wanted[here])
            parts.append(cut_segments(reads, numbers, take(ours, here), contigs, k))
    segments = joined(parts)
    arrived = ranks.deal(partial(take, segments), segments.joins % ranks.size)
    return joined([none, *arrived])


def cut_segments(
    reads: Ragged, numbers: Ints, requests: Requests, contigs: Ragged, k: int
) -> ReadSegments:
    """Return the segments of the numbered reads, if they keep to both contigs to their ends."""
    leaving, entering = requests.crossings.leaving, requests.crossings.entering
    # Each side is read towards the gap: its strand, and the bases behind its marker there and in
    # the read.
    lengths = contigs.lengths[contig_of(np.array([leaving.nodes, entering.nodes]))]
    strands = leaving.nodes, reverse(entering.nodes)
    in_contig = np.array([leaving.ends, lengths[1] - entering.begins])
    in_read = np.array([leaving.read_ends, entering.read_lengths - entering.read_begins])
    retreats = np.minimum(in_contig, in_read).clip(max=k + LEAD)
    in_contig, in_read = in_contig - retreats, in_read - retreats
    sizes = (leaving.read_lengths - in_read.sum(axis=0)).clip(min=0)
    stretches = excerpts(reads, forward_strand(numbers), in_read[0], sizes)

    flank_sizes, cuts, fits = lengths - (k - 1) - in_contig, [], sizes > 0
    for side, strand in enumerate(strands):
        flanks = excerpts(contigs, strand, in_contig[side], flank_sizes[side].clip(min=0))
        reached, edits = align_prefixes(orient(stretches, np.full(len(sizes), side)), flanks)
        fits &= (flank_sizes[side] >= 0) & (edits <= MAX_FLANK_EDITS * (flanks.lengths + LEAD))
        cuts.append(reached)
    sizes = (sizes - cuts[0] - cuts[1]).clip(min=0)
    bases = Ragged.slices(stretches.values, stretches.starts[:-1] + cuts[0], sizes)
    details = requests.joins, requests.merits, leaving.error_rates
    return take(ReadSegments(orient(bases, requests.flips), *details), fits & (sizes > 0))

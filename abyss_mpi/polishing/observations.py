"""Each placed read becomes a few observations: its span, and the sites where it says more.

    piece   ACGTTGCAAGGCTTACGGAT
    read      GTTGCtAGGCTTAcGG       One SPAN, a SUBSTITUTION at t, and a POOR_MATCH at c.

Most bases of a read match and are good, and the span stands for all of those. An observation is
one word, so that sorting orders them by site and then by allele. From its high bits down:

    site (39)   kind (3)   detail (17)   quality class (2)   tied (1)   reverse strand (1)
                |------ allele ------|
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged, Rows, Text, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.core.strands import is_reverse, mate_of, sequence_of
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import COMPARED_BYTES, equal_bytes, lowest_one, prefetch
from abyss_mpi.mapping.alignment import MIN_BREAK
from abyss_mpi.mapping.scouts import CACHE_LINE
from abyss_mpi.polishing.fitting import Fit, TurnedRead, copy_read, fit_read
from abyss_mpi.polishing.placing import MOVED, Placements
from abyss_mpi.reads.store import GOOD_CLASS

# The kinds. The detail is a base for SUBSTITUTION, and a length for most. For
# INSERTION it is a 1 and then the bases that come before the site, at two bits each.
# A CONFLICT is the span of a tied read which, or whose mate, parts from the piece for good.
# A FRAGMENT is the span of a tied pair, and its last two bits are the sides where it parts so.
SPAN, CONFLICT, POOR_MATCH, SUBSTITUTION, DELETION, INSERTION, FRAGMENT = range(7)
LEFT, RIGHT = 1, 2
LOW, HIGH, PARTING = range(3)  # A read's extent has its sites, and the sides where it parts.
CLASS_SHIFT, DETAIL_SHIFT, KIND_SHIFT, SITE_SHIFT = 2, 4, 21, 24
TIED = 2  # The bit that marks an observation of a tied read.
SLAB = 1 << 15  # Sites that are called together, so few that their sums stay in the cache.
BIN = 32  # Sites that are flagged as thin together.
MIN_SCORE = 20  # Chance does not reach it.
BATCH = 1 << 18  # Observations that are sent together.
READS_AHEAD = 8  # The draft under a read is prefetched this early.


class Target(NamedTuple):
    """The reads are compared with the draft's pieces."""

    pieces: Ragged
    circular: Flags  # Of each piece.
    thin: Flags  # Of each bin. Elsewhere a poor match counts as a good one.


class PlacedReads(NamedTuple):
    """This is a block of reads, with the quality class of each base and the place of each read."""

    reads: Ragged
    classes: Text
    placements: Placements


class ReadOnPiece(NamedTuple):
    """This is one read, and the piece that it is compared with."""

    read: TurnedRead
    length: int
    piece: Bases
    origin: int  # The piece's first site.
    group: int
    min_class: int  # A match of a lower class is observed too.


@inline
def site_of(observation: Any) -> Any:
    """Return the site of an observation, or of each in an array."""
    return observation >> SITE_SHIFT


def slab_of(observations: Ints) -> Ints:
    """Return the slab that each observation lies in."""
    return observations // (SLAB << SITE_SHIFT)


@inline
def kind_of(observation: Any) -> Any:
    """Return an observation's kind."""
    return (observation >> KIND_SHIFT) & 7


@inline
def detail_of(observation: Any) -> Any:
    """Return an observation's length or bases."""
    return (observation & ((1 << KIND_SHIFT) - 1)) >> DETAIL_SHIFT


@inline
def class_of(observation: int) -> int:
    """Return the quality class of an observation's base."""
    return (observation >> CLASS_SHIFT) & 3


@inline
def group_of(observation: Any) -> Any:
    """Return `TIED` if an observation's read is tied, plus 1 if it is on the reverse strand."""
    return observation & 3


@inline
def pack(site: int, kind: int, detail: int, quality: int, group: int) -> int:
    """Return an observation."""
    allele = kind << KIND_SHIFT | detail << DETAIL_SHIFT
    return site << SITE_SHIFT | allele | quality << CLASS_SHIFT | group


def observe(
    target: Target, reads: Ragged, classes: Text, placements: Placements, extents: Rows
) -> Iterator[Ints]:
    """Yield the observations of a block of reads, in batches, and write the extent of each."""
    size, done = int(reads.lengths.max(initial=0)) + COMPARED_BYTES, 0
    room = TurnedRead(np.empty(size, np.int8), np.empty(size, np.uint8), np.zeros(size, np.uint8))
    block = PlacedReads(reads, classes, placements)
    while done < reads.size:
        found = ints(BATCH + 4 * size)
        done, count = observe_reads(target, block, done, room, extents, found)
        yield found[:count]


@inline
def observe_bases(laid: ReadOnPiece, begin: int, end: int, offset: int, found: Ints) -> int:
    """Observe each of read[begin:end] that differs or is below `min_class`, and count them."""
    read, _, piece, origin, group, min_class = laid
    begin, end = max(begin, -offset), min(end, len(piece) - offset)
    if begin >= end:
        return 0
    ours, theirs = read.bases[begin:end], piece[begin + offset : end + offset]
    classes, marks, count = read.classes[begin:end], read.marks, 0
    for position in range(len(ours)):
        marks[position] = (ours[position] != theirs[position]) | (classes[position] < min_class)
    for first in range(0, len(ours), COMPARED_BYTES):
        bits = equal_bytes(marks, first, 1) & ((1 << min(len(ours) - first, COMPARED_BYTES)) - 1)
        while bits:
            position, bits = first + lowest_one(bits), bits & (bits - 1)
            site, base = origin + offset + begin + position, ours[position] + 0
            kind = POOR_MATCH if base == theirs[position] else SUBSTITUTION
            found[count], count = pack(site, kind, base, classes[position] + 0, group), count + 1
    return count


@inline
def observe_indel(read: TurnedRead, fit: Fit, site: int, group: int) -> int:
    """Return the observation of a fit's indel, whose class is that of the poorest base about it."""
    inserted, bases = max(fit.before - fit.after, 0), 1
    quality = min(read.classes[max(fit.split - 1, 0)], read.classes[fit.split + inserted]) + 0
    for position in range(fit.split, fit.split + inserted):
        if read.bases[position] == UNKNOWN:
            return pack(site, SUBSTITUTION, UNKNOWN, 0, group)
        bases, quality = bases << 2 | read.bases[position], min(quality, read.classes[position] + 0)
    if inserted:
        return pack(site, INSERTION, bases, quality, group)
    return pack(site, DELETION, fit.after - fit.before, quality, group)


@inline
def observe_span(kind: int, low: int, high: int, group: int, found: Ints) -> int:
    """Write a span for each slab that these sites lie in, and count them."""
    count = 0
    while low < high:
        size = min(high - low, SLAB - low % SLAB)
        found[count], count, low = pack(low, kind, size, 0, group), count + 1, low + size
    return count


@inline
def observe_read(laid: ReadOnPiece, offset: int, kind: int, extent: Ints, found: Ints) -> int:
    """Write the observations of a read at this offset of its piece, and count them."""
    read, length, piece, origin, group, _ = laid
    fit = fit_read(piece, read, length, offset)
    if fit.score < MIN_SCORE:
        return 0
    count = resume = 0
    if fit.before != fit.after:
        found[0] = observe_indel(read, fit, origin + fit.split + fit.before, group)
        count = 1 + observe_bases(laid, fit.begin, fit.split, fit.before, found[1:])
        # The base after an insertion has its site, and so no say.
        resume = fit.split + (fit.before - fit.after + 1) * (fit.before > fit.after)
    count += observe_bases(laid, max(fit.begin, resume), fit.end, fit.after, found[count:])

    low, high = max(fit.begin + fit.before, 0), min(fit.end + fit.after, len(piece))
    head, tail = min(fit.begin, low), min(length - fit.end, len(piece) - high)
    parting = LEFT * (head >= MIN_BREAK) + RIGHT * (tail >= MIN_BREAK)
    extent[LOW] = origin + low - head * (head >= MIN_BREAK)
    extent[HIGH], extent[PARTING] = origin + high + tail * (tail >= MIN_BREAK), parting
    kind = CONFLICT if group >= TIED and parting else kind
    return count + observe_span(kind, origin + low, origin + high, group, found[count:])


@inline
def touches_thin(thin: Flags, site: int, length: int) -> bool:
    """Return whether any of so many sites from this one on is in a thin bin."""
    found = False
    for number in range(max(site, 0) // BIN, min((site + length) // BIN + 1, len(thin))):
        found |= thin[number]
    return found


@kernel
def observe_reads(
    target: Target, block: PlacedReads, first: int, room: TurnedRead, extents: Rows, found: Ints
) -> tuple[int, int]:
    """Observe from read `first` on until a batch is full. Return the next read and the count."""
    count, pieces, (reads, classes, placements) = 0, target.pieces, block
    for number in range(first, len(placements.strands)):
        strand, site = placements.strands[number], placements.sites[number]
        if count >= BATCH:
            return number, count
        coming = min(number + READS_AHEAD, len(placements.sites) - 1)
        prefetch(target.thin, placements.sites[coming] // BIN + 1)
        if not placements.plain_lengths[coming]:
            for line in range(3):
                prefetch(pieces.values, placements.sites[coming] + CACHE_LINE * line)
        if strand < 0:
            continue
        length = reads.starts[number + 1] - reads.starts[number]
        group = TIED * (placements.anchors[number] > 0) + is_reverse(strand)
        kind = CONFLICT if placements.in_conflict[number] else SPAN
        min_class, extent = GOOD_CLASS * touches_thin(target.thin, site, length), extents[number]
        if placements.plain_lengths[number] and not min_class:
            extent[LOW], extent[HIGH] = site, site + length
            count += observe_span(kind, site, site + length, group, found[count:])
            continue
        copy_read(reads, classes, number, is_reverse(strand), room)
        origin = pieces.starts[sequence_of(strand)]
        piece = pieces.values[origin : pieces.starts[sequence_of(strand) + 1]]
        laid = ReadOnPiece(room, length, piece, origin, group, min_class)
        # A read across the cut in a circle lies at both of its ends.
        turn = len(piece) * (target.circular[sequence_of(strand)] and length < len(piece))
        for offset in range(site - origin - turn, site - origin + turn + 1, max(turn, 1)):
            if -length < offset < len(piece):
                count += observe_read(laid, offset, kind, extent, found[count:])
    return len(placements.strands), count


def observe_fragments(placements: Placements, extents: Rows) -> Ints:
    """Return the fragments of a block of reads."""
    found = ints(2 * len(extents))  # Each lies in two slabs at most.
    return found[: write_fragments(placements, extents, found)]


@kernel
def write_fragments(placements: Placements, extents: Rows, found: Ints) -> int:
    """Write a fragment for each tied pair that lies together, and for each other tied read.

    A moved read fits only as one copy of a repeat fits another, so its pair parts from the piece.
    """
    count = 0
    for read, strand in enumerate(placements.strands):
        low, high, parting = extents[read, LOW], extents[read, HIGH], extents[read, PARTING]
        if not placements.anchors[read] or low == high or placements.in_conflict[read] == MOVED:
            continue
        if placements.with_mate[read] and placements.in_conflict[mate_of(read)] == MOVED:
            parting |= LEFT if is_reverse(strand) else RIGHT
        elif placements.with_mate[read] and extents[mate_of(read), HIGH]:
            if is_reverse(strand):
                continue
            mate = extents[mate_of(read)]
            parting &= LEFT * (low <= mate[LOW])
            parting |= mate[PARTING] & RIGHT * (high <= mate[HIGH])
            low, high = min(low, mate[LOW]), max(high, mate[HIGH])
        elif placements.in_conflict[read] and not placements.with_mate[read]:
            parting |= LEFT if is_reverse(strand) else RIGHT
        count += observe_span(FRAGMENT, low, min(high, low + SLAB), parting, found[count:])
    return count

"""Reads are placed on the draft's pieces by their paths in the graph, or else beside their mates.

    piece   =====unique=====RRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRRR=====unique=====
    tied          ---->  ------>   <----                        <------
    untied                              ---->  <----    ---->

A read is tied if it or its mate touches unique sequence. An untied read may be of any copy of its
repeat, so it is dealt to one of them. A site is a base's index among those of all the pieces.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged, Rows, ints
from abyss_mpi.core.hashing import mix, stir
from abyss_mpi.core.sequences import copy_strand, length_of
from abyss_mpi.core.strands import (
    forward_strand,
    is_reverse,
    mate_of,
    reverse,
    reverse_if,
    sequence_of,
    unitig_of,
)
from abyss_mpi.graph.graph import NODES_AHEAD, Graph, unitig_ahead
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import load_word, prefetch, scale
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.places import Uses
from abyss_mpi.parallel import Ranks

WORD = 8  # Bases that one machine word compares.
WORD_STEP = 16  # A read is sought by every other word, which halves the time.
MIN_WORDS = 2  # One matches somewhere within a fragment's length by chance too often.
SIEVE = 4096  # Flags, of which a read's words set so few that other words seldom pass.
UNIQUE = 1 << 30  # The rarity of a unique unitig. Another's is less by its uses, or 0 with none.
RARITY_SHIFT = 32
KMERS_MASK = (1 << RARITY_SHIFT) - 1
MOVED = 2  # This marks a read that nearly fits beside its mate, and is tied to another place.


class Placements(NamedTuple):
    """Each read lies along a strand of a piece, and may hang over its ends."""

    strands: Ints  # Or -1.
    sites: Ints  # The lowest site under the read, which is under its last base on a reverse strand.
    anchors: Ints  # The k-mers of the unique unitig that ties the read, or 0 if it is untied.
    plain_lengths: Ints  # The length of a plain read (see thin.py), and 0 for any other.
    in_conflict: Ints  # 1 or MOVED if its mate or its path says that the piece goes another way.
    with_mate: Ints  # 1 if it is tied within a fragment of its mate.


class SearchRoom(NamedTuple):
    """A read is sought beside its mate in these arrays."""

    bases: Bases
    sieve: Flags


class Placer(NamedTuple):
    """A placer puts reads on a draft's pieces by their paths in a graph."""

    k: int
    pieces: Ragged
    uses: Uses
    # For each unitig, (rarity, k-mers) in one word, so that a node costs one access to memory.
    merits: Ints

    @classmethod
    def of(cls, ranks: Ranks, graph: Graph, uses: Uses, pieces: Ragged) -> "Placer":
        """Return a placer that the ranks share."""

        def merits() -> Ints:
            counts = np.diff(uses.starts).clip(max=UNIQUE - 1)
            rarities = np.where(uses.unique, UNIQUE, UNIQUE - counts) * (counts > 0)
            return rarities << RARITY_SHIFT | graph.kmers

        return cls(graph.k, pieces, uses, ranks.from_root(merits))

    def place(self, alignments: Alignments) -> Placements:
        """Place each read by a node of its path: a unique one, or one with few uses, and long."""
        placements = Placements(*ints(6, len(alignments.starts), fill=0))
        choose_nodes(self.merits, alignments, nodes := ints(2, len(alignments.starts)))
        place_by_nodes(self, alignments, nodes, placements)
        return placements


def tie_to_mates(pieces: Ragged, reads: Ragged, reach: int, placements: Placements) -> None:
    """Revise a block's places by its pairs. `reach` is the longest inward fragment, or else 0."""
    if reach:
        room = SearchRoom(np.empty(reads.lengths.max(initial=0), np.int8), np.zeros(SIEVE, bool))
        place_by_mates(pieces, reads, reach, room, placements)


@kernel
def choose_nodes(merits: Ints, alignments: Alignments, chosen: Rows) -> None:
    """Write each read's best node that the draft holds, or -1, and the read's start in that."""
    paths = alignments.paths
    for read, start in enumerate(alignments.starts):
        best, best_node, best_start = KMERS_MASK, -1, 0
        for step in range(paths.starts[read], paths.starts[read + 1]):
            prefetch(merits, unitig_ahead(paths.values, step + NODES_AHEAD))
            merit = merits[unitig_of(paths.values[step])]
            if merit > best:
                best, best_node, best_start = merit, paths.values[step], start
            start -= merit & KMERS_MASK
        chosen[0, read], chosen[1, read] = best_node, best_start


@kernel
def place_by_nodes(
    placer: Placer, alignments: Alignments, chosen: Rows, placements: Placements
) -> None:
    """Place each read at a use of its chosen node."""
    (k, pieces, uses, merits), nodes, steps = placer, chosen[0], alignments.paths.starts
    for read, node in enumerate(nodes):
        prefetch(uses.starts, unitig_ahead(nodes, read + NODES_AHEAD))
        coming = uses.starts[max(unitig_ahead(nodes, read), 0)]
        prefetch(uses.strands, coming)
        prefetch(uses.sites, coming)
        if node < 0:
            placements.strands[read] = -1
            continue
        unitig, start, length = unitig_of(node), chosen[1, read], alignments.lengths[read]
        kmers, is_unique = merits[unitig] & KMERS_MASK, merits[unitig] >> RARITY_SHIFT == UNIQUE
        use = uses.starts[unitig] + scale(mix(start), uses.starts[unitig + 1] - uses.starts[unitig])
        strand = reverse_if(uses.strands[use], is_reverse(node))
        site = uses.sites[use] + (kmers + k - 1 - start - length if is_reverse(strand) else start)
        low, high = pieces.starts[sequence_of(strand)], pieces.starts[sequence_of(strand) + 1]
        is_plain = is_unique and alignments.scores[read] == length
        is_plain &= steps[read + 1] == steps[read] + 1 and low <= site <= high - length
        placements.strands[read], placements.sites[read] = strand, site
        placements.anchors[read] = kmers * is_unique
        placements.plain_lengths[read] = length * is_plain


@inline
def sieve_slot(bases: Bases, position: int) -> int:
    """Return the place in a sieve of the word at this position."""
    return scale(stir(0, load_word(bases, position)), SIEVE)


@inline
def matching_words(read: Bases, window: Bases, offset: int) -> int:
    """Return how many of the read's words match at this offset."""
    words, first = 0, max(-offset + WORD_STEP - 1, 0) // WORD_STEP * WORD_STEP
    for position in range(first, min(len(read), len(window) - offset) - WORD + 1, WORD_STEP):
        words += load_word(read, position) == load_word(window, offset + position)
    return words


@inline
def find_read(read: Bases, window: Bases, sieve: Flags) -> tuple[int, bool]:
    """Return the offset at which most of the read's words match, and whether it is the only one.

    Only the offsets at which a word passes the sieve are counted. It is empty before and after.
    """
    best, found, alone = MIN_WORDS - 1, 0, False
    for position in range(0, len(read) - WORD + 1, WORD_STEP):
        sieve[sieve_slot(read, position)] = True
    for place in range(len(window) - WORD + 1):
        if not sieve[sieve_slot(window, place)]:
            continue
        for position in range(0, len(read) - WORD + 1, WORD_STEP):
            is_new = not (alone and place - position == found)
            if is_new and load_word(read, position) == load_word(window, place):
                words = matching_words(read, window, place - position)
                if words > best:
                    best, found, alone = words, place - position, True
                elif words == best:
                    alone = False
    for position in range(0, len(read) - WORD + 1, WORD_STEP):
        sieve[sieve_slot(read, position)] = False
    return found, alone


@inline
def fragment_start(reads: Ragged, read: int, reach: int, placements: Placements) -> int:
    """Return the lowest site of the longest fragment that a placed read may be one end of."""
    beyond = reach - length_of(reads, forward_strand(read))
    return placements.sites[read] - beyond * is_reverse(placements.strands[read])


@inline
def tie_to_mate(
    pieces: Ragged, reads: Ragged, read: int, reach: int, room: SearchRoom, placements: Placements
) -> bool:
    """Tie a read to its tied mate if it is found within that one's fragment, and say if it was."""
    strands, sites, anchors, plain_lengths, in_conflict, _ = placements
    mate, length = mate_of(read), length_of(reads, forward_strand(read))
    if not anchors[mate] or not length:
        return False
    strand, low = reverse(strands[mate]), fragment_start(reads, mate, reach, placements)
    if strands[read] != strand or not low <= sites[read] <= low + reach - length:
        piece = sequence_of(strand)
        low, high = max(low, pieces.starts[piece]), min(low + reach, pieces.starts[piece + 1])
        bases, window = room.bases[:length], pieces.values[low : max(low, high)]
        copy_strand(reads, reverse_if(forward_strand(read), is_reverse(strand)), 0, bases)
        offset, found = find_read(bases, window, room.sieve)
        # A read that is tied elsewhere moves only if it fits here whole, and not for a shared end.
        if not found or (anchors[read] and not 0 <= offset <= high - low - length):
            return False
        strands[read], sites[read], plain_lengths[read] = strand, low + offset, 0
        differs = matching_words(bases, window, offset) <= (length - WORD) // WORD_STEP
        in_conflict[read] = (MOVED if differs else 1) * (anchors[read] > 0)
    anchors[read] = anchors[mate]
    return True


@kernel
def place_by_mates(
    pieces: Ragged, reads: Ragged, reach: int, room: SearchRoom, placements: Placements
) -> None:
    """Bring each pair together, at its longer anchor if both will do, or note its conflict."""
    anchors = placements.anchors
    for first in range(0, len(anchors), 2):
        weaker, apart = first + (anchors[first + 1] < anchors[first]), True
        for read in (weaker, mate_of(weaker)):
            apart = apart and not tie_to_mate(pieces, reads, read, reach, room, placements)
        placements.with_mate[first] = placements.with_mate[first + 1] = not apart
        if not (apart and anchors[weaker]):
            continue
        for read in (first, first + 1):
            low = fragment_start(reads, read, reach, placements)
            piece = sequence_of(placements.strands[read])
            # A mate that may lie beyond the end of the piece is no conflict.
            is_inside = pieces.starts[piece] <= low <= pieces.starts[piece + 1] - reach
            placements.in_conflict[read] = is_inside

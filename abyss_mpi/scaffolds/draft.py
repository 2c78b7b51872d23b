"""A draft holds scaffolds as pieces of sequence with gaps between them.

    scaffold 0    ACGTTGCA NNNNNN GGATCCAT NNNNNN TTAGCAT      scaffold 1    CCATGGTA
                  piece 0  gap 0  piece 1  gap 1  piece 2                    piece 3

A piece is what ABySS calls a scaftig. A gap has the number of the piece before it.
The joins of a scaffold may close a circle. Its last gap is not written, but can be sealed.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.formats import spell_contigs
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, Rows, copy_slices, ints, offsets
from abyss_mpi.core.sequences import UNKNOWN, orient
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import without
from abyss_mpi.layout.joins import SIGMAS, Joins
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.parts import Parts

MIN_GAP = 10  # The fewest Ns that the public archives read as a gap.
# Bases added to every gap's tolerance, as many pairs give a small error even to a biased estimate.
MIN_TOLERANCE = 60


class PiecePaths(NamedTuple):
    """These are the scaffolds' pieces as paths in the graph, before any gap is sealed."""

    pieces: Contigs  # In the order of the scaffolds.
    strands: Ragged  # Those of each scaffold's contigs, by which `joins` knows them.
    joins: Joins  # The open ones.
    inverted_repeats: Flags  # Of each unitig.
    copies: Floats  # Of each piece that is a walk through a repeat, and 0 for any other.

    @property
    def joined(self) -> Flags:
        """Return, for each piece, whether a gap follows it, be that the last of a circle."""
        return self.joins.following[self.strands.values] >= 0


class Seals(NamedTuple):
    """Seals list the gaps that were closed, in order, with the bases that fill each."""

    gaps: Ints  # The piece before each gap that was sealed.
    fills: Ragged
    left: Ints  # The bases that the fill replaces at the end of the piece before it,
    right: Ints  # and at the start of the piece after.

    @classmethod
    def none(cls) -> "Seals":
        """Return the seals of no gaps."""
        return cls(ints(0), Ragged.of([], np.int8), ints(0), ints(0))


class Draft(NamedTuple):
    """A draft lists the pieces of all scaffolds in order, and the gap after each piece."""

    pieces: Ragged
    starts: Ints  # The first piece of each scaffold.
    gaps: Ints  # The estimated bases after each piece, which may be negative,
    tolerances: Floats  # and how far off that may be.
    coverage: Ints  # Of each piece.
    circular: Flags  # Of each scaffold.
    evidence: Ints  # For each gap, as in its join.

    @classmethod
    def of(cls, mapping: Mapping, pieces: Contigs, chains: Ragged, joins: Joins) -> "Draft":
        """Spell a draft from each scaffold's chain of strands, which `pieces` holds in turn."""
        ranks, graph = mapping.ranks, mapping.spanning.graph
        sequences = spell_contigs(ranks, graph, pieces, mapping.settings.memory)
        coverage = ranks.from_root(lambda: pieces.coverage(graph))
        gaps = np.round(joins.gaps[chains.values]).astype(np.int64)
        tolerances = SIGMAS * joins.errors[chains.values] + MIN_TOLERANCE
        circular = pieces.circular[chains.starts[:-1]]
        details = gaps, tolerances, coverage, circular, joins.evidence[chains.values]
        return cls(sequences, chains.starts, *details)

    @property
    def size(self) -> int:
        """Return the number of scaffolds."""
        return len(self.starts) - 1

    @property
    def scaffolds(self) -> Ragged:
        """Return the numbers of the pieces of each scaffold."""
        return Ragged(np.arange(self.pieces.size), self.starts)

    @property
    def has_gap(self) -> Flags:
        """Return, for each piece, whether another follows it in its scaffold."""
        flags = np.ones(self.pieces.size, bool)
        flags[self.starts[1:] - 1] = False
        return flags

    @property
    def following(self) -> Ints:
        """Return the piece after each, which for a scaffold's last is its first."""
        pieces = np.arange(self.pieces.size) + 1
        pieces[self.starts[1:] - 1] = self.starts[:-1]
        return pieces

    @property
    def errors(self) -> Floats:
        """Return the standard error of each gap."""
        return (self.tolerances - MIN_TOLERANCE) / SIGMAS

    @property
    def written_gaps(self) -> Ints:
        """Return how many Ns are written after each piece."""
        return self.gaps.clip(min=MIN_GAP) * self.has_gap

    @property
    def parts(self) -> Parts:
        """Return the scaffolds as they are written, each piece being one part."""
        strands, zeros = forward_strand(np.arange(self.pieces.size)), np.zeros_like(self.gaps)
        gaps = self.written_gaps, self.evidence, zeros.astype(bool)
        return Parts(self.starts, strands, zeros, self.pieces.lengths, *gaps)

    @property
    def lengths(self) -> Ints:
        """Return the length of each scaffold, with its Ns."""
        return self.parts.scaffold_lengths

    @property
    def known_lengths(self) -> Ints:
        """Return the length of each scaffold without its Ns."""
        return np.diff(self.pieces.starts[self.starts])

    @property
    def circular_pieces(self) -> Flags:
        """Return which pieces are circles."""
        return self.circular[self.scaffolds.owners]

    @property
    def sequences(self) -> Ragged:
        """Return the bases of each scaffold, with its gaps as runs of N."""
        return self.parts.spell(self.pieces, UNKNOWN)

    def flipped(self, flips: Flags) -> "Draft":
        """Return the draft with the chosen scaffolds reverse complemented."""
        owners, numbers = self.scaffolds.owners, np.arange(self.pieces.size)
        turned = flips[owners]
        first, last = self.starts[owners], self.starts[owners + 1] - 1
        numbers = np.where(turned, last - (numbers - first), numbers)
        pieces = orient(self.pieces.take(numbers), turned)
        before = numbers - turned  # A turned piece is followed by the gap that came before it.
        details = self.gaps[before], self.tolerances[before], self.coverage[numbers]
        return Draft(pieces, self.starts, *details, self.circular, self.evidence[before])

    def sealed(self, seals: Seals) -> "Draft":
        """Return the draft with each sealed gap filled, and the pieces beside it merged.

        The pieces may be codes or letters, if the fills are the same.
        """
        cut_from_start, cut_from_end, fill_lengths = self.changes(seals)
        begins = self.pieces.starts[:-1] + cut_from_start
        lengths = self.pieces.lengths - cut_from_start - cut_from_end
        fills = Ragged(seals.fills.values, offsets(fill_lengths))
        pieces = Ragged.spliced(self.pieces.values, begins, lengths, fills)

        # A new piece starts at every old one that does not follow a sealed gap.
        bounds = without(np.arange(self.pieces.size + 1), self.inner_gaps(seals) + 1)
        lasts = bounds[1:] - 1
        coverage = np.diff(offsets(self.coverage)[bounds])
        starts = np.searchsorted(bounds, self.starts)
        closed = np.isin(self.starts[1:] - 1, seals.gaps) & (np.diff(starts) == 1)
        details = self.gaps[lasts], self.tolerances[lasts], coverage, self.circular | closed
        return Draft(pieces.merged(bounds), starts, *details, self.evidence[lasts])

    def changes(self, seals: Seals) -> Rows:
        """Return the bases that seals cut from each piece's start, from its end, and add there."""
        changes = ints(3, self.pieces.size, fill=0)
        changes[0, self.following[seals.gaps]] = seals.right
        changes[1:, seals.gaps] = seals.left, seals.fills.lengths
        return changes

    def inner_gaps(self, seals: Seals) -> Ints:
        """Return the sealed gaps but for those that close a circle."""
        return seals.gaps[self.has_gap[seals.gaps]]

    def places_after(self, seals: Seals) -> tuple[Ints, Ints]:
        """Return the piece that each becomes part of, and its start among the sealed bases."""
        cut_from_start, cut_from_end, fill_lengths = self.changes(seals)
        lengths = self.pieces.lengths - cut_from_start - cut_from_end + fill_lengths
        numbers, origins = np.arange(self.pieces.size), offsets(lengths)[:-1] - cut_from_start
        return numbers - np.searchsorted(self.inner_gaps(seals), numbers), origins

    def pieces_at(self, sites: Ints) -> Ints:
        """Return the piece that holds each site, which is an index among the bases of them all."""
        return np.searchsorted(self.pieces.starts, sites, side="right") - 1

    def cut_from(self, sites: Ints) -> Ints:
        """Return, for each scaffold after cuts at these sites, the one that it is a part of."""
        cut = self.scaffolds.owners[self.pieces_at(sites)]
        return np.sort(np.append(np.arange(self.size), cut))

    def cut(self, sites: Ints) -> "Draft":
        """Return the draft with a new scaffold starting at each site, which lies within a piece."""
        pieces = Ragged(self.pieces.values, np.sort(np.append(self.pieces.starts, sites)))
        old = self.pieces_at(pieces.starts[:-1])
        firsts = np.sort(np.append(self.pieces.starts[self.starts], sites))
        coverage = self.coverage[old] * (pieces.lengths / self.pieces.lengths[old])
        details = self.gaps[old], self.tolerances[old], coverage.astype(np.int64)
        kinds = self.circular[self.cut_from(sites)], self.evidence[old]
        return Draft(pieces, np.searchsorted(pieces.starts, firsts), *details, *kinds)

    def trimmed(self, heads: Ints, tails: Ints) -> "Draft":
        """Return the draft with these bases cut from its pieces' ends, which widens its gaps.

        The bases move up in place, which spares a copy of the genome and spoils this draft's own.
        """
        bases, lengths = self.pieces.values, self.pieces.lengths - heads - tails
        starts, gaps = offsets(lengths), self.gaps + (tails + np.roll(heads, -1)) * self.has_gap
        copy_slices(bases, self.pieces.starts[:-1] + heads, bases, starts[:-1], lengths)
        return self._replace(pieces=Ragged(bases[: starts[-1]], starts), gaps=gaps)

    def take(self, order: Ints) -> "Draft":
        """Return the draft of these scaffolds."""
        numbers, starts = self.scaffolds.take(order)
        details = self.gaps[numbers], self.tolerances[numbers], self.coverage[numbers]
        kinds = self.circular[order], self.evidence[numbers]
        return Draft(self.pieces.take(numbers), starts, *details, *kinds)

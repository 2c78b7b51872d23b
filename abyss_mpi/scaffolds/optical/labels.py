"""The labels of maps and of digested scaffolds are held alike, along both strands of each.

Labels that the microscope cannot tell apart are merged into one, at their mean.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, Ragged, ints, offsets
from abyss_mpi.core.sequences import UNKNOWN, encode, orient
from abyss_mpi.core.strands import is_reverse, reverse, sequence_of
from abyss_mpi.kernels import kernel
from abyss_mpi.scaffolds.draft import Draft

RESOLUTION = 1200  # Bases. Labels that are nearer than this are seen as one.
NEAR = 1800  # Up to this far apart, they may be.


class Labels(NamedTuple):
    """These are the labels along each strand of some sequences, one strand after another."""

    positions: Floats  # From the start of the strand.
    unknown: Floats  # The bases of the strand before it that are N, and so may hide labels.
    variances: Floats  # Of its position, if it may be seen with or without a near neighbour.
    sites: Ints  # The ID of the first label that was merged into it.
    strands: Ints
    starts: Ints  # The first label of each strand.
    lengths: Floats  # Of each sequence.

    @classmethod
    def of(cls, positions: Ragged, sites: Ints, unknown: Floats, lengths: Floats) -> "Labels":
        """Merge the labels of each sequence, and add those of its other strand."""
        values, owners = positions.values, positions.owners
        is_first = (np.diff(values, prepend=0) >= RESOLUTION) | (np.diff(owners, prepend=-1) > 0)
        groups = Ragged(values, np.append(np.flatnonzero(is_first), len(values)))
        merged, owners = groups.sums(values) / groups.lengths, owners[is_first]
        spreads = values[groups.starts[1:] - 1] - values[is_first]
        near = np.zeros(len(merged) + 1, bool)
        near[1:-1] = (np.diff(merged) < NEAR) & (np.diff(owners) == 0)
        variances = (spreads / 4) ** 2 + (NEAR / 8) ** 2 * (near[:-1] | near[1:])

        counts = np.bincount(owners, minlength=positions.size)
        both = Ragged(np.arange(2 * len(merged)), offsets(counts.repeat(2)))
        strands, steps = both.owners, both.values - both.starts[both.owners]
        sequences, turned = sequence_of(strands), is_reverse(strands) > 0
        order = offsets(counts)[sequences] + np.where(turned, counts[sequences] - 1 - steps, steps)
        along = np.where(turned, lengths[sequences] - merged[order], merged[order])
        hidden = unknown[is_first][order] * np.where(turned, -1, 1)
        details = variances[order], sites[is_first][order], strands, both.starts, lengths
        return cls(along, hidden, *details)

    @property
    def density(self) -> float:
        """Return the labels in each base."""
        return len(self.positions) / max(2 * float(self.lengths.sum()), 1)

    @property
    def mirrors(self) -> Ints:
        """Return the index of each label on the other strand."""
        steps = np.arange(len(self.positions)) - self.starts[self.strands]
        return self.starts[reverse(self.strands) + 1] - 1 - steps

    def shuffled(self, seed: int) -> "Labels":
        """Return the labels with the intervals of each strand in a random order."""
        is_first = np.diff(self.strands, prepend=-1) > 0
        # The stream of this generator is the same in every release of numpy.
        keys = np.random.RandomState(seed).random_sample(len(is_first))
        order = np.lexsort((keys, ~is_first, self.strands))
        running = np.cumsum(np.where(is_first, 0, np.diff(self.positions, prepend=0))[order])
        forward = running - running[self.starts[self.strands]]
        turned, mirrors = is_reverse(self.strands) > 0, self.mirrors
        positions = np.where(
            turned, self.lengths[sequence_of(self.strands)] - forward[mirrors], forward
        )
        return self._replace(positions=positions)


class Digest(NamedTuple):
    """These are the places of a motif, on either strand, along each scaffold."""

    positions: Ragged
    unknown: Floats  # A running count of the bases that are N, at each place.
    lengths: Floats

    @classmethod
    def of(cls, draft: Draft, motif: str) -> "Digest":
        """Find a motif in a draft."""
        words = orient(encode(motif, motif), np.array([False, True])).values.reshape(2, -1)
        forward, backward = (int(word @ 4 ** np.arange(len(motif))[::-1]) for word in words)
        found = ints(find_motif(draft.pieces, len(motif), forward, backward, ints(0)))
        find_motif(draft.pieces, len(motif), forward, backward, found)
        pieces = draft.pieces.starts.searchsorted(found, "right") - 1
        positions = found - draft.pieces.starts[pieces] + draft.parts.places[pieces] + 1.0
        unknown = offsets(draft.written_gaps)[pieces].astype(float)
        by_scaffold = Ragged(positions, pieces.searchsorted(draft.starts))
        return cls(by_scaffold, unknown, draft.lengths.astype(float))

    def labels(self) -> Labels:
        """Return the labels that a microscope would see. Each scaffold's sites count from 1."""
        positions = self.positions
        sites = np.arange(len(positions.values)) - positions.starts[positions.owners] + 1
        return Labels.of(positions, sites, self.unknown, self.lengths)


@kernel
def find_motif(pieces: Ragged, length: int, forward: int, backward: int, found: Ints) -> int:
    """Count the places where either packed word starts, and write as many as there is room for."""
    count, mask = 0, (1 << 2 * length) - 1
    for piece in range(len(pieces.starts) - 1):
        word = known = 0
        for site in range(pieces.starts[piece], pieces.starts[piece + 1]):
            base = pieces.values[site]
            word, known = (word << 2 | base & 3) & mask, known + 1 if base < UNKNOWN else 0
            if (word == forward or word == backward) and known >= length:
                if count < len(found):
                    found[count] = site + 1 - length
                count += 1
    return count

"""The share of the solid k-mers that an assembly holds is estimated from a sample of them."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, ints
from abyss_mpi.core.sequences import length_of
from abyss_mpi.core.strands import forward_strand
from abyss_mpi.core.tables import distinct
from abyss_mpi.core.text import batches
from abyss_mpi.graph.depth import RECURRING_ERRORS
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.result import Unitigs

SAMPLE_SIZE = 50_000  # It gives a share within 0.1%.


class SolidKmers(NamedTuple):
    """A k-mer is solid here if it was seen too often to be an error. Some stand for them all."""

    k: int
    mask: int  # A k-mer is sampled if these bits of its hash are 0.
    hashes: Ints  # Of those in the unitigs, on the root.
    share: float  # What the unitigs hold of all that were counted.

    @classmethod
    def of(cls, ranks: Ranks, unitigs: Unitigs) -> "SolidKmers":
        """Sample the k-mers of the unitigs that are deep enough."""
        graph, spectrum = unitigs.graph, unitigs.spectrum
        level = solid_depth(spectrum, unitigs.thresholds)
        solid = ranks.from_root(lambda: graph.depths >= level)
        count = ranks.from_root(lambda: int(graph.kmers[solid].sum()))
        mask = (1 << (count // (2 * SAMPLE_SIZE)).bit_length()) - 1
        hashes = sampled_hashes(ranks, graph.sequences, solid, graph.k, mask)
        return cls(graph.k, mask, hashes, count / max(spectrum.at_least(level), count, 1))

    def share_in(self, ranks: Ranks, sequences: Ragged, chosen: Flags) -> float:
        """Return, on the root, the share that lies in the chosen sequences."""
        hashes = sampled_hashes(ranks, sequences, chosen, self.k, self.mask)
        held = len(self.hashes) + len(hashes) - len(distinct(self.hashes, hashes))
        return self.share * held / max(len(self.hashes), 1)


def solid_depth(spectrum: Spectrum, thresholds: Thresholds) -> float:
    """Return the count from which a k-mer was seen too often to be an error."""
    errors = RECURRING_ERRORS * spectrum.depth
    return max(spectrum.trough, thresholds.count, thresholds.coverage, errors)


def sampled_hashes(ranks: Ranks, sequences: Ragged, chosen: Flags, k: int, mask: int) -> Ints:
    """Return, on the root, the sampled hashes of the chosen sequences' k-mers."""
    hasher, numbers, found = Hasher.of(k), np.arange(ranks.rank, len(chosen), ranks.size), []
    numbers = numbers[chosen[numbers]]
    for batch in batches(length_of(sequences, forward_strand(numbers))):
        for _, hashes in hasher.tiles(sequences.take(numbers[batch])):
            found.append(hashes.values[hashes.values & mask == 0])
    return distinct(ranks.gather_array(np.concatenate([ints(0), *found])))

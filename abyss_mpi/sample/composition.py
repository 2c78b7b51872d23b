"""What kind of sample the reads are from is told from the graph, and said to the user."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.kmers.spectrum import weighted_median, weighted_quantile
from abyss_mpi.mapping.hits import MISMATCH_COST
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.unitigs.result import Unitigs

# An allele has half of one copy's depth. An error has less than this share, or this many reads.
MIN_ALLELE_SHARE, MIN_ALLELE_DEPTH = 0.25, 3
# Bubbles of alleles in a base. Humans have 1 in 1,500, and errors in thin data 1 in 30,000.
MIN_HETEROZYGOSITY = 1e-4
MAX_EVEN_DRIFT = 1.5  # Strong GC bias moves depth by less than this factor within a unitig.
THIN_DEPTH = 0.2  # Of the typical depth. GC bias and a lone allele both leave more.
MAX_STRAY_SHARE = 0.05  # Of the reads. A run's other samples and the reagents add less.
MAX_QUARTILE_RATIO = 1.5  # Of one genome's depths, even if growth doubles that of its origin.
MAX_SEGMENTED_GENOME = 35_000  # A virus's segments may differ a hundredfold in depth.
MIN_HELD_SHARE = 0.8  # Of the reads. A good library loses only a few percent to errors and junk.
ERROR_RATES = np.array([0.2, 0.03, 0.003, 0.0])  # These are typical of each class of quality.
FEW_ERRORS = 3  # A read is short if so many errors would leave it no place.
MAX_ERROR_RATE = 0.05  # The mapper places no read with more.
# In one genome, depth cannot say which way a copy of a repeat goes on. In a mixture, with no one
# depth, the deepest way in and the deepest way out belong to the same strain. Twice the depth is
# asked for, so that noise does not pick the strain.
MINOR_STRAIN_SHARE = 0.5
DRIFT_POWER = 4  # Where depth drifts, two ends differ by up to this power of its typical factor.


class Sample(NamedTuple):
    """These figures describe a sample. The defaults stand for a run that did not measure them."""

    depth: float = 0.0  # Of one copy, in k-mers of the unitigs, or 0 if there is no one depth.
    heterozygosity: float = 0.0  # The bubbles of two alleles in each base.
    drift: float = 1.0  # The typical factor by which depth moves within one unitig.
    held_share: float = 0.0  # The share of the reads that lie on the graph.
    small_k: int = 0  # The k that thin sequence was assembled at, if there was any.

    @classmethod
    def of(cls, unitigs: Unitigs) -> "Sample":
        """Return what the unitigs alone show. Only the root's heterozygosity is right."""
        depth = unitigs.thresholds.depth
        alleles = count_alleles(unitigs.bubbles, unitigs.graph.k, depth)
        return cls(depth, alleles / max(int(unitigs.graph.kmers.sum()), 1))

    @property
    def is_diploid(self) -> bool:
        """Return whether the sample has one depth, which two alleles often share."""
        return self.depth > 0 and self.heterozygosity >= MIN_HETEROZYGOSITY

    @property
    def is_amplified(self) -> bool:
        """Return whether depth rises and falls along each sequence."""
        return self.drift > MAX_EVEN_DRIFT

    def kind(self, depths: Floats, lengths: Ints) -> str:
        """Return a word for the sample, given the depths and lengths of its assembled sequences."""
        if self.is_amplified:
            return "amplified"
        thin, reads = is_thin(depths, lengths), depths * lengths
        lower, upper = (weighted_quantile(depths, lengths * ~thin, share) for share in (0.25, 0.75))
        is_even = upper <= MAX_QUARTILE_RATIO * (1 + self.is_diploid) * lower
        if not is_even or reads[thin].sum() > MAX_STRAY_SHARE * reads.sum():
            return "mixture"
        if 0 < self.held_share < MIN_HELD_SHARE:
            return "skim"
        return "diploid" if self.is_diploid else "haploid"

    def strays(self, depths: Floats, lengths: Ints, choice: str) -> Flags:
        """Return the sequences that are too thin to be of an isolate, by the key `thin`."""
        is_isolate = self.kind(depths, lengths) in ("haploid", "diploid")
        thin = is_thin(depths, lengths)
        # A virus's segments are about equally long, whatever their depths.
        segments = ~thin | (2 * lengths >= lengths[~thin].max(initial=0))
        if lengths[segments].sum() <= MAX_SEGMENTED_GENOME:
            thin = ~segments
        return thin & (is_isolate if choice == "auto" else choice == "drop")


def typical_depth(depths: Floats, lengths: Ints) -> float:
    """Return the depth of the sequence that the median read lies on."""
    return weighted_median(depths, depths * lengths)


def is_thin(depths: Floats, lengths: Ints) -> Flags:
    """Return the sequences that are far thinner than most reads'."""
    return depths < THIN_DEPTH * typical_depth(depths, lengths)


def count_alleles(bubbles: Bubbles, k: int, depth: float) -> int:
    """Count the popped branches that are too deep to be errors."""
    depths = bubbles.coverage / (bubbles.branches.lengths - k + 1)
    deep = depths >= max(MIN_ALLELE_SHARE * depth, MIN_ALLELE_DEPTH)
    return int(np.count_nonzero(deep & (bubbles.branch_numbers > 0)))


def warn_of_reads_left_out(mapping: Mapping, sample: Sample) -> None:
    """Warn if the assembly holds too few of the reads, and name the commonest cause."""
    if sample.held_share >= MIN_HELD_SHARE:
        return
    settings, min_match, counts = mapping.settings, mapping.min_match, np.zeros(3, np.int64)
    for block, alignments in mapping.aligned_blocks(settings.graph_library_names):
        lengths = alignments.lengths
        left_out = (alignments.clipped == lengths) & (lengths > 0)
        short = lengths < min_match + FEW_ERRORS * (1 + MISMATCH_COST)
        rates = Ragged(ERROR_RATES[mapping.store.qualities(block)], np.append(0, lengths.cumsum()))
        noisy = rates.sums(rates.values).round(3) > MAX_ERROR_RATE * lengths
        counts += np.bincount(np.where(short, 0, np.where(noisy, 1, 2))[left_out], minlength=3)
    given = settings.min_count or settings.min_coverage
    causes = (
        f"are too short to keep the {min_match} matching bases that place a read, given errors",
        "have too many bases of low quality",
        "are from sequence that is thinner than kc or c allows"
        if given
        else "overlap too few others: they are from DNA that was read about once, or less",
    )
    cause = causes[int(np.argmax(mapping.ranks.total(counts)))]
    mapping.log.warn(
        f"the assembly holds only {sample.held_share:.0%} of the reads; most of the others {cause}"
    )


def minor_strain_share(sample: Sample) -> float:
    """Return the share of the deepest branch's depth below which another is a minor strain's."""
    return 0.0 if sample.depth else min(MINOR_STRAIN_SHARE, sample.drift**-DRIFT_POWER)

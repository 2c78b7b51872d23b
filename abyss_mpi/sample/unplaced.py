"""A run that leaves many reads out says why."""

import numpy as np

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.mapping.hits import MISMATCH_COST
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.sample.composition import MIN_HELD_SHARE

ERROR_RATES = np.array([0.2, 0.03, 0.003, 0.0])  # These are typical of each class of quality.
FEW_ERRORS = 3  # A read is short if so many errors would leave it no place.
MAX_ERROR_RATE = 0.05  # The mapper places no read with more.


def warn_of_reads_left_out(mapping: Mapping, held_share: float) -> None:
    """Warn if the assembly holds too few of the reads, and name the commonest cause."""
    if held_share >= MIN_HELD_SHARE:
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
    sentence = f"the assembly holds only {held_share:.0%} of the reads; most of the others {cause}"
    mapping.log.warn("reads_held", sentence, held_share, MIN_HELD_SHARE)

"""A library's orientation and fragment sizes are learned from the pairs on one sequence."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, offsets
from abyss_mpi.core.medians import weighted_median, weighted_quantile

MIN_PAIRS = 20  # Fewer say too little about the spread of the sizes.
MAX_FRAGMENT = 200_000  # Far beyond any mate-pair library, so a longer pair is a chimera.
BINS = 96  # Of the density. A gap's estimate sums over them for every gap that it tries.
# Mate-pair libraries are contaminated with short inward pairs, at times by more than half.
MIN_OUTWARD_SHARE = 0.15
GIVEN_SIGMAS = 4  # A size that the user gives is taken to vary by at most so many deviations.


class Sizes(NamedTuple):
    """A histogram lists fragment sizes in rising order, and the pairs that have each."""

    sizes: Ints
    counts: Ints


def bulk(sizes: Ints, counts: Array) -> tuple[int, int]:
    """Return the range of sizes without chimeras and other outliers."""
    lower, upper = (weighted_quantile(sizes, counts, share) for share in (0.25, 0.75))
    reach = 4 * (upper - lower) + 10  # Wide enough for a long tail, and never 0.
    inside = (sizes >= lower - reach) & (sizes <= upper + reach)
    low, high = (weighted_quantile(sizes[inside], counts[inside], end) for end in (0.0005, 0.9995))
    return int(low), int(high)


def places_that_fit(sizes: Ints, lengths: Ints) -> Ints:
    """Return in how many places a fragment of each size fits on sequences of these lengths."""
    ordered = np.sort(lengths)
    shorter = np.searchsorted(ordered, sizes)
    return ordered.sum() - offsets(ordered)[shorter] - (len(ordered) - shorter) * (sizes - 1)


class Fragments(NamedTuple):
    """A library's fragments have an orientation and a distribution of sizes."""

    outward: bool  # The mates face away from each other, as in a mate-pair library.
    low: int  # The range of sizes, without outliers.
    high: int
    mean: float
    deviation: float
    step: int
    density: Floats  # Fragments that start at a base, for each size: every `step` from `low`.
    contamination: int  # The longest of the inward pairs in an outward library.
    read_length: int

    @classmethod
    def learn(
        cls, histogram: Counter[int], lengths: Ints, read_length: int, outward: bool | None = None
    ) -> "Fragments | None":
        """Learn from signed sizes seen on sequences of these lengths. Too few give None."""
        signed, seen = np.array(sorted(histogram.items()), np.int64).reshape(-1, 2).T
        inward_pairs = Sizes(signed[signed > 0], seen[signed > 0])
        outward_pairs = Sizes(-signed[signed < 0][::-1], seen[signed < 0][::-1])
        if outward is None:
            outward = faces_outward(inward_pairs, outward_pairs)
        sizes, counts = outward_pairs if outward else inward_pairs
        if counts.sum() < MIN_PAIRS:
            return None
        low, high = bulk(sizes, counts)
        sizes, counts = (column[(sizes >= low) & (sizes <= high)] for column in (sizes, counts))
        # A long fragment fits on the sequences in fewer places than a short one. The correction
        # stops at 50-fold, so that a lone pair of a size that barely fits cannot outweigh the rest.
        places = places_that_fit(sizes, lengths)
        rates = counts / np.maximum(places, max(places[0] / 50, 1))
        mean = float(np.average(sizes, weights=rates))
        deviation = max(1.0, float(np.average((sizes - mean) ** 2, weights=rates)) ** 0.5)

        step = (high - low) // BINS + 1
        density = np.bincount((sizes - low + step // 2) // step, rates) / step
        width = max(1.0, deviation / step * counts.sum() ** -0.2)  # Silverman's rule.
        bell = np.exp(-0.5 * (np.arange(-BINS, BINS + 1) / width) ** 2)
        density = np.convolve(density, bell / bell.sum())[BINS:-BINS]
        contaminated = outward and inward_pairs.counts.sum() >= max(MIN_PAIRS, counts.sum() / 100)
        contamination = min(bulk(*inward_pairs)[1], low) if contaminated else 0
        return cls(outward, low, high, mean, deviation, step, density, contamination, read_length)

    @classmethod
    def given(
        cls, size: tuple[int, int], rate: float, read_length: int, outward: bool
    ) -> "Fragments":
        """Return normal sizes with this mean and deviation, and `rate` fragments for each base."""
        mean, deviation = size
        low, high = max(mean - GIVEN_SIGMAS * deviation, 1), mean + GIVEN_SIGMAS * deviation
        step = (high - low) // BINS + 1
        bell = np.exp(-0.5 * ((np.arange(low, high + 1, step) - mean) / deviation) ** 2)
        density = bell * rate / (bell.sum() * step)
        return cls(outward, low, high, float(mean), float(deviation), step, density, 0, read_length)

    def describe(self) -> str:
        """Return the orientation and the sizes for the log, such as FR:400+-50."""
        return f"{'RF' if self.outward else 'FR'}:{self.mean:.0f}+-{self.deviation:.0f}"


def faces_outward(inward: Sizes, outward: Sizes) -> bool:
    """Return whether most pairs face outward, or a fair share do and are over twice as long."""
    inward_pairs, outward_pairs = inward.counts.sum(), outward.counts.sum()
    if outward_pairs > inward_pairs:
        return True
    if not outward_pairs or outward_pairs < MIN_OUTWARD_SHARE * (inward_pairs + outward_pairs):
        return False
    return weighted_median(*outward) > 2 * weighted_median(*inward)

"""The k-mer spectrum tells errors from the genome, and so suggests the cleaning thresholds."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abyss_mpi.core.arrays import Ints
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.settings import Settings

# A rise beyond the errors is the genome only if it holds this share of all occurrences.
MIN_GENOMIC_SHARE = 0.1
MAX_TROUGH_HEIGHT = 1 / 4  # Of the peak beyond it. A higher one parts no errors from a genome.
MIN_SHELF_RATIO = 0.8  # Of a bin to the one before. Errors fall more steeply.
MIN_UNEVEN_DEPTH = 10  # Thinner data may lack a peak by chance, and so says nothing of a mixture.
UNEVEN_RATIO = 3.0  # Heterozygous k-mers alone put the quartiles up to 2.5 times apart.
UNEVEN_LEVEL = 3.0  # A mixture's `c` and `e` stay this low, to spare its thin genomes.
MAX_BINNED_COUNT = 4096  # Higher counts are rare, and could make an array of bins any size.


def histogram_of(counts: Ints) -> Counter[int]:
    """Return how many k-mers have each count."""
    common = np.bincount(np.minimum(counts, MAX_BINNED_COUNT))[:MAX_BINNED_COUNT]
    present = np.flatnonzero(common)
    histogram = Counter(dict(zip(present.tolist(), common[present].tolist(), strict=True)))
    return histogram + Counter(counts[counts >= MAX_BINNED_COUNT].tolist())


@dataclass(frozen=True)
class Spectrum:
    """A spectrum says how many distinct k-mers were seen once, twice, and so on."""

    multiplicities: Ints  # Ascending.
    kmers: Ints  # How many distinct k-mers were seen that often. Never zero.

    @classmethod
    def of(cls, histogram: Mapping[int, int]) -> "Spectrum":
        """Return the spectrum of a mapping from multiplicity to number of k-mers."""
        bins = np.array(sorted(item for item in histogram.items() if item[1]), np.int64)
        return cls(*bins.reshape(-1, 2).T.copy())

    def at_least(self, multiplicity: float) -> int:
        """Return how many distinct k-mers were seen at least this often."""
        return int(self.kmers[self.multiplicities >= multiplicity].sum())

    @cached_property
    def trough(self) -> int:
        """Return the multiplicity between the errors and the genome, or 0 if they overlap."""
        # Bins widen with multiplicity, or the noise in deep data would pass for a trough.
        edges = np.unique(np.round(1.1 ** np.arange(220)).astype(np.int64))
        occurrences = self.multiplicities * self.kmers
        totals = np.histogram(self.multiplicities, edges, weights=occurrences)[0]
        heights = totals / np.diff(edges)
        # The errors end where the bins stop falling. Counted by occurrences, thin genomes rise
        # there, although their distinct k-mers may go on falling.
        lowest = sliding_window_view(heights, 4).argmin(axis=1) == 0
        lowest[1:] &= np.diff(heights)[: len(lowest) - 1] < 0
        lowest &= (totals[::-1].cumsum()[::-1] > MIN_GENOMIC_SHARE * totals.sum())[: len(lowest)]
        troughs = np.flatnonzero(lowest)
        if not len(troughs):
            return 0
        # A rise from the very start is of recurring errors, if single k-mers are the commonest.
        recur = not troughs[0] and self.multiplicities[self.kmers.argmax()] == 1
        trough = troughs[1 if recur and len(troughs) > 1 else 0]
        # Genomes at many depths make a shelf, on which the lowest place is a matter of chance.
        shelf = 1 + np.argmax(heights[2:] >= MIN_SHELF_RATIO * heights[1:-1])
        is_shallow = heights[trough] > MAX_TROUGH_HEIGHT * heights[trough:].max()
        return int(edges[shelf if is_shallow and edges[trough] >= 2 * edges[shelf] else trough])

    @cached_property
    def depth(self) -> float:
        """Return how often a typical k-mer of the genome was seen."""
        genomic = self.multiplicities >= self.trough
        # With no trough the errors are among them, and weighing by occurrences discounts those.
        weights = self.kmers if self.trough else self.kmers * self.multiplicities
        return weighted_median(self.multiplicities[genomic], weights[genomic])

    @property
    def is_uneven(self) -> bool:
        """Return whether deep data has no one depth, as from viruses, RNA or a community."""
        genomic = self.multiplicities >= self.trough
        running = np.cumsum(self.kmers[genomic])
        quartiles = np.searchsorted(running, running[-1:] * [[0.25], [0.75]])
        lower, upper = self.multiplicities[genomic][quartiles]
        return bool(max(self.depth, upper) >= MIN_UNEVEN_DEPTH) and (
            not self.trough or bool(upper > UNEVEN_RATIO * lower)
        )

    @property
    def genome_size(self) -> int:
        """Estimate the genome's length in k-mers, with every copy of a repeat counted."""
        genomic = self.multiplicities >= self.trough
        # Single-copy k-mers end halfway to two copies, with a margin for chance in thin data.
        single = genomic & (self.multiplicities <= 1.5 * self.depth + 3)
        occurrences = self.multiplicities * self.kmers
        all_to_single = occurrences[genomic].sum() / max(occurrences[single].sum(), 1)
        return int(all_to_single * self.kmers[single].sum())

    def occurrences_near(self, copies: float, margin: float) -> int:
        """Return the occurrences of the k-mers that have about so many times the typical depth."""
        near = abs(self.multiplicities / self.depth - copies) < margin
        return int((self.multiplicities * self.kmers)[near].sum())

    @property
    def has_second_peak(self) -> bool:
        """Return whether a valley parts the typical k-mers from those of twice their depth."""
        one, between, two = (self.occurrences_near(copies, 0.15) for copies in (1, 1.5, 2))
        return bool(self.trough) and between < min(one, two)

    @property
    def doubled_share(self) -> float:
        """Return the share of the second peak in the occurrences of both."""
        one, two = (self.occurrences_near(copies, 0.5) for copies in (1, 2))
        return two / (one + two)

    def error_rate(self, k: int) -> float:
        """Estimate the errors per base, from the share of occurrences below the trough."""
        occurrences = self.multiplicities * self.kmers
        correct = occurrences[self.multiplicities >= self.trough].sum() / max(occurrences.sum(), 1)
        return float(1 - correct ** (1 / k))

    def text(self) -> str:
        """Return a line for each multiplicity, with its number of k-mers after a tab."""
        bins = zip(self.multiplicities.tolist(), self.kmers.tolist(), strict=True)
        return "".join(f"{multiplicity}\t{kmers}\n" for multiplicity, kmers in bins)


@dataclass(frozen=True)
class Thresholds:
    """Thresholds say which k-mers and unitigs are weak enough to be taken for errors."""

    depth: float  # Of one copy, or 0 if the data is uneven.
    count: int  # kc: a k-mer that was seen fewer times is left out of the graph.
    coverage: float  # c: a unitig with a lower depth is removed.
    erosion: int  # e: a k-mer with a lower count is eroded from a dead end,
    strand_erosion: int  # E: and so is one with a lower count on either strand.

    @classmethod
    def choose(cls, spectrum: Spectrum, settings: Settings) -> "Thresholds":
        """Return the user's values, and for the rest those that the spectrum suggests.

        The square root of the depth, as in ABySS, lies far below the genome's k-mers at any depth.
        We cap it by the trough, to spare thin sequence. A spectrum with no trough cannot tell
        errors from genome, so it suggests nothing beyond `kc`. E stays 0: within a fragment's
        length of a molecule's end, pairs read only one strand, and E=1 eats all of that.
        """
        level = max(2.0, min(math.sqrt(spectrum.depth), spectrum.trough)) if spectrum.trough else 0
        level = UNEVEN_LEVEL if spectrum.is_uneven else level
        coverage = level if settings.min_coverage is None else settings.min_coverage
        return cls(
            0.0 if spectrum.is_uneven else spectrum.depth,
            max(2, round(level / 3)) if settings.min_count is None else settings.min_count,
            float(coverage),
            round(level) if settings.erosion is None else settings.erosion,
            settings.strand_erosion or 0,
        )

    def by_key(self) -> dict[str, float]:
        """Return the values under the names of their abyss-pe keys."""
        keys = "depth", "kc", "c", "e", "E"
        return dict(zip(keys, astuple(self), strict=True))

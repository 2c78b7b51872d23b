"""The reads decide k: a longer k untangles more repeats, but each k-mer is read fewer times."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abyss_mpi.kmers.extrapolation import extrapolated
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.reads.store import ReadCounts, ReadStore
from abyss_mpi.settings import Settings

TRIAL_K = 25  # It is long enough to be unique in most genomes, and short enough to be deep.
MIN_CHOSEN_K = 15  # Shorter k-mers recur by chance even in a bacterium.
MAX_CHOSEN_K = 127  # This is the longest odd k that fits in four words.
WANTED_DEPTH = 20  # At this depth of correct k-mers, one allele of a diploid is seldom lost.
# Thin data cannot afford that at any k, so it keeps at least this share of the trial's depth.
THIN_SHARE = 0.8
MIN_DEPTH = 9  # Below this, chance alone breaks the graph every few thousand bases.
MAX_READ_SHARE = 0.8  # A k nearer to the read length would leave trimmed reads with no k-mer.
MAX_SMALL_K = 31  # Longer words recur because they are repeats, and not by chance.
# Read support resolves the repeats that a smaller gain would, and adds no false paths.
MIN_K_GAIN = 1.5
BASES_PER_FALSE_JOIN = 30_000_000
# Most chance overlaps make forks, which reads sort out. In thin sequence, this share of them loses
# two of the four ways, and so joins the other two.
FALSE_JOIN_SHARE = 0.025
MIN_HAPLOTYPE_IDENTITY = 0.94  # Two that differ by more are kept apart, as two species would be.
MIN_SHARED_KMERS = 0.08  # Of a haplotype's. Most bubbles then have a few hundred bases.
MAX_VIRUS = 50_000  # No virus that is copied carelessly is longer, and no diploid is so short.


class Trial(NamedTuple):
    """The spectrum at one short k predicts the depth at any other."""

    k: int
    spectrum: Spectrum
    read_counts: ReadCounts

    @classmethod
    def of(
        cls,
        ranks: Ranks,
        store: ReadStore,
        libraries: list[str],
        stage: Stage,
        sampled: float = 1.0,
    ) -> "Trial":
        """Estimate the spectrum of these libraries, which must hold a k-mer of the trial."""
        read_counts, reads = store.counts(libraries), store.reads(libraries, stage.progress)
        k = trial_k(read_counts)
        spectrum = estimate_spectrum(ranks, reads, read_counts.kmers(k), k)
        return cls(k, extrapolated(spectrum, sampled), read_counts)

    def depth_at(self, k: int) -> float:
        """Return how often a k-mer of the genome should be read without an error."""
        kmers, correct = self.read_counts.kmers, 1 - self.spectrum.error_rate(self.k)
        return self.spectrum.depth * kmers(k) / kmers(self.k) * correct ** (k - self.k)

    @property
    def merging_k(self) -> int:
        """Return the longest k at which two haplotypes meet often enough to be written as one.

        The typical k-mer of distant haplotypes is in only one, so those in both make a second peak.
        """
        spectrum = self.spectrum
        size = spectrum.at_least(0.5 * spectrum.depth) - spectrum.at_least(2.5 * spectrum.depth)
        if size <= MAX_VIRUS or not spectrum.has_second_peak:
            return MAX_CHOSEN_K
        if (identity := spectrum.doubled_share ** (1 / self.k)) < MIN_HAPLOTYPE_IDENTITY:
            return MAX_CHOSEN_K
        return int(math.log(MIN_SHARED_KMERS, identity))


def longest_k(read_counts: ReadCounts) -> int:
    """Return the longest k that is ever chosen for reads of this length."""
    return int(np.clip(MAX_READ_SHARE * read_counts.typical_length, MIN_CHOSEN_K, MAX_CHOSEN_K))


def trial_k(read_counts: ReadCounts) -> int:
    """Return the k at which reads of this length are tried."""
    return min(TRIAL_K, longest_k(read_counts))


def choose_k(
    ranks: Ranks, store: ReadStore, libraries: list[str], log: Log, sampled: float = 1.0
) -> int:
    """Return the longest odd k at which correct k-mers should still be deep enough.

    The store may hold only a `sampled` share of the reads.
    """
    read_counts = store.counts(libraries)
    if read_counts.longest < trial_k(read_counts):
        return trial_k(read_counts)
    with log.stage("choosing k") as stage:
        trial = Trial.of(ranks, store, libraries, stage, sampled)
        wanted = min(WANTED_DEPTH, max(THIN_SHARE * trial.spectrum.depth, MIN_DEPTH))
        odd_lengths = range(trial.k | 1, longest_k(read_counts) + 1, 2)
        k = max((k for k in odd_lengths if trial.depth_at(k) >= wanted), default=trial.k)
        small = min(MAX_SMALL_K + 2, longest_k(read_counts) - 1 | 1)
        if trial.spectrum.is_uneven and k < separating_k(read_counts, small):
            k = small  # No k suits all its depths. Shorter words tie its genomes together.
        if trial.depth_at(larger := separating_k(read_counts, k)) >= MIN_DEPTH:
            k = larger  # Mending the few breaks costs less than a second graph does.
        if (shorter := trial.merging_k | 1) < k:
            reads, kmers = store.reads(libraries, stage.progress), read_counts.kmers(shorter)
            spectrum = estimate_spectrum(ranks, reads, kmers, shorter)
            share = extrapolated(spectrum, sampled).doubled_share
            # A long repeat, as a plastome's, makes a second peak too, but keeps it at any k.
            k = shorter if 2 * share < trial.spectrum.doubled_share + MIN_SHARED_KMERS else k
        stage.note(k=k)
    longer = f", and {k}-mers about {trial.depth_at(k):.0f}" if k > trial.k else ""
    log.say(
        f"k={k}: reads of {read_counts.typical_length} bases with "
        f"{trial.spectrum.error_rate(trial.k):.2%} errors give {trial.k}-mers a "
        f"depth of {trial.spectrum.depth:.0f}{longer}"
    )
    return k


def check_array_index(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Settings:
    """Unset a k that is a job array's index, unless it suits the reads, and warn either way.

    abyss-pe sweeps k by an array, but an array just as often numbers samples.
    """
    k, libraries = settings.k, settings.graph_library_names
    read_counts = store.counts(libraries)
    if not settings.k_variable or read_counts.longest < trial_k(read_counts):
        return settings
    with log.stage("checking k") as stage:
        trial = Trial.of(ranks, store, libraries, stage)
    is_unique = k >= min(connecting_k(trial.spectrum.genome_size), trial.k)
    is_deep = trial.depth_at(k) >= min(MIN_DEPTH, THIN_SHARE * trial.spectrum.depth)
    source = f"k={k} is the job array's index, {settings.k_variable}"
    if (is_unique and is_deep) or settings.spaced_seed:  # K cannot do without a k.
        advice = f"if the array numbers samples, unset {settings.k_variable} or give k"
        log.warn("array_index", f"{source}, as in a sweep of abyss-pe: {advice}", k)
        return settings
    fault = "too long for the reads' depth" if is_unique else "too short for this genome"
    log.warn("array_index", f"{source}, and {fault}, so k is chosen: give k={k} to insist", k)
    return replace(settings, k=0)


def allowed_false_joins(assembled: int) -> float:
    """Return how many false joins each kind of chance may be expected to add to so many bases."""
    return max(assembled / BASES_PER_FALSE_JOIN, 1.0)


def connecting_k(bases: int, match_chance: float = 0.25, assembled: int = 0) -> int:
    """Return an odd k at which chance overlaps among so many bases add hardly any false joins.

    `assembled` is the length of what there is of the assembly already.
    """
    allowed = allowed_false_joins(assembled + bases // 2) / FALSE_JOIN_SHARE
    k = math.ceil(math.log(allowed / max(bases, 1) ** 2, match_chance) + 1) | 1
    return min(max(k, MIN_CHOSEN_K), MAX_SMALL_K)


def separating_k(read_counts: ReadCounts, k: int) -> int:
    """Return the odd k of half a read, if that is far enough above this k to be worth a new graph.

    Even a thin genome has reads across most repeats that are shorter.
    """
    larger = min(read_counts.typical_length // 2 | 1, MAX_CHOSEN_K)
    return larger if larger >= MIN_K_GAIN * k else k

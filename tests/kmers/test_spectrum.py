"""The spectrum suggests thresholds that lie between the errors and the genome."""

from collections import Counter

import numpy as np
import pytest

from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.settings import Settings


@pytest.mark.parametrize("depth", [8, 26, 100, 3000])
def test_thresholds_lie_between_the_errors_and_the_genome(depth):
    random = np.random.default_rng(depth)
    genome = random.poisson(depth, 20_000)
    errors = random.poisson(random.exponential(depth / 1000, 3_000_000))
    spectrum = Spectrum.of(Counter([*genome[genome > 0].tolist(), *errors[errors > 0].tolist()]))
    thresholds = Thresholds.choose(spectrum, Settings())
    assert thresholds.depth == pytest.approx(depth, rel=0.05)
    assert spectrum.genome_size == pytest.approx(20_000, rel=0.1)
    assert np.quantile(errors[errors > 0], 0.99) < thresholds.coverage <= np.quantile(genome, 0.02)
    assert 2 <= thresholds.count <= thresholds.coverage


def test_a_spectrum_without_a_peak_suggests_no_cleaning():
    thresholds = Thresholds.choose(Spectrum.of({1: 9000, 2: 100, 5: 20}), Settings(min_count=1))
    assert thresholds == Thresholds(1, 1, 0, 0, 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_thin_genomes_of_a_mixture_are_not_taken_for_errors(seed):
    random = np.random.default_rng(seed)
    # Deeper genomes are fewer, and one at 25x makes a low peak among them.
    depths = np.append(1 / random.uniform(1 / 100, 1, 300_000), np.full(8_000, 25))
    counts = Counter(random.poisson(depths).tolist()) + Counter({1: 200_000})
    del counts[0]
    spectrum = Spectrum.of(counts)
    assert spectrum.trough <= 3
    assert spectrum.error_rate(25) < 0.02

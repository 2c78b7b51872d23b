"""The spectrum of a random share of the reads predicts that of them all.

A k-mer's count is Poisson, at a rate that grows with the share. So the sample's spectrum is fitted
as errors that are seen once, and k-mers at a ladder of depths, by expectation maximisation.
"""

from collections import Counter

import numpy as np

from abyss_mpi.core.arrays import Floats
from abyss_mpi.kmers.spectrum import Spectrum

MAX_FITTED_COUNT = 100  # A higher count is sure enough to be scaled as it is.
MIN_RATE = 0.15  # In the sample. Rarer k-mers cannot be told from errors.
RUNGS, ROUNDS = 80, 5000


def poisson(most: int, rates: Floats) -> Floats:
    """Return the chance of each count from 1 to `most`, in a column for each rate."""
    counts = np.arange(1, most + 1)[:, None]
    return np.exp(counts * np.log(rates) - rates - np.log(counts).cumsum(axis=0))


def extrapolated(sample: Spectrum, share: float) -> Spectrum:
    """Return the spectrum that all the reads should have, given that of this share of them."""
    fitted = sample.multiplicities <= MAX_FITTED_COUNT
    if share >= 1 or not fitted.any():
        return sample
    seen, rates = np.zeros(MAX_FITTED_COUNT), np.geomspace(MIN_RATE, MAX_FITTED_COUNT, RUNGS)
    seen[sample.multiplicities[fitted] - 1] = sample.kmers[fitted]
    chances = np.column_stack((np.arange(MAX_FITTED_COUNT) == 0, poisson(MAX_FITTED_COUNT, rates)))
    kmers, chance_seen = np.ones(RUNGS + 1), chances.sum(axis=0)  # The first are the errors.
    for _ in range(ROUNDS):
        kmers *= (seen / (chances @ kmers)) @ chances / chance_seen
        kmers += 1e-9  # A rung that faded further would only be slow to multiply.
    whole = poisson(int(MAX_FITTED_COUNT / share), rates / share) @ kmers[1:]
    histogram = Counter(dict(enumerate(whole.astype(np.int64).tolist(), 1)))
    histogram[1] += int(kmers[0] / share)
    for count, number in zip(sample.multiplicities[~fitted], sample.kmers[~fitted], strict=True):
        histogram[int(count / share)] += int(number)
    return Spectrum.of(histogram)

#!/usr/bin/env python3
"""Repeat Figures 1A and 3 of the spaced-seed paper:  spaced_figures.py FIGURE.png"""

import sys

import numpy as np
from datasets import build
from matplotlib.figure import Figure

from abyss_mpi.core.tables import run_starts
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.staged import incremented, value_of
from abyss_mpi.scaffolds.files import Fasta

GAPS = 0, 10, 25, 50, 100, 200, 350, 500


def unique_share(genome, spaced_seed, gap):
    """Return the share of positions whose spaced seed is nowhere else, on either strand."""
    mask = "1" * spaced_seed + "0" * gap + "1" * spaced_seed
    hashes = Hasher.of(len(mask), mask).hash_all(genome).values
    return np.count_nonzero(np.diff(run_starts(np.sort(hashes))) == 1) / len(hashes)


@kernel
def count_up(true_counts, draws, estimates):
    """Count a minifloat up to each true count, and write the value that it reaches."""
    for index in range(len(true_counts)):
        byte = 0
        for _ in range(true_counts[index]):
            byte = incremented(byte, draws)
        estimates[index] = value_of(byte)


def main(path):
    """Print the figures' numbers, and draw both into one image."""
    genome = Fasta.read(build("ecoli") / "ref.fa").sequences
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    uniqueness, counts = figure.subplots(1, 2)
    for spaced_seed in (8, 16, 32):
        shares = [100 * unique_share(genome, spaced_seed, gap) for gap in GAPS]
        uniqueness.plot(GAPS, shares, "o-", label=f"K = {spaced_seed}")
        print(
            f"K={spaced_seed}",
            *(f"{gap}:{share:.2f}%" for gap, share in zip(GAPS, shares, strict=True)),
        )
    uniqueness.set(xlabel="gap between the seeds (bases)", ylabel="unique in E. coli (%)")
    uniqueness.legend()

    truth = np.unique(np.geomspace(1, 100_000, 16).astype(np.int64))
    estimates = np.empty((len(truth), 1000), np.int64)
    count_up(truth.repeat(1000), np.zeros(1, np.int64), estimates.reshape(-1))
    print("mean / true count:", *(estimates.mean(axis=1) / truth).round(3))
    counts.boxplot(estimates.T, positions=truth, widths=truth / 3, manage_ticks=False, sym="")
    counts.set(xscale="log", yscale="log", xlabel="true count", ylabel="minifloat count")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))

"""Simulate pairs of 2 x 150 with four quality values and 0.3% of errors, as from a NovaSeq."""

import gzip
import re

import numpy as np

LETTERS = np.frombuffer(b"ACGT", np.uint8)
LENGTH, BATCH = 150, 50_000
# A quality's letter, its share of the bases, and the share of those that are wrong.
QUALITIES = (":", 0.04, 0.004), (",", 0.025, 0.08), ("F", 0.0006, 1)


def codes(text):
    """Return the codes 0 to 3 of a text's bases, without any other letter."""
    known = np.frombuffer(re.sub("[^ACGT]", "", text).encode(), np.uint8)
    return LETTERS.searchsorted(known).astype(np.uint8)


def letters(bases):
    """Return the text of these codes."""
    return LETTERS[bases].tobytes().decode()


def with_errors(rng, bases):
    """Return FASTQ records of these reads. Most errors are late in a read, and of low quality."""
    qualities = np.full(bases.shape, ord("F"), np.uint8)
    for letter, share, wrong in QUALITIES:
        count = int(share * bases.size)
        rows = rng.integers(len(bases), size=count)
        columns = (LENGTH * rng.random(count) ** 0.6).astype(int)
        qualities[rows, columns], errors = ord(letter), int(wrong * count)
        bases[rows[:errors], columns[:errors]] ^= rng.integers(1, 4, size=errors, dtype=np.uint8)
    return zip(map(bytes, LETTERS[bases]), map(bytes, qualities), strict=True)


def write_pairs(folder, molecules, seed):
    """Write pe_1.fq.gz and pe_2.fq.gz from molecules, each given as its codes and its depth."""
    sequences, depths = zip(*molecules, strict=True)
    rng, lengths = np.random.default_rng(seed), np.array([len(bases) for bases in sequences])
    windows = np.lib.stride_tricks.sliding_window_view(np.concatenate(sequences), LENGTH)
    starts, weights = np.cumsum(lengths) - lengths, lengths * depths
    pairs = int(weights.sum()) // (2 * LENGTH)
    paths = folder / "pe_1.fq.gz", folder / "pe_2.fq.gz"
    with gzip.open(paths[0], "wb", 1) as first, gzip.open(paths[1], "wb", 1) as second:
        for done in range(0, pairs, BATCH):
            count = min(BATCH, pairs - done)
            sizes = np.clip(rng.lognormal(np.log(400), 0.25, count), LENGTH, 1500).astype(int)
            chosen = rng.choice(len(lengths), count, p=weights / weights.sum())
            left = starts[chosen] + (rng.random(count) * (lengths[chosen] - sizes)).astype(int)
            right, chimeras = left + sizes - LENGTH, rng.random(count) < 0.002
            right[chimeras] = rng.permutation(right)[chimeras]
            mates, swap = (windows[left], 3 - windows[right][:, ::-1]), rng.random((count, 1)) < 0.5
            for end, out in enumerate((first, second)):
                reads = with_errors(rng, np.where(swap, mates[1 - end], mates[end]))
                records = (b"@%010d\n%b\n+\n%b\n" % (n, *r) for n, r in enumerate(reads, done))
                out.write(b"".join(records))

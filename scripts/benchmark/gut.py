#!/usr/bin/env python3
"""Build a community of nine real genomes at 0.5x to 55x, and print its folder:  gut.py NAME

Put each genome, from NCBI, in the folder that ASM_GENOMES names, as ACCESSION.fa.gz with its
plasmids. Reads are 2 x 150 with four quality values, as from a NovaSeq.
"""

import gzip
import os
import re
import sys
from functools import partial, update_wrapper
from pathlib import Path
from statistics import NormalDist

import numpy as np
from datasets import main, write_fasta
from field import parse

ACCESSIONS = (
    "NC_010655", "NZ_KB944588", "NZ_LS483480", "NZ_LN831051", "CP000246", "NZ_CP028414", "L42023",
    "CP002106", "NZ_AP019721",
)  # fmt: skip
GENOMES = Path(os.environ.get("ASM_GENOMES", "genomes"))
LETTERS = np.frombuffer(b"ACGT", np.uint8)
LENGTH, BATCH = 150, 50_000
# A quality's letter, its share of the bases, and the share of those that are wrong.
QUALITIES = (":", 0.04, 0.004), (",", 0.025, 0.08), ("F", 0.0006, 1)


def members(seed):
    """Yield each molecule's name, bases and depth. Depths have a median of 5x and a long tail."""
    shares = (np.random.default_rng(seed).permutation(len(ACCESSIONS)) + 0.5) / len(ACCESSIONS)
    for accession, share in zip(ACCESSIONS, shares, strict=True):
        if not (path := GENOMES / f"{accession}.fa.gz").exists():
            sys.exit(f"{path} is missing: set ASM_GENOMES to the folder of the genomes")
        depth = np.exp(NormalDist(np.log(5), 1.5).inv_cdf(share))
        for number, text in enumerate(parse(gzip.decompress(path.read_bytes()).decode()).values()):
            if len(text := re.sub("[^ACGT]", "", text)) > 3000:
                yield f"{accession}.0_{number + 1}_{depth:.1f}x", text, depth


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


def gut20(folder, seed=1):
    """Nine genomes of 22 Mb in all, among them two related streptococci."""
    names, texts, depths = zip(*members(seed), strict=True)
    write_fasta(folder / "ref.fa", zip(names, texts, strict=True))
    rng, lengths = np.random.default_rng(seed), np.array([len(text) for text in texts])
    codes = LETTERS.searchsorted(np.frombuffer("".join(texts).encode(), np.uint8)).astype(np.uint8)
    windows, weights = np.lib.stride_tricks.sliding_window_view(codes, LENGTH), lengths * depths
    starts, pairs = np.cumsum(lengths) - lengths, int(weights.sum()) // (2 * LENGTH)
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


SETS = {"gut20": gut20, "gut20-2": update_wrapper(partial(gut20, seed=2), gut20)}

if __name__ == "__main__":
    main(SETS)

#!/usr/bin/env python3
"""Time and score `abyss-mpi correct` on ecoli, and count the alleles that it keeps on human6.

A read is right if it is in the reference. An allele is a 31-mer that the reference lacks and that
the reads hold at least six times; it is kept if the corrected reads hold it at least as often.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
from datasets import ROOT, build
from isal import igzip
from race import measure, run_once

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.tables import run_starts
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.reads.cleaning.quality import clean_reads
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.scaffolds.files import Fasta

FOLDER = ROOT / "_runs/correction"


def hashes(paths, k, keep=lambda values: values):
    """Return the hashes of the files' k-mers, or those of them that `keep` returns."""
    hasher = Hasher.of(k)
    batches = (batch for path in paths for batch in RecordReader(Path(path)).batches())
    return np.concatenate([keep(hasher.hash_all(clean_reads(b)).values) for b in batches])


def correct(name):
    """Correct a data set, and return its genome, the files before and after, and the usage."""
    data = build(name)
    before = [data / f"pe_{mate}.fq.gz" for mate in (1, 2)]
    usage = measure(f"abyss-mpi correct -j2 -o {name} {before[0]} {before[1]}", FOLDER)
    genome = Fasta.read(data / "ref.fa").sequences
    return genome, before, [FOLDER / f"{name}_{mate}.fq.gz" for mate in (1, 2)], usage


def timing():
    """Print the median time of three, beside that of the unitigs and of compressing the output."""
    seconds = {"correct": [], "unitigs": []}
    for _ in range(3):
        *_, after, usage = correct("ecoli")
        seconds["correct"].append(usage["seconds"])
        seconds["unitigs"].append(run_once(build("ecoli"), 63, "ours-unitigs")["seconds"])
    texts, start = [igzip.decompress(path.read_bytes()) for path in after], time.monotonic()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda text: igzip.compress(text, 1), texts))
    medians = {name: median(runs) for name, runs in seconds.items()}
    print(f"ecoli, seconds: {medians}, compression {time.monotonic() - start:.1f}")


def repairs():
    """Print how many wrong reads of ecoli are repaired, and how many right ones are damaged."""
    genome, before, after, usage = correct("ecoli")
    ring = Ragged.of([np.concatenate((genome.values, genome.values[:149]))], np.int8)
    truth = Hasher.of(150).hash_all(ring).values
    was, now = (np.isin(hashes(paths, 150), truth) for paths in (before, after))
    print(f"ecoli: {now[~was].mean():.2%} of {(~was).sum()} wrong reads repaired,", end=" ")
    print(f"{(was & ~now).sum()} of {was.sum()} right ones damaged, {usage}")


def alleles():
    """Print how many of a sample of human6's alleles survive correction."""
    genome, before, after, _ = correct("human6")

    def one_in_32(values):
        return values[(values >> 20) & 31 == 0]

    old, new = (np.sort(hashes(paths, 31, one_in_32)) for paths in (before, after))
    starts = run_starts(old)
    values, counts = old[starts[:-1]], np.diff(starts)
    other = (counts >= 6) & ~np.isin(values, Hasher.of(31).hash_all(genome).values)
    left = np.searchsorted(new, values[other], side="right") - np.searchsorted(new, values[other])
    print(f"human6: {(left >= counts[other]).sum()} of {other.sum()} sampled alleles kept")


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    timing()
    repairs()
    alleles()

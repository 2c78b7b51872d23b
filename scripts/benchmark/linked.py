#!/usr/bin/env python3
"""Checks of `abyss-mpi arcs`:  linked.py DRAFT_OF_HUMAN6.fa

Scaffolds the draft with our mapping and with bwa's, then with false joins planted in it, and then
times synthetic drafts of 10,000 and 100,000 sequences. Needs bwa.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from datasets import ROOT, build, write_fasta
from judge import score
from race import measure

from abyss_mpi.core.text import fill
from abyss_mpi.report.reference import read_sequences
from abyss_mpi.tools.simulate import as_text

FOLDER = ROOT / "_runs/linked"


def joins(prefix):
    """Each as the set of its two ends."""
    _, *lines = (FOLDER / f"{prefix}.scaffolds.agp").read_text().splitlines()
    rows = [line.split("\t") for line in lines]
    neighbours = pairwise(row for row in rows if row[4] == "W")
    return {
        frozenset([(a[5], a[8] == "+"), (b[5], b[8] == "-")]) for a, b in neighbours if a[0] == b[0]
    }


def report(name, reference, path):
    figures = score(reference, path)
    print(
        name,
        *(f"{key}={figures[key]:.0f}" for key in ("NG50", "NGA50", "misassemblies")),
        flush=True,
    )


def compare(draft):
    data = build("human6")
    reads, reference = f"{data}/lr_1.fq.gz {data}/lr_2.fq.gz", data / "ref.fa"
    report("draft", reference, draft)
    print("our mapping", measure(f"abyss-mpi arcs -j2 {draft} {reads} -b ours", FOLDER))
    report("scaffolded", reference, FOLDER / "ours.scaffolds.fa")

    records = sorted(read_sequences(draft), key=lambda record: -len(record[1]))
    planted = [(f"false{n}", records[n][1] + records[n + 5][1]) for n in range(5)]
    write_fasta(FOLDER / "planted.fa", planted + records[10:])
    measure(f"abyss-mpi arcs -j2 planted.fa {reads} -b mended", FOLDER)
    for name in ("planted.fa", "mended.scaffolds.fa"):
        report(name, reference, FOLDER / name)

    measure(f"bwa index -p draft {draft}", FOLDER)
    print("bwa mem", measure(f"bwa mem -t2 -C draft {reads} > bwa.sam", FOLDER))
    measure(f"abyss-mpi arcs -j2 {draft} bwa.sam -b bwa", FOLDER)
    ours, theirs = joins("ours"), joins("bwa")
    print(
        f"joins: ours {len(ours)}, from bwa {len(theirs)}, shared {len(ours & theirs)}", flush=True
    )


def scaling(count, length=1000, pairs=20):
    """Each barcode has 20 pairs over two sequences, and each sequence gets as many."""
    random = np.random.default_rng(count)
    genome = random.integers(4, size=count * length, dtype=np.int8)
    draft = fill(">c{}\n{}\n", np.arange(count), as_text(genome.reshape(count, length)))
    (FOLDER / "many.fa").write_bytes(draft.values)
    barcodes = np.arange(count).repeat(pairs)
    starts = random.integers(len(genome) - 3 * length, size=count)[barcodes] + random.integers(
        2 * length, size=len(barcodes)
    )
    windows = np.lib.stride_tricks.sliding_window_view(genome, 60)
    for mate, reads in enumerate((windows[starts], 3 - windows[starts + 100, ::-1]), 1):
        text = fill(">r{} BX:Z:{}\n{}\n", np.arange(len(starts)), barcodes, as_text(reads))
        (FOLDER / f"many_{mate}.fa").write_bytes(text.values)
    print(
        count,
        "sequences",
        measure("abyss-mpi arcs -j2 many.fa many_1.fa many_2.fa -b many", FOLDER),
    )


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    compare(Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__)).resolve())
    for count in (10_000, 100_000):
        scaling(count)

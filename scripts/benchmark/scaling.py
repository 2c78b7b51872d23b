#!/usr/bin/env python3
"""Count what each rank holds and sends, at 2 to 32 ranks:

    scaling.py DATASET_FOLDER K [RANKS ...]

Nothing is timed, so the ranks may outnumber the cores. A rank's fixed cost is its peak while it
loads reads, which it does in batches of one size whatever the genome. The other columns are peaks
above that: of any rank but 0 up to the unitigs, and of rank 0 and the others in the whole run.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from datasets import ROOT


def run(data, k, ranks):
    folder = ROOT / "_runs" / f"{data.name}-k{k}-np{ranks}"
    shutil.rmtree(folder, ignore_errors=True)
    reads = f"in={data / 'pe_1.fq.gz'} {data / 'pe_2.fq.gz'}"
    command = ["abyss-mpi", f"np={ranks}", f"k={k}", f"outdir={folder}", reads]
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    shutil.rmtree(folder / "asm.checkpoints")
    digest = hashlib.sha256((folder / "asm-scaffolds.fa").read_bytes()).hexdigest()[:8]
    return json.loads((folder / "asm-summary.json").read_text())["stages"], digest


def memory_row(ranks, stages, digest):
    named = {stage["name"]: stage for stage in stages}
    counts = named["partition"]["counts"]
    fixed = min(named["reads"]["process_megabytes"])
    above = max(named["merging"]["process_megabytes"][1:]) - fixed
    root, *others = (peak - fixed for peak in stages[-1]["process_megabytes"])
    balance = counts["fullest_rank"] * ranks / counts["kmers"]
    return ranks, f"{balance:.4f}", fixed, above, above * ranks, root, max(others), digest


def traffic(stages):
    rounds, sent = Counter(), Counter()
    for stage in stages:
        rounds[stage["name"]] += stage["exchange_rounds"]
        sent[stage["name"]] += stage["exchange_bytes"]
    return {name: f"{sent[name] / 2**20:.0f} MB, {rounds[name]}" for name in rounds}


def show(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sizes, tables = [int(word) for word in sys.argv[3:]] or [2, 4, 8, 16, 32], []
    show("Ranks", "Fullest / mean", "Fixed MB", "K-mers", "x N", "Rank 0", "Others", "Output")
    for size in sizes:
        result = run(Path(sys.argv[1]).resolve(), sys.argv[2], size)
        show(*memory_row(size, *result))
        tables.append(traffic(result[0]))
    show("Stage: bytes, rounds", *sizes)
    for name in tables[0]:
        show(name, *(table[name] for table in tables))

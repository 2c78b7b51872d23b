#!/usr/bin/env python3
"""Repeat Figure 2 of the ABySS 2.0 paper on the ecoli set:  bloom_rates.py FIGURE.png

Unitigs at k=63 for ever smaller B, against the false-positive rate that each run measured.
"""

import re
import sys

from datasets import ROOT, build
from judge import score
from matplotlib.figure import Figure
from race import measure

BUDGETS = "36M", "24M", "18M", "15M", "13M", "11.5M"
PANELS = {
    "NGA50": "unitig NGA50 (bases)",
    "misassemblies": "misassemblies",
    "seconds": "seconds",
    "MB": "peak memory (MB)",
}


def main(path):
    data, folder, runs = build("ecoli"), ROOT / "_runs/bloom-rates", []
    folder.mkdir(parents=True, exist_ok=True)
    for budget in BUDGETS:
        command = (
            f'abyss-mpi k=63 j=2 B={budget} in="{data}/pe_1.fq.gz {data}/pe_2.fq.gz" clean unitigs'
        )
        run = measure(command, folder) | score(data / "ref.fa", folder / "asm-unitigs.fa")
        run["rate"] = 100 * float(
            re.search(r"false_positive_rate=(\S+)", (folder / "log").read_text())[1]
        )
        print(budget, *(f"{key}={run[key]:g}" for key in ("rate", *PANELS)), flush=True)
        runs.append(run)
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    for axes, (key, title) in zip(figure.subplots(1, 4), PANELS.items(), strict=True):
        values = [run[key] for run in runs]
        axes.plot([run["rate"] for run in runs], values, "o-", clip_on=False)
        axes.set(title=title, xlabel="false positives (%)", ylim=(0, max(1.2 * max(values), 1)))
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))

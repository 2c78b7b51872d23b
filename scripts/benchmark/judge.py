#!/usr/bin/env python3
"""Score assemblies against a reference with QUAST 5.2:  judge.py [--json] REF.fa ASSEMBLY.fa ...

Sequences under 500 bp are ignored. QUAST is installed on first use, beside the data sets.
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from datasets import ROOT

COLUMNS = {
    "n": "# contigs",
    "NG50": "NG50",
    "NGA50": "NGA50",
    "auNGA": "auNGA",
    "misassemblies": "# misassemblies",
    "local": "# local misassemblies",
    "genome%": "Genome fraction (%)",
    "duplication": "Duplication ratio",
    "mismatch/100k": "# mismatches per 100 kbp",
    "indel/100k": "# indels per 100 kbp",
    "N/100k": "# N's per 100 kbp",
}


def quast():
    home = ROOT / "_quast"
    if not (home / "bin/quast.py").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [home / "bin/pip", "install", "quast==5.2.0", "setuptools"],
            check=True,
            capture_output=True,
        )
    return [home / "bin/python", home / "bin/quast.py"]


def score(reference, assembly):
    """QUAST's figures; all zero for an assembly with nothing of 500 bp."""
    with tempfile.TemporaryDirectory() as out:
        done = subprocess.run(
            [*quast(), "--fast", "-t", "2", "-r", reference, "-o", out, assembly],
            capture_output=True,
            text=True,
        )
        report = Path(out, "report.tsv")
        if report.exists():
            rows = dict(csv.reader(report.read_text().splitlines(), delimiter="\t"))
        elif "None of the assembly files contains correct contigs" in done.stdout + done.stderr:
            rows = {}
        else:
            sys.exit(f"QUAST failed on {assembly}:\n{(done.stdout + done.stderr)[-600:]}")
    return {name: float(rows.get(key, "-").replace("-", "0")) for name, key in COLUMNS.items()}


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--json"]
    if len(words) < 2:
        sys.exit(__doc__)
    scores = {assembly: score(words[0], assembly) for assembly in words[1:]}
    if "--json" in sys.argv:
        print(json.dumps(scores))
    else:
        print("\t".join([*COLUMNS, "assembly"]))
        for assembly, figures in scores.items():
            print("\t".join([*(f"{value:.10g}" for value in figures.values()), assembly]))

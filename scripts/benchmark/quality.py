#!/usr/bin/env python3
"""Assemble the small sets with no parameters, and print QUAST's figures beside a commit's.

    quality.py [--against COMMIT] [--real FOLDER] [--twins] [--keys "KEY=VALUE ..."] [SET ...]

Run it after any change to the method. It judges asm-final.fa, and `lost` counts the reference's
bases which that has from no copy. A folder of real sets has a subfolder for each, with
pe_1.fq.gz, pe_2.fq.gz and ref.fa. Without a reference, auNGA is the E-size from 500 bases.
gut20 is run if ASM_GENOMES names its genomes, as gut.py describes.
A commit's figures are kept, so only the first comparison with it takes twice as long.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import datasets
import field
import gut
import large
import numpy as np
from datasets import ROOT
from judge import score

from abyss_mpi.report.evaluation import lost_bases
from abyss_mpi.report.reference import read_sequences
from abyss_mpi.report.statistics import Statistics

PROJECT = Path(__file__).resolve().parents[2]
EVEN = "ecoli", "ecoli_rough", "human6"
UNEVEN = "mock", "thin", "cell", "miseq", "kleb", "deep", "wild", "skim", "host"
HEADINGS = (
    "auNGA", "misassemblies", "local", "genome%", "duplication", "mismatch/100k", "indel/100k",
    "lost", "records",
)  # fmt: skip


def git(*words):
    return subprocess.run(["git", "-C", PROJECT, *words], check=True, capture_output=True).stdout


def checkout(commit):
    """Return a folder that holds the commit's package."""
    folder = ROOT / "_commits" / git("rev-parse", "--short=12", commit).decode().strip()
    if not (folder / "abyss_mpi").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            ["tar", "-xC", folder], input=git("archive", commit, "abyss_mpi"), check=True
        )
    return folder


def measure(package, data, keys):
    """Assemble one set with the package in this folder, and return its figures."""
    output = ROOT / "_runs" / "-".join([data.name, package.name, *keys])
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir(parents=True)
    reads = shlex.join(str(data / f"pe_{mate}.fq.gz") for mate in (1, 2))
    command = [sys.executable, "-m", "abyss_mpi", "j=2", f"in={reads}", *keys]
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, cwd=output, env=environment, capture_output=True, text=True)
    if done.returncode:
        print(f"{data.name}: {done.stderr.splitlines()[-1]}", file=sys.stderr)
        return {}
    records = [bases for _, bases in read_sequences(output / "asm-final.fa")]
    e_size = Statistics.of("", np.array([len(bases) for bases in records])).e_size
    figures = {"auNGA": e_size, "records": len(records)}
    if (data / "ref.fa").exists():
        figures |= score(data / "ref.fa", output / "asm-final.fa")
        figures["lost"] = lost_bases(dict(read_sequences(data / "ref.fa")).values(), records)
    return figures


def remembered(package, data, keys):
    """Return `measure` of a commit, which is run once."""
    path = package / ("-".join([data.name, *keys]) + "-final.json")
    if not path.exists():
        path.write_text(json.dumps(measure(package, data, keys)))
    return json.loads(path.read_text())


def cell(figures, heading):
    value = figures.get(heading)
    return "-" if value is None else f"{value:.0f}" if heading == "auNGA" else f"{value:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sets", nargs="*", help="names of sets [all the small ones]")
    parser.add_argument("--against", metavar="COMMIT", help="give its figures in brackets")
    parser.add_argument("--real", type=Path, help="a folder of sets of real reads")
    parser.add_argument("--twins", action="store_true", help="use sets that were not tuned on")
    parser.add_argument("--keys", default="", help="keys for every run")
    options = parser.parse_args()
    found = options.real.resolve().glob("*/pe_1.fq.gz") if options.real else ()
    real = {path.parent.name: path.parent for path in sorted(found)}
    mixed = ["gut20"] * gut.GENOMES.exists()
    names = options.sets or (field.TWINS if options.twins else [*UNEVEN, *EVEN, *mixed, *real])
    keys, other = shlex.split(options.keys), options.against and checkout(options.against)
    print("| Set |", " | ".join(HEADINGS), "|\n" + "|---" * (len(HEADINGS) + 1) + "|")
    for name in names:
        recipes = datasets.SETS | field.SETS | gut.SETS | large.sets_named([name])
        data = real.get(name) or datasets.build(name, recipes)
        ours, theirs = measure(PROJECT, data, keys), other and remembered(other, data, keys)
        cells = (cell(ours, h) + (f" ({cell(theirs, h)})" if other else "") for h in HEADINGS)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

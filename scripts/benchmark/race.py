#!/usr/bin/env python3
"""Run assemblers on one data set, one after the other, each on 2 cores:

    race.py [--json] DATASET_FOLDER K CONTENDER ...

Prints wall seconds, peak resident memory of the whole process tree, and QUAST's figures.
A contender that is named several times is run as often, and gets its medians.
Peers are Debian's packages, installed on first use. `abyss-mpi` and `mpirun` come from PATH.
Names ending in -unitigs stop at unitigs; names ending in -mp also get the mate-pair library.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from datasets import ROOT, apt
from judge import COLUMNS, score

PE, MP = 'in="{r1} {r2}"', 'lib=pea mp=mpa pea="{r1} {r2}" mpa="{m1} {m2}"'
ABYSS = (  # ABYSS-P deadlocks under Open MPI's default eager limit
    "PATH=/usr/bin:/bin OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
    " OMPI_MCA_btl_vader_eager_limit=32000 abyss-pe name=asm k={k} j=2"
)
OURS = "mpirun -np 2 abyss-mpi name=asm k={k}"
OURS_BLOOM = "abyss-mpi name=asm k={k} j=2 backend=bloom"
CONTENDERS = {  # name: (Debian package, command, its assembly)
    "ours-unitigs": (None, f"{OURS} {PE} unitigs", "asm-unitigs.fa"),
    "ours": (None, f"{OURS} {PE}", "asm-scaffolds.fa"),
    "ours-mp": (None, f"{OURS} {MP}", "asm-scaffolds.fa"),
    "ours-auto": (None, f"mpirun -np 2 abyss-mpi name=asm {PE}", "asm-scaffolds.fa"),
    "ours-np1-unitigs": (None, f"abyss-mpi name=asm k={{k}} j=1 {PE} unitigs", "asm-unitigs.fa"),
    "ours-bloom-unitigs": (None, f"{OURS_BLOOM} {PE} unitigs", "asm-unitigs.fa"),
    "ours-bloom": (None, f"{OURS_BLOOM} {PE}", "asm-scaffolds.fa"),
    "abyss1-unitigs": ("abyss", f"{ABYSS} np=2 {PE} unitigs", "asm-unitigs.fa"),
    "abyss1": ("abyss", f"{ABYSS} np=2 {PE}", "asm-scaffolds.fa"),
    "abyss1-mp": ("abyss", f"{ABYSS} np=2 {MP} mpa_n=15", "asm-scaffolds.fa"),
    "abyss2-unitigs": ("abyss", f"{ABYSS} B={{bloom}}M kc={{kc}} {PE} unitigs", "asm-unitigs.fa"),
    "abyss2": ("abyss", f"{ABYSS} B={{bloom}}M kc={{kc}} {PE}", "asm-scaffolds.fa"),
    "abyss2-mp": ("abyss", f"{ABYSS} B={{bloom}}M kc={{kc}} {MP} mpa_n=15", "asm-scaffolds.fa"),
    "spades": (
        "spades",
        "PATH=/usr/bin:/bin spades.py --isolate -t 2 -1 {r1} -2 {r2} -o s",
        "s/scaffolds.fasta",
    ),
    "megahit": (
        "megahit",
        "PATH=/usr/bin:/bin megahit -t 2 -1 {r1} -2 {r2} -o m",
        "m/final.contigs.fa",
    ),
    "skesa": ("skesa", "skesa --cores 2 --memory 16 --reads {r1},{r2} --contigs_out s.fa", "s.fa"),
    "minia": (
        "minia",
        "minia -in {r1},{r2} -kmer-size {k} -abundance-min {kc} -nb-cores 2 -out m",
        "m.contigs.fa",
    ),
    "bcalm": (
        "bcalm",
        "bcalm -in {r1},{r2} -kmer-size {k} -abundance-min {kc} -nb-cores 2 -out b",
        "b.unitigs.fa",
    ),
    "kmc": ("kmc", "ls {r1} {r2} > list && kmc -k{k} -t2 -m2 -ci2 @list counts .", None),
}


def resident(pid):
    """(private, shared, file-backed) kilobytes of a process and of each of its descendants."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        yield [int(status.split(f"Rss{kind}:")[1].split()[0]) for kind in ("Anon", "Shmem", "File")]
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in (task / "children").read_text().split():
                yield from resident(child)
    except (OSError, IndexError):
        return


def tree_megabytes(pid):
    private, shared, mapped = zip([0, 0, 0], *resident(pid), strict=True)
    return (sum(private) + max(shared) + max(mapped)) / 1024


def measure(command, folder):
    """Wall seconds and peak megabytes of a shell command; its output goes to folder/log."""
    with open(folder / "log", "w") as log:
        start, peak = time.monotonic(), 0
        process = subprocess.Popen(["bash", "-c", command], cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, tree_megabytes(process.pid))
            time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"exit {process.returncode}: see {folder / 'log'}")
    return {"seconds": round(time.monotonic() - start, 1), "MB": round(peak)}


def folder_of(data, k, name):
    return ROOT / "_runs" / f"{data.name}-k{k}-{name}"


def run_once(data, k, name):
    package, command, _ = CONTENDERS[name]
    if package and subprocess.run(["dpkg", "-s", package], capture_output=True).returncode:
        apt("install", "-y", "--no-install-recommends", package, "openmpi-bin")
    folder = folder_of(data, k, name)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    files = {"r1": "pe_1", "r2": "pe_2", "m1": "mp_1", "m2": "mp_2"}
    paths = {key: shlex.quote(f"{data / stem}.fq.gz") for key, stem in files.items()}
    bloom = max(20, (data / "ref.fa").stat().st_size * 40 // 10**6)
    return measure(command.format(k=k, kc=os.environ.get("KC", 3), bloom=bloom, **paths), folder)


def race(data, k, names):
    """Yields each contender's medians and scores, or its error, once its last run is over."""
    runs, failed = {name: [] for name in names}, set()
    for name in names:
        if name in failed:
            continue
        try:
            runs[name].append(run_once(data, k, name))
        except RuntimeError as error:
            failed.add(name)
            yield name, error
        if len(runs[name]) == names.count(name):
            result = {key: median(run[key] for run in runs[name]) for key in ("seconds", "MB")}
            if assembly := CONTENDERS[name][2]:
                result |= score(data / "ref.fa", folder_of(data, k, name) / assembly)
            yield name, result | {"runs": [run["seconds"] for run in runs[name]]}


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--json"]
    if len(words) < 3 or not set(words[2:]) <= set(CONTENDERS):
        sys.exit(f"{__doc__}\nContenders: {' '.join(CONTENDERS)}")
    columns, failed = ["seconds", "MB", *COLUMNS], False
    if "--json" not in sys.argv:
        print("\t".join(["contender".ljust(18), *columns, "runs"]))
    for contender, result in race(Path(words[0]).resolve(), int(words[1]), words[2:]):
        if isinstance(result, RuntimeError):
            line, failed = f"{contender}: {result}", True
        elif "--json" in sys.argv:
            line = json.dumps({contender: result})
        else:
            cells = [f"{result[column]:.10g}" if column in result else "-" for column in columns]
            line = "\t".join([contender.ljust(18), *cells, str(result["runs"])])
        print(line, flush=True)
    sys.exit(failed)

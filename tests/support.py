"""What many tests share: strings in and out of arrays, and running the command."""

import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

from hypothesis import strategies

from abyss_mpi.core.sequences import letters

BIN = Path(sys.executable).parent
MPIRUN = os.environ.get("MPIRUN") or shutil.which("mpirun", path=f"{BIN}:{os.environ['PATH']}")
seeds = strategies.integers(0, 2**32)


def revcomp(text):
    return text.translate(str.maketrans("ACGTN", "TGCAN"))[::-1]


def canonical(text):
    return min(text, revcomp(text))


def dna(rng, length):
    return "".join(rng.choices("ACGT", k=length))


def mutate(rng, text, position):
    return text[:position] + rng.choice("ACGT".replace(text[position], "")) + text[position + 1 :]


def strings(sequences):
    text = letters(sequences)
    return [text.item(index).tobytes().decode() for index in range(text.size)]


def unpack(row, k):
    bits = "".join(f"{int(word) % 2**64:064b}" for word in row)
    return "".join("ACGT"[int(bits[2 * index : 2 * index + 2], 2)] for index in range(k))


def awkward_reads(seed, k):
    """Reads with errors, of repeats, a hairpin, a homopolymer, alleles and circles."""
    rng = random.Random(seed)
    repeat, arm, unit = dna(rng, k + rng.randrange(-2, k)), dna(rng, k), dna(rng, rng.randint(2, 9))
    features = [repeat, revcomp(repeat), repeat, arm + revcomp(arm), "A" * (k + 3), unit * k]
    genome = "".join(dna(rng, rng.randrange(3 * k)) + part for part in rng.sample(features, 5))
    molecules = [genome, mutate(rng, genome, rng.randrange(len(genome)))]
    molecules += [dna(rng, rng.choice([3, k, 5 * k])) * (2 * k) for _ in range(rng.randrange(3))]
    reads = []
    for molecule in molecules:
        molecule = molecule[: 16 * k]
        for _ in range(4 * len(molecule) // k):
            start = rng.randrange(-k, len(molecule))
            read = molecule[max(start, 0) : start + rng.randint(k, 3 * k)]
            if read and rng.random() < 0.2:
                read = mutate(rng, read, rng.randrange(len(read)))
            reads.append(revcomp(read) if rng.random() < 0.5 else read)
    return reads


def read_fasta(path):
    """{header: sequence}"""
    records = (record.partition("\n") for record in Path(path).read_text().split(">")[1:])
    return {header: sequence.replace("\n", "") for header, _, sequence in records}


def write_fasta(path, sequences):
    Path(path).write_text("".join(f">r{n}\n{text}\n" for n, text in enumerate(sequences)))
    return path


def pair_of(folder, prefix="pe"):
    return [folder / f"{prefix}_{mate}.fq.gz" for mate in (1, 2)]


def reads_key(folder):
    return "in=" + " ".join(map(str, pair_of(folder)))


def launch(ranks, *command, cwd=None, timeout=240, stdin=subprocess.DEVNULL, **environment):
    """Run a command, under mpirun unless `ranks` is 0. A hang fails the test."""
    launcher = [*MPIRUN.split(), "-np", str(ranks)] if ranks else []
    return subprocess.run(
        [*launcher, *map(str, command)],
        cwd=cwd,
        stdin=stdin,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def abyss(ranks, *words, **options):
    return launch(ranks, sys.executable, "-m", "abyss_mpi", *words, **options)


def results(folder):
    """Every output but those that hold times."""
    files = (path for path in sorted(folder.iterdir()) if path.is_file())
    return {
        path.name: path.read_bytes()
        for path in files
        if path.suffix not in (".log", ".json", ".html")
    }


def built_from(agp, sources):
    """The sequences that an AGP 2.1 file spells."""
    version, *lines = agp.splitlines()
    assert version == "##agp-version 2.1"
    built = {}
    for name, start, end, _, kind, first, second, third, last in map(str.split, lines):
        if kind == "W":
            text = sources[first][int(second) - 1 : int(third)]
            text = text if last == "+" else revcomp(text)
        else:
            text = "N" * int(first)
            assert (kind == "U") == (first == "100")
            assert last in ("paired-ends", "map", "align_trnscpt", "align_genus", "strobe")
        assert len(built.setdefault(name, "")) == int(start) - 1 == int(end) - len(text)
        built[name] += text
    return built

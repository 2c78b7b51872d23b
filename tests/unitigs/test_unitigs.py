"""These tests run the command and the Python interface from files to unitigs."""

import gzip
import os
import pty
import random
import subprocess
import sys

import gfapy
import pytest
from support import (
    abyss,
    canonical,
    dna,
    pair_of,
    read_fasta,
    reads_key,
    results,
    revcomp,
    write_fasta,
)

import abyss_mpi
from abyss_mpi.cli import main


@pytest.fixture(scope="module")
def reference(sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    abyss_mpi.assemble(pair_of(sample), k=41, j=1, outdir=folder)
    return folder


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_mpirun_with_tiny_buffers_gives_the_same_bytes(sample, reference, tmp_path, ranks):
    done = abyss(ranks, "k=41", reads_key(sample), cwd=tmp_path, ABYSS_MPI_ROUND_BYTES="20000")
    assert done.returncode == 0, done.stderr
    assert f"{ranks} rank" in done.stderr
    assert results(tmp_path) == results(reference)


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_give_the_same_bytes(sample, reference, tmp_path, threads):
    abyss_mpi.assemble(pair_of(sample), k=41, j=threads, outdir=tmp_path)
    assert results(tmp_path) == results(reference)


def test_threads_need_no_mpi_library(sample, tmp_path):
    done = abyss(0, "k=41", "j=2", reads_key(sample), cwd=tmp_path, MPI4PY_LIBMPI="/nowhere")
    assert done.returncode == 0, done.stderr


def test_the_files_agree(reference):
    unitigs = read_fasta(reference / "asm-unitigs.fa")
    gfa = gfapy.Gfa.from_file(str(reference / "asm-unitigs.gfa"), vlevel=3)
    assert {f"{s.name} {s.LN} {s.KC}": s.sequence for s in gfa.segments} == unitigs
    titles, row = (reference / "asm-stats.tab").read_text().splitlines()[:2]
    figures = dict(zip(titles.split("\t"), row.split("\t"), strict=True))
    assert int(figures["sum"]) == sum(len(text) for text in unitigs.values() if len(text) >= 500)
    names = [header.split()[0] for header in read_fasta(reference / "asm-bubbles.fa")]
    assert len(names) > 30
    assert names[:4] == ["1A", "1B", "2A", "2B"]
    assert "erosion" in (reference / "asm.log").read_text()


@pytest.mark.parametrize("k", [25, 64, 99])
def test_unitigs_are_true_and_cover_the_genome(tmp_path, k):
    main(["simulate", "-o", str(tmp_path), "--size=40000", "--depth=60", "--circular"])
    assembly = abyss_mpi.assemble(pair_of(tmp_path), k=k, outdir=tmp_path, target="unitigs")
    (genome,) = read_fasta(tmp_path / "ref.fa").values()
    unitigs = read_fasta(assembly.unitigs).values()
    assert all(text in genome * 2 or revcomp(text) in genome * 2 for text in unitigs)
    assert sum(len(text) > 2 * k for text in unitigs) <= 12  # Three repeats in nine places.
    assert sum(map(len, unitigs)) > 38_000
    assert assembly.statistics["unitigs"].n == len(unitigs)


def test_kc_1_keeps_sequence_that_was_read_once(tmp_path):
    genome = dna(random.Random(1), 3000)
    reads = write_fasta(tmp_path / "genome.fa", [genome])
    assembly = abyss_mpi.assemble(se=reads, k=255, kc=1, outdir=tmp_path)
    assert read_fasta(assembly.unitigs) == {"0 3000 2746": canonical(genome)}
    with pytest.raises(abyss_mpi.AssemblyError, match="no 255-mer was seen 2 times"):
        abyss_mpi.assemble(se=reads, k=255, outdir=tmp_path)


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("in=missing.fq", "missing.fq: no such file"),
        ("se=broken.fq", "broken.fq: record 2501"),
        ("colour=blue", "unknown key 'colour'"),
        ("k=151", "k=151 is longer than the longest read, 150"),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_output(sample, tmp_path, ranks, word, cause):
    lines = gzip.decompress(pair_of(sample)[0].read_bytes()).splitlines(keepends=True)
    (tmp_path / "broken.fq").write_bytes(b"".join(lines[:10_001] + lines[10_002:]))
    done = abyss(ranks, "k=41", "outdir=out", reads_key(sample), word, cwd=tmp_path)
    errors = [line for line in done.stderr.splitlines() if "error" in line]
    assert done.returncode in (1, 2)
    assert len(errors) == 1
    assert cause in errors[0]
    assert "Traceback" not in done.stderr
    assert {path.name for path in tmp_path.glob("out/*")} <= {
        "asm.log",
        "asm.checkpoints",
        ".asm.files.json",
    }


def test_a_terminal_shows_a_progress_bar(sample, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "abyss_mpi", "k=41", reads_key(sample), "unitigs"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # How a terminal's output ends.
            while True:
                shown += os.read(ours, 4096)
    assert process.returncode == 0
    assert b"% |" in shown
    assert "% |" not in (tmp_path / "asm.log").read_text()


def test_simulation_is_seeded(tmp_path):
    for name, seed in ("a", "1"), ("b", "1"), ("c", "2"):
        main(["simulate", "-o", str(tmp_path / name), "--size=5000", "--seed", seed])
    assert results(tmp_path / "a") == results(tmp_path / "b") != results(tmp_path / "c")

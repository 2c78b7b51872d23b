"""Each fault that happens on clusters ends the run soon, with one message."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from genomes import assemble
from support import MPIRUN, abyss, pair_of, reads_key, results

from abyss_mpi.core.sequences import encode
from abyss_mpi.core.text import fill
from abyss_mpi.kmers.spectrum import Spectrum, histogram_of
from abyss_mpi.kmers.table import COUNT_BIT, KmerTable
from abyss_mpi.parallel import memory
from abyss_mpi.parallel.buckets import Buckets
from abyss_mpi.reads.store import ReadStore


def errors_of(text):
    assert "Traceback" not in text
    return [line for line in text.splitlines() if line.startswith("abyss-mpi: error")]


@pytest.fixture(scope="module")
def undisturbed(sample, tmp_path_factory):
    return results(assemble(tmp_path_factory.mktemp("undisturbed"), pair_of(sample)).log.parent)


@contextmanager
def running(ranks, folder, sample):
    """Start a run that saves its unitigs, and is then held up by a FIFO in place of a file."""
    os.mkfifo(folder / ".asm-indel.fa.partial")
    launcher = [*MPIRUN.split(), "-np", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-m", "abyss_mpi", "k=41", "j=2", reads_key(sample)]
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            deadline = time.monotonic() + 200
            while not (folder / "asm-bubbles.fa").exists():
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.02)
            yield process
        finally:
            for pid in family(process.pid):
                os.kill(pid, signal.SIGKILL)
    (folder / ".asm-indel.fa.partial").unlink(missing_ok=True)


def family(pid):
    tasks = Path(f"/proc/{pid}/task")
    children = [int(word) for path in tasks.glob("*/children") for word in path.read_text().split()]
    return [member for child in children for member in family(child)] + [pid] * tasks.exists()


def rank_processes(process):
    return [
        pid
        for pid in family(process.pid)[:-1]
        if b"abyss_mpi" in Path(f"/proc/{pid}/cmdline").read_bytes()
    ]


def check_resumes(folder, sample, undisturbed):
    done = abyss(0, "k=41", "j=3", reads_key(sample), cwd=folder)
    assert "unitigs: resumed" in done.stderr
    assert results(folder) == undisturbed


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_every_rank_and_keeps_the_finished_stages(
    sample, undisturbed, tmp_path, ranks, number
):
    with running(ranks, tmp_path, sample) as process:
        for pid in rank_processes(process) or [process.pid]:
            os.kill(pid, number)
        (error,) = errors_of(process.communicate(timeout=20)[1])
    assert f"stopped by {number.name}" in error
    assert process.returncode == 128 + number
    check_resumes(tmp_path, sample, undisturbed)


def test_a_signal_after_the_end_leaves_the_exit_code():
    program = (
        "import os, sys; from abyss_mpi.cli import main\n"
        "code = main(); os.kill(os.getpid(), 15); sys.exit(code)"
    )
    done = subprocess.run([sys.executable, "-c", program, "k=1"], capture_output=True, text=True)
    assert (done.returncode, len(errors_of(done.stderr))) == (2, 1)


def test_a_rank_that_dies_ends_the_run(sample, undisturbed, tmp_path):
    with running(3, tmp_path, sample) as process:
        ranks = rank_processes(process)
        os.kill(max(ranks), signal.SIGKILL)
        process.communicate(timeout=20)
    assert process.returncode != 0
    check_resumes(tmp_path, sample, undisturbed)


def test_two_runs_cannot_share_an_output(sample, tmp_path):
    with running(0, tmp_path, sample):
        log = (tmp_path / "asm.log").read_text()
        done = abyss(2, "k=45", reads_key(sample), cwd=tmp_path)
        assert (tmp_path / "asm.log").read_text() == log
    assert done.returncode == 1
    (error,) = errors_of(done.stderr)
    assert "another run is writing asm-*" in error


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_full_disk_is_named(sample, undisturbed, tmp_path, ranks):
    (tmp_path / ".asm-unitigs.fa.partial").symlink_to("/dev/full")
    done = abyss(ranks, "k=41", reads_key(sample), cwd=tmp_path)
    assert done.returncode == 1
    assert errors_of(done.stderr) == ["abyss-mpi: error: asm-unitigs.fa: no space left on device"]
    assert not (tmp_path / "asm-unitigs.fa").exists()
    check_resumes(tmp_path, sample, undisturbed)


@pytest.mark.parametrize("stage", ["unitigs", "scaffolds"])
def test_a_checkpoint_that_cannot_be_saved_stops_the_run(sample, tmp_path, stage):
    (tmp_path / "asm.checkpoints").mkdir()
    (tmp_path / f"asm.checkpoints/.{stage}.npz.partial").symlink_to("/dev/full")
    done = abyss(2, "k=41", reads_key(sample), cwd=tmp_path)
    assert done.returncode == 1
    cause = f"asm.checkpoints/{stage}.npz: no space left on device"
    assert errors_of(done.stderr) == [f"abyss-mpi: error: {cause}"]


@pytest.mark.parametrize("key", ["outdir", "tmpdir"])
def test_an_unwritable_folder_is_named(sample, tmp_path, key):
    done = abyss(2, "k=41", f"{key}=/proc/nowhere", reads_key(sample), cwd=tmp_path)
    assert done.returncode == 1
    (error,) = errors_of(done.stderr)
    assert "/proc/nowhere: " in error


def test_np_starts_the_ranks_and_scratch_files_go(sample, undisturbed, tmp_path):
    (tmp_path / "run").mkdir()
    words = "-C", "run", "np=3", f"mpirun={MPIRUN}", "tmpdir=../scratch"
    done = abyss(0, "k=41", reads_key(sample), *words, cwd=tmp_path)
    assert "3 ranks on 1 node" in done.stderr
    assert results(tmp_path / "run") == undisturbed
    assert not list((tmp_path / "scratch").iterdir())


def test_many_more_ranks_than_cores_give_the_same_bytes(sample, undisturbed, tmp_path):
    assert abyss(16, "k=41", reads_key(sample), cwd=tmp_path).returncode == 0
    assert results(tmp_path) == undisturbed


def test_the_limit_comes_from_the_cgroup_or_the_scheduler(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/memory.max").write_text("1000\n")
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "table").write_text("0::/job/step\n")
    assert memory.cgroup_limits(tmp_path, tmp_path / "table") == [1000]
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3")
    assert memory.allowed_memory(None) == (3 << 20, "SLURM_MEM_PER_NODE")


def test_offsets_and_counts_pass_32_bits(tmp_path):
    far, reads = 3 << 32, encode("ACGTN", "GGA")
    with ReadStore(tmp_path) as store, Buckets(tmp_path, 2, 2) as buckets:
        store.files[None].size = buckets.files[0].size = far  # The files are sparse.
        store.add("x", reads, False)
        buckets.add(np.array([[1, 2], [3, 4]]), np.array([1, 0]))
        assert store.load(store.blocks[0]).values.tolist() == reads.values.tolist()
        assert [rows.tolist() for rows in buckets] == [[[3, 4]], [[1, 2]]]
    table = KmerTable.with_room(31, 1)
    table.insert(np.array([[4, far << COUNT_BIT]]))
    assert table.rows[table.find(np.array([[4]])), -1] >> COUNT_BIT == far
    assert histogram_of(np.array([far, far])) == Counter({far: 2})
    assert Spectrum.of({1: far, 30: far}).genome_size == far
    assert bytes(fill("{} ", np.array([far, -far])).values) == f"{far} -{far} ".encode()

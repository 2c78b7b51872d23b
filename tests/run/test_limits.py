"""A run keeps to its memory and its size limits, and says how long it has left."""

import json
import re
import sys

import pytest
from genomes import assemble
from support import launch, pair_of, reads_key, results

from abyss_mpi import AssemblyError
from abyss_mpi.graph import graph
from abyss_mpi.kmers import counting
from abyss_mpi.parallel import log, memory
from abyss_mpi.unitigs.partitioned import backend


@pytest.fixture
def only_our_arrays(monkeypatch):
    """Count nothing but what a stage asks for, so that a small genome can meet a limit."""
    monkeypatch.setattr(memory, "status_bytes", lambda *names: [0] * len(names))
    monkeypatch.setattr(memory, "BATCH_BYTES", 0)


def test_what_cannot_fit_is_refused_with_the_amount(sample, tmp_path):
    with pytest.raises(AssemblyError, match=r"needs \d+M on a node, but memory= allows 50M: use m"):
        assemble(tmp_path, pair_of(sample), memory="50M", backend="hash")


@pytest.mark.parametrize(
    ("limit", "cause"), [("50K", "a sequence graph of about .* kc"), ("120K", "filter .* lower B")]
)
def test_bloom_is_refused_before_its_filter(sample, tmp_path, only_our_arrays, limit, cause):
    with pytest.raises(AssemblyError, match=cause):
        assemble(tmp_path, pair_of(sample), memory=limit, backend="bloom", B="1M")


def test_a_table_that_cannot_fit_gives_way_to_filters(sample, tmp_path, only_our_arrays):
    for _ in "made", "resumed":
        warning = assemble(tmp_path / "a", pair_of(sample), memory="600K").warnings[0]
        assert warning.endswith("so the Bloom backend is used")
    assemble(tmp_path / "b", pair_of(sample), backend="bloom", target="unitigs")
    made, expected = results(tmp_path / "a/out"), results(tmp_path / "b/out")
    assert made["asm-unitigs.fa"] == expected["asm-unitigs.fa"]


def test_a_large_input_is_refused_from_its_first_partitions(
    sample, tmp_path, only_our_arrays, monkeypatch
):
    def refused_kmers(name):
        with pytest.raises(AssemblyError, match=r"the graph of \d+ k-mers") as refusal:
            assemble(tmp_path / name, pair_of(sample), memory="600K", backend="hash")
        counted = "counting" in (tmp_path / name / "out/asm.log").read_text()
        return int(re.search(r"graph of (\d+)", str(refusal.value))[1]), counted

    monkeypatch.setattr(counting, "PARTITION_BYTES", 8 << 10)
    exact, counted = refused_kmers("late")
    monkeypatch.setattr(backend, "MAX_UNCHECKED_KMERS", 0)
    assert counted and refused_kmers("early") == (pytest.approx(exact, rel=0.25), False)


def test_the_filter_shrinks_to_fit_the_limit(sample, tmp_path, only_our_arrays):
    def run(name, **keys):
        keys |= {"backend": "bloom", "target": "unitigs"}
        assembly = assemble(tmp_path / name, pair_of(sample), **keys)
        stages = json.loads((tmp_path / name / "out/asm-summary.json").read_text())["stages"]
        counts = next(stage["counts"] for stage in stages if stage["name"] == "filter")
        return counts["false_positive_rate"], assembly.statistics["unitigs"].n50

    (free_rate, free_n50), (rate, n50) = run("free"), run("tight", memory="120K")
    assert 2 * free_rate < rate < 0.15
    assert n50 >= 0.99 * free_n50


def test_a_later_stage_is_checked_too(sample, tmp_path, only_our_arrays):
    assemble(tmp_path, pair_of(sample), target="unitigs")
    with pytest.raises(AssemblyError, match=r"the index of the graph .* the same command resumes"):
        assemble(tmp_path, pair_of(sample), memory="50K")


def test_a_checkpoint_that_cannot_fit_is_refused_and_kept(sample, tmp_path, only_our_arrays):
    assemble(tmp_path, pair_of(sample), target="unitigs")
    with pytest.raises(AssemblyError, match=r"resuming the unitigs needs .* same command resumes"):
        assemble(tmp_path, pair_of(sample), target="unitigs", memory="10K")
    assemble(tmp_path, pair_of(sample), target="unitigs")
    assert "unitigs: resumed" in (tmp_path / "out/asm.log").read_text()


@pytest.mark.parametrize("limit", ["MAX_UNITIGS", "MAX_UNITIG_BASES"])
def test_a_graph_beyond_a_limit_is_refused(sample, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(graph, limit, 3)
    with pytest.raises(AssemblyError, match="and the limit is 2: "):
        assemble(tmp_path, pair_of(sample))


def test_the_limit_on_address_space_counts(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "address_limit", lambda: 50 << 20)
    assert memory.allowed_memory(None) == (50 << 20, "ulimit -v")
    with pytest.raises(AssemblyError, match="address space in a process, but ulimit -v allows 50M"):
        assemble(tmp_path, pair_of(sample), backend="hash")


@pytest.mark.parametrize("streams", ["<&- >&- 2>&-", "2>/dev/full"])
def test_a_job_may_have_a_huge_stack_and_no_standard_streams(sample, tmp_path, streams):
    script = f'ulimit -v 4000000 -s 4000000 && exec "$@" {streams}'
    command = sys.executable, "-m", "abyss_mpi", "j=2", "k=41", "unitigs", reads_key(sample)
    assert launch(0, "bash", "-c", script, "job", *command, cwd=tmp_path).returncode == 0
    assert (tmp_path / "asm.log").read_text().endswith("asm-unitigs.fa\n")


def test_a_long_pass_says_how_much_is_left(monkeypatch):
    clock, said = [0], []
    monkeypatch.setattr(log.time, "monotonic", lambda: clock[0])
    lines = log.ProgressLines("counting", said.append)
    for clock[0], fraction in (30, 0.05), (60, 0.1), (90, 0.15), (100, 0.0), (220, 0.5):
        lines.update(fraction)
    assert said == [
        "progress: counting is 10% done, with about 9 min left",
        "progress: counting, pass 2, is 50% done, with about 2 min left",
    ]

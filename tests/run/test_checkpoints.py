"""Resuming: what is kept, what is done again, and that the bytes are the same."""

import gzip
import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from genomes import assemble, is_true, sequence
from support import dna, pair_of, read_fasta, results

from abyss_mpi import AssemblyError
from abyss_mpi.run.checkpoints import VERSION

STAGES = {"reads", "counting", "extension", "scaffolds"}
DATA = Path(__file__).parent.parent / "data"


def stages_run(assembly):
    return {line.split()[0] for line in assembly.log.read_text().splitlines()} & STAGES


@pytest.fixture
def finished(libraries, tmp_path):
    _, keys, assembly = libraries
    shutil.copytree(assembly.log.parent, tmp_path / "out", symlinks=True)
    return keys, results(tmp_path / "out"), tmp_path / "out/asm.checkpoints"


@pytest.mark.parametrize(
    ("lost", "redone"),
    [
        ([], set()),
        (["scaffolds.npz"], {"scaffolds"}),
        (["contigs.npz", "scaffolds.npz"], {"extension", "scaffolds"}),
        (["*.npz"], STAGES - {"reads"}),
        (["*-0.bin"], {"reads"}),
    ],
)
def test_any_stage_resumes_on_other_ranks_to_the_same_bytes(finished, tmp_path, lost, redone):
    keys, expected, folder = finished
    for path in [
        *(path for pattern in lost for path in folder.glob(pattern)),
        *folder.parent.glob("*.fa"),
    ]:
        path.unlink()
    assert stages_run(assemble(tmp_path, **keys, j=3)) == redone
    assert results(tmp_path / "out") == expected


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"G": 30_000}, set()),
        ({"N": 7}, {"scaffolds"}),
        ({"mpa_n": 7}, {"scaffolds"}),
        ({"n": 7}, {"extension", "scaffolds"}),
        ({"k": 45}, STAGES - {"reads"}),
        ({"q": 5}, STAGES),
    ],
)
def test_a_changed_setting_redoes_what_depends_on_it(finished, tmp_path, change, redone):
    assert stages_run(assemble(tmp_path, **finished[0], **change)) == redone


def test_inputs_are_known_by_their_content(finished, tmp_path, sample):
    keys = finished[0]
    moved = [shutil.copy(path, tmp_path) for path in keys["pea"]]
    assert stages_run(assemble(tmp_path, **keys | {"pea": moved})) == set()
    assert stages_run(assemble(tmp_path, **keys | {"mpa": pair_of(sample)})) == {
        "reads",
        "scaffolds",
    }
    for source, target in zip(pair_of(sample), moved, strict=True):
        shutil.copy(source, target)
    assert stages_run(assemble(tmp_path, **keys | {"pea": moved})) == STAGES
    assert len(list(finished[2].glob("reads-*.json"))) == 2


def test_damage_is_noticed(finished, tmp_path):
    keys, expected, folder = finished
    (folder / "contigs.npz").write_bytes((folder / "contigs.npz").read_bytes()[:-100])
    assembly = assemble(tmp_path, **keys)
    assert "contigs.npz is damaged" in assembly.warnings[0]
    assert results(tmp_path / "out") == expected


@pytest.mark.parametrize("pattern", ["unitigs.npz", "reads-*.json", "reads-*.bin"])
def test_a_checkpoint_is_made_again_however_it_is_damaged(tmp_path, pattern):
    rng, keys = random.Random(1), {"j": 1, "target": "unitigs"}
    reads = sequence(tmp_path, "pe", [dna(rng, 1000)])
    assemble(tmp_path, reads, **keys)
    expected, (path,) = results(tmp_path / "out"), tmp_path.glob(f"out/*.checkpoints/{pattern}")
    whole = path.read_bytes()
    places = [*rng.sample(range(20, len(whole)), 6), len(whole) - 1]
    if pattern == "unitigs.npz":  # An entry's flags and method, and the length of an array.
        entry = whole.rindex(b"PK\1\2")
        places += [entry + 8, entry + 10, re.search(rb"'shape': \(\d\d", whole).end() - 1]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for content in *flipped, b"", b"[]", whole[: len(whole) // 2]:
        path.write_bytes(content)
        assembly = assemble(tmp_path, reads, **keys)
        assert results(tmp_path / "out") == expected
        # Only a zip archive has bytes that nothing reads.
        assert "is damaged" in str(assembly.warnings) or pattern.endswith("npz")
        assert not assemble(tmp_path, reads, **keys).warnings


def test_a_newer_format_is_refused_and_kept(finished, tmp_path):
    keys, _, folder = finished
    np.savez(folder / "unitigs.npz", version=VERSION + 1)
    with pytest.raises(AssemblyError, match=r"unitigs\.npz is from a newer release"):
        assemble(tmp_path, **keys)
    manifest = next(folder.glob("reads-*.json"))
    manifest.write_text(json.dumps({"version": VERSION + 1}))
    with pytest.raises(AssemblyError, match="newer release"):
        assemble(tmp_path, **keys)
    assert manifest.exists()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("lost", ["nothing", "scaffolds.npz", "*.npz"])
def test_checkpoints_of_every_version_open(tmp_path, version, lost):
    """tests/data/checkpoints-N is never made again: it stands for what users have stored."""
    stored = DATA / f"checkpoints-{version}"
    shutil.copytree(stored / "asm.checkpoints", tmp_path / "out/asm.checkpoints")
    for path in (tmp_path / "out/asm.checkpoints").glob(lost):
        path.unlink()
    assembly = assemble(tmp_path, pair_of(stored), k=31, n=3)
    assert stages_run(assembly) == {"nothing": set(), "scaffolds.npz": {"scaffolds"}}.get(
        lost, STAGES - {"reads"}
    )
    ours, released = read_fasta(assembly.scaffolds), read_fasta(stored / "asm-scaffolds.fa")
    if lost == "*.npz":  # A new assembly of the stored reads may reach further into thin ends.
        (scaffold,), (expected,) = ours.values(), released.values()
        assert is_true(expected, scaffold)
    else:
        assert ours == released


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_resumed_run_of_any_version_has_a_verdict_and_its_final_records(tmp_path, version):
    stored = DATA / f"checkpoints-{version}"
    shutil.copytree(stored / "asm.checkpoints", tmp_path / "out/asm.checkpoints")
    assembly = assemble(tmp_path, pair_of(stored), k=31, n=3)
    summary = json.loads(assembly.log.with_name("asm-summary.json").read_text())
    assert summary["verdict"][0] == "The sample looks like one haploid genome."
    (record,), (scaffold,) = (read_fasta(p).values() for p in (assembly.final, assembly.scaffolds))
    assert record == scaffold
    assert summary["molecules"][0]["length"] == len(record)
    assert summary["final"]["depth"] > 5


def test_warnings_outlive_a_resume_and_stale_files_are_named(sample, tmp_path):
    first, again = (assemble(tmp_path, se=pair_of(sample)).warnings for _ in range(2))
    assert first == again != []
    (stale,) = assemble(tmp_path, se=pair_of(sample), k=45, target="unitigs").warnings
    assert stale.endswith("earlier run: asm-contigs.fa, asm-scaffolds.fa, asm-final.fa")


def test_the_warning_of_orphans_outlives_a_resume(sample, tmp_path):
    first, second = pair_of(sample)
    short = tmp_path / "short_2.fq"
    short.write_bytes(b"".join(gzip.decompress(second.read_bytes()).splitlines(True)[:-12]))
    runs = [assemble(tmp_path, [first, short], target="unitigs") for _ in range(2)]
    assert "reads: library asm resumed" in runs[1].log.read_text()
    assert runs[0].warnings == runs[1].warnings
    assert runs[1].warnings[0].startswith("3 reads of")

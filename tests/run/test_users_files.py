"""A command removes or replaces only what abyss-mpi wrote, and never an input."""

import gzip
import os
import random
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from genomes import sequence
from hypothesis import example, given, settings, strategies
from support import dna, read_fasta, write_fasta

from abyss_mpi.cli import main
from abyss_mpi.core.sequences import encode
from abyss_mpi.run import ledger
from abyss_mpi.run.catalogue import catalogue
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.tools.compile import cmap_of

RUN = "j=1 k=31 in='a_1.fq.gz a_2.fq.gz'"
LONG = f"{RUN} long=far far=draft.fa"
TOOLS = [
    "seal -j1 draft.fa a_1.fq.gz a_2.fq.gz",
    "correct -j1 a_1.fq.gz a_2.fq.gz",
    "arcs -j1 draft.fa linked.fq",
    "optical -j1 --cmap maps.cmap draft.fa",
    "evaluate -r genome.fa draft.fa --plot plot.svg --vcf calls.vcf --novel novel.fa",
    "simulate --size 1000",
]
COMMANDS = [
    RUN, f"{RUN} unitigs", f"{RUN} keep=final", f"{RUN} name=b graph=dot", f"{RUN} clean contigs",
    f"{RUN} cmap=maps.cmap seal=no", LONG, "j=1 se=cut.fq.gz", "clean", *TOOLS,
]  # fmt: skip
# Some commands would write each of these names. The others only look like ours.
TAKEN = [
    "asm.log", "asm-3.fa", "asm-contigs.fa", "asm-final.fa", "asm-final.fa.earlier", "asm-stats",
    "asm-10.fa", "asm-long-scaffs.fa", "asm.xmap", "asm-6.hist", "coverage.hist", "b-8.dot",
    "sealed.fa", "corrected_2.fq.gz", "arcs_main.tsv", "optical.agp", "calls.vcf", "pe_1.fq.gz",
]  # fmt: skip
NEAR = ["asm-notes.txt", "asm-2.fa", "other.log", "other-unitigs.fa", "asm-final.fa.fai"]
IN_CHECKPOINTS = ["reads-2019.fq", "reads-old.json", "lock", "owner", "mine/unitigs.npz", "a.npz"]
KINDS = "file", "link", "broken link", "hard link", "folder"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, genome = tmp_path_factory.mktemp("inputs"), dna(random.Random(1), 3000)
    genome = "CAATTG".join(genome[start : start + 994] for start in (0, 1000, 2000))  # Labels.
    first, second = sequence(folder, "a", [genome])
    sequence(folder, "b", [dna(random.Random(2), 2000)])
    write_fasta(folder / "genome.fa", [genome])
    write_fasta(folder / "draft.fa", [genome[:1500] + "N" * 50 + genome[1550:], genome[:300][::-1]])
    (folder / "maps.cmap").write_text(cmap_of(encode(genome).values))
    (folder / "cut.fq.gz").write_bytes(first.read_bytes()[:-100])
    text = gzip.decompress(first.read_bytes() + second.read_bytes())
    for mate in b"/1", b"/2":
        text = text.replace(mate + b"\n", mate + b" BX:Z:ACGT-1\n")
    (folder / "linked.fq").write_bytes(text)
    return folder


@pytest.fixture
def here(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(shlex.split(command))


def state(path):
    if path.is_symlink():
        return path.readlink()
    return path.read_bytes() if path.is_file() else path.is_dir()


def snapshot():
    return {path: state(path) for path in Path().rglob("*")}


def plant(name, kind="file"):
    """Make a user's file of this name, and return all that was made."""
    path, target = Path(name), Path("store", name.replace("/", "-"))
    for each in path, target:
        each.parent.mkdir(exist_ok=True)
    if kind in ("link", "hard link"):
        target.write_text("the user's own\n")
    if kind == "file":
        path.write_text("the user's own\n")
    elif kind == "folder":
        path.mkdir()
    elif kind == "hard link":
        path.hardlink_to(target)
    else:
        path.symlink_to(target.absolute())
    return [path, *[target] * target.exists()]


steps = strategies.tuples(
    strategies.dictionaries(
        strategies.sampled_from(TAKEN), strategies.sampled_from(KINDS), max_size=2
    ),
    strategies.sampled_from(COMMANDS),
)


@settings(max_examples=8)
@given(strategies.lists(steps, min_size=3, max_size=5), strategies.booleans())
@example([({}, command) for command in COMMANDS], True)
@example([(dict.fromkeys(TAKEN, "file"), command) for command in COMMANDS], False)
@example([({}, f"{RUN} unitigs"), ({"asm-10.fa": "file"}, RUN), ({}, f"{RUN} keep=final")], False)
def test_any_commands_leave_bystanders_as_they_were(inputs, plan, checkpoints_are_linked):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(inputs, ".", dirs_exist_ok=True)
        Path("scratch" if checkpoints_are_linked else "asm.checkpoints").mkdir()
        if checkpoints_are_linked:
            Path("asm.checkpoints").symlink_to("scratch")
        for name in *NEAR, *(f"asm.checkpoints/{name}" for name in IN_CHECKPOINTS):
            plant(name)
        bystanders, in_the_way = snapshot(), False
        for planted, command in plan:
            for name, kind in planted.items():
                if not os.path.lexists(name):
                    bystanders |= {path: state(path) for path in plant(name, kind)}
                    in_the_way = True
            code = run(command)
            assert {path: state(path) for path in bystanders} == bystanders
            assert code == ("cut.fq.gz" in command) or (in_the_way and code == 2)


@pytest.mark.usefixtures("here")
class TestInAFolderOfInputs:
    @pytest.mark.parametrize(
        ("source", "name", "command"),
        [
            ("draft.fa", "asm-3.fa", f"{RUN} se=asm-3.fa"),
            ("draft.fa", "asm.log", f"{RUN} se=asm.log"),
            ("draft.fa", "asm-final.fa", f"{RUN} ref=link"),
            ("draft.fa", "asm-final.fa", f"{RUN} ref=link -n"),
            ("maps.cmap", "asm.xmap", f"{RUN} cmap=asm.xmap"),
            ("draft.fa", "sealed.fa", "seal link a_1.fq.gz"),
            ("draft.fa", "x.fa", "seal -o link x.fa a_1.fq.gz"),
            ("a_1.fq.gz", "corrected_1.fq.gz", "correct corrected_1.fq.gz"),
            ("draft.fa", "arcs.scaffolds.fa", "arcs arcs.scaffolds.fa linked.fq"),
            ("draft.fa", "optical.scaffolds.fa", "optical --cmap maps.cmap link"),
            ("draft.fa", "x.fa", "evaluate -r genome.fa x.fa --novel x.fa"),
        ],
    )
    def test_an_input_is_never_an_output(self, capsys, source, name, command):
        shutil.copy(source, name)
        Path("link").symlink_to(name)
        before = snapshot()
        assert run(command) == 2
        assert f"{name}: this input would be replaced" in capsys.readouterr().err
        assert snapshot() == before

    def test_our_own_result_is_safe_as_an_input_and_once_edited(self, capsys):
        assert run(RUN) == 0
        assert run(f"{RUN} long=old old=asm-contigs.fa") == 2
        Path("asm-contigs.fa").rename("old.fa")
        assert run(f"{RUN} long=old old=old.fa") == 0
        Path("asm-final.fa").write_text(
            Path("asm-final.fa").read_text().replace("contig", "chromo")
        )
        assert run(RUN) == 2
        assert "asm-final.fa: the run would replace it, but" in capsys.readouterr().err

    @pytest.mark.parametrize("command", TOOLS)
    def test_a_tool_replaces_its_own_files_and_no_others(self, command):
        before = snapshot()
        assert run(command) == run(command) == 0
        for path in snapshot().keys() - before:
            ours = path.read_bytes()
            path.write_bytes(gzip.compress(b"@mine\nACGT\n+\nFFFF\n", mtime=1))
            assert run(command) == 2
            path.write_bytes(ours)

    def test_a_log_or_histogram_of_another_is_left_with_a_warning(self, capsys):
        plant("asm.log"), plant("coverage.hist")
        assert run(f"{RUN} unitigs") == 0
        assert capsys.readouterr().err.count("is not from abyss-mpi, so it is left") == 2

    def test_keep_final_spares_the_spectrum_that_another_run_shares(self):
        assert run(RUN) == run(f"{RUN} keep=final") == 0
        assert not Path("coverage.hist").exists()
        assert run(RUN) == run("j=1 name=b in=b_?.fq.gz") == 0
        spectrum = Path("coverage.hist").read_text()
        assert run(f"{RUN} keep=final") == 0
        assert Path("coverage.hist").read_text() == spectrum
        assert not Path("asm-3.hist").exists() and not Path("asm-3.fa").exists()

    def test_a_failed_rerun_leaves_nothing_that_looks_current(self):
        assert run(RUN) == 0
        result = Path("asm-final.fa").read_text()
        assert run("j=1 se=cut.fq.gz") == run("j=1 se=cut.fq.gz") == 1
        assert {path.name for path in Path().glob("asm[-_]*")} == {
            "asm-final.fa.earlier", "asm-3.hist", "asm-6.hist"
        }  # fmt: skip
        assert Path("asm-final.fa.earlier").read_text() == result
        assert run(RUN) == 0
        assert not Path("asm-final.fa.earlier").exists()

    def test_other_names_stand_alone_and_go_with_their_key(self):
        assert run(f"{LONG} cmap=maps.cmap") == 0
        names = ["8", "10", "long-scaffs", "scaffolds-sealed", "scaffolds"]
        paths = [Path(f"asm-{name}.fa") for name in names]
        assert len({path.read_bytes() for path in paths}) == 1
        assert all(not path.is_symlink() and path.stat().st_nlink == 1 for path in paths)
        Path("asm-6.fa").replace("asm-contigs.fa")
        assert run(RUN) == 0
        assert not [*Path().glob("asm-10.*"), *Path().glob("asm-long*"), *Path().glob("asm*map")]

    def test_the_catalogue_lists_what_a_run_writes(self):
        before = snapshot()
        assert run(f"{LONG} cmap=maps.cmap graph=gfa1") == 0
        keys = {"in": "a_1.fq.gz", "long": "far", "far": "draft.fa", "cmap": "maps.cmap"}
        chosen = make_settings(keys | {"graph": "gfa1"})
        listed = {output.path for output in catalogue(chosen, 1) if output.is_written(chosen)}
        made = {path for path in snapshot().keys() - before if "checkpoints" not in str(path)}
        assert set(map(str, made ^ listed)) == {
            "asm.log",
            ".asm.files.json",
            "asm-final.fa.earlier",
        }

    @pytest.mark.parametrize("evidence", ["asm.log", "asm-summary.json", "asm.checkpoints"])
    def test_a_folder_of_the_first_release_is_run_again_and_cleaned(self, evidence):
        assert run(LONG) == 0
        for path in Path().glob("asm*"):
            later = path.name.startswith(("asm-10.", "asm-variants", "asm-missing"))
            if later or path.name in {"asm.log", "asm-summary.json"} - {evidence}:
                path.unlink()
        if evidence != "asm.checkpoints":
            shutil.rmtree("asm.checkpoints")
        Path("asm.checkpoints").mkdir(exist_ok=True)
        Path("asm.checkpoints/lock").touch()
        Path("asm.checkpoints/owner").write_text("node7 4242 31\n")
        ledger.ledger_path(Path("asm.log")).unlink()
        for name, stage in ("3", "unitigs"), ("8", "scaffolds"), ("long-scaffs", "scaffolds"):
            Path(f"asm-{name}.fa").unlink()
            Path(f"asm-{name}.fa").symlink_to(f"asm-{stage}.fa")
        Path("asm-long-scaffs.gfa").unlink(missing_ok=True)
        plant("asm.xmap")
        assert run("j=1 in=b_?.fq.gz unitigs") == run("j=1 in=b_?.fq.gz") == run("clean") == 0
        assert 1900 < len(*read_fasta("asm-8.fa").values()) <= 2000
        assert Path("asm.xmap").exists()
        assert not os.path.lexists("asm-long-scaffs.fa") and not Path("asm.checkpoints").exists()

    def test_unitigs_first_does_not_skip_the_check_of_mates(self, capsys):
        for name, count in ("x", 300), ("y", 400):
            genome = next(iter(read_fasta("genome.fa").values()))
            reads = (f">{name}{n}\n{genome[5 * n :][:150]}\n" for n in range(count))
            Path(f"{name}.fa").write_text("".join(reads))
        assert run("j=1 k=31 in='x.fa y.fa' unitigs") == 0
        assert run("j=1 k=31 in='x.fa y.fa'") == 1
        assert "x.fa and y.fa are not mates" in capsys.readouterr().err

"""abyss-pe's keys, targets and files, and SPAdes's options, work here too."""

import csv
import random
import re
import shlex
from pathlib import Path

import gfapy
import pytest
from genomes import assemble, sequence, with_repeat
from support import abyss, dna, pair_of, read_fasta, reads_key, revcomp, write_fasta
from test_settings import folder, settings_from  # noqa: F401

from abyss_mpi.cli import main
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.settings.targets import files_of

UNWRITTEN = "1.fa 2.dot 4.fa 5.fa 7.fa 9.fa 11.fa 3.dist 6.path 8.fa.fai contigs.agp stats.html"


def test_the_arcs_papers_command_line():
    line = "name=x k=144 q=15 v=-v l=40 s=1000 n=10 S=1000-10000 N=7 mp6k_de=--mean mp6k_n=1"
    settings = settings_from(*line.split(), "lib=pe400", "mp=mp6k", "pe400=a.fq", "mp6k=b.fq")
    pairs, mates = settings.libraries
    assert (pairs.feeds_graph, pairs.joins_contigs, mates.feeds_graph) == (True, True, False)
    assert (mates.joins_scaffolds, mates.min_pairs, settings.scaffold_sizes) == (
        True,
        1,
        (1000, 10_000),
    )
    assert settings.notes == ("v is not needed: the log always has a line for each stage",)


@pytest.mark.parametrize(
    "words",
    [
        "B=2G H=4 kc=3 j=2 np=4 mpirun=mpiexec xtip=1 m=50 a=2 L=40 G=3e9 d=6 p=0.9 b=10000 t=50",
        "SS=--SS graph=gfa2 aligner=bwamem 'sealer_ks=-k90 -k80' N=15-20:5 time=1 db=x.db",
        "ABYSS_OPTIONS=--no-chastity SEALER_OPTIONS=-b2G tigmint_n=10 asm_scaf_n=5 asm_l=30",
        "SCAFFOLD_DE_OPTIONS=--mean BOWTIE2_OPTIONS=-a SCAFFOLD_DE_S=200 SCAFFOLD_DE_N=5",
        "default all stats scaftigs long-scaffs seal-scaffolds unitigs-graph asm-3.fa asm-stats",
    ],
)
def test_keys_and_targets_are_accepted(words):
    assert settings_from("in=a.fq", *shlex.split(words)).libraries


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ("cs=1", "use abyss-pe"),
        ("pe-bam", "bwa mem"),
        ("graph=asqg", "gfa, gfa1"),
        ("Kc=2", "'kc'"),
        *((f"asm-{file}", "asm-3, -6, -8 and -10") for file in UNWRITTEN.split()),
        ("graph=gfa2 asm-3.dot", "as .fa and .gfa2"),
        ("stats-graph", "did you mean"),
        ("seal=no seal-scaffolds", "seal=no"),
        ("keep=final asm-8.fa", "would remove asm-8.fa"),
        ("keep=final contigs", "would remove the contigs"),
    ],
)
def test_what_is_refused_says_what_to_use(word, advice):
    with pytest.raises(AssemblyError, match=advice):
        settings_from("in=a.fq", *word.split())


@pytest.mark.parametrize("stage", ["unitigs", "contigs", "scaffolds"])
def test_each_file_that_may_be_a_target_is_made(sample, stage):
    words = reads_key(sample), "k=41", "j=1"
    files = files_of(settings_from(*words, "graph=gv"))
    targets = [name for name in files if files[name] == stage]
    assert main([*words, *targets]) == 0
    assert [name for name in targets if not Path(name).exists()] == []


def test_unchaste_reads_are_kept_by_either_key():
    assert settings_from("in=a.fq", "ABYSS_OPTIONS=-v").used_by("reads") == {}
    for word in "chastity=no", "ABYSS_OPTIONS=-v --no-chastity":
        assert settings_from("in=a.fq", word).used_by("reads") == {"chastity": False}


def test_a_library_wins_over_a_later_key():
    settings = settings_from("lib=chastity cram_ref", "chastity=a.fq", "cram_ref=b.fq")
    assert (len(settings.libraries), settings.chastity, settings.cram_reference) == (2, True, None)


def test_spades_options():
    words = "-1", "a.fq", "-2", "my reads.fq", "-s", "b.fq", "-o", "out", "-t", "3", "-m", "2"
    assert settings_from(*words) == settings_from(
        "in=a.fq 'my reads.fq'", "se=b.fq", "outdir=out", "j=3", "memory=2G"
    )


def test_a_scheduler_fills_only_what_is_unset(monkeypatch):
    for variable, value in {"JOB_NAME": "job", "ARRAY_TASK_ID": "41", "NTASKS": "8"}.items():
        monkeypatch.setenv(f"SLURM_{variable}", value)
    settings = settings_from("in=a.fq", "name=mine")
    assert (settings.name, settings.k, settings.ranks) == ("mine", 41, 8)
    assert settings.notes == ("k=41 comes from SLURM_ARRAY_TASK_ID", "np=8 comes from SLURM_NTASKS")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "3")
    assert settings_from("in=a.fq").k == 0


@pytest.mark.parametrize(
    ("variable", "job", "name"),
    [
        ("LSB_JOBNAME", "yeast[3]", "yeast[3]"),
        ("LSB_JOBNAME", "/home/jobs/run.sh", "run.sh"),
        ("LSB_JOBNAME", "sh run.sh", "asm"),
        ("LSB_JOBNAME", "#!/bin/bash;hostname;./run", "asm"),
        ("SLURM_JOB_NAME", "my sample", "my sample"),
        ("SLURM_JOB_NAME", "abyss-mpi in=reads/a.fq", "asm"),
        ("PBS_JOBNAME", "x" * 250, "asm"),
    ],
)
def test_a_command_is_not_taken_for_a_name(monkeypatch, variable, job, name):
    monkeypatch.setenv(variable, job)
    assert settings_from("in=a.fq").name == name


def test_an_array_index_is_k_only_if_it_suits_the_reads(sample, monkeypatch, capsys):
    def run(*words):
        assert main([reads_key(sample), "j=1", "unitigs", *words]) == 0
        log = capsys.readouterr().err
        warnings = re.findall("warning: .*SLURM_ARRAY_TASK_ID.*", log)
        return Path("asm-unitigs.fa").read_text(), warnings

    (chosen, _), (at_40, _) = run(), run("k=40")
    assert chosen != at_40
    for index, unitigs, advice in (
        (40, at_40, "as in a sweep"),
        (12, chosen, "too short"),
        (145, chosen, "too long"),
        (200, chosen, "too long"),
    ):
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(index))
        found, (warning,) = run()
        assert (found == unitigs, advice in warning) == (True, True)
    assert run("k=40") == (at_40, [])


@pytest.mark.parametrize(
    ("hosts", "cores", "ranks"),
    [
        ("a", 8, 1),
        ("a b", 8, 16),
        ("a a b b", 2, 4),
        ("a a b c", 16, 64),
        ("a a b b", 16, 32),  # Two chunks with mpiprocs=2 look like four without.
        ("a a a a b", 4, 5),
        (None, 8, None),
    ],
)
def test_pbs_pro_gives_its_cores_and_its_index(monkeypatch, hosts, cores, ranks):
    monkeypatch.setenv("NCPUS", str(cores))
    assert not settings_from("in=a.fq").threads
    if hosts:
        Path("123").write_text(hosts.replace(" ", "\n"))
    monkeypatch.setenv("PBS_NODEFILE", "123")
    monkeypatch.setenv("PBS_ARRAY_INDEX", "41")
    settings = settings_from("in=a.fq")
    assert (settings.k, settings.ranks, settings.threads) == (41, ranks, cores)


def test_a_dry_run_writes_nothing(capsys):
    Path("elsewhere").mkdir()
    assert main(["-C", "elsewhere", "-n", "in=../a.fq", "k=31", "contigs"]) == 0
    assert capsys.readouterr().out.endswith("write asm-unitigs.fa\nwrite asm-contigs.fa\n")
    assert not list(Path().iterdir())


def test_other_graph_formats_and_names(tmp_path):
    reads = sequence(tmp_path, "pe", [with_repeat(1, 900)])
    out = assemble(tmp_path, reads, graph="gfa2", name="=a,b").log.parent
    assemble(tmp_path, reads, graph="dot", name="=a,b", G=12_000)
    for stage, number in ("unitigs", 3), ("contigs", 6), ("scaffolds", 8):
        records = {
            header.split()[0]: text
            for header, text in read_fasta(out / f"=a,b-{number}.fa").items()
        }
        gfa = gfapy.Gfa.from_file(str(out / f"=a,b-{stage}.gfa2"), vlevel=3)
        assert {segment.name: segment.sequence for segment in gfa.segments} == records
        strands = {n + "+": text for n, text in records.items()} | {
            n + "-": revcomp(t) for n, t in records.items()
        }
        edges = re.findall(r'"(\S+)" -> "(\S+)"', (out / f"=a,b-{stage}.dot").read_text())
        assert len(edges) == 2 * len(gfa.dovetails)
        assert bool(edges) == (stage != "scaffolds")
        assert all(strands[source][-40:] == strands[target][:40] for source, target in edges)
    rows = list(csv.reader((out / "=a,b-stats.csv").read_text().splitlines()))
    assert (rows[0][4], rows[3][-1]) == ("NG50", "'=a,b-scaffolds.fa")
    assert (out / "=a,b-stats.md").read_text().splitlines()[1].startswith("---")


def test_stranded_reads_give_the_sense_strand(tmp_path):
    rng = random.Random(1)
    transcripts = [dna(rng, 900) for _ in range(8)]
    fragments = [text[start : start + 300] for text in transcripts for start in range(0, 601, 4)]
    first = write_fasta(tmp_path / "1.fa", [revcomp(text)[:100] for text in fragments])
    second = write_fasta(tmp_path / "2.fa", [text[:100] for text in fragments])
    assembly = assemble(tmp_path, [first, second], ss=1)
    for path in (assembly.unitigs, assembly.contigs, assembly.scaffolds):
        assert [text in "|".join(transcripts) for text in read_fasta(path).values()] == [True] * 8


def test_fac_counts_only_known_bases(tmp_path, capsys):
    path = write_fasta(tmp_path / "x.fa", ["acgt" * 200 + "N" * 300 + "R", "A" * 600, "ACGT"])
    for words, figures in (
        ([], "3 2 1 600 600 800 800 714 800 1400"),
        (["--count-ambig", "-s", "700"], "3 1 1" + " 1101" * 7),
    ):
        assert main(["fac", *words, str(path)]) == 0
        assert capsys.readouterr().out.splitlines()[1].split() == [*figures.split(), str(path)]


def test_clean_removes_the_checkpoints_and_keeps_the_results(sample):
    assert main(["k=41", "--in", str(pair_of(sample)[0]), "unitigs"]) == 0
    assert Path("asm.checkpoints/unitigs.npz").exists()
    assert main(["clean"]) == 0
    assert not Path("asm.checkpoints").exists()
    assert Path("asm-unitigs.fa").exists()


def test_a_tool_writes_through_links_and_refuses_folders(capsys):
    reference = str(write_fasta("ref.fa", [dna(random.Random(1), 900)]))
    Path("real.svg").touch()
    Path("link.svg").symlink_to("real.svg")
    assert main(["evaluate", "--ref", reference, reference, "--plot", "link.svg"]) == 0
    assert Path("real.svg").read_text().startswith("<svg")
    for words in ["seal", "-o", "."], ["correct", "-o", "new/"], ["arcs", "-b", "."]:
        assert main([*words, reference, reference]) == 2
        assert "is a folder" in capsys.readouterr().err


def test_a_serial_tool_runs_once_under_a_launcher():
    done = abyss(3, "fac", write_fasta("x.fa", ["ACGT"]))
    assert (done.returncode, done.stdout.count("x.fa")) == (0, 1)

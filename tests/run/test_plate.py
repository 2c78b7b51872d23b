import csv
import gzip
import html
import json
import random

import pytest
from genomes import around, sequence
from support import abyss, dna, mutate, read_fasta, results, strings

import abyss_mpi
from abyss_mpi.core.errors import LackOfMemory
from abyss_mpi.final import phix
from abyss_mpi.run import plate as plates

RNG = random.Random(1)
GENOME, OTHER = dna(RNG, 20_000), dna(RNG, 12_000)
PHIX = "".join(word + dna(RNG, phix.STEP - phix.WORD) for word in strings(phix.sketch()))
ODD = "=1 <b>&#?"
TRUTH = {
    "clean": ("pass", []),
    ODD: ("pass", []),
    "strains": ("fail", ["mixed_strains"]),
    "shallow": ("fail", ["low_depth"]),
    "control": ("fail", ["phix_only"]),
    "small": ("fail", ["wrong_size"]),
    "empty": ("fail", ["no_reads"]),
    "broken": ("fail", ["error"]),
}
KEYS = {"expect": "isolate", "k": 41}


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    folder, strain = tmp_path_factory.mktemp("plate"), GENOME
    for position in random.Random(2).sample(range(len(GENOME)), 50):
        strain = mutate(RNG, strain, position)
    sequence(folder, "clean", [GENOME], depth=40)
    sequence(folder, "small", [OTHER], depth=40)
    sequence(folder, "strains", [GENOME, GENOME, GENOME, strain], depth=20)
    sequence(folder, "shallow", [GENOME], depth=7)
    sequence(folder, "control", [around(PHIX)], depth=40)
    for mate in 1, 2:
        (folder / f"empty_{mate}.fq.gz").write_bytes(gzip.compress(b""))
        whole = (folder / f"clean_{mate}.fq.gz").read_bytes()
        (folder / f"broken_{mate}.fq.gz").write_bytes(whole[: len(whole) // 2])
    files = {name: "clean" if name == ODD else name for name in TRUTH}
    rows = (f"{name},{file}_1.fq.gz,{file}_2.fq.gz,20k\n" for name, file in files.items())
    (folder / "sheet.csv").write_text("sample,fastq_1,fastq_2,genome_size\n" + "".join(rows))
    return folder / "sheet.csv"


@pytest.fixture(scope="module")
def plate(sheet):
    folder = sheet.parent / "out"
    return folder, abyss_mpi.assemble_samples(sheet, outdir=folder, j=2, **KEYS)


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_every_well_has_its_status_in_the_table_the_summary_and_the_report(plate):
    folder, rows = plate
    assert {row.sample: (row.status, row.flags) for row in rows} == TRUTH
    assert rows[2].second_share == pytest.approx(0.25, abs=0.04)
    written = table(folder / "samples.tsv")
    assert [row["sample"] for row in written] == ["'" * (name == ODD) + name for name in TRUTH]
    for (name, (status, flags)), row in zip(TRUTH.items(), written, strict=True):
        summary = json.loads((folder / name / f"{name}-summary.json").read_text())
        assert (summary["status"], summary["flags"]) == (status, flags)
        assert (row["status"], row["flags"]) == (status, ",".join(flags))
        assert f"Status: {status}" in (folder / name / f"{name}-report.html").read_text()


def test_the_page_and_multiqc_have_each_sample_once_and_as_text(plate):
    page = (plate[0] / "samples.html").read_text()
    assert "=1 &lt;b&gt;&amp;#?" in page and ODD not in page
    assert 'href="%3D1%20%3Cb%3E%26%23%3F/%3D1%20%3Cb%3E%26%23%3F-report.html"' in page
    contents = [json.loads(path.read_text())["data"] for path in plate[0].rglob("*_mqc.json")]
    assert not any(ODD in data for data in contents)
    listed = [
        (html.unescape(name), row["status"]) for data in contents for name, row in data.items()
    ]
    assert sorted(listed) == sorted((name, status) for name, (status, _) in TRUTH.items())


def test_a_sample_has_the_bytes_of_its_own_run(sheet, plate, tmp_path):
    reads = sorted(sheet.parent.glob("strains_*"))
    alone = abyss_mpi.assemble(reads, name="strains", outdir=tmp_path, G=20_000, j=1, **KEYS)
    assert (alone.status, alone.flags) == TRUTH["strains"]
    assert results(tmp_path) == results(plate[0] / "strains")


def test_teams_of_mpi_ranks_outlive_a_failed_sample(sheet, plate, tmp_path):
    header, *rows = sheet.read_text().splitlines(keepends=True)
    sheet.with_name("two.csv").write_text(header + rows[0] + rows[-1])
    words = f"samples={sheet.with_name('two.csv')}", "expect=isolate", "k=41"
    done = abyss(4, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [row["status"] for row in table(tmp_path / "samples.tsv")] == ["pass", "fail"]
    assert "2 ranks" in (tmp_path / "clean" / "clean.log").read_text()
    assert results(tmp_path / "clean") == results(plate[0] / "clean")


def test_the_same_command_resumes_and_a_limit_can_change(sheet, plate):
    folder = plate[0]
    rows = abyss_mpi.assemble_samples(sheet, outdir=folder, j=1, fail_share=0.4, **KEYS)
    assert (rows[2].status, rows[2].flags) == ("warn", ["mixed_strains"])
    assert "scaffolds: resumed" in (folder / "strains" / "strains.log").read_text()
    assert abyss_mpi.assemble_samples(sheet, outdir=folder, j=3, **KEYS) == plate[1]


def test_a_stopped_plate_keeps_the_samples_whose_checkpoints_are_gone(sheet, tmp_path, monkeypatch):
    header, first, second, *_ = sheet.read_text().splitlines(keepends=True)
    (path := sheet.with_name("stopped.csv")).write_text(header + first + second)
    begun, run_pipeline = [], plates.run_pipeline

    def stop_once(ranks, settings, echo):
        begun.append(settings.name)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return run_pipeline(ranks, settings, echo)

    monkeypatch.setattr(plates, "run_pipeline", stop_once)
    with pytest.raises(KeyboardInterrupt):
        abyss_mpi.assemble_samples(path, outdir=tmp_path, keep="final", j=1, **KEYS)
    rows = abyss_mpi.assemble_samples(path, outdir=tmp_path, keep="final", j=1, **KEYS)
    assert (begun, [row.status for row in rows]) == (["clean", ODD, ODD], ["pass", "pass"])
    assert not (tmp_path / plates.CLAIMS).exists()


def test_a_sample_that_lacks_memory_beside_others_runs_again_alone(sheet, tmp_path, monkeypatch):
    def lack(ranks, settings, echo):
        raise LackOfMemory(f"with {ranks.size} ranks")

    monkeypatch.setattr(plates, "run_pipeline", lack)
    rows = abyss_mpi.assemble_samples(sheet, outdir=tmp_path, j=2)
    assert {(*row.flags, row.message) for row in rows} == {("out_of_memory", "with 2 ranks.")}


def test_a_users_table_is_not_replaced(sheet, tmp_path):
    (tmp_path / "samples.tsv").write_text("mine")
    with pytest.raises(abyss_mpi.AssemblyError, match="did not write it"):
        abyss_mpi.assemble_samples(sheet, outdir=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["samples.tsv"]


def test_a_coassembly_has_a_column_for_each_sample_and_one_for_depth_changes_nothing(sheet):
    folder, path = sheet.parent, sheet.with_name("pool.csv")
    sequence(folder, "later", [GENOME, OTHER, OTHER, dna(RNG, 90_000)], depth=6)
    rows = ["sample,fastq_1,fastq_2,depth_only", "in,clean_1.fq.gz,clean_2.fq.gz,"]
    rows += ["b 2,small_1.fq.gz,small_2.fq.gz,", "none,empty_1.fq.gz,empty_2.fq.gz,"]
    finals = []
    for more in [], ["later,later_1.fq.gz,later_2.fq.gz,yes"]:
        path.write_text("\n".join(rows + more))
        pool = abyss_mpi.assemble(samples=path, coassemble=True, outdir=folder / "pool", k=41, j=2)
        finals.append(read_fasta(pool.final))
    assert finals[0] == finals[1]
    assert "library_maps_poorly" not in pool.flags
    depths = table(folder / "pool" / "asm-depth.tsv")
    found = [float(row[name]) for row in depths for name in ("in", "b 2", "none", "later")]
    assert found == pytest.approx([40, 0, 0, 6, 0, 40, 0, 12], rel=0.1)

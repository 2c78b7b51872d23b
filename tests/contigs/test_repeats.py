"""No gene is lost: repeats are written whole, paralogues keep their bases, and the run checks."""

import csv
import json
import random

import pytest
from genomes import around, assemble, is_true, long_reads, sequence
from support import dna, mutate, read_fasta, results, revcomp, write_fasta

from abyss_mpi.report.evaluation import lost_bases


def changed(rng, text, count):
    for position in rng.sample(range(len(text)), count):
        text = mutate(rng, text, position)
    return text


def beside(assembly, suffix):
    return assembly.log.with_name(f"asm{suffix}")


def rows_of(assembly):
    return list(csv.DictReader(beside(assembly, "-final.tsv").open(), delimiter="\t"))


def holds(path, text):
    return any(text in each or revcomp(text) in each for each in read_fasta(path).values())


def test_a_repeat_whose_copies_differ_is_one_record_with_its_copy_number_and_sites(tmp_path):
    rng = random.Random(1)
    operon, sites = dna(rng, 3000), [700, 1000, 1300, 1600, 1900, 2200]
    genome = dna(rng, 4000) + "".join(mutate(rng, operon, at) + dna(rng, 4000) for at in sites)
    reads = sequence(tmp_path, "pe", [genome], depth=40)
    assembly = assemble(tmp_path, reads, k=63)
    assert results(assembly.log.parent) == results(
        assemble(tmp_path / "3", reads, k=63, j=3).log.parent
    )

    (row,) = (
        row for row in rows_of(assembly) if (row["note"], row["reason"]) == ("repeat", "kept")
    )
    scaffold = list(read_fasta(assembly.scaffolds).values())[int(row["old_name"])]
    start = max(scaffold.find(operon), scaffold.find(revcomp(operon)))
    assert 0 <= start <= len(scaffold) - len(operon) < 10
    assert float(row["copy_number"]) == pytest.approx(6, abs=0.7)
    assert {row["reason"] for row in rows_of(assembly) if int(row["length"]) < 500} == {
        "second_copy"
    }
    doubts = map(str.split, beside(assembly, "-doubts.bed").read_text().splitlines())
    marked = [
        int(at) for name, at, _, why in doubts if (name, why) == (row["old_name"], "second_allele")
    ]
    assert sorted(at - start if operon in scaffold else 2999 + start - at for at in marked) == sites
    assert lost_bases([genome], read_fasta(assembly.final).values()) == 0


def test_a_walk_does_not_join_repeats_that_no_copy_joins(tmp_path):
    rng = random.Random(2)
    first, second, middle, third, fourth = (dna(rng, 1200) for _ in range(5))
    forms = (
        [first + middle + third] * 3 + [second + middle + fourth] * 2 + [second + middle[:600]] * 2
    )
    genome = dna(rng, 3000) + "".join(changed(rng, form, 2) + dna(rng, 3000) for form in forms)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome], depth=40), k=63)
    records = list(read_fasta(assembly.final).values())
    assert lost_bases([genome], records) == 0
    for text in (strand for record in records for strand in (record, revcomp(record))):
        assert not (second[-100:-70] in text and third[70:100] in text)


@pytest.mark.parametrize("own_length", [6000, 14_000])
def test_a_plasmid_keeps_its_bases_beside_a_deeper_relative(tmp_path, own_length):
    rng = random.Random(3)
    backbone = dna(rng, 3000)
    related = changed(rng, backbone, 90)
    molecules = [
        dna(rng, 80_000),
        *[backbone + dna(rng, 10_000)] * 4,
        related + dna(rng, own_length),
    ]
    assembly = assemble(
        tmp_path, sequence(tmp_path, "pe", molecules, depth=35, circular=True), k=63
    )
    for text in backbone, related:
        words = [text[at : at + 31] for at in range(0, len(text) - 31, 30)]
        assert sum(holds(assembly.final, word) for word in words) >= 0.95 * len(words)


@pytest.fixture(scope="module")
def thin_plasmid(tmp_path_factory):
    rng, folder = random.Random(4), tmp_path_factory.mktemp("thin")
    plasmid = dna(rng, 5000)
    return plasmid, sequence(folder, "pe", [*[dna(rng, 20_000)] * 8, plasmid], depth=10)


def test_a_thin_plasmid_stays_and_is_labelled(thin_plasmid, tmp_path):
    assembly = assemble(tmp_path, thin_plasmid[1])
    assert [(row["reason"], row["note"]) for row in rows_of(assembly)] == [
        ("kept", "-"),
        ("kept", "thin"),
    ]
    assert holds(assembly.final, thin_plasmid[0][200:-200])
    assert beside(assembly, "-missing.fa").read_text() == ""
    assert not any("missing" in warning for warning in assembly.warnings)


@pytest.mark.parametrize("keys", [{"thin": "drop"}, {"min_length": 6000}])
def test_the_audit_says_where_solid_sequence_went(thin_plasmid, tmp_path, keys):
    assembly = assemble(tmp_path, thin_plasmid[1], **keys)
    (missing,) = read_fasta(beside(assembly, "-missing.fa")).values()
    assert len(missing) > 4700
    assert is_true(missing[100:-100], thin_plasmid[0])
    check = json.loads(beside(assembly, "-summary.json").read_text())["checks"][-1]
    assert (check["name"], check["value"]) == ("missing_sequence", len(missing))
    assert "asm-missing.fa" in assembly.warnings[-1]


def test_a_minor_strain_that_is_removed_is_in_a_file(tmp_path):
    rng = random.Random(5)
    major = dna(rng, 6000)
    minor = changed(rng, major, 240)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [*[major] * 6, minor], depth=25), k=63)
    record, *_ = read_fasta(assembly.final).values()
    assert is_true(record[400:-400], major)
    assert len(record) > 5900
    files = (
        read_fasta(beside(assembly, f"-{name}.fa")) for name in ("final", "variants", "bubbles")
    )
    assert read_fasta(beside(assembly, "-variants.fa"))
    assert lost_bases([minor[200:-200]], [text for each in files for text in each.values()]) == 0


def test_a_closed_genome_has_no_leftovers_and_its_graph_shows_the_circle(tmp_path):
    rng = random.Random(6)
    operon = dna(rng, 2000)
    circle = "".join(dna(rng, 4000) + changed(rng, operon, 6) for _ in range(4))
    long = write_fasta(tmp_path / "long.fa", long_reads(rng, circle, 20, 0.1))
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [around(circle)]), long="ont", ont=long)
    (header,) = read_fasta(assembly.final)
    assert header.endswith("circular=true")
    assert "L\t0_0\t+\t0_0\t+\t0M\n" in beside(assembly, "-scaffolds.gfa").read_text()


@pytest.mark.parametrize("unit", ["TTAGGG", "ACGGATGTCTAACTTCTTGGTGT"])
def test_a_record_that_ends_in_telomeres_is_not_called_broken(tmp_path, unit):
    rng, telomere = random.Random(7), (unit * 50)[:300]
    chromosomes = [revcomp(telomere) + dna(rng, 5000) + telomere for _ in range(3)]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", chromosomes, depth=40))
    summary = json.loads(beside(assembly, "-summary.json").read_text())
    assert ["linear" in each["why_open"] for each in summary["molecules"]] == [True] * 3
    assert summary["advice"] == []


def test_lost_bases_are_those_that_no_copy_holds():
    rng = random.Random(8)
    unique, repeat = dna(rng, 2000), dna(rng, 500)
    genome = unique[:1000] + repeat + unique[1000:] + changed(rng, repeat, 3) + "N" * 80
    assert lost_bases([genome], [unique[:1000], revcomp(repeat), unique[1000:]]) == 0
    assert lost_bases([genome], [unique[60:1000], repeat, unique[1000:1500], unique[1700:]]) == 260
    assert lost_bases([genome], [unique[:1000], repeat, unique[1000:1500], unique[1549:]]) == 0

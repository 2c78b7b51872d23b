"""The final records are the genome, the dropped ones are the rest, and the tables describe both."""

import csv
import json
import random
import re
import sys

import numpy as np
import pytest
from Bio.Data.CodonTable import standard_dna_table
from genomes import around, assemble, is_rotation, sequence
from hypothesis import given, settings
from planted import ISOLATE, scaffolds_of
from support import abyss, built_from, dna, mutate, read_fasta, results, revcomp, seeds, strings

from abyss_mpi import AssemblyError
from abyss_mpi.core.arrays import ints, offsets
from abyss_mpi.core.sequences import UNKNOWN, encode
from abyss_mpi.core.text import fixed
from abyss_mpi.final import phix
from abyss_mpi.final.build import REASONS, make_final
from abyss_mpi.final.dnaa import DNAA
from abyss_mpi.final.formats import final_agp, record_names
from abyss_mpi.final.words import find_words
from abyss_mpi.mapping.links import PAIRED_ENDS, TRANSCRIPT
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads.cleaning.additions import KITS
from abyss_mpi.report.evaluation import lost_bases
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.composition import AMPLIFIED, DIPLOID, MIXTURE, SKIM
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.parts import AGP_TERMS
from abyss_mpi.settings.parsing import make_settings

RNG = random.Random(1)
GENOME, PLASMID, STRAY = dna(RNG, 60_000), dna(RNG, 3000), dna(RNG, 6000)
# It has the words of the sketch at their distances, and so passes for PhiX.
PHIX = "".join(word + dna(RNG, phix.STEP - phix.WORD) for word in strings(phix.sketch()))
PLASMID_DEPTH = 2 * 40 * len(around(PLASMID)) / len(PLASMID)
TRUSEQ, _, _, NEXTERA, *_ = KITS


def finalise(
    scaffolds, sample=ISOLATE, gap=50, evidence=PAIRED_ENDS, circles=(), strays=(), seen=(), **keys
):
    """Return (sequence, reason) of each record, from (text with a - for each gap, depth)."""
    texts = [text.split("-") for text, _ in scaffolds]
    pieces = [piece for text in texts for piece in text]
    count, circular = len(pieces), np.isin(np.arange(len(texts)), circles)
    draft = Draft(
        encode(*pieces), offsets([len(text) for text in texts]), ints(count, fill=gap),
        np.ones(count), ints(count, fill=0), circular, ints(count, fill=evidence),
    )  # fmt: skip
    given = (
        scaffolds_of(draft, depths=[depth for _, depth in scaffolds], strays=strays),
        sample,
        seen,
    )
    final = run_on_threads(2, lambda r: make_final(r, *given, make_settings(keys), Log(r)))
    spelled, names = strings(final.records.parts.spell(draft.pieces, UNKNOWN)), record_names(final)

    # In every case, no base is lost and the AGP spells the records.
    assert sum(len(text.replace("N", "")) for text in spelled) == sum(map(len, pieces))
    agp = b"".join(map(bytes, final_agp(final.records, names, draft))).decode()
    named = {f"{s}_{p}": piece for s, text in enumerate(texts) for p, piece in enumerate(text)}
    assert list(built_from(agp, named).values()) == spelled
    return list(zip(spelled, (REASONS[reason] for reason in final.reasons), strict=True))


@pytest.mark.parametrize("evidence", AGP_TERMS)
def test_each_kind_of_evidence_has_a_term_that_agp_allows(evidence):
    ((text, _),) = finalise([(f"{STRAY}-{PLASMID}", 30)], evidence=evidence)
    assert "N" in text  # `finalise` has read the gap's line.


def reasons(scaffolds, **options):
    found = dict(finalise(scaffolds, **options))
    return [found[text] for text, _ in scaffolds]


@given(seeds)
@settings(max_examples=30)
def test_words_are_found_on_both_strands_as_in_strings(seed):
    rng = random.Random(seed)
    length = rng.choice([3, 5, 13])
    words = ["A" + dna(rng, length - 2) + "A" for _ in range(3)]
    parts = [*words, *map(revcomp, words), "C", dna(rng, 9), "A" * 40]
    texts = ["".join(rng.choices(parts, k=rng.randrange(6))) for _ in range(8)]
    strands = [strand for text in texts for strand in (text, revcomp(text))]
    expected = [
        [number, at]
        for number, strand in enumerate(strands)
        for at in range(len(strand))
        if strand[at : at + length] in words
    ]
    for size in 1, 3:
        found = run_on_threads(size, lambda r: find_words(r, encode(*texts), encode(*words)))
        assert sorted(found.tolist()) == expected


def test_numbers_keep_their_zeros():
    numbers = np.array([0, 0.05, 9.999, 1234.5])
    assert bytes(fixed(numbers, 2).values) == b"0.000.0510.001234.50"


@pytest.mark.parametrize("strand", [str, revcomp])
def test_adapters_are_cut_from_ends_and_split_a_scaffold(strand):
    left, right, rest = GENOME[:3000], GENOME[3000:5000], dna(random.Random(2), 70 - len(NEXTERA))
    unlisted = STRAY[:30]
    cases = {
        left + unlisted[:20]: [left],
        left + TRUSEQ + "G" * 90: [left],
        left + TRUSEQ[:14]: [left],
        left + NEXTERA + rest + right: [left, right],
        left + TRUSEQ[:14] + "T" + right: [left + TRUSEQ[:14] + "T" + right],
        f"{left}{TRUSEQ}-{right}": [left, right],
    }
    for text, expected in cases.items():
        records = finalise([(strand(text), 30)], seen=[NEXTERA, unlisted])
        assert [text for text, why in records if why == "kept"] == list(map(strand, expected))
        assert {why for _, why in records} <= {"kept", "adapter"}


def test_what_looks_like_an_adapter_stays_if_the_genome_goes_on_and_the_reads_had_none():
    left, right, transposon = GENOME[:3000], GENOME[3000:5000], NEXTERA[:19] + STRAY[:100]
    assert reasons([(left + TRUSEQ + right, 30)]) == ["kept"]
    assert reasons([(left + TRUSEQ + right[:50], 30)], circles=[0]) == ["kept"]
    assert reasons([(left + transposon, 30)], seen=[NEXTERA]) == ["kept"]


@pytest.mark.parametrize(
    ("gap", "evidence", "written"),
    [(50, PAIRED_ENDS, 50), (3, PAIRED_ENDS, 10), (-20, PAIRED_ENDS, 100), (50, TRANSCRIPT, 100)],
)
def test_a_gap_of_unknown_size_is_100_n(gap, evidence, written):
    ((text, _),) = finalise([(f"{STRAY}-{PLASMID}", 30)], gap=gap, evidence=evidence)
    assert text == STRAY + "N" * written + PLASMID


def test_short_records_and_homopolymers_are_dropped():
    scaffolds = [(text, 30) for text in (GENOME, "G" * 300 + "AC", STRAY[:200], STRAY[200:399])]
    assert reasons(scaffolds) == ["kept", "homopolymer", "kept", "short"]
    assert reasons(scaffolds, min_length=201)[2] == "short"


def test_phix_is_dropped_unless_it_is_the_sample():
    whole, piece = revcomp(mutate(RNG, PHIX, 45)), PHIX[1010:1300]
    assert reasons([(GENOME, 30), (whole, 300), (piece, 30)]) == ["kept", "phix", "phix"]
    assert reasons([(STRAY, 3), (whole, 3000)])[1] == "kept"
    assert reasons([(GENOME + piece, 30)]) == ["kept"]


def test_strays_are_dropped_only_from_an_isolate():
    isolate = [(GENOME, 60), (STRAY, 4), (PLASMID, 4)]
    assert reasons(isolate, strays=[1, 2], circles=[2]) == ["kept", "thin", "kept"]
    assert reasons(isolate, strays=[1]) == ["kept", "thin", "kept"]
    assert reasons([(GENOME, 60), (PLASMID[:300], 4)], strays=[1], circles=[1]) == ["kept", "thin"]
    assert reasons(isolate, strays=[1, 2], thin="keep") == ["kept"] * 3
    for kind in MIXTURE, SKIM, AMPLIFIED:
        sample = ISOLATE._replace(kind=kind)
        assert reasons(isolate, sample=sample, strays=[1, 2]) == ["kept"] * 3
        assert reasons(isolate, sample=sample, thin="drop") == ["kept", "thin", "thin"]


@pytest.mark.parametrize(
    ("heterozygosity", "own", "reason"),
    [(0.001, 9000, "kept"), (0.03, 9000, "second_copy"), (0.001, 0, "second_copy")],
)
def test_a_y_is_no_copy_of_a_long_x_where_haplotypes_are_close(heterozygosity, own, reason):
    y = STRAY[:3000]
    for position in range(0, len(y), 33):
        y = mutate(random.Random(position), y, position)
    diploid = ISOLATE._replace(kind=DIPLOID, alleles=Alleles(heterozygosity, 0.5))
    scaffolds = [
        (GENOME, 40),
        (STRAY + dna(random.Random(8), own), 20),
        (y, 20),
        (GENOME[:900], 20),
    ]
    assert reasons(scaffolds, sample=diploid) == ["kept", "kept", reason, "second_copy"]


def test_the_search_for_second_copies_keeps_to_the_limit():
    diploid = ISOLATE._replace(kind=DIPLOID, alleles=Alleles(0.01, 0.5))
    with pytest.raises(AssemblyError, match="finding second copies needs"):
        reasons([(GENOME, 40), (STRAY, 20)], sample=diploid, memory="1M")


def test_a_male_keeps_both_sex_chromosomes_with_their_note(tmp_path):
    rng = random.Random(7)
    first, shared = dna(rng, 60_000), dna(rng, 6000)
    second, other = first, shared
    for position in rng.sample(range(len(first)), 90):
        second = mutate(rng, second, position)
    for position in rng.sample(range(len(shared)), 180):
        other = mutate(rng, other, position)
    x, y = (dna(rng, 5000) + middle + dna(rng, 5000) for middle in (shared, other))
    assemble(tmp_path, sequence(tmp_path, "pe", [first, second, x, y], depth=20))
    (table,) = tmp_path.rglob("*-final.tsv")
    records = read_fasta(table.with_suffix(".fa"))
    assert lost_bases([x, y], list(records.values())) < 0.005 * len(x + y)
    rows = list(csv.DictReader(table.read_text().splitlines(), delimiter="\t"))
    halves = [row for row in rows if (row["note"], row["reason"]) == ("half_depth", "kept")]
    assert sum(int(row["length"]) for row in halves) == pytest.approx(len(x + y), rel=0.1)


def test_a_diploid_has_each_region_once():
    allele = GENOME[5000:30_000]
    for position in range(0, len(allele), 50):
        allele = mutate(RNG, allele, position)
    scaffolds = [(GENOME + dna(RNG, 60_000), 40), (allele, 20), (STRAY, 20), (GENOME[:900], 40)]
    diploid = ISOLATE._replace(kind=DIPLOID, alleles=Alleles(0.01, 0.5))
    assert reasons(scaffolds, sample=diploid) == ["kept", "second_copy", "kept", "kept"]
    assert reasons(scaffolds) == ["kept"] * 4


def dnaa_gene():
    """A distant relative of the gene, with the codons that are richest in G and C."""
    rng, table = random.Random(3), standard_dna_table.forward_table
    codons = {acid: codon for codon, acid in sorted(table.items(), key=lambda c: c[0][2] in "GC")}
    motif = DNAA.index("GGTGLGKTH")
    protein = (
        rng.choice("AEKLRDI") if n and not 0 <= n - motif < 9 and rng.random() < 0.3 else acid
        for n, acid in enumerate(DNAA)
    )
    return "".join(codons[acid] for acid in protein) + "TAA"


@pytest.mark.parametrize("strand", [str, revcomp])
@pytest.mark.parametrize("start", [0, 300, 525, 9000])
def test_a_circle_starts_at_dnaa(strand, start):
    circle = dnaa_gene() + GENOME[:20_000] + "TAATAATAAAGGAGGTCAGAC"
    written = strand(circle[start:] + circle[:start])
    assert finalise([(written, 30)], circles=[0]) == [(circle, "kept")]
    assert finalise([(written, 30)]) == [(written, "kept")]


def test_without_the_extra_a_circle_keeps_its_start(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrodigal", None)
    circle = STRAY + dnaa_gene()
    assert finalise([(circle, 30)], circles=[0]) == [(circle, "kept")]


@pytest.fixture(scope="module")
def isolate(tmp_path_factory):
    """Two libraries of a genome, of which only the first has its plasmid, PhiX and scraps."""
    folder = tmp_path_factory.mktemp("isolate")
    first = [
        *sequence(folder, "a", [GENOME, around(PLASMID), around(PLASMID), around(PHIX)], depth=40),
        *sequence(folder, "stray", [STRAY[at : at + 750] for at in range(0, 6000, 750)], depth=6),
    ]
    keys = {"lib": "one two", "one": first, "two": sequence(folder, "bb", [GENOME], depth=20)}
    return assemble(folder, **keys), keys


def table(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def test_an_isolate_gives_its_genome_and_accounts_for_the_rest(isolate):
    folder = isolate[0].final.parent
    final, dropped = read_fasta(isolate[0].final), read_fasta(folder / "asm-dropped.fa")
    (first, chromosome), (second, plasmid) = final.items()
    assert chromosome in GENOME or revcomp(chromosome) in GENOME
    assert is_rotation(plasmid, PLASMID)
    assert re.fullmatch(rf"contig_1 length={len(chromosome)} depth=\d+\.\d", first)
    assert re.fullmatch(r"contig_2 length=3000 depth=\d+\.\d circular=true", second)
    assert {header.rpartition("reason=")[2] for header in dropped} == {"phix", "thin"}

    scaffolds, rows = (
        list(read_fasta(isolate[0].scaffolds).values()),
        table(folder / "asm-final.tsv"),
    )
    assert len(rows) == len(scaffolds)
    for row, (header, text) in zip(rows, (final | dropped).items(), strict=True):
        assert (header.split()[0], len(text)) == (row["new_name"], int(row["length"]))
        assert text == scaffolds[int(row["old_name"])]
        gc = 100 * (text.count("G") + text.count("C")) / len(text)
        assert float(row["gc"]) == pytest.approx(gc, abs=0.051)
    assert [float(row["copy_number"]) for row in rows[:2]] == pytest.approx(
        [1, PLASMID_DEPTH / 60], rel=0.1
    )
    scaftigs = {h.split()[0]: text for h, text in read_fasta(folder / "asm-scaftigs.fa").items()}
    assert list(built_from((folder / "asm-final.agp").read_text(), scaftigs).values()) == [
        chromosome,
        plasmid,
    ]


def test_each_library_has_its_depths(isolate):
    chromosome, plasmid = table(isolate[0].final.with_name("asm-depth.tsv"))
    assert " ".join(plasmid) == "contigName contigLen totalAvgDepth one one-var two two-var"
    figures = [float(cell) for cell in list(chromosome.values())[2:]]
    assert figures[:2] + figures[3:4] == pytest.approx([60, 40, 20], rel=0.03)
    assert figures[2::2] == pytest.approx([40, 20], rel=0.3)  # As chance gives.
    assert (float(plasmid["one"]), plasmid["two"]) == (
        pytest.approx(PLASMID_DEPTH, rel=0.1),
        "0.000",
    )


def test_the_verdict_gives_what_the_result_holds(isolate):
    summary = json.loads(isolate[0].final.with_name("asm-summary.json").read_text())
    assert summary["verdict"][0] == "The sample looks like one haploid genome."
    assert summary["advice"] == []
    figures, reads = summary["final"], 60 * len(GENOME) + 80 * 3500
    assert figures["solid_kmers_held"] == pytest.approx(63 / (63 + 5.4 + 5), abs=0.02)
    assert figures["reads_held"] == pytest.approx(reads / (reads + 40 * 5900 + 36_000), abs=0.015)
    assert f"result: {isolate[0].final}" in isolate[0].log.read_text()
    content = json.loads(isolate[0].final.with_name("asm_mqc.json").read_text())
    assert content["data"]["asm"]["circles"] == figures["circles"] == 1
    assert content["data"]["asm"].keys() == content["headers"].keys()


def test_keep_final_removes_only_what_the_run_wrote(isolate, tmp_path):
    for name in ("asm-notes.txt", "other-unitigs.fa"):
        (tmp_path / name).write_text("mine")
    words = [
        f"{key}={v if key == 'lib' else ' '.join(map(str, v))}" for key, v in isolate[1].items()
    ]
    done = abyss(3, *words, "k=41", "keep=final", "graph=dot", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert " ".join(sorted(path.name for path in tmp_path.iterdir())) == (
        ".asm.files.json asm-depth.tsv asm-dropped.fa asm-final.agp asm-final.fa asm-final.tsv "
        "asm-missing.fa asm-notes.txt asm-report.html asm-scaftigs.fa asm-summary.json "
        "asm-variants.fa asm.log asm_mqc.json other-unitigs.fa"
    )
    ours, theirs = results(tmp_path), results(isolate[0].final.parent)
    assert [name for name in ours if ours[name] != theirs.get(name, b"mine")] == []


def test_keep_final_needs_the_last_stage():
    with pytest.raises(AssemblyError, match="keep=final would remove the contigs"):
        make_settings({"keep": "final"}, ["contigs"])


@pytest.mark.parametrize("name", ["thin", "keep", "cmap"])
def test_a_library_may_have_the_name_of_a_later_key(name):
    parsed = make_settings({"lib": name, name: "1.fq 2.fq", "min_length": "300"})
    assert [(each.name, len(each.files)) for each in parsed.libraries] == [(name, 2)]
    assert (parsed.thin, parsed.keep, parsed.map_files, parsed.min_length) == (
        "auto",
        "all",
        (),
        300,
    )


def test_a_deep_plasmid_alone_is_no_mixture(tmp_path):
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [around(PLASMID)], depth=400))
    summary = json.loads(assembly.final.with_name("asm-summary.json").read_text())
    assert (summary["sample"]["kind"], summary["advice"]) == ("haploid", [])


def test_an_empty_result_says_so(tmp_path):
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [PLASMID]), min_length=5000)
    assert assembly.final.read_text() == ""
    assert "verdict: asm-final.fa is empty." in assembly.log.read_text()

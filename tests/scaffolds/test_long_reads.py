"""Long reads close molecules, with the short reads' bases wherever the graph has them."""

import json
import random
import re

import pytest
from genomes import (
    around,
    assemble,
    circles_in,
    is_rotation,
    is_true,
    long_reads,
    long_sequences,
    noisy,
    sequence,
    with_repeat,
)
from support import abyss, dna, mutate, results, revcomp, write_fasta


def summary_of(assembly):
    return json.loads(assembly.log.with_name("out-summary.json").read_text())


def with_long(folder, short, reads, **keys):
    long = write_fasta(folder / "long.fa", reads)
    return assemble(folder, short, long="lng", lng=long, name="out", **keys)


@pytest.fixture(scope="module")
def isolate(tmp_path_factory):
    """A chromosome with an operon and an array, and three plasmids. Two hold its transposon."""
    rng, folder = random.Random(1), tmp_path_factory.mktemp("isolate")
    operon, transposon, unit = dna(rng, 3000), dna(rng, 1200), dna(rng, 300)
    variant = revcomp(mutate(rng, operon, 1500))
    parts = operon, transposon, variant, unit * 5, operon, revcomp(transposon)
    chromosome = "".join(dna(rng, 9000) + part for part in parts)
    plasmids = dna(rng, 12_000) + transposon, dna(rng, 6000) + transposon, dna(rng, 2000)
    copies = {chromosome: 1, plasmids[0]: 2, plasmids[1]: 10, plasmids[2]: 5}
    short = sequence(folder, "pe", [around(m) for m, n in copies.items() for _ in range(n)])
    return copies, short


def reads_of(isolate, rate, depth=15):
    rng, molecules = random.Random(2), list(isolate[0])[:3]  # The smallest plasmid has none.
    reads = [read for molecule in molecules for read in long_reads(rng, molecule, depth, rate)]
    chimeras = [rng.choice(reads)[:3000] + rng.choice(reads)[3000:] for _ in range(10)]
    return [*reads, *chimeras, dna(rng, 5000), "AC" * 3000]


@pytest.mark.parametrize("rate", [0.005, 0.15])
def test_every_molecule_is_closed_and_listed(isolate, tmp_path, rate):
    copies, short = isolate
    assembly = with_long(tmp_path, short, reads_of(isolate, rate))
    circles = circles_in(assembly.scaffolds)
    assert long_sequences(assembly.scaffolds) == circles
    assert all(is_rotation(*pair) for pair in zip(circles, copies, strict=True))
    assert not assembly.warnings
    molecules = summary_of(assembly)["molecules"]
    assert [(each["length"], each["closed"], each["why_open"]) for each in molecules] == [
        (len(molecule), True, None) for molecule in copies
    ]
    depths = [each["relative_depth"] for each in molecules]
    read = [count * len(around(molecule)) / len(molecule) for molecule, count in copies.items()]
    assert depths == pytest.approx(read, rel=0.1)
    assert f"<td>{len(circles[0]):,}</td><td>1x</td>" in assembly.report.read_text()


def test_circles_are_the_same_text_from_other_reads_and_another_k(isolate, tmp_path):
    first = circles_in(with_long(tmp_path, isolate[1], reads_of(isolate, 0.01)).scaffolds)
    other = with_long(tmp_path, isolate[1], reads_of(isolate, 0.05), k=55, backend="bloom")
    assert len(first) == 4
    assert circles_in(other.scaffolds) == first


def test_few_long_reads_join_nothing_wrongly(isolate, tmp_path):
    assembly = with_long(tmp_path, isolate[1], reads_of(isolate, 0.02)[::14])
    scaffolds = long_sequences(assembly.scaffolds, 4000)
    assert 0 < len(scaffolds) < len(long_sequences(assembly.contigs, 4000))
    assert all(any(is_true(text, molecule * 2) for molecule in isolate[0]) for text in scaffolds)
    reasons = {each["why_open"] for each in summary_of(assembly)["molecules"]}
    assert reasons == {None, "both ends lie at repeats that the reads do not resolve"}


@pytest.mark.parametrize("backend", ["hash", "bloom"])
def test_long_reads_give_the_same_bytes_on_any_ranks(isolate, tmp_path, backend):
    long = write_fasta(tmp_path / "long.fa", reads_of(isolate, 0.1, 5))
    words = "in=" + " ".join(map(str, isolate[1])), "long=lng", f"lng={long}", "k=41"
    for folder, ranks in ("one", 0), ("three", 3):
        done = abyss(ranks, *words, f"backend={backend}", "j=1", f"outdir={folder}", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert results(tmp_path / "one") == results(tmp_path / "three")


@pytest.mark.parametrize(
    ("names", "records"),
    [
        (["chimera"], 2),
        (["m1_2/9/0_6000", "m1_2/9/6050_12050", "SRR1.7 m1_2/9/ccs/rev length=6000"], 2),
        (["c1 dx:i:-1", "c2", "c1;c2"], 2),
        (["m1_2/8/ccs", "m1_2/9/ccs"], 1),
        (["same", "same"], 1),
    ],
)
def test_one_molecule_does_not_join_two_others_however_often_it_is_read(tmp_path, names, records):
    rng = random.Random(3)
    molecules = dna(rng, 8000), dna(rng, 7000)
    reads = [r for text in molecules for r in long_reads(rng, text, 8, 0.05, circular=False)]
    chimera = molecules[0][-3000:] + molecules[1][:3000]
    named = [*enumerate(reads), *((name, noisy(rng, chimera, 0.05)) for name in names)]
    long = tmp_path / "long.fa"
    long.write_text(
        "".join(f">{name}\n{read}\n" for name, read in named) * 2
    )  # Each is there twice.
    assembly = assemble(
        tmp_path, sequence(tmp_path, "pe", molecules), long="lng", lng=long, name="out"
    )
    scaffolds = long_sequences(assembly.scaffolds)
    assert len(scaffolds) == records
    if records == 2:
        assert all(is_true(*pair) for pair in zip(scaffolds, molecules, strict=True))
        assert all("linear" in each["why_open"] for each in summary_of(assembly)["molecules"])


@pytest.fixture
def unread_stretch(tmp_path):
    """A circle whose first 1,500 bases have no short reads, and its reads of both kinds."""
    rng = random.Random(4)
    circle = dna(rng, 20_000)
    return circle, sequence(tmp_path, "pe", [circle[1500:]]), long_reads(rng, circle, 20, 0.03)


def test_the_consensus_fills_what_the_short_reads_miss(unread_stretch, tmp_path):
    circle, short, reads = unread_stretch
    assembly = with_long(tmp_path, short, reads)
    (closed,) = circles_in(assembly.scaffolds)
    assert is_rotation(closed, circle)
    assert summary_of(assembly)["doubts"]["one_read"]["bases"] == pytest.approx(1500, abs=100)


def test_a_gap_that_too_few_reads_span_stays_open(unread_stretch, tmp_path):
    circle, short, _ = unread_stretch
    across = [circle[-begin:] + circle[:4000] for begin in (2000, 3000)]
    (molecule,) = summary_of(with_long(tmp_path, short, across))["molecules"]
    assert molecule["why_open"] == "it is a circle, but has a gap that no reads could fill"


def test_what_only_the_long_reads_hold_is_named_with_its_place(tmp_path):
    rng = random.Random(6)
    element, cassette, (a, b, c) = dna(rng, 1000), dna(rng, 2000), (dna(rng, 5000) for _ in "abc")
    short = sequence(tmp_path, "pe", [element.join([a, b, c])])
    reads = long_reads(rng, element.join([a, cassette, b, c]), 15, 0.02, 8000, circular=False)
    assembly = with_long(tmp_path, short, reads)
    (warning,) = assembly.warnings
    start, end = map(int, re.search(r" 0:(\d+)-(\d+) in out-scaffolds.fa", warning).groups())
    named = long_sequences(assembly.scaffolds)[0][start - 1 : end]
    assert cassette[100:-100] in named or cassette[100:-100] in revcomp(named)
    assert len(named) < len(cassette) + 200


@pytest.mark.parametrize("foreign", [0.2, 0.8, 1])
def test_long_reads_of_another_sample_get_a_warning(tmp_path, foreign):
    rng, genome = random.Random(7), with_repeat(7, 1000)
    ours = long_reads(rng, genome, 20, 0.05, circular=False)
    reads = [dna(rng, len(read)) if rng.random() < foreign else read for read in ours]
    assembly = with_long(tmp_path, sequence(tmp_path, "pe", [genome]), reads)
    checks = [c for c in summary_of(assembly)["checks"] if c["name"] == "long_reads_unplaced"]
    share = sum(len(read) for read in reads if read in ours) / sum(map(len, reads))
    expected = [pytest.approx(share)] if foreign > 0.5 else []
    assert [check["value"] for check in checks] == expected


@pytest.mark.parametrize(("repeat", "length", "indels"), [(700, 950, 0), (2500, 5000, 0.003)])
def test_long_single_reads_resolve_the_repeats_that_they_span(tmp_path, repeat, length, indels):
    rng, genome = random.Random(8), with_repeat(8, repeat)
    reads = write_fasta(tmp_path / "se.fa", long_reads(rng, genome, 30, indels, length))
    assembly = assemble(tmp_path, se=reads)
    (circle,) = circles_in(assembly.scaffolds)
    assert is_rotation(circle, genome)


@pytest.mark.parametrize(
    ("copies", "spanned", "closed"), [(1, True, 2), (2, False, 2), (1, False, 0)]
)
def test_plasmids_that_share_a_long_stretch_are_closed_only_if_one_way_is_left(
    tmp_path, copies, spanned, closed
):
    rng = random.Random(9)
    shared, chromosome = dna(rng, 11_000), dna(rng, 40_000)
    first, second = shared + dna(rng, 9000), shared + dna(rng, 8000)
    lines = [molecule[15_000:] + molecule[:15_400] for molecule in (first, *[second] * copies)]
    short = sequence(tmp_path, "pe", [chromosome, *lines])
    reads = long_reads(rng, first, 8, 0.03, 16_000 if spanned else 5000)
    assembly = with_long(tmp_path, short, reads + long_reads(rng, second, 8, 0.03, 5000))
    circles = circles_in(assembly.scaffolds)
    assert len(circles) == closed
    assert all(is_rotation(*pair) for pair in zip(circles, (first, second), strict=False))
    assert len(long_sequences(assembly.scaffolds)) == (3 if closed else 4)


def test_transcripts_order_contigs_but_never_fill_an_intron(tmp_path):
    rng = random.Random(5)
    genome = dna(rng, 12_000)
    short = sequence(tmp_path, "pe", [genome[:5600], genome[6400:]])
    transcript = "".join(genome[start : start + 500] for start in (3000, 4000, 5100, 6400, 8000))
    (scaffold,) = long_sequences(with_long(tmp_path, short, [transcript] * 4).scaffolds)
    pieces = scaffold.replace("N", " ").split()
    places = [genome.find(p) if p in genome else revcomp(genome).find(p) for p in pieces]
    assert len(pieces) == 2
    assert 0 <= places[0] < places[1]

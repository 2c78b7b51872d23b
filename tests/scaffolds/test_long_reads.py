"""Long reads close molecules, with the short reads' bases wherever the graph has them."""

import json
import random
import sys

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
    assembly = with_long(tmp_path, isolate[1], reads_of(isolate, 0.02)[::9])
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


def test_a_chimera_does_not_join_two_molecules(tmp_path):
    rng = random.Random(3)
    molecules = dna(rng, 12_000), dna(rng, 11_000)
    reads = [r for text in molecules for r in long_reads(rng, text, 8, 0.05, circular=False)]
    chimera = noisy(rng, molecules[0][-3000:] + molecules[1][:3000], 0.05)
    assembly = with_long(tmp_path, sequence(tmp_path, "pe", molecules), [*reads, chimera])
    scaffolds = long_sequences(assembly.scaffolds)
    assert all(is_true(*pair) for pair in zip(scaffolds, molecules, strict=True))
    first, second = (each["why_open"] for each in summary_of(assembly)["molecules"])
    assert "linear" in first and "linear" in second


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


def test_without_the_extra_the_gap_stays_and_the_command_is_given(
    unread_stretch, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "pyabpoa", None)
    assembly = with_long(tmp_path, *unread_stretch[1:])
    assert any("pip install pyabpoa" in warning for warning in assembly.warnings)
    (molecule,) = summary_of(assembly)["molecules"]
    assert molecule["why_open"] == "it is a circle, but has a gap that no reads could fill"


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

"""Genomes with planted repeats, alleles, thin coverage and plasmids are assembled to contigs."""

import random

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence, with_repeat
from support import dna, mutate, read_fasta, revcomp

from abyss_mpi.contigs.evidence import observations, support
from abyss_mpi.contigs.evidence.support import first_row_for
from abyss_mpi.contigs.search.branches import is_refuted
from abyss_mpi.kernels import kernel


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [100, 300])
def test_repeats_shorter_than_a_read_or_a_fragment_are_resolved(tmp_path, length, seed):
    genome = with_repeat(seed, length)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome]), target="contigs")
    (contig,) = read_fasta(assembly.contigs).values()
    assert len(long_sequences(assembly.unitigs)) == 4
    assert is_true(contig, genome)
    assert len(contig) > len(genome) - 200


def test_read_support_is_the_same_through_many_buckets(tmp_path, monkeypatch):
    reads = sequence(tmp_path, "pe", [with_repeat(1, 100) + with_repeat(2, 300)])
    expected = assemble(tmp_path / "one", reads).log.with_name("asm.checkpoints") / "contigs.npz"
    for name, value in ("LISTS_PER_BUCKET", 3), ("MAX_HELD", 10), ("BATCH_ROWS", 16):
        monkeypatch.setattr(observations if name == "BATCH_ROWS" else support, name, value)
    spilled = assemble(tmp_path, reads).log.with_name("asm.checkpoints") / "contigs.npz"
    with np.load(expected) as ours, np.load(spilled) as theirs:
        assert len(ours["contigs.annotated.support.rows"]) > 50
        assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


def test_single_reads_resolve_a_repeat_shorter_than_they_are(tmp_path):
    genome = with_repeat(1, 90)
    assembly = assemble(tmp_path, se=sequence(tmp_path, "pe", [genome]))
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_true(scaffold, genome)
    assert any("no paired reads" in warning for warning in assembly.warnings)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [700, 2500])
def test_a_repeat_longer_than_a_fragment_is_never_joined_wrongly(tmp_path, length, seed):
    genome = with_repeat(seed, length, copies=2 + seed % 3)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome]))
    for path in (assembly.contigs, assembly.scaffolds):
        sequences = long_sequences(path)
        assert all(is_true(text, genome) for text in sequences)
        assert len(sequences) == 3 + seed % 3
        assert sum(map(len, sequences)) == pytest.approx(len(genome), abs=300)  # Each copy once.


def test_a_lost_exit_does_not_turn_a_repeat_into_a_join(tmp_path):
    rng = random.Random(1)
    a, b, c, repeat = (dna(rng, length) for length in (3000, 3000, 3000, 900))
    molecules = [a + repeat + b, c + repeat]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", molecules))
    scaffolds = long_sequences(assembly.scaffolds)
    assert all(is_true(text, "|".join(molecules)) for text in scaffolds)
    for part in a, b, c, repeat:
        assert any(is_true(part[100:-100], text) for text in scaffolds)


@pytest.mark.parametrize(("unit", "turns"), [(2, 35), (13, 7), (50, 5)])
def test_a_tandem_repeat_gets_its_number_of_turns(tmp_path, unit, turns):
    rng = random.Random(unit)
    genome = dna(rng, 3000) + ("AC" if unit == 2 else dna(rng, unit)) * turns + dna(rng, 3000)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome], depth=60))
    (contig,) = long_sequences(assembly.contigs)
    assert is_true(contig, genome)


def test_copies_of_a_repeat_keep_their_own_bases(tmp_path):
    rng = random.Random(2)
    repeat = other = dna(rng, 1500)
    for position in range(100, 1500, 180):
        other = mutate(rng, other, position)
    genome = dna(rng, 9000) + repeat + dna(rng, 9000) + other + dna(rng, 9000)
    reads = sequence(tmp_path, "pe", [genome], depth=60)
    (contig,) = long_sequences(assemble(tmp_path, reads).contigs)
    assert is_true(contig, genome)


def test_alleles_are_merged_and_logged(tmp_path):
    rng = random.Random(3)
    genome = dna(rng, 9000)
    other = mutate(rng, genome[:3000] + genome[3007:6000] + dna(rng, 300) + genome[6000:], 1500)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome, other], depth=25))
    (contig,) = long_sequences(assembly.contigs, 100)
    assert len(contig) > 8800
    assert len(read_fasta(tmp_path / "out/asm-indel.fa")) == 3


def test_thin_coverage_is_bridged(tmp_path):
    genome = dna(random.Random(4), 6000)

    def keep(*pair):
        """No read holds all of a stretch that is shorter than k."""
        return not any(genome[3000:3035] in text for r in pair for text in (r, revcomp(r)))

    reads = sequence(tmp_path, "pe", [genome], keep, error_rate=0)
    for keys in ({"reads": reads}, {"se": reads}):
        assembly = assemble(tmp_path, **keys)
        assert len(long_sequences(assembly.unitigs)) == 2
        (contig,) = long_sequences(assembly.contigs)
        assert is_true(contig, genome)


def test_a_mixture_gives_its_major_strain(tmp_path):
    rng = random.Random(6)
    shared, major = dna(rng, 800), [dna(rng, 1500) for _ in range(2)]
    strains = [shared.join(major)] * 12 + [dna(rng, 1500) + shared + dna(rng, 1500)] * 2
    others = [dna(rng, 1000) for _ in range(8)]
    community = [*strains, *(text for n, text in enumerate(others) for _ in range(1 + n * n // 2))]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", community, depth=15))
    assert "depth=0 " in assembly.log.read_text()
    sequences = long_sequences(assembly.scaffolds)
    assert all(is_true(text, "|".join(community)) for text in sequences)
    assert is_true(sequences[0], strains[0])
    assert len(sequences[0]) > 3600


def test_circles_are_marked_and_hold_each_base_once(tmp_path):
    rng = random.Random(5)
    repeat = dna(rng, 200)
    chromosome = dna(rng, 8000) + repeat + dna(rng, 8000) + repeat
    plasmid, small = dna(rng, 3000), dna(rng, 700)
    reads = sequence(tmp_path, "pe", [chromosome, *[plasmid] * 5, *[small] * 3], circular=True)
    assembly = assemble(tmp_path, reads)
    for path in (assembly.contigs, assembly.scaffolds):
        records = read_fasta(path)
        assert all(header.endswith(" circular=true") for header in records)
        for text, truth in zip(records.values(), (chromosome, plasmid, small), strict=True):
            assert len(text) == len(truth)
            assert is_true(text, truth * 2)


@kernel
def refuted(ours, best, share):
    return is_refuted(ours, best, share)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.97])
def test_a_true_branch_is_seldom_refuted(share):
    shares = np.random.default_rng(1).binomial(np.arange(40).repeat(500), share)
    verdicts = [
        refuted(ours, total - ours, share)
        for ours, total in zip(shares, np.arange(40).repeat(500), strict=True)
    ]
    assert np.mean(verdicts) < 1e-3
    assert refuted(0, 30, share)
    assert not refuted(0, 1, share)


@kernel
def first_row(rows, node):
    return first_row_for(rows, node)


@pytest.mark.parametrize("size", range(12))
def test_the_masked_binary_search_agrees_with_numpy(size):
    rows = np.sort(np.random.default_rng(size).integers(0, 8, (size, 3), np.int32), axis=0)
    nodes = range(9)
    assert [first_row(rows, node) for node in nodes] == np.searchsorted(rows[:, 0], nodes).tolist()


def test_pairs_step_through_young_copies_that_have_no_long_unitig(tmp_path):
    rng = random.Random(1)
    master, genome = dna(rng, 2500), dna(rng, 1500)
    for _ in range(8):
        copy, site = master, rng.randrange(100, 250)
        while site < len(master):  # Neither a read nor a unique unitig holds two of these.
            copy, site = mutate(rng, copy, site), site + rng.randrange(160, 300)
        genome += copy + dna(rng, 7000)  # A smaller genome would pass for a virus population.
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome], depth=40))
    scaffolds = long_sequences(assembly.scaffolds)
    assert all(is_true(text, genome) for text in scaffolds)
    assert len(scaffolds) == 1

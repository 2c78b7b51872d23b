"""Samples that are thin, deep, mixed or uneven are assembled with no parameters."""

import json
import random

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence
from support import dna, mutate, results, revcomp

from abyss_mpi.mapping.links import highest_by_chance


def sample_of(assembly):
    return json.loads(assembly.log.with_name("asm-summary.json").read_text())["sample"]


def share_held(path, genome):
    """The share of a genome's words that the long sequences hold."""
    text = " ".join(long_sequences(path))
    words = [genome[start : start + 25] for start in range(0, len(genome) - 25, 50)]
    return np.mean([word in text or revcomp(word) in text for word in words])


@pytest.fixture(scope="module")
def host_and_phage(tmp_path_factory):
    rng = random.Random(1)
    host, phage = dna(rng, 30_000), dna(rng, 3000)
    folder = tmp_path_factory.mktemp("host")
    return host, phage, sequence(folder, "pe", [host, *[phage] * 120], depth=7, circular=True)


@pytest.mark.parametrize("backend", ["hash", "bloom"])
def test_a_thin_host_is_assembled_beside_its_phage(host_and_phage, tmp_path, backend):
    host, phage, reads = host_and_phage
    one, three = (assemble(tmp_path / f"{j}", reads, k=None, j=j, backend=backend) for j in (1, 3))
    assert results(one.log.parent) == results(three.log.parent)
    assert share_held(one.unitigs, host) < 0.9
    assert share_held(one.scaffolds, host) > 0.97
    scaffolds = long_sequences(one.scaffolds)
    assert sum(len(text) == len(phage) and is_true(text, 2 * phage) for text in scaffolds) == 1
    assert sum(map(len, scaffolds)) < 1.01 * len(host + phage)
    sample = sample_of(one)
    assert sample["kind"] == "mixture"
    assert min(sample["ks"]) < one.k in sample["ks"]
    assert sample["reads_held"] > 0.99


def test_a_given_kc_leaves_thin_sequence_out_and_is_named_as_the_cause(tmp_path):
    rng = random.Random(2)
    thin, deep = dna(rng, 20_000), dna(rng, 2000)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [thin, *[deep] * 20], depth=5), kc=20)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_true(scaffold, deep)
    assert sample_of(assembly)["reads_held"] == pytest.approx(2 / 3, abs=0.03)
    assert any("thinner than kc or c allows" in warning for warning in assembly.warnings)


def test_reads_of_dna_that_was_read_once_are_counted_and_explained(tmp_path):
    rng = random.Random(3)
    genome, background = dna(rng, 2000), dna(rng, 1_000_000)
    reads = sequence(tmp_path, "pe", [*[genome] * 250, background], depth=0.15)
    assembly = assemble(tmp_path, reads, k=None)
    assert is_true(long_sequences(assembly.scaffolds)[0], genome)
    assert any("was read about once, or less" in warning for warning in assembly.warnings)


def test_errors_that_recur_in_very_deep_data_are_not_assembled(tmp_path):
    circle = dna(random.Random(4), 600)
    reads = sequence(tmp_path, "pe", [circle], depth=8000, error_rate=0.004, circular=True)
    assembly = assemble(tmp_path, reads, k=None)
    (scaffold,) = long_sequences(assembly.scaffolds, 200)
    assert len(scaffold) == len(circle)
    assert is_true(scaffold, 2 * circle)


def test_a_very_heterozygous_genome_is_written_once(tmp_path):
    rng = random.Random(5)
    genome = other = dna(rng, 20_000)
    for position in rng.sample(range(len(genome)), 400):
        other = mutate(rng, other, position)
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome, other], depth=30), k=None)
    (scaffold,) = long_sequences(assembly.scaffolds, 200)
    assert len(scaffold) == pytest.approx(len(genome), abs=100)
    assert sample_of(assembly)["kind"] == "diploid"


def test_depth_that_drifts_along_a_molecule_neither_breaks_it_nor_makes_repeats(tmp_path):
    genome = dna(random.Random(6), 20_000)
    # Nested stretches raise the depth by steps to 64 times that of the ends.
    layers = [genome[n * 1400 : len(genome) - n * 1400] for n in range(7) for _ in range(2**n // 2)]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome, *layers], depth=10), k=None)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert len(scaffold) == pytest.approx(len(genome), abs=200)
    assert share_held(assembly.scaffolds, genome) > 0.98
    assert sample_of(assembly)["kind"] == "amplified"


def test_a_minor_strain_is_not_joined_to_the_major_one(tmp_path):
    rng = random.Random(7)
    shared, minor = dna(rng, 3000), dna(rng, 4000)
    others = [dna(rng, 1000) for _ in range(8)]
    community = [*[dna(rng, 200) + shared] * 12, *[minor + shared] * 2]
    community += [text for n, text in enumerate(others) for _ in range(1 + n * n // 2)]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", community, depth=10))
    assert sample_of(assembly)["kind"] == "mixture"
    assert max(map(len, long_sequences(assembly.scaffolds))) < 4500


def test_a_major_strain_is_written_once_where_a_minor_one_has_long_islands(tmp_path):
    rng = random.Random(14)
    shared = [dna(rng, 1500) for _ in range(10)]
    major = "".join(part + dna(rng, 600) for part in shared)
    minor = "".join(part + dna(rng, 6000 if n == 4 else 600) for n, part in enumerate(shared))
    others = [dna(rng, 3000) for _ in range(5)]
    community = [*[major] * 6, minor, *(text for n, text in enumerate(others) for _ in range(2**n))]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", community, depth=12))
    assert sample_of(assembly)["kind"] == "mixture"
    scaffolds = long_sequences(assembly.scaffolds)
    assert is_true(scaffolds[0], major)
    assert len(scaffolds[0]) > 0.95 * len(major)
    words = (part[700:740] for part in shared)
    assert all(sum(w in text or revcomp(w) in text for text in scaffolds) == 1 for w in words)


def test_one_pair_joins_two_dead_ends(tmp_path):
    genome = dna(random.Random(8), 6000)
    reads = sequence(tmp_path, "pe", [genome[:3000], genome[3050:]], error_rate=0)
    pair = tmp_path / "pair.fa"
    pair.write_text(f">a/1\n{genome[2800:2950]}\n>a/2\n{revcomp(genome[3100:3250])}\n")
    (scaffold,) = long_sequences(assemble(tmp_path / "default", [*reads, pair]).scaffolds)
    assert "N" in scaffold
    assert is_true(scaffold, genome)
    assert len(long_sequences(assemble(tmp_path, [*reads, pair], n=2, N=2).scaffolds)) == 2


def test_one_pair_from_the_far_tail_of_the_sizes_joins_nothing(tmp_path):
    rng = random.Random(8)
    left, right = dna(rng, 3000), dna(rng, 3000)
    reads = sequence(tmp_path, "pe", [left, right], error_rate=0, fragment=400, deviation=60)
    pair = tmp_path / "pair.fa"
    pair.write_text(f">a/1\n{left[2680:2830]}\n>a/2\n{revcomp(right[160:310])}\n")
    assert len(long_sequences(assemble(tmp_path, [*reads, pair]).scaffolds)) == 2


def test_one_pair_is_not_trusted_where_chimeras_are_common():
    decoys = np.arange(100, 2100, 100)  # Eight decoys stand for one false join.
    assert highest_by_chance(decoys[:8], 1) == 0
    assert highest_by_chance(decoys, 1) == 1200
    assert highest_by_chance(decoys, 0.1) == 2000


def test_a_diverse_population_gives_its_major_sequence_once(tmp_path):
    rng = random.Random(9)
    major = dna(rng, 4000)
    population = [major] * 12
    for copies in 4, 3, 3, 2, 2, 1, 1, 1:
        haplotype = major
        for position in rng.sample(range(len(major)), 70):
            haplotype = mutate(rng, haplotype, position)
        population += [haplotype] * copies
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", population, depth=50), k=None)
    assert sum(map(len, long_sequences(assembly.unitigs))) > 2 * len(major)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert len(scaffold) > 3900
    assert is_true(scaffold, major)

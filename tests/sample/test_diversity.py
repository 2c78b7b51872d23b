"""A population gives its consensus, a diploid one copy, and two genotypes stay apart."""

import json
import random
import re

import numpy as np
import pytest
from genomes import assemble, sequence
from support import dna, read_fasta, results, revcomp

from abyss_mpi.kmers.choice import MAX_CHOSEN_K, Trial
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.reads.store import ReadCounts


def changed(rng, text, rate):
    return "".join(rng.choice("ACGT".replace(b, "")) if rng.random() < rate else b for b in text)


def population(rng, genome, size, rate):
    """Haplotypes that each descend from an earlier one."""
    haplotypes = [genome]
    while len(haplotypes) < size:
        haplotypes.append(changed(rng, rng.choice(haplotypes), rate))
    return haplotypes


def final_of(folder):
    summary = json.loads((folder / "out/asm-summary.json").read_text())
    return list(read_fasta(folder / "out/asm-final.fa").values()), " ".join(summary["verdict"])


def identity(text, genome):
    """Of a sequence that lies within the genome, with no indel."""
    ours = np.frombuffer(genome.encode(), np.uint8)
    windows = np.lib.stride_tricks.sliding_window_view(ours, len(text))
    strands = (np.frombuffer(strand.encode(), np.uint8) for strand in (text, revcomp(text)))
    return max((windows == strand).mean(axis=1).max() for strand in strands)


def test_each_segment_of_a_population_is_one_record_on_any_number_of_ranks(tmp_path):
    rng = random.Random(1)
    segments = dna(rng, 3000), dna(rng, 1500)
    molecules = [each for text in segments for each in population(rng, text, 20, 0.01)]
    reads = sequence(tmp_path, "pe", molecules, depth=25, fragment=300, deviation=30)
    assemble(tmp_path, reads, k=75)
    records, _ = final_of(tmp_path)
    assert len(records) == 2
    for record, segment in zip(records, segments, strict=True):
        assert len(record) > 0.97 * len(segment) and identity(record, segment) > 0.98
    assemble(tmp_path / "one", reads, k=75, j=1)
    assert results(tmp_path / "one/out") == results(tmp_path / "out")


def test_two_genotypes_stay_whole_though_each_is_a_population(tmp_path):
    rng = random.Random(2)
    genotypes = [first := dna(rng, 4000), changed(rng, first, 0.08)]
    molecules = population(rng, genotypes[0], 10, 0.004) + population(rng, genotypes[1], 6, 0.004)
    assemble(tmp_path, sequence(tmp_path, "pe", molecules, fragment=300, deviation=30), k=111)
    records, _ = final_of(tmp_path)
    assert len(records) == 2 and min(map(len, records)) > 3900
    assert all(max(identity(record, each) for record in records) > 0.99 for each in genotypes)


def test_two_genotypes_stay_whole_though_they_meet_in_conserved_stretches(tmp_path):
    rng = random.Random(4)
    first = dna(rng, 6000)
    parts = [first[start : start + 1500] for start in range(0, 6000, 1500)]
    second = "".join(changed(rng, part[:1380], 0.09) + part[1380:] for part in parts)
    reads = sequence(tmp_path, "pe", [first, first, first, second], depth=80, fragment=350)
    assemble(tmp_path, reads, k=111)
    records, _ = final_of(tmp_path)
    assert len(records) == 2 and min(map(len, records)) > 5700
    assert all(max(identity(record, each) for record in records) == 1 for each in (first, second))


@pytest.mark.parametrize("unlike", [0, 8000])
def test_distant_haplotypes_are_written_once_or_else_the_verdict_says_so(tmp_path, unlike):
    rng = random.Random(3)
    genome = dna(rng, 60_000)
    other = changed(rng, genome[:unlike], 0.3) + changed(rng, genome[unlike:], 0.05)
    assemble(tmp_path, sequence(tmp_path, "pe", [genome, other], depth=25), k=43)
    records, verdict = final_of(tmp_path)
    assert sum(map(len, records)) == pytest.approx(len(genome) + unlike, rel=0.03)
    assert "one diploid genome" in verdict
    assert ("Only one of two alleles" in verdict) == (not unlike)
    assert ("Both alleles may be written" in verdict) == bool(unlike)


@pytest.mark.parametrize(
    ("size", "divergence", "k"),
    [(1e6, 0.05, 49), (1e6, 0.03, 82), (1e6, 0, None), (1e6, 0.08, None), (1e4, 0.05, None)],
)
def test_k_is_short_enough_to_merge_haplotypes_but_not_species_or_viruses(size, divergence, k):
    rng, shared = np.random.default_rng(0), int(size * (1 - divergence) ** 25)
    counts = np.append(rng.poisson(60, 2 * (int(size) - shared)), rng.poisson(120, shared))
    spectrum = Spectrum.of(dict(enumerate(np.bincount(counts))) | {1: 10**6, 2: 10**4})
    trial = Trial(25, spectrum, ReadCounts())
    assert trial.merging_k == pytest.approx(k or MAX_CHOSEN_K, abs=2)


@pytest.mark.parametrize("is_diploid", [True, False])
def test_a_second_peak_shortens_k_only_if_it_is_no_long_repeat(tmp_path, is_diploid):
    rng = random.Random(5)
    genome = dna(rng, 60_000)
    other = changed(rng, genome, 0.045) if is_diploid else genome[:12_000]
    reads = sequence(tmp_path, "pe", [genome, other], depth=70)
    assembly = assemble(tmp_path, reads, k=None, target="unitigs")
    k = int(re.search(r"choosing k .* k=(\d+)", (tmp_path / "out/asm.log").read_text())[1])
    assert k < 60 if is_diploid else k > 90
    assert sum(map(len, read_fasta(assembly.unitigs).values())) < 1.1 * len(genome)

"""These tests cover the spectrum that is estimated from a sample of the k-mers."""

import random
from collections import Counter
from unittest import mock

import pytest
from support import dna, revcomp
from twin import Twin

from abyss_mpi.core.sequences import encode
from abyss_mpi.kmers import sketch
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel.threads import run_on_threads

MASKS = ["1" * k for k in (9, 16, 25, 32, 75)] + ["1" * 20 + "0" * 11 + "1" * 20]
MASKS.append("1" + "0" * 18 + "1101" * 3 + "1011" * 3 + "0" * 18 + "1")


def masked_counts(reads, mask):
    def key(kmer):
        return "".join(base for base, digit in zip(kmer, mask, strict=True) if digit == "1")

    k = len(mask)
    kmers = (read[start : start + k] for read in reads for start in range(len(read) - k + 1))
    return Counter(min(key(kmer), key(revcomp(kmer))) for kmer in kmers if "N" not in kmer)


@pytest.mark.parametrize("mask", MASKS)
def test_each_kmer_has_one_hash_on_both_strands_whatever_lies_under_the_mask(mask):
    rng = random.Random(len(mask))
    genome = dna(rng, 3000)
    reads = [genome[start:][: rng.randrange(200)] for start in rng.choices(range(3000), k=200)]
    reads = [rng.choice([read, revcomp(read)]) for read in reads]
    reads = [read[:40] + rng.choice("ACGTN") + read[41:] for read in reads]
    hashes = sketch.Sampler.of(len(mask), mask, 0).hashes(encode(*reads))
    assert sorted(Counter(hashes.tolist()).values()) == sorted(masked_counts(reads, mask).values())


@pytest.mark.parametrize("mask", MASKS)
def test_a_fair_share_of_kmers_is_sampled_with_all_their_occurrences(mask):
    rng, k = random.Random(len(mask)), len(mask)
    genome = dna(rng, 30_000)
    twins = [
        "".join(base if digit == "1" else "A" for base, digit in zip(kmer, mask, strict=True))
        for kmer in (revcomp(genome[start : start + k]) for start in range(len(genome) - k + 1))
    ]
    sampler = sketch.Sampler.of(k, mask, 4)
    hashes = sampler.hashes(encode(genome)).tolist()
    assert sampler.hashes(encode(*twins)).tolist() == hashes
    assert len(hashes) == pytest.approx(len(twins) / 16, rel=0.1)


def test_the_sketch_is_exact_for_few_reads_and_close_for_many():
    rng, k = random.Random(1), 25
    genome = dna(rng, 40_000)
    reads = [genome[start : start + 100] for start in rng.choices(range(39_900), k=6000)]
    exact = Spectrum.of(Counter(Twin(reads, k).counts.values()))

    def estimate(ranks):
        share = encode(*reads[ranks.rank :: ranks.size])
        return sketch.estimate_spectrum(ranks, iter([share]), 76 * len(reads), k)

    assert run_on_threads(2, estimate).text() == exact.text()
    with mock.patch.object(sketch, "MAX_SAMPLE", 40_000):
        rough = run_on_threads(3, estimate)
    assert rough.text() != exact.text()
    assert rough.at_least(1) == pytest.approx(exact.at_least(1), rel=0.06)
    assert rough.depth == pytest.approx(exact.depth, abs=1)

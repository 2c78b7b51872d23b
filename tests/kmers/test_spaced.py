"""Spaced seeds are tested in the paired graph, in masked hashes and in the staged filter."""

import json
import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence, with_repeat
from hypothesis import given, strategies
from support import (
    awkward_reads,
    canonical,
    dna,
    mutate,
    results,
    revcomp,
    seeds,
    unpack,
    write_fasta,
)

from abyss_mpi.cli import main
from abyss_mpi.core.sequences import encode
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.nthash import BASE_HASHES, Hasher, rotated
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.staged import count_sighting, incremented, value_of
from abyss_mpi.kmers.table import COUNT_BIT, LAGGING_BIT, MIN_TAG
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.unitigs.partitioned.coverage import remove_low_coverage
from abyss_mpi.unitigs.partitioned.erosion import erode
from abyss_mpi.unitigs.partitioned.loading import partition_kmers
from abyss_mpi.unitigs.partitioned.tips import trim_tips

ERODING = Thresholds(0, 1, 0, 2, 0)

shapes = strategies.sampled_from([(6, 0), (6, 9), (16, 5), (20, 31), (32, 36), (37, 3)])


def counted_pairs(reads, half, k):
    windows = (read[n : n + k] for read in reads for n in range(len(read) - k + 1))
    return Counter(canonical(window[:half] + window[-half:]) for window in windows)


def table_of(reads, half, k, size, step=lambda ranks, table, inner: None):
    """Return the data word of each pair that the ranks hold after a step."""

    def work(ranks):
        with Counts(Path(tempfile.gettempdir()), k, half) as counts:
            share = iter([encode(*reads[ranks.rank :: size])])
            count_kmers(ranks, share, 10**4, 1, counts, Stage(""))
            table, inner = partition_kmers(ranks, counts, ERODING, None, Log(ranks))
        step(ranks, table, inner)
        return ranks.gather(table.rows[table.tags >= MIN_TAG])

    parts = run_on_threads(size, work)
    return {unpack(row, 2 * half): int(row[-1]) for part in parts for row in part}


def check_adjacency(data, half, step):
    for pair in list(data)[::step]:
        bits = 0
        for strand, text in enumerate((pair, revcomp(pair))):
            for lag, lead in np.ndindex(4, 4):
                if canonical(text[1:half] + "ACGT"[lag] + text[half + 1 :] + "ACGT"[lead]) in data:
                    bits |= (1 << lead | 1 << LAGGING_BIT + lag) << 4 * strand
        assert data[pair] & (0xFF | 0xFF << LAGGING_BIT) == bits


@given(seeds, shapes, strategies.integers(1, 3))
def test_the_table_counts_pairs_and_has_16_bits_of_adjacency(seed, shape, size):
    half, k = shape[0], 2 * shape[0] + shape[1]
    reads = awkward_reads(seed, k)[::3]
    data = table_of(reads, half, k, size)
    counts = {pair: value >> COUNT_BIT for pair, value in data.items()}
    assert counts == counted_pairs(reads, half, k)
    check_adjacency(data, half, 7)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize(
    ("step", "place"),
    [
        (lambda ranks, table, inner: erode(ranks, table, inner, ERODING), 192),
        (lambda ranks, table, _: trim_tips(ranks, table, 20), 192),
        (lambda ranks, table, _: remove_low_coverage(ranks, table, 2), 125),
    ],
)
def test_an_error_goes_from_the_partition_with_its_edges(size, step, place):
    rng = random.Random(5)
    genome = dna(rng, 300)
    reads = [genome] * 4 + [mutate(rng, genome, place)[50:200]]
    data = table_of(reads, 12, 40, size, step)
    assert (
        data.keys() == counted_pairs([genome], 12, 40).keys() < counted_pairs(reads, 12, 40).keys()
    )
    check_adjacency(data, 12, 1)


@given(seeds)
def test_a_masked_hash_ignores_the_masked_bases(seed):
    rng = random.Random(seed)
    mask = "1" + "".join(rng.choices("01", k=rng.randrange(5, 60)))
    mask += mask[::-1][rng.randrange(2) :]
    read, k = dna(rng, len(mask) + 9), len(mask)

    def strand(text):
        terms = [
            rotated(BASE_HASHES["ACGT".index(base)], k - 1 - n)
            for n, base in enumerate(text)
            if mask[n] == "1"
        ]
        return int(np.bitwise_xor.reduce(np.array(terms, np.uint64)))

    expected = [
        (strand(read[n : n + k]) + strand(revcomp(read[n : n + k]))) % 2**64 for n in range(10)
    ]
    assert Hasher.of(k, mask).hash_all(encode(read)).values.view(np.uint64).tolist() == expected


SPACED = [
    {"K": 20},
    {"K": 20, "backend": "bloom"},
    {"x": "1" * 14 + "01" * 10 + "0" * 12 + "10" * 10 + "1" * 14},
]


@pytest.mark.parametrize("keys", SPACED)
def test_the_span_and_not_the_seed_resolves_repeats(tmp_path, keys):
    rng = random.Random(9)
    genome, plasmid = with_repeat(1, 60) + with_repeat(2, 300), dna(rng, 1500)
    reads = sequence(tmp_path, "pe", [genome, plasmid, plasmid], depth=70, circular=True)
    assembly = assemble(tmp_path, reads, k=80, **keys)
    unitigs = long_sequences(assembly.unitigs)
    assert len(unitigs) == 4  # Between the three long repeats, and the plasmid.
    assert all(is_true(text, genome * 2 + "|" + plasmid * 2) for text in unitigs)
    assert [len(text) for text in long_sequences(assembly.scaffolds)] == [len(genome), len(plasmid)]
    assemble(tmp_path / "other", reads, k=80, **keys, j=3)
    assert results(tmp_path / "other/out") == results(tmp_path / "out")


def test_the_lagging_seed_tells_apart_copies_that_differ_in_the_gap(tmp_path):
    rng = random.Random(2)
    left, right = dna(rng, 25), dna(rng, 25)
    genome = "".join(dna(rng, 2000) + left + dna(rng, 30) + right for _ in range(3))
    assembly = assemble(
        tmp_path, sequence(tmp_path, "pe", [genome], depth=70, circular=True), k=80, K=20
    )
    (unitig,) = long_sequences(assembly.unitigs)
    assert is_true(unitig, genome * 2)


def test_the_bloom_backend_falls_back_to_the_short_scale(tmp_path):
    genome = dna(random.Random(3), 3000)
    starts = [start for start in range(0, 2851, 3) if not 1380 < start < 1540] + [1440, 1500]
    short = [genome[start : start + 60] for start in range(1400, 1650, 4)]
    reads = write_fasta(
        tmp_path / "reads.fa", [genome[start : start + 150] for start in starts] + short
    )
    keys = {"se": reads, "k": 80, "backend": "bloom", "target": "unitigs"}
    assert len(long_sequences(assemble(tmp_path, **keys).unitigs)) == 2
    assert len(long_sequences(assemble(tmp_path, **keys, K=20).unitigs)) == 1


@kernel
def count_to(count, draws):
    byte = 0
    for _ in range(count):
        byte = incremented(byte, draws)
    return value_of(byte)


def test_minifloats_are_exact_then_unbiased_then_saturate():
    draws = np.zeros(1, np.int64)
    assert [count_to(count, draws) for count in range(17)] == list(range(17))
    for count in (20, 100, 1000, 20_000):
        assert np.mean([count_to(count, draws) for _ in range(1500)]) == pytest.approx(
            count, rel=0.025
        )
    assert count_to(2_000_000, draws) == 122_880
    assert count_to(5000, np.zeros(1, np.int64)) == count_to(5000, np.zeros(1, np.int64))


@kernel
def sight(counters, draws):
    count_sighting(counters, 0, 1, draws)


NEGATIVE = 0x80


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((0, 0), (2, 0)),
        ((0, NEGATIVE), (2, NEGATIVE)),
        ((5, 0), (6, 0)),
        ((NEGATIVE | 5, NEGATIVE), (NEGATIVE | 6, NEGATIVE)),
        ((0, 5), (0, NEGATIVE | 6)),
        ((NEGATIVE, 5), (NEGATIVE, NEGATIVE | 6)),
        ((3, NEGATIVE | 5), (NEGATIVE, NEGATIVE)),
        ((NEGATIVE, 0), (NEGATIVE, NEGATIVE | 2)),
        ((NEGATIVE, NEGATIVE), (NEGATIVE, NEGATIVE)),
    ],
)
def test_each_row_of_table_1(before, after):
    counters = np.array(before, np.uint8)
    sight(counters, np.zeros(1, np.int64))
    assert tuple(counters) == after


def test_kmers_reports_the_depth_of_given_sequences(tmp_path, capsys):
    rng = random.Random(4)
    sequences = [dna(rng, 300) for _ in range(4)]
    reads = write_fasta(
        tmp_path / "reads.fa",
        [sequences[1], *[sequences[2], revcomp(sequences[2])] * 6, *[sequences[3]] * 900],
    )
    queries = write_fasta(tmp_path / "queries.fa", sequences)
    for words in ([], ["-k", "50", "-K", "16"]):
        assert main(["kmers", "--json", "--count", str(queries), str(reads), *words]) == 0
        rows = json.loads(capsys.readouterr().out)
        assert [row["median"] for row in rows[:3]] == [0, 1, 12]
        assert rows[3]["mean"] == pytest.approx(900, rel=0.06)

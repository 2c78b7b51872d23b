"""Each step on the partitioned k-mers is checked against the twin."""

import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies
from support import awkward_reads, canonical, dna, revcomp, seeds, strings, unpack
from twin import Twin

from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.encoding import canonical_kmers
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import COUNT_BIT, MIN_TAG, SHORTCUT
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.unitigs.partitioned.bubbles import pop_bubbles
from abyss_mpi.unitigs.partitioned.chains import oriented_kmers
from abyss_mpi.unitigs.partitioned.coverage import remove_low_coverage
from abyss_mpi.unitigs.partitioned.erosion import erode
from abyss_mpi.unitigs.partitioned.loading import partition_kmers
from abyss_mpi.unitigs.partitioned.merging import merge_segments, walk_segments
from abyss_mpi.unitigs.partitioned.shortcuts import spell_runs
from abyss_mpi.unitigs.partitioned.tips import trim_tips

small_k = strategies.sampled_from([11, 12, 15, 16, 31, 32, 33])
rank_counts = strategies.integers(1, 3)


@pytest.fixture(autouse=True)
def many_partitions(monkeypatch):
    monkeypatch.setattr("abyss_mpi.kmers.counting.PARTITION_BYTES", 1 << 13)


def run_step(reads, k, size, step, minimum=1, erosion=(0, 0)):
    """Erode, run a step, and return the root's result of it, the counts, adjacency and spectrum."""
    thresholds = Thresholds(10, minimum, 0, *erosion)

    def work(ranks):
        with Counts(Path(tempfile.gettempdir()), k) as counts:
            share = encode(*reads[ranks.rank :: ranks.size])
            count_kmers(ranks, iter([share]), sum(map(len, reads)), minimum, counts, Stage(""))
            table, inner = partition_kmers(ranks, counts, thresholds, None, Log(ranks))
        before = len(held_kmers(ranks, table, inner)) if any(erosion) else 0
        if eroded := erode(ranks, table, inner, thresholds):
            assert eroded == before - len(held_kmers(ranks, table, inner))
        result = step(ranks, table)
        data = held_kmers(ranks, table, inner)
        kmers = {kmer: value >> COUNT_BIT for kmer, value in data.items()}
        return result, kmers, {kmer: value & 255 for kmer, value in data.items()}, counts.spectrum

    return run_on_threads(size, work)


def held_kmers(ranks, table, inner):
    """Return the count and edges of each k-mer of the graph, which its owner must hold."""
    k, slots, filled = table.k, np.flatnonzero(table.tags >= MIN_TAG), inner.marks > 0
    for kmers in table.rows[slots], inner.kmers[filled]:
        assert (owners_of(kmers, k, ranks.size) == ranks.rank).all()
    vertices = np.array([2 * n + s for n in slots for s in (0, 1)], np.int64)
    vertices = vertices[table.rows[vertices >> 1, -1] & SHORTCUT << (vertices & 1) > 0]
    runs = strings(spell_runs(table, vertices, oriented_kmers(table, vertices)))
    marks = zip(inner.kmers[filled], inner.marks[filled].tolist(), strict=True)
    counts = dict(ranks.add_up([(unpack(kmer, k), mark >> 1) for kmer, mark in marks]))
    data = dict(ranks.add_up([(unpack(row, k), int(row[-1])) for row in table.rows[slots]]))
    for run in ranks.add_up(runs):
        for start in range(1, len(run) - k):
            kmer = canonical(run[start : start + k])
            edge = 1 << "ACGT".index(run[start + k]) + 4 * (kmer != run[start : start + k])
            data[kmer] = data.get(kmer, 0) | counts[kmer] << COUNT_BIT | edge
    return data


def check_step(reads, k, size, step, twin_step, erosion=(0, 0)):
    twin = Twin(reads, k)
    twin.erode(*erosion)
    expected = twin_step(twin)
    result, counts, adjacency, _ = run_step(reads, k, size, step, erosion=erosion)
    assert counts == twin.counts
    assert adjacency == twin.adjacency()
    return result, expected


def merge_vertices(ranks, table):
    own = merge_segments(ranks, walk_segments(ranks, table), table.k)
    return Graph.of(table.k, *ranks.gather_table((own.sequences, own.coverage)))


def unitigs_of(graph):
    return list(zip(strings(graph.sequences), graph.coverage.tolist(), strict=True))


@given(seeds, strategies.integers(11, 255), rank_counts, strategies.integers(1, 3))
def test_counts_and_adjacency_are_exact(seed, k, size, minimum):
    rng = random.Random(seed)
    reads = awkward_reads(seed, k)[:: 1 + k // 40]
    reads += [read[:k] + "N" + read[k:] for read in rng.sample(reads, 5)] + ["", "N" * k]
    twin = Twin(reads, k, minimum)
    _, counts, adjacency, spectrum = run_step(reads, k, size, lambda *_: None, minimum)
    assert counts == twin.counts
    assert adjacency == twin.adjacency()
    histogram = sorted(Counter(twin.all_counts.values()).items())
    assert spectrum.text() == "".join(f"{count}\t{kmers}\n" for count, kmers in histogram)


@pytest.mark.parametrize("entries", [1 << 18, 512])
def test_counts_survive_long_sequences_and_crowded_bins(monkeypatch, entries):
    """With few entries, a bin is counted in slices."""
    monkeypatch.setattr("abyss_mpi.kmers.bins.FIRST_ENTRIES", 512)
    monkeypatch.setattr("abyss_mpi.kmers.counting.MIN_ENTRIES", entries)
    rng = random.Random(1)
    crowded = [dna(rng, 25) + "ACGTTGCAAGCTA" + dna(rng, 25) for _ in range(3000)]
    reads = [dna(rng, 30_000), "A" * 80_000, *crowded]
    twin, (_, counts, _, spectrum) = Twin(reads, 31, 2), run_step(reads, 31, 2, lambda *_: None, 2)
    assert counts == twin.counts
    assert spectrum.at_least(1) == len(twin.all_counts)
    assert run_step(reads, 31, 2, lambda *_: None)[1] == twin.all_counts


@given(seeds, small_k, rank_counts, strategies.integers(0, 9), strategies.integers(0, 2))
def test_erosion_leaves_the_right_kmers_and_shortcuts(seed, k, size, minimum, on_strand):
    reads, erosion = awkward_reads(seed, k), (minimum, on_strand)
    graph, expected = check_step(reads, k, size, merge_vertices, Twin.unitigs, erosion)
    assert unitigs_of(graph) == expected


@pytest.mark.parametrize("batch", [1, 1 << 14])
def test_erosion_enters_a_run_from_both_its_ends(monkeypatch, batch):
    monkeypatch.setattr("abyss_mpi.unitigs.partitioned.erosion.BATCH_RUNS", batch)
    rng, k = random.Random(3), 31
    islands = [dna(rng, k + rng.randrange(3, 14)) for _ in range(100)]
    middles = [text[rng.randrange(1, 7) : -rng.randrange(1, 7)] for text in islands]
    graph, expected = check_step(islands + middles, k, 2, merge_vertices, Twin.unitigs, (2, 0))
    assert unitigs_of(graph) == expected


def test_very_deep_kmers_keep_their_counts():
    rng = random.Random(4)
    genome = dna(rng, 200)
    reads = [genome, *[genome[80:120]] * 40_000]
    graph, expected = check_step(reads, 31, 1, merge_vertices, Twin.unitigs, (2, 0))
    assert unitigs_of(graph) == expected


@given(seeds, small_k, rank_counts, strategies.integers(0, 70))
def test_tips(seed, k, size, longest):
    check_step(
        awkward_reads(seed, k),
        k,
        size,
        lambda ranks, table: trim_tips(ranks, table, longest),
        lambda twin: twin.trim_tips(longest),
    )


@given(seeds, small_k, rank_counts, strategies.floats(0, 6))
def test_low_coverage(seed, k, size, minimum):
    check_step(
        awkward_reads(seed, k),
        k,
        size,
        lambda ranks, table: remove_low_coverage(ranks, table, minimum),
        lambda twin: twin.remove_low_coverage(minimum),
    )


@given(seeds, small_k, rank_counts, strategies.integers(2, 12))
def test_bubbles(seed, k, size, depth):
    def step(ranks, table):
        trim_tips(ranks, table, k)
        return pop_bubbles(ranks, table, 2 * k, depth)

    def twin_step(twin):
        twin.trim_tips(k)
        return twin.pop_bubbles(2 * k, depth)

    bubbles, expected = check_step(awkward_reads(seed, k), k, size, step, twin_step)
    branches, starts = strings(bubbles.branches), bubbles.starts
    assert sorted(branches[starts[n] : starts[n + 1]] for n in range(bubbles.size)) == expected


@pytest.mark.parametrize("indel", [1, 7, 20])
def test_an_indel_bubble_is_popped_on_the_partition(indel):
    genome, k = dna(random.Random(indel), 300), 21
    reads = [genome] * 7 + [genome[:150] + genome[150 + indel :]] * 2
    bubbles, kmers, *_ = run_step(reads, k, 3, lambda ranks, t: pop_bubbles(ranks, t, 2 * k, 9))
    assert bubbles.size == 1 and kmers.keys() == Twin([genome], k).counts.keys()


@given(seeds, small_k | strategies.just(70), rank_counts, strategies.booleans())
def test_merging(seed, k, size, trimmed):
    def step(ranks, table):
        trim_tips(ranks, table, k * trimmed)
        return merge_vertices(ranks, table)

    def twin_step(twin):
        twin.trim_tips(k * trimmed)
        return twin.unitigs()

    graph, expected = check_step(awkward_reads(seed, k), k, size, step, twin_step)
    assert unitigs_of(graph) == expected


def test_shortcuts_pass_over_nearly_all_kmers():
    def step(ranks, table):
        outer, before = table.size, ranks.bytes_sent
        graph = merge_vertices(ranks, table)
        return graph, ranks.total(outer), ranks.total(ranks.bytes_sent - before)

    genome = dna(random.Random(1), 50_000)
    graph, outer, sent = run_step([genome], 63, 3, step)[0]
    assert strings(graph.sequences) == [canonical(genome)]
    assert outer < 0.06 * len(genome)
    assert sent < 20 * len(genome)  # A k-mer at a time, it is 100 bytes for each.


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("length", [1, 2, 7, 40, 3000])
def test_a_circle_is_one_unitig_that_follows_itself(length, size):
    k, ring = 21, "AC"[:length] if length < 3 else dna(random.Random(length), length)
    graph = run_step([(ring * 3 * k)[: length + k - 1]], k, size, merge_vertices)[0]
    (unitig,) = strings(graph.sequences)
    assert len(unitig) == length + k - 1
    assert unitig in ring * 3 * k or revcomp(unitig) in ring * 3 * k
    assert graph.edges().tolist() == [[0, 0]]


@pytest.mark.parametrize("k", [20, 21])
def test_a_hairpin_holds_each_kmer_once(k):
    arm = dna(random.Random(2), 100)
    graph = run_step([arm + revcomp(arm)], k, 2, merge_vertices)[0]
    kmers = [
        canonical(u[n : n + k]) for u in strings(graph.sequences) for n in range(len(u) - k + 1)
    ]
    assert sorted(kmers) == sorted(Twin([arm + revcomp(arm)], k).counts)
    assert graph.size == 2 - k % 2  # An even k has the palindrome as a unitig of its own.


@given(seeds, strategies.integers(11, 255), strategies.integers(1, 1024))
def test_the_owner_is_the_xor_of_both_strands_hashes(seed, k, size):
    def hashed(text):
        value = 0x6A09E667F3BCC908
        for start in range(0, k, 32):
            word = text[start : start + 32].ljust(32, "A").translate(str.maketrans("ACGT", "0123"))
            value ^= int(word, 4)
            value = (value ^ value >> 32) * 0x2545F4914F6CDD1D % 2**64
            value = (value ^ value >> 29) * 0x5851F42D4C957F2D % 2**64
            value ^= value >> 32
        return value

    kmer = dna(random.Random(seed), k)
    owner = owners_of(canonical_kmers(encode(kmer), k), k, size)[0]
    assert owner == (hashed(kmer) ^ hashed(revcomp(kmer))) % size


@pytest.mark.parametrize("k", [31, 64])
def test_the_partition_is_even_for_every_rank_count(k):
    kmers = canonical_kmers(encode(dna(random.Random(k), 100_000)), k)
    for size in range(2, 1025):
        loads, mean = np.bincount(owners_of(kmers, k, size), minlength=size), len(kmers) / size
        assert abs(loads - mean).max() < 6 * mean**0.5, size

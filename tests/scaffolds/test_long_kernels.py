"""The steps that place and align long reads agree with slow twins and with the truth."""

import random
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from genomes import noisy
from hypothesis import given, settings
from support import canonical, dna, mutate, revcomp, seeds, strings

from abyss_mpi.contigs.cutting import cut_back
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.scaffolds.long.anchors import refuted_nodes
from abyss_mpi.scaffolds.long.banded import align_prefixes
from abyss_mpi.scaffolds.long.elimination import are_refuted
from abyss_mpi.scaffolds.long.hits import hits_of
from abyss_mpi.scaffolds.long.links import find_long_links
from abyss_mpi.scaffolds.long.markers import Markers, sampled_kmers
from abyss_mpi.scaffolds.long.median import change_costs, median_of
from abyss_mpi.scaffolds.long.segments import ReadSegments
from abyss_mpi.scaffolds.long.ways import best_way

K = 21


def markers_of(texts, wanted=None):
    everything = np.ones(len(texts), bool)
    return Markers.of(encode(*texts), everything, everything if wanted is None else wanted)


def last_column(read, text):
    column = list(range(len(read) + 1))
    for base in text:
        old, column = column, [column[0] + 1]
        for index, other in enumerate(read):
            column.append(min(old[index] + (base != other), old[index + 1] + 1, column[-1] + 1))
    return column


@given(seeds)
@settings(max_examples=20)
def test_markers_are_the_sampled_kmers_that_occur_once(seed):
    rng = random.Random(seed)
    repeat = dna(rng, 100)
    texts = [dna(rng, 300) + repeat, revcomp(repeat) + dna(rng, 200), dna(rng, 150), "A" * 40]
    markers = markers_of(texts, np.array([True, True, False, True]))
    k, reads = markers.k, [revcomp(texts[0]), texts[1][:150] + "N" + texts[1][150:], *texts[2:]]
    counts = Counter(canonical(t[i : i + k]) for t in texts for i in range(len(t) - k + 1))
    nodes = [strand for text in texts for strand in (text, revcomp(text))]
    expected = []
    for number, read in enumerate(reads):
        for position in sampled_kmers(encode(read), k)[1] // 2:
            word = read[position : position + k]
            if counts[canonical(word)] == 1 and number != 2:
                node = next(node for node, text in enumerate(nodes) if word in text)
                expected.append([number, position, node, nodes[node].index(word)])
    assert len(expected) > 50
    assert markers.matches(encode(*reads)).tolist() == expected


@given(seeds)
@settings(max_examples=20)
def test_the_band_gives_the_edit_distance(seed):
    rng = random.Random(seed)
    texts = [dna(rng, rng.randrange(250)) for _ in range(3)]
    reads = [noisy(rng, text, 0.15) + dna(rng, rng.randrange(80)) for text in texts]
    reads[0] = reads[0][:60] + reads[0][90:]
    reached, edits = align_prefixes(encode(*reads), encode(*texts))
    for read, text, end, count in zip(reads, texts, reached, edits, strict=True):
        column = last_column(read, text)
        assert count == min(column) == column[end]


@given(seeds)
@settings(max_examples=5)
def test_each_change_costs_what_it_adds_to_the_edit_distances(seed):
    rng = random.Random(seed)
    text = dna(rng, 25)
    reads = [noisy(rng, text, 0.2) for _ in range(3)]

    def distance(other):
        return sum(last_column(read, other)[-1] for read in reads)

    changes = (
        [text[:i] + new + text[i + 1 :] for new in ("", *"ACGT", *(b + base for b in "ACGT"))]
        for i, base in enumerate(text)
    )
    expected = np.array([[distance(other) for other in row] for row in changes]) - distance(text)
    assert np.array_equal(change_costs(encode(*reads), encode(text).values), expected)


def test_the_median_of_long_noisy_reads_is_the_truth_and_takes_little_memory():
    rng = random.Random(5)
    text = dna(rng, 5000)
    reads = [noisy(rng, text, 0.04) for _ in range(9)]
    reads[0] = reads[0][:2000] + dna(rng, 300) + reads[0][2000:]  # It must not be the start.
    median_of(encode("ACGT"))  # Loading the kernels takes memory too.
    tracemalloc.start()
    median = median_of(encode(*reads))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(median, encode(text).values)
    assert peak < 1500 * len(text)


@pytest.mark.parametrize("rate", [0, 0.05, 0.15])
def test_reads_give_the_gap_and_their_own_error_rate(rate):
    rng = random.Random(1)
    first, gap, second = dna(rng, 3000), dna(rng, 2000), dna(rng, 3000)
    reads = [noisy(rng, first + gap + second, rate) for _ in range(6)]
    reads = [*reads[:3], *map(revcomp, reads[3:]), dna(rng, 8000), "ACGT" * 2000]
    hits = hits_of(markers_of([first, revcomp(second)]), encode(*reads), 40)
    assert set(hits.reads) == set(range(6))
    # A quarter of the changes leave the base as it was, and some others leave a k-mer intact.
    assert np.median(hits.error_rates) == pytest.approx(0.85 * rate, abs=0.015)
    links = find_long_links(hits, np.array([3000, 3000]), K)
    assert (links.sources.tolist(), links.targets.tolist(), links.support) == ([0], [3], 6)
    assert links.gaps[0] == pytest.approx(2000, abs=1 + 200 * rate)


def test_a_read_that_leaves_a_contig_in_the_middle_links_nothing_across():
    rng = random.Random(2)
    texts = [dna(rng, 3000) for _ in range(3)]
    hits = hits_of(markers_of(texts), encode(texts[0] + texts[1][:1500] + texts[2]), 40)
    links = find_long_links(hits, np.full(3, 3000), K)
    assert (links.sources.tolist(), links.targets.tolist()) == ([0], [2])


@pytest.mark.parametrize(
    ("along", "away", "between", "expected"),
    [(5, 0, 0, []), (5, 5, 0, []), (0, 1, 0, []), (1, 5, 0, [0]), (5, 0, 400, [0, 3])],
)
def test_reads_refute_a_join_if_they_go_elsewhere_or_further(along, away, between, expected):
    rng = random.Random(4)
    graph = Graph.of(K, encode(dna(rng, 3000), dna(rng, 2500), dna(rng, 2000)), ints(3, fill=1))
    first, second, other = texts = strings(graph.sequences)
    reads = [first[:-K] + dna(rng, between) + second] * along + [first + other] * away
    hits = hits_of(markers_of(texts), encode(*reads), 40)
    paths, trusted = Ragged(np.array([0, 2, 4]), np.array([0, 2, 3])), np.ones(3, bool)
    contigs = Contigs(paths, np.zeros(2, bool), trusted)
    assert np.flatnonzero(refuted_nodes(graph, contigs, trusted, hits)).tolist() == expected


@pytest.mark.parametrize(
    ("beyond", "refuted"), [("short", False), ("elsewhere", True), ("inside partner", False)]
)
def test_a_join_by_elimination_falls_to_reads_that_are_long_enough_but_do_not_make_it(
    beyond, refuted
):
    rng = random.Random(6)
    first, second, repeat = dna(rng, 3000), dna(rng, 6000), dna(rng, 1000)
    rest = {"short": "", "elsewhere": dna(rng, 2000), "inside partner": second[4000:]}[beyond]
    read = first + repeat + rest
    hits = hits_of(markers_of([first, second]), encode(read, revcomp(read)), 40)
    join = np.array([0, 3]), np.array([2, 1]), np.array([1000, 1000])
    assert are_refuted(hits, np.array([3000, 6000]), *join).tolist() == [refuted] * 2


def graph_of(texts):
    """A graph with one node for each k-mer, which is slow but needs no merging."""
    kmers = Counter(canonical(t[i : i + K]) for t in texts for i in range(len(t) - K + 1))
    return Graph.of(K, encode(*kmers), np.array(list(kmers.values())))


def spelled_way(graph, truth, reads, rate):
    nodes = [strand for text in strings(graph.sequences) for strand in (text, revcomp(text))]
    source, target = nodes.index(truth[:K]), nodes.index(truth[-K:])
    details = ints(len(reads), fill=0), np.arange(len(reads)), np.full(len(reads), rate)
    way = best_way(graph, source, target, ReadSegments(encode(*reads), *details))
    if way is None:
        return None
    return strings(graph.spell(Ragged.of([np.array([source, *way, target])], np.int64)))[0]


@given(seeds)
@settings(max_examples=10)
def test_the_way_has_the_variants_and_the_turns_of_the_reads(seed):
    rng = random.Random(seed)
    repeat, unit = dna(rng, 600), dna(rng, rng.randint(10, 60))
    ours, theirs = (mutate(rng, mutate(rng, repeat, n), n + 200) for n in (100, 150))
    truth = dna(rng, 50) + ours + unit * rng.randint(3, 9) + dna(rng, 50)
    graph = graph_of([truth, *[dna(rng, 50) + theirs + dna(rng, 50)] * 3])
    reads = [noisy(rng, truth[1:-1], 0.08) for _ in range(9)]
    assert spelled_way(graph, truth, reads, 0.08) == truth


def test_no_way_is_taken_through_other_sequence():
    rng = random.Random(3)
    left, right = dna(rng, 300), dna(rng, 300)
    truth, other = left + dna(rng, 300) + right, left + dna(rng, 300) + right
    reads = [noisy(rng, truth[1:-1], 0.03) for _ in range(5)]
    assert spelled_way(graph_of([other]), truth, reads, 0.03) is None
    assert spelled_way(graph_of([other, truth]), truth, reads, 0.03) == truth


@pytest.mark.parametrize(
    ("circular", "repeats", "refuted", "expected"),
    [
        (False, [2], [], [[0, 1, 2, 3, 4], [5, 6]]),
        (False, [4, 5], [], [[0, 1, 2, 3], [5, 6]]),
        (False, [0], [2], [[1], [3, 4], [5, 6]]),
        (False, [], [7], [[0, 1], [3, 4], [5, 6]]),
        (True, [0, 4], [], [[0, 1, 2, 3, 4], [5, 6]]),
        (True, [], [6], [[0, 1, 2, 3], [5, 6]]),
    ],
)
def test_contigs_are_cut_back_to_their_trusted_unitigs(circular, repeats, refuted, expected):
    paths = Ragged(2 * np.arange(7), np.array([0, 5, 7]))
    contigs = Contigs(paths, np.array([circular, False]), np.ones(7, bool))
    trusted, repeats = (np.isin(np.arange(7), unitigs) for unitigs in ([1, 3], repeats))
    cut = cut_back(contigs, trusted, repeats, np.isin(np.arange(14), refuted))
    assert [(cut.paths.item(n) // 2).tolist() for n in range(cut.paths.size)] == expected
    assert cut.circular.any() == (circular and not refuted)
    assert np.array_equal(cut.anchors, cut.uses() > 0)

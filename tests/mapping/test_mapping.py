"""These tests check reads on the graph, fragment sizes and gaps against the truth."""

import random
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, strategies
from support import awkward_reads, dna, mutate, revcomp, seeds, strings
from twin import Twin, graph_of

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kernels import kernel
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.mapping.census import ROOMS, Census
from abyss_mpi.mapping.fragments import MAX_FRAGMENT, Fragments
from abyss_mpi.mapping.gaps import estimate_gaps
from abyss_mpi.mapping.index import find_seeds, look_up, needs_context
from abyss_mpi.mapping.places import Placed, Places
from abyss_mpi.mapping.records import AlignmentRecords, realign, unchanged_nodes
from abyss_mpi.parallel.threads import ThreadRanks


@given(seeds, strategies.sampled_from([21, 31, 45]))
def test_a_read_gets_the_nodes_of_its_kmers(seed, k):
    reads = [read for read in awkward_reads(seed, k) if len(read) >= 2 * k]
    graph = graph_of(Twin(reads, k))
    nodes = [strand for text in strings(graph.sequences) for strand in (text, revcomp(text))]
    homes = {
        text[n : n + k]: (node, n)
        for node, text in enumerate(nodes)
        for n in range(len(text) - k + 1)
    }
    alignments = Mapper.of(ThreadRanks.alone(), graph, k).align(encode(*reads), k)
    placed = 0
    for index, read in enumerate(reads):
        if path := alignments.paths.item(index).tolist():
            places = [homes[read[n : n + k]] for n in range(len(read) - k + 1)]
            assert path == [node for n, (node, offset) in enumerate(places) if not (n and offset)]
            assert alignments.starts[index] == places[0][1]
            placed += 1
    complex_reads = sum(len({read[n : n + 4] for n in range(len(read) - 3)}) > 30 for read in reads)
    assert placed >= 0.9 * complex_reads


@given(seeds)
def test_reads_with_errors_are_placed_and_those_of_repeats_are_not(seed):
    rng = random.Random(seed)
    repeat = dna(rng, 200)
    contigs = [dna(rng, 1000) + repeat, repeat + dna(rng, 1000)]
    graph, start = Graph.unlinked(encode(*contigs)), rng.randrange(800)
    read = mutate(rng, mutate(rng, contigs[0][start : start + 150], rng.randrange(20)), 140)
    reads = [read, revcomp(read), dna(rng, 30) + contigs[0][:120], repeat[:150], dna(rng, 150), ""]
    placed = Places.of_unitigs(graph).place(
        graph, Mapper.of(ThreadRanks.alone(), graph, 40).align(encode(*reads), 40)
    )
    assert placed.strands.tolist() == [0, 1, 0, -1, -1, -1]
    assert placed.before[:3].tolist() == [start, 1050 - start, -30]


def test_a_chromosome_maps_about_as_fast_as_its_pieces():
    rng, genome = np.random.default_rng(1), encode(dna(random.Random(1), 1_000_000))
    mapper = Mapper.of(ThreadRanks.alone(), Graph.unlinked(genome), 40)
    strain = np.where(rng.random(1_000_000) < 0.005, 3 - genome.values, genome.values)
    mapper.align(encode("ACGT"), 40)  # This loads the kernel.
    seconds = []
    for length in 500, len(strain):
        start = time.thread_time()
        found = mapper.align(Ragged(strain, np.arange(0, len(strain) + 1, length)), 40)
        seconds.append(time.thread_time() - start)
        assert found.clipped.sum() < 1000
    assert seconds[1] < 30 * seconds[0]


def test_a_read_is_broken_where_it_parts_from_its_path_but_not_where_that_ends():
    rng = random.Random(4)
    contig, other = dna(rng, 1000), dna(rng, 50)
    whole = [contig[300:450], contig[300:440] + other[:10], other + contig[:100]]
    reads = [*whole, contig[-100:] + other, contig[300:400] + other, other + contig[300:400]]
    graph = Graph.unlinked(encode(contig))
    for texts in (reads, map(revcomp, reads)):
        alignments = Mapper.of(ThreadRanks.alone(), graph, 40).align(encode(*texts), 40)
        assert alignments.are_broken(graph).tolist() == [False] * 4 + [True] * 2


def observed(random, mean, deviation, lengths, count):
    """Return fragment sizes as they are seen on contigs of these lengths."""
    sizes, hosts = random.normal(mean, deviation, count).astype(int), random.choice(lengths, count)
    return sizes[random.random(count) * max(lengths) < hosts - sizes + 1]


@given(seeds)
def test_a_census_counts_what_a_loop_over_the_pairs_does(seed):
    random = np.random.default_rng(seed)
    first, second = (
        Placed(*random.integers([[-1], [-50], [-50], [30]], [[4], [300_000], [900], [99]], (4, 60)))
        for _ in range(2)
    )
    sizes, rooms, parallel = Counter(), np.zeros((4, len(ROOMS))), 0
    for strand, before, after, length, other, start, _, size in zip(*first, *second, strict=True):
        if min(strand, other) >= 0:
            ahead, behind, parallel = after + length, before + length, parallel + (strand == other)
            opposed = [min(ahead, behind)] if strand == other ^ 1 else []
            for row, room in enumerate((ahead, behind, min(ahead, behind), *opposed)):
                rooms[row, ROOMS.searchsorted(np.clip(room, 1, MAX_FRAGMENT), "right") - 1] += 1
            signed = ahead - start if ahead > start else ahead - start - length - size
            sizes[signed] += strand == other ^ 1 and abs(signed) <= MAX_FRAGMENT
    census = Census.of(first, second)
    assert (census.sizes, census.parallel) == (+sizes, parallel)
    assert census.rooms.tolist() == rooms.tolist()


@pytest.mark.parametrize("extreme", [-1, 0, 255, 256, 65_535, 65_536, 2**31 - 1])
@pytest.mark.parametrize("nodes", [0, 1, 3])
def test_alignments_come_back_as_they_were_recorded(tmp_path, nodes, extreme):
    paths = Ragged(np.full(nodes, abs(extreme)), np.array([0, nodes, nodes]))
    alignments = Alignments(paths, *np.array([[extreme, number] for number in range(5)]))
    with AlignmentRecords(tmp_path) as records:
        records.record("block", alignments)
        found = records.of("block")
    for ours, theirs in zip((*found.paths, *found[1:]), (*paths, *alignments[1:]), strict=True):
        assert (ours.dtype, ours.tolist()) == (np.int64, theirs.tolist())


def test_sizes_are_corrected_for_short_contigs():
    lengths = np.array([6000, 7000, 8000])
    sizes = observed(np.random.default_rng(1), 5000, 700, lengths, 100_000)
    fragments = Fragments.learn(Counter(sizes.tolist()), lengths, 100)
    assert sizes.mean() < 4800
    assert (fragments.mean, fragments.deviation) == pytest.approx((5000, 700), rel=0.02)
    assert not fragments.outward


def test_mate_pairs_are_seen_through_contamination_and_chimeras():
    random = np.random.default_rng(2)
    sizes = [
        *-random.normal(6000, 600, 4000),
        *random.normal(350, 50, 6000),
        *random.uniform(-1e5, 1e5, 300),
    ]
    fragments = Fragments.learn(Counter(map(int, sizes)), np.array([10**6]), 100)
    assert fragments.outward
    assert (fragments.mean, fragments.deviation) == pytest.approx((6000, 600), rel=0.1)
    assert 450 < fragments.contamination < 700
    assert Fragments.learn(Counter({300: 3}), np.array([1000]), 100) is None


@pytest.mark.parametrize(
    ("gap", "length"), [(-40, 20_000), (1000, 20_000), (3000, 20_000), (1500, 700)]
)
def test_gap_estimates_are_unbiased(gap, length):
    random, k, count, region = np.random.default_rng(3), 41, 400_000, 100_000
    sizes, starts = random.normal(3000, 400, count).astype(int), random.integers(-region, 0, count)
    fragments = Fragments.learn(Counter(sizes.tolist()), np.array([region + 3000]), 100)
    parts = -starts, starts + sizes - gap
    seen = np.all([(part >= k) & (part <= length - k + 100) for part in parts], axis=0)
    spans = np.sort(sizes[seen] - gap)
    estimates = estimate_gaps(
        fragments, k, np.array([[length, length]]), Ragged.of([spans], np.int64)
    )
    assert estimates.gaps[0] == pytest.approx(gap, abs=60)
    assert estimates.expected[0] == pytest.approx(len(spans), rel=0.25)


@given(seeds)
def test_the_other_strands_of_reads_have_the_reversed_alignments(seed):
    reads = [read for read in awkward_reads(seed, 31) if len(read) >= 62]
    mapper = Mapper.of(ThreadRanks.alone(), graph_of(Twin(reads, 31)), 31)
    ours = mapper.align(encode(*reads), 31).reversed(mapper.graph)
    theirs = mapper.align(encode(*map(revcomp, reads)), 31)
    both = np.flatnonzero((ours.paths.lengths > 0) & (theirs.paths.lengths > 0))
    assert len(both)
    assert listed(ours.take(both)) == listed(theirs.take(both))


def listed(alignments):
    return [column.tolist() for column in (*alignments.paths, *alignments[1:])]


def test_a_read_is_placed_in_a_family_of_hundreds_of_copies():
    """No 31 bases are rare in it, but every 63 are unique."""
    rng = random.Random(3)
    blocks = [[dna(rng, 10) for _ in range(2)] for _ in range(6)]
    family = list({"".join(map(rng.choice, blocks * 4)) for _ in range(150)})
    graph = Graph.unlinked(encode(*family))
    alignments = Mapper.of(ThreadRanks.alone(), graph, 63).align(encode(*family), 63)
    assert alignments.paths.values.tolist() == list(range(0, 2 * len(family), 2))


@pytest.mark.parametrize("k", [41, 63])
def test_in_a_young_family_a_seed_in_context_has_the_one_place_of_its_kmer(k):
    rng = random.Random(k)
    family = [master := dna(rng, 150)]
    for _ in range(150):
        family.append(mutate(rng, mutate(rng, master, rng.randrange(150)), rng.randrange(150)))
    graph = graph_of(Twin(family, k))
    mapper, reads = Mapper.of(ThreadRanks.alone(), graph, 40), [*family, *map(revcomp, family)]
    alignments = mapper.align(encode(*reads), 40)
    assert strings(graph.spell(alignments.paths)) == reads
    found = np.empty((150, 2), np.int64)
    bare, whole = found[: count_hits(mapper.seeds, encode(master).values, ints(150, 3), found)].T
    assert bare.min() > 10
    assert whole.tolist() == [1] * len(whole)


@kernel
def count_hits(index, bases, seeds, found):
    count = 0
    for seed in range(find_seeds(index, bases, seeds)):
        if needs_context(index, bases, seeds[seed]):
            low, high = look_up(index, bases, seeds[seed], False)
            first, end = look_up(index, bases, seeds[seed], True)
            found[count, 0], found[count, 1], count = high - low, end - first, count + 1
    return count


@given(seeds)
def test_alignments_follow_a_graph_that_changes(seed):
    rng = random.Random(seed)
    repeats = dna(rng, 50), dna(rng, 50)
    molecules = [
        "".join(dna(rng, 300) + repeat for _ in range(2)) + dna(rng, 300) for repeat in repeats
    ]
    reads = encode(*(text[n : n + 100] for text in molecules for n in range(0, 900, 9)))
    before = graph_of(Twin([molecules[0], molecules[1][:450], molecules[1][550:]], 31))
    after, old = (
        graph_of(Twin(molecules, 31)),
        Mapper.of(ThreadRanks.alone(), before, 31).align(reads, 31),
    )
    new_numbers = unchanged_nodes(before, after)
    assert 0 < np.count_nonzero(new_numbers >= 0) < len(new_numbers)
    moved = realign(Mapper.of(ThreadRanks.alone(), after, 31), reads, old, new_numbers, 31)
    assert listed(moved) == listed(Mapper.of(ThreadRanks.alone(), after, 31).align(reads, 31))

"""These tests cover the merged graph: its edges, merging after removals, cleaning and files."""

import random

import gfapy
import numpy as np
import pytest
from hypothesis import given, strategies
from support import awkward_reads, canonical, dna, mutate, revcomp, seeds, strings
from twin import Twin, graph_of

from abyss_mpi.core.arrays import WHOLE
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph import cleaning, components, formats
from abyss_mpi.graph.cleaning import are_similar, clean_graph
from abyss_mpi.graph.depth import local_depths
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph, without_unitigs
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.settings import Settings

K = 21
small_k = strategies.sampled_from([11, 12, 21, 32, 33])


def cleaned(copies, depth=40, **settings):
    """Return the unitigs that are left of {sequence: times read}, and the bubbles."""
    graph = graph_of(Twin([text for text, times in copies.items() for _ in range(times)], K))
    result = clean_graph(
        ReducedGraph.of(graph), Thresholds(depth, 1, 2, 2, 0), Settings(k=K, **settings)
    )
    return sorted(map(canonical, strings(result.graph.sequences))), result.bubbles


@given(seeds, small_k)
def test_edges_are_all_the_overlaps(seed, k):
    graph = graph_of(Twin(awkward_reads(seed, k), k, 2))
    nodes = [strand for text in strings(graph.sequences) for strand in (text, revcomp(text))]
    for node, text in enumerate(nodes):
        found = {nodes[other] for other in graph.successors[node] if other >= 0}
        assert found == {other for other in nodes if other[: k - 1] == text[1 - k :]}


@given(seeds, small_k)
def test_removing_unitigs_merges_as_removing_their_kmers_would(seed, k):
    twin = Twin(awkward_reads(seed, k), k)
    graph = graph_of(twin)
    removed = (np.random.default_rng(seed).random(graph.size) < 0.1) | (graph.depths < 2)
    for text in np.array(strings(graph.sequences))[removed]:
        twin.remove(text[start : start + k] for start in range(len(text) - k + 1))
    merged = without_unitigs(graph, removed)
    assert list(zip(strings(merged.sequences), merged.coverage, strict=True)) == twin.unitigs()


@given(seeds, small_k)
def test_rounds_of_removals_need_no_bases_in_between(seed, k):
    random = np.random.default_rng(seed)
    reduced = ReducedGraph.of(graph_of(Twin(awkward_reads(seed, k), k)))
    for _ in range(4):
        reduced.remove(reduced.unitigs[random.random(len(reduced.unitigs)) < 0.15])
        nodes = reduced.in_order(reduced.unitigs)
        shape, sequences = reduced.shape(nodes), reduced.spell(nodes)
        fresh = Graph.of(k, sequences, shape.coverage)
        assert strings(fresh.sequences) == strings(sequences)
        assert np.array_equal(fresh.sequences.starts, shape.sequences.starts)
        assert np.array_equal(fresh.successors, shape.successors)


@given(seeds, small_k)
def test_a_removal_flags_every_unitig_whose_junctions_it_changes(seed, k):
    reduced = ReducedGraph.of(graph_of(Twin(awkward_reads(seed, k), k)))

    def surroundings():
        unitigs = reduced.unitigs
        texts = strings(reduced.spell(2 * unitigs))
        ends = [{canonical(text[: k - 1]), canonical(text[1 - k :])} for text in texts]
        has_exit = (reduced.successors.max(axis=1) >= 0).reshape(-1, 2)[unitigs]
        for unitig, text, (right, left) in zip(unitigs, texts, has_exit, strict=True):
            own = {
                canonical(end) for end in [text[: k - 1]] * int(left) + [text[1 - k :]] * int(right)
            }
            yield unitig, (text, [each for each, at in zip(texts, ends, strict=True) if at & own])

    before, random = dict(surroundings()), np.random.default_rng(seed)
    changed = reduced.remove(reduced.unitigs[random.random(len(before)) < 0.1])
    assert all(changed[unitig] or now == before[unitig] for unitig, now in surroundings())


def test_later_rounds_judge_only_what_changed(monkeypatch):
    rng, judged, find_weak = random.Random(2), [], cleaning.find_weak
    genome = dna(rng, 3000)
    copies = {genome: 40, mutate(rng, genome, 700)[600:800]: 2, genome[2000:2050] + dna(rng, 9): 2}
    copies |= {dna(rng, 60): 40 for _ in range(300)}
    expected = cleaned(copies)[0]

    def noting(reduced, unitigs, *others):
        judged.append(len(unitigs))
        return find_weak(reduced, unitigs, *others)

    monkeypatch.setattr(cleaning, "SMALL_GRAPH", 0)
    monkeypatch.setattr(cleaning, "find_weak", noting)
    assert cleaned(copies)[0] == expected and canonical(genome) in expected
    assert judged == [303, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_community_is_cleaned_alike_whole_and_in_lots(seed, monkeypatch):
    reads = [read for genome in range(6) for read in awkward_reads(10 * seed + genome, K)]
    graph, rules = graph_of(Twin(reads, K)), (Thresholds(0, 1, 2, 2, 0), Settings(k=K))
    whole, sizes = clean_graph(ReducedGraph.of(graph), *rules), []

    def noting(reduced, *others):
        sizes.append(reduced.source.size)
        return clean_graph(reduced, *others)

    def work(ranks):
        ours = np.arange(ranks.rank, graph.size, ranks.size)
        own = Graph(K, graph.sequences.take(ours), graph.coverage[ours], None)
        return components.clean_components(ranks, own, *rules)

    monkeypatch.setattr(components, "LOT_UNITIGS", 30)
    monkeypatch.setattr(components, "clean_graph", noting)
    one, three = run_on_threads(1, work), run_on_threads(3, work)
    assert max(sizes) < graph.size and sum(sizes) == 2 * graph.size
    assert strings(three.graph.sequences) == strings(whole.graph.sequences)
    assert np.array_equal(three.graph.successors, whole.graph.successors)
    assert three.removed == whole.removed and whole.removed["weak"]
    for records in (lambda each: each.bubbles.branches), (lambda each: each.weak):
        assert strings(records(one)) == strings(records(three))
        assert sorted(strings(records(one))) == sorted(strings(records(whole)))


@given(seeds, small_k)
def test_gfa_is_valid_and_its_links_overlap(seed, k):
    graph = graph_of(Twin(awkward_reads(seed, k), k, 3))
    gfa = gfapy.Gfa(
        b"".join(map(bytes, formats.gfa1(graph, graph.edges(), WHOLE))).decode().splitlines(),
        vlevel=3,
    )
    gfa.validate()
    assert [segment.sequence for segment in gfa.segments] == strings(graph.sequences)
    assert len(gfa.dovetails) >= np.count_nonzero(graph.successors >= 0) / 2
    for link in gfa.dovetails:
        left, right = link.from_segment.sequence, link.to_segment.sequence
        left = left if link.from_orient == "+" else revcomp(left)
        right = right if link.to_orient == "+" else revcomp(right)
        assert left[1 - k :] == right[: k - 1]


def edit_distance(left, right):
    row = list(range(len(right) + 1))
    for done, letter in enumerate(left, 1):
        previous, row = row, [done]
        for column, other in enumerate(right):
            row.append(
                min(previous[column] + (letter != other), previous[column + 1] + 1, row[-1] + 1)
            )
    return row[-1]


@given(seeds, strategies.floats(0.5, 1))
def test_similarity_follows_the_edit_distance(seed, identity):
    rng = random.Random(seed)
    left = right = dna(rng, 60)
    for _ in range(rng.randrange(20)):
        place = rng.randrange(len(right))
        right = right[:place] + dna(rng, rng.randrange(3)) + right[place + rng.randrange(3) :]
    allowed = int((1 - identity) * max(len(left), len(right)) + 1e-9)
    allowed += max(abs(len(left) - len(right)) - 1, 0)
    verdict = are_similar(encode(left), encode(right), np.array([False]), identity)[0]
    assert verdict == (edit_distance(left, right) <= allowed)


@pytest.mark.parametrize("indel", [1, 4, 30])
def test_an_indel_bubble_is_popped_and_logged(indel):
    genome = dna(random.Random(indel), 600)
    other = genome[:300] + genome[300 + indel :]
    unitigs, bubbles = cleaned({genome: 22, other: 18})
    assert unitigs == [canonical(genome)]
    kept, popped = strings(bubbles.branches)
    assert len(kept) - len(popped) == indel
    assert (kept[: K - 1], kept[1 - K :]) == (popped[: K - 1], popped[1 - K :])
    assert len(cleaned({genome: 22, other: 18}, bubble=0)[0]) == 4


def test_two_copies_of_a_repeat_keep_their_difference():
    rng = random.Random(3)
    repeat = dna(rng, 200)
    genome = dna(rng, 900) + repeat + dna(rng, 900) + mutate(rng, repeat, 100) + dna(rng, 900)
    unitigs, bubbles = cleaned({genome: 40})
    assert bubbles.size == 0
    assert Twin(unitigs, K).counts.keys() == Twin([genome], K).counts.keys()


def test_alleles_merge_when_the_spectrum_peaks_at_one_allele():
    rng = random.Random(4)
    genome = other = dna(rng, 2000)
    for position in range(50, 1950, 30):
        other = mutate(rng, other, position)
    assert cleaned({genome: 21, other: 20}, depth=20)[0] == [canonical(genome)]


@pytest.mark.parametrize("repeat_depth", [400, 6000])  # As deep as an Alu among thousands.
def test_a_chimera_goes_but_a_lone_copy_beside_a_repeat_stays(repeat_depth):
    rng = random.Random(5)
    first, second = dna(rng, 3000), dna(rng, 3000)
    bridge = first[260:300] + second[300:340]
    assert cleaned({first: 40, second: 40, bridge: 4})[0] == sorted(map(canonical, (first, second)))
    repeat = dna(rng, 100)
    genome = first + mutate(rng, repeat, 50) + second
    other = dna(rng, 500) + repeat + dna(rng, 500)
    unitigs = cleaned({genome: 40, other: 40, repeat: repeat_depth})[0]
    assert Twin(unitigs, K).counts.keys() == Twin([genome, other], K).counts.keys()


def test_errors_in_a_deep_plasmid_go_although_they_match_the_genome_in_depth():
    rng = random.Random(6)
    genome, plasmid = dna(rng, 5000), dna(rng, 800)
    copies = {genome: 10, plasmid: 600, mutate(rng, plasmid, 400)[350:450]: 10}
    assert cleaned(copies, depth=10)[0] == sorted(map(canonical, (genome, plasmid)))


@given(seeds, small_k)
def test_each_unitig_takes_the_depth_that_reaches_it_best(seed, k):
    graph = graph_of(Twin(awkward_reads(seed, k), k))
    # Depths that are all different, and too close for any to be of another molecule.
    graph = graph._replace(coverage=graph.kmers * (1000 + np.arange(graph.size)))
    kmers, neighbours = graph.kmers.tolist(), graph.successors.reshape(-1, 8) // 2
    sources = [unitig for unitig in range(graph.size) if kmers[unitig] > 2 * k]
    reach = np.full((graph.size, graph.size), -np.inf)  # From each source to each unitig.
    reach[sources, sources] = graph.kmers[sources]
    before = None
    while not np.array_equal(reach, before):
        before = reach.copy()
        for unitig, way in zip(*np.nonzero(neighbours >= 0), strict=True):
            stepped = reach[:, neighbours[unitig, way]] - kmers[unitig]
            reach[:, unitig] = np.maximum(reach[:, unitig], stepped)
    chosen, best = local_depths(graph).astype(int) - 1000, reach.max(axis=0)
    assert np.array_equal(reach[chosen, np.arange(graph.size)], best)

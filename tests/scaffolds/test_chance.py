"""Chance, a relative or a poor read makes no join, and no circle."""

import gzip
import json
import random
import re

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence
from planted import ISOLATE, path_of, perfectly_read
from support import dna, mutate, read_fasta, revcomp

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.tails import before_major_strain, may_be_loops
from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.choice import connecting_k
from abyss_mpi.mapping.links import PAIRED_ENDS, Chance, Links, beats_misplaced_reads, pairs_needed
from abyss_mpi.sample.composition import MIXTURE


def test_the_small_k_rises_with_the_reads_and_with_their_bias():
    assert connecting_k(10**5) < connecting_k(10**7) < connecting_k(10**7, 0.33)
    assert connecting_k(10**8, 0.25, 10**10) < connecting_k(10**8)


def test_two_relatives_in_a_mixture_are_not_joined(tmp_path):
    rng = random.Random(3)
    shared = [dna(rng, 1500) for _ in range(4)]

    def species():
        genes = shared[:]
        for number in range(len(genes)):
            for position in rng.sample(range(1500), 30):
                genes[number] = mutate(rng, genes[number], position)
        return dna(rng, 4000) + "".join(gene + dna(rng, 4000) for gene in genes)

    first, second, deep = species(), species(), dna(rng, 20_000)
    molecules = [*[first] * 2, *[second] * 3, *[deep] * 20]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", molecules, depth=4), k=None)
    records = long_sequences(assembly.scaffolds)

    def words(text):
        return {text[at : at + 31] for at in range(len(text) - 30)}

    ones, others = (words(text) | words(revcomp(text)) for text in (first, second))
    for found in map(words, records):
        assert min(len(found & ones - others), len(found & others - ones)) < 500
    assert sum(map(len, records)) > 0.9 * len(first + second + deep)


@pytest.mark.parametrize(("length", "nodes"), [(200, 1), (1500, 0)])
def test_a_thin_genomes_tail_enters_a_far_deeper_repeat_only_if_that_is_short(length, nodes):
    rng = random.Random(5)
    repeat = dna(rng, length)
    thin, deep = (dna(rng, 2000) + base + repeat for base in "AC")
    annotated = perfectly_read([thin, *[deep] * 5], 21, 1)._replace(minor_share=0.5)
    flank, shared = (Ragged.of([np.array([n])], np.int64) for n in path_of(annotated.graph, thin))
    contigs = Contigs.none(annotated.graph.size).with_paths(flank)
    assert before_major_strain(annotated, contigs, np.array([0]), shared).lengths == [nodes]


def test_second_reads_that_failed_join_no_two_copies_of_a_repeat(tmp_path):
    rng = random.Random(17)
    genome = dna(rng, 250).join(dna(rng, 5000) for _ in range(4))
    reads = sequence(tmp_path, "pe", [genome], depth=60)
    lines = gzip.decompress(reads[1].read_bytes()).decode().splitlines()
    for number in range(1, len(lines), 4):
        bases = lines[number]
        lines[number] = "".join(rng.choice("ACGT") if rng.random() < 0.13 else b for b in bases)
        lines[number + 2] = "".join(rng.choices(")+-0", k=len(bases)))
    reads[1].write_bytes(gzip.compress("\n".join(lines).encode()))
    records = long_sequences(assemble(tmp_path, reads, k=None).scaffolds)
    assert all(is_true(text[100:-100], genome) for text in records)
    assert sum(map(len, records)) > 19_000


def test_a_run_of_one_base_is_no_longer_than_the_reads_show(tmp_path):
    transcript = dna(random.Random(2), 3000) + "A" * 30
    reads = sequence(tmp_path, "pe", [transcript] * 30, depth=10, error_rate=0)
    texts = read_fasta(assemble(tmp_path, reads, k=21).scaffolds).values()
    assert max(map(len, texts)) > 2900
    assert not any(re.search("A{31}|T{31}", text) for text in texts)


@pytest.mark.parametrize(("copies", "is_closed"), [(1, False), (5, True)])
def test_a_small_circle_is_claimed_only_if_it_is_deep_enough(tmp_path, copies, is_closed):
    rng = random.Random(4)
    molecules = [*[dna(rng, 8000)] * 5, *[dna(rng, 900)] * copies]
    reads = sequence(tmp_path, "pe", molecules, depth=7, circular=True, error_rate=0)
    assemble(tmp_path, reads, k=25)
    described = json.loads((tmp_path / "out/asm-summary.json").read_text())["molecules"]
    assert [each["length"] for each in described if each["closed"]] == [8000, 900][: 1 + is_closed]
    lengths = map(len, read_fasta(tmp_path / "out/asm-scaffolds.fa").values())
    assert np.array_equal(list(lengths), [8000, 900])


@pytest.mark.parametrize(("ways", "is_doubted"), [("", False), ("out", True), ("in out", False)])
def test_in_a_community_a_loop_with_one_other_way_is_not_called_a_circle(ways, is_doubted):
    rng, k = random.Random(5), 31
    repeat = dna(rng, k - 1)
    others = {"in": dna(rng, 300) + "C" + repeat, "out": repeat + "C" + dna(rng, 300)}
    unitigs = encode(repeat + "A" + dna(rng, 900) + "A" + repeat, *map(others.get, ways.split()))
    graph = Graph.of(k, unitigs, 10 * unitigs.lengths)
    loop = Contigs.none(graph.size).with_anchors(np.arange(graph.size) == 0)
    assert may_be_loops(graph, ISOLATE._replace(kind=MIXTURE), loop)[0] == is_doubted
    assert not may_be_loops(graph, ISOLATE, loop)[0]


@pytest.mark.parametrize(("by_chance", "usual"), [(0, 2), (2, 3), (40, 3), (None, 5)])
def test_a_link_needs_more_pairs_the_less_else_speaks_for_it(by_chance, usual):
    # A plain link, a hinted one, a circle, and those between short and between long dead ends.
    hinted, is_circle = np.array([[0, 1, 0, 1, 1], [0, 0, 1, 0, 0]], bool)
    needed = pairs_needed(Chance(by_chance, 900), hinted, is_circle, np.array([0, 0, 0, 900, 901]))
    assert needed.tolist() == [usual, 2, 5, 2, 1]


@pytest.mark.parametrize(
    ("gap", "pairs", "expected", "stands"),
    [(50, 9, 100, True), (50, 8, 100, False), (50, 4, 10, True), (-200, 9, 100, False)],
)
def test_a_link_must_have_more_pairs_than_decoys_or_its_share(gap, pairs, expected, stands):
    details = np.array([[gap], [20], [pairs], [expected]], float)
    links = Links.of(PAIRED_ENDS, np.array([0]), np.array([2]), *details)
    assert beats_misplaced_reads(links, Chance(8, 0), 63).tolist() == [stands]

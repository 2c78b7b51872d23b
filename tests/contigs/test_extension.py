"""Anchors are joined through just those planted repeats that perfect reads resolve."""

import random
from itertools import permutations

import numpy as np
import pytest
from planted import annotate, path_of, perfectly_read, spans_of
from support import canonical, dna, mutate, revcomp, strings
from twin import Twin, graph_of

from abyss_mpi.contigs.extension import MAX_ALLELE_DIFFERENCE, extend_contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.parallel.threads import run_on_threads

K, REACH, ANCHOR_LENGTH = 21, 60, 250


def extended(annotated, diploid=False, ranks=1):
    """The contigs' sequences, each on its lower strand, in order."""

    def work(ranks):
        searcher = Searcher(ranks, annotated._replace(diploid=diploid))
        no_variants = np.zeros(annotated.graph.size, bool)
        return searcher.direct(lambda: extend_contigs(searcher, ANCHOR_LENGTH, no_variants))

    return in_order(*strings(annotated.graph.spell(run_on_threads(ranks, work).paths)))


def in_order(*texts):
    return sorted(map(canonical, texts))


def unique_parts(rng, count, length=300):
    """Up to four differ in both their first and last bases, so a repeat between is as planted."""
    return [base + dna(rng, length) + base for base in ("ACGT" * count)[:count]]


@pytest.mark.parametrize("seed", range(6))
def test_contigs_cross_each_repeat_that_reads_span_and_end_at_the_others(seed):
    rng = random.Random(seed)
    # Each repeat has two or three copies on either strand, each between bases of its own.
    copies = []
    for length in rng.choices([K, 45, REACH + K - 2], k=3) + rng.choices([REACH + K - 1, 150], k=2):
        repeat = dna(rng, length)
        for base in rng.sample("ACGT", rng.randint(2, 3)):
            copies.append(rng.choice([base + repeat + base, revcomp(base + repeat + base)]))
    rng.shuffle(copies)
    genome = dna(rng, 400)
    expected = [genome]
    for copy in copies:
        after = dna(rng, rng.choice([210, 300]))  # Anchors of the second round, and of the first.
        genome += copy + after
        if len(copy) - 2 < REACH + K - 1:
            expected[-1] += copy + after
        else:
            expected[-1:] = expected[-1] + copy[:K], copy[-K:] + after
    assert extended(perfectly_read([genome], K, REACH), ranks=1 + seed % 3) == in_order(*expected)


def test_each_join_gives_the_context_that_decides_the_next_fork():
    """Only the reads on the anchor before last decide a fork, so the joins come one by one."""
    rng = random.Random(1)
    genome, rivals = dna(rng, 400), []
    for _ in range(6):
        repeat = dna(rng, 30)
        genome += "A" + repeat + "A" + dna(rng, 260)
        rivals.append(dna(rng, 260) + "C" + repeat + "C" + dna(rng, 260))
    graph = graph_of(Twin([genome, *rivals], K))
    path = path_of(graph, genome)
    anchors = path[::2]
    deciding = {(anchors[1], anchors[0]), *zip(anchors[2:], anchors, strict=False)}
    reads = {span: 20 for span in spans_of(graph, path, 400) if span[:2] in deciding}
    assert canonical(genome) in extended(annotate(graph, graph.depths, reads))


@pytest.mark.parametrize("extra", [0, MAX_ALLELE_DIFFERENCE, MAX_ALLELE_DIFFERENCE + 1])
def test_alleles_are_joined_unless_their_lengths_are_far_apart(extra):
    rng = random.Random(2)
    left, right = dna(rng, 400), dna(rng, 300)
    haplotypes = [left + "A" + right, left + "C" * bool(extra) + dna(rng, extra)[1:] + "G" + right]
    contigs = extended(perfectly_read(haplotypes, K, REACH), diploid=True)
    if extra <= MAX_ALLELE_DIFFERENCE:
        assert contigs in [in_order(text) for text in haplotypes]
    else:
        assert contigs == in_order(left, right)


@pytest.mark.parametrize("diploid", [False, True])
@pytest.mark.parametrize(("reach", "count"), [(REACH, 1), (5, 2)])
def test_an_array_is_crossed_only_if_a_read_has_counted_its_turns(reach, count, diploid):
    rng = random.Random(3)
    genome = dna(rng, 400) + dna(rng, 7) * 6 + dna(rng, 300)
    contigs = extended(perfectly_read([genome], K, reach), diploid)
    assert len(contigs) == count
    assert all(text in genome or revcomp(text) in genome for text in contigs)


@pytest.mark.parametrize(
    ("own_reads", "diploid", "is_joined"), [(3, False, False), (3, True, True), (5, False, True)]
)
def test_a_way_whose_bases_are_a_guess_is_taken_only_in_a_diploid(own_reads, diploid, is_joined):
    """Two copies of a repeat differ in one base, and two reads from each flank have the other's."""
    rng = random.Random(4)
    (a, b, c, d), repeat = unique_parts(rng, 4), dna(rng, 101)
    molecules = [a + repeat + b, c + mutate(rng, repeat, 50) + d]
    graph, reads = graph_of(Twin(molecules, K)), {}
    for texts in molecules, list(map(revcomp, molecules)):
        for (first, shared, own, _, last), other in permutations(path_of(graph, t) for t in texts):
            between = graph.kmers[shared // 2]
            reads[own, first, between], reads[other[2], first, between] = own_reads, 2
            reads[last, first, len(repeat) - K + 1] = 20
    contigs = extended(annotate(graph, graph.depths, reads), diploid)
    assert contigs == in_order(*molecules) if is_joined else len(contigs) == 4


@pytest.mark.parametrize(("minor_share", "count"), [(0.0, 2), (0.9, 3)])
def test_sequences_of_unlike_depth_are_not_joined_in_a_mixture(minor_share, count):
    rng = random.Random(5)
    (a, b, c, d), repeat = unique_parts(rng, 4), dna(rng, 30)
    annotated = perfectly_read([a + repeat + b, c + repeat + d], K, REACH)
    graph = annotated.graph
    thinned = graph.coverage // np.where(np.arange(graph.size) == 0, 2, 1)
    changed = annotated._replace(graph=graph._replace(coverage=thinned), minor_share=minor_share)
    assert len(extended(changed)) == count

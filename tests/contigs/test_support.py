"""Read support, which is kept in runs of branches, agrees with a count for each branch."""

import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from planted import kmers_of, path_of, spans_of
from support import dna, mutate, revcomp
from twin import Twin, graph_of

from abyss_mpi.contigs.evidence import observations
from abyss_mpi.contigs.evidence.observations import NodeOrder, Observer, PairKind, observe_block
from abyss_mpi.contigs.evidence.support import lists_of, unpacked
from abyss_mpi.core.arrays import Ragged, columns
from abyss_mpi.core.sequences import encode
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.parallel.threads import ThreadRanks

K = 15


def observed(graph, shares, reads, kind):
    """Count (branch, origin, whether of a pair, distance) at forks, and return the rows too."""
    order, reads = NodeOrder.of(graph), Ragged.joined(list(map(encode, reads)))
    alignments = Mapper.of(ThreadRanks.alone(), graph, K).align(reads, K)
    batches = observe_block(Observer.of(graph, shares, order.places), alignments, kind)
    rows = np.concatenate([columns(batch, np.ones(len(batch))) for batch in batches])
    nodes, counts = np.argsort(order.places), Counter()
    for owner, (first, last, word, _) in zip(lists_of(rows), unpacked(rows), strict=True):
        assert first // observations.MAX_RUN == last // observations.MAX_RUN
        is_pair = owner % 2
        distance = word - is_pair * (1 << observations.DISTANCE_BITS | observations.DISTANCE_BIAS)
        for place in range(first, last + 1):
            further = order.kmers_before[place] - order.kmers_before[first]
            counts[nodes[place], owner // 2, is_pair, distance + further * (1 - 2 * is_pair)] += 1
    return counts, len(rows)


@pytest.mark.parametrize("seed", range(3))
def test_runs_hold_every_branch_that_a_read_or_its_mate_takes(seed):
    rng = random.Random(seed)
    master = dna(rng, 500)
    copies = [mutate(rng, mutate(rng, master, n), rng.randrange(500)) for n in range(3, 500, 4)]
    graph = graph_of(Twin(copies, K))
    shares = 1 / graph.depths
    is_fork = (graph.successors >= 0).sum(axis=1) > 1
    reads, expected = [], Counter()
    for copy in rng.sample(copies, 8):
        reads += copy[:200], revcomp(copy)[:200]
        for text in copy, revcomp(copy):
            whole = path_of(graph, text)
            heads = [n for n in range(len(whole)) if kmers_of(graph, whole[:n]) <= 200 - K]
            tails = [n for n in range(len(whole)) if kmers_of(graph, whole[: n + 1]) > 300]
            ours, theirs = [whole[n] for n in heads], [whole[n] for n in tails]
            for path in ours, theirs:
                branches = {after for before, after in pairwise(path) if is_fork[before]}
                for y, x, between in spans_of(graph, path, 1000):
                    expected[y, x, 0, between] += y in branches and shares[x // 2] >= 0.4
            for y in (n for n in tails[1:] if is_fork[whole[n - 1]]):
                for x in (n for n in heads if shares[whole[n] // 2] >= 0.4):
                    expected[whole[y], whole[x], 1, 500 - kmers_of(graph, whole[x + 1 : y])] += 1
    counts, rows = observed(graph, shares, reads, PairKind(1, 1))
    branches = set(graph.successors[is_fork].ravel())
    assert Counter({key: n for key, n in counts.items() if key[0] in branches}) == +expected
    assert 3 * rows < expected.total()


def test_a_read_through_many_forks_supports_each_from_the_nearest_nodes_alone():
    rng, forks = random.Random(1), 600
    parts = [dna(rng, 50) for _ in range(forks)]
    read, other = "".join(parts), "".join(mutate(rng, part, 25) for part in parts)
    graph = graph_of(Twin([read, other, other], K))
    _, rows = observed(graph, np.ones(graph.size), [read], PairKind(0, 0))
    assert forks * observations.MAX_ORIGINS < rows <= 2 * forks * observations.MAX_ORIGINS

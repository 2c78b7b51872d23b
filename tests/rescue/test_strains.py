import random

import pytest
from support import dna, mutate, revcomp, strings
from twin import Twin, graph_of

from abyss_mpi.parallel.threads import ThreadRanks
from abyss_mpi.rescue.strains import minor_variants


@pytest.mark.parametrize(("depth", "is_removed"), [(20, False), (2, True)])
def test_one_copy_of_a_repeat_is_no_minor_strain(depth, is_removed):
    rng = random.Random(3)
    repeat = dna(rng, 300)
    variant = mutate(rng, repeat, 150)
    genome = dna(rng, 11_000) + "".join(repeat + dna(rng, 300) for _ in range(6))
    other = dna(rng, 100) + variant + dna(rng, 100)
    graph = graph_of(Twin([genome] * 20 + [other] * depth, 31))
    removed = strings(graph.sequences.take(minor_variants(ThreadRanks.alone(), graph, 0.0, 0.3)))
    word = variant[135:166]
    assert any(word in text + revcomp(text) for text in removed) == is_removed

"""Second copies are found as sets of strings would find them, on any number of ranks."""

import random

import numpy as np
from hypothesis import given
from support import canonical, dna, mutate, revcomp, seeds

from abyss_mpi.core.sequences import encode
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.sample.similarity import VARIANT, Weighted, are_second_copies, compare


def words_of(text):
    return [
        canonical(text[at : at + VARIANT.word_length])
        for at in range(len(text) - VARIANT.word_length + 1)
    ]


@given(seeds)
def test_second_copies_are_those_of_the_string_twin(seed):
    rng = random.Random(seed)
    holders = [dna(rng, rng.randrange(10, 200)) for _ in range(5)]
    queries = [rng.choice([text, revcomp(text)]) for text in rng.choices(holders, k=8)]
    for number in rng.choices(range(8), k=30):
        queries[number] = mutate(rng, queries[number], rng.randrange(len(queries[number])))
    # Single precision could not tell these weights apart.
    heavy, least = (2**24 + np.array(rng.choices(range(3), k=count)) for count in (5, 8))
    expected = []
    for text, weight in zip(queries, least, strict=True):
        held = {
            w
            for each, own in zip(holders, heavy, strict=True)
            if own >= weight
            for w in words_of(each)
        }
        shared = sum(word in held for word in words_of(text))
        expected.append(shared >= max(VARIANT.min_shared * len(words_of(text)), 1))
    both = Weighted(encode(*holders), heavy), Weighted(encode(*queries), least)
    for size in 1, 3:
        assert (
            run_on_threads(size, lambda ranks: are_second_copies(ranks, *both)).tolist() == expected
        )


def test_a_sequence_with_a_gene_of_its_own_is_no_second_copy():
    rng = random.Random(1)
    shared, gene = "A" + dna(rng, 2000) + "A", "C" + dna(rng, 298) + "C"
    texts = [shared + gene, gene + shared, shared + gene + shared, shared + gene[1:] + shared]
    both = Weighted(encode(shared), np.ones(1)), Weighted(encode(*texts), np.ones(4))
    own = run_on_threads(2, lambda ranks: compare(ranks, *both, VARIANT)).own
    assert own.tolist() == [[0, 2002, 2302], [1, 0, 300], [2, 2002, 2302]]
    assert run_on_threads(2, lambda r: are_second_copies(r, *both)).tolist() == [False] * 3 + [True]

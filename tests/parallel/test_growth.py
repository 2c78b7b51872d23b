"""More ranks divide the work and the memory, and do not repeat them."""

import random
import tracemalloc
from collections import Counter

import numpy as np
from genomes import assemble
from support import dna, pair_of

from abyss_mpi.core.sequences import encode
from abyss_mpi.kernels.calling import Kernel
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.sample.similarity import VARIANT, Weighted, compare

# For each kernel that does work for each base or k-mer, the items in one call's arguments.
ITEMS = {
    "hash_in_lanes": lambda _, sequences, *others: len(sequences.values),
    "unpack_quads": lambda packed, _: len(packed),
    "copy_excerpts": lambda *arguments: int(arguments[-1].lengths.sum()),
    "pack_ends": lambda sequences, *others: sequences.size,
    "find_keys": lambda _, hashes, slots: len(hashes),
}


def test_eight_ranks_do_the_work_of_one(sample, tmp_path, monkeypatch):
    calls, call = [], Kernel.__call__

    def counting(kernel, *arguments):
        if (name := kernel.function.__name__) in ITEMS:
            calls.append(Counter({name: ITEMS[name](*arguments)}))
        return call(kernel, *arguments)

    def work_on(size):
        calls.clear()
        # Every rank would learn the adapters from the first reads, which do not grow.
        assemble(tmp_path / str(size), pair_of(sample), j=size, trim="none")
        return sum(calls, Counter())

    monkeypatch.setattr(Kernel, "__call__", counting)
    one, eight = work_on(1), work_on(8)
    assert one.keys() == ITEMS.keys()
    assert {name: eight[name] / one[name] for name in ITEMS if eight[name] > 1.2 * one[name]} == {}


def test_eight_ranks_compare_sequences_in_the_memory_of_one(monkeypatch):
    monkeypatch.setattr("abyss_mpi.kmers.nthash.TILE", 1000)  # Each rank's batches are then small.
    rng = random.Random(1)
    sequences = Weighted(encode(*(dna(rng, 1000) for _ in range(400))), np.ones(400))

    def peak_on(size):
        tracemalloc.start()
        try:
            found = run_on_threads(size, lambda r: compare(r, sequences, sequences, VARIANT))
            assert found.shares.min() == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_on(2)  # This loads the kernels.
    assert peak_on(8) < 1.5 * peak_on(1)

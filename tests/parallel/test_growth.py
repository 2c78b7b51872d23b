"""More ranks divide the work and the memory, and do not repeat them."""

import random
import time
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from genomes import assemble, sequence, with_repeat
from support import dna, mutate, pair_of, results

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


@pytest.mark.parametrize("is_mixture", [False, True])
def test_the_roots_helpers_change_no_byte(tmp_path, monkeypatch, is_mixture):
    rng, genome = random.Random(2), with_repeat(2, 900, copies=4)
    for site in range(3100, len(genome), 370):  # The copies differ, so some repeats are walked.
        genome = mutate(rng, genome, site)
    others = [dna(rng, 9000)] * 4 if is_mixture else []
    reads = sequence(tmp_path, "pe", [genome, *others])
    monkeypatch.setattr("abyss_mpi.graph.components.LOT_UNITIGS", 8)
    assemble(tmp_path / "alone", reads, j=1)
    monkeypatch.setattr("abyss_mpi.core.helpers.MIN_STEPS", 4)
    monkeypatch.setattr("abyss_mpi.core.helpers.WAKING_STEPS", 1)
    assemble(tmp_path / "helped", reads, j=4)
    assert results(tmp_path / "helped/out") == results(tmp_path / "alone/out")


def test_no_more_threads_run_at_once_than_there_are_cores(monkeypatch):
    monkeypatch.setattr("abyss_mpi.parallel.threads.usable_cpus", lambda: 2)
    running, seen = set(), []

    def work(ranks):
        for _ in range(5):
            running.add(ranks.rank)
            time.sleep(0.001)
            seen.append(len(running))
            running.remove(ranks.rank)
            ranks.barrier()

    run_on_threads(8, work)
    assert len(seen) == 40 and max(seen) <= 2

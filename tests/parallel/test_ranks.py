"""The rank interface works alike on threads and under the real mpirun."""

import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies
from rank_program import exercise
from support import launch, seeds

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.parallel.list_ranking import rank_lists
from abyss_mpi.parallel.threads import run_on_threads

PROGRAM = [sys.executable, Path(__file__).with_name("rank_program.py")]


@pytest.mark.parametrize("size", [1, 2, 5, 11])
def test_threads_deliver_everything(size):
    assert run_on_threads(size, exercise) == size


@pytest.mark.parametrize(("size", "round_bytes"), [(2, 4096), (3, 4096), (3, 1 << 26)])
def test_mpi_delivers_everything_in_one_round_or_many(size, round_bytes):
    done = launch(size, *PROGRAM, "exercise", ABYSS_MPI_ROUND_BYTES=str(round_bytes))
    assert (done.returncode, done.stdout) == (0, f"{size}\n"), done.stderr


@pytest.mark.parametrize(("hosts", "messages"), [("aaabbb", 1), ("abacba", 5)])
def test_small_parcels_are_pooled_on_each_host(hosts, messages):
    """A lone rank has no one to pool with, so it sends to all."""
    done = launch(6, *PROGRAM, "pooled", hosts)
    assert (done.returncode, done.stdout) == (0, f"{messages}\n"), done.stderr


def test_hosts_deliver_everything_and_fail_together():
    done = launch(5, *PROGRAM, "exercise", "ababa")
    assert (done.returncode, done.stdout) == (0, "5\n"), done.stderr
    done = launch(4, *PROGRAM, "fail_in_a_stream", "aabb", timeout=60)
    assert done.stderr.count("abyss-mpi: error: no luck") == 1
    assert "mpi_abort" not in done.stderr.lower()


def test_an_error_on_one_thread_ends_all():
    def work(ranks):
        if ranks.rank == 2:
            raise AssemblyError("no luck")
        while True:
            ranks.barrier()

    with pytest.raises(AssemblyError, match="no luck"):
        run_on_threads(4, work)


@pytest.mark.parametrize(
    "scenario", ["one_fails", "fail_in_a_stream", "all_fail", "fails_last", "others_are_stuck"]
)
def test_an_error_under_mpi_ends_all_with_one_message(scenario):
    done = launch(3, *PROGRAM, scenario, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count("abyss-mpi: error: no luck") == 1
    assert ("mpi_abort" in done.stderr.lower()) <= (scenario == "others_are_stuck")


def test_a_launcher_of_another_library_is_refused():
    done = launch(0, *PROGRAM, "exercise", OMPI_COMM_WORLD_SIZE="2", SLURM_STEP_NUM_TASKS="2")
    assert done.returncode == 1
    assert "the launcher started 2 ranks" in done.stderr


def test_ranks_that_mpi_cannot_see_are_refused_though_no_size_is_given():
    done = launch(0, *PROGRAM, "exercise", PALS_RANKID="1")
    assert done.returncode == 1
    assert done.stderr.count("the launcher started several ranks") == 1


def test_a_communicator_is_used_and_its_messages_are_left_alone():
    done = launch(3, *PROGRAM, "beside_a_caller", timeout=60)
    assert (done.returncode, done.stdout) == (0, "[2, 2, 1]\n"), done.stderr


@given(seeds, strategies.integers(1, 4), strategies.integers(1, 60))
def test_list_ranking(seed, size, share):
    random = np.random.default_rng(seed)
    order, steps = random.permutation(size * share), random.integers(1, 9, size * share)
    lists = np.split(order, np.unique(random.integers(1, len(order) + 1, 3)))
    lists = [(items, random.random() < 0.5) for items in lists if len(items)]
    previous = np.empty_like(order)
    for items, circular in lists:
        previous[items] = [items[-1] if circular else -1, *items[:-1]]

    def work(ranks):
        mine = slice(ranks.rank, None, size)
        return ranks.gather(np.column_stack(rank_lists(ranks, previous[mine], steps[mine])))

    firsts, distances, cut = np.stack(run_on_threads(size, work), axis=1).reshape(-1, 3).T
    for items, circular in lists:
        items = np.roll(items, -items.argmin() * circular)
        assert (firsts[items] == items[0]).all()
        assert distances[items].tolist() == [0, *np.cumsum(steps[items[1:]])]
        assert cut[items].sum() == circular

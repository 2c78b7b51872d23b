"""The rank tests run these scenarios on threads or under mpirun."""

import sys
import time
from itertools import repeat

import numpy as np

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.errors import AssemblyError, one_line
from abyss_mpi.core.tables import joined
from abyss_mpi.parallel.launcher import speaks
from abyss_mpi.parallel.parcels import Parcels
from abyss_mpi.parallel.start import run_on_ranks


def exercise(ranks):
    rank, size = ranks.rank, ranks.size

    def parcel(sender, receiver):
        return np.arange(9001 * sender) + receiver

    arrived = ranks.scatter({other: (rank, parcel(rank, other)) for other in range(0, size, 2)})
    assert [sender for sender, _ in arrived] == ([] if rank % 2 else list(range(size)))
    assert all(np.array_equal(array, parcel(sender, rank)) for sender, array in arrived)

    numbers = np.arange(1000)
    batches = ((numbers[:, None], numbers % size) for _ in range(3 * rank))
    rows = np.concatenate([np.empty((0, 1), int), *ranks.stream(batches, 1)])
    assert rows[:, 0].tolist() == numbers[rank::size].tolist() * 3 * sum(range(size))

    answers = ranks.ask(
        numbers[:, None], numbers * 7 % size, lambda asked: asked[:, 0] * 100 + rank
    )
    assert np.array_equal(answers, numbers * 100 + numbers * 7 % size)

    batches = (
        (turn, numbers[: 100 * turn, None], numbers[: 100 * turn] % size) for turn in range(6)
    )
    for turn, answers in ranks.ask_in_turn(batches, lambda asked: asked[:, 0] % 3 == 0):
        assert answers.tolist() == [number % 3 == 0 for number in range(100 * turn)]
    assert turn == 5

    dealt = ranks.deal(lambda chosen: numbers[chosen].tolist(), numbers % size)
    assert dealt == [numbers[rank::size].tolist()] * size
    assert ranks.concatenate(np.full(rank, rank)).tolist() == np.repeat(*[range(size)] * 2).tolist()
    for count in 0, 7, 1001:
        sums = ranks.total(np.arange(2 * count).reshape(2, -1) + rank)
        assert np.array_equal(sums, size * np.arange(2 * count).reshape(2, -1) + sum(range(size)))
    assert ranks.add_up((rank,)) == tuple(range(size))
    assert ranks.highest(-rank) == 0
    assert ranks.all_gather({"rank": rank}) == [{"rank": other} for other in range(size)]
    assert ranks.total(2**40) == size * 2**40
    assert ranks.any(rank == size - 1)
    assert not ranks.any(False)

    label, shared = ranks.from_root(lambda: ("label", np.arange(400_000).reshape(-1, 4)))
    assert (label, shared.shape, shared[-1, -1]) == ("label", (100_000, 4), 399_999)
    ranks.barrier()
    shared[0, rank % 4] = -1
    ranks.barrier()
    neighbours = np.flatnonzero(ranks.leaders == ranks.leader)
    assert (shared[0, neighbours % 4] == -1).all()  # One copy on the node.
    zeros = ranks.host_zeros(size + 1, np.int32)
    zeros[ranks.host_share.number] = rank + 1
    ranks.barrier()
    assert zeros.tolist() == [*neighbours + 1] + [0] * (size + 1 - len(neighbours))
    ones = ranks.host_zeros(11, np.int64)
    ones[ranks.host_share.of(11)] = 1
    assert ranks.accumulate(ones).tolist() == list(range(1, 12))

    def table(sender):  # The first has no items, and so the wrong type of halves.
        items = Ragged.of([np.arange(sender + number) for number in range(sender)], np.int8)
        return items, (np.array([sender / 2] * sender or ints(0)), ints(sender, 3, fill=sender))

    expected = joined([table(sender) for sender in range(size if ranks.is_root else 1)])
    np.testing.assert_equal(ranks.gather_table(table(rank)), expected)
    return size


def one_fails(ranks):
    if ranks.rank == 1:
        raise AssemblyError("no luck")
    while True:
        ranks.barrier()


def fail_in_a_stream(ranks):
    """Two ranks fail at different rounds, each with exchanges in flight."""
    rows = np.arange(30_000 if ranks.nodes == 1 else 300)[:, None]
    for turn, _ in enumerate(ranks.stream(repeat((rows, rows[:, 0] % ranks.size)), 1)):
        if ranks.rank and turn == 4 + ranks.rank:
            raise AssemblyError("no luck")


def all_fail(ranks):
    raise AssemblyError("no luck")


def fails_last(ranks):
    ranks.barrier()
    if ranks.rank == 2:
        raise AssemblyError("no luck")


def others_are_stuck(ranks):
    if ranks.rank == 1:
        raise AssemblyError("no luck")
    time.sleep(600)


def beside_a_caller():
    """Run on part of the world, while the caller waits there for any message of its own."""
    from mpi4py import MPI

    part = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)
    inbox = np.zeros(1, np.int64)
    request = part.Irecv(inbox, MPI.ANY_SOURCE, MPI.ANY_TAG)
    size = run_on_ranks(None, exercise, comm=part)
    assert not request.Test()
    part.Barrier()
    part.Send(np.array([7]), (part.rank + 1) % part.size)
    request.Wait()
    assert inbox[0] == 7
    return MPI.COMM_WORLD.gather(size)


def pooled(ranks):
    """Send small parcels of many sizes, and return the most messages that left a rank's host."""
    from abyss_mpi.parallel import mpi

    def parcel(sender, receiver, turn):
        return np.arange((sender * 3 + receiver + turn) % 5) + 100 * sender + receiver

    def counted(comm, parcels, room):
        if comm is ranks.world:
            messages.append(np.count_nonzero(parcels.sizes[ranks.leaders != ranks.leader]))
        return transfer(comm, parcels, room)

    everyone, messages, transfer, mpi.transfer = range(ranks.size), [], mpi.transfer, counted
    batches = (
        Parcels.runs(*Ragged.of([parcel(ranks.rank, other, turn) for other in everyone], np.int64))
        for turn in range(7)
    )
    for turn, delivery in enumerate(ranks.flow(batches)):
        expected = np.concatenate([parcel(other, ranks.rank, turn) for other in everyone])
        assert delivery.rows(1)[:, 0].tolist() == expected.tolist()
    assert turn == 6
    return ranks.highest(max(messages))


def pretend_hosts(hosts):
    """Put each rank on the host that its letter names."""
    from abyss_mpi.parallel import mpi

    mpi.host_of = lambda world: world.Split(ord(hosts[world.rank]))


if __name__ == "__main__":
    if len(sys.argv) > 2:
        pretend_hosts(sys.argv[2])
    try:
        scenario = globals()[sys.argv[1]]
        result = scenario() if scenario is beside_a_caller else run_on_ranks(None, scenario)
    except AssemblyError as error:
        sys.exit(one_line(error) if speaks() else 1)
    if speaks():
        print(result)

"""Here ranks are threads of one process. Kernels release the GIL, so they run side by side.

No more of them run at once than there are cores, or they would spend their time in handing the GIL
to each other. A rank keeps its core until it has to wait for an exchange.
"""

import threading
from _thread import LockType
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Text, ints
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import copy_from
from abyss_mpi.parallel.parcels import Delivery, Parcels, Receive
from abyss_mpi.parallel.ranks import PATIENCE_SECONDS, PeerFailed, Ranks, Team
from abyss_mpi.parallel.resources import usable_cpus
from abyss_mpi.parallel.shared import untouched_zeros

Result = TypeVar("Result")


class ThreadExchange:
    """Each thread writes here where its parcels lie, and each then copies out its own."""

    def __init__(self, size: int) -> None:
        self.addresses, self.sizes = ints(2, size, size)  # A row for each sender.
        self.arrays: dict[int, Array] = {}  # They keep the addresses valid.
        self.busy = False
        self.waiting: list[LockType] = []  # The gates of the ranks that wait for it.


class Board:
    """The threads share this, and find on it the exchanges that not all have joined yet."""

    def __init__(self, size: int) -> None:
        self.size, self.lock, self.failed = size, threading.Lock(), False
        # A rank sleeps at a gate until it is given a core, so each wait costs one wake-up.
        self.free_cores, self.ready = usable_cpus(), deque[LockType]()
        self.turns = [0] * size  # How many exchanges each rank has joined.
        self.exchanges = defaultdict[int, ThreadExchange](partial(ThreadExchange, size))

    def join(self, rank: int, parcels: Parcels, busy: bool) -> ThreadExchange:
        """Add a rank's parcels to its next exchange."""
        addresses = parcels.begins + parcels.data.ctypes.data
        turn = self.turns[rank] = self.turns[rank] + 1
        with self.lock:
            if self.failed:
                raise PeerFailed
            exchange = self.exchanges[turn]
            exchange.addresses[rank], exchange.sizes[rank] = addresses, parcels.sizes
            exchange.arrays[rank] = parcels.data
            exchange.busy |= busy
            if len(exchange.arrays) == self.size:
                self.hand_out_cores(self.exchanges.pop(turn).waiting)
        return exchange

    def hand_out_cores(self, gates: Iterable[LockType], freed: int = 0) -> None:
        """Queue these gates, and open the first ones while cores are free. The lock is held."""
        self.ready += gates
        self.free_cores += freed
        while self.ready and (self.free_cores > 0 or self.failed):
            self.free_cores -= 1
            self.ready.popleft().release()

    @contextmanager
    def on_a_core(self) -> Iterator[None]:
        """Wait for a core, and give it up at the end."""
        gate = closed_gate()
        with self.lock:
            self.hand_out_cores([gate])
        gate.acquire()
        yield
        with self.lock:
            self.hand_out_cores([], freed=1)

    def wait(self, exchange: ThreadExchange) -> None:
        """Wait until all the threads have joined an exchange, or learn that one has failed."""
        with self.lock:
            if waits := len(exchange.arrays) < self.size and not self.failed:
                exchange.waiting.append(gate := closed_gate())
                self.hand_out_cores([], freed=1)
        if waits:
            gate.acquire()
        if len(exchange.arrays) < self.size:
            raise PeerFailed

    def fail(self) -> None:
        """Wake the threads that wait, and let none join again."""
        with self.lock:
            self.failed = True
            waiting = [gate for each in self.exchanges.values() for gate in each.waiting]
            self.exchanges.clear()
            self.hand_out_cores(waiting)


def closed_gate() -> LockType:
    """Return a lock that is held, so that the next to acquire it sleeps until it is released."""
    gate = threading.Lock()
    gate.acquire()
    return gate


@kernel
def collect_parcels(addresses: Ints, sizes: Ints, data: Text) -> None:
    """Copy so many bytes from each address, end to end."""
    place = 0
    for sender in range(len(sizes)):
        copy_from(addresses[sender], sizes[sender], data, place)
        place += sizes[sender]


class ThreadRanks(Ranks):
    """Each rank is a thread, and reads what the others send from their own memory."""

    def __init__(self, rank: int, board: Board) -> None:
        super().__init__(rank, ints(board.size, fill=0))
        self.board, self.tends_process = board, rank == board.size - 1

    @classmethod
    def alone(cls) -> "ThreadRanks":
        """Return a single rank, for work that needs no other."""
        return cls(0, Board(1))

    def describe(self) -> str:
        """Say how many threads there are."""
        return "1 rank" if self.size == 1 else f"{self.size} ranks on threads"

    def begin(self, parcels: Parcels, busy: bool) -> Receive:
        """Begin an exchange."""
        return partial(self.receive, self.board.join(self.rank, parcels, busy))

    def receive(self, exchange: ThreadExchange) -> Delivery:
        """Wait for an exchange, and copy what is addressed to this rank."""
        self.board.wait(exchange)
        sizes = exchange.sizes[:, self.rank].copy()
        data = np.empty(sizes.sum(), np.uint8)
        if len(data):
            collect_parcels(exchange.addresses[:, self.rank].copy(), sizes, data)
        return Delivery(data, sizes, exchange.busy)

    def share(self, array: Array | None) -> Array:
        """Return the root's own array, since threads share their memory."""
        parcels = self.nothing if array is None else self.nothing._replace(data=array)
        exchange = self.board.join(self.rank, parcels, False)
        self.board.wait(exchange)
        return exchange.arrays[0]

    def host_zeros(self, count: int, dtype: type) -> Array:
        """Return the same zeros to every thread."""
        return self.share(untouched_zeros(count, dtype) if self.is_root else None)

    def in_teams(self, count: int, work: Callable[[Team], Result]) -> Result | None:
        """Let the first thread of each team work, and start the team's others for each job."""
        teams = self.teams(count)
        members = np.flatnonzero(teams == teams[self.rank])

        def run(job: Callable[[Ranks], Result]) -> Result:
            if self.board.failed:
                raise PeerFailed
            return run_on_threads(len(members), job)

        return work(Team(run, True, False)) if self.rank == members[0] else None


def run_on_threads(size: int, work: Callable[[Ranks], Result]) -> Result:
    """Run `work` on `size` ranks and return the root's result, or raise the lowest rank's error."""
    board = Board(size)
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def run(rank: int) -> None:
        try:
            with board.on_a_core():
                results[rank] = work(ThreadRanks(rank, board))
        except PeerFailed:
            pass
        except BaseException as error:
            errors[rank] = error
            board.fail()

    others = [threading.Thread(target=run, args=(rank,), daemon=True) for rank in range(1, size)]
    for thread in others:
        thread.start()
    run(0)  # Signals reach only the main thread, so it has to be a rank.
    for thread in others:
        thread.join(PATIENCE_SECONDS if errors else None)
    if errors:
        raise errors[min(errors)]
    return results[0]

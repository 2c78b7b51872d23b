"""Here ranks are MPI processes. Importing this module initialises MPI."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import mpi4py
import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Ragged, Rows, Text, copy_slices, ints, offsets
from abyss_mpi.core.errors import (
    AssemblyError,
    Interrupted,
    UsageError,
    explain,
    interrupt,
    one_line,
)
from abyss_mpi.parallel.launcher import STATE, process_status
from abyss_mpi.parallel.parcels import Delivery, Parcels, Receive
from abyss_mpi.parallel.pooling import MAX_POOLED_BYTES, Relays
from abyss_mpi.parallel.ranks import PATIENCE_SECONDS, PeerFailed, Ranks, Team
from abyss_mpi.parallel.shared import create_shared_file, map_file

mpi4py.rc.thread_level = "funneled"  # Some UCX builds refuse the default level.

from mpi4py import MPI  # noqa: E402

Result = TypeVar("Result")

# The most that a rank sends in one round. It keeps every count far below MPI's 32-bit limit.
ROUND_BYTES = int(os.environ.get("ABYSS_MPI_ROUND_BYTES", 64 << 20))
POLL_SECONDS = 0.02  # Waits within a stream of batches are short, so they do not sleep at first.
# After that, a sleep is a small share of the wait so far, so waking late adds little to it.
SLEEP_SHARE, MAX_SLEEP_SECONDS = 1 / 200, 0.002
IDLE, BUSY, FAILED = range(3)  # The highest state of any rank is the state of all.
# An exchange opens with a header from each rank to each: the bytes to come, the sender's state,
# its largest parcel, and how many parcels it sends.
SIZE, STATE_OF_SENDER, LARGEST, PARCELS, HEADER_WIDTH = range(5)


@dataclass(eq=False)
class MpiExchange:
    """An exchange keeps its buffers alive for as long as MPI may use them."""

    parcels: Parcels
    ours: Rows
    theirs: Rows
    request: MPI.Request  # For the headers, and then for the parcels.
    delivery: Delivery | None = None  # Made once the headers have come.
    pooled: bool = False


class MpiRanks(Ranks):
    """Each rank is one process of a communicator, and talks to the others without blocking."""

    def __init__(self, comm: MPI.Intracomm, tmpdir: Path | None) -> None:
        self.world = comm.Dup()  # So that no message of the calling program can meet ours.
        self.tmpdir = tmpdir
        self.host = host = host_of(self.world)
        leaders = self.world.allgather(host.bcast(self.world.rank))
        super().__init__(self.world.rank, np.array(leaders))
        processes = host.allgather((self.rank, os.getpid()))
        # Those in another container cannot be seen, and so cannot be watched.
        self.neighbours = {rank: process for rank, process in processes if is_alive(process)}
        self.relays = Relays(self.rank, self.leaders) if 1 < self.nodes < self.size else None
        self.exchanges: list[MpiExchange] = []  # Begun, and not yet received. The oldest is first.
        self.in_step = True  # False within the calls that begin and receive an exchange.
        self.patient = True  # False once this rank has failed.
        self.signalled: tuple[int, float] | None = None  # A signal that waits, and when it came.

    def on_signal(self, number: int, _: object) -> None:
        """Stop at once, or if a call to MPI is under way, when that is over."""
        if self.in_step and not self.signalled:
            self.signalled = number, time.monotonic()
            interrupt(number)
        self.signalled = self.signalled or (number, time.monotonic())

    def back_in_step(self) -> None:
        """End a call to MPI, and act on a signal that came during it."""
        self.in_step = True
        if self.signalled:
            interrupt(self.signalled[0])

    def wait(self, request: MPI.Request, may_sleep: bool = False) -> None:
        """Wait for a request. A rank that has failed soon gives up, and raises TimeoutError.

        It polls, since MPI's own wait starves ranks that share a core. Only a wait for other ranks
        to arrive may sleep: MPI may move a few kilobytes a poll, so sleep would throttle parcels.
        """
        start = checked = time.monotonic()
        # Ranks give up one after another, so that one of them speaks.
        patience = PATIENCE_SECONDS + min(self.rank, 8) / 2
        while not request.Test():
            now = time.monotonic()
            if not self.patient and now - start > patience:
                raise TimeoutError
            if self.patient and self.signalled and now - self.signalled[1] > patience:
                interrupt(self.signalled[0])
            if self.patient and now - checked > patience:  # Not every launcher ends the others.
                checked = now
                self.check_neighbours()
            if now - start < POLL_SECONDS or not may_sleep:
                os.sched_yield()
            else:
                time.sleep(min((now - start) * SLEEP_SHARE, MAX_SLEEP_SECONDS))

    def check_neighbours(self) -> None:
        """Raise if another rank of this host has died."""
        for rank, process in self.neighbours.items():
            if not is_alive(process):
                raise AssemblyError(f"rank {rank} died, perhaps killed for lack of memory")

    def describe(self) -> str:
        """Say how many ranks run on how many hosts, and with which MPI library."""
        library, version = MPI.get_vendor()
        place = "1 node" if self.nodes == 1 else f"{self.nodes} nodes"
        return f"{self.size} ranks on {place} ({library} {'.'.join(map(str, version))})"

    def begin(self, parcels: Parcels, busy: bool) -> Receive:
        """Begin an exchange."""
        self.in_step = False
        exchange = self.announce(parcels, BUSY if busy else IDLE)
        self.back_in_step()
        return partial(self.receive, exchange)

    def receive(self, exchange: MpiExchange) -> Delivery:
        """Wait for an exchange."""
        self.in_step = False
        delivery = self.launch(exchange)
        self.wait(exchange.request)
        self.exchanges.remove(exchange)
        self.back_in_step()
        if exchange.pooled and self.relays:
            return delivery._replace(data=self.relays.in_rank_order(delivery.data, delivery.sizes))
        return delivery

    def announce(self, parcels: Parcels, state: int) -> MpiExchange:
        """Send the headers of a new exchange.

        The one before is launched first, so that all ranks make their MPI calls in one order.
        """
        if self.exchanges:
            self.launch(self.exchanges[-1])
        ours, theirs = ints(2, self.size, HEADER_WIDTH)
        ours[:] = 0, state, parcels.sizes.max(), np.count_nonzero(parcels.sizes)
        ours[:, SIZE] = parcels.sizes
        self.exchanges.append(
            MpiExchange(parcels, ours, theirs, self.world.Ialltoall(ours, theirs))
        )
        return self.exchanges[-1]

    def launch(self, exchange: MpiExchange) -> Delivery:
        """Wait for an exchange's headers and start its parcels, unless that is done already."""
        if exchange.delivery is None:
            self.wait(exchange.request, may_sleep=True)
            _, state, largest, most_parcels = exchange.theirs.max(axis=0).tolist()
            if state == FAILED:
                raise PeerFailed
            sizes = exchange.theirs[:, SIZE]
            exchange.delivery = Delivery(np.empty(sizes.sum(), np.uint8), sizes, state == BUSY)
            senders = int(np.count_nonzero(exchange.theirs[:, PARCELS]))
            step = max(1, ROUND_BYTES // max(most_parcels, senders, 1))
            is_dense = min(most_parcels, senders) > self.nodes
            if largest > step:
                for start in range(0, largest, step):
                    self.transfer_slices(exchange.parcels, exchange.delivery, start, step)
            elif self.relays and largest <= MAX_POOLED_BYTES and is_dense:
                self.pool(self.relays, exchange, exchange.delivery)
            elif largest:
                room = Parcels.runs(exchange.delivery.data, offsets(sizes))
                exchange.request = transfer(self.world, exchange.parcels, room)
        return exchange.delivery

    def pool(self, relays: Relays, exchange: MpiExchange, delivery: Delivery) -> None:
        """Hand the parcels to this host's relays, and start those that this rank relays."""
        sizes, data = relays.to_relays(exchange.parcels)
        row_bytes = ints(relays.neighbours, fill=relays.destinations.nbytes)
        rows = self.transfer_now(self.host, sizes, row_bytes).view(np.int64)
        rows = rows.reshape(relays.neighbours, -1)
        exchange.parcels = relays.pooled(rows, self.transfer_now(self.host, data, rows.sum(axis=1)))
        room, exchange.pooled = Parcels(delivery.data, *relays.expected(delivery.sizes)), True
        exchange.request = transfer(self.world, exchange.parcels, room)

    def transfer_now(self, comm: MPI.Comm, parcels: Parcels, sizes: Ints) -> Text:
        """Send the parcels, and wait for so many bytes from each rank."""
        room = Parcels.runs(np.empty(sizes.sum(), np.uint8), offsets(sizes))
        self.held = parcels, room  # MPI may still use them after we give up waiting.
        self.wait(transfer(comm, parcels, room))
        del self.held
        return room.data

    def transfer_slices(self, parcels: Parcels, delivery: Delivery, start: int, step: int) -> None:
        """Transfer up to `step` bytes of each parcel, from `start` on, and wait for them."""
        sent, sizes = ((each.sizes - start).clip(0, step) for each in (parcels, delivery))
        slices = Ragged.slices(parcels.data, parcels.begins + np.where(sent > 0, start, 0), sent)
        arrived = self.transfer_now(self.world, Parcels.runs(*slices), sizes)
        places = offsets(delivery.sizes)[:-1] + np.where(sizes > 0, start, 0)
        copy_slices(arrived, offsets(sizes)[:-1], delivery.data, places, sizes)

    def host_zeros(self, count: int, dtype: type) -> Array:
        """Return zeros in memory that the ranks of each host map together."""
        size, leads = count * np.dtype(dtype).itemsize, self.rank == self.leader
        path = create_shared_file(max(size, 1), self.tmpdir) if leads else ""
        try:
            name = np.frombuffer(os.fsencode(path), np.uint8)
            name = self.swap(Parcels.copies(name, self.leaders == self.leader)).data
            with open(name.tobytes(), "r+b") as file:
                memory = map_file(file.fileno(), max(size, 1))
            self.barrier()
        finally:
            if leads:
                os.unlink(path)  # The memory now goes when the last rank drops its array.
        return memory[:size].view(dtype)

    def in_teams(self, count: int, work: Callable[[Team], Result]) -> Result | None:
        """Give each team a communicator of its own."""
        self.barrier()
        comm = self.host.Split(int(self.teams(count)[self.host_share.number]))
        run = partial(run_on_mpi, comm, tmpdir=self.tmpdir, is_team=True)
        result = work(Team(run, comm.rank == 0, True))
        comm.Free()
        return result

    def fail(self, error: AssemblyError | None, is_team: bool = False) -> NoReturn:
        """End together: every rank raises the error of the lowest rank that had one.

        A team's failed rank waits for its others, since to abort would end every team.
        """
        in_step, self.in_step = self.in_step, False
        self.patient = error is None or (is_team and not isinstance(error, Interrupted))
        if error and not (in_step and self.signal_failure()):
            print(one_line(error), file=sys.stderr, flush=True)
            self.world.Abort(error.exit_code)
        self.patient, self.signalled = True, None
        for exchange in self.exchanges:
            self.wait(exchange.request)
        raise next(filter(None, self.world.allgather(error)))

    def signal_failure(self) -> bool:
        """Join the exchange that the others begin next, and return whether they heard there."""
        try:
            with suppress(PeerFailed):  # That is how every rank hears, this one included.
                self.launch(self.announce(self.nothing, FAILED))
        except TimeoutError:
            return False
        return True


def host_of(world: MPI.Intracomm) -> MPI.Comm:
    """Return the ranks that share memory with this one."""
    return world.Split_type(MPI.COMM_TYPE_SHARED)


def transfer(comm: MPI.Comm, parcels: Parcels, room: Parcels) -> MPI.Request:
    """Start to send the parcels, and to receive each rank's at its place in `room`."""
    sending, receiving = ((each.sizes.tolist(), each.begins.tolist()) for each in (parcels, room))
    return comm.Ialltoallv([parcels.data, sending, MPI.BYTE], [room.data, receiving, MPI.BYTE])


def is_alive(process: int) -> bool:
    """Return whether a process of this host is running, and is not a zombie."""
    try:
        return process_status(process)[STATE] != "Z"
    except OSError:
        return False


def size_of(comm: object) -> int:
    """Return the number of ranks in a communicator, or refuse what is not one."""
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.is_inter:
        raise UsageError("comm must be an mpi4py intracommunicator that holds this process")
    return comm.size


def run_on_mpi(
    comm: Any, work: Callable[[Ranks], Result], tmpdir: Path | None, is_team: bool = False
) -> Result:
    """Run `work` on this rank. If any rank fails, all raise the same AssemblyError."""
    ranks = MpiRanks(comm, tmpdir)
    # The command's handlers would raise in the middle of a message.
    ours = [number for number in signal.Signals if signal.getsignal(number) is interrupt]
    for number in ours:
        signal.signal(number, ranks.on_signal)
    try:
        result = work(ranks)
        ranks.barrier()
    except PeerFailed:
        ranks.fail(None)
    except BaseException as error:
        ranks.fail(explain(error), is_team)
    finally:
        ranks.world.Free()  # MPI has few communicators to give, and a program may call us often.
        ranks.host.Free()
    return result

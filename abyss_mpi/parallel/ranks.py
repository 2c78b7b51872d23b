"""Every algorithm is written once against this interface, for any number of ranks.

Every method is collective: all ranks call it, in the same order. All of them rest on one
primitive, `begin`, which is also where a rank learns that another has failed. An exchange runs
while its ranks compute, so the methods that take batches keep a few in flight.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Rows, Share, offsets
from abyss_mpi.core.tables import Table, group_places, group_rows, moved_rows
from abyss_mpi.parallel.parcels import (
    NO_BYTES,
    Delivery,
    Parcels,
    Receive,
    as_bytes,
    packed,
    packed_table,
    pickle_apart,
    unpickle,
)
from abyss_mpi.parallel.resources import release_memory

Value = TypeVar("Value")
MIN_SHARED_BYTES = 1 << 20  # A smaller array is copied to each rank: sharing takes several swaps.
# Under MPI an exchange sends sizes and then parcels, so it takes three to hide both behind work.
IN_FLIGHT = 3
# How long a failed run waits for its other ranks. One may be stuck, and most batches end sooner.
PATIENCE_SECONDS = 3
HOST_ROUND_BYTES = 16 << 20  # Hosts add up an array in pieces, which bounds the extra memory.
FAN_IN = 8  # In each round of `add_up`, a rank adds so many values.
MAX_COPIED_WORDS = 256  # Every rank adds up so short an array itself, which saves an exchange.


class PeerFailed(Exception):
    """Another rank has failed, and holds the message."""


def ahead(items: Iterable[Value], count: int) -> Iterator[Value]:
    """Yield each item once `count` more have been made, or there are no more."""
    held = deque[Value]()
    for item in items:
        held.append(item)
        if len(held) > count:
            yield held.popleft()
    while held:
        yield held.popleft()


class Team(NamedTuple):
    """A team is some ranks of one host, which work apart from the others."""

    run: Callable[[Callable[["Ranks"], Any]], Any]  # If the work raises, only the team hears of it.
    leads: bool  # Whether the caller is the team's root.
    own_memory: bool  # Whether its processes are not also those of other teams.


class Ranks(ABC):
    """This is one rank's view of all the ranks that work together."""

    def __init__(self, rank: int, leaders: Ints) -> None:
        self.rank, self.size = rank, len(leaders)
        self.leaders = leaders  # For each rank, the lowest rank on its host.
        self.leading = leaders == np.arange(self.size)
        self.leader, self.nodes = int(leaders[rank]), int(self.leading.sum())
        neighbours = np.flatnonzero(leaders == self.leader)
        self.host_share = Share(int(neighbours.searchsorted(rank)), len(neighbours))
        self.rounds = self.bytes_sent = 0  # What this rank has sent to other ranks so far.
        self.tends_process = True  # Of the ranks in one process, one trims and measures its memory.
        self.everyone = np.ones(self.size, bool)
        self.nothing = Parcels.copies(NO_BYTES, self.everyone)

    @property
    def is_root(self) -> bool:
        """Return whether this is rank 0, which gathers results and speaks for all."""
        return self.rank == 0

    @abstractmethod
    def describe(self) -> str:
        """Say for the log how many ranks there are, and what they run on."""

    @abstractmethod
    def begin(self, parcels: Parcels, busy: bool) -> Receive:
        """Begin an exchange between two ranks or more."""

    @abstractmethod
    def host_zeros(self, count: int, dtype: type) -> Array:
        """Return zeros that are held once on each host, and that all its ranks may write to."""

    @abstractmethod
    def in_teams(self, count: int, work: Callable[[Team], Value]) -> Value | None:
        """Divide each host's ranks into so many teams, and give the root of each its result."""

    def teams(self, count: int) -> Ints:
        """Return the team of each rank of this host."""
        return np.arange(self.host_share.parts) * count // self.host_share.parts

    def send(self, parcels: Parcels, busy: bool = False) -> Receive:
        """Begin an exchange, and count the traffic."""
        self.rounds += 1
        if self.size == 1:
            data = parcels.data[parcels.begins[0] :][: parcels.sizes[0]]
            return partial(Delivery, data, parcels.sizes, busy)
        self.bytes_sent += int(parcels.sizes.sum() - parcels.sizes[self.rank])
        return self.begin(parcels, busy)

    def swap(self, parcels: Parcels, busy: bool = False) -> Delivery:
        """Exchange parcels, and wait for those that come here."""
        return self.send(parcels, busy)()

    def flow(self, batches: Iterable[Parcels]) -> Iterator[Delivery]:
        """Exchange batches, one a round, until no rank has any left.

        Ranks are not all in the same round, so no other collective call may come in between.
        """

        def sent() -> Iterator[Receive]:
            for parcels in batches:
                yield self.send(parcels, True)
            yield self.send(self.nothing)

        for receive in ahead(sent(), IN_FLIGHT - 1 if self.size > 1 else 0):
            if not (delivery := receive()).busy:
                return
            yield delivery
        while (delivery := self.swap(self.nothing)).busy:
            yield delivery

    def addressed(self, rows: Rows, owners: Ints) -> Parcels:
        """Return each row addressed to its owner."""
        if self.size == 1:
            return Parcels.copies(rows, self.everyone)
        return Parcels.runs(*group_rows(rows, owners, self.size))

    def route(self, rows: Rows, owners: Ints) -> Rows:
        """Send each row to its owner, and return the rows that arrive here."""
        return self.swap(self.addressed(rows, owners)).rows(rows.shape[1])

    def stream(self, batches: Iterable[tuple[Rows, Ints]], width: int) -> Iterator[Rows]:
        """Route batches of (rows, owners) as a `flow`, and yield the rows that arrive here."""
        deliveries = self.flow(self.addressed(rows, owners) for rows, owners in batches)
        return (delivery.rows(width) for delivery in deliveries)

    def ask(self, questions: Rows, owners: Ints, answer: Callable[[Rows], Array]) -> Array:
        """Put each question to its owner, and return the answers in the order asked.

        Each owner answers all the questions to it in one call of `answer`.
        """
        return next(self.ask_in_turn([(None, questions, owners)], answer))[1]

    def ask_in_turn(
        self, batches: Iterable[tuple[Value, Rows, Ints]], answer: Callable[[Rows], Array]
    ) -> Iterator[tuple[Value, Array]]:
        """Ask batches of (label, questions, owners), and yield each label with its answers.

        All ranks have equally many batches.
        """
        if self.size == 1:
            yield from ((label, answer(questions)) for label, questions, _ in batches)
            return

        def asked() -> Iterator[tuple[Value, Ints, int, Receive]]:
            for label, questions, owners in batches:
                places, starts = group_places(owners, self.size)
                parcels = Parcels.runs(moved_rows(questions, places), starts)
                yield label, places, questions.shape[1], self.send(parcels)

        def answered() -> Iterator[tuple[Value, Ints, Array, Receive]]:
            for label, places, width, receive in ahead(asked(), 1):
                delivery = receive()
                answers, starts = answer(delivery.rows(width)), offsets(delivery.sizes)
                yield (
                    label,
                    places,
                    answers,
                    self.send(Parcels.runs(answers, starts // (8 * width))),
                )

        for label, places, like, receive in ahead(answered(), 1):
            replies = receive().data.view(like.dtype).reshape(-1, *like.shape[1:])
            yield label, replies.take(places, axis=0)

    def scatter(self, values: Mapping[int, Value]) -> list[Value]:
        """Send any picklable values[r] to rank r, and return the values that arrive here."""
        if self.size == 1:
            return list(values.values())
        return self.swap(Parcels.of_values(values, self.size)).values()

    def deal(self, choose: Callable[[Ints], Value], owners: Ints) -> list[Value]:
        """Send each owner `choose` of its items' indices, and return the values that arrive."""
        order, bounds = np.argsort(owners, kind="stable"), offsets(np.bincount(owners)).tolist()
        present = np.flatnonzero(np.diff(bounds)).tolist()
        return self.scatter({r: choose(order[bounds[r] : bounds[r + 1]]) for r in present})

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value on the root, and an empty list elsewhere."""
        others = self.scatter({} if self.is_root else {0: value})
        return [value, *others] if self.is_root else []

    def gather_table(self, table: Table) -> Table:
        """Return the items of all ranks' tables, of one layout, on the root and none elsewhere."""
        if self.size == 1:
            return table
        parcels = Parcels.copies(packed_table(table), np.arange(self.size) == 0)
        return self.swap(parcels).table(table)

    def gather_array(self, array: Array) -> Array:
        """Return likewise all ranks' arrays, end to end."""
        return self.gather_table((array,))[0]

    def broadcast(self, value: Value | None) -> Value:
        """Return the root's value on every rank."""
        data = packed(value) if self.is_root and self.size > 1 else NO_BYTES
        arrived = self.swap(Parcels.copies(data, np.arange(self.size) > 0)).values()
        return cast(Value, value if self.is_root else arrived[0])

    def all_gather(self, value: Value) -> list[Value]:
        """Return every rank's value on every rank."""
        return self.swap(Parcels.copies(packed(value), self.everyone)).values()

    def concatenate(self, array: Array) -> Array:
        """Return every rank's array on every rank, end to end. They have one dtype and width."""
        data = self.swap(Parcels.copies(array.copy(), self.everyone)).data
        return data.view(array.dtype).reshape(-1, *array.shape[1:])

    def total(self, value: Any) -> Any:
        """Return the sum over ranks of a whole number, or of arrays of them with one shape."""
        array = np.asarray(value)
        if array.size <= MAX_COPIED_WORDS:
            sums = self.concatenate(array.reshape(-1)).reshape(self.size, -1).sum(axis=0)
        else:  # Each rank adds up one run of the array.
            starts = np.arange(self.size + 1) * array.size // self.size
            runs = self.swap(Parcels.runs(array.reshape(-1), starts)).data.view(array.dtype)
            sums = self.concatenate(runs.reshape(self.size, -1).sum(axis=0, dtype=array.dtype))
        return sums.reshape(array.shape) if array.ndim else int(sums[0])

    def add_up(self, value: Value) -> Value:
        """Return the sum, in rank order, of any picklable values that have a `+`."""
        step = 1
        while step < self.size:
            group = FAN_IN * step
            sends = self.rank % step == 0 and self.rank % group > 0
            arrived = self.scatter({self.rank - self.rank % group: value} if sends else {})
            value, step = reduce(operator.add, arrived, value), group
        return self.broadcast(value)

    def add_hosts(self, shared: Array, add: np.ufunc = np.add) -> Array:
        """Wait until all ranks have filled their `host_zeros`, and sum the hosts' in place."""
        self.barrier()
        if self.nodes == 1:
            return shared
        leading, leads = self.leading, self.rank == self.leader
        flat, step = shared.reshape(-1), HOST_ROUND_BYTES // shared.itemsize
        for begin in range(0, len(flat), step):  # Each leader adds up one run of each piece.
            piece = flat[begin : begin + step * leads]
            starts = offsets(leading) * len(piece) // self.nodes
            runs = self.swap(Parcels.runs(piece, starts)).data.view(shared.dtype)
            sums = add.reduce(runs.reshape(self.nodes, -1), axis=0, dtype=shared.dtype)
            piece[:] = self.swap(Parcels.copies(sums, leading)).data.view(shared.dtype)
        self.barrier()
        return shared

    def accumulate(self, shared: Ints) -> Ints:
        """Wait until a host has filled its `host_zeros`, and make them running sums in place."""
        self.barrier()
        ours = shared[self.host_share.of(len(shared))]
        sums = self.concatenate(np.array([ours.sum()]))
        ours[:1] += sums[: self.rank][self.leaders[: self.rank] == self.leader].sum()
        np.cumsum(ours, out=ours)
        self.barrier()
        return shared

    def share(self, array: Array | None) -> Array:
        """Return the root's array on every rank, held once on each host."""
        if array is not None:
            release_memory(array.nbytes)  # What was freed in making it goes before the copy comes.
        dtype, shape = self.broadcast(None if array is None else (array.dtype, array.shape))
        shared = self.host_zeros(math.prod(shape) * dtype.itemsize, np.uint8)
        if array is not None:
            shared[:] = as_bytes(array)
        return self.add_hosts(shared).view(dtype).reshape(shape)

    def highest(self, number: int) -> int:
        """Return the highest of the ranks' whole numbers."""
        return int(self.concatenate(np.array([number], np.int64)).max())

    def any(self, flag: bool) -> bool:
        """Return whether the flag is set on any rank."""
        return self.swap(self.nothing, bool(flag)).busy

    def barrier(self) -> None:
        """Wait until every rank is here."""
        self.any(False)

    def from_root(self, make: Callable[[], Value]) -> Value:
        """Run `make` on the root alone, and give its result to all. Large arrays are shared."""
        parts = pickle_apart(make(), MIN_SHARED_BYTES) if self.is_root else []
        outline, count = self.broadcast((parts.pop(0), len(parts)) if self.is_root else None)
        # Each array is dropped once it is shared, so the root never holds them all twice.
        shared = [self.share(parts.pop(0) if self.is_root else None) for _ in range(count)]
        return cast(Value, unpickle([outline, *shared]))

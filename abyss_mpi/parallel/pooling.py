"""Small parcels between hosts are pooled, so that messages stay large as ranks grow.

    host A   0 --.                 .--> 4        Each host has one relay for each destination. It
             1 --+--> relay 1 -----'             takes its neighbours' parcels for that rank, and
             2 --'                               sends them on as one message.

A rank then sends one message to each host, and not one to each rank.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Text, ints, offsets
from abyss_mpi.core.tables import group_places
from abyss_mpi.parallel.parcels import Parcels

MAX_POOLED_BYTES = 32 << 10  # A larger parcel costs more to copy than to send by itself.


class Relays:
    """This says who relays what, as one rank sees it."""

    def __init__(self, rank: int, leaders: Ints) -> None:
        places, starts = group_places(leaders, len(leaders))
        numbers, sizes = places - starts[leaders], np.diff(starts)[leaders]  # Of each rank's host.
        self.neighbours, self.places = int(sizes[rank]), places
        self.by_host = np.argsort(places)
        relays = numbers % self.neighbours
        self.by_relay, self.bounds = np.argsort(relays, kind="stable"), offsets(np.bincount(relays))
        self.destinations = np.flatnonzero(relays == numbers[rank])
        # For each sender, the rank that its parcels for this one come from.
        self.sources = self.by_host[starts[leaders] + numbers[rank] % sizes]

    def to_relays(self, parcels: Parcels) -> tuple[Parcels, Parcels]:
        """Return the parcels' sizes and their bytes, addressed to the relays of this host."""
        sizes = parcels.sizes[self.by_relay]
        data, starts = Ragged.slices(parcels.data, parcels.begins[self.by_relay], sizes)
        return Parcels.runs(sizes, self.bounds), Parcels.runs(data, starts[self.bounds])

    def pooled(self, sizes: Ints, data: Text) -> Parcels:
        """Address what a relay was handed, with a row of `sizes` from each of its neighbours."""
        begins, totals = offsets(sizes.ravel())[:-1].reshape(sizes.shape), ints(len(self.places))
        totals[:], totals[self.destinations] = 0, sizes.sum(axis=0)
        data = Ragged.slices(data, begins.T.ravel(), sizes.T.ravel()).values
        return Parcels.runs(data, offsets(totals))

    def expected(self, sizes: Ints) -> tuple[Ints, Ints]:
        """Return where each rank's message is to go and its size, given each sender's parcel's."""
        begins, totals = ints(2, len(sizes), fill=0)
        np.add.at(totals, self.sources, sizes)
        begins[self.by_host] = offsets(totals[self.by_host])[:-1]
        return begins, totals

    def in_rank_order(self, data: Text, sizes: Ints) -> Text:
        """Return the parcels that have arrived host by host, in the order of their senders."""
        return Ragged.slices(data, offsets(sizes[self.by_host])[self.places], sizes).values

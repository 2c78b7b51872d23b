"""A stranded library, whose first reads are antisense, tells each sequence's sense strand."""

from typing import Protocol, Self, TypeVar

import numpy as np

from abyss_mpi.core.arrays import Flags, Ragged, ints
from abyss_mpi.core.strands import reverse_if
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.mapping.places import Places
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.settings.table import DEFAULT_MIN_MATCH


class Stranded(Protocol):
    """A stage's result has sequences, and can turn any of them to its other strand."""

    @property
    def sequences(self) -> Ragged: ...

    def flipped(self, flips: Flags) -> Self: ...


Result = TypeVar("Result", bound=Stranded)


def on_sense_strand(ranks: Ranks, result: Result, store: ReadStore, settings: Settings) -> Result:
    """With `ss`, turn each sequence of a result to the strand that was transcribed."""
    if not settings.stranded:
        return result
    flips = antisense(ranks, ranks.from_root(lambda: result.sequences), store, settings)
    return ranks.from_root(lambda: result.flipped(flips))


def antisense(ranks: Ranks, sequences: Ragged, store: ReadStore, settings: Settings) -> Flags:
    """Return which of the shared sequences run against most of their fragments."""
    min_match = settings.min_match or min(DEFAULT_MIN_MATCH, settings.k)
    mapper = Mapper.of(ranks, Graph.unlinked(sequences), min_match)
    places, support = Places.of_unitigs(mapper.graph), ints(2 * mapper.graph.size, fill=0)
    for block in store.select(settings.graph_library_names):
        strands = places.place(mapper.graph, mapper.align(store.load(block), min_match)).strands
        is_first = np.arange(len(strands)) % 2 == 0 if block.paired else True
        sense_strands = reverse_if(strands, is_first)[strands >= 0]
        support += np.bincount(sense_strands, minlength=len(support))
    support = ranks.total(support)
    return support[1::2] > support[0::2]

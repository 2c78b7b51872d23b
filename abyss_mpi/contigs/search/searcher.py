"""All ranks share the searches, while the root alone holds the contigs and joins them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.ways import ANY_ANCHOR, Searches, SearchResults, search
from abyss_mpi.core.arrays import NO_LIMIT, Ints, Rows
from abyss_mpi.core.tables import group_places, take
from abyss_mpi.parallel import Ranks

Result = TypeVar("Result")

MAX_CONTEXT_NODES = 200  # This bounds each message, and leaves most of the path to the search.


class Searcher(NamedTuple):
    """A searcher lets code that runs on the root alone use every rank for its searches."""

    ranks: Ranks
    annotated: AnnotatedGraph

    def direct(self, work: Callable[[], Result]) -> Result:
        """Run `work` on the root while the other ranks serve its searches. All get its result."""

        def work_and_dismiss() -> Result:
            result = work()
            self.take_part(None)
            return result

        while not self.ranks.is_root and self.take_part(None):
            pass
        return self.ranks.from_root(work_and_dismiss)

    def search(self, contigs: Contigs, ends: Ints, goals: Rows | int = ANY_ANCHOR) -> SearchResults:
        """Search on from these ends. Call this only from work that `direct` runs."""
        if isinstance(goals, int):
            goals = np.tile([goals, 0, NO_LIMIT], (len(ends), 1))  # At any distance.
        contexts, size = contigs.along(ends, MAX_CONTEXT_NODES), self.ranks.size
        found = self.take_part(Searches(contigs.anchors, contexts, goals))
        assert found
        return take(found, group_places(np.arange(len(ends)) % size, size)[0])

    def take_part(self, searches: Searches | None) -> SearchResults | None:
        """Make our share of the root's searches, and return None once it has no more.

        The root gets every rank's results in turn, and another rank none.
        """
        ranks = self.ranks
        if (every := ranks.from_root(lambda: searches)) is None:
            return None
        ours = np.arange(ranks.rank, len(every.goals), ranks.size)
        share = Searches(every.anchors, every.contexts.take(ours), every.goals[ours])
        return ranks.gather_table(search(self.annotated, share))

"""The run checks its own result: what was read well must be in it, from one copy or another."""

import numpy as np

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, sequence_of
from abyss_mpi.core.tables import distinct
from abyss_mpi.final.build import KEPT, NOT_THE_SAMPLE, Final
from abyss_mpi.graph.graph import Graph
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.sample.similarity import VARIANT, Weighted, compare
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.settings import Settings

STEP = 16  # One word in so many shows which unitigs are worth a closer look.


def audit(ranks: Ranks, graph: Graph, solid_depth: float, draft: Draft, final: Final) -> Ragged:
    """Return each stretch of gene size that the graph has this deep, and no final record has."""
    accounted = final.records.take(np.flatnonzero(np.isin(final.reasons, (KEPT, *NOT_THE_SAMPLE))))
    holders = Weighted(draft.pieces, np.zeros(draft.pieces.size))
    holders.weights[sequence_of(accounted.parts.strands)] = 1
    queries = Weighted(graph.sequences, (graph.depths >= solid_depth).astype(float))
    loose = VARIANT._replace(max_own=VARIANT.max_own // 4)
    suspects = distinct(compare(ranks, holders, queries, loose, STEP).own[:, 0])
    unitigs = ranks.from_root(lambda: graph.sequences.take(suspects))
    numbers, begins, ends = compare(
        ranks, holders, Weighted(unitigs, np.ones(unitigs.size)), VARIANT
    ).own.T
    return excerpts(unitigs, forward_strand(numbers), begins.copy(), ends - begins)


def warn_of_missing(missing: Ragged, settings: Settings, log: Log) -> None:
    """Warn if the audit found anything, and say where it is."""
    if missing.size:
        final, found, dropped = (
            settings.output(f"-{end}.fa").name for end in ("final", "missing", "dropped")
        )
        sentence = (
            f"{len(missing.values):,} bases that were read well are not in {final}, in stretches "
            f"of up to {missing.lengths.max():,}: they are in {found}, and {dropped} says why "
            "records were left out"
        )
        log.warn("missing_sequence", sentence, int(missing.lengths.max()), VARIANT.max_own)

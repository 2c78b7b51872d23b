"""Low-coverage removal takes out the short chains whose depth is below `c`."""

import math

from abyss_mpi.core.tables import take
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.partitioned.chains import WalkLimits, find_heads, remove_chains, short_chains

# Errors make short chains. A weak one of more than so many times k goes from the merged graph.
MAX_LENGTH_IN_K = 2


def remove_low_coverage(ranks: Ranks, table: KmerTable, min_depth: float) -> int:
    """Remove the short chains with a depth below `min_depth`, and return how many went."""
    if min_depth <= 1:
        return 0
    max_length = MAX_LENGTH_IN_K * table.k
    # A chain with this much coverage is deep enough at any length, so its walker can stop.
    limits = WalkLimits(max_length, coverage=math.ceil(min_depth * max_length))
    chains = short_chains(ranks, table, find_heads(ranks, table), limits)
    weak = take(chains, chains.coverage < min_depth * chains.lengths)
    remove_chains(ranks, table, weak)
    return (int(ranks.total(len(weak.heads))) + 1) // 2  # Each was walked on both strands.

"""Tip removal takes out short chains that start at a dead end, until none is left.

----o----o---      --------o---      Where nothing but tips lead to a vertex, the best
    /        ->                      covered one stays: it is the end of the molecule.
 o-o

The owner of a dead end sends a walker inward, which brings the chain back from the ranks that hold
it. A chain that ends at a confluence is a tip, and that vertex's owner judges all the tips that
meet there. One that ends at another dead end is an island, and one that ends at a fork stays.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Rows, columns
from abyss_mpi.core.strands import reverse
from abyss_mpi.core.tables import sorted_groups, take
from abyss_mpi.kmers.table import KmerTable, hash_kmers
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.partitioned.adjacency import edges_of
from abyss_mpi.unitigs.partitioned.chains import (
    CONFLUENCE,
    DEAD_END,
    WalkLimits,
    irregular_vertices,
    oriented_kmers,
    remove_chains,
    short_chains,
)


def trim_tips(ranks: Ranks, table: KmerTable, max_length: int) -> tuple[int, int]:
    """Remove tips and islands of up to `max_length` k-mers, and return (how many, rounds)."""
    removed = rounds = 0
    while max_length:
        vertices = irregular_vertices(table)
        without_predecessor = vertices[edges_of(table, reverse(vertices)) == 0]
        chains = short_chains(ranks, table, without_predecessor, WalkLimits(max_length))
        attached = np.flatnonzero(chains.endings == CONFLUENCE)
        tips = take(chains, attached)
        sequences = tips.sequences(table)
        last_differing = sequences.values[sequences.starts[1:] - table.k]
        # Spaced seeds may differ in their lagging base alone, so the heads break any tie left.
        ties = last_differing, hash_kmers(oriented_kmers(table, tips.heads), table.k)
        rivals = columns(tips.following, -tips.coverage, *ties, tips.predecessors)
        removable = chains.endings == DEAD_END
        removable[attached] = ~ranks.ask(rivals, tips.following % ranks.size, spared)
        # An island is walked from both its ends, and a tip from one.
        count = ranks.total(int(removable.sum() + removable[attached].sum())) // 2
        if not count:
            break
        remove_chains(ranks, table, take(chains, removable))
        removed, rounds = removed + count, rounds + 1
    return removed, rounds


def spared(tips: Rows) -> Flags:
    """Flag the best tip at each vertex that nothing but tips lead to.

    A row is (that vertex, -coverage, two tie-breaks, the vertex's number of predecessors).
    """
    order, starts = sorted_groups(tips[:, 0], tips[:, 1:])
    best, flags = order[starts[:-1]], np.zeros(len(tips), bool)
    predecessors = tips[best, -1]
    flags[best] = np.diff(starts) == predecessors
    return flags

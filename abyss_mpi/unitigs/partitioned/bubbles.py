"""Bubble popping keeps the deepest of the equally long chains between the same two junctions.

        .-ACG-.
    ---o       o---   ->   ---o-ACG-o---
        '-ATG-'

Branches that look like two copies of a repeat both stay: see `is_variant`.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, columns
from abyss_mpi.core.tables import sorted_groups, take
from abyss_mpi.graph.bubbles import Bubbles, is_variant
from abyss_mpi.kmers.encoding import compare_rows, end_kmers
from abyss_mpi.kmers.table import KmerTable, hash_kmers
from abyss_mpi.parallel import Ranks
from abyss_mpi.unitigs.partitioned.chains import (
    WalkLimits,
    find_branches,
    remove_chains,
    short_chains,
)

UNTOUCHED, KEPT, POPPED = range(3)


def pop_bubbles(ranks: Ranks, table: KmerTable, max_length: int, depth: float) -> Bubbles:
    """Pop bubbles of up to `max_length` k-mers, and return their branches on the root."""
    if not max_length:
        return Bubbles.none()
    k = table.k
    chains = short_chains(ranks, table, find_branches(ranks, table), WalkLimits(max_length))
    sequences = chains.sequences(table)
    junctions = end_kmers(sequences, k - 1)
    entries, exits = junctions[0::2], junctions[1::2]
    # Each bubble is seen from both its sides, and judged from one.
    forward: Flags = compare_rows(entries, exits) < 0
    chains, sequences = take(chains, forward), sequences.take(forward)
    keys = columns(entries[forward], exits[forward], chains.lengths)
    first_differing = sequences.values[sequences.starts[:-1] + k - 1]
    branches = columns(keys, -chains.coverage, first_differing)
    owners = hash_kmers(keys, k - 1) % ranks.size
    verdicts = ranks.ask(branches, owners, lambda rows: judge(rows, depth))
    remove_chains(ranks, table, take(chains, verdicts == POPPED))

    logged = verdicts != UNTOUCHED
    parts = ranks.gather((sequences.take(logged), branches[logged]))
    return Bubbles.sorted(parts) if parts else Bubbles.none()


def judge(branches: Rows, depth: float) -> Ints:
    """Return whether each branch is POPPED, KEPT in place of another, or UNTOUCHED.

    A row is (both junctions, length, -coverage, first differing base). The branches of a bubble
    agree up to the length, so sorting brings them together with the best one first.
    """
    lengths, coverage = branches[:, -3], -branches[:, -2]
    order, starts = sorted_groups(branches[:, :-2], branches[:, -2:])
    best = np.repeat(order[starts[:-1]], np.diff(starts))
    depths = coverage / lengths
    popped = (order != best) & is_variant(depths[order], depths[best], depth)
    verdicts = np.full(len(branches), UNTOUCHED)
    verdicts[order[popped]], verdicts[best[popped]] = POPPED, KEPT
    return verdicts

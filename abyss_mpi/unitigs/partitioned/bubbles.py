"""Bubble popping keeps the deepest of the chains between the same two junctions.

        .-ACG-.
    ---o       o---   ->   ---o-ACG-o---
        '-ATG-'

A chain of under k k-mers has no base but those of its junctions, so any longer one beside it is the
same with an insertion. Other unequal lengths need an alignment, and wait for the sequence graph.
Branches that look like two copies of a repeat both stay: see `is_variant`.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Rows, columns
from abyss_mpi.core.tables import sorted_groups, take
from abyss_mpi.graph.bubbles import MAX_ERROR_DEPTH, Bubbles, is_variant
from abyss_mpi.graph.cleaning import MAX_INDEL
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
    keys, depths = columns(entries[forward], exits[forward]), chains.coverage / chains.lengths
    first_differing = sequences.values[sequences.starts[:-1] + k - 1]
    standing = columns(-depths.view(np.int64), -chains.lengths, first_differing)
    branches = columns(keys, standing, chains.coverage)
    owners = hash_kmers(keys, k - 1) % ranks.size
    verdicts = ranks.ask(branches, owners, lambda rows: judge(rows, k, depth))
    remove_chains(ranks, table, take(chains, verdicts == POPPED))

    logged = verdicts != UNTOUCHED
    sequences, rows = ranks.gather_table((sequences.take(logged), branches[logged]))
    order, starts = sorted_groups(rows[:, :-4], rows[:, -4:])
    return Bubbles(sequences.take(order), rows[order, -1], starts)


def judge(branches: Rows, k: int, depth: float) -> Ints:
    """Return whether each branch is POPPED, KEPT in place of another, or UNTOUCHED.

    A row is (both junctions, -depth's bits, -length, first differing base, coverage). So sorting
    brings the branches of a bubble together, with the best one first.
    """
    lengths, coverage = -branches[:, -3], branches[:, -1]
    order, starts = sorted_groups(branches[:, :-4], branches[:, -4:])
    best = np.repeat(order[starts[:-1]], np.diff(starts))
    depths, indels = coverage / lengths, abs(lengths[order] - lengths[best])
    is_plain_indel = (np.minimum(lengths[order], lengths[best]) < k) & (indels <= MAX_INDEL)
    popped = (order != best) & is_variant(depths[order], depths[best], depth)
    # An X and a Y differ by indels as alleles do, and only the sequence graph can tell which is so.
    is_error = depths[order] < MAX_ERROR_DEPTH * depth / 2
    popped &= (indels == 0) | (is_plain_indel & is_error)
    verdicts = np.full(len(branches), UNTOUCHED)
    verdicts[order[popped]], verdicts[best[popped]] = POPPED, KEPT
    return verdicts

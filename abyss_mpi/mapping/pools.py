"""The reads that belong beyond the end of a sequence are pooled for assembly there.

These are the reads that hang over that end, and the mates of reads that point at it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, columns, ints, offsets
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import (
    forward_strand,
    is_reverse,
    mate_of,
    reverse,
    reverse_if,
    reverse_strand,
    sequence_of,
)
from abyss_mpi.core.tables import distinct, joined, row_order, take
from abyss_mpi.kernels import kernel
from abyss_mpi.mapping.places import Placed, Places
from abyss_mpi.mapping.spanning import MappedLibrary, SpanningReads
from abyss_mpi.parallel import Ranks

MAX_READS = 1500  # In one pool. More would cost time and add nothing.


class Pools(NamedTuple):
    """Each rank holds some of the pools: pool p is number p // ranks on rank p mod ranks."""

    reads: Ragged
    starts: Ints  # Where each pool's reads start.


def pool_reads(
    ranks: Ranks, places: Places, spanning: SpanningReads, wanted: Ints, count: int
) -> Pools:
    """Collect `count` pools of reads, and return this rank's.

    `wanted` holds for each end -1, or the strand of the pool that its reads run along. A pool's
    strands are numbered like a sequence's, and the reverse one has its reads reverse complemented.
    """
    parts = [(Ragged.of([], np.int8), ints(0))]
    for mapped in spanning.libraries:
        for block, alignments in spanning.aligned(mapped) if mapped.library.is_local else ():
            placed = places.place(spanning.graph, alignments)
            strands, pools = recruit(placed, mapped, block.paired, wanted)
            if len(strands):
                lengths = alignments.lengths[sequence_of(strands)]
                parts.append((excerpts(spanning.load(block), strands, 0, lengths), pools))
    _, pools = ours = joined(parts)
    arrived = ranks.deal(partial(take, ours), pools % ranks.size)
    reads, pools = joined([parts[0], *arrived])

    # Which reads a full pool keeps must not depend on the order in which they came.
    hashes = ints(reads.size)
    hash_reads(reads, hashes)
    order = row_order(columns(pools, hashes))
    numbers, here = pools[order] // ranks.size, len(range(ranks.rank, count, ranks.size))
    sizes = np.bincount(numbers, minlength=here)
    kept = np.arange(len(order)) - offsets(sizes)[numbers] < MAX_READS
    return Pools(reads.take(order[kept]), offsets(np.minimum(sizes, MAX_READS)))


def recruit(placed: Placed, mapped: MappedLibrary, paired: bool, wanted: Ints) -> tuple[Ints, Ints]:
    """Return the strands of the reads that run along a pool, and their pools."""
    found, numbers = placed.strands >= 0, np.arange(len(placed.strands))
    forward = np.where(found, wanted[placed.strands], -1)
    backward = np.where(found, wanted[reverse(placed.strands)], -1)
    # Each holds strands of reads, the strands of the pools that they run along, and which count.
    candidates = [
        (forward_strand(numbers), forward, placed.after < 0),
        (reverse_strand(numbers), backward, placed.before < 0),
    ]
    fragments = mapped.fragments
    if paired and fragments and not fragments.outward:
        mates = placed.take(mate_of(numbers))
        within = (placed.strands == reverse(mates.strands)) & (mates.before >= 0)
        near = placed.after + placed.lengths < fragments.high
        candidates.append((reverse_strand(mate_of(numbers)), forward, near & ~within))
    parts = []
    for strands, pool_strands, flags in candidates:
        oriented = reverse_if(strands, is_reverse(pool_strands))
        parts.append(columns(oriented, sequence_of(pool_strands))[(pool_strands >= 0) & flags])
    rows = np.concatenate(parts)
    pairs = distinct(rows[:, 0] << 32 | rows[:, 1])  # A read joins a pool only once.
    return pairs >> 32, pairs & 0xFFFFFFFF


@kernel
def hash_reads(reads: Ragged, hashes: Ints) -> None:
    """Write a hash of each read's bases."""
    for index in range(len(hashes)):
        value = 1
        for base in reads.values[reads.starts[index] : reads.starts[index + 1]]:
            value = mix(value ^ base)
        hashes[index] = value

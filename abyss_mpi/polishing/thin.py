"""A first pass finds the thin sites, which are the only ones where each base's quality matters.

A read is plain if it is tied and matches one unitig from end to end. Its alignment then says all
that there is to observe, except its qualities. A bin is thin if few plain reads cover all of it.
"""

from collections.abc import Iterable

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import atomic_add, prefetch
from abyss_mpi.parallel import Ranks
from abyss_mpi.polishing.depths import READS_AHEAD
from abyss_mpi.polishing.observations import BIN
from abyss_mpi.polishing.placing import Placements

MIN_PLAIN_READS = 5  # So many reads do not agree on an error, however poor their bases are.


def find_thin_bins(ranks: Ranks, size: int, blocks: Iterable[Placements]) -> Flags:
    """Return the shared flags of the thin bins among so many sites, given each rank's reads."""
    changes = ranks.host_zeros(size // BIN + 1, np.int64)
    for placements in blocks:
        add_plain_reads(placements, changes)
    depths = ranks.accumulate(ranks.add_hosts(changes))
    return ranks.from_root(lambda: depths < MIN_PLAIN_READS)


@kernel
def add_plain_reads(placements: Placements, changes: Ints) -> None:
    """Add 1 at the first bin that each plain read covers, and take 1 after the last."""
    sites = placements.sites
    for read, site in enumerate(sites):
        prefetch(changes, sites[min(read + READS_AHEAD, len(sites) - 1)] // BIN + 2)
        first, end = (site + BIN - 1) // BIN, (site + placements.plain_lengths[read]) // BIN
        if first < end:
            atomic_add(changes, first, 1)
            atomic_add(changes, end, -1)

"""A first pass finds the thin sites, which are the only ones where each base's quality matters.

A read is plain if it is tied and matches one unitig from end to end. Its alignment then says all
that there is to observe, except its qualities. A site is thin if few plain reads cover it.
"""

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, ints
from abyss_mpi.kernels import kernel
from abyss_mpi.polishing.observations import BIN, SLAB, SPAN, detail_of, observe_span, site_of
from abyss_mpi.polishing.placing import Placements

MIN_PLAIN_READS = 5  # So many reads do not agree on an error, however poor their bases are.


def plain_spans(placements: Placements) -> Ints:
    """Return the spans of a block's plain reads."""
    found = ints(2 * len(placements.sites) + int(placements.plain_lengths.sum()) // SLAB)
    return found[: write_plain_spans(placements, found)]


@kernel
def write_plain_spans(placements: Placements, found: Ints) -> int:
    """Write the spans of the plain reads, and count them."""
    count = 0
    for read, site in enumerate(placements.sites):
        count += observe_span(SPAN, site, site + placements.plain_lengths[read], 0, found[count:])
    return count


def thin_bins(spans: Ints, first_site: int, size: int) -> Ints:
    """Return the bins of a slab that hold a thin site, given the spans of its plain reads."""
    thin = np.zeros(SLAB // BIN, bool)
    flag_thin_bins(spans, ints(size + 1, fill=0), thin)
    return first_site // BIN + np.flatnonzero(thin)


@kernel
def flag_thin_bins(spans: Ints, changes: Ints, thin: Flags) -> None:
    """Flag each bin of a slab that holds a thin site. `changes` is zeroed room for the sites."""
    for span in spans:
        changes[site_of(span) % SLAB] += 1
        changes[site_of(span) % SLAB + detail_of(span)] -= 1
    depth = 0
    for site in range(len(changes) - 1):
        depth += changes[site]
        if depth < MIN_PLAIN_READS:
            thin[site // BIN] = True

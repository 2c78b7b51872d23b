"""A first pass finds the thin sites, which are the only ones where each base's quality matters.

A read is plain if it is tied and matches one unitig from end to end. Its alignment then says all
that there is to observe, except its qualities. A site is thin if few plain reads cover it.
"""

import numpy as np

from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.tables import distinct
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
    lows = site_of(spans) - first_site
    highs = lows + detail_of(spans)
    changes = np.bincount(lows, minlength=size + 1) - np.bincount(highs, minlength=size + 1)
    return distinct((first_site + np.flatnonzero(changes[:-1].cumsum() < MIN_PLAIN_READS)) // BIN)

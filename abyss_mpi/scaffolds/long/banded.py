"""A noisy read is aligned to a sequence that grows a base at a time, in a band that follows it.

A band is one column of the table of edit distances. Cell j holds the fewest edits between the
sequence so far and the first ORIGIN + j bases of the read:

    ORIGIN  EDITS  BEST  |  FAR  cell 0 ... cell WIDTH - 1  FAR  FAR

EDITS is the least of the cells, and BEST is the first cell that has it.
"""

import numpy as np

from abyss_mpi.core.arrays import Array, Bases, Ints, Ragged, copy_slices, offsets
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.kernels import inline, kernel

WIDTH = 128  # The band finds its way back after an indel of up to half as many bases.
ORIGIN, EDITS, BEST, CELLS = 0, 1, 2, 4
BAND_SIZE = CELLS + WIDTH + 2
FAR = 1 << 30
PADDING = 1 + WIDTH  # A read gets one unknown base before it, and a band's width after.


def padded(reads: Ragged) -> Ragged:
    """Return the reads with their padding, which spares the kernels a check in every cell."""
    starts = offsets(reads.lengths + PADDING)
    bases = np.full(starts[-1], UNKNOWN, np.int8)
    copy_slices(reads.values, reads.starts[:-1], bases, starts[:-1] + 1, reads.lengths)
    return Ragged(bases, starts)


def new_bands(count: int) -> Array:
    """Return bands in which nothing has been aligned yet."""
    return np.tile(np.array([0, 0, 0, FAR, *range(WIDTH), FAR, FAR], np.int32), (count, 1))


def align_prefixes(reads: Ragged, sequences: Ragged) -> tuple[Ints, Ints]:
    """Return how many first bases of each read match the whole of its sequence, and the edits."""
    bands = new_bands(reads.size + 1)
    advance_all(padded(reads), sequences, bands[:-1], bands[-1])
    origins, edits, best = bands[:-1, [ORIGIN, EDITS, BEST]].T.astype(np.int64)
    return np.minimum(origins + best, reads.lengths), edits


@kernel
def advance_all(reads: Ragged, sequences: Ragged, bands: Array, spare: Array) -> None:
    """Align each padded read to its sequence."""
    for index in range(len(bands)):
        read = reads.values[reads.starts[index] : reads.starts[index + 1]]
        for base in sequences.values[sequences.starts[index] : sequences.starts[index + 1]]:
            advance(bands[index], read, base, spare)


@inline
def advance(band: Array, read: Bases, base: int, spare: Array) -> None:
    """Add a base to the sequence, and move the band so that its best cell nears the middle."""
    shift = (band[BEST] >= WIDTH // 2 - 1) + (band[BEST] > WIDTH // 2)
    shift = min(shift, len(read) - PADDING - band[ORIGIN])
    band[ORIGIN] += shift
    diagonal, above, bases = band[CELLS + shift - 1 :], band[CELLS + shift :], read[band[ORIGIN] :]
    for cell in range(WIDTH):
        paired = np.int32(diagonal[cell] + (bases[cell] != base))
        spare[cell] = min(paired, np.int32(above[cell] + 1))
    edits, best = FAR, FAR * WIDTH
    for cell in range(WIDTH):
        edits = min(edits + 1, spare[cell])
        band[CELLS + cell], best = edits, min(best, edits * WIDTH + cell)
    band[EDITS], band[BEST] = best // WIDTH, best % WIDTH


@inline
def final_edits(band: Array, read: Bases) -> int:
    """Return the edits between the sequence so far and the whole of a padded read."""
    cell = len(read) - PADDING - band[ORIGIN]
    return band[CELLS + min(cell, WIDTH - 1)] + max(cell - (WIDTH - 1), 0)

"""A long-read machine may read one molecule several times, and says so in the reads' names.

    movie/well/0_9000, movie/well/ccs/fwd    PacBio's subreads and strands share their well.
    parent;parent                            A nanopore duplex read names its two strands' reads.

A read's label is two hashes: of its well or name, and of its partner's, or 0 if it names none.
"""

import re
from hashlib import blake2b

import numpy as np

from abyss_mpi.core.arrays import Flags, Rows, ints
from abyss_mpi.reads.formats.framing import NAME, NAME_END
from abyss_mpi.reads.formats.records import Batch

# The public archives put a number of their own before a read's name.
WELL = re.compile(rb"(?:\S+\s)?(\S+/\d+)/(?:\d+_\d+|ccs|ccs/fwd|ccs/rev)(?!\S)")
DUPLEX = re.compile(rb"([^\s;=]+);([^\s;=]+)(?!\S)")
MAX_NAME_BYTES = 256  # The rest of a longer header is tags.


def molecule_labels(batch: Batch, chosen: Flags) -> Rows:
    """Return the label of each chosen record, and zeros for the others."""
    labels = ints(len(chosen), 2, fill=0)
    for record in np.flatnonzero(chosen):
        header = batch.text[batch.spans[record, NAME] : batch.spans[record, NAME_END]]
        labels[record] = label_of(header[:MAX_NAME_BYTES].tobytes())
    return labels


def label_of(header: bytes) -> tuple[int, int]:
    """Return the label of the read with this header."""
    if well := WELL.match(header):
        return hash_of(well[1]), hash_of(well[1])
    if duplex := DUPLEX.match(header):
        return hash_of(duplex[1]), hash_of(duplex[2])
    return hash_of(b"".join(header.split()[:1])), 0


def hash_of(name: bytes) -> int:
    """Return a hash that is the same in every process."""
    return int.from_bytes(blake2b(name, digest_size=7).digest())

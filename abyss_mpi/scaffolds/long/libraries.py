"""Long reads are those of `long`, and any that are among the reads that make the graph."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, ints
from abyss_mpi.core.tables import take
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.settings import Library

# A deeper library is of reads, where one may be a chimera. A thinner one is of contigs or genes.
MAX_ASSEMBLY_DEPTH = 3


class LongBlock(NamedTuple):
    """These are some long reads of one library."""

    reads: Ragged
    labels: Rows  # As reads/molecules.py describes them.
    origins: Ints  # The read's index among those of its rank, times the ranks, plus that rank.


def long_libraries(mapping: Mapping) -> list[Library]:
    """Return the libraries whose long reads bridge contigs.

    A genome that was given among the graph's reads may be a relative's, and so joins nothing.
    """
    return [
        library
        for library in mapping.settings.libraries
        if library.long or (library.feeds_graph and not is_assembly(mapping, library))
    ]


def long_bases(mapping: Mapping, library: Library) -> int:
    """Return the bases in a library's long reads."""
    lengths = mapping.store.counts([library.name]).lengths
    return sum(length * n for length, n in lengths.items() if length >= library.min_long_read)


def is_assembly(mapping: Mapping, library: Library) -> bool:
    """Return whether a library's long sequences, if it has any, are too few to be reads."""
    graph_bases = len(mapping.spanning.graph.sequences.values)
    return long_bases(mapping, library) <= MAX_ASSEMBLY_DEPTH * graph_bases


def long_blocks(mapping: Mapping) -> Iterator[tuple[int, LongBlock]]:
    """Yield this rank's long reads a block at a time, with the index of their library."""
    ranks, store, first = mapping.ranks, mapping.store, 0
    for number, library in enumerate(long_libraries(mapping)):
        for block in store.select([library.name]):
            reads, labels = store.load(block), ints(block.reads, 2, fill=0)
            if block.barcodes and not block.paired:
                labels = store.barcodes(block).reshape(-1, 2)
            origins = (first + np.arange(reads.size)) * ranks.size + ranks.rank
            chosen = reads.lengths >= library.min_long_read
            yield number, take(LongBlock(reads, labels, origins), chosen)
            first += reads.size

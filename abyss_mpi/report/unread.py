"""A stretch that only the long reads hold is named, since they may be of another isolate."""

import numpy as np

from abyss_mpi.core.arrays import Ragged, Rows, columns
from abyss_mpi.core.tables import run_starts
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.polishing.doubts import ONE_READ, all_doubts
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.report.advice import LOW_DEPTH

TILE = 100  # Where depth is not low, chance leaves no stretch this long without reads.
MAX_LISTED = 5


def warn_of_unread_stretches(mapping: Mapping, graph: Graph, scaffolds: Scaffolds) -> None:
    """Warn of the stretches that lack short reads, in scaffolds that otherwise have many."""
    if not mapping.settings.long_read_libraries:
        return
    stretches = unread_stretches(mapping, graph, scaffolds)
    if not len(stretches):
        return
    lengths = stretches[:, 2] - stretches[:, 1]
    longest = stretches[np.argsort(-lengths, kind="stable")[:MAX_LISTED]]
    places = ", ".join(f"{scaffold}:{start + 1}-{end}" for scaffold, start, end in longest)
    more = f" and {len(stretches) - MAX_LISTED:,} more" if len(stretches) > MAX_LISTED else ""
    bases, file = int(lengths.sum()), mapping.settings.output("-scaffolds.fa").name
    sentence = (
        f"{bases:,} bases rest on the long reads alone, though the short reads are deep around "
        f"them: {places}{more} in {file}. Either the short reads miss them, as at extreme GC, or "
        "the long reads are of another isolate"
    )
    mapping.log.warn("only_long_reads", sentence, bases, TILE)


def unread_stretches(mapping: Mapping, graph: Graph, scaffolds: Scaffolds) -> Rows:
    """Return the scaffold, start and end of each such stretch, in whole tiles.

    A tile that the graph holds is a repeat, whose short reads went to another copy.
    """
    draft = scaffolds.draft
    numbers, starts, ends, reasons = all_doubts(draft, scaffolds.doubts).T
    suspect = (reasons == ONE_READ) & (scaffolds.molecules.depths[numbers] >= LOW_DEPTH)
    counts = (ends - starts) // TILE * suspect
    if not counts.any():
        return columns(numbers, starts, ends)[:0]
    owners = np.repeat(np.arange(len(counts)), counts)
    numbers = numbers[owners]
    starts = starts[owners] + TILE * (np.arange(len(owners)) - owners.searchsorted(owners))
    bases, origins = draft.sequences
    tiles = Ragged.slices(bases, origins[numbers] + starts, np.full(len(starts), TILE))
    unread = mapping.mapper(graph).align(tiles, mapping.min_match).scores < mapping.min_match
    numbers, starts = numbers[unread], starts[unread]
    runs = run_starts(columns(numbers, starts - TILE * np.arange(len(starts))))
    return columns(numbers[runs[:-1]], starts[runs[:-1]], starts[runs[1:] - 1] + TILE)

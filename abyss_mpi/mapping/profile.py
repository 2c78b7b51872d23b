"""The mapped reads give the depth along each unitig, in windows.

K-mer counts leave out the reads that hold an error or a popped allele, and say nothing of how depth
moves within a unitig. The profile has both, so copy numbers are taken from it.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, ints, offsets
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.strands import is_reverse, unitig_of
from abyss_mpi.graph.graph import NODES_AHEAD, Graph, kmers_in, unitig_ahead
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import prefetch
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.survey import Mapping

WINDOW = 1000  # In k-mers, at least. A window holds many reads, and is shorter than most repeats.
MIN_WINDOWS = 5  # In a unitig with fewer, the mean follows each window too closely to show drift.
MIN_READS = 20  # In a window. With fewer, chance would pass for drift.


class DepthProfile(NamedTuple):
    """This holds what all ranks' reads of the graph's libraries say about depth."""

    windows: Ragged  # For each unitig, the reads' k-mers in each of its equal windows.
    held_share: float  # The share of the reads that lie on the graph, in one place or in several.
    read_kmers: int  # The mean in a read.

    @classmethod
    def of(cls, mapping: Mapping) -> "DepthProfile":
        """Measure the profile of the graph that the reads were last mapped to."""
        graph, libraries = mapping.spanning.graph, mapping.settings.graph_library_names
        starts = offsets(np.maximum(graph.kmers // WINDOW, 1))
        windows, counts = Ragged(ints(starts[-1], fill=0), starts), ints(2, fill=0)
        for _, alignments in mapping.aligned_blocks(libraries):
            add_kmers(graph, alignments, windows)
            lengths = alignments.lengths
            counts += np.count_nonzero(lengths), np.count_nonzero(alignments.clipped < lengths)
        totals, (reads, placed) = mapping.ranks.total(windows.values), mapping.ranks.total(counts)
        read_kmers = max(int(totals.sum()) // max(placed, 1), 1)
        return cls(Ragged(totals, starts), float(placed / max(reads, 1)), int(read_kmers))

    @property
    def coverage(self) -> Ints:
        """Return the reads' k-mers in each unitig."""
        return self.windows.sums(self.windows.values)

    @property
    def drift(self) -> float:
        """Return the typical factor between a window's depth and the mean of its long unitig."""
        windows = self.windows
        means = (self.coverage / windows.lengths)[windows.owners]
        usable = (windows.lengths >= MIN_WINDOWS)[windows.owners]
        usable &= means >= MIN_READS * self.read_kmers
        ratios = windows.values[usable].clip(min=1) / means[usable]
        return max(weighted_median(np.maximum(ratios, 1 / ratios), ints(len(ratios), fill=1)), 1.0)


@kernel
def add_kmers(graph: Graph, alignments: Alignments, windows: Ragged) -> None:
    """Add the k-mers that each read has on each node to the window that holds their middle."""
    paths = alignments.paths
    for read in range(len(alignments.starts)):
        start = alignments.starts[read]
        begin = start + alignments.clipped_heads[read]
        end = start + alignments.lengths[read] - alignments.clipped_tails[read] - (graph.k - 1)
        for step in range(paths.starts[read], paths.starts[read + 1]):
            node, coming = paths.values[step], unitig_ahead(paths.values, step)
            later = unitig_ahead(paths.values, step + NODES_AHEAD)
            prefetch(graph.sequences.starts, later)
            prefetch(windows.starts, later)
            prefetch(windows.values, windows.starts[coming])
            kmers, unitig = kmers_in(graph, node), unitig_of(node)
            low, high = max(begin, 0), min(end, kmers)
            if low < high:
                middle = (low + high - 1) // 2
                middle = kmers - 1 - middle if is_reverse(node) else middle
                first, count = windows.starts[unitig], windows.starts[unitig + 1]
                window = first + middle * (count - first) // kmers if count > first + 1 else first
                windows.values[window] += high - low
            begin, end = begin - kmers, end - kmers

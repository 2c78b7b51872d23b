"""Each library's depth on each scaffold is measured from the reads over every few sites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Floats, Ints, Ragged
from abyss_mpi.core.strands import is_reverse, sequence_of
from abyss_mpi.kernels import kernel
from abyss_mpi.kernels.intrinsics import atomic_add, prefetch
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.polishing.placing import Placements, Placer
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.settings import Library

STEP = 64  # Neighbouring sites share most of their reads, so more would say little.
EDGE = 75  # Depth falls towards the end of a piece, so MetaBAT leaves out these bases.
READS_AHEAD = 16  # An atomic addition waits for its memory, which is prefetched this early.


class ReadDepths(NamedTuple):
    """This holds the mean and the variance of depth, by scaffold and then by library."""

    libraries: Array
    means: Floats
    variances: Floats

    @property
    def totals(self) -> Floats:
        """Return each scaffold's depth over all the libraries."""
        return self.means.sum(axis=1)

    def without(self, names: list[str]) -> "ReadDepths":
        """Return the depths of all libraries but these."""
        kept = np.array([name not in names for name in self.libraries.tolist()], bool)
        return ReadDepths(self.libraries[kept], self.means[:, kept], self.variances[:, kept])

    def take(self, order: Ints) -> "ReadDepths":
        """Return the depths of these scaffolds."""
        return self._replace(means=self.means[order], variances=self.variances[order])


def measure_depths(mapping: Mapping, draft: Draft, placer: Placer, cuts: Ints) -> ReadDepths:
    """Return, on the root, each mapped library's depths on a shared draft, as the root cuts it."""
    ranks, pieces = mapping.ranks, draft.pieces
    draft = draft.cut(cuts) if ranks.is_root else draft
    mapped = [each.library for each in mapping.spanning.libraries]
    libraries = [each for each in mapping.settings.libraries if each in mapped or each.depth_only]
    names = [library.name for library in libraries]
    means, variances = np.zeros((2, draft.size * ranks.is_root, len(names)))
    with mapping.log.stage("read depth"):
        mapper = mapping.mapper(mapping.spanning.graph) if libraries != mapped else None
        for column, library in enumerate(libraries):
            changes = ranks.host_zeros(len(pieces.values) // STEP + 2, np.int64)
            for alignments in alignments_of(mapping, library, mapper):
                add_reads(pieces, alignments, placer.place(alignments), changes)
            ranks.add_hosts(changes)
            if ranks.is_root:
                means[:, column], variances[:, column] = moments(draft, changes.cumsum())
    return ReadDepths(np.array(names), means, variances)


def alignments_of(
    mapping: Mapping, library: Library, mapper: Mapper | None
) -> Iterator[Alignments]:
    """Yield a library's alignments. One that is for depth only has not been mapped before."""
    if mapper and library.depth_only:
        for block in mapping.store.select([library.name]):
            yield mapper.align(mapping.store.load(block), mapping.settings.match_for(library))
    else:
        yield from (alignments for _, alignments in mapping.aligned_blocks([library.name]))


def moments(draft: Draft, samples: Ints) -> tuple[Floats, Floats]:
    """Return each scaffold's mean and variance, given the depth at every `STEP`-th site."""
    starts, lengths = draft.pieces.starts, draft.pieces.lengths
    edges = ((lengths - STEP) // 2).clip(0, EDGE)
    firsts, ends = -(-(starts[:-1] + edges) // STEP), -(-(starts[1:] - edges) // STEP)
    inner = Ragged.slices(samples, firsts, ends - firsts).merged(draft.starts)
    counts = inner.lengths.clip(min=1)
    means = inner.sums(inner.values) / counts
    return means, (inner.sums(inner.values**2) / counts - means**2).clip(min=0)


@kernel
def add_reads(
    pieces: Ragged, alignments: Alignments, placements: Placements, changes: Ints
) -> None:
    """Add 1 at the first sampled site that each read aligns to, and take 1 after the last."""
    for read, strand in enumerate(placements.strands):
        coming = min(read + READS_AHEAD, len(placements.sites) - 1)
        prefetch(changes, placements.sites[coming] // STEP + 1)
        if strand >= 0:
            head, tail = alignments.clipped_heads[read], alignments.clipped_tails[read]
            head, tail = (tail, head) if is_reverse(strand) else (head, tail)
            site, piece = placements.sites[read], sequence_of(strand)
            low = max(site + head, pieces.starts[piece])
            high = min(site + alignments.lengths[read] - tail, pieces.starts[piece + 1])
            if low < high:
                atomic_add(changes, (low + STEP - 1) // STEP, 1)
                atomic_add(changes, (high + STEP - 1) // STEP, -1)

"""The one pass that maps every read.

Most reads lie well inside a unitig, and a pair of those tells only its fragment size. The others,
the loose reads, are set aside, and every later pass maps only them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abyss_mpi.arrays import Ints, Ragged, Rows
from abyss_mpi.graph.graph import Graph
from abyss_mpi.log import Log, Stage
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.mapping.fragments import Fragments, signed_sizes
from abyss_mpi.mapping.places import Places
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Library, Settings


@dataclass
class Mapped:
    """What is known of a library once it has been mapped."""

    library: Library
    least_match: int
    read_length: int
    inner: Counter[int]  # Signed fragment sizes of the pairs that were not set aside,
    histogram: Counter[int]  # and of all the pairs on one unitig.
    fragments: Fragments | None = None
    first_fragments: Fragments | None = None  # As the unitigs showed them.

    def learn(self, histogram: Counter[int], lengths: Ints) -> None:
        self.histogram = histogram
        learned = Fragments.learn(histogram, lengths, self.read_length, self.library.outward)
        self.fragments = learned or self.first_fragments


class Aligned(NamedTuple):
    reads: Ragged
    paired: bool
    alignments: Alignments


@dataclass
class LooseReads:
    store: ReadStore
    libraries: list[Mapped]

    @property
    def reach(self) -> int:
        """How far beyond the end of a sequence the reads that it recruits can lie."""
        inward = (m.fragments for m in self.libraries if m.library.joins_contigs and m.fragments)
        fragments = [sizes.high for sizes in inward if not sizes.outward]
        return max([self.read_length, *fragments])

    @property
    def read_length(self) -> int:
        return max(mapped.read_length for mapped in self.libraries if mapped.library.is_local)

    def align(self, mapper: Mapper, mapped: Mapped) -> Iterator[Aligned]:
        for block in self.store.select([mapped.library.name]):
            reads = self.store.load(block)
            yield Aligned(reads, block.paired, mapper.align(reads, mapped.least_match))


@dataclass
class Mapping:
    """The index and the loose reads, made when a stage that does not resume needs them."""

    ranks: Ranks
    unitigs: Graph
    store: ReadStore
    spare: ReadStore
    settings: Settings
    log: Log
    latest: Mapper | None = None
    surveyed: LooseReads | None = None

    @property
    def least_match(self) -> int:
        local = (library for library in self.settings.libraries if library.is_local)
        return min(map(self.settings.match_for, local))

    def mapper(self, graph: Graph) -> Mapper:
        """For the root's graph."""
        if self.ranks.any(self.ranks.is_root and not (self.latest and self.latest.graph is graph)):
            self.latest = None
            self.latest = self.ranks.from_root(lambda: Mapper.of(graph, self.least_match))
        assert self.latest
        return self.latest

    @property
    def loose(self) -> LooseReads:
        # Not a cached_property: before Python 3.12 those share a lock, and would block the ranks.
        if not self.surveyed:
            with self.log.stage("mapping") as stage:
                mapper, stores = self.mapper(self.unitigs), (self.store, self.spare)
                self.surveyed = survey_reads(self.ranks, mapper, *stores, self.settings, stage)
        return self.surveyed


def histogram_rows(libraries: Sequence[Mapped]) -> Rows:
    """(the library's place in the list, signed fragment size, pairs)"""
    rows = [(n, *item) for n, m in enumerate(libraries) for item in sorted(m.histogram.items())]
    return np.array(rows, np.int64).reshape(-1, 3)


def survey_reads(
    ranks: Ranks,
    mapper: Mapper,
    store: ReadStore,
    loose: ReadStore,
    settings: Settings,
    stage: Stage,
) -> LooseReads:
    libraries = (
        library
        for library in settings.libraries_in_use
        if library.is_local or library.joins_scaffolds
    )
    surveyed = [
        survey_library(ranks, mapper, store, loose, library, settings.match_for(library), stage)
        for library in libraries
    ]
    return LooseReads(loose, surveyed)


def warn_of_thin_pairs(libraries: Sequence[Mapped], store: ReadStore, log: Log) -> None:
    for mapped in libraries:
        name = mapped.library.name
        if not store.tally([name]).pairs:
            log.warn(f"library {name} holds no pairs, so its reads are used as single reads")
        elif not mapped.fragments:
            log.warn(f"library {name} joins nothing: too few pairs lie on one contig to size it")


def survey_library(
    ranks: Ranks, mapper: Mapper, store: ReadStore, loose: ReadStore, library: Library,
    least_match: int, stage: Stage,
) -> Mapped:  # fmt: skip
    places, blocks = Places.of_unitigs(mapper.graph), store.select([library.name])
    inner, outer, placed_reads = Counter[int](), Counter[int](), 0
    for done, block in enumerate(blocks):
        reads = store.load(block)
        placed = places.place(mapper.graph, mapper.align(reads, least_match))
        found = placed.strands >= 0
        placed_reads += int(found.sum())
        keep = found & ((placed.before < 0) | (placed.after < 0))
        if block.paired:
            first, second = placed.mates()
            apart = (first.strands != second.strands ^ 1) & (found[0::2] | found[1::2])
            pairs = keep[0::2] | keep[1::2] | apart
            outer += signed_sizes(first.take(pairs), second.take(pairs))
            inner += signed_sizes(first.take(~pairs), second.take(~pairs))
            keep = np.repeat(pairs, 2)
        loose.add(library.name, reads.take(keep), block.paired)
        stage.progress(done / len(blocks))
    inner, outer = (sum(ranks.all_gather(sizes), Counter[int]()) for sizes in (inner, outer))
    tally = store.tally([library.name])
    mapped = Mapped(library, least_match, tally.bases // max(tally.reads, 1), inner, inner)
    mapped.learn(inner + outer, places.lengths)
    mapped.first_fragments = mapped.fragments
    share = f"{ranks.total(placed_reads) / max(tally.reads, 1):.1%}"
    stage.note(
        **{library.name: share + (f",{mapped.fragments.describe()}" if mapped.fragments else "")}
    )
    return mapped

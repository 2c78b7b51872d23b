"""One pass maps every read, sizes the fragments, and sets the spanning reads aside."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows
from abyss_mpi.core.strands import reverse
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.spectrum import histogram_of
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.mapping.census import Census
from abyss_mpi.mapping.index import INDEX_BYTES_PER_BASE
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.popped import PoppedAlleles
from abyss_mpi.mapping.records import realign, unchanged_nodes
from abyss_mpi.mapping.spanning import MappedLibrary, SpanningReads
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.reads.store import Block, ReadStore
from abyss_mpi.settings import Library, Settings

MIN_MERGED_RATIO = 9  # With so many merged pairs to each other one, those need no size.


@dataclass
class Mapping:
    """The reads are mapped when a stage first needs them, so a resumed run may never map them."""

    ranks: Ranks
    unitigs: Graph | None  # Until they have been mapped to.
    store: ReadStore
    spanning: SpanningReads
    settings: Settings
    log: Log
    keeps_k: bool = True  # Whether the user gave k, which then holds for the contigs too.
    alleles: PoppedAlleles | None = None

    @property
    def min_match(self) -> int:
        """Return the shortest match that any library that may decide bases accepts."""
        local = (library for library in self.settings.libraries if library.is_local)
        return min(map(self.settings.match_for, local))

    def mapper(self, graph: Graph) -> Mapper:
        """Return a mapper for a graph that all ranks hold."""
        size = INDEX_BYTES_PER_BASE * len(graph.sequences.values)
        require_memory(self.ranks, self.settings.memory, "the index of the graph", 0, size)
        return Mapper.of(self.ranks, graph, self.min_match)

    def allow_for(self, alleles: Ragged, minor_share: float = 0.0) -> None:
        """Account from now on for the reads of these shared alleles, which the graph has lost."""
        if alleles.size:
            self.alleles = PoppedAlleles(self.mapper(Graph.unlinked(alleles)), minor_share)

    def on_unitigs(self) -> None:
        """Align all reads to the unitigs, unless that is done. No survey is made of them yet."""
        if not (unitigs := self.unitigs):
            return
        self.unitigs = None
        self.spanning.restart(unitigs)
        with self.log.stage("mapping") as stage:
            survey = Survey(
                self.ranks, self.mapper(unitigs), self.store, self.spanning, self.alleles
            )
            survey.align_reads(self.settings, stage)
            del survey

    def on(self, graph: Graph) -> SpanningReads:
        """Return the spanning reads on a shared graph that was made from the unitigs."""
        if self.unitigs and self.unitigs.k != graph.k:  # No alignment to them would last.
            self.unitigs = None
            self.spanning.restart(Graph.empty(0))
        self.on_unitigs()
        old, new_numbers = self.spanning.graph, None
        same = old is graph
        if old.k == graph.k and not same:
            new_numbers = self.ranks.from_root(partial(unchanged_nodes, old, graph))
            same = np.array_equal(new_numbers, np.arange(2 * graph.size))
        self.spanning.graph = graph
        del old  # It goes before the new index comes.
        if same and self.spanning.libraries:
            return self.spanning
        with self.log.stage("mapping") as stage:
            mapper = None if same else self.mapper(graph)
            survey = Survey(
                self.ranks, mapper, self.store, self.spanning, self.alleles, new_numbers
            )
            survey.map_reads(graph, self.settings, stage)
            del survey, mapper
        return self.spanning

    def aligned_blocks(self, libraries: Collection[str]) -> Iterator[tuple[Block, Alignments]]:
        """Yield this rank's blocks of all reads, with their alignments to the latest graph."""
        blocks = self.store.select(libraries)
        for done, block in enumerate(blocks):
            self.log.progress(done / len(blocks))
            yield block, self.spanning.all_records.of(block)


def histogram_rows(libraries: Sequence[MappedLibrary]) -> Rows:
    """Return rows of (the library's place in the list, signed fragment size, pairs)."""
    rows = [
        (number, size, pairs)
        for number, mapped in enumerate(libraries)
        for size, pairs in sorted(mapped.histogram.items())
    ]
    return np.array(rows, np.int64).reshape(-1, 3)


def histograms_by_library(settings: Settings, stage: str, rows: Rows) -> dict[str, Rows]:
    """Return the rows of (size, pairs) of each library that joins the contigs or the scaffolds."""
    names = (each.name for each in settings.libraries if getattr(each, f"joins_{stage}"))
    return {name: rows[rows[:, 0] == number, 1:] for number, name in enumerate(names)}


def warn_of_unsized_libraries(
    libraries: Sequence[MappedLibrary], store: ReadStore, log: Log
) -> None:
    """Warn of each library whose fragment sizes could not be learned."""
    for mapped in libraries:
        name, counts = mapped.library.name, store.counts([mapped.library.name])
        if counts.reads and not counts.pairs:
            log.warn(
                "no_pairs", f"library {name} holds no pairs, so its reads are used as single reads"
            )
        elif mapped.fragments or not counts.reads:
            continue
        elif mapped.is_unrelated:
            log.warn(
                "not_mates",
                f"the files of library {name} may not be mates: most pairs map to unrelated "
                "places, so its reads are used as single reads",
            )
        elif mapped.merged.total() <= MIN_MERGED_RATIO * mapped.census.pairs:
            log.warn(
                "unsized_library",
                f"library {name} joins nothing: too few pairs lie on one contig to size it. "
                f"If you know its size, add {name}_de='--mean=SIZE --sd=DEVIATION'",
            )


def mapped_libraries(settings: Settings) -> list[Library]:
    """Return the libraries whose alignments a later stage uses."""
    return [each for each in settings.libraries_in_use if each.is_local or each.joins_scaffolds]


class Survey(NamedTuple):
    """A survey is one pass over all the reads, on one graph."""

    ranks: Ranks
    mapper: Mapper | None  # None if the recorded alignments are to this graph already.
    store: ReadStore
    spanning: SpanningReads
    alleles: PoppedAlleles | None = None
    new_numbers: Ints | None = None  # Of the last graph's nodes, if its alignments can be reused.

    def align_reads(self, settings: Settings, stage: Stage) -> None:
        """Only record the alignments, which is all that the rescue needs."""
        for library in mapped_libraries(settings):
            blocks, placed_reads = self.store.select([library.name]), 0
            for done, block in enumerate(blocks):
                alignments = self.align(block, self.store.load(block), settings.match_for(library))
                placed_reads += int(np.count_nonzero(alignments.paths.lengths))
                stage.progress(done / len(blocks))
            stage.note(**{library.name: f"{self.placed_share(library.name, placed_reads):.1%}"})

    def map_reads(self, graph: Graph, settings: Settings, stage: Stage) -> None:
        """Map each library, and keep its spanning reads."""
        self.spanning.restart(graph)
        for library in mapped_libraries(settings):
            counts, min_match = self.store.counts([library.name]), settings.match_for(library)
            read_length = counts.bases // max(counts.reads - counts.lengths[0], 1)
            mapped = MappedLibrary(library, min_match, read_length)
            self.map_library(mapped, stage)
            self.spanning.libraries.append(mapped)

    def align(self, block: Block, reads: Ragged, min_match: int) -> Alignments:
        """Return a block's alignments, and record them."""
        records = self.spanning.all_records
        if self.mapper is None:
            return records.of(block)
        if self.new_numbers is None:
            alignments = self.mapper.align(reads, min_match)
        else:
            alignments = realign(self.mapper, reads, records.of(block), self.new_numbers, min_match)
        if self.alleles:
            alignments = self.alleles.account_for(reads, alignments, min_match)
        records.record(block, alignments)
        return alignments

    def placed_share(self, library: str, placed_reads: int) -> float:
        """Return the share of a library that all ranks have placed."""
        counts = self.store.counts([library])
        return self.ranks.total(placed_reads) / max(counts.reads - counts.lengths[0], 1)

    def map_library(self, mapped: MappedLibrary, stage: Stage) -> None:
        """Map one library, keep its spanning reads, and learn its fragment sizes."""
        ranks, graph, name = self.ranks, self.spanning.graph, mapped.library.name
        places = ranks.from_root(lambda: Places.of_unitigs(graph))
        blocks = self.store.select([name])
        # The sizes of the pairs that are kept are counted apart, as they are measured again later.
        inner, outer, merged = Census(), Census(), Counter[int]()
        placed_reads = 0
        for done, block in enumerate(blocks):
            reads = self.store.load(block)
            alignments = self.align(block, reads, mapped.min_match)
            placed = places.place(graph, alignments)
            found = placed.strands >= 0
            placed_reads += int(found.sum())
            keep = found & ((placed.before < 0) | (placed.after < 0))
            if block.paired:
                first, second = placed.mates()
                apart = (first.strands != reverse(second.strands)) & (found[0::2] | found[1::2])
                whole = (first.lengths > 0) & (second.lengths > 0)  # Merged mates are one read.
                pairs = keep[0::2] | keep[1::2] | (apart & whole)
                outer += Census.of(first.take(pairs), second.take(pairs))
                inner += Census.of(first.take(~pairs), second.take(~pairs))
                merged += histogram_of(first.lengths[found[0::2] & ~whole])
                keep = np.repeat(pairs, 2)
            kept = np.flatnonzero(keep)
            self.spanning.keep(name, reads.take(kept), block.paired, alignments.take(kept))
            stage.progress(done / len(blocks))
        mapped.inner = ranks.add_up(inner)
        mapped.merged = ranks.add_up(merged)
        mapped.learn(mapped.inner + ranks.add_up(outer), places.lengths)
        mapped.settle()
        mapped.placed_share = self.placed_share(name, placed_reads)
        stage.note(**{name: f"{mapped.placed_share:.1%},{mapped.describe()}".rstrip(",")})

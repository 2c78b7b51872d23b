"""The spanning reads are kept on disk with their paths, so that no later stage maps them again.

Most reads lie well inside a unitig, and a pair of those tells only its fragment size. The spanning
ones are the others: those that cross a junction or an end, and their mates.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import NO_LIMIT, Ints, Ragged
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.census import Census
from abyss_mpi.mapping.fragments import GIVEN_SIGMAS, Fragments
from abyss_mpi.mapping.places import Placed, Places
from abyss_mpi.mapping.records import AlignmentRecords
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.store import Block, ReadStore
from abyss_mpi.settings import Library

# Reads this far from a contig's ends must have their mates on it, in any library of its kind.
MAX_PAIRED_END, MAX_MATE_PAIR = 1500, 50_000
TRUSTED_SHARE = 0.9  # Of a mate. At usual depths, a few mates span any stretch of this length.


@dataclass
class MappedLibrary:
    """Mapping a library tells its read length and its fragment sizes."""

    library: Library
    min_match: int
    read_length: int
    placed_share: float = 0.0  # Of its reads, those with one best place.
    inner: Census = field(default_factory=Census)  # Of the pairs that were not set aside.
    merged: Counter[int] = field(default_factory=Counter)  # The sizes of the merged pairs.
    census: Census = field(default_factory=Census)  # Of all the other pairs.
    fragments: Fragments | None = None  # Without them, no use is made of the pairs.
    settled: tuple[Census, Fragments] | None = None  # What a later census falls back on.

    @property
    def histogram(self) -> Counter[int]:
        """Return the signed sizes of all fragments, merged or not, that lie on one sequence."""
        return self.census.sizes + self.merged

    @property
    def is_unrelated(self) -> bool:
        """Return whether most pairs lie at unrelated places, as if the files were not mates."""
        usual = MAX_PAIRED_END if self.library.joins_contigs else MAX_MATE_PAIR
        mean, deviation = self.library.fragment_size or (0, 0)
        return self.census.is_unrelated(max(usual, mean + GIVEN_SIGMAS * deviation))

    def measured(self, lengths: Ints) -> Fragments | None:
        """Return the sizes that the census shows on sequences of these lengths, if it can."""
        census = self.census
        found = Fragments.learn(census.sizes, lengths, census.mate_length, self.library.outward)
        return found if found and census.bears_out(found) else None

    def describe(self) -> str:
        """Return the sizes for the log, such as FR:400+-50. They include the merged pairs."""
        fragments = self.fragments
        if self.merged and not self.library.fragment_size and not (fragments and fragments.outward):
            sizes = self.histogram if fragments else self.merged
            fragments = Fragments.learn(sizes, np.array([NO_LIMIT]), 0, False)
        return fragments.describe() if fragments else ""

    def learn(self, census: Census, lengths: Ints) -> None:
        """Size the library from a census on sequences of these lengths, or as the user says."""
        self.census, library = census, self.library
        self.fragments = measured = self.measured(lengths)
        if library.fragment_size and census.pairs and (measured or not self.is_unrelated):
            outward = measured.outward if measured else library.outward
            outward = not library.joins_contigs if outward is None else outward
            rate = census.pairs / lengths.sum()
            given = Fragments.given(library.fragment_size, rate, census.mate_length, outward)
            self.fragments = given._replace(contamination=measured.contamination if measured else 0)
        elif not measured and self.settled and not self.is_unrelated:
            self.census, self.fragments = self.settled

    def settle(self) -> None:
        """Keep the present sizes, for any later census that cannot tell them."""
        self.settled = (self.census, self.fragments) if self.fragments else None


class SpanningReads(ReadStore):
    """This store holds a rank's spanning reads, and the alignment of each."""

    graph: Graph  # The one that the paths are in.

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.libraries: list[MappedLibrary] = []
        # These are the alignments of its own blocks, and of those of the store of all reads.
        self.records = self.enter_context(AlignmentRecords(folder))
        self.all_records = self.enter_context(AlignmentRecords(folder))

    @property
    def reach(self) -> int:
        """Return how far beyond the end of a sequence the reads that it recruits can lie."""
        inward = (m.fragments for m in self.libraries if m.library.joins_contigs and m.fragments)
        fragments = [sizes.high for sizes in inward if not sizes.outward]
        return max([self.read_length, *fragments])

    @property
    def read_length(self) -> int:
        """Return the greatest mean read length among the libraries that may decide bases."""
        return max(mapped.read_length for mapped in self.libraries if mapped.library.is_local)

    @property
    def max_trusted_span(self) -> int:
        """Return the longest stretch of an array that a read can be trusted to measure.

        Mates that end in different turns may be merged, into a read with too few. So a stretch
        must be short enough for single mates to span it too, and contradict them.
        """
        merging = [mapped for mapped in self.libraries if mapped.merged]
        lengths = [max(mapped.census.mate_length, max(mapped.merged) // 2) for mapped in merging]
        return int(TRUSTED_SHARE * min(lengths)) if lengths else NO_LIMIT

    def restart(self, graph: Graph) -> None:
        """Forget the reads that span another graph."""
        self.graph, self.libraries, self.blocks = graph, [], []

    def keep(self, library: str, reads: Ragged, paired: bool, alignments: Alignments) -> None:
        """Store a block of reads with their alignments."""
        if reads.size:
            self.add(library, reads, paired)
            self.records.record(self.blocks[-1], alignments)

    def aligned(self, mapped: MappedLibrary) -> Iterator[tuple[Block, Alignments]]:
        """Yield each block of a library with its alignments, without loading the bases."""
        return ((block, self.records.of(block)) for block in self.select([mapped.library.name]))

    def placed_pairs(
        self, mapped: MappedLibrary, places: Places
    ) -> Iterator[tuple[Placed, Placed]]:
        """Yield the places of the first and the second reads, for each block of pairs.

        A read that breaks off may be of another copy of a repeat, and gets no place. In a mate-pair
        library, it has more likely met the fragment's junction.
        """
        for block, alignments in self.aligned(mapped):
            if block.paired:
                placed = places.place(self.graph, alignments)
                if mapped.library.is_local:
                    placed.strands[alignments.are_broken(self.graph)] = -1
                yield placed.mates()

    def census(self, ranks: Ranks, mapped: MappedLibrary, places: Places) -> Census:
        """Return the census of all of a library's pairs, with the spanning ones at these places."""
        ours = Census()
        for first, second in self.placed_pairs(mapped, places):
            ours += Census.of(first, second)
        return ranks.add_up(ours) + mapped.inner

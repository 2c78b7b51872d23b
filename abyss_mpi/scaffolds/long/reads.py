"""The long reads are placed on the unitigs once. Every later step restates those hits."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Ints, Ragged
from abyss_mpi.core.strands import contig_of, unitig_of
from abyss_mpi.core.tables import run_starts, take
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.links import ASSEMBLY, LONG_READS, TRANSCRIPT, Links
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.scaffolds.long.anchors import find_repeats, possible_anchors
from abyss_mpi.scaffolds.long.hits import Hits, find_hits, one_for_each_molecule
from abyss_mpi.scaffolds.long.libraries import is_assembly, long_bases, long_libraries
from abyss_mpi.scaffolds.long.links import find_crossings, find_long_links, on_contigs
from abyss_mpi.scaffolds.long.markers import BYTES_PER_BASE, Markers
from abyss_mpi.scaffolds.long.segments import ReadSegments, Requests, fetch_segments

MIN_ANCHOR_MARKERS = 25  # With fewer, many of the reads that cross a unitig have no hit on it.
SURE_READS = 4  # So many reads outweigh a difference in depth between the contigs that they link.
MIN_PLACED_SHARE = 0.5  # Of a library's bases. Junk and reads within repeats are far fewer.
MIN_INTRON, MAX_EXON = 40, 3000  # A library with an intron in so many bases is of transcripts.


class LongReads(NamedTuple):
    """This is what the long reads show. Only the root has any hits."""

    hits: Hits  # On unitigs that are no repeats.
    spliced: Flags  # For each long library, whether it is of transcripts.
    repeats: Flags  # For each unitig, whether the reads show it to be one.

    @classmethod
    def of(cls, mapping: Mapping, annotated: AnnotatedGraph, contigs: Contigs) -> "LongReads":
        """Place all long reads on the unitigs that may be anchors."""
        ranks, unitigs = mapping.ranks, annotated.graph.sequences
        size = BYTES_PER_BASE * len(unitigs.values)
        require_memory(ranks, mapping.settings.memory, "the markers for long reads", 0, size)
        markers = ranks.from_root(
            lambda: Markers.of(unitigs, annotated.copies > 0, possible_anchors(annotated, contigs))
        )
        hits = find_hits(mapping, markers)
        if ranks.is_root:
            warn_of_foreign_libraries(mapping, hits)
        hits = one_for_each_molecule(hits)
        whole = np.zeros_like(hits.nodes), unitigs.lengths[unitig_of(hits.nodes)] - markers.k + 1
        hits = take(hits, markers.within(hits.nodes, *whole) >= MIN_ANCHOR_MARKERS)
        spliced = are_spliced(hits, len(long_libraries(mapping)))
        repeats = find_repeats(annotated, take(hits, ~spliced[hits.libraries]))
        return cls(take(hits, ~repeats[unitig_of(hits.nodes)]), spliced, repeats)

    @property
    def unspliced(self) -> "LongReads":
        """Return the reads that hold every base between their hits, and so may fill a gap."""
        return self._replace(hits=take(self.hits, ~self.spliced[self.hits.libraries]))

    @property
    def trusted(self) -> Flags:
        """Return which unitigs have a hit."""
        return np.bincount(unitig_of(self.hits.nodes), minlength=len(self.repeats)) > 0

    def on(self, graph: Graph, contigs: Contigs) -> tuple[Hits, Ints]:
        """Return the hits as they lie on these contigs, and the contigs' lengths."""
        places = Places.of_paths(graph, contigs.paths, self.trusted)
        return on_contigs(self.hits, places), places.lengths

    def links(
        self, mapping: Mapping, graph: Graph, contigs: Contigs, one_will_do: bool = False
    ) -> Links:
        """Return, on the root, the links that each library makes between these contigs."""
        (hits, lengths), depths, parts = self.on(graph, contigs), contigs.depths(graph), []
        for number, library in enumerate(long_libraries(mapping)):
            links = find_long_links(take(hits, hits.libraries == number), lengths, graph.k)
            assembled = is_assembly(mapping, library)
            unspliced = ASSEMBLY if assembled else LONG_READS
            links.evidence[:] = TRANSCRIPT if self.spliced[number] else unspliced
            given = library.scaffold_pairs[0] if library.scaffold_pairs else library.min_pairs
            enough = links.support >= (given or (1 if one_will_do or assembled else 2))
            linked = depths[contig_of(np.array([links.sources, links.targets]))]
            alike = linked.max(axis=0) < MAX_UNIQUE_COPIES * linked.min(axis=0)
            parts.append(links.take(enough & (alike | (links.support >= SURE_READS))))
        return Links.joined(parts)

    def segments(
        self, mapping: Mapping, graph: Graph, paths: Ragged, sequences: Ragged, ends: Ints,
        following: Ints,
    ) -> ReadSegments:  # fmt: skip
        """Return the segments of this rank's share of some joins between these spelled paths."""
        places = Places.of_paths(graph, paths, self.trusted)
        crossings = find_crossings(on_contigs(self.unspliced.hits, places), places.lengths, graph.k)
        return fetch_segments(mapping, Requests.of(crossings, ends, following), sequences, graph.k)


def warn_of_foreign_libraries(mapping: Mapping, hits: Hits) -> None:
    """Warn of each library of `long` most of whose bases are in reads that have no hit."""
    placed = take(hits, run_starts(hits.reads)[:-1])
    for number, library in enumerate(long_libraries(mapping)):
        bases = placed.read_lengths[placed.libraries == number].sum()
        share = float(bases / max(long_bases(mapping, library), 1))
        if library.long and share < MIN_PLACED_SHARE:
            sentence = (
                f"only {share:.1%} of the long reads of library {library.name} match the short "
                "reads' assembly: they may be of another sample, or have over 20% of errors"
            )
            mapping.log.warn("long_reads_unplaced", sentence, share, MIN_PLACED_SHARE)


def are_spliced(hits: Hits, libraries: int) -> Flags:
    """Return, for each library, whether its sequences often skip a stretch of a unitig."""
    skipped = hits.begins[1:] - hits.ends[:-1] - (hits.read_begins[1:] - hits.read_ends[:-1])
    is_intron = (np.diff(hits.reads) == 0) & (np.diff(hits.nodes) == 0) & (skipped >= MIN_INTRON)
    introns = np.bincount(hits.libraries[1:], is_intron, libraries)
    return MAX_EXON * introns > np.bincount(hits.libraries, hits.ends - hits.begins, libraries)

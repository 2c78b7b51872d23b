"""Read pairs are placed on the contigs, and give links between their ends."""

from collections.abc import Sequence

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.strands import contig_of
from abyss_mpi.core.tables import distinct
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.mapping.links import Hints, Links, pair_links
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.spanning import MappedLibrary, SpanningReads


def find_links(
    searcher: Searcher, contigs: Contigs, spanning: SpanningReads,
    libraries: Sequence[tuple[MappedLibrary, int | None]], is_community: bool,
) -> tuple[Ints, Links]:  # fmt: skip
    """Return the contigs' lengths and, on the root, the links between contigs of like depth.

    Each library comes with the fewest pairs that make one of its links, or None for the default.
    """
    ranks, annotated = searcher
    places = ranks.from_root(lambda: contig_places(annotated, contigs))

    def hints(our_ends: Ints) -> Hints:
        ends = distinct(ranks.gather_array(our_ends))
        return searcher.direct(lambda: graph_hints(searcher, contigs, ends))

    parts = [
        pair_links(ranks, places, spanning, mapped, min_pairs, hints, is_community)
        for mapped, min_pairs in libraries
    ]
    links, graph = Links.joined(parts), annotated.graph
    if ranks.is_root:
        linked = contig_of(np.array([links.sources, links.targets]))
        copies, depths = contigs.anchor_means(graph, annotated.copies), contigs.depths(graph)
        links = links.take(annotated.are_alike(copies[linked], depths[linked]))
    return places.lengths, links


def contig_places(annotated: AnnotatedGraph, contigs: Contigs) -> Places:
    """Return where the anchors and the unique unitigs lie on the contigs.

    Repeats get no place, since a read on one may come from a copy that no contig holds.
    """
    trusted = contigs.anchors | (annotated.copies < MAX_UNIQUE_COPIES)
    return Places.of_paths(annotated.graph, contigs.paths, trusted)


def graph_hints(searcher: Searcher, contigs: Contigs, ends: Ints) -> Hints:
    """Search on from these ends, to say which of them lead to a dead end or to one other contig."""
    end_count, found = 2 * contigs.paths.size, searcher.search(contigs, ends)
    lengthened = contigs.along(ends, 1).followed_by(found.tails)
    last_nodes = lengthened.values[lengthened.starts[1:] - 1]
    dead, following = np.zeros(end_count, bool), ints(end_count, fill=-1)
    dead[ends] = searcher.annotated.graph.dead_ends[last_nodes]
    following[ends] = contigs.starting_with[found.anchors]
    return Hints(dead, following)

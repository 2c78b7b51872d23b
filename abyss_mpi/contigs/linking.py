"""The links that libraries make between contigs."""

from collections.abc import Sequence

import numpy as np

from abyss_mpi.arrays import Ints
from abyss_mpi.contigs.copies import MOST_UNIQUE_COPIES, equally_deep
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search import ANCHOR, Guide, search
from abyss_mpi.mapping.links import Hints, Links, pair_links
from abyss_mpi.mapping.loose import LooseReads, Mapped
from abyss_mpi.mapping.places import Places
from abyss_mpi.ranks import Ranks


def contig_places(guide: Guide, contigs: Contigs) -> Places:
    """A read on a repeat may come from a copy that no contig holds, so repeats have no place."""
    return Places.of_paths(
        guide.graph, contigs.paths, contigs.anchors | (guide.copies < MOST_UNIQUE_COPIES)
    )


def graph_hints(guide: Guide, contigs: Contigs) -> Hints:
    strands = contigs.strands
    ends = np.arange(strands.size)
    found, _, tails = search(guide, contigs.anchors, strands, ends)
    lengthened = strands.followed_by(tails)
    dead = guide.graph.successors[lengthened.values[lengthened.starts[1:] - 1]].max(axis=1) < 0
    return Hints(dead, contigs.starting_with(strands)[found[:, ANCHOR]])


def find_links(
    ranks: Ranks, guide: Guide, contigs: Contigs, loose: LooseReads,
    libraries: Sequence[tuple[Mapped, int | None]],
) -> tuple[Ints, Links]:  # fmt: skip
    """The contigs' lengths, and on the root the links of each library with its fewest pairs."""
    places = contig_places(guide, contigs)
    hints = ranks.from_root(lambda: graph_hints(guide, contigs))
    parts = [pair_links(ranks, places, loose, mapped, least, hints) for mapped, least in libraries]
    links, paths = Links.joined(parts), contigs.paths
    kmers = guide.graph.kmers[paths.values >> 1] * contigs.anchors[paths.values >> 1]
    copies = paths.sums(kmers * guide.copies[paths.values >> 1]) / paths.sums(kmers)
    alike = equally_deep(copies[links.sources >> 1], copies[links.targets >> 1])
    return places.lengths, links.take(alike)

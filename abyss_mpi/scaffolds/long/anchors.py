r"""The long reads say which unitigs are repeats, whatever their depth, and which joins are false.

    A ====\       /==== B       R is a repeat, as its reads come from two places and go on to two.
           RRRRRRR              A unitig of a deep plasmid is none, since all its reads agree.
    C ====/       \==== D

The contigs are then cut back to unitigs that are no repeats, and those make the ends of bridges.
"""

import numpy as np

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.copies import MAX_DEPTH_RATIO
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Ragged
from abyss_mpi.core.medians import group_medians
from abyss_mpi.core.strands import contig_of, unitig_of
from abyss_mpi.core.tables import run_starts, take
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph
from abyss_mpi.layout.joins import SIGMAS
from abyss_mpi.mapping.links import Links
from abyss_mpi.mapping.places import Places
from abyss_mpi.scaffolds.long.hits import Hits
from abyss_mpi.scaffolds.long.links import both_ways, find_long_links, forks

# A link counts against another from two reads, and from this share of what is usual for a link.
MIN_RIVAL_READS, MIN_RIVAL_SHARE = 2, 0.15
REFUTING_RATIO = 4  # A join is cut if so many times more reads go another way than along it.


def possible_anchors(annotated: AnnotatedGraph, contigs: Contigs) -> Flags:
    """Return the unitigs that short reads have not shown to be repeats. Depth alone does not."""
    uses, unique = contigs.uses(), contigs.anchors | (annotated.copies < MAX_UNIQUE_COPIES)
    return ((uses == 1) & unique) | ((uses == 0) & (annotated.copies > 0))


def rivals(links: Links) -> Flags:
    """Return which links have too many reads to be chimeras or misplaced."""
    usual = np.median(links.expected) if len(links.expected) else 0
    return links.support >= max(MIN_RIVAL_READS, MIN_RIVAL_SHARE * usual)


def find_repeats(annotated: AnnotatedGraph, hits: Hits) -> Flags:
    """Return the unitigs whose reads fork on both sides, or on one side with some other sign.

    One fork alone may lead to two forms of what lies there. The other signs are that the unitig
    follows itself, or is deeper than one copy, or than what lies beyond the fork.
    """
    graph, lengths = annotated.graph, annotated.graph.sequences.lengths
    links = find_long_links(hits, lengths, graph.k)
    links = both_ways(links.take(rivals(links)))
    forked = forks(links, lengths, graph.k)
    links = links.take(forked[links.sources])
    beyond = Ragged(unitig_of(links.targets), run_starts(links.sources))
    targets = beyond.values
    depths = group_medians(beyond.owners, beyond.size, graph.depths[targets], lengths[targets])
    unitigs = unitig_of(links.sources[beyond.starts[:-1]])

    signs = annotated.copies >= MAX_UNIQUE_COPIES
    signs[unitigs[graph.depths[unitigs] >= MAX_DEPTH_RATIO * depths]] = True
    signs[unitig_of(links.sources[links.sources == links.targets])] = True
    return forked.reshape(-1, 2).sum(axis=1) + signs >= 2


def refuted_nodes(graph: Graph, contigs: Contigs, trusted: Flags, hits: Hits) -> Flags:
    """Return the trusted nodes after which the reads go another way than their contig does."""
    places = Places.of_paths(graph, contigs.paths, trusted)
    hits = take(hits, trusted[unitig_of(hits.nodes)])
    links = both_ways(find_long_links(hits, graph.sequences.lengths, graph.k, 1))
    strands, slack = places.strands[links.sources], SIGMAS * links.errors
    arrivals = places.offsets[links.sources] + graph.sequences.lengths[unitig_of(links.sources)]
    arrivals = arrivals + links.gaps
    agrees = strands == places.strands[links.targets]
    agrees &= abs(arrivals - places.offsets[links.targets]) <= slack
    agrees |= (strands < 0) | (arrivals >= places.lengths[contig_of(strands)] - graph.k - slack)
    along = np.bincount(links.sources, links.support * agrees, 2 * graph.size)
    refuting = ~agrees & rivals(links) & (links.support >= REFUTING_RATIO * along[links.sources])
    refuted = np.zeros(2 * graph.size, bool)
    refuted[links.sources[refuting]] = True
    return refuted

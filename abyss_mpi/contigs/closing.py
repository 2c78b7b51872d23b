"""A join is closed by the path through the graph that fits its gap."""

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.contigs.search.searcher import Searcher
from abyss_mpi.core.arrays import columns
from abyss_mpi.core.strands import reverse
from abyss_mpi.graph.paths import path_sums
from abyss_mpi.layout.joins import Joins

# A path may miss the gap by this many standard errors. That keeps nearly every true path, and a
# wider window would admit more false ones.
PATH_SIGMAS = 3


def close_joins(
    searcher: Searcher, contigs: Contigs, joins: Joins, slack: int, reach: int
) -> tuple[Contigs, Joins]:
    """Return the contigs with every join closed that can be, and the joins that stay open.

    Of several paths that fit, the best is taken only if pairs, which span `reach` bases, have had
    their say along all of it. Further off, it might mix the copies of a repeat. An array is
    spelled only if one turn more or less would not fit.
    """
    graph, ends = searcher.annotated.graph, np.arange(2 * contigs.paths.size)
    ends = ends[ends < reverse(joins.following)]  # Each join once.
    following, kmers = joins.following[ends], joins.gaps[ends] + graph.k - 1
    tolerance = PATH_SIGMAS * joins.errors[ends] + slack
    first_nodes = contigs.first_nodes[following]
    goals = columns(first_nodes, np.floor(kmers - tolerance), np.ceil(kmers + tolerance))
    found = searcher.search(contigs, ends, goals)
    best_will_do = (kmers <= reach) & (searcher.annotated.diploid | (found.guesses == 0))
    closed = (found.anchors >= 0) & ((found.way_counts == 1) | best_will_do)
    misses = abs(path_sums(found.ways, graph.kmers) - kmers)
    closed &= found.loops - misses > tolerance
    contigs, new_ends = contigs.stitched(ends[closed], following[closed], found.ways.take(closed))
    return contigs, joins.renumbered(ends[~closed], new_ends, contigs.paths.size)

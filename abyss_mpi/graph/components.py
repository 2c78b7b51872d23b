"""The components of a community's graph are dealt among the ranks, and cleaned there.

With no one depth, nothing ties the cleaning of one component to another's. The root sees only a
hash of each unitig's two junctions, and from those packs whole components into lots. The lots do
not depend on the number of ranks, so nor does the result. A genome's graph is one lot.
"""

from collections import Counter

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, columns, gathered, ints, offsets
from abyss_mpi.core.connected import lowest_connected
from abyss_mpi.core.strands import reverse
from abyss_mpi.core.tables import joined, sorted_groups, take
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.cleaning import Cleaned, clean_graph
from abyss_mpi.graph.graph import Graph, check_limits, find_successors
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.kmers.encoding import end_kmers, reverse_complements
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import hash_kmers
from abyss_mpi.parallel import Ranks
from abyss_mpi.settings import Settings

LOT_UNITIGS = 1 << 13  # So many hide the cost of Python, and are cleaned within the cache.


def clean_components(
    ranks: Ranks, own: Graph, thresholds: Thresholds, settings: Settings
) -> Cleaned:
    """Return to the root the clean graph of all ranks' `own` unitigs, which need have no edges."""
    k, unitigs = own.k, (own.sequences, own.coverage)
    count = 1 if thresholds.depth else ranks.total(own.size) // LOT_UNITIGS + 1

    def clean(sequences: Ragged, coverage: Ints) -> Cleaned:
        check_limits(sequences)
        graph = Graph(k, sequences, coverage, find_successors(sequences, k))
        return clean_graph(ReducedGraph.of(graph), thresholds, settings)

    if count == 1:
        return clean(*ranks.gather_table(unitigs))
    lots = lots_of(ranks, own.sequences, k, count)
    arrived = ranks.deal(lambda chosen: (take(unitigs, chosen), lots[chosen]), lots % ranks.size)
    mine, numbers = joined([(take(unitigs, ints(0)), ints(0)), *arrived])
    del arrived
    order, starts = sorted_groups(numbers[:, None])
    members = Ragged(order, starts)
    ours = {
        int(numbers[order[start]]): clean(*take(mine, members.item(index)))
        for index, start in enumerate(starts[:-1])
    }
    del mine
    results = {lot: each for share in ranks.gather(ours) for lot, each in share.items()}
    return together([results[lot] for lot in sorted(results)], k)


def together(parts: list[Cleaned], k: int) -> Cleaned:
    """Return the results of separate lots as one."""
    graphs = [Graph.empty(k), *(part.graph for part in parts)]
    return Cleaned(
        Graph.of(k, *joined([(graph.sequences, graph.coverage) for graph in graphs])),
        Bubbles.joined([Bubbles.none(), *(part.bubbles for part in parts)]),
        sum((part.removed for part in parts), Counter[str]()),
        Ragged.joined([graphs[0].sequences, *(part.weak for part in parts)]),
    )


def lots_of(ranks: Ranks, sequences: Ragged, k: int, count: int) -> Ints:
    """Return the lot of each of this rank's unitigs. The fullest is lot 0, which is the root's."""
    heads = end_kmers(sequences, k - 1)
    hashes = hash_kmers(heads, k - 1) + hash_kmers(reverse_complements(heads, k - 1), k - 1)
    shares, lots = ranks.gather(hashes), {}
    if ranks.is_root:
        hashes = np.concatenate(shares)
        order, starts = sorted_groups(hashes[:, None])
        # Each end is linked to the next of its junction, and to the other end of its unitig.
        places, following = ints(len(order)), np.arange(1, len(order) + 1)
        places[order], following[starts[1:] - 1] = following - 1, -1
        lowest = lowest_connected(columns(following, gathered(places, reverse(order))))
        whole = gathered(hashes, gathered(order, gathered(lowest, places[0::2]))) % count
        whole = (whole - np.bincount(whole).argmax()) % count
        lots = dict(
            enumerate(np.split(whole, offsets(np.array(list(map(len, shares))))[1:-1] // 2))
        )
    return ranks.scatter(lots)[0]

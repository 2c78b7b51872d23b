"""The graph gets its thin sequence back, and loses its minor strains. Start at `rescue`."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.rescue.strains import find_minor_variants
from abyss_mpi.rescue.thin import clean, popped_variants, rescue_graph, rescue_stems


class Rescued(NamedTuple):
    """This is what the rescue has to tell, besides the graph that the reads now lie on."""

    small_k: int  # The k that thin sequence was assembled at, or 0 if there was none.
    variants: Ragged  # On the root, the sequences that it removed as variants of others.


def rescue(mapping: Mapping, depth: float) -> Rescued:
    """Move the reads to a mended graph. `depth` is the spectrum's one depth, or 0."""
    ranks, settings = mapping.ranks, mapping.settings
    mapping.on_unitigs()
    with mapping.log.stage("rescue") as stage:
        graph, small_k, variants = rescue_graph(mapping, depth, stage)
        minor = np.zeros(graph.size, bool)
        if settings.longest_graph_bubble:
            minor, depth = find_minor_variants(mapping, graph, depth)
        if minor.any():
            stage.note(variants=int(minor.sum()))
            # No rank holds the last graph any longer when the shared copy of this one comes.
            if ranks.is_root:
                variants = Ragged.joined([variants, graph.sequences.take(minor)])
                graph, bubbles, _ = clean(ReducedGraph.of(graph).without(minor), depth, settings)
                variants = Ragged.joined([variants, popped_variants(bubbles, graph.k)])
            else:
                graph = Graph.empty(graph.k)
            graph = ranks.from_root(lambda: graph)
        stage.note(unitigs=graph.size)
    mapping.on(graph)
    mapping.on(rescue_stems(mapping, depth))
    return Rescued(small_k, variants)

"""The graph gets its thin sequence back, and loses its minor strains. Start at `rescue`."""

from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.rescue.strains import find_minor_variants
from abyss_mpi.rescue.thin import clean, rescue_graph, rescue_stems


def rescue(mapping: Mapping, depth: float) -> int:
    """Move the reads to a mended graph, and return the small k if that added any sequence.

    `depth` is the one depth of the spectrum, or 0. It is only a start, as cleaning is local.
    """
    ranks, settings = mapping.ranks, mapping.settings
    mapping.on_unitigs()
    with mapping.log.stage("rescue") as stage:
        graph, small_k = rescue_graph(mapping, depth, stage)
        if settings.longest_graph_bubble:
            variants, depth = find_minor_variants(mapping, graph, depth)
            if variants.any():
                stage.note(variants=int(variants.sum()))
                # No rank holds the last graph any longer when the shared copy of this one comes.
                if ranks.is_root:
                    graph = clean(ReducedGraph.of(graph).without(variants), depth, settings)
                else:
                    graph = Graph.empty(graph.k)
                graph = ranks.from_root(lambda: graph)
        stage.note(unitigs=graph.size)
    mapping.on(graph)
    mapping.on(rescue_stems(mapping, depth))
    return small_k

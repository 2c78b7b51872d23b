"""The graph gets its thin sequence back, and loses its minor strains. Start at `rescue`."""

from typing import NamedTuple

from abyss_mpi.core.arrays import Flags, Ragged
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.rescue.populations import is_population, population_variants
from abyss_mpi.rescue.strains import find_minor_variants
from abyss_mpi.rescue.thin import clean, removed_variants, rescue_graph, rescue_stems
from abyss_mpi.sample.composition import starting_depth


class Rescued(NamedTuple):
    """This is what the rescue has to tell, besides the graph that the reads now lie on."""

    small_k: int  # The k that thin sequence was assembled at, or 0 if there was none.
    variants: Ragged  # On the root, the sequences that it removed as variants of others.


def rescue(mapping: Mapping, depth: float) -> Rescued:
    """Move the reads to a mended graph. `depth` is the spectrum's one depth, or 0."""
    ranks, settings = mapping.ranks, mapping.settings
    mapping.on_unitigs()
    with mapping.log.stage("rescue") as stage:
        depth = starting_depth(mapping, depth)
        stage.note(depth=depth)
        graph, small_k, variants = rescue_graph(mapping, depth, stage)
        removed = [variants]

        def remove(flags: Flags) -> None:
            nonlocal graph
            # No rank holds the last graph any longer when the shared copy of this one comes.
            if ranks.is_root:
                removed.append(graph.sequences.take(flags))
                cleaned = clean(ReducedGraph.of(graph, flags), depth, settings)
                removed.append(removed_variants(cleaned))
                graph = cleaned.graph
            else:
                graph = Graph.empty(graph.k)
            graph = ranks.from_root(lambda: graph)

        if settings.longest_graph_bubble:
            if is_population(ranks, graph):
                depth = 0.0  # It may have been that of the variants.
                while (minor := population_variants(ranks, graph)).any():
                    remove(minor)
                mapping.allow_for(ranks.from_root(lambda: Ragged.joined(removed)))
            minor, depth = find_minor_variants(mapping, graph, depth)
            if minor.any():
                remove(minor)
        variants = Ragged.joined(removed)
        stage.note(variants=variants.size, unitigs=graph.size)
    mapping.on(graph)
    mapping.on(rescue_stems(mapping, depth))
    return Rescued(small_k, variants)

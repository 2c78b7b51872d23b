"""Phase one turns the stored reads into a clean sequence graph, by either backend."""

from dataclasses import replace

from abyss_mpi.core.errors import LackOfMemory, TooFewReads
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.components import clean_components
from abyss_mpi.kmers.choice import choose_k
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom import backend as bloom
from abyss_mpi.unitigs.partitioned import backend as partitioned
from abyss_mpi.unitigs.partitioned.room import TableTooLarge
from abyss_mpi.unitigs.result import Unitigs


def make_unitigs(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Unitigs:
    """Choose k unless it is given, build the graph with the chosen backend, clean and share it."""
    libraries = settings.graph_library_names
    settings = replace(settings, k=settings.k or choose_k(ranks, store, libraries, log))
    k = settings.k
    store.require_kmers(libraries, k)
    unitigs = build_graph(ranks, store, settings, log)
    with log.stage("cleaning") as stage:
        graph, popped, removed, _ = clean_components(
            ranks, unitigs.graph, unitigs.thresholds, settings
        )
        stage.note(**removed, unitigs=graph.size, bases=len(graph.sequences.values))
        unitigs = unitigs._replace(graph=graph, bubbles=Bubbles.joined([unitigs.bubbles, popped]))
        unitigs = unitigs._replace(graph=ranks.from_root(lambda: unitigs.graph))
    if not unitigs.graph.size:
        raise TooFewReads(f"nothing is left of the graph of {k}-mers: lower k, c, e or t")
    return unitigs


def build_graph(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Unitigs:
    """Run the chosen backend. On one node, an unnamed one gives way if its table cannot fit."""
    if settings.backend == "hash":
        try:
            return partitioned.build_graph(ranks, store, settings, log)
        except TableTooLarge as lack:
            if settings.backend_is_named or ranks.nodes > 1:
                advice = "use more nodes, backend=bloom, or a higher kc"
                raise LackOfMemory(f"{lack}: {advice}") from None
            log.warn("bloom_backend", f"{lack}, so the Bloom backend is used")
    return bloom.build_graph(ranks, store, settings, log)

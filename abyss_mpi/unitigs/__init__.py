"""Phase one: from the read store to a clean sequence graph."""

from typing import NamedTuple

from abyss_mpi.errors import AssemblyError
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.cleaning import clean_graph
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.log import Log
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.partitioned import build_graph


class Unitigs(NamedTuple):
    """The graph and the bubbles are on the root alone."""

    graph: Graph
    bubbles: Bubbles
    spectrum: Spectrum


def make_unitigs(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Unitigs:
    k = settings.k
    libraries = [library.name for library in settings.libraries if library.feeds_graph]
    tally = store.tally(libraries)
    if tally.longest < k:
        raise AssemblyError(f"k={k} is longer than the longest read, {tally.longest} bases")
    with Counts(settings.scratch_folder, k) as counts:
        with log.stage("counting") as stage:
            least = 2 if settings.least_count is None else settings.least_count
            count_kmers(ranks, store.reads(libraries), k, tally.kmers(k), least, counts, stage)
            thresholds = Thresholds.choose(counts.spectrum, settings)
            stage.note(distinct=counts.spectrum.at_least(1), **thresholds.by_key())
        if not counts.spectrum.at_least(thresholds.count):
            times = max(thresholds.count, 1)
            raise AssemblyError(f"no {k}-mer was seen {times} times: lower k or kc")
        graph, bubbles = build_graph(ranks, counts, thresholds, settings, log)
    with log.stage("cleaning") as stage:
        graph, popped, removed = clean_graph(graph, thresholds, settings)
        stage.note(**removed, unitigs=graph.size, bases=len(graph.sequences.values))
    if not ranks.any(graph.size > 0):
        raise AssemblyError(
            f"nothing is left after cleaning the graph of {k}-mers: lower k, c, e or t"
        )
    return Unitigs(graph, bubbles.extended(popped), counts.spectrum)

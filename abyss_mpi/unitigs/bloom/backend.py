"""The Bloom backend suits one node with little memory, as it holds no table of all k-mers."""

from collections.abc import Iterator

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.files import Scratch
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import without_unitigs
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom.depths import measure_depths
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.sampling import sample_solid
from abyss_mpi.unitigs.bloom.sizing import RUNAWAY_RATE
from abyss_mpi.unitigs.bloom.solid import add_short_scale, count_solid
from abyss_mpi.unitigs.bloom.traversal import read_unitigs, traverse
from abyss_mpi.unitigs.result import Unitigs, choose_thresholds, require_room_for_later


def build_graph(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Unitigs:
    """Put the solid k-mers in a filter, walk it for unitigs, and then measure their depths."""
    hasher, libraries = Hasher.of(settings.k, settings.mask), settings.graph_library_names
    counts = store.counts(libraries)

    def blocks() -> Iterator[Ragged]:
        """Start a pass that shows its progress in whichever stage is running."""
        return store.reads(libraries, stage.progress)

    reads = HashedReads(hasher, blocks)
    stage: Stage
    with log.stage("spectrum") as stage:
        total = counts.kmers(settings.k)
        spectrum = estimate_spectrum(ranks, blocks(), total, settings.k, settings.mask)
        thresholds = choose_thresholds(spectrum, settings, stage)
    require_room_for_later(ranks, spectrum, thresholds, settings)
    with log.stage("filter") as stage:
        if settings.solid == "sampled":
            bloom = sample_solid(ranks, reads, spectrum, counts.bases, settings, stage)
        else:
            bloom = count_solid(ranks, reads, spectrum, thresholds.count, settings, stage)
        stage.note(B=f"{bloom.blocks.nbytes / 2**20:.1f}M", H=settings.hashes)
        stage.note(false_positive_rate=bloom.false_positive_rate(bloom.last))
        if bloom.false_positive_rate(bloom.last) > RUNAWAY_RATE:
            raise AssemblyError("the filter of solid k-mers is too full to walk: raise B, kc or g")
    if settings.spaced_seed and settings.solid != "sampled":
        with log.stage("short scale") as stage:
            add_short_scale(ranks, bloom, reads, counts, thresholds.count, settings)
    with log.stage("traversal") as stage, Scratch(settings.scratch_folder) as found:
        starts = traverse(ranks, bloom, reads, counts.reads, found, stage)
        del bloom  # The filter and the graph are never held together.
        ranks.barrier()
        graph = read_unitigs(found, starts, settings.k)
        stage.note(unitigs=graph.size)
    with log.stage("depths") as stage:
        sequences, coverage = measure_depths(ranks, graph, reads, thresholds.erosion)
        del graph  # Each copy of the bases goes before the next but one is made.
        graph = Graph.of(settings.k, sequences, coverage)
        del sequences
        # A k-mer of a read counts at least 1, so these unitigs are mostly false positives.
        graph = without_unitigs(graph, graph.coverage < graph.kmers / 2)
        stage.note(unitigs=graph.size, bases=len(graph.sequences.values))
    return Unitigs(graph, Bubbles.none(), spectrum, thresholds)

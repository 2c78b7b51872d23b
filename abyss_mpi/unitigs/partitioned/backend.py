"""The hash backend runs phase one of ABySS 1.0, on k-mers partitioned over the ranks."""

from dataclasses import replace
from functools import partial

from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.encoding import key_length
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.partitioned.bubbles import pop_bubbles
from abyss_mpi.unitigs.partitioned.coverage import remove_low_coverage
from abyss_mpi.unitigs.partitioned.erosion import erode
from abyss_mpi.unitigs.partitioned.inner import InnerKmers
from abyss_mpi.unitigs.partitioned.loading import partition_kmers
from abyss_mpi.unitigs.partitioned.merging import merge_segments, walk_segments
from abyss_mpi.unitigs.partitioned.room import require_room, usual_bytes
from abyss_mpi.unitigs.partitioned.spaced_seeds import merge_spaced_seeds
from abyss_mpi.unitigs.partitioned.tips import trim_tips
from abyss_mpi.unitigs.result import Unitigs, choose_thresholds, require_room_for_later

# Counting more k-mers takes long, so a first part of them shows whether the graph will fit.
MAX_UNCHECKED_KMERS = 2 * 10**9


def build_graph(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Unitigs:
    """Count the k-mers, find their edges, clean their graph, and merge it into unitigs."""
    k, libraries = settings.k, settings.graph_library_names
    table, inner, spectrum, thresholds = load_table(ranks, store, settings, log)
    remove_errors(ranks, table, inner, thresholds, settings, log)
    del inner  # Shortcuts spell its k-mers, and the bubbles and segments need its room.
    bubbles = Bubbles.none()
    # In spaced seeds, one changed base makes a bubble in each half, and both must go alike.
    if not settings.spaced_seed:
        with log.stage("bubbles") as stage:
            bubbles = pop_bubbles(ranks, table, settings.longest_kmer_bubble, thresholds.depth)
            stage.note(bubbles=bubbles.size)
    with log.stage("merging") as stage:
        segments = walk_segments(ranks, table, stage.progress)
        if settings.spaced_seed:
            reads = store.reads(libraries, stage.progress)
            graph = merge_spaced_seeds(ranks, table, segments, Hasher.of(k, settings.mask), reads)
        else:
            del table
            graph = merge_segments(ranks, segments, k)
        stage.note(unitigs=ranks.total(graph.size), bases=ranks.total(len(graph.sequences.values)))
    return Unitigs(graph, bubbles, spectrum, thresholds)


def load_table(
    ranks: Ranks, store: ReadStore, settings: Settings, log: Log
) -> tuple[KmerTable, InnerKmers, Spectrum, Thresholds]:
    """Count the k-mers, choose the thresholds, and put the solid ones in their owners' tables."""
    k, libraries = settings.k, settings.graph_library_names
    total = store.counts(libraries).kmers(k)
    check = partial(check_memory, ranks, settings)
    with Counts(settings.scratch_folder, k, settings.spaced_seed) as counts:
        with log.stage("counting") as stage:
            min_count = 2 if settings.min_count is None else settings.min_count
            early_check = check if total > MAX_UNCHECKED_KMERS else None
            count_kmers(ranks, store.reads(libraries), total, min_count, counts, stage, early_check)
            thresholds = choose_thresholds(counts.spectrum, settings, stage)
        check(counts.spectrum)
        table, inner = partition_kmers(ranks, counts, thresholds, settings.memory, log)
    return table, inner, counts.spectrum, thresholds


def remove_errors(
    ranks: Ranks, table: KmerTable, inner: InnerKmers, thresholds: Thresholds, settings: Settings,
    log: Log,
) -> None:  # fmt: skip
    """Erode dead ends, and remove tips and weak chains."""
    if table.spaced_seed:  # Its lagging adjacency has the bits of the count on the rarer strand.
        thresholds = replace(thresholds, strand_erosion=0)
    with log.stage("erosion") as stage:
        stage.note(kmers=erode(ranks, table, inner, thresholds))
    with log.stage("tips") as stage:
        tips, rounds = trim_tips(ranks, table, settings.longest_tip)
        stage.note(tips=tips, rounds=rounds)
    with log.stage("coverage") as stage:
        chains = remove_low_coverage(ranks, table, thresholds.coverage)
        stage.note(chains=chains)
        if chains:
            stage.note(eroded=erode(ranks, table, inner, thresholds))
            stage.note(tips=trim_tips(ranks, table, settings.longest_tip)[0])


def check_memory(ranks: Ranks, settings: Settings, spectrum: Spectrum) -> None:
    """Raise if the graph of the solid k-mers would not fit in memory."""
    thresholds = Thresholds.choose(spectrum, settings)
    kmers = spectrum.at_least(thresholds.count)
    each = usual_bytes(key_length(settings.k, settings.spaced_seed), settings.spaced_seed)
    require_room(ranks, kmers, kmers * each / ranks.size, settings.memory)
    require_room_for_later(ranks, spectrum, thresholds, settings)

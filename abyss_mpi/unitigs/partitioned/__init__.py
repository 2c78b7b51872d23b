"""The hash backend: phase one of ABySS 1.0, on k-mers partitioned over the ranks."""

from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.counting import Counts
from abyss_mpi.kmers.encoding import word_count
from abyss_mpi.kmers.partition import owners_of
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.table import KmerTable
from abyss_mpi.log import Log
from abyss_mpi.ranks import Ranks
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.partitioned.adjacency import find_adjacency
from abyss_mpi.unitigs.partitioned.bubbles import pop_bubbles
from abyss_mpi.unitigs.partitioned.coverage import remove_low_coverage
from abyss_mpi.unitigs.partitioned.erosion import erode
from abyss_mpi.unitigs.partitioned.merging import merge_vertices
from abyss_mpi.unitigs.partitioned.tips import trim_tips


def build_graph(
    ranks: Ranks, counts: Counts, thresholds: Thresholds, settings: Settings, log: Log
) -> tuple[Graph, Bubbles]:
    """The merged graph and the popped bubbles on the root. Other ranks get empty ones."""
    with log.stage("partition") as stage:
        table = partition_kmers(ranks, counts, settings.k, thresholds.count)
        sizes = ranks.all_gather(table.size)
        stage.note(kmers=sum(sizes), fullest_rank=max(sizes))
    with log.stage("adjacency") as stage:
        find_adjacency(ranks, table, stage.progress)
    with log.stage("erosion") as stage:
        stage.note(kmers=erode(ranks, table, thresholds))
    with log.stage("tips") as stage:
        tips, rounds = trim_tips(ranks, table, settings.longest_tip)
        stage.note(tips=tips, rounds=rounds)
    with log.stage("coverage") as stage:
        chains = remove_low_coverage(ranks, table, thresholds.coverage)
        stage.note(chains=chains)
        if chains:
            stage.note(eroded=erode(ranks, table, thresholds))
            stage.note(tips=trim_tips(ranks, table, settings.longest_tip)[0])
    with log.stage("bubbles") as stage:
        bubbles = pop_bubbles(ranks, table, settings.longest_kmer_bubble, thresholds.depth)
        stage.note(bubbles=bubbles.size)
    with log.stage("merging") as stage:
        graph = merge_vertices(ranks, table)
        stage.note(unitigs=graph.size, bases=len(graph.sequences.values))
    return graph, bubbles


def partition_kmers(ranks: Ranks, counts: Counts, k: int, least: int) -> KmerTable:
    """Send each k-mer that was seen `least` times to its owner's table."""
    share = counts.spectrum.at_least(least) / ranks.size
    # Beyond chance, rank 0 also gets the palindromes of an even k.
    palindromes = min(share * ranks.size, 4 ** (k // 2)) * (k % 2 == 0 and k < 20)
    table = KmerTable.with_room(k, int(share + 8 * share**0.5 + 64 + palindromes))
    batches = ((rows, owners_of(rows, k, ranks.size)) for rows in counts.batches(least))
    for rows in ranks.stream(batches, word_count(k) + 1):
        table.insert(rows)
    return table

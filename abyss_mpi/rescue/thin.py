"""The reads that lie outside the unitigs are assembled at a small k, and added to the graph.

    unitigs    ========>      ======                        A thin stretch breaks the unitigs, and
    reads           ---->  <---    --->    --->  <---       a thin genome has none. At a small k,
                       --->                  <--- --->      and with the k-mers that were seen once,
    rescued    =====================       ===========      their reads still overlap.

A small k connects, but a large one separates repeats. So if the unitigs' own k had to be small, the
graph that holds both is made at a larger one, from the reads' paths through the two.
"""

from dataclasses import replace

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, ints
from abyss_mpi.core.sequences import UNKNOWN, base_counts, last_bases
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.cleaning import ONE_READ, Cleaned, clean_graph
from abyss_mpi.graph.components import clean_components
from abyss_mpi.graph.depth import component_depths, components_of
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.reduced import ReducedGraph, without_unitigs
from abyss_mpi.kmers.choice import MAX_SMALL_K, connecting_k, separating_k
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.mapping.alignment import Alignments, Mapper
from abyss_mpi.mapping.differences import are_of_relatives
from abyss_mpi.mapping.super_reads import super_reads
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.rescue.hairpins import stem_junctions
from abyss_mpi.settings import Library, Settings
from abyss_mpi.unitigs.build import build_graph
from abyss_mpi.unitigs.union import union_graph

LIBRARY = "outside"  # The stores of this module each hold one library, under this name.
END_COPIES = 2  # A dead end counts as two reads, so that it outweighs an error in one.
MAX_FLANK = 500  # Of a read's bases on the graph, at each end. No short read loses any.
MIN_READS = 3  # A component with fewer shows nothing that its reads do not, errors and all.
MIN_DEPTH = 0.5  # Cleaning spares a unitig that one read holds, unless a rival outweighs it.
# K-mers seen once are kept if the reads have no more than this, or than half the graph has, which
# bounds their memory. A mixture gets half as many, since there they also bring false joins.
AFFORDABLE_KMERS = 100_000_000
UNION_COPIES = 2  # The union is held twice while it is spelled, beside the graph that it replaces.
MATCH_BEYOND_K = 4  # A read is placed on the small graph by a match of so many bases more than k.


def rescue_graph(mapping: Mapping, depth: float, stage: Stage) -> tuple[Graph, int, Ragged]:
    """Return the shared graph with thin sequence added, and the small k if it added any.

    The root also gets the variants that were popped on the way.
    """
    ranks, settings, graph = mapping.ranks, mapping.settings, mapping.spanning.graph
    counts, folder = mapping.store.counts(settings.graph_library_names), settings.scratch_folder
    k = graph.k if mapping.keeps_k else separating_k(counts, graph.k)
    with ReadStore(folder) as outside, ReadStore(folder) as threaded:
        collect_reads(mapping, k, not depth, outside, threaded)
        thin = thin_graph(mapping, k, not depth, outside, threaded)
        threaded.finish_loading(ranks)
        stage.note(reads=outside.counts([LIBRARY]).reads, small_k=thin.k, bridges=thin.size, k=k)
        if k == graph.k and not thin.size:
            return graph, 0, Bubbles.none().branches
        # Depths stay those of the unitigs' k, so that all parts of the graph can be compared.
        coverage = thin.coverage * (counts.kmers(graph.k) / max(counts.kmers(thin.k), 1))
        thin = thin._replace(coverage=np.maximum(coverage.astype(np.int64), thin.kmers))
        require_memory(ranks, settings.memory, "the rescue", 0, UNION_COPIES * graph.nbytes)
        merged = union_graph(ranks, k, graph, thin, threaded, folder)
    cleaned = clean(merged, depth, settings)
    del merged  # Its bases go before the shared copy comes.
    union = ranks.from_root(lambda: without_unwanted(cleaned.graph, settings))
    # Sequences that are all shorter than the larger k have nothing in its graph.
    graph, small_k = (union, thin.k * bool(thin.size)) if union.size else (graph, 0)
    return graph, small_k, removed_variants(cleaned)


def rescue_stems(mapping: Mapping, depth: float) -> Graph:
    """Return the shared graph that the reads lie on, with the junctions that its stems lack."""
    ranks, graph, folder = mapping.ranks, mapping.spanning.graph, mapping.settings.scratch_folder
    if not (junctions := stem_junctions(mapping)).size:
        return graph
    thin = Graph.of(graph.k, junctions, junctions.lengths - (graph.k - 1))
    with ReadStore(folder) as no_reads:
        merged = union_graph(ranks, graph.k, graph, thin, no_reads, folder)
    return ranks.from_root(lambda: clean(merged, depth, mapping.settings).graph)


def collect_reads(
    mapping: Mapping, k: int, is_mixture: bool, outside: ReadStore, threaded: ReadStore
) -> None:
    """Store the reads outside the graph with its dead ends, and the others' super-reads for k."""
    ranks, graph = mapping.ranks, mapping.spanning.graph
    dead_ends = ranks.from_root(lambda: graph.dead_ends)
    for block, alignments in mapping.aligned_blocks(mapping.settings.graph_library_names):
        foreign = np.zeros(len(alignments.lengths), bool)
        if is_mixture:
            foreign = are_of_relatives(graph, mapping.store, block, alignments)
        own = alignments.take(np.flatnonzero(~foreign)) if is_mixture else alignments
        threaded.add(LIBRARY, super_reads(graph, own, k), False)
        if (chosen := foreign | lie_outside(graph, dead_ends, alignments)).any():
            reads = without_middles(mapping.store.load(block), alignments, chosen)
            stretches = reads.sums(reads.values == UNKNOWN) + 1
            has_kmer = reads.lengths >= stretches * (min(MAX_SMALL_K, graph.k) + 1) - 1
            outside.add(LIBRARY, reads.take(has_kmer), False)
    # With 2k bases, the other reads' overlap with a dead end holds whole k-mers of the final graph.
    nodes = np.flatnonzero(dead_ends)[ranks.rank :: ranks.size].repeat(END_COPIES)
    outside.add(LIBRARY, last_bases(graph.sequences, nodes, 2 * k), False)
    outside.finish_loading(ranks)


def lie_outside(graph: Graph, dead_ends: Flags, alignments: Alignments) -> Flags:
    """Return which reads have no place at all, or hang over a dead end.

    A read that parts from a unitig elsewhere is left out. It is nearly always a chimera, or holds
    an indel or an allele that cleaning has removed.
    """
    outside = (alignments.clipped == alignments.lengths) & (alignments.lengths > 0)
    clipped = np.flatnonzero((alignments.clipped > 0) & (alignments.paths.lengths > 0))
    forward = alignments.take(clipped)
    for strand in forward, forward.reversed(graph):
        first_nodes = strand.paths.values[strand.paths.starts[:-1]]
        outside[clipped] |= (strand.starts < 0) & dead_ends[reverse(first_nodes)]
    return outside


def without_middles(reads: Ragged, alignments: Alignments, chosen: Flags) -> Ragged:
    """Return the chosen reads. Of a long one that lies on the graph, only the ends are new."""
    long = chosen & (alignments.lengths - alignments.clipped > 2 * MAX_FLANK)
    heads = np.where(long, alignments.clipped_heads + MAX_FLANK, alignments.lengths)[chosen]
    tails = alignments.clipped_tails[long] + MAX_FLANK
    begins = np.append(reads.starts[:-1][chosen], reads.starts[1:][long] - tails)
    return Ragged.slices(reads.values, begins, np.append(heads, tails))


def thin_graph(
    mapping: Mapping, k: int, is_mixture: bool, outside: ReadStore, threaded: ReadStore
) -> Graph:
    """Return the shared graph of the reads outside at a small k, and add their super-reads."""
    ranks, counts = mapping.ranks, outside.counts([LIBRARY])
    chance, unitigs = match_chance(ranks, outside), mapping.spanning.graph
    small_k = min(connecting_k(counts.bases, chance, len(unitigs.sequences.values)), unitigs.k)
    affordable = max(AFFORDABLE_KMERS // (1 + is_mixture), len(unitigs.sequences.values) // 2)
    keeps_all = counts.kmers(small_k) <= affordable
    graph = assemble(mapping, outside, small_k, 1 if keeps_all else 2)
    if not graph.size:
        return graph
    min_match, components = small_k + MATCH_BEYOND_K, ranks.from_root(lambda: components_of(graph))
    mapper, reads = Mapper.of(ranks, graph, min_match), ints(graph.size, fill=0)
    aligned = [mapper.align(block, min_match) for block in outside.reads([LIBRARY])]
    for alignments in aligned:
        np.add.at(reads, components_under(components, alignments)[1], 1)
    kept = ranks.total(reads) >= MIN_READS
    # Without the k-mers that were seen once, a component stops short of its outermost reads. Those
    # join the union whole, where it takes an overlap of the larger k to tie them to others. Up to
    # 2k, a component may be just a dead end of the graph, to which a read would add only errors.
    is_cut_short = ranks.from_root(lambda: ends_of_long(graph, components, 2 * k))
    for block, alignments in zip(outside.select([LIBRARY]), aligned, strict=True):
        placed, owners = components_under(components, alignments)
        placed = placed[kept[owners]]
        alignments = alignments.take(placed)
        threaded.add(LIBRARY, super_reads(graph, alignments, k), False)
        if not keeps_all:
            outermost = placed[lie_outside(graph, is_cut_short, alignments)]
            threaded.add(LIBRARY, outside.load(block).take(outermost), False)
    return ranks.from_root(lambda: without_unitigs(graph, ~kept[components]))


def ends_of_long(graph: Graph, components: Ints, min_kmers: int) -> Flags:
    """Return which nodes are dead ends of components with at least so many k-mers."""
    is_long = np.bincount(components, graph.kmers)[components] >= min_kmers
    return is_long.repeat(2) & graph.dead_ends


def match_chance(ranks: Ranks, reads: ReadStore) -> float:
    """Return the chance that two bases agree, in reads of like composition. It is 1/4 at least."""
    sums = ints(2, fill=0)
    for block in reads.reads([LIBRARY]):
        counts = base_counts(block)
        weak, strong = counts[:, [0, 3]].sum(axis=1), counts[:, [1, 2]].sum(axis=1)
        sums += (
            (weak * (weak - 1) + strong * (strong - 1)).sum(),
            2 * ((weak + strong) * (weak + strong - 1)).sum(),
        )
    agreeing, pairs = ranks.total(sums)
    return max(float(agreeing / max(pairs, 1)), 0.25)


def components_under(components: Ints, alignments: Alignments) -> tuple[Ints, Ints]:
    """Return the reads that have a path, and the component that each lies in."""
    placed = np.flatnonzero(alignments.paths.lengths)
    return placed, components[unitig_of(alignments.paths.values[alignments.paths.starts[placed]])]


def assemble(mapping: Mapping, reads: ReadStore, k: int, min_count: int) -> Graph:
    """Return the clean, shared graph of the reads' k-mers, made by the run's backend."""
    ranks, given = mapping.ranks, mapping.settings
    if not reads.counts([LIBRARY]).kmers(k):
        return Graph.empty(k)
    # The backend removes nothing, since only the merged graph can weigh k-mers that were seen once.
    settings = Settings(
        k=k, min_count=min_count, min_coverage=0, erosion=0, bubble=0, tip=0,
        memory=given.memory, tmpdir=given.scratch_folder,
        backend=given.backend, backend_is_named=given.backend_is_named,
        libraries=(Library(LIBRARY, (), feeds_graph=True),),
    )  # fmt: skip
    graph = build_graph(ranks, reads, settings, Log(ranks)).graph
    graph = clean_components(ranks, graph, only_weak(0.0, given), replace(given, k=k)).graph
    return ranks.from_root(lambda: graph)


def clean(graph: ReducedGraph, depth: float, settings: Settings) -> Cleaned:
    """Remove only what is weak beside its neighbours."""
    return clean_graph(graph, only_weak(depth, settings), replace(settings, k=graph.source.k))


def only_weak(depth: float, settings: Settings) -> Thresholds:
    """Return the thresholds that spare a unitig of one read."""
    return Thresholds(depth, 1, 0.0 if settings.min_coverage == 0 else MIN_DEPTH, 0, 0)


def removed_variants(cleaned: Cleaned) -> Ragged:
    """Return the branches that cleaning removed, but for the errors of single reads."""
    bubbles, k = cleaned.bubbles, cleaned.graph.k
    depths = bubbles.coverage / (bubbles.branches.lengths - k + 1)
    popped = bubbles.branches.take((bubbles.branch_numbers > 0) & (depths >= ONE_READ))
    return Ragged.joined([popped, cleaned.weak])


def without_unwanted(graph: Graph, settings: Settings) -> Graph:
    """Remove the molecules that are thinner throughout than the user's `kc` or `c`."""
    min_depth = max(settings.min_count or 0, settings.min_coverage or 0)
    return without_unitigs(graph, component_depths(graph) < min_depth) if min_depth > 1 else graph

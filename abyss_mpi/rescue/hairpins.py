r"""A stem leads into both ends of a loop. It is passed twice, so it must have a second way in.

    ===================+=====stem=====+====\       If few reads cross that junction, the graph has
                      /                \===/       a dead end in its place. One read that hangs over
    ==========>- - - -                             the dead end, and runs into the stem, mends it.

Anywhere else, one such read is as likely to be a chimera.
"""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged
from abyss_mpi.core.sequences import UNKNOWN, excerpts, last_bases
from abyss_mpi.core.strands import (
    forward_strand,
    is_reverse,
    reverse,
    reverse_if,
    sequence_of,
    unitig_of,
)
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import MIN_BREAK, Mapper
from abyss_mpi.mapping.survey import Mapping

MIN_LOOP_KMERS = 1000  # A shorter loop may be a fragment that folded back on itself.


def find_stems(graph: Graph) -> Ints:
    """Return the nodes that lead into both strands of a long unitig, and nowhere else."""
    nodes = np.flatnonzero(graph.ways_out == 2)
    first, second = np.sort(graph.successors[nodes], axis=1)[:, -2:].T
    is_stem = (first == reverse(second)) & (graph.kmers[unitig_of(first)] >= MIN_LOOP_KMERS)
    # One that has two ways in at its start lacks none.
    return nodes[is_stem & ((graph.successors[reverse(nodes)] >= 0).sum(axis=1) < 2)]


def stem_junctions(mapping: Mapping) -> Ragged:
    """Return on all ranks a sequence for each dead end that runs from it into a stem."""
    ranks, graph = mapping.ranks, mapping.spanning.graph
    found: list[tuple[int, int, bytes]] = []
    if len(nodes := ranks.from_root(lambda: find_stems(graph))):
        # A stem's own start may be the dead end, which would match itself best.
        lengths = (graph.sequences.lengths[unitig_of(nodes)] - 2 * graph.k).clip(min=0)
        stems = last_bases(graph.sequences, nodes, lengths)
        mapper = Mapper.of(ranks, Graph.unlinked(stems), mapping.min_match)
        for dead_ends, stretches in last_stretches(mapping):
            found += entries(mapper, dead_ends, stretches, graph.k, mapping.min_match)
    best = {dead_end: bases for dead_end, _, bases in sorted(ranks.add_up(found))}
    return Ragged.of([np.frombuffer(bases, np.int8) for bases in best.values()], np.int8)


def last_stretches(mapping: Mapping) -> Iterator[tuple[Ints, Ragged]]:
    """Yield dead ends with their last bases: alone, and followed by each read that hangs over."""
    ranks, graph = mapping.ranks, mapping.spanning.graph
    is_dead_end = graph.dead_ends
    nodes = np.flatnonzero(is_dead_end)[ranks.rank :: ranks.size]
    yield nodes, last_bases(graph.sequences, nodes, 2 * graph.k)
    for block, alignments in mapping.aligned_blocks(mapping.settings.graph_library_names):
        reads = np.flatnonzero((alignments.clipped > 0) & (alignments.paths.lengths > 0))
        forward = alignments.take(reads)
        for flip, strand in enumerate((forward, forward.reversed(graph))):
            nodes = strand.paths.values[strand.paths.starts[1:] - 1]
            beyond = -strand.bases_after(graph)
            if not (chosen := is_dead_end[nodes] & (beyond > 0)).any():
                continue
            bases = mapping.store.load(block)
            strands, lengths = reverse_if(forward_strand(reads[chosen]), flip), beyond[chosen]
            overhangs = excerpts(bases, strands, strand.lengths[chosen] - lengths, lengths)
            ends = last_bases(graph.sequences, nodes[chosen], 2 * graph.k)
            yield nodes[chosen], ends.followed_by(overhangs)


def entries(
    stems: Mapper, dead_ends: Ints, stretches: Ragged, k: int, min_match: int
) -> Iterator[tuple[int, int, bytes]]:
    """Yield the dead end, the score and the junction of each stretch that ends along a stem."""
    aligned = stems.align(stretches, min_match)
    fits = (aligned.clipped_heads >= k) & (aligned.clipped_tails < MIN_BREAK)
    for index in np.flatnonzero(fits & (aligned.paths.lengths > 0)).tolist():
        (strand,), head = aligned.paths.item(index), aligned.clipped_heads[index]
        within = stems.graph.sequences.item(sequence_of(strand))[aligned.starts[index] + head :]
        bases = np.concatenate((stretches.item(index)[:head], within[: k - 1]))
        if not is_reverse(strand) and len(within) >= k and UNKNOWN not in bases:
            yield int(dead_ends[index]), int(aligned.scores[index]), bases.tobytes()

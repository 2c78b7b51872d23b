"""Graphs of known molecules, with read support that is counted here from paths in them."""

from collections import Counter

import numpy as np
from support import revcomp, strings
from twin import Twin, graph_of

from abyss_mpi.contigs.evidence.annotated import AnnotatedGraph
from abyss_mpi.contigs.evidence.observations import DISTANCE_BIAS, DISTANCE_BITS, NodeOrder
from abyss_mpi.contigs.evidence.support import ReadSupport
from abyss_mpi.core.arrays import ints
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.composition import HAPLOID, Composition
from abyss_mpi.scaffolds.molecules import Molecules


def kmers_of(graph, nodes):
    return sum(graph.kmers[node // 2] for node in nodes)


def path_of(graph, text):
    """The nodes whose first k-mers a molecule holds, in order."""
    strands = [each for unitig in strings(graph.sequences) for each in (unitig, revcomp(unitig))]
    nodes = {strand[: graph.k]: node for node, strand in enumerate(strands)}
    words = (text[start : start + graph.k] for start in range(len(text)))
    return [nodes[word] for word in words if word in nodes]


def spans_of(graph, path, reach):
    """Each (node, earlier node, k-mers between) of a path, with fewer between than `reach`."""
    kmers = graph.kmers
    for index, earlier in enumerate(path):
        between = 0
        for node in path[index + 1 :]:
            if between < reach:
                yield node, earlier, int(between)
            between += kmers[node // 2]


def annotate(graph, copies, reads, pairs=(), fragments=(300, 400), minor_share=0.0):
    """`reads` and `pairs` count (branch, earlier node, distance). `fragments` bounds a pair."""
    pair_label = 1 << DISTANCE_BITS | DISTANCE_BIAS
    rows = [(*key, count) for key, count in reads.items()]
    rows += [(y, x, pair_label + distance, pairs[y, x, distance]) for y, x, distance in pairs]
    order = NodeOrder.of(graph)
    rows = [
        (2 * x + (d >= 1 << DISTANCE_BITS), *[order.places[y]] * 2, d, n) for y, x, d, n in rows
    ]
    rows = np.array(sorted(rows), np.int32).reshape(-1, 5)
    starts = np.searchsorted(rows[:, 0], np.arange(4 * graph.size + 1))
    ranges = np.array([(0, 0), [DISTANCE_BIAS + size for size in fragments]])
    support = ReadSupport(starts, rows[:, 1:].copy(), order, ranges, 0.97 / copies.clip(min=1))
    return AnnotatedGraph(graph, support, copies, minor_share)


def perfectly_read(molecules, k, reach, depth=20):
    """The graph of these molecules, whose reads span all that lies within `reach` k-mers."""
    graph, reads = graph_of(Twin(molecules * depth, k)), Counter()
    for text in molecules:
        for strand in text, revcomp(text):
            for span in spans_of(graph, path_of(graph, strand), reach):
                reads[span] += depth
    copies = graph.depths / graph.depths[0]  # The longest unitig is unique.
    return annotate(graph, copies, reads)


ISOLATE = Composition(HAPLOID, 60.0, True, Alleles(), 1.0, 1.0, 0.0)


def scaffolds_of(draft, doubts=(), depths=1.0, strays=()):
    """The result of polishing, with these doubts and depths, and these scaffolds as strays."""
    depths, numbers = np.full(draft.size, depths, float), np.arange(draft.size)
    molecules = Molecules(depths, 0 * depths, np.isin(numbers, strays), 0 * numbers, numbers < 0)
    by_library = ReadDepths(np.array(["pe"]), depths[:, None], depths[:, None])
    doubts = np.array(doubts, np.int64).reshape(-1, 4)
    return Scaffolds(draft, ints(0, 3), doubts, molecules, by_library, ints(0, 3))

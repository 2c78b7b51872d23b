"""Each scaffold is described as a molecule: how deep it is, and why it is not a closed circle."""

from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.contigs.extension import can_stand_alone
from abyss_mpi.core.arrays import Flags, Floats, Ints, Rows, ints
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.graph.graph import Graph
from abyss_mpi.graph.paths import path_medians, path_sums, path_uses
from abyss_mpi.kernels import kernel
from abyss_mpi.sample.composition import Components, Composition
from abyss_mpi.scaffolds.draft import Draft, PiecePaths

# The first three are numbered by the scaffold's dead ends.
REASONS = (
    "both ends lie at repeats that the reads do not resolve",
    "one end lies at a repeat that the reads do not resolve, and no reads go on from the other",
    "no reads go on from either end: it is linear, or too thinly read",
    "it is a circle, but has a gap that no reads could fill",
    "it was cut from another at a join that the read pairs contradict",
    "the checkpoint that it was resumed from does not say why",
    "its ends overlap, but it is too thinly read to be told from a loop within a longer molecule",
)
REPEATS_AT_BOTH_ENDS, GAPPED_CIRCLE, CUT, NOT_RECORDED, THIN_CIRCLE = 0, 3, 4, 5, 6
MIN_OPEN_LENGTH = 1000  # A shorter scaffold is listed only if it is a circle.


class Molecules(NamedTuple):
    """This holds what the graph says about each scaffold."""

    depths: Floats  # Of one copy of its median k-mer.
    copies: Floats  # How many it stands for, if it is a repeat that was written once, and else 0.
    strays: Flags  # Whether it is of another organism, with nothing to tie it to the main one.
    reasons: Ints  # Why it is open, if it is.
    invertible: Flags  # Whether it is one of the two forms that an inverted repeat allows.

    @classmethod
    def of(
        cls, graph: Graph, composition: Composition, draft: Draft, chains: PiecePaths
    ) -> "Molecules":
        """Describe a draft's scaffolds, from the paths of its pieces."""
        paths = chains.pieces.paths.merged(draft.starts)
        nodes = paths.values
        last_nodes = np.array([nodes[paths.starts[1:] - 1], reverse(nodes[paths.starts[:-1]])])
        anchors = chains.pieces.anchors & can_stand_alone(graph)
        dead_ends = (~leading_on(graph, anchors)[last_nodes]).sum(axis=0)
        reasons = np.where(chains.joined[draft.starts[1:] - 1], GAPPED_CIRCLE, dead_ends)
        depths = graph.depths / path_uses(paths, graph.size).clip(min=1)
        invertible = path_sums(paths, chains.inverted_repeats) >= 2
        components, kmers = Components.of(graph, composition.depth), graph.kmers
        is_tied = path_sums(paths, ~components.is_thin) > 0
        stray_kmers = path_sums(paths, kmers * components.is_stray)
        strays = ~is_tied & (2 * stray_kmers > path_sums(paths, kmers))
        depths = path_medians(paths, depths, kmers)
        return cls(depths, chains.copies[draft.starts[:-1]], strays, reasons, invertible)

    def take(self, order: Ints) -> "Molecules":
        """Return the molecules in this order."""
        return Molecules._make(column[order] for column in self)

    def cut(self, wholes: Ints) -> "Molecules":
        """Return the molecules after cuts, given the one that each is a part of."""
        parts, is_cut = self.take(wholes), np.bincount(wholes)[wholes] > 1
        parts.reasons[is_cut], parts.invertible[is_cut] = CUT, False
        return parts

    def records(self, draft: Draft) -> list[dict[str, Any]]:
        """Return the summary's entry for each circle and each long scaffold.

        The first scaffold is the longest, and is taken for the chromosome.
        """
        lengths, gaps = draft.lengths, np.diff(draft.starts) - 1
        listed = draft.circular | (lengths >= MIN_OPEN_LENGTH)
        return [
            {
                "name": str(number),
                "length": int(lengths[number]),
                "depth": round(float(self.depths[number]), 1),
                "relative_depth": round(float(self.depths[number] / self.depths[0]), 2),
                "closed": bool(draft.circular[number]),
                "gaps": int(gaps[number]),
                "why_open": None if draft.circular[number] else REASONS[self.reasons[number]],
                "invertible": bool(self.invertible[number]),
            }
            for number in np.flatnonzero(listed)
        ]


def leading_on(graph: Graph, anchors: Flags) -> Flags:
    """Return the nodes from which some way leads to an anchor. None does from a telomere."""
    leads_on, nodes = np.zeros(2 * graph.size, bool), np.flatnonzero(anchors.repeat(2))

    def walk(run: slice) -> None:  # Two threads may both pass a node, which costs only time.
        walk_back(graph.successors, anchors, nodes[run], ints(2 * graph.size), leads_on)

    in_slices(walk, len(nodes), lambda node: node * len(leads_on) // max(len(nodes), 1))
    return leads_on


@kernel
def walk_back(successors: Rows, anchors: Flags, nodes: Ints, stack: Ints, leads_on: Flags) -> None:
    """Flag all the nodes before each of these anchors' nodes, as far back as the next anchor."""
    for node in nodes:
        stack[0], size = node, 1
        while size:
            size -= 1
            for other in successors[reverse(stack[size])]:
                if other >= 0 and not leads_on[reverse(other)]:
                    leads_on[reverse(other)], stack[size] = True, reverse(other)
                    size += not anchors[unitig_of(other)]

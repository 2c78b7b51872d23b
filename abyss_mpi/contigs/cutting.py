"""Contigs are cut where later evidence refutes them, back to unitigs that can be trusted.

    ===A===rrrr===B===rr===C===RRRR      ->      ===A===    ===B===rr===C===

Here the way on from A is refuted, and R was found to be a repeat.
"""

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Ragged, offsets
from abyss_mpi.core.strands import reverse, unitig_of
from abyss_mpi.core.tables import run_starts


def cut_back(contigs: Contigs, trusted: Flags, repeats: Flags, refuted: Flags) -> Contigs:
    """Take out each stretch between trusted unitigs that is refuted, or is an end with a repeat."""
    (nodes, starts), owners = contigs.paths, contigs.paths.owners
    is_trusted = trusted[contigs.unitigs]
    # A contig's n trusted nodes part it into n + 1 stretches, some empty, numbered through all
    # contigs. A trusted node has one before it and one after. Any other node lies in one.
    after = np.cumsum(is_trusted) + owners
    before = after - is_trusted
    firsts, lasts = before[starts[:-1]], after[starts[1:] - 1]
    at_end = ((after == firsts[owners]) != (after == lasts[owners])) & ~contigs.circular[owners]
    removed = np.zeros(is_trusted.sum() + contigs.paths.size, bool)
    removed[after[~is_trusted & at_end & repeats[contigs.unitigs]]] = True
    removed[after[is_trusted & refuted[nodes]]] = True
    removed[before[is_trusted & refuted[reverse(nodes)]]] = True

    kept, cuts_before = is_trusted | ~removed[after], offsets(removed)
    paths = Ragged(nodes[kept], run_starts((owners + cuts_before[after])[kept]))
    sources = owners[kept][paths.starts[:-1]]
    whole = cuts_before[firsts] == cuts_before[lasts + 1]
    anchors = contigs.anchors.copy()
    anchors[contigs.unitigs[~kept]] = False
    cut = Contigs(paths, (contigs.circular & whole)[sources], anchors)
    anchors[unitig_of(cut.last_nodes)] = True
    return cut

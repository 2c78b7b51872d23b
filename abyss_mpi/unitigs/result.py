"""Both backends choose their thresholds in the same way, and hand on the same result."""

import math
from typing import NamedTuple

from abyss_mpi.core.errors import AssemblyError, TooFewReads
from abyss_mpi.graph.bubbles import Bubbles
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Stage
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.settings import Settings

# For each base, a node holds at least two copies while cleaning, and then one with its index.
UNITIG_BYTES, CONTIG_BYTES = 2, 3.5


class Unitigs(NamedTuple):
    """A backend leaves each unitig on some rank, and cleaning then makes the one shared graph.

    The popped bubbles are on the root.
    """

    graph: Graph
    bubbles: Bubbles
    spectrum: Spectrum
    thresholds: Thresholds


def choose_thresholds(spectrum: Spectrum, settings: Settings, stage: Stage) -> Thresholds:
    """Choose and log the thresholds, and stop with advice if no k-mer would pass them."""
    thresholds = Thresholds.choose(spectrum, settings)
    stage.note(distinct=spectrum.at_least(1), **thresholds.by_key())
    if not spectrum.at_least(1):
        raise AssemblyError(f"no read has {settings.k} bases in a row without an N: check Q and k")
    if not spectrum.at_least(thresholds.count):
        times = max(thresholds.count, 1)
        raise TooFewReads(f"no {settings.k}-mer was seen {times} times: lower k or kc")
    return thresholds


def require_room_for_later(
    ranks: Ranks, spectrum: Spectrum, thresholds: Thresholds, settings: Settings
) -> None:
    """Refuse a run now whose later stages cannot fit, whichever backend makes its unitigs."""
    bases = spectrum.at_least(max(thresholds.count, math.ceil(thresholds.coverage)))
    size = bases * (CONTIG_BYTES if settings.reaches("contigs") else UNITIG_BYTES)
    purpose = f"a sequence graph of about {bases} bases"
    require_memory(ranks, settings.memory, purpose, 0, size, "allow more, or raise kc")

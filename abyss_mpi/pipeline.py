"""The stages of an assembly, in order. Each is resumed from its checkpoint if that still holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from abyss_mpi.checkpoints import Checkpoints
from abyss_mpi.contigs import Resolved, finish_contigs, make_contigs
from abyss_mpi.contigs.formats import Spelled
from abyss_mpi.errors import UsageError
from abyss_mpi.graph.graph import Graph
from abyss_mpi.log import Log
from abyss_mpi.mapping.loose import LooseReads
from abyss_mpi.mapping.strands import antisense
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.outputs import Assembly, Outputs
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.sources import check_files
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.report.reference import Reference
from abyss_mpi.scaffolds import Scaffolds, make_scaffolds
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs import make_unitigs
from abyss_mpi.unitigs.result import Unitigs
from abyss_mpi.version import VERSION
from abyss_mpi.workspace import workspace

Oriented = TypeVar("Oriented", Graph, Spelled, Draft)


def run_pipeline(ranks: Ranks, settings: Settings, echo: bool) -> Assembly:
    if settings.backend == "bloom" and ranks.nodes > 1:
        raise UsageError(f"the Bloom backend runs on one node, not {ranks.nodes}: use backend=hash")
    check_files(settings.libraries_in_use if ranks.is_root else ())
    outputs = Outputs(settings)
    if settings.reference and ranks.is_root:  # Now, so that a bad one stops the run at once.
        outputs.reference = Reference(settings.reference)
    with workspace(ranks, settings), Log(ranks, outputs.assembly.log, echo) as log:
        log.say(f"abyss-mpi {VERSION}, {ranks.describe()}: {settings.describe()}")
        checkpoints = Checkpoints(ranks, settings, log)
        for note in settings.notes:
            log.say(f"note: {note}")
        with (
            ReadStore(settings.scratch_folder) as store,
            LooseReads(settings.scratch_folder) as loose,
        ):
            run_stages(checkpoints, store, loose, outputs)
        if checkpoints.remade and ranks.is_root:
            outputs.warn_of_stale_files(log)
        outputs.findings.tallies = store.tallies
        if ranks.is_root:
            outputs.report(log)
        log.say(outputs.statistics().rstrip())
    outputs.assembly.warnings = log.warnings
    return ranks.broadcast(outputs.assembly)


def run_stages(
    checkpoints: Checkpoints, store: ReadStore, loose: LooseReads, outputs: Outputs
) -> None:
    ranks, settings, log = checkpoints.ranks, checkpoints.settings, checkpoints.log

    def write(result: Oriented, writer: Callable[[Oriented], None]) -> None:
        with log.stage("writing"):
            if settings.stranded:
                flips = antisense(ranks, result.sequences, store, settings)
                result = result.flipped(flips) if ranks.is_root else result
            if ranks.is_root:
                writer(result)

    checkpoints.reads(store)
    unitigs = checkpoints.stage(
        "unitigs", Unitigs, lambda: make_unitigs(ranks, store, settings, log)
    )
    settings = replace(settings, k=unitigs.graph.k)
    write(unitigs.graph, partial(outputs.unitigs, unitigs))
    if not settings.reaches("contigs"):
        return

    mapping = Mapping(ranks, unitigs.graph, store, loose, settings, log)
    depth = unitigs.thresholds.depth
    del unitigs  # Its graph goes once one with bridges replaces it.
    resolved = checkpoints.stage(
        "contigs", Resolved, lambda: make_contigs(ranks, mapping, depth, settings, log)
    )
    write(
        finish_contigs(ranks, resolved),
        lambda contigs: outputs.contigs(resolved.guide.graph, contigs, resolved.histograms),
    )
    if not settings.reaches("scaffolds"):
        return

    scaffolds = checkpoints.stage(
        "scaffolds", Scaffolds, lambda: make_scaffolds(ranks, mapping, resolved, settings, log)
    )
    write(scaffolds.draft, lambda draft: outputs.scaffolds(draft, scaffolds.histograms))

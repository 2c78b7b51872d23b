"""The stages of an assembly, in order."""

from collections.abc import Callable

from abyss_mpi.contigs import make_contigs
from abyss_mpi.errors import UsageError
from abyss_mpi.log import Log
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.mapping.survey import survey_reads, warn_of_thin_pairs
from abyss_mpi.outputs import Assembly, Outputs
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.loading import read_inputs
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.scaffolds import make_scaffolds
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs import make_unitigs
from abyss_mpi.version import VERSION


def run_pipeline(ranks: Ranks, settings: Settings, echo: bool) -> Assembly:
    if settings.backend == "bloom" and ranks.nodes > 1:
        raise UsageError(f"the Bloom backend runs on one node, not {ranks.nodes}: use backend=hash")
    outputs = Outputs(settings)
    outputs.folder.mkdir(parents=True, exist_ok=True)
    log = Log(ranks, outputs.assembly.log, echo)
    log.say(f"abyss-mpi {VERSION}: {settings.name}, k={settings.k}, {ranks.describe()}")
    with ReadStore(settings.scratch_folder) as store, ReadStore(settings.scratch_folder) as spare:
        run_stages(ranks, settings, store, spare, outputs, log)
    log.say(outputs.statistics().rstrip())
    outputs.assembly.warnings = log.warnings
    return ranks.broadcast(outputs.assembly)


def run_stages(
    ranks: Ranks, settings: Settings, store: ReadStore, spare: ReadStore, outputs: Outputs, log: Log
) -> None:
    def write(*writers: Callable[[], None]) -> None:
        with log.stage("writing"):
            for writer in writers if ranks.is_root else ():
                writer()

    read_inputs(ranks, settings, store, log)
    unitigs = make_unitigs(ranks, store, settings, log)
    write(lambda: outputs.unitigs(unitigs))
    if not settings.reaches("contigs"):
        return

    with log.stage("mapping") as stage:
        least_match = min(map(settings.match_for, settings.libraries_in_use))
        mapper = ranks.from_root(lambda: Mapper.of(unitigs.graph, least_match))
        loose = survey_reads(ranks, mapper, store, spare, settings, stage)
    paired = [mapped for mapped in loose.libraries if mapped.library.joins_contigs]
    write(lambda: outputs.histograms(paired, 3))
    resolved = make_contigs(ranks, mapper, loose, unitigs.spectrum.depth, settings, log)
    warn_of_thin_pairs(paired, store, log)
    if not paired:
        log.warn("there are no paired reads, so only repeats shorter than a read are resolved")
    write(lambda: outputs.contigs(resolved))
    if not settings.reaches("scaffolds"):
        return

    draft = make_scaffolds(ranks, resolved, store, loose, settings, log)
    paired = [mapped for mapped in loose.libraries if mapped.library.joins_scaffolds]
    write(lambda: outputs.histograms(paired, 6), lambda: outputs.scaffolds(draft))

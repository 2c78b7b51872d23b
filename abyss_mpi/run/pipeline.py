"""The pipeline lists the stages of an assembly in order. Start reading at `run_stages`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from abyss_mpi.contigs.build import ResolvedContigs, finish_contigs, make_contigs
from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.helpers import in_background
from abyss_mpi.final.audit import audit, warn_of_missing
from abyss_mpi.final.build import make_final
from abyss_mpi.kernels.ahead import compiling_ahead
from abyss_mpi.kmers.choice import check_array_index
from abyss_mpi.mapping.popped import distant_alleles
from abyss_mpi.mapping.sense import on_sense_strand
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.cores import cores_of_host, helpers_for_root
from abyss_mpi.parallel.log import Log
from abyss_mpi.polishing.build import polish_scaffolds
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.reads.formats.sources import check_files
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.report.completeness import solid_depth
from abyss_mpi.report.page import PAGE, template
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.reference import Reference
from abyss_mpi.report.unread import warn_of_unread_stretches
from abyss_mpi.rescue.build import rescue
from abyss_mpi.run.checkpoints import Checkpoints
from abyss_mpi.run.folder import Folder
from abyss_mpi.run.libraries import load_libraries
from abyss_mpi.run.outputs import Assembly, Outputs
from abyss_mpi.run.reporting import write_report
from abyss_mpi.run.workspace import remove_checkpoints, workspace
from abyss_mpi.scaffolds.build import lay_out_scaffolds, seal_scaffolds
from abyss_mpi.scaffolds.optical.cmap import Maps, read_maps
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.build import make_unitigs
from abyss_mpi.unitigs.result import Unitigs
from abyss_mpi.version import VERSION


def run_stages(
    checkpoints: Checkpoints, store: ReadStore, spanning: SpanningReads, maps: list[Maps],
    outputs: Outputs,
) -> RunRecord:  # fmt: skip
    """Go from files to the final records. A stage whose checkpoint still holds is resumed."""
    ranks, settings, log = checkpoints.ranks, checkpoints.settings, checkpoints.log
    resume, save = checkpoints.resume, checkpoints.save

    load_libraries(checkpoints, store)
    settings = checkpoints.settings = check_array_index(ranks, store, settings, log)

    unitigs = resume("unitigs", Unitigs) or save(make_unitigs(ranks, store, settings, log))
    record = RunRecord.of(ranks, settings, store, unitigs)
    k_was_given, settings = settings.k > 0, replace(settings, k=unitigs.graph.k)
    outputs.write_unitigs(unitigs, on_sense_strand(ranks, unitigs.graph, store, settings))
    if not settings.reaches("contigs"):
        return record

    mapping = Mapping(ranks, unitigs.graph, store, spanning, settings, log, k_was_given)
    if unitigs.thresholds.depth:
        alleles = ranks.from_root(partial(distant_alleles, unitigs.graph, unitigs.bubbles))
        mapping.allow_for(*alleles)
    del unitigs  # Its graph can then go, once the rescued one replaces it.
    if not (resolved := resume("contigs", ResolvedContigs)):
        resolved = save(make_contigs(mapping, rescue(mapping, record.thresholds.depth)))
    contigs = on_sense_strand(ranks, finish_contigs(ranks, resolved), store, settings)
    record.add_contigs(ranks, resolved, contigs, spanning.libraries)
    outputs.write_contigs(resolved, contigs)
    if not settings.reaches("scaffolds"):
        return record

    composition, graph = resolved.composition, contigs.graph
    del contigs
    if not (
        scaffolds := resume("scaffolds", Scaffolds, *(each.identity for each in maps), k=graph.k)
    ):
        layout = lay_out_scaffolds(mapping, resolved, maps)
        del resolved  # Its read support makes room for the scaffolds' bases.
        scaffolds = save(polish_scaffolds(mapping, layout, seal_scaffolds(mapping, layout)))
    scaffolds = on_sense_strand(ranks, scaffolds, store, settings)
    warn_of_unread_stretches(mapping, graph, scaffolds)
    placements = [MapPlacements.of(ranks, scaffolds.draft, each) for each in maps]
    record.add_scaffolds(ranks, scaffolds, placements, spanning.libraries)
    outputs.write_scaffolds(scaffolds, placements, graph.k)

    assembled = [each.name for each in settings.libraries if not each.depth_only]
    adapters = store.counts(assembled).found.adapters
    final = make_final(ranks, scaffolds, composition, adapters, settings, log)
    solid = solid_depth(record.spectrum, record.thresholds)
    missing = audit(ranks, graph, solid, scaffolds.draft, final)
    warn_of_missing(missing, settings, log)
    record.add_final(ranks, scaffolds, final, missing)
    outputs.write_final(final, scaffolds, missing)
    return record


def run_pipeline(ranks: Ranks, settings: Settings, echo: bool) -> Assembly:
    """Check the inputs, run the stages in a locked output folder, and write the report."""
    if settings.backend == "bloom" and ranks.nodes > 1:
        raise UsageError(f"the Bloom backend runs on one node, not {ranks.nodes}: use backend=hash")
    check_files(settings.libraries_in_use if ranks.is_root else ())
    # The maps and the reference are read now, so that a bad one stops the run at once.
    maps = ranks.from_root(lambda: read_maps(settings.map_files, settings.motifs))
    reference = Reference(settings.reference) if settings.reference and ranks.is_root else None
    cores = cores_of_host(ranks)
    compilers = (min(ranks.host_share.parts, len(cores)) - 1) * (ranks.rank == ranks.leader)
    folder = Folder(settings, len(maps))
    with (
        compiling_ahead(compilers, cores),
        helpers_for_root(ranks, cores, settings.memory),
        workspace(ranks, settings),
        folder.claimed() if ranks.is_root else nullcontext(),
        Log(ranks, None if folder.log in folder.spared else folder.log, echo) as log,
    ):
        log.say(f"abyss-mpi {VERSION}, {ranks.describe()}: {settings.describe()}")
        for note in settings.notes:
            log.say(f"note: {note}")
        for path in folder.spared:
            log.warn("foreign_file", f"{path} is not from abyss-mpi, so it is left as it is")
        checkpoints = Checkpoints(ranks, settings, log, folder.withdraw_outdated)
        scratch = settings.scratch_folder
        with checkpoints, ReadStore(scratch) as store, SpanningReads(scratch) as spanning:
            outputs = Outputs(ranks, folder, log)
            if ranks.is_root:
                in_background(partial(template, PAGE))  # So the report need not wait for it.
            record = run_stages(checkpoints, store, spanning, maps, outputs)
        if ranks.is_root:
            if checkpoints.remade:
                outputs.warn_of_stale_files()
            write_report(record, outputs, reference)
            folder.tidy()
        log.say(outputs.statistics().rstrip())
    if ranks.is_root and settings.keep == "final":
        remove_checkpoints(settings)
    outputs.assembly.warnings = [check.sentence for check in log.warnings]
    return ranks.broadcast(outputs.assembly)

"""The stages of an assembly, in order."""

from dataclasses import dataclass, field
from pathlib import Path

from abyss_mpi.errors import AssemblyError
from abyss_mpi.files import write_file, write_text
from abyss_mpi.graph import formats
from abyss_mpi.graph.cleaning import clean_graph
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kmers.counting import Counts, count_kmers
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.log import Log
from abyss_mpi.ranks import Ranks
from abyss_mpi.reads.loading import Inputs, load_reads
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.report.statistics import Statistics, known_lengths, tab_separated, table
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.partitioned import build_graph
from abyss_mpi.version import VERSION


@dataclass
class Assembly:
    """Where the results are. `statistics` has one entry for each stage that was run."""

    unitigs: Path
    log: Path
    statistics: dict[str, Statistics] = field(default_factory=dict)


def run_pipeline(ranks: Ranks, settings: Settings, echo: bool) -> Assembly:
    settings.output(".log").parent.mkdir(parents=True, exist_ok=True)
    log = Log(ranks, settings.output(".log"), echo)
    log.say(f"abyss-mpi {VERSION}: {settings.name}, k={settings.k}, {ranks.describe()}")
    assembly = Assembly(settings.output("-unitigs.fa"), settings.output(".log"))
    with ReadStore(settings.scratch_folder) as store:
        with log.stage("reads") as stage, Inputs(ranks, settings) as inputs:
            inputs.survey()
            load_reads(ranks, inputs, store, stage)
        graph = make_unitigs(ranks, store, settings, log)
    if ranks.is_root:
        lengths = known_lengths(graph.sequences)
        assembly.statistics["unitigs"] = Statistics.of(
            assembly.unitigs.name, lengths, settings.genome_size
        )
        text = tab_separated(table(list(assembly.statistics.values())))
        write_text(settings.output("-stats.tab"), text)
        log.say(text.rstrip())
    return ranks.broadcast(assembly)


def make_unitigs(ranks: Ranks, store: ReadStore, settings: Settings, log: Log) -> Graph:
    k = settings.k
    libraries = [library.name for library in settings.libraries if library.feeds_graph]
    tally = store.tally(libraries)
    if tally.longest < k:
        raise AssemblyError(f"k={k} is longer than the longest read, {tally.longest} bases")
    with Counts(settings.scratch_folder, k) as counts:
        with log.stage("counting") as stage:
            least = 2 if settings.least_count is None else settings.least_count
            count_kmers(ranks, store.reads(libraries), k, tally.kmers(k), least, counts, stage)
            thresholds = Thresholds.choose(counts.spectrum, settings)
            stage.note(distinct=counts.spectrum.at_least(1), depth=thresholds.depth)
            stage.note(kc=thresholds.count, c=thresholds.coverage)
            stage.note(e=thresholds.erosion, E=thresholds.strand_erosion)
        if not counts.spectrum.at_least(thresholds.count):
            raise AssemblyError(
                f"no {k}-mer was seen {max(thresholds.count, 1)} times: lower k or kc"
            )
        graph, bubbles = build_graph(ranks, counts, thresholds, settings, log)
    with log.stage("cleaning") as stage:
        graph, popped, removed = clean_graph(graph, thresholds, settings)
        stage.note(**removed, unitigs=graph.size, bases=len(graph.sequences.values))
    with log.stage("writing"):
        if ranks.is_root:
            write_text(settings.output(".log").with_name("coverage.hist"), counts.spectrum.text())
            write_file(
                settings.output("-bubbles.fa"), formats.bubble_fasta(bubbles.followed_by(popped))
            )
            write_file(settings.output("-unitigs.gfa"), formats.gfa1(graph))
            write_file(settings.output("-unitigs.fa"), formats.unitig_fasta(graph))
    return graph

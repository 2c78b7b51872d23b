"""Close the gaps (runs of N) of any draft assembly with paired or single reads."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from abyss_mpi.core.files import write_file
from abyss_mpi.core.sequences import letters
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.mapping.places import Places
from abyss_mpi.mapping.spanning import SpanningReads
from abyss_mpi.mapping.survey import Survey
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.scaffolds.files import Fasta, as_codes
from abyss_mpi.scaffolds.gaps.local_assembly import k_ladder
from abyss_mpi.scaffolds.gaps.sealing import find_seals
from abyss_mpi.settings import Settings
from abyss_mpi.settings.table import DEFAULT_MIN_MATCH
from abyss_mpi.tools.parser import ToolParser, check_outputs, output_file, run_tool

MIN_MATCH_FLOOR = 11  # The lowest value that the key `l` accepts.


def main(words: Sequence[str]) -> None:
    """Run `abyss-mpi seal` with these command-line words."""
    parser = ToolParser("seal", __doc__)
    parser.add_argument("draft", type=Path, help="FASTA file of scaffolds")
    parser.add_reads()
    parser.add_argument(
        "-o", "--output", type=output_file, default=Path("sealed.fa"), help="[sealed.fa]"
    )
    parser.add_argument("-k", action="append", dest="sealer_ks", help="a k to try; may be repeated")
    options = parser.parse_intermixed_args(words)
    settings = parser.settings(options, options.output, sealer_ks=options.sealer_ks)
    check_outputs({options.output: rb"\A>"}, [options.draft, *settings.input_files])
    run_tool(seal, settings, options.draft, options.output)


def seal(ranks: Ranks, settings: Settings, source: Path, target: Path) -> None:
    """Map the reads to the draft in `source`, seal its gaps, and write it to `target`."""
    log, fasta = Log(ranks, echo=True), ranks.from_root(lambda: Fasta.read(source))
    as_letters = ranks.from_root(fasta.draft)
    draft = as_letters._replace(pieces=ranks.from_root(lambda: as_codes(as_letters.pieces)))
    with (
        stored_reads(ranks, settings, log) as store,
        SpanningReads(settings.scratch_folder) as spanning,
    ):
        with log.stage("mapping") as stage:
            read_length = store.counts(store.library_counts).longest
            # Very short reads must map too.
            min_match = min(DEFAULT_MIN_MATCH, read_length * 4 // 5)
            settings = replace(settings, min_match=max(min_match, MIN_MATCH_FLOOR))
            mapper = Mapper.of(ranks, Graph.unlinked(draft.pieces), min_match)
            Survey(ranks, mapper, store, spanning).map_reads(mapper.graph, settings, stage)
        with log.stage("sealing") as stage:
            ks = settings.seal_ks or k_ladder(spanning.read_length)
            places = Places.of_unitigs(mapper.graph)
            seals = find_seals(ranks, places, draft, spanning, ks, draft.has_gap)
            stage.note(gaps=draft.pieces.size - draft.size, sealed=len(seals.gaps))
    if ranks.is_root:
        seals = seals._replace(fills=letters(seals.fills))
        write_file(target, fasta.sealed(as_letters, seals).text())

"""Scaffold any draft assembly with Bionano optical maps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, ints
from abyss_mpi.core.files import write_file
from abyss_mpi.layout.joins import SIGMAS, Joins, lay_out
from abyss_mpi.mapping.links import Links
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.scaffolds.files import Fasta, as_codes, is_n
from abyss_mpi.scaffolds.gaps.overlaps import find_overlaps
from abyss_mpi.scaffolds.gaps.sealing import WORD
from abyss_mpi.scaffolds.optical.build import NO_CUTS, warn_of_foreign_maps
from abyss_mpi.scaffolds.optical.cmap import Maps, read_maps
from abyss_mpi.scaffolds.optical.conflicts import Conflict, find_conflicts
from abyss_mpi.scaffolds.optical.formats import conflicts_tsv, map_files, xmap_files
from abyss_mpi.scaffolds.optical.links import MAP_LADDER, map_links
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.scaffolds.pieces import Pieces
from abyss_mpi.settings import Settings
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.tools.parser import AGP_START, SCAFFOLDS_START, ToolParser, check_outputs, run_tool


def main(words: Sequence[str]) -> None:
    """Run `abyss-mpi optical` with these arguments."""
    parser = ToolParser("optical", __doc__)
    parser.add_argument("draft", type=Path, help="FASTA file")
    parser.add_argument(
        "--cmap", action="append", required=True, help="CMAP file; may be repeated", metavar="FILE"
    )
    parser.add_argument(
        "--enzyme",
        action="append",
        help="BspQI, BssSI, DLE-1 or a motif, for all files or for each [from the header]",
    )
    parser.add_prefix("-o", "optical")
    parser.add_argument("--cut", action="store_true", help="cut the draft at each conflict")
    parser.add_argument("-j", "--threads", help="ranks to run as threads, without MPI")
    options = parser.parse_intermixed_args(words)
    settings = make_settings({"cmap": options.cmap, "enzyme": options.enzyme, "j": options.threads})
    Path(options.prefix).parent.mkdir(parents=True, exist_ok=True)
    run_tool(optical, settings, options.draft, options.prefix, options.cut)


def optical(ranks: Ranks, settings: Settings, path: Path, prefix: str, cutting: bool) -> None:
    """Place the draft on the maps, join what does not conflict with them, and write the files."""
    log = Log(ranks, echo=True)
    maps = ranks.from_root(lambda: read_maps(settings.map_files, settings.motifs))
    if ranks.is_root:
        files = map_files(len(maps)) | {".agp": AGP_START, ".scaffolds.fa": SCAFFOLDS_START}
        starts = {Path(prefix + suffix): start for suffix, start in files.items()}
        check_outputs(starts, [path, *settings.input_files])
    fasta = ranks.from_root(lambda: Fasta.read(path))
    names = fasta.names(path)
    with log.stage("optical maps") as stage:
        sets = as_given = place(ranks, fasta, maps)
        conflicts = ranks.broadcast(find_conflicts(sets))
        pieces, cut_out = cut_at(fasta, names, conflicts if cutting else [])
        if cutting and conflicts:
            fasta = fasta._replace(letters=pieces.parts.spell(pieces.letters, ord("N")))
            sets = [placed.without(cut_out) for placed in place(ranks, fasta, maps)]
        joins, overlaps = join(fasta, sets)
        warn_of_foreign_maps(sets, log)
        placed = sum(len(each.placements) for each in sets)
        stage.note(placed=placed, conflicts=len(conflicts), joins=joins.size)
    if not ranks.is_root:
        return
    if conflicts and not cutting:
        sentence = f"sequences that conflict with a map were not joined: see {prefix}.conflicts.tsv"
        log.warn("map_conflicts", sentence)
    labels = [name.decode(errors="surrogateescape") for name in names]
    table = conflicts_tsv(as_given, conflicts, labels, "cut" if cutting else "kept", NO_CUTS)
    scaffolds, agp = pieces.join(joins, overlaps)
    for suffix, text in xmap_files(as_given, Path(prefix).name, 1).items():
        write_file(Path(prefix + suffix), text)
    write_file(Path(f"{prefix}.conflicts.tsv"), table)
    write_file(Path(f"{prefix}.agp"), agp)
    write_file(Path(f"{prefix}.scaffolds.fa"), scaffolds.text())


def place(ranks: Ranks, fasta: Fasta, maps: Sequence[Maps]) -> list[MapPlacements]:
    """Place the sequences of a draft on each set of maps."""
    draft = ranks.from_root(fasta.draft)
    draft = draft._replace(pieces=ranks.from_root(lambda: as_codes(draft.pieces)))
    return [MapPlacements.of(ranks, draft, each) for each in maps]


def cut_at(fasta: Fasta, names: list[bytes], conflicts: Sequence[Conflict]) -> tuple[Pieces, Ints]:
    """Cut the draft at the one run of N in each conflict, or else cut the whole conflict out.

    Also return the pieces that were cut out, each of which still holds its fault.
    """
    cuts, middles = [], []
    for scaffold, start, end, *_ in conflicts:
        unknown = start + np.flatnonzero(is_n(fasta.letters.item(scaffold)[start:end]))
        if len(unknown) and unknown[-1] - unknown[0] < len(unknown):
            cuts.append((scaffold, unknown[0]))
        else:
            cuts += [(scaffold, start), (scaffold, end)]
            middles.append((scaffold, (start + end) // 2))
    pieces = Pieces.cut(fasta, names, np.array(cuts, np.int64).reshape(-1, 2))
    return pieces, pieces.locate(*np.array(middles, np.int64).reshape(-1, 2).T)[0]


def join(fasta: Fasta, sets: list[MapPlacements]) -> tuple[Joins, Ints]:
    """Return the joins, and for each end the bases that it shares with its neighbour."""
    unjoinable = {conflict.scaffold for conflict in find_conflicts(sets)}
    links = Links.joined([map_links(placed, unjoinable) for placed in sets])
    sequences = fasta.sequences

    def overlaps_at(sources: Ints, targets: Ints, gaps: Floats, errors: Floats) -> Ints:
        bounds = (-gaps - SIGMAS * errors).clip(min=WORD), SIGMAS * errors - gaps
        return find_overlaps(sequences, sources, targets, *bounds)

    overlaps = overlaps_at(links.sources, links.targets, links.gaps, links.errors)
    links = links._replace(gaps=np.where(overlaps, -overlaps, links.gaps))
    possible = (overlaps > 0) | (links.gaps > -SIGMAS * links.errors)
    linear, max_overlap = np.zeros(sequences.size, bool), int(overlaps.max(initial=0))
    joins = lay_out(sequences.lengths, linear, links.take(possible), MAP_LADDER, max_overlap)
    ends = np.flatnonzero(joins.following >= 0)
    shared = ints(2 * sequences.size, fill=0)
    shared[ends] = overlaps_at(ends, joins.following[ends], *joins.details(ends)[:2])
    return joins, shared

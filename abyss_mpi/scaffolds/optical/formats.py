"""Placements are written as XMAP, with the maps as its references, and conflicts as a table."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from abyss_mpi.core.arrays import Rows
from abyss_mpi.core.strands import is_reverse, sequence_of
from abyss_mpi.scaffolds.optical.conflicts import Conflict
from abyss_mpi.scaffolds.optical.placements import MapPlacements, Placement

XMAP_COLUMNS = {
    "XmapEntryID": "int", "QryContigID": "int", "RefContigID": "int", "QryStartPos": "float",
    "QryEndPos": "float", "RefStartPos": "float", "RefEndPos": "float", "Orientation": "string",
    "Confidence": "float", "HitEnum": "string", "QryLen": "float", "RefLen": "float",
    "LabelChannel": "int", "Alignment": "string",
}  # fmt: skip
CONFLICT_COLUMNS = "sequence", "start", "end", "cmap", "map", "map_position", "action"


def line(*cells: object) -> bytes:
    """Return a line of cells, in which no tab or line end of a file's name can pass for our own."""
    texts = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
    text = "\t".join(text.translate({9: " ", 10: " ", 13: " "}) for text in texts)
    return (text + "\n").encode(errors="surrogateescape")


def xmap(sets: Sequence[MapPlacements], query: str, first_name: int) -> Iterator[bytes]:
    """Yield an XMAP file. The scaffolds of the file `query` are numbered from `first_name`."""
    yield line("# XMAP File Version:", "0.2") + line("# Label Channels:", len(sets))
    yield line("# Reference Maps From:", *(placed.maps.path.name for placed in sets))
    yield line("# Query Maps From:", query)
    yield b"#h " + line(*XMAP_COLUMNS) + b"#f " + line(*XMAP_COLUMNS.values())
    entries = ((number, each) for number, placed in enumerate(sets) for each in placed.placements)
    mirrors = [placed.map_labels.mirrors for placed in sets]
    for entry, (number, each) in enumerate(entries, 1):
        placed = sets[number]
        if is_reverse(each.strand):
            each = each._replace(ours=each.ours[::-1], theirs=mirrors[number][each.theirs[::-1]])
        yield line(entry, first_name + each.scaffold, *xmap_cells(placed, each, number + 1))


def xmap_cells(placed: MapPlacements, each: Placement, channel: int) -> tuple[object, ...]:
    """Return the columns from RefContigID on, for a placement along its map's forward strand."""
    ours, theirs, index = placed.labels, placed.map_labels, sequence_of(each.strand)
    pairs = list(
        zip(theirs.sites[each.theirs].tolist(), ours.sites[each.ours].tolist(), strict=True)
    )
    steps = "M" + "".join(
        "D" * (abs(right[0] - left[0]) - 1) + "I" * (abs(right[1] - left[1]) - 1) + "M"
        for left, right in pairwise(pairs)
    )
    return (
        placed.maps.names[index],
        *ours.positions[each.ours[[0, -1]]],
        *theirs.positions[each.theirs[[0, -1]]],
        "+-"[is_reverse(each.strand)],
        each.confidence,
        "".join(f"{len(list(run))}{step}" for step, run in groupby(steps)),
        ours.lengths[each.scaffold],
        theirs.lengths[index],
        channel,
        "".join(f"({site},{own})" for site, own in pairs),
    )


def conflicts_tsv(
    sets: Sequence[MapPlacements], conflicts: Sequence[Conflict], names: Sequence[object],
    action: str, cuts: Rows,
) -> Iterator[bytes]:  # fmt: skip
    """Yield the table of conflicts. Those of `cuts` lay in scaffolds that were never written."""
    yield line(*CONFLICT_COLUMNS)
    for scaffold, start, end, number, *on_map in conflicts:
        yield line(names[scaffold], start, end, sets[number].maps.path.name, *on_map, action)
    for number, *on_map in cuts.tolist():
        yield line(".", ".", ".", sets[number].maps.path.name, *on_map, "cut")

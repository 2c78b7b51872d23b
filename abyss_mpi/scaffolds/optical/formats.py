"""Placements are written as XMAP, and conflicts as a table.

The XMAP's references are the maps. Its queries are the scaffolds, which are written as a CMAP.
"""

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
CMAP_COLUMNS = {
    "CMapId": "int", "ContigLength": "float", "NumSites": "int", "SiteID": "int",
    "LabelChannel": "int", "Position": "float", "StdDev": "float", "Coverage": "float",
    "Occurrence": "float",
}  # fmt: skip
CONFLICT_COLUMNS = "sequence", "start", "end", "cmap", "map", "map_position", "action"


def line(*cells: object) -> bytes:
    """Return a line of cells, in which no tab or line end of a file's name can pass for our own."""
    texts = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
    text = "\t".join(text.translate({9: " ", 10: " ", 13: " "}) for text in texts)
    return (text + "\n").encode(errors="surrogateescape")


def titles(columns: dict[str, str]) -> bytes:
    """Return the two lines that give the names and the types of a Bionano file's columns."""
    return b"#h " + line(*columns) + b"#f " + line(*columns.values())


def set_stems(sets: int) -> list[str]:
    """Return what the names of each set's files add to the prefix."""
    return [""] if sets == 1 else [f"_{number}" for number in range(1, sets + 1)]


def map_files(sets: int) -> dict[str, bytes]:
    """Return the suffix of each file that is written of so many sets, and the way it starts."""
    return {
        **{f"{stem}.xmap": rb"\A# XMAP File Version:" for stem in ("", *set_stems(sets))},
        **{f"{stem}_q.cmap": rb"\A# CMAP File Version:\t0.1\n" for stem in set_stems(sets)},
        ".conflicts.tsv": rb"\Asequence\tstart\tend\tcmap\t",
    }


def xmap_files(
    sets: Sequence[MapPlacements], prefix: str, first_name: int
) -> dict[str, Iterator[bytes]]:
    """Return the XMAP and its queries by their suffixes. Scaffolds count from `first_name`.

    A viewer takes one file of references, so each of several sets also gets an XMAP of its own.
    """
    stems = set_stems(len(sets))
    queries = [f"{prefix}{stem}_q.cmap" for stem in stems]
    files = {".xmap": xmap(sets, queries, first_name)}
    for placed, stem, query in zip(sets, stems, queries, strict=True):
        files[f"{stem}_q.cmap"] = query_cmap(placed, first_name)
        files[f"{stem}.xmap"] = xmap([placed], [query], first_name)
    return files


def query_cmap(placed: MapPlacements, first_name: int) -> Iterator[bytes]:
    """Yield a CMAP file with the motifs of each scaffold that has a place."""
    scaffolds = sorted({each.scaffold for each in placed.placements})
    yield line("# CMAP File Version:", "0.1") + line("# Label Channels:", 1)
    yield line("# Nickase Recognition Site 1:", placed.maps.motif)
    yield line("# Number of Consensus Maps:", len(scaffolds)) + titles(CMAP_COLUMNS)
    for scaffold in scaffolds:
        positions, length = placed.digest.positions.item(scaffold), placed.digest.lengths[scaffold]
        head = first_name + scaffold, length, len(positions)
        for site, position in enumerate(positions, 1):
            yield line(*head, site, 1, position, 1.0, 1.0, 1.0)
        yield line(*head, len(positions) + 1, 0, length, 0.0, 1.0, 0.0)


def xmap(sets: Sequence[MapPlacements], queries: Sequence[str], first_name: int) -> Iterator[bytes]:
    """Yield an XMAP file in which each set of maps, with its file of queries, is a channel."""
    yield line("# XMAP File Version:", "0.2") + line("# Label Channels:", len(sets))
    yield line("# Reference Maps From:", *(placed.maps.path.name for placed in sets))
    yield line("# Query Maps From:", *queries) + titles(XMAP_COLUMNS)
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
    # A label may stand for several sites, but the ends must lie where the CMAPs have their sites.
    maps, ends = placed.maps, (pairs[0], pairs[-1])
    sites = maps.sites[maps.positions.starts[index] : maps.positions.starts[index + 1]]
    return (
        maps.names[index],
        *(placed.digest.positions.item(each.scaffold)[own - 1] for _, own in ends),
        *(maps.positions.item(index)[sites == site][0] for site, _ in ends),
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

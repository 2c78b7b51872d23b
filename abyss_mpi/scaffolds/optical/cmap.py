"""A CMAP file lists the labels of consensus maps, one a row, in columns that are named."""

import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints, Ragged
from abyss_mpi.core.errors import AssemblyError, UsageError
from abyss_mpi.core.tables import run_starts
from abyss_mpi.reads.formats.sources import is_pipe
from abyss_mpi.reads.formats.streams import read_text
from abyss_mpi.settings.values import ENZYMES, MOTIF

COLUMNS = "CMapId", "ContigLength", "SiteID", "LabelChannel", "Position"
# The colour of the dye may follow the motif, and an N may mark where the enzyme nicks.
MOTIF_LINE = re.compile(r"#\s*Nickase Recognition Site (\d+):\s*([^;\s]*)", re.IGNORECASE)


class Maps(NamedTuple):
    """These are the maps of one enzyme in one file."""

    path: Path
    motif: str
    names: Ints  # The ID of each map.
    lengths: Floats
    positions: Ragged  # Of each map's labels, in rising order.
    sites: Ints  # The ID of each label.

    @property
    def identity(self) -> list[str | int]:
        """Return what a checkpoint that used these maps depends on, wherever their file is."""
        arrays = self.names, self.lengths, *self.positions
        return [self.motif, *(zlib.crc32(array.tobytes()) for array in arrays)]


class Row(NamedTuple):
    """A row is a label, or the end of a map if its channel is 0."""

    name: int
    length: float
    site: int
    channel: int
    position: float


def read_maps(paths: Sequence[Path], motifs: Sequence[str]) -> list[Maps]:
    """Read the maps of each file and label channel. The motifs, if any, are one for all or each."""
    found = [maps for path in paths for maps in read_cmap(path)]
    if len(motifs) not in (0, 1, len(found)):
        raise UsageError(f"{len(motifs)} enzymes are named for {len(found)} sets of maps")
    for number, maps in enumerate(found):
        if motifs:
            found[number] = maps._replace(motif=motifs[number % len(motifs)])
        elif not MOTIF.fullmatch(maps.motif):
            raise AssemblyError(
                f"{maps.path}: its header names no motif: give the enzyme, as one of "
                f"{', '.join(ENZYMES)} or a motif"
            )
    return found


def read_cmap(path: Path) -> list[Maps]:
    """Return a file's maps for each label channel, with the motif in its header, or none."""
    is_pipe(path)  # For its check that the file can be read.
    motifs: dict[int, str] = {}
    titles: list[str] = []
    rows: list[Row] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if re.match(r"#\s*BNX File Version|#0h\s", line):
            raise AssemblyError(f"{path}: it is a BNX file of molecules: give their consensus maps")
        if match := MOTIF_LINE.match(line):
            motifs[int(match[1])] = match[2].upper().replace("^", "").strip("N")
        elif re.match(r"#h\s", line):
            titles = line[2:].lower().split()
        elif line.strip() and not line.startswith("#"):
            # An empty cell must keep its place, or the next column would be read for it.
            cells = line.split("\t") if line.count("\t") + 1 == len(titles) else line.split()
            rows.append(parse_row(cells, titles, f"{path}: line {number}"))
    check_whole(path, rows)
    channels = sorted({row.channel for row in rows} - {0})
    return [maps_of(path, motifs.get(c, ""), [r for r in rows if r.channel == c]) for c in channels]


def parse_row(cells: list[str], titles: list[str], place: str) -> Row:
    """Return the columns that we need of a row. `place` names it in a message."""
    numbers = []
    for title in COLUMNS:
        if title.lower() not in titles:
            cause = f"the #h line has no column {title}" if titles else "no #h line comes before it"
            raise AssemblyError(f"{place}: this is no CMAP file: {cause}")
        if (column := titles.index(title.lower())) >= len(cells):
            raise AssemblyError(f"{place}: the row ends before its {title}")
        try:
            numbers.append(float(cells[column]))
        except ValueError:
            numbers.append(math.nan)
        if not 0 <= numbers[-1] < 2**53:
            raise AssemblyError(
                f"{place}: {title} is {cells[column][:20]!r}, and not a number from 0"
            )
    name, length, site, channel, position = numbers
    if position > length + 1:  # Either may have been rounded.
        raise AssemblyError(f"{place}: the label lies beyond the end of its map")
    return Row(int(name), length, int(site), int(channel), position)


def check_whole(path: Path, rows: list[Row]) -> None:
    """Refuse a file with no labels, with a label twice, or that stops within a map."""
    if not any(row.channel for row in rows):
        raise AssemblyError(f"{path}: it holds no labels")
    seen = set()
    for row in rows:
        if (row.name, row.site, row.channel) in seen:
            raise AssemblyError(f"{path}: map {row.name} has two rows for site {row.site}")
        seen.add((row.name, row.site, row.channel))
    if unended := {row.name for row in rows} - {row.name for row in rows if not row.channel}:
        raise AssemblyError(f"{path}: map {min(unended)} has no last row, so the file is cut short")


def maps_of(path: Path, motif: str, labels: list[Row]) -> Maps:
    """Group the labels of one channel by their map."""
    labels = sorted(labels, key=lambda label: (label.name, label.position))
    names, lengths, sites, _, positions = map(np.array, zip(*labels, strict=True))
    starts = run_starts(names)
    firsts = starts[:-1]
    return Maps(path, motif, names[firsts], lengths[firsts], Ragged(positions, starts), sites)

"""The scaffolds are drawn along the optical maps, one map a row."""

import numpy as np

from abyss_mpi.core.strands import is_reverse, sequence_of
from abyss_mpi.report.charts import COLOURS, WIDTH, short, svg, text
from abyss_mpi.scaffolds.optical.conflicts import find_conflicts
from abyss_mpi.scaffolds.optical.placements import MapPlacements

MAX_MAPS = 25
ROW, LEFT, RIGHT = 26, 56, 48  # The margins hold each map's ID and its length.
LETTER = 8  # About the width of one.


def map_chart(placed: MapPlacements) -> str:
    """Draw the longest maps, with the stretch that each scaffold aligns to and each conflict."""
    maps, parts = placed.maps, []
    shown = np.argsort(-maps.lengths, kind="stable")[:MAX_MAPS].tolist()
    tops = {index: ROW * row + 4 for row, index in enumerate(shown)}
    scale = (WIDTH - LEFT - RIGHT) / max(maps.lengths.max(), 1)

    def box(index: int, start: float, end: float, colour: str, height: int) -> str:
        place = f'x="{LEFT + scale * start:.1f}" y="{tops[index] + 9 - height / 2}"'
        size = f'width="{max(scale * (end - start), 1.5):.1f}" height="{height}"'
        return f'<rect {place} {size} fill="{colour}"/>'

    for index, top in tops.items():
        length = maps.lengths[index]
        parts.append(box(index, 0, length, "#999", 4))
        parts.append(text(LEFT - 6, top + 13, str(maps.names[index]), 'text-anchor="end"'))
        parts.append(text(LEFT + scale * length + 4, top + 13, short(length), ""))
    colours = [colour for colour in COLOURS if colour != COLOURS[1]]  # That is too near to red.
    for each in placed.placements:
        if (index := sequence_of(each.strand)) in tops:
            ends = placed.map_labels.positions[each.theirs[[0, -1]]]
            start, end = sorted(maps.lengths[index] - ends if is_reverse(each.strand) else ends)
            parts.append(box(index, start, end, colours[each.scaffold % len(colours)], 14))
            if scale * (end - start) > LETTER * len(name := str(each.scaffold)):
                middle, style = LEFT + scale * (start + end) / 2, 'text-anchor="middle" fill="#fff"'
                parts.append(text(middle, tops[index] + 13, name, style))
    for conflict in find_conflicts([placed]):
        if (index := int(maps.names.searchsorted(conflict.name))) in tops:
            parts.append(box(index, conflict.position, conflict.position, "red", 22))
    return svg("Scaffolds along the optical maps", parts, ROW * len(shown) + 4)

"""The graph's largest components are drawn as Bandage draws them, with a line for each unitig.

Only the unitigs that hold the most reads are lines. The others shrink into the points where those
meet. A long line is a chain of points, and the points are placed so that their distances on the
page are near their distances in the graph, by stochastic gradient descent.
"""

import math
from colorsys import hls_to_rgb
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Floats, Ints, Rows, columns, ints
from abyss_mpi.core.connected import lowest_connected
from abyss_mpi.core.helpers import in_background, in_slices
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.sequences import length_of
from abyss_mpi.core.strands import forward_strand, reverse, unitig_of
from abyss_mpi.core.tables import distinct, take
from abyss_mpi.graph.depth import components_of
from abyss_mpi.graph.graph import Graph
from abyss_mpi.kernels import kernel
from abyss_mpi.report.charts import WIDTH, svg, text

MAX_LINES, MAX_COMPONENTS = 150, 16
STEPS = 150  # All the lines together are so many steps long, but none is under one step.
MIN_STEPS = 6  # A loop of fewer steps would not look round.
ROUNDS = 15
MARGIN, MAX_STEP = 1.5, 25  # Around a component, in steps; and a step's most units on the page.
DOUBLINGS = 3  # The colours reach from 1/8 of the typical depth to 8 times it.


class Lines(NamedTuple):
    """These are the unitigs that are drawn."""

    unitigs: Ints
    lengths: Ints
    kmers: Ints
    depths: Floats
    junctions: Rows  # At both ends.
    components: Ints  # The one with most reads is 0.


class Drawing(NamedTuple):
    """This holds the lines of one component, in steps from its upper left corner."""

    lines: Lines
    points: list[Floats]  # Of each line.
    size: Floats  # Its width and height.


def graph_picture(graph: Graph) -> Future[str]:
    """Begin the picture of a graph as SVG. A thread draws it, while the run goes on."""
    return in_background(partial(draw_all, choose_lines(graph)) if graph.size else str)


def choose_lines(graph: Graph) -> Lines:
    """Return the unitigs that hold the most reads, among those of the largest components."""
    components = components_of(graph)
    largest = highest(np.bincount(components, graph.coverage), MAX_COMPONENTS)
    among = np.flatnonzero(np.isin(components, largest))
    drawn = np.zeros(graph.size, bool)
    drawn[among[highest(graph.coverage[among], MAX_LINES)]] = True
    unitigs, junctions = np.flatnonzero(drawn), junction_numbers(graph, drawn).reshape(-1, 2)
    kmers = (lengths := length_of(graph.sequences, forward_strand(unitigs))) - (graph.k - 1)
    places = (components[unitigs, None] == largest).argmax(axis=1)
    depths = graph.coverage[unitigs] / kmers
    return Lines(unitigs, lengths, kmers, depths, junctions[unitigs, ::-1], places)


def draw_all(lines: Lines) -> str:
    """Draw each component, and set them side by side."""
    step, members = lines.kmers.sum() / STEPS, lines.components
    drawings = [draw(take(lines, members == each), step) for each in distinct(members)]
    drawings.sort(key=lambda drawing: -drawing.size[1])
    return arrange(drawings, weighted_median(lines.depths, lines.kmers))


def highest(values: Array, count: int) -> Ints:
    """Return the indices of so many values, the highest first, and of equal ones the first."""
    bound = np.partition(values, place := max(len(values) - count, 0))[place]
    chosen = np.flatnonzero(values >= bound)
    return chosen[np.argsort(-values[chosen], kind="stable")[:count]]


def junction_numbers(graph: Graph, drawn: Flags) -> Ints:
    """Give all ends that meet the lowest of their numbers. They meet through unitigs not drawn."""
    links = ints(2 * graph.size, 5)

    def fill(run: slice) -> None:  # The reverse of -1 is negative too.
        ends = np.arange(run.start, run.stop)
        links[run, :4] = reverse(graph.successors[run])
        links[run, 4] = np.where(drawn[unitig_of(ends)], -1, reverse(ends))

    in_slices(fill, len(links))
    return lowest_connected(links)


def draw(lines: Lines, step: float) -> Drawing:
    """Lay out the lines of one component."""
    ends = np.unique(lines.junctions, return_inverse=True)[1].reshape(-1, 2)
    steps = np.ceil(lines.kmers / step).astype(np.int64)
    steps = np.where(ends[:, 0] == ends[:, 1], steps.clip(min=MIN_STEPS), steps)
    count, chains = int(ends.max()) + 1, []
    for (first, last), inner in zip(ends.tolist(), (steps - 1).tolist(), strict=True):
        chains.append([first, *range(count, count + inner), last])
        count += inner
    distances = np.full((count, count), count, np.int16)
    for chain in chains:
        distances[chain[:-1], chain[1:]] = distances[chain[1:], chain[:-1]] = 1
    random = np.random.default_rng(0)
    pairs, points = columns(*np.triu_indices(count, 1)), random.random((count, 2))
    place_points(distances, pairs[random.permutation(len(pairs))], points)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points.T @ points)[0]  # Its long axis lies across the page.
    points += MARGIN - points.min(axis=0)
    return Drawing(lines, [points[chain] for chain in chains], points.max(axis=0) + MARGIN)


def arrange(drawings: list[Drawing], depth: float) -> str:
    """Set the drawings in rows, the tallest first, under a key to the colours."""
    area = sum(drawing.size.prod() for drawing in drawings)
    width = max((2 * area) ** 0.5, WIDTH / MAX_STEP, *(drawing.size[0] for drawing in drawings))
    parts = [text(0, 12, "k-mer depth:", "")]
    for number, ratio in enumerate(2.0 ** np.arange(-DOUBLINGS, DOUBLINGS + 1)):
        parts.append(text(100 + 52 * number, 12, f"{ratio * depth:.0f}", f'fill="{colour(ratio)}"'))
    left, top, bottom = 0.0, 20 * width / WIDTH, 0.0
    for drawing in drawings:
        if left + drawing.size[0] > width:
            left, top = 0, bottom
        for line, unitig, length, _, own, *_ in zip(drawing.points, *drawing.lines, strict=True):
            path = " ".join(
                f"{x:.1f},{y:.1f}" for x, y in np.add(line, (left, top)) * WIDTH / width
            )
            parts.append(
                f'<polyline points="{path}" fill="none" stroke="{colour(own / depth)}" '
                'stroke-width="2.5" stroke-linejoin="round" stroke-linecap="round">'
                f"<title>unitig {unitig}: {length:,} bases at {own:.0f}x</title></polyline>"
            )
        left, bottom = left + drawing.size[0], max(bottom, top + drawing.size[1])
    return svg("The largest components of the graph", parts, int(bottom * WIDTH / width) + 1)


def colour(ratio: float) -> str:
    """Return the colour of a depth relative to the typical one: thin is blue, and deep is red."""
    level = np.clip(np.log2(max(ratio, 1e-9)) / DOUBLINGS, -1, 1)
    hue = np.interp(level, [-1, 0, 1 / DOUBLINGS, 1], [0.72, 0.47, 0.11, -0.05]) % 1
    return "#" + "".join(f"{round(255 * part):02x}" for part in hls_to_rgb(hue, 0.42, 0.8))


@kernel
def place_points(distances: Array, pairs: Rows, points: Floats) -> None:
    """Complete the distances, and move each pair towards its own, less in each round."""
    for through in range(len(points)):
        onward = distances[through]
        for start in range(len(points)):
            row, first = distances[start], distances[start, through]
            if first < len(points) and start != through:
                for end in range(len(points)):
                    row[end] = min(row[end], np.int16(first + onward[end]))
    rate = float(len(points) ** 2)
    decay = (0.1 / rate) ** (1 / ROUNDS)
    for _ in range(ROUNDS):
        rate *= decay
        for pair in range(len(pairs)):
            ours, theirs = points[pairs[pair, 0]], points[pairs[pair, 1]]
            wanted = distances[pairs[pair, 0], pairs[pair, 1]]
            across, down = ours[0] - theirs[0], ours[1] - theirs[1]
            apart = math.sqrt(across * across + down * down) + 1e-9
            move = min(rate / (wanted * wanted), 1.0) * (apart - wanted) / (2 * apart)
            ours[0], ours[1] = ours[0] - move * across, ours[1] - move * down
            theirs[0], theirs[1] = theirs[0] + move * across, theirs[1] + move * down

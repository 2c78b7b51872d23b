"""Small SVG charts. A plotting library would take longer to import than the report may take."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import accumulate

from abyss_mpi.report.evaluation import Evaluation

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 480, 300, 62, 16, 26, 44
# These stay distinct with colour blindness.
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
Points = Iterable[tuple[float, float]]


def short(number: float) -> str:
    for size, unit in (1e9, "G"), (1e6, "M"), (1e4, "k"):
        if abs(number) >= size:
            return f"{number / (1e3 if unit == 'k' else size):.3g}{unit}"
    return f"{number:.4g}"


def ticks(low: float, high: float) -> list[float]:
    power = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(digit * power for digit in (1, 2, 5, 10) if (high - low) / (digit * power) <= 7)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def text(x: float, y: float, words: str, more: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(words)}</text>'


def svg(title: str, parts: Iterable[str], height: int = HEIGHT) -> str:
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" role="img"'
    style = 'font-family="sans-serif" font-size="12" fill="currentColor"'
    return f"{head} {style}><title>{escape(title)}</title>{''.join(parts)}</svg>"


@dataclass
class Chart:
    x_title: str
    y_title: str
    right: float
    top: float
    left: float = 0
    parts: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.right, self.top = max(self.right, self.left + 1), self.top or 1

    def place(self, x: float, y: float) -> tuple[float, float]:
        across = min(max((x - self.left) / (self.right - self.left), 0), 1)
        up = min(y / self.top, 1) * (HEIGHT - BOTTOM - TOP)
        return LEFT + across * (WIDTH - LEFT - RIGHT), HEIGHT - BOTTOM - up

    def colour(self, label: str) -> str:
        if label not in self.labels:
            self.labels.append(label)
        return COLOURS[self.labels.index(label) % len(COLOURS)]

    def line(self, points: Points, label: str = "", dashed: bool = False) -> None:
        path = " ".join("{:.1f},{:.1f}".format(*self.place(*point)) for point in points)
        style = f'stroke="{self.colour(label)}" stroke-width="2"' + ' stroke-dasharray="4"' * dashed
        self.parts.append(f'<polyline points="{path}" fill="none" {style}/>')

    def dot(self, x: float, y: float, radius: float) -> None:
        centre = 'cx="{:.1f}" cy="{:.1f}"'.format(*self.place(x, y))
        self.parts.append(f'<circle {centre} r="{radius:.1f}" fill="{COLOURS[0]}" opacity=".45"/>')

    def draw(self) -> str:
        frame = []
        for value in ticks(self.left, self.right):
            frame.append(text(self.place(value, 0)[0], HEIGHT - BOTTOM + 16, short(value)))
        for value in ticks(0, self.top):
            y = self.place(0, value)[1]
            frame.append(text(LEFT - 6, y + 4, short(value), 'text-anchor="end"'))
            frame.append(f'<path d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}" stroke="gray" opacity=".3"/>')
        frame.append(text((LEFT + WIDTH) / 2, HEIGHT - 6, self.x_title))
        frame.append(
            text(-HEIGHT / 2, 13, self.y_title, 'text-anchor="middle" transform="rotate(-90)"')
        )
        widths = (7 * len(label) + 12 * bool(label) for label in self.labels)
        for label, x in zip(self.labels, accumulate(widths, initial=LEFT), strict=False):
            frame.append(text(x, 14, label, f'fill="{self.colour(label)}"'))
        return svg(f"{self.y_title} against {self.x_title}", frame + self.parts)


def bars(title: str, rows: Sequence[tuple[str, float, str]]) -> str:
    """Rows of (label, value, the text beside its bar)."""
    longest, parts = max([1e-9, *(value for _, value, _ in rows)]), []
    for number, (label, value, note) in enumerate(rows):
        y, width = 16 * number + 14, 270 * value / longest
        parts.append(
            f'<rect x="90" y="{y - 10}" width="{width:.1f}" height="12" fill="{COLOURS[0]}"/>'
        )
        parts += [text(84, y, label, 'text-anchor="end"'), text(96 + width, y, note, "")]
    return svg(title, parts, 16 * len(rows) + 8)


def dot_plot(evaluation: Evaluation) -> str:
    """Sequences in the order and orientation of their longest hits."""
    chromosomes = evaluation.reference.sequences
    starts = dict(
        zip(chromosomes, accumulate(map(len, chromosomes.values()), initial=0), strict=False)
    )
    placed = [
        (max(s.chain, key=lambda hit: hit.end - hit.start), s)
        for s in evaluation.sequences
        if s.chain
    ]
    placed.sort(key=lambda item: starts[item[0].chromosome] + item[0].low)
    chart = Chart(
        "reference", "assembly", evaluation.reference.size, sum(len(s.bases) for _, s in placed)
    )
    chart.labels, base = ["same strand", "inverted"], 0
    for main, (_, bases, chain) in placed:
        for hit in chain:
            across = [starts[hit.chromosome] + x for x in (hit.low, hit.high)][:: hit.strand]
            up = [base + (y if main.strand > 0 else len(bases) - y) for y in (hit.start, hit.end)]
            chart.line(zip(across, up, strict=True), chart.labels[hit.strand != main.strand])
        base += len(bases)
    return chart.draw()

"""NAME-report.html is one page, with no scripts and nothing to fetch. page.html lays it out."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from abyss_mpi.core.arrays import Array
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.report.charts import Chart, bars, short
from abyss_mpi.report.maps import map_chart
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.statistics import table

if TYPE_CHECKING:
    from jinja2 import Template

PAGE = "page.html"
MAX_DOTS = 1500  # Only the longest contigs are plotted, so that the page stays small.
MAX_BINS = 120  # A chart is about 400 units wide, so finer bins would not show.
MAX_MOLECULES = 15  # The table has so many of the circles, and so many of the open scaffolds.


def binned(values: Array, weights: Array, low: float, high: float) -> list[tuple[float, float]]:
    """Return a histogram as points of (a bin's middle, its mean weight for each whole value)."""
    step = int(high - low) // MAX_BINS + 1
    sums, edges = np.histogram(values, np.arange(low, high + 2 * step, step) - 0.5, weights=weights)
    return list(zip(edges[:-1] + step / 2, sums / step, strict=True))


def spectrum_chart(record: RunRecord) -> str:
    """Draw the k-mer spectrum, with the threshold below which k-mers were taken for errors."""
    spectrum, thresholds = record.spectrum, record.thresholds
    right = max(3 * spectrum.depth, 10)
    points = binned(spectrum.multiplicities, spectrum.kmers, 1, right)
    # The scale suits the genome's peak. The errors' peak is far taller, and is cut off.
    past_errors = max(spectrum.trough, spectrum.depth / 3)
    peak = max((y for x, y in points if x >= past_errors), default=0)
    chart = Chart("times seen", f"distinct {record.k}-mers", right, 1.3 * peak)
    chart.line(points)
    level = max(thresholds.coverage, thresholds.count)
    chart.line([(level, 0), (level, chart.top)], f"threshold {level:.3g}", dashed=True)
    return chart.draw()


def fragment_charts(record: RunRecord) -> Iterable[tuple[str, str]]:
    """Yield the name of each paired library, and a drawing of its fragment sizes."""
    for name, rows in record.fragments.items():
        if len(rows):
            sizes, pairs = rows.T
            # The axis shows zero and the middle 96% of the pairs, with a margin.
            running = np.cumsum(pairs)
            low, high = sizes[np.searchsorted(running, running[-1] * np.array([0.02, 0.98]))]
            low, high = min(int(1.3 * low), 0), max(int(1.3 * high), 0)
            points = binned(sizes, pairs, low, high)
            top = 1.1 * max(y for _, y in points)
            x_title = "fragment size; negative if the reads face outward"
            chart = Chart(x_title, "pairs", right=high, top=top, left=low)
            chart.line(points)
            yield name, chart.draw()


def nx_chart(record: RunRecord) -> str:
    """Draw the Nx curve of each stage, of which N50 is the middle point."""
    profiles = {stage: p.lengths for stage, p in record.profiles.items() if len(p.lengths)}
    longest = max((lengths[0] for lengths in profiles.values()), default=0)
    chart = Chart("x (% of the assembly)", "Nx (bases)", right=100, top=1.05 * longest)
    shares = np.linspace(0, 100, 201)
    for stage, lengths in profiles.items():
        running = np.cumsum(lengths)
        heights = lengths[np.searchsorted(running, shares / 100 * running[-1])]
        chart.line(zip(shares, heights, strict=True), stage, dashed=stage in ("scaffolds", "final"))
    return chart.draw()


def gc_chart(record: RunRecord) -> str:
    """Draw each contig's depth against its GC share, as a dot whose size shows its length."""
    lengths, gc, depths = (column[:MAX_DOTS] for column in record.contigs)
    top = 3 * weighted_median(depths, record.contigs.lengths[:MAX_DOTS])
    chart = Chart("GC (%)", "k-mer depth", right=90, top=top, left=10)
    for length, share, depth in zip(lengths, gc, depths, strict=True):
        chart.dot(100 * share, depth, 2 + 8 * (length / lengths[0]) ** 0.5)
    return chart.draw()


def stage_chart(stages: list[dict[str, Any]]) -> str:
    """Draw the time that each stage took, labelled with the peak memory so far."""
    seconds, megabytes = dict[str, float](), {}
    for stage in stages:
        seconds[stage["name"]] = seconds.get(stage["name"], 0) + stage["seconds"]
        megabytes[stage["name"]] = stage["peak_megabytes"]
    return bars(
        "Seconds by stage",
        [(name, s, f"{s:.1f} s, {megabytes[name]} MB") for name, s in seconds.items()],
    )


def render(file: str, **values: Any) -> str:
    """Fill in one of this folder's templates, with every name escaped."""
    return template(file).render(**values)


@cache
def template(name: str) -> "Template":
    """Compile a template, which takes longer than filling it."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__, "")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return pages.get_template(name)


def page(record: RunRecord, summary: dict[str, Any]) -> str:
    """Return the whole report as HTML."""
    kept = [molecule for molecule in summary["molecules"] if molecule["final_name"]]
    circles, others = ([each for each in kept if each["closed"] == flag] for flag in (True, False))
    return render(
        PAGE,
        record=record,
        summary=summary,
        stages=[[row[-1], *row[:-1]] for row in table(list(record.statistics.values()))],
        molecules=circles[:MAX_MOLECULES] + others[:MAX_MOLECULES],
        genome_size=short(summary["spectrum"]["genome_size"] or 0),
        spectrum_chart=spectrum_chart(record),
        nx_chart=nx_chart(record),
        fragment_charts=fragment_charts(record),
        graph_chart=record.picture.result() if record.picture else "",
        gc_chart=gc_chart(record),
        stage_chart=stage_chart(summary["stages"]),
        map_charts=[(placed.maps.path.name, map_chart(placed)) for placed in record.placed],
    )

"""A plate's samples are shown together, in a table and on a page. plate.html lays that out."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any
from urllib.parse import quote

from abyss_mpi.core.checks import LEVELS, Check, flags_of, status_of
from abyss_mpi.report.page import render
from abyss_mpi.report.verdict import in_bases

FORMULA_STARTS = "=", "+", "-", "@"


@dataclass
class SampleResult:
    """This is a sample's row in samples.tsv. A figure that its run did not reach is None."""

    sample: str
    status: str
    flags: list[str]
    second_share: float | None = None
    reads: int | None = None
    depth: float | None = None
    length: int | None = None
    records: int | None = None
    n50: int | None = None
    circles: int | None = None
    gc: float | None = None
    kind: str | None = None
    message: str = ""  # The sentences of its flags.

    @classmethod
    def of(cls, name: str, summary: dict[str, Any]) -> "SampleResult":
        """Return the row of a run that has this summary."""
        checks = [Check(**check) for check in summary["checks"]]
        flags, own = flags_of(checks), {field.name for field in fields(cls)}
        figures = (summary.get("final") or {}) | (summary.get("sample") or {})
        if "inputs" in summary:
            figures["reads"] = sum(library["reads"] for library in summary["inputs"])
        elif "no_reads" in flags:
            figures["reads"] = 0
        sentences = (check.sentence for check in checks if check.name in flags)
        figures["message"] = " ".join(" ".join(f"{s.rstrip('.')}." for s in sentences).split())
        return cls(name, status_of(checks), flags, **{k: v for k, v in figures.items() if k in own})


def plate_table(results: Sequence[SampleResult]) -> str:
    """Return samples.tsv. An apostrophe keeps a spreadsheet from running text as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(field.name for field in fields(SampleResult))
    for result in results:
        row = asdict(result) | {"flags": ",".join(result.flags)}
        row["second_share"] = row["second_share"] or 0
        for key in "sample", "message":
            row[key] = "'" * row[key].startswith(FORMULA_STARTS) + row[key]
        writer.writerow(row.values())
    return text.getvalue()


def plate_page(title: str, results: Sequence[SampleResult]) -> str:
    """Return samples.html, with every name escaped."""

    def link(result: SampleResult) -> str:
        return quote(f"{result.sample}/{result.sample}-report.html", errors="surrogateescape")

    counts = Counter(result.status for result in results)
    totals = {level: counts[level] for level in LEVELS}
    return render(
        "plate.html", title=title, results=results, totals=totals, link=link, in_bases=in_bases
    )

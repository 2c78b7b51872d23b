"""Every warning and piece of advice is a check, which programs can read as well as people."""

from collections.abc import Iterable
from typing import NamedTuple

PASS, WARN, FAIL = LEVELS = "pass", "warn", "fail"  # A check that passes may still give advice.
# These tell how the run went, and not whether its result can be trusted, so they are no flags.
HOUSEKEEPING = (
    "foreign_file", "stale_files", "damaged_checkpoint", "bloom_backend", "array_index", "no_links",
)  # fmt: skip


class Check(NamedTuple):
    """A check says one thing about a run. If a figure decided it, it has that and its limit."""

    name: str
    sentence: str
    value: float | None = None
    limit: float | None = None
    level: str = WARN


def flags_of(checks: Iterable[Check]) -> list[str]:
    """Return the names of the checks that decide a run's status, the gravest first."""
    ordered = sorted(checks, key=lambda check: -LEVELS.index(check.level))
    names = (check.name for check in ordered if check.level != PASS)
    return [name for name in dict.fromkeys(names) if name not in HOUSEKEEPING]


def status_of(checks: Iterable[Check]) -> str:
    """Return a run's status, which is the level of its gravest flag."""
    levels = (check.level for check in checks if check.name not in HOUSEKEEPING)
    return max(levels, key=LEVELS.index, default=PASS)

"""Every warning and piece of advice is a check, which programs can read as well as people."""

from typing import NamedTuple

PASS, WARN = "pass", "warn"  # A check that passes may still have advice to give.


class Check(NamedTuple):
    """A check says one thing about a run. If a figure decided it, it has that and its limit."""

    name: str
    sentence: str
    value: float | None = None
    limit: float | None = None
    level: str = WARN

"""The table of parameters as `--help` and as a page of the manual."""

import textwrap
from itertools import groupby

from abyss_mpi.settings.table import PARAMETERS, Parameter


def groups() -> list[tuple[str, list[Parameter]]]:
    grouped = groupby(PARAMETERS.values(), lambda parameter: parameter.group)
    return [(title, list(parameters)) for title, parameters in grouped]


def as_help() -> str:
    lines = []
    for title, parameters in groups():
        lines += ["", f"{title}:"]
        for key, _, text, default, _ in parameters:
            lead = f"  {key}=".ljust(14)
            lines += textwrap.wrap(
                f"{text} [{default}]", 88, initial_indent=lead, subsequent_indent=" " * 14
            )
    return "\n".join(lines)


def as_markdown() -> str:
    lines = []
    for title, parameters in groups():
        lines += [f"### {title}", "", "| Key | Meaning | Default |", "|---|---|---|"]
        lines += [f"| `{key}` | {text} | {default} |" for key, _, text, default, _ in parameters]
        lines.append("")
    return "\n".join(lines)

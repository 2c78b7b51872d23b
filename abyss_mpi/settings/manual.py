"""The table of parameters is shown as `--help`, as a page of the manual, and as a run's plan."""

import textwrap
from itertools import groupby

from abyss_mpi.settings.table import PARAMETERS, TARGETS, Parameter, Settings, shown


def groups() -> list[tuple[str, list[Parameter]]]:
    """Return each heading with its parameters, in the table's order."""
    grouped = groupby(PARAMETERS.values(), lambda parameter: parameter.group)
    return [(title, list(parameters)) for title, parameters in grouped]


def as_help() -> str:
    """Return the keys as `--help` lists them."""
    lines = []
    for title, parameters in groups():
        lines += ["", f"{title}:"]
        for key, _, text, default, *_ in parameters:
            lead = f"  {key}=".ljust(14)
            lines += textwrap.wrap(
                f"{text} [{default}]", 88, initial_indent=lead, subsequent_indent=" " * 14
            )
    return "\n".join(lines)


def as_markdown() -> str:
    """Return the keys as the tables of docs/keys.md."""
    lines = []
    for title, parameters in groups():
        lines += [f"### {title}", "", "| Key | Meaning | Default |", "|---|---|---|"]
        lines += [f"| `{key}` | {text} | {default} |" for key, _, text, default, *_ in parameters]
        lines.append("")
    return "\n".join(lines)


def as_values(settings: Settings) -> str:
    """Return every key with the value that it has, for the target `env`."""
    return "\n".join(f"{p.key}={shown(getattr(settings, name))}" for name, p in PARAMETERS.items())


def as_plan(settings: Settings) -> str:
    """Return what a run would read and write, for `--dry-run`."""
    lines = [f"settings: {settings.describe()}", *(f"note: {note}" for note in settings.notes)]
    for library in settings.libraries_in_use:
        stages = ", ".join(
            stage for stage in TARGETS if library.used_by(stage) and settings.reaches(stage)
        )
        lines.append(f"read library {library.name} for {stages}: {shown(library.files)}")
    lines += [
        f"write {settings.output(f'-{stage}.fa')}" for stage in TARGETS if settings.reaches(stage)
    ]
    lines += [f"write {settings.output('-final.fa')}"] * settings.reaches("scaffolds")
    return "\n".join(lines)

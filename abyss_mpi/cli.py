"""The `abyss-mpi` command."""

import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abyss_mpi.errors import UsageError, explain, one_line
from abyss_mpi.launcher import speaks
from abyss_mpi.resources import tune_process
from abyss_mpi.settings import manual, values
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.settings.table import TARGETS
from abyss_mpi.version import VERSION

TOOLS = {
    "simulate": "make a genome with repeats, and reads from it",
    "kmers": "print the k-mer spectrum, with genome size, depth and error rate",
    "seal": "close the gaps of any draft assembly",
}
SHORT_OPTIONS = {"-C": "directory", "-o": "outdir", "-k": "k", "-j": "j"}
USAGE = """\
usage: [mpirun -np N] abyss-mpi [key=value ...] [--config FILE] [-C DIR] [target]
       abyss-mpi TOOL [--help]

Assemble short reads:
  mpirun -np 2 abyss-mpi name=asm k=63 in="pe_1.fq.gz pe_2.fq.gz"

Each key is also an option (--k 63) and a key of the YAML file given to --config.
-C DIR changes to that folder first.
"""


@dataclass
class Command:
    keys: dict[str, Any] = field(default_factory=dict)
    targets: list[str] = field(default_factory=list)


def help_text() -> str:
    tools = "".join(f"\n  {name:<12}{purpose}" for name, purpose in TOOLS.items())
    return f"{USAGE}\nTargets: {', '.join(TARGETS)}\n\nTools:{tools}\n{manual.as_help()}"


def parse_words(words: Sequence[str]) -> Command:
    """A repeated `key=value` replaces the earlier one. A repeated option makes a list."""
    command, options, rest = Command(), dict[str, list[str]](), iter(words)
    for word in rest:
        key, equals, value = word.partition("=")
        if not word.startswith("-"):
            if equals:
                command.keys[key] = value
            else:
                command.targets.append(word)
            continue
        if word[:2] in SHORT_OPTIONS:
            key, equals, value = SHORT_OPTIONS[word[:2]], word[2:], word[2:].removeprefix("=")
        elif not word.startswith("--"):
            raise UsageError(f"unknown option {word!r}: see abyss-mpi --help")
        if not equals and not (value := next(rest, "")):
            raise UsageError(f"{word} needs a value: see abyss-mpi --help")
        options.setdefault(key.removeprefix("--"), []).append(value)
    for folder in options.pop("directory", []):
        os.chdir(folder)
    for key, given in options.items():
        paths = [str(path) for value in given for path in values.files(value)]
        command.keys[key] = paths if given[1:] else given[0]
    if "config" in command.keys:
        from abyss_mpi.settings.config import read_config

        command.keys = read_config(Path(str(command.keys.pop("config")))) | command.keys
    return command


def run(words: Sequence[str]) -> None:
    if words and words[0] in TOOLS:
        importlib.import_module(f"abyss_mpi.tools.{words[0]}").main(words[1:])
    elif not words or {"-h", "--help", "help"} & set(words):
        if speaks():
            print(help_text())
    elif {"--version", "version"} & set(words):
        if speaks():
            print(f"abyss-mpi {VERSION}")
    else:
        command = parse_words(words)
        settings = make_settings(command.keys, command.targets)
        from abyss_mpi.pipeline import run_pipeline
        from abyss_mpi.ranks.launch import run_on_ranks

        run_on_ranks(settings.threads, lambda ranks: run_pipeline(ranks, settings, True))


def main(words: Sequence[str] | None = None) -> int:
    if words is None:
        tune_process()
    try:
        run(sys.argv[1:] if words is None else words)
    except (Exception, KeyboardInterrupt) as raised:
        error = explain(raised)
        if speaks():
            print(one_line(error), file=sys.stderr, flush=True)
        return error.exit_code
    return 0

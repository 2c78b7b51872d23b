"""The words of a command line are sorted into keys and targets."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings import values

SWITCHES = {
    "-h": "help",
    "--help": "help",
    "--version": "version",
    "-n": "dry-run",
    "--dry-run": "dry-run",
}
ALIASES = {
    "-C": "directory", "-o": "outdir", "-k": "k", "-j": "j", "-t": "j", "--threads": "j",
    "-1": "1", "-2": "2", "--12": "in", "-s": "se", "-m": "gigabytes", "-T": "cram_ref",
}  # fmt: skip


def parse_words(words: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the keys and targets of a command line and its config, after changing folder for -C.

    A repeated `key=value` replaces the earlier one. A repeated option makes a list.
    """
    keys, targets = dict[str, Any](), list[str]()
    options, rest = dict[str, list[str]](), iter(words)
    for word in rest:
        key, equals, value = word.partition("=")
        if word in SWITCHES or not (equals or word.startswith("-")):
            targets.append(SWITCHES.get(word, word))
        elif not word.startswith("-"):
            keys[key] = value
        else:
            if not word.startswith("--"):
                # A short option's value may be attached, as in -k31 or -k=31.
                key, equals, value = word[:2], word[2:], word[2:].removeprefix("=")
                if key not in ALIASES:
                    raise UsageError(f"unknown option {word!r}: see abyss-mpi --help")
            if not equals and not (value := next(rest, "")):
                raise UsageError(f"{word} needs a value: see abyss-mpi --help")
            options.setdefault(ALIASES.get(key, key[2:]), []).append(value)
    for folder in options.pop("directory", []):
        os.chdir(folder)
    if len(options.get("config", [])) > 1:
        raise UsageError("give one --config")
    keys |= keys_of(options)
    if "config" in keys:
        from abyss_mpi.settings.config import read_config

        keys = read_config(Path(str(keys.pop("config")))) | keys
    return keys, targets


def keys_of(options: dict[str, list[str]]) -> dict[str, Any]:
    """Turn options into keys. SPAdes's -m becomes `memory`, and its -1 and -2 become `in`."""
    if "gigabytes" in options:
        options["memory"] = [options.pop("gigabytes")[-1] + "G"]
    firsts, seconds = options.pop("1", []), options.pop("2", [])
    if len(firsts) != len(seconds):
        raise UsageError("each -1 needs a -2")
    for mates in zip(firsts, seconds, strict=True):
        options.setdefault("in", []).extend(mates)
    return {
        key: given[0] if len(given) == 1 else [p for value in given for p in one_or_many(value)]
        for key, given in options.items()
    }


def one_or_many(value: str) -> list[str]:
    """Return the value as it is, unless it is a list of files that all exist."""
    paths = values.files(value)
    return list(map(str, paths)) if all(path.exists() for path in paths) else [value]

"""Parsers for single values. Each raises ValueError with what it expected."""

import math
import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}


def span(least: float, most: float) -> str:
    return f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"


def number(least: float, most: float = math.inf) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            if least <= (parsed := float(str(value))) <= most and math.isfinite(parsed):
                return parsed
        except ValueError:
            pass
        raise ValueError(f"a number {span(least, most)}")

    return parse


def whole(least: int, most: float = math.inf) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        try:
            if (parsed := number(least, min(most, 2**53))(value)).is_integer():
                return int(parsed)
        except ValueError:
            pass
        raise ValueError(f"a whole number {span(least, most)}")

    return parse


def choice(*options: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if str(value).lower() not in options:
            raise ValueError(f"one of {', '.join(options)}")
        return str(value).lower()

    return parse


def prefix(value: Any) -> str:
    text = str(value)
    if isinstance(value, list | tuple | dict) or not text.isprintable() or text.endswith("/"):
        raise ValueError("a prefix for file names")
    return text


def folder(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("a folder")
    return Path(os.path.expanduser(value))


def names(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    found = tuple(dict.fromkeys(word for item in items for word in str(item).split()))
    if not all(re.fullmatch(r"\w[\w.+-]*", word) for word in found):
        raise ValueError("names of libraries, each of which is a key that lists files")
    return found


def files(value: Any) -> tuple[Path, ...]:
    """A list holds one path an item. A string is one existing path, or is split like a command."""
    if isinstance(value, list | tuple):
        if not all(isinstance(item, str | os.PathLike) for item in value):
            raise ValueError("a list of files")
        return tuple(map(folder, value))
    if not isinstance(value, str | os.PathLike):
        raise ValueError("a list of files")
    if isinstance(value, os.PathLike) or os.path.exists(value):
        return (Path(value),)
    if all(map(os.path.exists, value.split())):
        return files(value.split())
    try:
        return files(shlex.split(value))
    except ValueError:
        return files(value.split())

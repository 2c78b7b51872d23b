"""These parsers each read one value, or raise ValueError with what they expected."""

import difflib
import glob
import math
import os
import re
import shlex
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from abyss_mpi.core.errors import UsageError

UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
MAX_EXACT = 2**53  # Numbers are parsed as floats, which hold every whole number up to this.
MAX_SHOWN = 300  # Characters.
MAX_EXPANSION = 4 << 20  # Characters. Each pair of braces multiplies the names of a pattern.

ENZYMES = {"BspQI": "GCTCTTC", "BssSI": "CACGAG", "DLE-1": "CTTAAG"}
MOTIF = re.compile("[ACGT]{4,20}")


def parse(key: str, parser: Callable[[Any], Any], value: Any) -> Any:
    """Parse a key's value, or tell the user what the key takes."""
    try:
        return parser(value)
    except ValueError as expected:
        raise UsageError(f"{key} must be {expected}, not {shortened(value)!r}") from None


def shortened(value: Any) -> str:
    """Return a value as text that is short enough for a message."""
    text = str(value)
    return text if len(text) <= MAX_SHOWN else f"{text[:MAX_SHOWN]}..."


def suggestion(word: str, options: Collection[str]) -> str:
    """Return a hint for a mistyped word: the closest option, if one is close."""
    close = [option for option in options if option.lower() == word.lower()]
    close += difflib.get_close_matches(word, options, 1)
    return f"did you mean {close[0]!r}?" if close else "see abyss-mpi --help"


def listed(value: Any) -> str:
    """Return a value as text, in which the items of a list are words."""
    return " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def span(minimum: float, maximum: float) -> str:
    """Describe a range of numbers for an error message."""
    return f"of at least {minimum:g}" if maximum == math.inf else f"from {minimum:g} to {maximum:g}"


def number(minimum: float, maximum: float = math.inf) -> Callable[[Any], float]:
    """Return a parser of finite numbers in this range."""

    def parser(value: Any) -> float:
        with suppress(ValueError):
            if minimum <= (parsed := float(str(value))) <= maximum and math.isfinite(parsed):
                return parsed
        raise ValueError(f"a number {span(minimum, maximum)}")

    return parser


def whole(minimum: int, maximum: float = math.inf) -> Callable[[Any], int]:
    """Return a parser of whole numbers in this range, which may be written as 3e9."""

    def parser(value: Any) -> int:
        with suppress(ValueError):
            if (parsed := number(minimum, min(maximum, MAX_EXACT))(value)).is_integer():
                return int(parsed)
        raise ValueError(f"a whole number {span(minimum, maximum)}")

    return parser


def size_range(value: Any) -> tuple[int, int]:
    """Parse N or LOW-HIGH. abyss-pe's `:STEP` may follow, and means nothing here."""
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9})(?::\d+)?)?", str(value).strip())
    if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
        raise ValueError("a whole number, or a range such as 100-5000")
    return int(match[1]), int(match[2] or match[1])


def kmer_sizes(value: Any) -> tuple[int, ...]:
    """Parse a list of k-mer lengths, or `-k90 -k60` as abyss-pe has it."""
    items = re.split(r"[\s,]+|(?<=\d)-", listed(value).strip()) if value not in ([], ()) else []
    try:
        return tuple(whole(11, 1000)(item.removeprefix("-k")) for item in items if item != "-k")
    except ValueError:
        raise ValueError("a list of k-mer lengths from 11 to 1000") from None


def switch(value: Any) -> bool:
    """Parse yes or no, in any of the usual spellings."""
    text = str(value).lower()
    if text not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ValueError("yes or no")
    return text in ("1", "true", "yes", "on")


def byte_size(value: Any) -> int:
    """Parse a size such as 500M or 2G into bytes."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([kmgt]?)i?b?", str(value).strip().lower())
    if not match or not (size := int(float(match[1]) * UNITS[match[2]])):
        raise ValueError("a size such as 500M or 2G")
    return size


def mask(value: Any) -> str:
    """Parse a spaced seed's pattern. It must be symmetric to read the same on both strands."""
    if not re.fullmatch("1[01]*", text := str(value)) or text != text[::-1] or text.count("1") < 11:
        raise ValueError(
            "a symmetric string of 0 and 1 that starts with 1 and has at least 11 of them"
        )
    return text


def motifs(value: Any) -> tuple[str, ...]:
    """Parse enzymes, each given by its name or its motif, as their motifs."""
    known = {name.upper().replace("-", ""): motif for name, motif in ENZYMES.items()}
    given = listed(value)
    # A nicking enzyme's full name starts with the strand that it cuts, as in Nt.BspQI.
    words = (re.sub(r"^N[TB]\.|-", "", word) for word in given.upper().replace(",", " ").split())
    found = tuple(known.get(word, word) for word in words)
    if not all(map(MOTIF.fullmatch, found)):
        raise ValueError(f"{', '.join(ENZYMES)} or a motif of 4 to 20 bases")
    return found


def sequences(letters: str, minimum: int, maximum: int) -> Callable[[Any], tuple[str, ...]]:
    """Return a parser of a list of short sequences, in these letters. U is read as T."""

    def parser(value: Any) -> tuple[str, ...]:
        found = listed(value).upper().replace("U", "T").replace(",", " ").split()
        if not all(re.fullmatch(f"[{letters}]{{{minimum},{maximum}}}", each) for each in found):
            raise ValueError(f"sequences of {minimum} to {maximum} of the letters {letters}")
        return tuple(dict.fromkeys(found))

    return parser


# An adapter is cut wherever it lies, and a shorter one would lie in most genomes. A primer and
# the bases before it must fit in a word.
adapters, primers = sequences("ACGT", 13, 200), sequences("ACGTRYSWKMBDHVN", 1, 54)


def command(value: Any) -> str:
    """Accept a command that a shell could split into words."""
    with suppress(ValueError):
        if shlex.split(str(value)):
            return str(value)
    raise ValueError("a command")


def choice(*options: str) -> Callable[[Any], str]:
    """Return a parser that accepts one of these words, in any case."""

    def parser(value: Any) -> str:
        if str(value).lower() not in options:
            raise ValueError(f"one of {', '.join(options)}")
        return str(value).lower()

    return parser


def prefix(value: Any) -> str:
    """Accept text that can start the name of a file."""
    text = str(value)
    # In an ASCII locale, the bytes of other letters arrive as unprintable surrogates.
    printable = text.encode(errors="surrogateescape").decode(errors="replace").isprintable()
    if isinstance(value, list | tuple | dict) or not printable or text.endswith("/"):
        raise ValueError("a prefix for file names")
    return text


def folder(value: Any) -> Path:
    """Parse a path, in which ~ is the home folder."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError("a path")
    return Path(os.path.expanduser(value))


def names(value: Any) -> tuple[str, ...]:
    """Parse the names of libraries, and keep each once."""
    found = tuple(dict.fromkeys(listed(value).split()))
    if not all(re.fullmatch(r"\w[\w.+-]*", word) for word in found):
        raise ValueError("names of libraries, each of which is a key that lists files")
    return found


def alternatives(pattern: str) -> list[str]:
    """Expand braces as a shell does, so that r{1,2}.fq gives r1.fq and r2.fq."""
    done, waiting, characters = list[str](), [pattern], 0
    while waiting:
        text = waiting.pop()
        if not (braces := re.search(r"\{([^{},]*,[^{}]*)\}", text)):
            done.append(text)
            continue
        before, words, after = text[: braces.start()], braces[1].split(","), text[braces.end() :]
        characters += len(words) * (len(before) + len(after) + 1)
        if characters > MAX_EXPANSION:
            raise ValueError("a list of files with fewer braces")
        waiting += [before + word + after for word in reversed(words)]
    return done


def matching_paths(path: Path) -> list[Path]:
    """Return the path if it exists, and else what its wildcards match, in sorted order.

    A pattern that matches nothing stays as it is, to be named as a missing file.
    """
    if os.path.lexists(path):
        return [path]
    found = []
    for pattern in alternatives(str(path)):
        found += [pattern] if os.path.lexists(pattern) else sorted(glob.glob(pattern)) or [pattern]
    return list(map(Path, found))


def files(value: Any) -> tuple[Path, ...]:
    """Parse a list of paths, or a string that is one existing path or is split like a command.

    Wildcards are expanded, since quotes and YAML keep them from the shell.
    """
    if isinstance(value, list | tuple):
        if not all(isinstance(item, str | os.PathLike) for item in value):
            raise ValueError("a list of files")
        return tuple(path for item in value for path in matching_paths(folder(item)))
    if not isinstance(value, str | os.PathLike):
        raise ValueError("a list of files")
    if os.path.exists(value):
        return (Path(value),)
    if isinstance(value, os.PathLike) or (value and all(map(os.path.exists, files([value])))):
        return files([value])
    if all(map(os.path.exists, value.split())):
        return files(value.split())
    try:
        return files(shlex.split(value))
    except ValueError:  # A lone apostrophe is part of a name.
        return files(value.split())

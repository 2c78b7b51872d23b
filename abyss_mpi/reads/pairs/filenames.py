"""The name of a file often says which mates it holds, and which other file holds the rest."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

# These endings say nothing of mates, and some hold digits. Trim Galore adds _val_1 and _val_2.
ENDINGS = re.compile(r"(_val_\d)?(\.(f(ast)?[aq]|fna|txt|[bs]am|cram|b?gz|bz2|xz|zst))*$")
WORDS = {
    "forward": 1, "fwd": 1, "for": 1, "f": 1, "left": 1,
    "reverse": 2, "rev": 2, "r": 2, "right": 2,
}  # fmt: skip
# A lone digit may mark a mate, unless it numbers a lane or the like, or comes before an a or b.
DIGIT = re.compile(r"(?<!\d)(?<!lane|part)(?<!run|lib|rep|set)(\d)(?![\dab])")
# The marks of a mate, the surest first. Where one occurs twice, the later counts, as in rep_1_2.
MARKS = (
    re.compile(r"(?<![a-z])(?:r|read|end|mate)[._-]?([123])(?!\d)"),
    re.compile(rf"(?<![a-z])(?![fr]\d)({'|'.join(WORDS)})(?![a-z])"),
    re.compile(r"[._-](\d)(?=[pu]?(?:[._/-]|$))"),
    DIGIT,
)
LAST_DIGIT = re.compile(r"[._-][12]$")
INDEX = re.compile(r"(?<![a-z\d])(i[12]|index[12]?|umi)(?![a-z\d])")
UNPAIRED = re.compile(r"unpaired|single|orphan|(?<![a-z\d])([12]u|u[12])(?![a-z\d])")


class FileName(NamedTuple):
    """This is a path with its mark of a mate taken out."""

    stem: str  # Files of mates share it.
    number: int | None  # The second mate may have 3, where an index read took number 2.
    explicit: bool  # Whether the mark is one like R1, and no later _1 or _2 competes with it.

    @classmethod
    def of(cls, path: Path) -> "FileName":
        """Find the mark in the file's name, or else in that of its folder."""
        text = without_endings(path)
        name_start = text.rfind("/") + 1
        for start in name_start, text.rfind("/", 0, max(name_start - 1, 0)) + 1:
            for mark in MARKS:
                if found := list(mark.finditer(text, start)):
                    word, (begin, end) = found[-1][1], found[-1].span(1)
                    explicit = mark in MARKS[:2] and not LAST_DIGIT.search(text, end)
                    stem = f"{text[:begin]}*{text[end:]}"
                    return cls(stem, WORDS.get(word) or int(word), explicit)
        return cls(text, None, False)


def without_endings(path: Path) -> str:
    """Return a path in lower case, and without the endings that give its format."""
    return ENDINGS.sub("", str(path).lower())


def named_as_mates(paths: Mapping[int, Path]) -> list[tuple[int, int]]:
    """Return the pairs of files whose paths differ only in the marks of two mates."""
    return pairs_of_a_stem((file, FileName.of(path)) for file, path in paths.items())


def maybe_named_as_mates(paths: Mapping[int, Path]) -> list[tuple[int, int]]:
    """Return the pairs that `named_as_mates` would, if any lone digit might be the mark."""
    texts = {file: without_endings(path) for file, path in paths.items()}
    return pairs_of_a_stem(
        (file, FileName(f"{text[: digit.start()]}*{text[digit.end() :]}", int(digit[1]), False))
        for file, text in texts.items()
        for digit in DIGIT.finditer(text)
    )


def pairs_of_a_stem(names: Iterable[tuple[int, FileName]]) -> list[tuple[int, int]]:
    """Return the files that share a stem and are marked as two mates.

    Where a third file has the same stem, the digits only number the files.
    """
    by_stem = defaultdict[str, list[tuple[int | None, int]]](list)
    for file, name in names:
        by_stem[name.stem].append((name.number, file))
    return [
        (files[0][1], files[1][1])
        for files in by_stem.values()
        if len(files) == 2 and {number for number, _ in files} in ({1, 2}, {1, 3})
    ]


def named_for_one_mate(paths: Mapping[int, Path]) -> set[tuple[int, int]]:
    """Return the pairs of files that are named for the same mate, as A_R1 and B_R1 are."""
    names = {file: FileName.of(path) for file, path in paths.items()}
    numbers = {file: name.number for file, name in names.items() if name.explicit}
    return {(a, b) for a, b in combinations(numbers, 2) if numbers[a] == numbers[b]}


def named_as_one_of_two(path: Path) -> bool:
    """Return whether a file's name alone says that it holds one mate, as x_R1 and x_2 do."""
    return FileName.of(path).explicit or bool(LAST_DIGIT.search(without_endings(path)))


def named_as_index(path: Path) -> bool:
    """Return whether a file's name says that it holds index reads."""
    return bool(INDEX.search(path.name.lower()))


def named_as_unpaired(path: Path) -> bool:
    """Return whether a file's name says that it holds reads which lost their mates."""
    return bool(UNPAIRED.search(path.name.lower()))

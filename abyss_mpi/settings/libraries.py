"""The libraries, their roles and their overrides are found from keys as abyss-pe has them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings import values
from abyss_mpi.settings.table import FIELDS, LATER_KEYS, PARAMETERS, Library, Settings


def orientation(flags: Any) -> bool | None:
    """Return whether DistanceEst's flags say that mates face outward. The data tell the rest."""
    words = str(flags).split()
    return True if "--rf" in words else False if "--fr" in words else None


def fragment_size(flags: Any) -> tuple[int, int] | None:
    """Return the size that --mean=N and --sd=N give. A bare --mean is DistanceEst's, and is not."""
    given = dict(word.split("=", 1) for word in str(flags).split() if "=" in word)
    if "--mean" not in given and "--sd" not in given:
        return None
    texts = given.get("--mean", ""), given.get("--sd", "1")
    if not all(text.isdecimal() and 0 < int(text) < 10**6 for text in texts):
        raise ValueError("sizes in bases, such as '--mean=6000 --sd=600'")
    mean, deviation = map(int, texts)
    return mean, deviation if "--sd" in given else mean // 10 + 1  # A tenth is usual.


# X_l=50 sets l for library X alone. One mapping serves both stages, so `_scaf_l` is `_l`.
OVERRIDES = {
    "_scaf_l": "min_match",
    "_l": "min_match",
    "_n": "min_pairs",
    "_s": "anchor_length",
    "_scaf_n": "scaffold_pairs",
    "_scaf_s": "scaffold_sizes",
    "_de": "outward",
}
SINGLE = "se"


def library_files(settings: Settings, others: Mapping[str, Any]) -> dict[str, tuple[Path, ...]]:
    """Return each library's files by its name, and refuse a key that belongs to no library."""
    named = settings.library_names
    files = {default_name(settings): settings.paired_files} if settings.paired_files else {}
    allowed = {*named, *(name + suffix for name in (*named, *files) for suffix in OVERRIDES)}
    for key in others:
        if key not in allowed:
            hint = values.suggestion(shown := values.shortened(key), [*FIELDS, *sorted(allowed)])
            raise UsageError(f"unknown key {shown!r}: {hint}")
    for name in named:
        if name in FIELDS and name not in LATER_KEYS:
            raise UsageError(f"a library cannot be called {name!r}, which is a key")
        if name in others and name in files:
            raise UsageError(f"the library of in= is called {name!r}: rename the other, or the run")
        if name in others:
            files[name] = values.parse(name, values.files, others[name])
        if not files.get(name):
            raise UsageError(f'library {name!r} has no files: add {name}="1.fq 2.fq"')
    return files


def default_name(settings: Settings) -> str:
    """Return the name of the library of in=, which is the run's name, as in abyss-pe."""
    return Path(settings.name).name


def find_libraries(settings: Settings, others: Mapping[str, Any]) -> tuple[Library, ...]:
    """Return every library with its roles. `others` are the keys that are not in the table."""
    files = library_files(settings, others)
    contig_names, graph_names = settings.contig_libraries, settings.graph_libraries
    if settings.paired_files:
        graph_names += (default_name(settings),)
    if not graph_names and not settings.single_files:
        graph_names = contig_names + settings.linked_libraries
    joining = contig_names or graph_names
    libraries = []
    for name, paths in files.items():
        paired = Library(
            name,
            paths,
            feeds_graph=name in graph_names,
            linked=name in settings.linked_libraries,
            joins_contigs=name in joining,
            joins_scaffolds=name in (*joining, *settings.scaffold_libraries),
        )
        long = Library(name, paths, paired=False, long=True)
        libraries.append(overridden(long if name in settings.long_libraries else paired, others))
    if settings.single_files:
        name = SINGLE + "_" if SINGLE in files else SINGLE
        libraries.append(Library(name, settings.single_files, paired=False, feeds_graph=True))
    return tuple(libraries)


def overridden(library: Library, others: Mapping[str, Any]) -> Library:
    """Return the library with the values of its own keys, such as X_l, filled in."""
    for suffix, field in OVERRIDES.items():
        if (key := library.name + suffix) in others:
            parser = orientation if field == "outward" else PARAMETERS[field].parse
            library = replace(library, **{field: values.parse(key, parser, others[key])})
    if (key := library.name + "_de") in others:
        library = replace(library, fragment_size=values.parse(key, fragment_size, others[key]))
    return library

"""Keys and values, however they were given, become checked settings here."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings import compatibility
from abyss_mpi.settings.libraries import find_libraries
from abyss_mpi.settings.samples import with_sheet
from abyss_mpi.settings.schedulers import from_scheduler
from abyss_mpi.settings.table import FIELDS, LATER_KEYS, PARAMETERS, Settings
from abyss_mpi.settings.targets import asks_for_long_scaffolds, graph_format_of, last_stage
from abyss_mpi.settings.values import parse


def make_settings(
    given: Mapping[str, Any], targets: Sequence[str] = (), scheduler: bool = False
) -> Settings:
    """Parse and check the keys and targets of a run.

    An empty value leaves a key unset, as in abyss-pe. A scheduler may then fill it in.
    """
    keys = {key: value for key, value in given.items() if value is not None and value != ""}
    # With a sheet, a job array's index more likely picks the sheet than k.
    has_sheet = "samples" in keys and "samples" not in declared_libraries(keys)
    filled = from_scheduler({*keys, "k"} if has_sheet else set(keys)) if scheduler else {}
    keys |= {key: value for key, (value, _) in filled.items()}
    notes = [f"{key}={value} comes from {variable}" for key, (value, variable) in filled.items()]
    add_implied_keys(keys, targets)
    settings = Settings(**parsed(keys, FIELDS.keys() - LATER_KEYS))
    known = FIELDS.keys() - (set(LATER_KEYS) & set(settings.library_names))
    settings = replace(
        settings, **parsed(keys, known & set(LATER_KEYS)), backend_is_named="backend" in keys
    )
    check_spaced_seeds(settings)
    if settings.backend == "hash":
        unused = (key for key in ("B", "H", "solid", "g") if key in keys)
        notes += [f"{key} is not needed: it is for backend=bloom" for key in unused]
    others = {key: value for key, value in keys.items() if key not in known}
    for key in [key for key in others if key not in settings.library_names]:
        if key in compatibility.REFUSED:
            raise UsageError(f"{key}: {compatibility.REFUSED[key]}")
        if compatibility.keeps_unchaste(key, others[key]):
            settings = replace(settings, chastity=False)
            notes.append(f"chastity=no comes from {key}, whose other flags are not needed")
            del others[key]
        elif reason := compatibility.why_not_needed(key):
            notes.append(f"{key} is not needed: {reason}")
            del others[key]
    if settings.trim == "none" and (settings.adapters or settings.primers):
        raise UsageError("trim=none cuts no adapters or primers: leave out one or the other")
    settings = with_sheet(replace(settings, libraries=find_libraries(settings, others)))
    return replace(
        settings,
        target=last_stage(targets, settings),
        long_scaffolds=bool(settings.long_libraries) or asks_for_long_scaffolds(targets),
        k_variable=filled["k"][1] if "k" in filled else "",
        notes=tuple(notes),
    )


def declared_libraries(keys: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the names that these keys give to libraries."""
    return Settings(**parsed(keys, ("lib", "pe", "mp", "long", "lr"))).library_names


def parsed(keys: Mapping[str, Any], chosen: Container[str]) -> dict[str, Any]:
    """Return the values of the chosen keys, under the names of their fields."""
    return {
        FIELDS[key]: parse(key, PARAMETERS[FIELDS[key]].parse, value)
        for key, value in keys.items()
        if key in chosen
    }


def check_spaced_seeds(settings: Settings) -> None:
    """Refuse a spaced seed that does not fit k or the backend."""
    if settings.spaced_seed and settings.k < 2 * settings.spaced_seed:
        raise UsageError(
            f"K={settings.spaced_seed} needs k=, the span of both seeds: "
            f"at least {2 * settings.spaced_seed}"
        )
    if settings.pattern and (settings.spaced_seed or settings.backend != "bloom"):
        raise UsageError("x works only with the Bloom backend, and in place of K")
    if settings.pattern and len(settings.pattern) != settings.k:
        raise UsageError(f"x has {len(settings.pattern)} digits, but k is {settings.k}")


def require_reads(settings: Settings) -> Settings:
    """Return the settings, or refuse them if no library gives k-mers to the graph."""
    if not settings.graph_library_names and not settings.is_plate:
        raise UsageError('no reads: name them with in="reads_1.fq.gz reads_2.fq.gz", lib= or se=')
    return settings


def add_implied_keys(keys: dict[str, Any], targets: Sequence[str]) -> None:
    """Set the keys that follow from other keys and from targets, unless they are set."""
    if keys.pop("SS", None):
        keys.setdefault("ss", "1")
    if "x" in keys:
        keys.setdefault("k", len(str(keys["x"])))
    if "g" in keys:
        keys.setdefault("solid", "sampled")
    if keys.keys() & {"B", "solid", "x"}:
        keys.setdefault("backend", "bloom")
    if graph_format := graph_format_of(targets):
        keys.setdefault("graph", graph_format)

"""A stage's result is stored as its arrays and numbers, each under the dotted name of its field."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abyss_mpi.core.arrays import Array


def flatten(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """Yield every array and number within a result, under a dotted name such as `graph.k`."""
    if isinstance(value, np.ndarray | np.generic | int | float):
        yield name, np.asarray(value)
    else:
        for field in typing.get_type_hints(type(value)):
            yield from flatten(getattr(value, field), f"{name}.{field}")


def rebuild(kind: Any, name: str, arrays: Mapping[str, Array]) -> Any:
    """Put a result of this type together again from what `flatten` gave."""
    if kind in (int, float, bool):
        return arrays[name].item()
    if not (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
        return arrays[name]
    hints = typing.get_type_hints(kind).items()
    return kind(**{field: rebuild(hint, f"{name}.{field}", arrays) for field, hint in hints})

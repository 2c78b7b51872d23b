"""A table is a tuple of columns, each of which is an array, a `Ragged` or another table.

A column that has its own `take` or `joined`, as a `Ragged` does, is handled by that.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Rows, columns, row_order, run_starts

Table = TypeVar("Table", bound=tuple[Any, ...])


def take(table: Table, chosen: Array | slice) -> Table:
    """Return the items that indices, a mask or a slice choose."""

    def of(column: Any) -> Any:
        if isinstance(column, np.ndarray):
            return column[chosen]
        return column.take(chosen) if hasattr(column, "take") else take(column, chosen)

    return tuple.__new__(type(table), map(of, table))


def joined(tables: Sequence[Table]) -> Table:
    """Return the items of one or more tables in turn."""

    def of(parts: Sequence[Any]) -> Any:
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        return getattr(parts[0], "joined", joined)(parts)

    return tuple.__new__(type(tables[0]), map(of, zip(*tables, strict=True)))


def sorted_groups(keys: Array, *ties: Array) -> tuple[Ints, Ints]:
    """Return the stable order by keys and then by ties, and where each key's run starts in it."""
    order = row_order(columns(keys, *ties) if ties else keys)
    return order, run_starts(keys.take(order, axis=0))


def group_firsts(keys: Rows, *ties: Array) -> Ints:
    """Return for each distinct key, in order, the index of its item with the lowest ties."""
    order, starts = sorted_groups(keys, *ties)
    return order[starts[:-1]]


def match_rows(rows: Rows, unique: Rows) -> Ints:
    """Return for each row the index of its equal in `unique`, or -1."""
    order, starts = sorted_groups(np.concatenate((unique, rows)))
    firsts = np.empty_like(order)
    firsts[order] = np.repeat(order[starts[:-1]], np.diff(starts))
    return np.where(firsts < len(unique), firsts, -1)[len(unique) :]

"""Tables and rows are chosen from, joined, sorted and grouped here.

A table is a tuple of columns, each of which is an array, a `Ragged` or another table.
A column that has its own `take` or `joined`, as a `Ragged` does, is handled by that.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from abyss_mpi.core.arrays import (
    Array,
    Floats,
    Ints,
    Ragged,
    Rows,
    columns,
    concatenated,
    copy_words,
    gathered,
    ints,
    offsets,
)
from abyss_mpi.core.helpers import in_slices, side_by_side, slice_count
from abyss_mpi.kernels import inline, kernel

Table = TypeVar("Table", bound=tuple[Any, ...])

SAMPLED_KEYS = 256  # For each range of a sort, which makes the ranges about equal.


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
            return concatenated(parts)
        return getattr(parts[0], "joined", joined)(parts)

    return tuple.__new__(type(tables[0]), map(of, zip(*tables, strict=True)))


def arrays_of(table: Any) -> Iterator[Array]:
    """Yield a table's arrays, which can each be joined end to end with another table's."""
    if isinstance(table, np.ndarray):
        yield table
    elif isinstance(table, Ragged):
        yield from (table.values, table.lengths)
    else:
        for column in table:
            yield from arrays_of(column)


def from_arrays(like: Any, arrays: Iterator[Array]) -> Any:
    """Return the table with these columns that has these `arrays_of`."""
    if isinstance(like, np.ndarray):
        return next(arrays)
    if isinstance(like, Ragged):
        return Ragged(next(arrays), offsets(next(arrays)))
    return tuple.__new__(type(like), [from_arrays(column, arrays) for column in like])


def sorted_groups(keys: Array, *ties: Array) -> tuple[Ints, Ints]:
    """Return the stable order by keys and then by ties, and where each key's run starts in it."""
    order = row_order(columns(keys, *ties) if ties else keys)
    return order, run_starts(gathered(keys, order))


def group_firsts(keys: Rows, *ties: Array) -> Ints:
    """Return for each distinct key, in order, the index of its item with the lowest ties."""
    order, starts = sorted_groups(keys, *ties)
    return order[starts[:-1]]


def match_rows(rows: Rows, unique: Rows) -> Ints:
    """Return for each row the index of its equal in `unique`, or -1."""
    order, starts = sorted_groups(concatenated((unique, rows)))
    firsts = np.empty_like(order)
    firsts[order] = np.repeat(order[starts[:-1]], np.diff(starts))
    return np.where(firsts < len(unique), firsts, -1)[len(unique) :]


def distinct(*parts: Ints) -> Ints:
    """Return the values in order, each once. numpy's `unique` hashes first, many times slower."""
    values = np.sort(np.concatenate([ints(0), *parts]))
    return values[run_starts(values)[:-1]]


def without(indices: Ints, unwanted: Ints) -> Ints:
    """Return the indices that are not unwanted. numpy's `setdiff1d` hashes, many times slower."""
    return indices[np.isin(indices, unwanted, invert=True, kind="table")]


def run_starts(ordered: Array) -> Ints:
    """Return where each run of equal values or rows starts, and where the last one ends."""
    if not len(ordered):
        return ints(1, fill=0)
    changes = np.zeros(len(ordered) - 1, bool)
    for column in ordered.reshape(len(ordered), -1).T:  # `any` is slow along so short an axis.
        changes |= column[1:] != column[:-1]
    inner = np.flatnonzero(changes) + 1
    return np.concatenate(([0], inner, [len(ordered)]))


def row_order(rows: Rows) -> Ints:
    """Return the stable order of rows by their first column, then their second, and so on."""
    rows = np.ascontiguousarray(rows)
    keys = np.ascontiguousarray(rows[:, 0])
    return any_order(keys, lambda order: sort_ties(rows, order, ints(len(order))))


def any_order(keys: Array, settle_ties: Callable[[Ints], None] = lambda order: None) -> Ints:
    """Return an order that sorts the keys. Without stability it uses vectors, and is far faster."""
    if (count := slice_count(len(keys))) == 1:
        settle_ties(order := np.argsort(keys))
        return order
    bounds = range_bounds(keys, count)

    def order_of(number: int) -> Ints:  # Each thread sorts one range of keys.
        members = np.flatnonzero((keys >= bounds[number]) & (keys < bounds[number + 1]))
        settle_ties(order := members[np.argsort(keys[members])])
        return order

    return concatenated(side_by_side(order_of, count))


def range_bounds(keys: Array, count: int) -> list[float]:
    """Return where so many ranges begin that hold about equally many keys, and where they end."""
    sample = np.sort(keys[:: len(keys) // (SAMPLED_KEYS * count) + 1])
    return [-(1 << 63), *sample[np.arange(1, count) * len(sample) // count].tolist(), 1 << 63]


def stable_order(values: Floats, descending: bool = False) -> Ints:
    """Return the stable order of numbers that are not negative. Their bits sort as they do."""
    bits = values.view(np.int64)[:, None]
    return row_order(-bits if descending else bits)


def spans_over(sites: Ints, lows: Ints, highs: Ints, ends: Ints | None = None) -> Ints:
    """Return how many spans begin before each of some sorted sites, and end after it.

    With `ends`, the sites begin stretches, and the spans have to end after those do.
    """

    def changes(run: slice) -> Ints:
        firsts = sites.searchsorted(lows[run], "right")
        lasts = np.maximum((sites if ends is None else ends).searchsorted(highs[run]), firsts)
        return np.bincount(firsts, None, len(sites) + 1) - np.bincount(lasts, None, len(sites) + 1)

    return np.sum(in_slices(changes, len(lows)), axis=0).cumsum()[:-1]


@inline
def comes_first(rows: Rows, ours: int, theirs: int) -> bool:
    """Return whether one row sorts before another, given that their first columns are equal."""
    column = 1
    while column < rows.shape[1] and rows[ours, column] == rows[theirs, column]:
        column += 1
    return ours < theirs if column == rows.shape[1] else rows[ours, column] < rows[theirs, column]


@kernel
def sort_ties(rows: Rows, order: Ints, spare: Ints) -> None:
    """Merge-sort each run of `order` in which the first column is equal."""
    begin = 0
    while begin < len(order):
        end, width = begin + 1, 1
        while end < len(order) and rows[order[end], 0] == rows[order[begin], 0]:
            end += 1
        while width < end - begin:
            for first in range(begin, end - width, 2 * width):
                for index in range(width):
                    spare[index] = order[first + index]
                left, right, last = 0, first + width, min(first + 2 * width, end)
                while left < width:
                    takes_right = right < last and comes_first(rows, order[right], spare[left])
                    order[right - width + left] = order[right] if takes_right else spare[left]
                    left, right = left + 1 - takes_right, right + takes_right
            width *= 2
        begin = end


def group_rows(rows: Rows, groups: Ints, count: int) -> tuple[Rows, Ints]:
    """Sort rows stably by their group in range(count), and say where each group starts."""
    places, starts = group_places(groups, count)
    return moved_rows(rows, places), starts


def group_places(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """Return where a stable sort by group puts each item, and where each group starts."""
    places, starts = ints(len(groups)), ints(count + 1, fill=0)
    counting_sort(np.ascontiguousarray(groups), places, starts)
    return places, starts


def moved_rows(rows: Rows, places: Ints) -> Rows:
    """Return a copy in which row i has gone to places[i]."""
    moved = np.empty(rows.shape, np.int64)
    move_rows(np.ascontiguousarray(rows), places, moved)
    return moved


@kernel
def counting_sort(groups: Ints, places: Ints, starts: Ints) -> None:
    """Fill in each item's place and each group's start. `starts` arrives as zeros."""
    for index in range(len(groups)):
        places[index] = starts[groups[index] + 1]
        starts[groups[index] + 1] = places[index] + 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    for index in range(len(groups)):
        places[index] += starts[groups[index]]


@kernel
def move_rows(rows: Rows, places: Ints, moved: Rows) -> None:
    """Copy row i to moved[places[i]]."""
    for index in range(len(rows)):
        copy_words(rows[index], moved[places[index]], rows.shape[1])


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Pack two numbers into one, which sorts by the first and then by the second."""
    return first << 32 | second

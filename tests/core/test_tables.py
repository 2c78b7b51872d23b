"""Tables are chosen from, joined and grouped as lists of their items would be."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.tables import group_firsts, joined, match_rows, sorted_groups, take


class Nested(NamedTuple):
    numbers: np.ndarray
    inner: tuple


def table_of(numbers):
    runs = Ragged.of([np.arange(number) for number in numbers], np.int64)
    return Nested(np.array(numbers, np.int64), (runs, np.array(numbers) / 2))


def listed(table):
    runs, halves = table.inner
    return table.numbers.tolist(), runs.values.tolist(), runs.starts.tolist(), halves.tolist()


def test_nested_tables_are_joined_and_chosen_from():
    table = joined([table_of([3, 0]), table_of([]), table_of([2])])
    assert listed(table) == listed(table_of([3, 0, 2]))
    for chosen in np.array([0, 2]), np.array([True, False, True]), slice(0, None, 2):
        assert listed(take(table, chosen)) == listed(table_of([3, 2]))


def test_rows_are_grouped_and_matched():
    keys, ties = np.array([[2, 1], [1, 5], [2, 1], [2, 0]]), np.array([7, 9, 3, 8])
    assert [part.tolist() for part in sorted_groups(keys, ties)] == [[1, 3, 2, 0], [0, 1, 2, 4]]
    assert group_firsts(keys).tolist() == [1, 3, 0]
    assert match_rows(keys, np.array([[2, 0], [2, 1]])).tolist() == [1, -1, 1, 0]

"""These tests cover the helper threads, which must change no result."""

import threading
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, strategies
from support import seeds

from abyss_mpi.core import helpers
from abyss_mpi.core.arrays import concatenated, gathered
from abyss_mpi.core.connected import lowest_connected
from abyss_mpi.core.helpers import in_slices, with_helpers
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.tables import row_order, spans_over

counts = strategies.integers(0, 5)


@pytest.fixture(autouse=True, scope="module")
def small_slices():
    with mock.patch.multiple(helpers, MIN_STEPS=4, WAKING_STEPS=1):
        yield


@given(seeds, counts)
def test_slices_cover_the_items_once_and_in_order(seed, count):
    random = np.random.default_rng(seed)
    steps = np.append(0, random.geometric(0.1, random.integers(40)).cumsum())
    with with_helpers(count):
        runs = in_slices(lambda run: list(range(run.start, run.stop)), len(steps) - 1, steps.item)
    assert [item for run in runs for item in run] == list(range(len(steps) - 1))
    assert len(runs) == max(min(count + 1, int(steps[-1] ** 0.5)), 1)


def test_helpers_share_the_work_and_their_errors_reach_the_root():
    def work(run):
        if run.stop == 8:
            raise ValueError("the last slice")

    with with_helpers(3):
        threads = in_slices(lambda _: threading.current_thread(), 8)
        with pytest.raises(ValueError, match="the last slice"):
            in_slices(work, 8)
    assert threads[0] is threading.current_thread()
    assert threading.current_thread() not in threads[1:]
    assert len(in_slices(lambda _: None, 8)) == 1


@given(seeds, counts)
def test_sorting_joining_and_gathering_agree_with_numpy(seed, count):
    random = np.random.default_rng(seed)
    parts = [random.integers(-3, 4, (size, 3)) for size in random.integers(30, size=4)]
    rows = np.concatenate(parts)
    indices = random.permutation(len(rows)) - 1
    with with_helpers(count):
        assert np.array_equal(concatenated(parts), rows)
        assert np.array_equal(gathered(rows, indices), rows[indices])
        assert np.array_equal(row_order(rows), np.lexsort(rows.T[::-1]))


@given(seeds, counts)
def test_each_item_gets_the_lowest_of_its_component(seed, count):
    random = np.random.default_rng(seed)
    links = random.integers(-600, 300, (300, 2)).clip(min=-1)
    lowest = np.arange(300)
    for item, column in zip(*np.nonzero(links >= 0), strict=True):
        low, high = sorted(lowest[[item, links[item, column]]])
        lowest[lowest == high] = low
    with with_helpers(count):
        assert np.array_equal(lowest_connected(links), lowest)


@given(counts)
def test_more_jobs_than_threads_give_their_results_in_order(count):
    with with_helpers(count):
        assert helpers.at_once(*(partial(pow, 2, power) for power in range(4))) == [1, 2, 4, 8]


@given(seeds, counts)
def test_medians_and_spans_agree_with_plain_counting(seed, count):
    random = np.random.default_rng(seed)
    values, weights = random.integers(-9, 9, 50) / 2, random.integers(1, 5, 50)
    spelt, sites = np.sort(values.repeat(weights)), np.sort(random.integers(40, size=9))
    highs = (lows := random.integers(40, size=50)) + weights
    with with_helpers(count):
        assert weighted_median(values, weights) == spelt[(len(spelt) - 1) // 2]
        over = (lows < sites[:, None]) & (sites[:, None] < highs)
        assert spans_over(sites, lows, highs).tolist() == over.sum(axis=1).tolist()


def test_an_index_out_of_range_is_an_error_and_does_not_wrap():
    with with_helpers(2), pytest.raises(IndexError):
        gathered(np.arange(9), np.arange(10))

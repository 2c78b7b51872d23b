"""The array helpers agree with numpy's slower ways."""

import numpy as np
from hypothesis import given, strategies
from support import seeds

from abyss_mpi.core import text
from abyss_mpi.core.arrays import Share, copy_slices, offsets
from abyss_mpi.core.medians import group_medians
from abyss_mpi.core.sequences import base_counts, encode
from abyss_mpi.core.tables import row_order, stable_order


@given(seeds, strategies.integers(0, 300), strategies.integers(1, 4), strategies.integers(1, 50))
def test_rows_sort_stably(seed, count, width, spread):
    rows = np.random.default_rng(seed).integers(-spread, spread, (count, width))
    assert np.array_equal(row_order(rows), np.lexsort(rows.T[::-1]))
    values = abs(rows[:, 0]) / 7
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))
    groups, weights = abs(rows[:, -1]) % 5, 1 + np.arange(count) % 3
    for group in set(groups):
        spelt = np.sort(np.repeat(values, weights * (groups == group)))
        assert group_medians(groups, 5, values, weights)[group] == spelt[(len(spelt) - 1) // 2]


@given(seeds, strategies.lists(strategies.integers(0, 200), max_size=6))
def test_bases_are_counted_at_any_length(seed, lengths):
    rng = np.random.default_rng(seed)
    texts = ["".join(rng.choice(list("ACGTN"), length)) for length in lengths]
    assert base_counts(encode(*texts)).tolist() == [list(map(t.count, "ACGT")) for t in texts]


@given(seeds, strategies.integers(0, 40), strategies.integers(1, 9))
def test_the_batches_of_all_shares_hold_each_item_once_and_in_order(seed, count, parts):
    lengths = np.random.default_rng(seed).integers(0, 2 * text.BATCH_BYTES, count)
    shares = [text.batches(lengths, Share(number, parts)) for number in range(parts)]
    in_turn = [batch for turn in zip(*shares, strict=True) for batch in turn]
    assert np.concatenate(in_turn).tolist() == list(range(count))


def test_slices_move_up_within_one_array():
    random = np.random.default_rng(3)
    values, lengths = random.integers(0, 100, 50_000, np.int8), random.integers(0, 900, 50)
    places = offsets(lengths)[:-1]
    begins = places + np.cumsum(random.integers(0, 4, 50))  # Less than a vector apart, at first.
    expected = [values[b : b + n].tolist() for b, n in zip(begins, lengths, strict=True)]
    copy_slices(values, begins, values, places, lengths)
    assert [values[p : p + n].tolist() for p, n in zip(places, lengths, strict=True)] == expected

"""Buckets give back what they were given, and free their files as they do."""

import numpy as np
import pytest

from abyss_mpi.parallel import buckets as module
from abyss_mpi.parallel.buckets import Buckets


@pytest.mark.parametrize("count", [1, 64, 200, 1000])
def test_each_bucket_has_its_rows_in_order(tmp_path, monkeypatch, count):
    monkeypatch.setattr(module, "PIECE_BYTES", 8)
    random = np.random.default_rng(count)
    rows, owners = random.integers(0, 99, (5000, 3)), random.integers(0, count, 5000)
    with Buckets(tmp_path, count, 3) as buckets:
        for part in np.array_split(np.arange(5000), 40):
            buckets.add(rows[part], owners[part])
        for number, found in zip(range(count), buckets, strict=True):
            assert found.tolist() == rows[owners == number].tolist()
            closed = sum(each.file.closed for each in buckets.files)
            assert closed == (number + 1) // buckets.buckets_per_file

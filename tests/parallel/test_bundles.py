"""Several arrays for each rank travel in one exchange."""

import numpy as np
from hypothesis import given, strategies
from support import seeds

from abyss_mpi.core.arrays import offsets
from abyss_mpi.parallel.parcels import Parcels
from abyss_mpi.parallel.threads import run_on_threads

WIDTHS = 3, 1, 2


@given(seeds, strategies.integers(1, 4), strategies.integers(0, 4))
def test_each_part_arrives_in_the_order_of_its_senders(seed, size, silent):
    def rows(sender, receiver, width):
        rng = np.random.default_rng([seed, sender, receiver, width])
        return rng.integers(-99, 99, (rng.integers(3) * (sender != silent), width))

    def work(ranks):
        parts = ([rows(ranks.rank, other, width) for other in range(size)] for width in WIDTHS)
        runs = (Parcels.runs(np.concatenate(p), offsets(np.array([*map(len, p)]))) for p in parts)
        delivery = ranks.swap(ranks.nothing if ranks.rank == silent else Parcels.bundle(*runs))
        for arrived, width in zip(delivery.unbundled(*WIDTHS), WIDTHS, strict=True):
            expected = np.concatenate([rows(other, ranks.rank, width) for other in range(size)])
            assert np.array_equal(arrived, expected)

    run_on_threads(size, work)

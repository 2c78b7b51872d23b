"""The shared set of hashes answers as a Python set does, with the same slots on any ranks."""

import numpy as np
from hypothesis import given
from support import seeds

from abyss_mpi.kmers.hash_set import HashSet
from abyss_mpi.parallel.threads import run_on_threads


@given(seeds)
def test_the_set_holds_what_any_rank_gave(seed):
    random = np.random.default_rng(seed)
    # Crowds at both ends and in the middle push one rank's run into the next, and past the last.
    crowds = [end + random.integers(-20, 20, 30) for end in (-(2**63) + 20, 0, 2**63 - 21)]
    asked = np.concatenate([random.integers(-(2**63), 2**63, 100), *crowds])
    asked = asked[asked != 1]  # It shares its key with 0.
    given = random.choice(asked, random.integers(150))
    one, four = (
        run_on_threads(size, lambda ranks: HashSet.of(ranks, [given[ranks.rank :: ranks.size]]))
        for size in (1, 4)
    )
    slots = four.find(asked)
    assert np.array_equal(one.keys, four.keys)
    assert np.array_equal(slots >= 0, np.isin(asked, given))
    assert len(set(slots[slots >= 0].tolist())) == len(set(given.tolist()))

"""While the root works alone, helper threads run slices of its kernels on the cores that wait.

Each item's result must not depend on where the slices are cut, since the number of helpers follows
the number of ranks. Any thread but the root's has no helpers, and runs the whole as one slice.
"""

import math
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

Result = TypeVar("Result")

# A step is about one access to memory that is not in the cache. A block of reads has fewer than
# this, so the root borrows no core while the other ranks are busy.
MIN_STEPS = 1 << 17
WAKING_STEPS = 1 << 11  # Helpers are woken one by one, and each takes as long as so many steps.
BYTES_PER_STEP = 64


class Helpers(threading.local):
    """These are the helpers of the thread that asks."""

    pool: ThreadPoolExecutor | None = None
    count = 0


HELPERS = Helpers()


@contextmanager
def with_helpers(count: int, prepare: Callable[[], None] | None = None) -> Iterator[None]:
    """Give this thread so many helpers. Each starts when first needed, and calls `prepare`."""
    with ThreadPoolExecutor(max(count, 1), initializer=prepare) as pool:
        HELPERS.pool, HELPERS.count = pool, count
        try:
            yield
        finally:
            HELPERS.pool, HELPERS.count = None, 0


def slice_count(steps: int) -> int:
    """Return into how many slices work of so many steps is cut, so that it ends soonest."""
    return min(math.isqrt(steps // WAKING_STEPS), HELPERS.count + 1) if steps >= MIN_STEPS else 1


def side_by_side(work: Callable[[int], Result], count: int) -> list[Result]:
    """Return the results of `work` for each number below a `slice_count`."""
    if count == 1 or not (pool := HELPERS.pool):
        return [work(number) for number in range(count)]

    def lead() -> list[Result]:  # The first helper wakes the others, while the root works.
        others = [pool.submit(work, number) for number in range(2, count)]
        return [work(1), *(other.result() for other in others)]

    rest = pool.submit(lead)
    return [work(0), *rest.result()]


def in_slices(
    work: Callable[[slice], Result], items: int, steps_before: Callable[[int], int] = int
) -> list[Result]:
    """Return the results of `work` for slices that cover the items, and take equally many steps."""
    if not HELPERS.count or (count := slice_count(steps := int(steps_before(items)))) == 1:
        return [work(slice(0, items))]
    cuts = (
        bisect_left(range(items), steps * n // count, key=steps_before) for n in range(1, count)
    )
    slices = [slice(*bounds) for bounds in pairwise([0, *cuts, items])]
    return side_by_side(lambda number: work(slices[number]), count)


def at_once(*jobs: Callable[[], Result]) -> list[Result]:
    """Return the results of a few jobs, which run on as many threads as there are for them."""
    count = min(len(jobs), HELPERS.count + 1)
    shares = side_by_side(lambda first: [job() for job in jobs[first::count]], count)
    return [shares[number % count][number // count] for number in range(len(jobs))]


def in_background(job: Callable[[], Result]) -> Future[Result]:
    """Begin a job on a thread of its own, while the caller goes on."""
    thread = ThreadPoolExecutor(1)
    result = thread.submit(job)
    thread.shutdown(wait=False)
    return result

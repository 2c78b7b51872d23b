"""This module says what may be popped as a bubble, and keeps the record of what was."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Ints, Ragged, Rows, ints, offsets
from abyss_mpi.kernels import inline

# These are in units of the depth of one copy, and each lies midway between two readings.
MAX_ERROR_DEPTH = 0.5  # Nothing, or one copy.
MAX_ALLELE_DEPTH = 0.75  # One of two alleles, or one copy.
MAX_UNIQUE_COPIES = 1.5  # One copy, or two.


def is_variant(weaker: Any, stronger: Any, single_copy: Any) -> Any:
    """Return whether a branch of this depth is an error or an allele, beside a stronger one.

    Two alleles share the depth of one copy. Two copies of a repeat each have all of it, and merging
    them would put one copy's bases in the other's place and hide what tells them apart.
    """
    is_error = weaker < MAX_ERROR_DEPTH * single_copy
    return is_error | (weaker + stronger < MAX_UNIQUE_COPIES * single_copy)


class Bubbles(NamedTuple):
    """The branches of popped bubbles are listed bubble by bubble, the kept branch first."""

    branches: Ragged
    coverage: Ints
    starts: Ints  # Where each bubble's branches start.

    @classmethod
    def none(cls) -> "Bubbles":
        """Return a record of no bubbles."""
        return cls(Ragged.of([], np.int8), ints(0), ints(1, fill=0))

    @property
    def size(self) -> int:
        """Return the number of bubbles."""
        return len(self.starts) - 1

    @property
    def branch_numbers(self) -> Ints:
        """Return each branch's place in its bubble, which is 0 for the one that was kept."""
        return np.arange(len(self.coverage)) - np.repeat(self.starts[:-1], np.diff(self.starts))

    @classmethod
    def joined(cls, parts: Sequence["Bubbles"]) -> "Bubbles":
        """Return the bubbles of all the parts, one part after another."""
        return cls(
            Ragged.joined([part.branches for part in parts]),
            np.concatenate([part.coverage for part in parts]),
            offsets(np.concatenate([np.diff(part.starts) for part in parts])),
        )


@inline
def within_edits(left: Bases, right: Bases, max_edits: int, reach: Rows) -> bool:
    """Return whether the edit distance is at most `max_edits`, by Ukkonen's diagonal method.

    `reach` is working space of shape (2, 2 * max_edits + 3) or larger, in which
    reach[edits % 2, max_edits + 1 + d] is how far into `left` that many edits get on diagonal d.
    """
    middle, goal, unreached = max_edits + 1, len(right) - len(left), -(1 << 40)
    for column in range(2 * max_edits + 3):
        reach[0, column] = reach[1, column] = unreached
    reach[1, middle] = -1
    for edits in range(max_edits + 1):
        before, now = reach[(edits + 1) % 2], reach[edits % 2]
        spare = max_edits - edits  # From a diagonal further than this, the goal is out of reach.
        lowest, highest = (
            max(-edits, -len(left), goal - spare),
            min(edits, len(right), goal + spare),
        )
        for diagonal in range(lowest, highest + 1):
            column = middle + diagonal
            position = max(before[column] + 1, before[column + 1] + 1, before[column - 1])
            end = min(len(left), len(right) - diagonal)
            position = min(position, end)
            while position < end and left[position] == right[position + diagonal]:
                position += 1
            now[column] = position
            if diagonal == goal and position == len(left):
                return True
    return False

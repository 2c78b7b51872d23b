"""Every stage shares these array types, and these ways to make and cut arrays."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abyss_mpi.core.helpers import BYTES_PER_STEP, HELPERS, in_slices
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import opaque

Array = NDArray[Any]
Ints = NDArray[np.int64]
Rows = NDArray[np.int64]  # Two dimensions: one record a row. Messages between ranks are rows.
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Text = NDArray[np.uint8]
Bases = NDArray[np.int8]  # A, C, G, T are 0 to 3, and anything else is 4.

NO_LIMIT = 1 << 40  # No sequence, path or count is this long.


def ints(*shape: int, fill: int | None = None) -> Ints:
    """Return a new int64 array, left uninitialised unless `fill` is given."""
    if fill is None:
        return np.empty(shape, np.int64)
    return np.full(shape, fill, np.int64) if fill else np.zeros(shape, np.int64)


def offsets(lengths: Array) -> Ints:
    """Return where consecutive items of these lengths start, and where the last one ends."""
    starts = ints(len(lengths) + 1, fill=0)
    np.cumsum(lengths, out=starts[1:])
    return starts


def columns(*values: Array) -> Rows:
    """Return rows that have these arrays as their columns."""
    return np.ascontiguousarray(np.column_stack(values), np.int64)


def concatenated(parts: Sequence[Array]) -> Array:
    """Return one or more arrays end to end, as numpy's `concatenate` does with no helpers."""
    if not HELPERS.count or len({part.dtype for part in parts}) > 1:
        return np.concatenate(parts)
    starts = offsets(np.array([len(part) for part in parts]))
    whole = np.empty((starts[-1], *parts[0].shape[1:]), parts[0].dtype)

    def copy(run: slice) -> None:
        for part, start in zip(parts, starts.tolist(), strict=False):
            piece = part[max(run.start - start, 0) : max(run.stop - start, 0)]
            whole[max(run.start, start) :][: len(piece)] = piece

    in_slices(copy, len(whole), lambda row: row * whole.strides[0] // BYTES_PER_STEP)
    return whole


def from_slices(
    work: Callable[[slice], Array], items: int, steps_before: Callable[[int], int] = int
) -> Array:
    """Return the arrays that `work` makes `in_slices`, end to end."""
    parts = in_slices(work, items, steps_before)
    return concatenated(parts) if len(parts) > 1 else parts[0]


def copied(values: Array) -> Array:
    """Return a copy, which the helpers share in making."""
    return concatenated([values])


def gathered(values: Array, indices: Ints) -> Array:
    """Return the values or the rows at these indices, which count from the end if negative."""
    values = np.ascontiguousarray(values)
    return from_slices(lambda run: values.take(indices[run], axis=0), len(indices))


def tally(values: Array) -> Counter[int]:
    """Return how often each value occurs."""
    found, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(found.tolist(), counts.tolist(), strict=True)))


class Share(NamedTuple):
    """A share is one of several equal parts of some work."""

    number: int
    parts: int

    def of(self, count: int) -> slice:
        """Return this share of so many items."""
        return slice(count * self.number // self.parts, count * (self.number + 1) // self.parts)

    def by_size(self, starts: Ints) -> slice:
        """Return this share of the items that start at these places. It may miss empty ones."""
        values = self.of(int(starts[-1]))
        return slice(*starts[:-1].searchsorted([values.start, values.stop]).tolist())


WHOLE = Share(0, 1)


class Ragged(NamedTuple):
    """This holds many arrays in one: item i is values[starts[i]:starts[i + 1]]."""

    values: Array
    starts: Ints

    @classmethod
    def of(cls, items: Sequence[Array], dtype: type) -> "Ragged":
        """Pack separate arrays into one."""
        values: Array = np.concatenate([np.empty(0, dtype), *items]).astype(dtype, copy=False)
        return cls(values, offsets(np.array([len(item) for item in items], np.int64)))

    @classmethod
    def joined(cls, parts: Sequence["Ragged"]) -> "Ragged":
        """Return the items of all the parts, one part after another."""
        lengths = np.concatenate([part.lengths for part in parts])
        return cls(concatenated([part.values for part in parts]), offsets(lengths))

    @classmethod
    def slices(cls, values: Array, begins: Ints, lengths: Ints) -> "Ragged":
        """Return a copy of each values[begin:begin + length] as an item."""
        starts = offsets(lengths)
        copies = np.empty(starts[-1], values.dtype)
        copy_slices(values, begins, copies, starts[:-1], lengths)
        return cls(copies, starts)

    @classmethod
    def spliced(cls, values: Array, begins: Ints, lengths: Ints, others: "Ragged") -> "Ragged":
        """Return such slices, each with the matching one of `others` appended."""
        starts = offsets(lengths + others.lengths)
        copies = np.empty(starts[-1], values.dtype)
        copy_slices(values, begins, copies, starts[:-1], lengths)
        copy_slices(
            others.values, others.starts[:-1], copies, starts[:-1] + lengths, others.lengths
        )
        return cls(copies, starts)

    @property
    def size(self) -> int:
        """Return the number of items."""
        return len(self.starts) - 1

    @property
    def lengths(self) -> Ints:
        """Return the length of each item."""
        return np.diff(self.starts)

    @property
    def owners(self) -> Ints:
        """Return the item that each value belongs to."""
        return np.repeat(np.arange(self.size), self.lengths)

    def item(self, index: int) -> Array:
        """Return a view of one item."""
        return self.values[self.starts[index] : self.starts[index + 1]]

    def run(self, items: slice) -> "Ragged":
        """Return a view of a run of items, for a kernel. Its starts still count from the first."""
        return Ragged(self.values, self.starts[items.start : items.stop + 1])

    def steps_before(self, item: int) -> int:
        """Return the steps that it takes to copy so many items, for `in_slices`."""
        return item + int(self.starts[item]) * self.values.itemsize // BYTES_PER_STEP

    def take(self, chosen: Array) -> "Ragged":
        """Return copies of the items chosen by indices or by a mask."""
        begins = self.starts[:-1][chosen]
        return Ragged.slices(self.values, begins, self.starts[1:][chosen] - begins)

    def only(self, wanted: Flags) -> "Ragged":
        """Return the items, with those that are not wanted left empty."""
        return Ragged.slices(self.values, self.starts[:-1], self.lengths * wanted)

    def merged(self, starts: Ints) -> "Ragged":
        """Make one item of each run of items. The runs start at these indices."""
        return Ragged(self.values, self.starts[starts])

    def followed_by(self, others: "Ragged") -> "Ragged":
        """Return each item with the matching one of `others` appended."""
        return Ragged.spliced(self.values, self.starts[:-1], self.lengths, others)

    def sums(self, per_value: Array) -> Array:
        """Return each item's sum of an array that runs parallel to the values."""
        return np.diff(np.concatenate(([0], np.cumsum(per_value)))[self.starts])


def copy_slices(source: Array, begins: Ints, target: Array, places: Ints, lengths: Ints) -> None:
    """Set target[place:place + length] = source[begin:begin + length] for each triple.

    The two may be one array, if the slices are in order and each moves towards its start.
    """
    size = target.itemsize
    source = np.require(source, target.dtype, ["C", "W"])
    bytes_from, bytes_to = source.view(np.uint8), target.view(np.uint8)

    def copy(run: slice) -> None:
        copy_bytes(
            bytes_from, begins[run] * size, bytes_to, places[run] * size, lengths[run] * size
        )

    def steps_before(item: int) -> int:  # The target's other slices may lie between these.
        return item + (int(places[item - 1]) * size // BYTES_PER_STEP if item else 0)

    if np.may_share_memory(source, target):
        copy(slice(None))
    else:
        in_slices(copy, len(begins), steps_before)


@kernel
def copy_bytes(source: Text, begins: Ints, target: Text, places: Ints, lengths: Ints) -> None:
    """Copy slices as bytes, so that one compiled kernel serves every dtype."""
    for item in range(len(begins)):
        origin, copy = source[begins[item] :], target[places[item] :]
        for position in range(lengths[item]):
            copy[position] = origin[position]


@inline
def copy_words(source: Ints, target: Ints, count: int) -> None:
    """Copy the first few words of a row, in a loop that is too short to gain from vectors."""
    for word in range(count):
        target[word] = opaque(source[word])

"""Ranks send each other plain bytes. Arrays and other values are wrapped and unwrapped here."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from abyss_mpi.core.arrays import Array, Flags, Ints, Ragged, Rows, Text, ints, offsets
from abyss_mpi.core.tables import Table, arrays_of, from_arrays

MIN_APART_BYTES = 1 << 16  # A larger array travels beside its pickle, which spares two copies.
NO_BYTES, PADDING = np.empty(0, np.uint8), np.zeros(8, np.uint8)


class Parcels(NamedTuple):
    """Rank r is sent data[begins[r]:][:sizes[r]]. The sender never changes the data afterwards."""

    data: Text
    begins: Ints
    sizes: Ints

    @classmethod
    def runs(cls, array: Array, starts: Ints) -> "Parcels":
        """Address array[starts[r]:starts[r + 1]] to each rank r."""
        bounds = starts * (array.nbytes // max(len(array), 1))
        return cls(as_bytes(array), bounds[:-1], bounds[1:] - bounds[:-1])

    @classmethod
    def copies(cls, array: Array, wanted: Flags) -> "Parcels":
        """Address the whole array to each rank that is flagged."""
        return cls(as_bytes(array), ints(len(wanted), fill=0), wanted * np.int64(array.nbytes))

    @classmethod
    def of_values(cls, values: Mapping[int, Any], ranks: int) -> "Parcels":
        """Address any picklable values[r] to rank r."""
        sizes, pieces = ints(ranks, fill=0), [NO_BYTES]
        for rank in sorted(values):
            pieces += (ours := pieces_of(values[rank]))
            sizes[rank] = sum(map(len, ours))
        return cls.runs(np.concatenate(pieces), offsets(sizes))


class Delivery(NamedTuple):
    """This is what one exchange brings to a rank."""

    data: Text  # The parcels that arrived, end to end in rank order.
    sizes: Ints
    busy: bool  # Whether any rank said that it was busy.

    def rows(self, width: int) -> Rows:
        """Return the data as rows of this width."""
        return self.data.view(np.int64).reshape(-1, width)

    def values(self) -> list[Any]:
        """Return the value of each rank that sent one."""
        starts = offsets(self.sizes)[np.flatnonzero(self.sizes)]
        return [unpacked(self.data[start:]) for start in starts.tolist()]

    def table(self, like: Table) -> Table:
        """Return the items of all the `packed_table`s that arrived, which have these columns."""
        models, firsts = list(arrays_of(like)), offsets(self.sizes)[np.flatnonzero(self.sizes)]
        headers = self.data.view(np.int64)[firsts[:, None] // 8 + np.arange(len(models))]
        sizes, arrays = headers >> 8, []
        begins = firsts[:, None] + 8 * len(models) + (sizes.cumsum(axis=1) - sizes)
        for column, model in enumerate(models):
            part = Ragged.slices(self.data, begins[:, column], sizes[:, column]).values
            # numpy gives some empty results another type, so the largest array has the say.
            kind = chr(headers[:, column].max() & 255) if len(part) else model.dtype
            arrays.append(part.view(kind).reshape(-1, *model.shape[1:]))
        return cast(Table, from_arrays(like, iter(arrays)))


Receive = Callable[[], Delivery]  # It waits for an exchange that has begun.


def as_bytes(array: Array) -> Text:
    """Return an array's bytes, without a copy if they lie in order."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def pickle_apart(value: Any, min_bytes: int) -> list[Text]:
    """Return a value's pickle, and then the bytes of its large arrays, which are not copied."""
    buffers: list[Text] = []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < min_bytes
        if not small:
            buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return small

    return [np.frombuffer(pickle.dumps(value, 5, buffer_callback=keep_inside), np.uint8), *buffers]


def unpickle(parts: list[Text]) -> Any:
    """Return the value of what `pickle_apart` gave. Its large arrays stay where they are."""
    return pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])


def pieces_of(value: Any) -> list[Text]:
    """Return `number of parts | size of each | each part` in pieces, all padded to whole words."""
    parts = pickle_apart(value, MIN_APART_BYTES)
    header = as_bytes(np.array([len(parts), *map(len, parts)], np.int64))
    return [header, *(piece for part in parts for piece in (part, PADDING[: -len(part) % 8]))]


def packed(value: Any) -> Text:
    """Return any picklable value as bytes."""
    return np.concatenate(pieces_of(value))


def packed_table(table: tuple[Any, ...]) -> Text:
    """Return a word of `bytes | type (8 bits)` for each array, then the arrays, and any padding."""
    arrays = list(arrays_of(table))
    headers = np.array([each.nbytes << 8 | ord(each.dtype.char) for each in arrays], np.int64)
    padding = PADDING[: -sum(each.nbytes for each in arrays) % 8]
    return np.concatenate([*map(as_bytes, (headers, *arrays)), padding])


def unpacked(data: Text) -> Any:
    """Return the value that these bytes start with."""
    words, parts = data[: len(data) // 8 * 8].view(np.int64), []
    place = 1 + int(words[0])
    for size in words[1:place].tolist():
        parts.append(data[8 * place : 8 * place + size])
        place += -(-size // 8)
    return unpickle(parts)

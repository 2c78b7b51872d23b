"""Arrays become lines of text here, with no Python object for each line."""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import WHOLE, Array, Ints, Ragged, Share, Text, copy_slices, offsets
from abyss_mpi.kernels import kernel

Field = Array | Ragged  # Whole numbers, or a piece of text for each line.
BATCH_BYTES = 2 << 20  # Enough to hide the cost of Python. Every rank holds a few times this.
LINE_BYTES = 64  # A rough allowance for a line's other fields, so that short items count too.
ZERO, MINUS, POINT = b"0-."
POWERS = 10 ** np.arange(1, 19)  # All the powers of ten that fit in an int64.


def words(*items: str | bytes) -> Ragged:
    """Pack strings into one ragged array of their bytes."""
    encoded = (item if isinstance(item, bytes) else item.encode() for item in items)
    return Ragged.of([np.frombuffer(item, np.uint8) for item in encoded], np.uint8)


def decimal(numbers: Array) -> Ragged:
    """Return each whole number as decimal text."""
    numbers = np.ascontiguousarray(numbers, np.int64)
    digits = np.searchsorted(POWERS, abs(numbers), side="right") + 1
    starts = offsets(digits + (numbers < 0))
    text = np.empty(starts[-1], np.uint8)
    write_digits(numbers, starts, text)
    return Ragged(text, starts)


def fixed(numbers: Array, digits: int) -> Ragged:
    """Return each number, which is not negative, as text with so many digits after the point."""
    wholes, parts = np.divmod(np.round(numbers * 10**digits).astype(np.int64), 10**digits)
    tails = decimal(parts + 10**digits)
    tails.values[tails.starts[:-1]] = POINT  # In place of the 1 that kept the zeros.
    return decimal(wholes).followed_by(tails)


@kernel
def write_digits(numbers: Ints, starts: Ints, text: Text) -> None:
    """Write each number into its place in the text, from the last digit to the first."""
    for index in range(len(numbers)):
        rest = abs(numbers[index])
        for position in range(starts[index + 1] - 1, starts[index] - 1, -1):
            text[position] = ZERO + rest % 10
            rest //= 10
        if numbers[index] < 0:
            text[starts[index]] = MINUS


def fill(template: str, *fields: Field) -> Ragged:
    """Return the template once for each line, with every {} replaced by that line's field."""
    texts = [field if isinstance(field, Ragged) else decimal(field) for field in fields]
    literals, count = words(*template.split("{}")), texts[0].size
    starts = offsets(np.sum([text.lengths for text in texts], axis=0) + len(literals.values))
    filled, places = np.empty(starts[-1], np.uint8), starts[:-1].copy()
    for index in range(literals.size):
        begin, end = literals.starts[index : index + 2]
        pieces = [(literals.values, np.full(count, begin), np.full(count, end - begin))]
        if index < len(texts):  # No field follows the last literal.
            pieces.append((texts[index].values, texts[index].starts[:-1], texts[index].lengths))
        for values, begins, lengths in pieces:
            copy_slices(values, begins, filled, places, lengths)
            places += lengths
    return Ragged(filled, starts)


def batches(lengths: Ints, share: Share = WHOLE) -> Iterator[Ints]:
    """Return the indices of consecutive items, a few megabytes of text at a time.

    The batches of all shares come in turn, and each share has equally many.
    """
    starts = offsets(lengths + LINE_BYTES)
    parts = [each.by_size(starts) for each in batch_shares(int(starts[-1]), share)]
    return (np.arange(part.start, part.stop) for part in parts)  # It holds no array of all items.


def batch_shares(size: int, share: Share) -> list[Share]:
    """Return the part of a text of so many bytes that each of this share's `batches` holds."""
    count = (size // (BATCH_BYTES * share.parts) + 1) * share.parts
    return [Share(number, count) for number in range(share.number, count, share.parts)]

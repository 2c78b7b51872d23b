"""Python and machine code agree here on how a kernel is called.

A call is one word for each argument: a number's bits, or the address of an array object. Tuples are
flattened. The code that unpacks them, in `entry.py`, is compiled for each form of the arguments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# The types of a call's arguments, told without numba.
Form = Any  # int, bool, float, (dtype, dimensions, flags), or (class of tuple, *forms).
# A kernel that is ready to run. It takes the arguments' words, and returns the results.
Loaded = Callable[[list[int]], list[int]]

CONTIGUOUS, WRITEABLE = 0x1, 0x400  # numpy's flags.
MAX_RESULTS = 4  # A few counts and positions. Anything larger goes into an array.


class MachineCode(NamedTuple):
    """A compiled kernel is an object file and the name of the function to call in it."""

    entry: str
    image: bytes


def flatten(values: tuple[Any, ...], words: list[int]) -> Form:
    """Append the values' words, and return their form."""
    forms: list[Form] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            forms.append((value.dtype, value.ndim, value.flags.num & (CONTIGUOUS | WRITEABLE)))
        elif isinstance(value, tuple):
            forms.append(flatten(value, words))
        elif isinstance(value, float):
            words.append(int(np.float64(value).view(np.int64)))
            forms.append(float)
        else:
            words.append(int(value))
            forms.append(bool if isinstance(value, (bool, np.bool_)) else int)
    return tuple(forms)

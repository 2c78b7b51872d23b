"""A read's name says which fragment it came from, and often which mate it is."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Rows, Text, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.reads.formats.framing import NAME, NAME_END, SPACE, Batch

SLASH, DOT, UNDERSCORE, COLON, DASH, ZERO = b"/._:-0"
HASH_START = 0x6A09E667F3BCC908  # Any value would do. This is the fraction of the root of 2.
# These words mark a mate after one of / . _ : -, in either case. The second mate is numbered 3
# where an index read took number 2. F3, R3 and F5 are SOLiD's, and x, y, b1 and g1 are Sanger's.
FIRST_WORDS = "1 r1 read1 f f3 fw fwd for forward left a x b1"
SECOND_WORDS = "2 3 r2 r3 read2 r f5 rv rev reverse right b y g1"
MAX_WORD = 7  # Letters. So many fit in an integer, a byte each.
# Each row is a word, with its last letter in the low byte, and the mate that it marks.
SUFFIXES = np.array(
    [
        (int.from_bytes(word.encode(), "big"), mate)
        for mate, words in enumerate((FIRST_WORDS, SECOND_WORDS), 1)
        for word in words.split()
    ]
)


class Names(NamedTuple):
    """These arrays hold what the name of each read in a batch says."""

    fragments: Ints  # A hash of the name without its mate suffix. Mates share it.
    mates: Ints  # 1 or 2 where a suffix or a Casava comment says so, else 0.


def read_names(batch: Batch, any_suffix: bool) -> Names:
    """Return each read's fragment and mate number.

    `/1` always marks a mate. Endings such as `.1`, `_R1` and `-F` do so only with `any_suffix`,
    because some files name their fragments that way.
    """
    names = Names(ints(len(batch.spans)), ints(len(batch.spans)))
    hash_names(batch.text, batch.spans, any_suffix, SUFFIXES, names)
    return names


@inline
def find_suffix(name: Text, suffixes: Rows) -> tuple[int, int]:
    """Return the mate that a name's last word marks and the length before it, or 0 and all."""
    word = 0
    for size in range(min(MAX_WORD + 1, len(name) - 1)):
        end = len(name) - 1 - size
        byte = name[end]
        if byte == SLASH or byte == DOT or byte == UNDERSCORE or byte == COLON or byte == DASH:
            for row in range(len(suffixes)):
                if suffixes[row, 0] == word:
                    return suffixes[row, 1], end
            break
        if size < MAX_WORD:
            word |= (byte | 0x20) << 8 * size  # That bit gives lower case, and digits have it.
    return 0, len(name)


@kernel
def hash_names(text: Text, spans: Rows, any_suffix: bool, suffixes: Rows, names: Names) -> None:
    """Fill `names` from the records' headers."""
    fragments, mates = names
    for index in range(len(spans)):
        header = text[spans[index, NAME] : spans[index, NAME_END]]
        end = mate = 0
        while end < len(header) and header[end] > SPACE:
            end += 1
        if end + 2 < len(header) and header[end + 2] == COLON:  # Casava writes NAME 1:N:0:ACGT.
            mate = header[end + 1] - ZERO
        if end > 2 and header[end - 2] == SLASH and 1 <= header[end - 1] - ZERO <= 3:
            mate, end = header[end - 1] - ZERO, end - 2
        elif any_suffix:
            marked, end = find_suffix(header[:end], suffixes)
            mate = marked if marked else mate
        value = HASH_START
        for position in range(end):
            value = mix(value ^ header[position])
        fragments[index] = value & (2**63 - 1)
        mates[index] = min(mate, 2) if 0 < mate < 4 else 0

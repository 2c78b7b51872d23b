"""The barcodes of linked reads are found in their headers and kept as hashes. 0 means none."""

from abyss_mpi.core.arrays import Ints, Rows, Text, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.core.sequences import CODES, UNKNOWN
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.reads.formats.framing import NAME, NAME_END, SPACE
from abyss_mpi.reads.pairs.names import SLASH, UNDERSCORE, ZERO

SPELLINGS = "@NAME BX:Z:ACGTACGT-1 (or that tag in SAM and BAM), @NAME_ACGTACGT, or @NAME#12_34_56"
TAG = int.from_bytes(b"BX:Z:", "big")
TAG_MASK = (1 << 40) - 1  # It keeps the last five bytes seen, to compare with TAG.
HASH_SIGN = ord("#")
MIN_SUFFIX_BASES = 6  # A shorter ending, such as _A or _CAT, is likely just part of the name.


def read_barcodes(text: Text, spans: Rows) -> Ints:
    """Return the hash of each record's barcode. Only the headers' columns of `spans` are used."""
    barcodes = ints(len(spans))
    hash_barcodes(text, spans, barcodes)
    return barcodes


@inline
def find_barcode(header: Text) -> tuple[int, int]:
    """Return where the barcode starts and ends in a header, or (0, 0) if it has none."""
    # Look for BX:Z:ACGTACGT-1, and on the way for the end of the name.
    recent, end = 0, len(header)
    for position in range(len(header)):
        recent = (recent << 8 | header[position]) & TAG_MASK
        if header[position] <= SPACE:
            end = min(end, position)
        elif recent == TAG:
            end = position + 1
            while end < len(header) and header[end] > SPACE:
                end += 1
            return position + 1, end
    if end > 2 and header[end - 2] == SLASH:
        end -= 2
    # Look for NAME_ACGTACGT.
    start = end
    while start > 0 and CODES[header[start - 1]] < UNKNOWN:
        start -= 1
    if end - start >= MIN_SUFFIX_BASES and start > 0 and header[start - 1] == UNDERSCORE:
        return start, end
    # Look for stLFR's NAME#12_34_56, in which 0_0_0 means no barcode.
    start, parts, assigned = end, 1, False
    while start > 0 and (header[start - 1] == UNDERSCORE or 0 <= header[start - 1] - ZERO <= 9):
        start -= 1
        parts += header[start] == UNDERSCORE
        assigned |= header[start] != UNDERSCORE and header[start] != ZERO
    if parts == 3 and assigned and start > 0 and header[start - 1] == HASH_SIGN:
        return start, end
    return 0, 0


@kernel
def hash_barcodes(text: Text, spans: Rows, barcodes: Ints) -> None:
    """Fill `barcodes` with the hash of each record's barcode."""
    for index in range(len(spans)):
        header = text[spans[index, NAME] : spans[index, NAME_END]]
        start, end = find_barcode(header)
        value = 0
        for position in range(start, end):
            value = mix(value ^ header[position])
        barcodes[index] = value

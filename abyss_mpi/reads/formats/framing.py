"""These kernels find FASTA and FASTQ records in text.

Each takes the text, where to start, and whether the file ends with it. It fills rows of `spans`
and returns (records found, where the next one starts, a fault or 0). Wrapped lines are joined
in place, so that every span is contiguous.
"""

from abyss_mpi.core.arrays import Rows, Text
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import find_byte

# A span is a row that says where a record's header, bases and scores lie in the text, and how
# many bases it has. These are its columns. QUALITY is -1 for a record without qualities.
NAME, NAME_END, BASES, LENGTH, QUALITY, SPAN_WIDTH = range(6)

NO_AT, NO_PLUS, CUT_SHORT, UNEQUAL = range(1, 5)
FAULTS = {
    NO_AT: "it does not start with '@'",
    NO_PLUS: "it has no '+' line",
    CUT_SHORT: "the file ends inside it",
    UNEQUAL: "its sequence and quality differ in length",
}

# These limits stop a damaged file from filling memory, and still admit a human chromosome.
MAX_RECORD_BYTES, MAX_HEADER_BYTES = 1 << 29, 1 << 20
NEWLINE, SPACE, AT, PLUS, ARROW = b"\n @+>"


@inline
def is_blank(byte: int) -> bool:
    """Return whether a byte is ASCII white space."""
    return byte == SPACE or 9 <= byte <= 13


@inline
def line_at(text: Text, start: int) -> tuple[int, int]:
    """Return where the line ends without its trailing blanks, and where the next one starts.

    The second is len(text) + 1 if the line has no newline yet.
    """
    end = newline = find_byte(text, NEWLINE, start)
    while end > start and is_blank(text[end - 1]):
        end -= 1
    return end, newline + 1


@inline
def skip_blanks(text: Text, position: int) -> int:
    """Return the first position from here on that is not white space, or the end of the text."""
    while position < len(text) and is_blank(text[position]):
        position += 1
    return position


@inline
def unwrap(text: Text, start: int, length: int) -> None:
    """Join the lines from `start` on, until they hold `length` characters."""
    source = target = start
    while target < start + length:
        end, following = line_at(text, source)
        for position in range(source, end):
            text[target] = text[position]
            target += 1
        source = following


@kernel
def frame_fastq(text: Text, position: int, final: bool, spans: Rows) -> tuple[int, int, int]:
    """Find the spans of whole FASTQ records, until `spans` is full or the text runs out."""
    size, incomplete = len(text), CUT_SHORT if final else 0
    for count in range(len(spans)):
        position = skip_blanks(text, position)
        if position == size:
            return count, position, 0
        if text[position] != AT:
            return count, position, NO_AT
        name_end, bases = line_at(text, position)
        line, length, lines = bases, 0, 0
        while line < size and text[line] != PLUS:
            if text[line] == AT:
                return count, position, NO_PLUS
            end, following = line_at(text, line)
            line, length, lines = following, length + end - line, lines + 1
        if line >= size:
            return count, position, incomplete
        line = quality = line_at(text, line)[1]
        scores = 0  # They are counted, because a line of scores may itself start with @ or +.
        while line < size and (scores < length or (length == 0 and text[line] != AT)):
            end, following = line_at(text, line)
            line, scores, lines = following, scores + end - line, lines + 1
        if scores > length:
            return count, position, UNEQUAL
        # More text may continue a last line that has no newline, or follow an empty read.
        may_continue = line + (length == 0) > size and not final
        if scores < length or may_continue:
            return count, position, incomplete
        if lines > 2:
            unwrap(text, bases, length)
            unwrap(text, quality, length)
        span = spans[count]
        span[NAME], span[NAME_END], span[BASES] = position + 1, name_end, bases
        span[LENGTH], span[QUALITY] = length, min(quality, size)
        position = min(line, size)
    return len(spans), position, 0


@kernel
def frame_fasta(text: Text, position: int, final: bool, spans: Rows) -> tuple[int, int, int]:
    """Find the spans of whole FASTA records, until `spans` is full or the text runs out."""
    size = len(text)
    for count in range(len(spans)):
        position = skip_blanks(text, position)
        if position == size:
            return count, position, 0
        name_end, bases = line_at(text, position)
        line, length, lines = bases, 0, 0
        while line < size and text[line] != ARROW:
            end, following = line_at(text, line)
            line, length, lines = following, length + end - line, lines + 1
        if line >= size and not final:
            return count, position, 0
        if lines > 1:
            unwrap(text, bases, length)
        span = spans[count]
        span[NAME], span[NAME_END], span[BASES] = position + 1, name_end, min(bases, size)
        span[LENGTH], span[QUALITY] = length, -1
        position = min(line, size)
    return len(spans), position, 0

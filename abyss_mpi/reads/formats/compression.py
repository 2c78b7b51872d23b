"""Each compression is undone to the true end of its file, through any number of streams.

The standard library's bzip2 and xz readers stop without a word at the first bytes that do not
start a stream, so the decompressors are driven from here.
"""

import bz2
import io
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from isal import isal_zlib

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

INPUT_BYTES = 1 << 16  # Small, since what follows the end of each stream is copied.
CHUNK_BYTES = 1 << 20  # Large enough that Python's cost for each chunk does not matter.
WINDOW_LOG = zstd.DecompressionParameter.window_log_max
# The window admits files from zstd --long=31.
ZSTD_FRAME = partial(zstd.ZstdDecompressor, options={WINDOW_LOG: 31})
# These are what the decoders raise at damage.
DAMAGE = OSError, UnicodeError, isal_zlib.error, lzma.LZMAError, zstd.ZstdError
# A block of BGZF, the gzip of BAM and bgzip, starts like this. The group is its size less one.
BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\0BC\x02\0(..)", re.DOTALL)
MAX_BLOCK_BYTES = 1 << 16
END_MARKER_BYTES = 28  # A BGZF file ends with an empty block, which has this size.


class JoinedStream(io.RawIOBase):
    """This stream gives the pieces from an iterator, and then the rest of another stream."""

    def __init__(self, pieces: Iterator[Any], rest: Any = None) -> None:
        self.pieces, self.rest, self.held = pieces, rest, memoryview(b"")

    def readable(self) -> bool:
        """Tell `io` that this stream can be read."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Copy the next bytes into the buffer, and return how many, which is 0 at the end."""
        while not self.held and (piece := next(self.pieces, None)) is not None:
            self.held = memoryview(piece)
        if not self.held and self.rest:
            return int(self.rest.readinto(buffer))
        count = min(len(buffer), len(self.held))
        buffer[:count], self.held = self.held[:count], self.held[count:]
        return count


class GzipTail(io.RawIOBase):
    """This passes gzip bytes on and keeps the last of them, to see how the file ends."""

    def __init__(self, source: Any) -> None:
        # Zeros may pad a file, as after a download that stopped. Those at the end are only
        # counted, so that they do not push the tail out.
        self.source, self.tail, self.zeros = source, b"", 0

    def readable(self) -> bool:
        """Tell `io` that this stream can be read."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Copy the next bytes into the buffer, and return how many, which is 0 at the end."""
        count = int(self.source.readinto(buffer))
        if fresh := bytes(buffer[:count]).rstrip(b"\0"):
            held = self.tail + bytes(min(self.zeros, MAX_BLOCK_BYTES))
            self.tail, self.zeros = (held + fresh[-MAX_BLOCK_BYTES:])[-MAX_BLOCK_BYTES:], 0
        self.zeros += count - len(fresh)
        return count

    def lacks_end_marker(self) -> bool:
        """Return whether the last member so far is a BGZF block that holds data."""
        # The block must reach the end, since ordinary gzip may have been appended to BGZF.
        blocks = list(BGZF_HEADER.finditer(self.tail))
        if not blocks:
            return False
        size = int.from_bytes(blocks[-1][1], "little") + 1
        return size > END_MARKER_BYTES and blocks[-1].start() + size >= len(self.tail)


def gunzip(source: Any) -> Any:
    """Return a stream of the decompressed bytes of all the gzip members in `source`."""
    # The public wrapper around this reader copies every byte twice more.
    return isal_zlib._GzipReader(source, 1 << 18)


def all_streams(source: Any, decompressor: Callable[[], Any], padded: bool) -> Iterator[bytes]:
    """Yield the content of one stream after another.

    Zeros may end the file, as on a tape. They may lie between streams only if it is `padded`.
    """
    data, after_zeros = b"", False
    while data := data or source.read(INPUT_BYTES):
        if data[0] == 0:
            data, after_zeros = data.lstrip(b"\0"), True
            continue
        if after_zeros and not padded:
            raise OSError("zeros lie between two streams")
        stream = decompressor()
        while not stream.eof:
            if stream.needs_input and not (data := data or source.read(INPUT_BYTES)):
                raise EOFError
            yield stream.decompress(data, CHUNK_BYTES)
            data = b""
        data = stream.unused_data


def streams_of(
    decompressor: Callable[[], Any], padded: bool = False
) -> Callable[[Any], JoinedStream]:
    """Return a function that opens a source with this decompressor."""
    return lambda source: JoinedStream(all_streams(source, decompressor, padded))


# Each has the bytes that it starts with, and what undoes it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gunzip),
    "bzip2": (rb"BZh\d", streams_of(bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ", streams_of(partial(lzma.LZMADecompressor, lzma.FORMAT_XZ), padded=True)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", streams_of(ZSTD_FRAME)),
}

"""A large gzip file is decompressed on several cores by rapidgzip, if that is installed.

rapidgzip may stop at damage without a word. So it is shown one more member after the file's end,
and is believed only if it gets there. Since it also stops at zeros, a file that is padded with
them is left to the plain reader.
"""

import gzip
import importlib.util
import io
import os
from collections.abc import Generator

# On FASTQ a thread of rapidgzip is slower than the plain reader, and more would outrun the rank
# that deals the text out.
MIN_THREADS, MAX_THREADS = 4, 8
MIN_FILE_BYTES = 32 << 20  # The plain reader needs under a second for a smaller file.
CHUNK_BYTES = 1 << 20  # Of the file, for one thread at a time. Memory grows with it.
PIECE_BYTES = 1 << 20  # Of the text.
READER_BYTES = 500 << 20  # What rapidgzip holds for one file, on the most threads.
PADDING = bytes(10)  # No member ends so: an empty one ends with nine zeros.
FAILURE = "it is cut short, damaged or has zeros after a member, which rapidgzip cannot pass"
SENTINEL = b"\0the end of the file\0"


def threads_for_each(files: int, cores: int, memory: int) -> int:
    """Return the threads that each file may have, or 1 if they would take over half the memory."""
    return cores // max(files, 1) if 2 * files * READER_BYTES <= memory else 1


def is_worthwhile(descriptor: int, threads: int) -> bool:
    """Return whether an open file is read sooner with these threads."""
    size = os.fstat(descriptor).st_size
    if size < MIN_FILE_BYTES or threads < MIN_THREADS:
        return False
    is_padded = os.pread(descriptor, len(PADDING), size - len(PADDING)) == PADDING
    return not is_padded and importlib.util.find_spec("rapidgzip") is not None


class WithSentinel(io.RawIOBase):
    """This reads a file as if a member with the sentinel followed, and leaves its position."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self.size, self.position = descriptor, os.fstat(descriptor).st_size, 0
        self.member = gzip.compress(SENTINEL)

    def readable(self) -> bool:
        """Tell `io` that this stream can be read."""
        return True

    def seekable(self) -> bool:
        """Tell `io` that this stream has a position."""
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Move to a position, and return it."""
        self.position = offset + (0, self.position, self.size + len(self.member))[whence]
        return self.position

    def read(self, size: int = -1) -> bytes:
        """Return up to so many bytes."""
        data = os.pread(self.descriptor, size, self.position)
        if self.position + len(data) >= self.size:
            data += self.member[max(self.position - self.size, 0) :][: size - len(data)]
        self.position += len(data)
        return data


def gunzip_in_parallel(source: WithSentinel, threads: int) -> Generator[bytes, None, None]:
    """Yield the file's text, and raise OSError if rapidgzip does not get to its end."""
    import rapidgzip

    held, threads = b"", min(threads, MAX_THREADS)
    try:
        with rapidgzip.RapidgzipFile(source, threads, chunk_size=CHUNK_BYTES) as file:
            while piece := file.read(PIECE_BYTES):
                if len(piece) < len(SENTINEL):
                    held += piece
                else:
                    yield held
                    held = piece
    except (ValueError, RuntimeError):
        raise OSError(FAILURE) from None
    if not held.endswith(SENTINEL):
        raise OSError(FAILURE)
    yield held.removesuffix(SENTINEL)

"""Any file of reads becomes a stream of FASTA or FASTQ text. Its content says how, not its name.

Each layer that is found is undone in turn, in process: compression, a text encoding, a format.
"""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from abyss_mpi.core.arrays import Text
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads.formats.alignments import as_sam, bam_as_sam
from abyss_mpi.reads.formats.compression import (
    CHUNK_BYTES,
    COMPRESSIONS,
    DAMAGE,
    MAX_BLOCK_BYTES,
    GzipTail,
    JoinedStream,
    gunzip,
)
from abyss_mpi.reads.formats.cram import check_cram
from abyss_mpi.reads.formats.parallel_gzip import WithSentinel, gunzip_in_parallel, is_worthwhile
from abyss_mpi.reads.formats.sources import changed_while_read
from abyss_mpi.reads.formats.tables import table_as_fastq, table_format

HEAD_BYTES = 1 << 16  # Enough to see past leading comments to the first record.
MAX_LAYERS = 4  # More than real files have. It stops an archive that unpacks without end.
# bcl2fastq writes BGZF with no end marker, so a file whose first read is named its way needs none.
BCL2FASTQ_NAME = rb"@[^:\s]+:\d+:[^:\s]+(:\d+){4}\S* \d:[YN]:"
ENCODINGS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"[^\0]\0[^\0]\0",
    "utf-16-be": rb"\0[^\0]\0[^\0]",
}
REFUSED = {
    rb"PK\x03\x04": "it is a zip archive: unpack it first",
    rb"(?s).{257}ustar": "it is a tar archive: unpack it first",
    rb"NCBI\.sra": "it is an SRA archive: convert it with fasterq-dump",
}


def chunks(source: Any) -> Iterator[bytes]:
    """Iterate over a stream's bytes a chunk at a time."""
    return iter(lambda: source.read(CHUNK_BYTES), b"")


class Stream(ExitStack):
    """This is an open file that reads as plain FASTA or FASTQ text."""

    def __init__(
        self,
        name: Path,
        path: Path,
        threads: int = 1,
        holds_reads: bool = True,
        reference: Path | None = None,
    ) -> None:
        """Open the bytes at `path`, and call them `name` in messages. Threads may decode them."""
        super().__init__()
        self.name, self.layers, self.format = name, list[str](), ""
        self.holds_reads = holds_reads  # Otherwise it is some other text, whose comments are kept.
        self.reference = reference  # The FASTA file that a CRAM was compressed against.
        self.skipped = 0  # The secondary and supplementary records that were passed over.
        self.gzip_tails: list[GzipTail] = []
        self.raw = self.enter_context(io.FileIO(path))
        self.path, self.size = path, os.fstat(self.raw.fileno()).st_size
        self.threads, self.position = threads, self.raw.tell
        self.plain = io.BufferedReader(self.raw)  # The bytes with all layers so far undone.
        self.push(self.plain)  # Kept to the end: were it dropped, it would close the file.
        with self.reporting_damage():
            while len(self.layers) <= MAX_LAYERS and self.undo_layer():
                pass

    def wrap(self, layer: Any) -> None:
        """Read through this layer from now on."""
        self.plain = io.BufferedReader(layer)

    def undo_layer(self) -> bool:
        """Recognise and undo the outermost layer, and return whether there may be another."""
        head = self.head = self.plain.read(HEAD_BYTES)
        source = io.BufferedReader(JoinedStream(iter([head]), self.plain))  # The head is put back.
        for name, (magic, undo) in COMPRESSIONS.items():
            if re.match(magic, head):
                self.layers.append(name)
                self.wrap(self.gunzipped(source) if name == "gzip" else undo(source))
                return True
        if head.startswith(b"CRAM") and not self.layers:
            check_cram(self.name, self.path)
            self.raw.seek(0)
            lines = as_sam(self.name, self.raw, self.reference)
            self.convert_table("CRAM", self.enter_context(closing(lines)))
            return False
        if head.startswith(b"BAM\1"):
            self.convert_table("BAM", self.enter_context(closing(bam_as_sam(self.name, source))))
            return False
        for magic, cause in REFUSED.items():
            if re.match(magic, head):
                raise AssemblyError(f"{self.name}: {cause}")
        for name, magic in ENCODINGS.items():
            if re.match(magic, head):
                self.layers.append(name)
                self.wrap(
                    JoinedStream(text.encode() for text in codecs.iterdecode(chunks(source), name))
                )
                return True
        if b"\n" not in head and b"\r" in head:
            self.layers.append("CR line ends")
            self.wrap(JoinedStream(chunk.replace(b"\r", b"\n") for chunk in chunks(source)))
            return True
        if not self.holds_reads:
            self.wrap(JoinedStream(iter([head]), self.plain))
            return False
        # A byte-order mark, blank lines and comments may come before the first record.
        lead = re.match(rb"(\xef\xbb\xbf)?(\s|[#;][^\n]*\n)*", head)
        head = head[lead.end() if lead else 0 :]
        self.wrap(JoinedStream(iter([head]), self.plain))
        if table := table_format(head):
            self.convert_table(table, chunks(self.plain))
        return False

    def convert_table(self, format: str, text: Iterator[bytes]) -> None:
        """Read this tab-separated text as FASTQ from now on."""

        def pieces() -> Iterator[Text]:
            for fastq, skipped in table_as_fastq(self.name, format, text):
                self.skipped += skipped
                yield fastq

        self.format = format
        self.wrap(JoinedStream(pieces()))

    def gunzipped(self, source: Any) -> Any:
        """Return a stream that undoes a layer of gzip, on several threads if that pays."""
        tail = GzipTail(source)
        self.gzip_tails.append(tail)
        descriptor = self.raw.fileno()
        if len(self.layers) > 1 or not is_worthwhile(descriptor, self.threads):
            return gunzip(tail)
        file = WithSentinel(descriptor)
        # No bytes pass through the tail, so it is given the file's last ones.
        tail.tail = os.pread(descriptor, MAX_BLOCK_BYTES, max(self.size - MAX_BLOCK_BYTES, 0))
        self.position = file.tell
        pieces = gunzip_in_parallel(file, self.threads)
        return JoinedStream(self.enter_context(closing(pieces)))

    def jump(self, offset: int, lines: int) -> None:
        """Go to an offset in a plain file, or to a block of BGZF, and then past so many lines."""
        self.raw.seek(offset)
        self.gzip_tails.clear()
        source = JoinedStream(iter(()), self.raw)
        self.wrap(self.gunzipped(source) if self.layers else source)
        with self.reporting_damage():
            for _ in range(lines):
                self.plain.readline()

    def consumed(self) -> float:
        """Return the share of the file on disk that has been read."""
        return self.position() / max(self.size, 1)

    def read_into(self, buffer: Text, records: int) -> int:
        """Fill as much of the buffer as the file allows, and return the number of bytes.

        `records` is how many have been read so far, to place any damage in a message.
        """
        with self.reporting_damage(f" after record {records}" if records else ""):
            count = int(self.plain.readinto(buffer.data))
        ended = count < len(buffer)
        if ended and os.fstat(self.raw.fileno()).st_size != self.size:
            raise changed_while_read(self.name)
        if ended and self.lacks_end_marker() and not re.match(BCL2FASTQ_NAME, self.head):
            raise AssemblyError(f"{self.name}: the file is cut short: it has no BGZF end marker")
        return count

    def lacks_end_marker(self) -> bool:
        """Return whether a file that was read to its end is BGZF, and does not end as it should."""
        return any(tail.lacks_end_marker() for tail in self.gzip_tails)

    @contextmanager
    def reporting_damage(self, place: str = "") -> Iterator[None]:
        """Turn a decoder's exception into an error that names the file and the place."""
        try:
            yield
        except EOFError:
            raise AssemblyError(f"{self.name}: the file is cut short{place}") from None
        except DAMAGE as error:
            raise AssemblyError(f"{self.name}: the file is corrupt{place} ({error})") from None


def read_text(path: Path) -> str:
    """Return the whole text of a small file, whatever its compression and encoding."""
    with Stream(path, path, holds_reads=False) as stream, stream.reporting_damage():
        return stream.plain.read().decode("utf-8-sig", "replace")

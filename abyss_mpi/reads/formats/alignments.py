"""BAM and CRAM are opened by pysam, and their reads are passed on as lines of SAM.

SAM itself is parsed in `tables.py`, since htslib refuses aligned reads that have no header.
"""

import os
import shutil
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads.formats.compression import CHUNK_BYTES
from abyss_mpi.reads.formats.cram import indexed

ANY_BYTES = "surrogateescape"  # Names and tags need not be UTF-8.


@contextmanager
def open_alignments(name: Path, source: Any, reference: Path | None = None) -> Iterator[Any]:
    """Open a path or an open file with pysam, and turn any failure into an error with `name`.

    A CRAM file's bases are restored from `reference`, if that is given.
    """
    import pysam  # It is slow to import, and most runs have only FASTQ.

    # Older htslib asks a public server for a CRAM's reference if REF_PATH is unset or empty.
    os.environ["REF_PATH"] = os.environ.get("REF_PATH") or os.devnull
    pysam.set_verbosity(0)  # htslib would call a missing index an error, and repeat real ones.
    pysam.set_encoding_error_handler(ANY_BYTES)
    cause = "cut short or corrupt"
    try:
        with (
            indexed(reference) if reference else nullcontext() as fasta,
            pysam.AlignmentFile(source, check_sq=False, reference_filename=fasta) as file,
        ):
            if file.is_cram and reference:
                cause = f"corrupt, or {reference} is not its reference"
            elif file.is_cram:
                cause = "corrupt, or its reference is not found: give that FASTA file with -T"
            yield file
    except (OSError, ValueError) as error:
        raise AssemblyError(f"{name}: the file is {cause} ({error})") from None


def as_sam(name: Path, source: Any, reference: Path | None = None) -> Generator[bytes, None, None]:
    """Yield the records of an open BAM or CRAM file as chunks of SAM text."""
    with open_alignments(name, source, reference) as file:
        lines, size = [], 0
        for read in file.fetch(until_eof=True):
            lines.append(line := f"{read.to_string()}\n")
            if (size := size + len(line)) >= CHUNK_BYTES:
                yield "".join(lines).encode(errors=ANY_BYTES)
                lines, size = [], 0
        yield "".join(lines).encode(errors=ANY_BYTES)


def bam_as_sam(name: Path, plain: Any) -> Generator[bytes, None, None]:
    """Yield a decompressed BAM stream as SAM, and raise whatever reading that stream raises.

    pysam reads only from a descriptor, so a thread feeds it through a pipe. Our own decompression
    takes more forms than htslib's, and says where damage is.
    """
    (outlet, inlet), errors = os.pipe(), list[Exception]()

    def feed() -> None:
        with suppress(BrokenPipeError), open(inlet, "wb") as pipe:
            try:
                shutil.copyfileobj(plain, pipe)
            except BrokenPipeError:
                pass  # pysam has stopped reading, and says why itself.
            except Exception as error:
                errors.append(error)  # Before the pipe ends, so that this error comes first.

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        with open(outlet, "rb") as pipe:
            yield from as_sam(name, pipe)
    except AssemblyError as error:
        errors.append(error)
    finally:
        feeder.join()
    if errors:
        raise errors[0]

"""Correct substitutions in reads. File n becomes PREFIX_n.fq.gz, with names and order kept."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from isal import igzip

from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.files import atomic
from abyss_mpi.core.sequences import CODES, LETTERS
from abyss_mpi.core.text import fill
from abyss_mpi.correction.filters import Filters, load_filters
from abyss_mpi.correction.parts import Shape
from abyss_mpi.correction.repair import correct_reads
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.reads.dealing import Dealer
from abyss_mpi.reads.formats.framing import Batch
from abyss_mpi.reads.formats.sources import Sources, check_files
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.loading import load_reads
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.tools.parser import GZIP_START, ToolParser, check_outputs, run_tool

GAP = 8  # Bases between the halves of a spaced seed. A small gap leaves a read many windows.
UNKNOWN_QUALITY = 20  # Reads without scores get this middling one, a 1% chance of error.


def main(words: Sequence[str]) -> None:
    """Parse the arguments of `abyss-mpi correct`, and run it on all ranks."""
    parser = ToolParser("correct", __doc__)
    parser.add_reads()
    parser.add_prefix("-o", "corrected")
    parser.add_argument("-K", help="length of each seed, even [a quarter of a read, from 16 to 32]")
    parser.add_argument("-k", help=f"span of the two seeds [2K + {GAP}, or a read if less]")
    parser.add_argument("--kc", help="times that a true seed is seen [from the spectrum]")
    options = parser.parse_intermixed_args(words)
    # With -K alone, the largest k lets any K pass the checks. The span is chosen from the reads.
    k, output = options.k or (options.K and 255), Path(f"{options.prefix}_")
    settings = parser.settings(options, output, k=k, K=options.K, kc=options.kc, trim="none", q=0)
    if settings.spaced_seed % 2:
        raise UsageError("-K must be even")
    paths = [
        Path(f"{options.prefix}_{n + 1}.fq.gz") for n in range(len(settings.libraries[0].files))
    ]
    check_outputs(dict.fromkeys(paths, GZIP_START + rb"(@|\Z)"), settings.input_files)
    run_tool(correct, settings, settings.k if options.k else 0, paths)


def correct(ranks: Ranks, settings: Settings, span: int, paths: list[Path]) -> None:
    """Read the files once to fill the filters with spaced seeds, and again to correct them."""
    if ranks.nodes > 1:
        raise UsageError(f"correct shares one filter, so it runs on one node, not {ranks.nodes}")
    log, libraries, folder = Log(ranks, echo=True), settings.libraries, settings.scratch_folder
    check_files(libraries if ranks.is_root else ())
    with Sources(ranks, libraries, folder) as sources:
        with ReadStore(folder) as store:
            with log.stage("reads") as stage, Inputs(ranks, settings, libraries, sources) as inputs:
                load_reads(ranks, inputs, store, stage)
            with log.stage("filter") as stage:
                read_length = store.counts(store.library_counts).typical_length
                shape = choose_shape(read_length, span, settings.spaced_seed)
                filters = load_filters(ranks, store, shape, settings, stage)
        with (
            log.stage("correcting") as stage,
            Inputs(ranks, settings, libraries, sources) as inputs,
        ):
            write_corrected(ranks, inputs, shape, filters, paths, stage)


def choose_shape(read_length: int, span: int, spaced_seed: int) -> Shape:
    """Return the shape of the spaced seeds, choosing the span k and half-length K where 0."""
    if not spaced_seed:  # Take a quarter of a read, from 16 to 32. Each bound is even.
        spaced_seed = min(max(read_length // 8 * 2, 16), 32)
        if span:
            spaced_seed = min(spaced_seed, span // 4 * 2)
    span = span or max(min(2 * spaced_seed + GAP, read_length), 2 * spaced_seed)
    return Shape.of(span, spaced_seed)


def write_corrected(
    ranks: Ranks, inputs: Inputs, shape: Shape, filters: Filters, paths: list[Path], stage: Stage
) -> None:
    """Correct the batches on all ranks, and have the root write them in their original order."""
    changes = np.zeros(2, np.int64)
    with ExitStack() as stack:
        files = [stack.enter_context(atomic(path)) for path in paths if ranks.is_root]
        for share in Dealer(inputs, range(len(inputs.lanes))).rounds(stage.progress):
            members = []  # Each rank compresses its own batches, as gzip members.
            for job, batches in share:
                for file, batch in zip(inputs.lanes[job.lane].files, batches, strict=True):
                    offset = inputs.heads[file].scoring.offset
                    text, changed = corrected_text(batch, offset, shape, filters)
                    member = igzip.compress(text, 1, mtime=0) if text else b""
                    members.append((file, batch.first, member))
                    changes += np.count_nonzero(changed), changed.sum()
            for file, _, member in sorted(item for part in ranks.gather(members) for item in part):
                files[file].write(member)
        for output in files:
            if not output.tell():  # Its input was empty, and a file of no bytes is not gzip.
                output.write(igzip.compress(b"", mtime=0))
        inputs.sources.require_unchanged()
        reads, bases = ranks.total(changes).tolist()
    stage.note(reads=reads, bases=bases)


def corrected_text(
    batch: Batch, offset: int, shape: Shape, filters: Filters
) -> tuple[memoryview, np.ndarray]:
    """Return the corrected batch as FASTQ, and how many bases of each read changed."""
    letters = batch.letters()
    scores = Ragged(np.full(len(letters.values), 33 + UNKNOWN_QUALITY, np.uint8), letters.starts)
    if offset:
        scores = batch.scores()
    before = np.frombuffer(letters.values.tobytes().translate(CODES.tobytes()), np.int8)
    reads = Ragged(before.copy(), letters.starts)
    offset = offset or 33
    qualities = np.maximum(scores.values, offset) - offset  # Solexa's negative scores become 0.
    correct_reads(shape, filters, reads, qualities)
    changed = np.flatnonzero(reads.values != before)
    lower_case = letters.values[changed] & 0x20
    letters.values[changed] = LETTERS[reads.values[changed]] | lower_case
    text = fill("@{}\n{}\n+\n{}\n", batch.headers(), letters, scores).values.data
    return text, np.diff(np.searchsorted(changed, letters.starts))

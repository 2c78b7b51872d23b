"""Print the contiguity statistics of FASTA files, as abyss-fac does."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import Ints, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.reads.cleaning.quality import clean_reads
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.report.statistics import MIN_LENGTH, Statistics, delimited, markdown, table
from abyss_mpi.settings.values import parse, whole
from abyss_mpi.tools.parser import ToolParser


def main(words: Sequence[str]) -> None:
    """Print a table with a row of statistics for each file."""
    parser = ToolParser("fac", __doc__)
    parser.add_argument("files", nargs="*", default=["-"], help="FASTA files [standard input]")
    parser.add_argument("-G", "-e", "--genome-size", help="adds LG50 and NG50")
    parser.add_argument("-s", "-t", "--min-length", default=MIN_LENGTH, help="ignore shorter [500]")
    parser.add_argument("-d", "--delimiter", default="\t", help="between columns [tab]")
    parser.add_argument("-m", "--mmd", action="store_true", help="print a Markdown table")
    parser.add_argument("--count-ambig", action="store_true", help="count N and IUPAC codes too")
    options = parser.parse_intermixed_args(words)
    size = options.genome_size and parse("-G", whole(1), options.genome_size)
    min_length = parse("-s", whole(0), options.min_length)
    rows = [
        Statistics.of(name, lengths_in(name, options.count_ambig), size, min_length)
        for name in options.files
    ]
    cells = table(rows, min_length)
    print(markdown(cells) if options.mmd else delimited(cells, options.delimiter), end="")


def lengths_in(name: str, count_ambiguous: bool) -> Ints:
    """Return the length of each sequence in a file, with or without its ambiguous bases."""
    source = Path("/dev/stdin") if name == "-" else None
    reader, parts = RecordReader(Path(name), source, may_be_empty=True), [ints(0)]
    with reader.stream:
        for batch in reader.batches():
            sequences = clean_reads(batch)
            unknown_at = np.flatnonzero(sequences.values == UNKNOWN)
            unknowns = np.diff(np.searchsorted(unknown_at, sequences.starts))
            parts.append(batch.lengths - (0 if count_ambiguous else unknowns))
    return np.concatenate(parts)

"""A sample sheet names each sample's files. It is read as a spreadsheet saves it."""

import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings import values
from abyss_mpi.settings.schedulers import MAX_NAME_BYTES

# The titles that nf-core, Bactopia and bacass give each column, as letters and digits alone.
TITLES = {
    "sample": ("sample", "sampleid", "samplename", "id"),
    "first": ("fastq1", "r1", "read1", "shortreads1"),
    "second": ("fastq2", "r2", "read2", "shortreads2"),
    "single": ("se",),
    "long": ("longreads", "longfastq", "ont", "extra"),
    "size": ("genomesize",),
    "kind": ("runtype",),
    "depth_only": ("depthonly",),
}
COLUMNS = {title: column for column, titles in TITLES.items() for title in titles}
BLANKS = "", "na", "n/a", "null", "none", "-"
LIKE_READS = re.compile(r"\.(fastq|fq|bam|cram)(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
TABLE, PAGE, MULTIQC = RESERVED = "samples.tsv", "samples.html", "samples_mqc.json"
MAX_BYTES = 16 << 20


@dataclass
class Sample:
    """A sample has the files of all the rows with its name."""

    name: str
    paired: list[Path] = field(default_factory=list)  # Mates side by side.
    single: list[Path] = field(default_factory=list)
    long: list[Path] = field(default_factory=list)
    genome_size: int | None = None
    depth_only: bool = False

    @property
    def files(self) -> list[Path]:
        """Return all its files."""
        return self.paired + self.single + self.long


def read_sheet(path: Path) -> list[Sample]:
    """Return a sheet's samples in order, or say on which line it is wrong."""
    samples: dict[str, Sample] = {}
    for line, row in rows_of(path):
        try:
            add_row(samples, row, path.parent)
        except (ValueError, UsageError) as problem:
            raise UsageError(f"{path}: line {line}: {problem}") from None
    if not samples:
        raise UsageError(f"{path}: it lists no sample")
    return list(samples.values())


def text_of(path: Path) -> str:
    """Return a sheet's text, in any of the encodings that spreadsheets write."""
    from charset_normalizer import from_bytes

    with open(path, "rb") as file:
        content = file.read(MAX_BYTES + 1)
    text = from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=1).best()
    if text is None or "\0" in str(text) or len(content) > MAX_BYTES:
        raise UsageError(f"{path}: it is not a sheet in text: save it as CSV")
    return str(text).replace("\N{BYTE ORDER MARK}", "").replace("\N{NO-BREAK SPACE}", " ")


def column_of(title: str) -> str:
    """Return the column that a title names, or "" for one that is not used."""
    return COLUMNS.get(re.sub(r"[\W_]", "", title.lower()), "")


def rows_of(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the line and the cells of each row. The header tells the delimiter."""
    text = text_of(path)
    for delimiter in ",\t;|":
        lines = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        columns: list[str] = []
        try:
            for cells in ([cell.strip() for cell in cells] for cells in lines):
                named = list(map(column_of, cells))
                if "sample" in named and {"first", "single"} & set(named):
                    columns = named
                elif columns and any(cells) and not is_comment(cells):
                    yield lines.line_num, cells_by_column(columns, cells)
        except (csv.Error, ValueError) as problem:
            raise UsageError(f"{path}: line {lines.line_num}: {problem}") from None
        if columns:
            return
    raise UsageError(f"{path}: it has no header such as sample,fastq_1,fastq_2")


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a comment. A sample may have a name such as #12."""
    return bool(re.match(r"#(\D|$)", cells[0]))


def cells_by_column(columns: list[str], cells: list[str]) -> dict[str, str]:
    """Return a row's cells that are not blank, and refuse any that would be lost."""
    if any(cells[len(columns) :]):
        raise ValueError("it has more cells than the header")
    row: dict[str, str] = {}
    for column, cell in zip(columns, cells, strict=False):
        if not column and LIKE_READS.search(cell):
            raise ValueError(f"{cell} is in no column for reads: fastq_1, fastq_2 or long_reads")
        if column and cell and (column == "sample" or cell.lower() not in BLANKS):
            if column in row:
                raise ValueError(f"{row[column]} and {cell} are in columns that mean the same")
            row[column] = cell
    return row


def add_row(samples: dict[str, Sample], row: dict[str, str], folder: Path) -> None:
    """Add a row's files to its sample."""
    name = checked_name(row.get("sample", ""))
    first, second, single, long = (
        files_in(row.get(column, ""), folder) for column in ("first", "second", "single", "long")
    )
    if not (first or single or long):
        raise ValueError(f"sample {name!r} has no file of reads")
    if second and len(first) != len(second):
        raise ValueError("each file of second mates needs one of first mates")
    depth_only = values.parse("depth_only", values.switch, row.get("depth_only", "no"))
    sample = samples.setdefault(name, Sample(name, depth_only=depth_only))
    size = values.parse("genome_size", genome_size, row.get("size", "0"))
    sample.genome_size = sample.genome_size or size
    if depth_only != sample.depth_only or size not in (None, sample.genome_size):
        raise ValueError(f"the rows of sample {name!r} differ in depth_only or genome_size")
    known = [path.resolve() for path in sample.files]
    for path in *first, *second, *single, *long:
        if path.resolve() in known:
            raise ValueError(f"{path} is given twice for sample {name!r}")
        known.append(path.resolve())
    if second:
        sample.paired += (path for mates in zip(first, second, strict=True) for path in mates)
    else:  # Bactopia has nanopore reads in the first column, if there are no others.
        (sample.long if row.get("kind") == "ont" else sample.single).extend(first)
    sample.single += single
    sample.long += long if row.get("kind") != "assembly" else []


def checked_name(name: str) -> str:
    """Return a sample's name, or refuse one that cannot be that of its folder."""
    if not name:
        raise ValueError("the sample has no name")
    is_plain = name.isprintable() and "/" not in name and not name.startswith(".")
    if not is_plain or name in RESERVED or len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"{values.shortened(name)!r} cannot name a sample's folder")
    return os.fsdecode(name.encode())  # As on the command line, whatever the locale.


def files_in(cell: str, folder: Path) -> list[Path]:
    """Return the files that a cell names. Bactopia puts commas between lanes."""
    cell = os.fsdecode(cell.encode())
    names = [cell] if os.path.lexists(folder / values.folder(cell)) else cell.split(",")
    paths = [folder / values.folder(name.strip()) for name in names if name]
    for path in paths:
        if not os.path.isfile(path) or not os.access(path, os.R_OK):
            raise ValueError(f"{values.shortened(path)}: there is no such file to read")
    return paths


def genome_size(cell: str) -> int | None:
    """Parse bases such as 2800000, 2.8e6 or 2.8m. Bactopia writes 0 if it does not know."""
    if re.fullmatch(r"\d{1,3}([,. ]\d{3}){2,}", cell):  # One separator may be a decimal point.
        cell = re.sub(r"\D", "", cell)
    match = re.fullmatch(r"(\d+(?:\.\d+)?(?:e\+?\d\d?)?) ?([kmg]?)(?:bp?)?", cell.lower())
    if match:
        size = float(match[1]) * 1000 ** ("", "k", "m", "g").index(match[2])
        if not size or 1000 <= size <= values.MAX_EXACT:
            return round(size) or None
    raise ValueError("a number of bases, such as 2800000 or 2.8m")

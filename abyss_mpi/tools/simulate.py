"""Write a seeded genome with repeats (ref.fa) and read pairs from it (pe_1.fq.gz, pe_2.fq.gz)."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from isal import igzip

from abyss_mpi.core.arrays import Bases, Ragged, offsets
from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.files import atomic, write_file
from abyss_mpi.core.sequences import letters
from abyss_mpi.core.text import fill
from abyss_mpi.reads.simulation import Sequencing, other_haplotype, random_genome
from abyss_mpi.settings.values import number, parse, whole
from abyss_mpi.tools.parser import GZIP_START, ToolParser, check_outputs

# Each option has a parser of its value, a default, and a line of help.
OPTIONS = {
    "size": (whole(100), 200_000, "bases in the genome"),
    "depth": (number(0.01), Sequencing.depth, "read bases for each base of the genome"),
    "read-length": (whole(1), Sequencing.read_length, "bases in a read"),
    "fragment": (whole(1), Sequencing.fragment, "mean fragment size"),
    "deviation": (number(0), Sequencing.deviation, "standard deviation of the fragment size"),
    "error-rate": (number(0, 0.5), Sequencing.error_rate, "substitutions for each read base"),
    "heterozygosity": (number(0, 0.5), 0, "variants for each base; above 0 makes a diploid"),
    "seed": (whole(0), 1, "the same seed gives the same files"),
}
# Each file has its name, and the way that it starts.
FILES = {
    "ref.fa": rb"\A>genome\n",
    "pe_1.fq.gz": GZIP_START + b"@read0/1\n",
    "pe_2.fq.gz": GZIP_START + b"@read0/2\n",
}


def main(words: Sequence[str]) -> None:
    """Simulate a genome and its reads from the arguments, and write them."""
    parser = ToolParser("simulate", __doc__)
    parser.add_argument("-o", "--outdir", type=Path, default=Path(), help="folder to write to [.]")
    for name, (_, default, text) in OPTIONS.items():
        parser.add_argument(f"--{name}", dest=name, default=default, help=f"{text} [{default}]")
    parser.add_argument("--circular", action="store_true", help="make the genome a circle")
    options = vars(parser.parse_args(words))
    given = {name: parse(f"--{name}", OPTIONS[name][0], options[name]) for name in OPTIONS}
    if given["read-length"] > given["size"]:
        raise UsageError("--read-length is longer than the genome")
    folder = options["outdir"]
    check_outputs({folder / name: start for name, start in FILES.items()}, ())

    random = np.random.default_rng(given["seed"])
    molecules = [random_genome(given["size"], random)]
    if given["heterozygosity"]:
        molecules.append(other_haplotype(molecules[0], given["heterozygosity"], random))
    sequencing = Sequencing(
        depth=given["depth"] / len(molecules),
        read_length=given["read-length"],
        fragment=given["fragment"],
        deviation=given["deviation"],
        error_rate=given["error-rate"],
        circular=options["circular"],
    )

    folder.mkdir(parents=True, exist_ok=True)
    write_file(folder / "ref.fa", [fill(">genome\n{}\n", as_text(molecules[0][None])).values])
    pairs = (pair for molecule in molecules for pair in sequencing.pairs(molecule, random))
    write_pairs(folder / "pe", pairs, sequencing)


def as_text(reads: Bases) -> Ragged:
    """Return the letters of reads that are given as one row of base codes each."""
    return letters(Ragged(reads.reshape(-1), offsets(np.full(len(reads), reads.shape[1]))))


def write_pairs(prefix: Path, pairs: Iterable[tuple[Bases, Bases]], sequencing: Sequencing) -> None:
    """Write batches of pairs to PREFIX_1.fq.gz and PREFIX_2.fq.gz, with true quality scores."""
    error_rates = np.maximum(sequencing.error_rates(), 1e-4)  # No score is above Q40.
    scores = (33 - 10 * np.log10(error_rates)).astype(np.uint8)
    written = 0
    with atomic(Path(f"{prefix}_1.fq.gz")) as first, atomic(Path(f"{prefix}_2.fq.gz")) as second:
        for pair in pairs:
            numbers = written + np.arange(len(pair[0]))
            for mate, file, reads in zip((1, 2), (first, second), pair, strict=True):
                bases = as_text(reads)
                quality = Ragged(np.tile(scores, len(reads)), bases.starts)
                text = fill(f"@read{{}}/{mate}\n{{}}\n+\n{{}}\n", numbers, bases, quality).values
                file.write(igzip.compress(text.data, 1, mtime=0))
            written += len(numbers)

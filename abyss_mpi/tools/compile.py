"""Compile the kernels for this machine now, by running small jobs, so that no real run waits."""

import io
import re
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import WHOLE, Bases, Ragged, ints
from abyss_mpi.core.sequences import letters
from abyss_mpi.core.text import fill
from abyss_mpi.kernels.cache import cache_folder
from abyss_mpi.kmers.bins import FIRST_ENTRIES, BinCounter
from abyss_mpi.kmers.encoding import pack_kmers
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.superkmers import row_width
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads.cleaning.additions import Additions
from abyss_mpi.reads.cleaning.trimming import find_cuts
from abyss_mpi.reads.pairs.barcodes import read_barcodes
from abyss_mpi.reads.simulation import Sequencing, other_haplotype, random_genome
from abyss_mpi.reads.splitting import LINES, count_lines
from abyss_mpi.run.pipeline import run_pipeline
from abyss_mpi.sample.species import traits_of
from abyss_mpi.scaffolds.long.median import median_of
from abyss_mpi.scaffolds.optical.cmap import COLUMNS
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.tools import correct, kmers
from abyss_mpi.tools.parser import ToolParser
from abyss_mpi.tools.simulate import write_pairs


def main(words: Sequence[str]) -> None:
    """Assemble, correct and count small simulated inputs, so that every kernel is compiled."""
    ToolParser("compile", __doc__).parse_args(words)
    random = np.random.default_rng(1)
    genome = random_genome(30_000, random)
    # Alleles, and a hole that only the longer fragments cross, bring every stage into play.
    molecules = other_haplotype(genome[:15_000], 0.002, random), genome[:15_000], genome[15_100:]
    with tempfile.TemporaryDirectory() as name:
        folder, short, long = Path(name), Sequencing(), Sequencing(depth=10, fragment=2000)
        write_pairs(
            folder / "a", (p for part in molecules for p in short.pairs(part, random)), short
        )
        write_pairs(folder / "b", long.pairs(genome, random), long)
        pieces = letters(Ragged.of([genome[:20_000], genome[10_000:]], np.int8))
        (folder / "long.fa").write_bytes(fill(">r\n{}\n", pieces).values.tobytes())
        (folder / "maps.cmap").write_text(cmap_of(genome))
        reads = {prefix: sorted(folder.glob(f"{prefix}_*")) for prefix in "ab"}
        for solid in (None, "cascade", "sampled"):
            keys = {
                "in": reads["a"],
                "mp": "far",
                "far": reads["b"],
                "long": "pieces",
                "pieces": folder / "long.fa",
                "cmap": folder / "maps.cmap",
                "outdir": folder,
                "solid": solid,
            }
            run_on_threads(2, partial(run_pipeline, settings=make_settings(keys), echo=False))
        with redirect_stderr(io.StringIO()):
            correct.main(["-j2", "-o", str(folder / "c"), *map(str, reads["a"])])
        count_other_formats(folder)
        assemble_mixture(folder, genome, random)
    call_rare_kernels(genome[:31])
    print(f"The kernels are in {cache_folder()}")


def assemble_mixture(folder: Path, genome: Bases, random: np.random.Generator) -> None:
    """Assemble the thirds of a genome at unlike depths, to compile the search for relatives."""
    parts = zip(np.split(genome, 3), (8, 30, 120), strict=True)
    pairs = (p for part, depth in parts for p in Sequencing(depth=depth).pairs(part, random))
    write_pairs(folder / "m", pairs, Sequencing())
    settings = make_settings({"in": sorted(folder.glob("m_*")), "outdir": folder / "mixture"})
    run_on_threads(2, partial(run_pipeline, settings=settings, echo=False))


def cmap_of(genome: Bases) -> str:
    """Return a CMAP file that has the labels of a short motif, with no errors."""
    text, size = letters(Ragged.of([genome], np.int8)).values.tobytes(), len(genome)
    labels = [(1, match.start() + 1) for match in re.finditer(b"CAATTG", text)]
    rows = (
        f"1 {size} {site} {channel} {place}\n"
        for site, (channel, place) in enumerate([*labels, (0, size)])
    )
    return f"# Nickase Recognition Site 1: CAATTG\n#h {' '.join(COLUMNS)}\n{''.join(rows)}"


def count_other_formats(folder: Path) -> None:
    """Count the k-mers of one read each in FASTA and SAM, to compile their parsers."""
    read, fasta, sam = "ACGT" * 10, folder / "one.fa", folder / "one.sam"
    fasta.write_text(f">r\n{read}\n")
    sam.write_text(f"r\t4\t*\t0\t0\t*\t*\t0\t0\t{read}\t*\n")
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        kmers.main(["--count", str(fasta), str(fasta), str(sam)])


def call_rare_kernels(kmer: Bases) -> None:
    """Call the kernels that only a crowded repeat, a mask, odd reads or many ranks would reach."""
    k = len(kmer)
    list(BinCounter(k, 0, 2, FIRST_ENTRIES).count_in_slices(ints(0, row_width(k) + 1), WHOLE))
    Hasher.of(k, "1" + "0" * (k - 2) + "1").hash_all(Ragged.of([kmer], np.int8))
    pack_kmers(Ragged.of([kmer], np.int8), k)
    traits_of(Ragged.of([kmer], np.int8), np.ones(1), ints(1, fill=0))
    median_of(Ragged.of([kmer], np.int8))
    find_cuts(Ragged.of([kmer], np.int8), False, Additions(primers=("N",)))
    read_barcodes(np.zeros(1, np.uint8), ints(1, 2, fill=0))
    count_lines(np.zeros(1, np.uint8), ints(LINES))

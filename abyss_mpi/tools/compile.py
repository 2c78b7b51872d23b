"""Compile the kernels for this machine now, by running small jobs, so that no real run waits."""

import io
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np

from abyss_mpi.kernels.cache import cache_folder
from abyss_mpi.pipeline import run_pipeline
from abyss_mpi.ranks.threads import run_on_threads
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.simulation import Sequencing, other_haplotype, random_genome
from abyss_mpi.tools import ToolParser, correct
from abyss_mpi.tools.simulate import write_pairs


def main(words: Sequence[str]) -> None:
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
        reads = {prefix: sorted(folder.glob(f"{prefix}_*")) for prefix in "ab"}
        for solid in (None, "cascade", "sampled"):
            keys = {
                "in": reads["a"],
                "mp": "far",
                "far": reads["b"],
                "outdir": folder,
                "solid": solid,
            }
            run_on_threads(2, partial(run_pipeline, settings=make_settings(keys), echo=False))
        with redirect_stderr(io.StringIO()):
            correct.main(["-j2", "-o", str(folder / "c"), *map(str, reads["a"])])
    print(f"The kernels are in {cache_folder()}")

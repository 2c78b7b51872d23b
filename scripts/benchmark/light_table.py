#!/usr/bin/env python3
"""Repeat Table 4 of the LightAssembler paper with solid=sampled:  light_table.py [K]

E. coli, single reads of 100 bases with 1% substitutions. No pairs are used.
"""

import sys
from pathlib import Path

import numpy as np
from datasets import ROOT, build
from judge import score
from race import measure

from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.reads.simulation import Sequencing
from abyss_mpi.scaffolds.files import Fasta
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.tools.simulate import write_pairs
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.sampling import sample_solid

PAPER_N50 = {25: 26_488, 35: 52_505, 75: 60_160, 140: 60_166}


def share_kept(genome, files, k):
    """Return the share of the genome's k-mers that filter B holds."""
    settings, hasher = make_settings({"se": files, "k": k, "tmpdir": ROOT}), Hasher.of(k)

    def work(ranks):
        with stored_reads(ranks, settings, Log(ranks)) as store:
            counts = store.counts(["se"])
            spectrum = estimate_spectrum(ranks, store.reads(["se"]), counts.kmers(k), k)
            reads = HashedReads(hasher, lambda: store.reads(["se"]))
            bloom = sample_solid(ranks, reads, spectrum, counts.bases, settings, Stage(""))
        return bloom.holds(hasher.hash_all(genome).values, bloom.last).mean()

    return run_on_threads(2, work)


def main(k):
    """Simulate and assemble the reads at each of the paper's depths, and print a row for each."""
    reference = build("ecoli") / "ref.fa"
    genome = Fasta.read(reference).sequences
    print("depth\tpaper N50\tunitig NGA50\tcontig NGA50\tmisassemblies\tk-mers kept\tMB")
    for depth, paper in PAPER_N50.items():
        folder = Path(ROOT, f"light{depth}")
        files = [folder / f"pe_{mate}.fq.gz" for mate in (1, 2)]
        if not files[0].exists():
            folder.mkdir(exist_ok=True)
            reads = Sequencing(depth, read_length=100, error_rate=0.01, circular=True)
            write_pairs(
                folder / "pe", reads.pairs(genome.values, np.random.default_rng(depth)), reads
            )
        usage = measure(
            f'abyss-mpi k={k} j=2 solid=sampled se="pe_1.fq.gz pe_2.fq.gz" clean contigs', folder
        )
        unitigs, contigs = (
            score(reference, folder / f"asm-{s}.fa") for s in ("unitigs", "contigs")
        )
        wrong = unitigs["misassemblies"] + contigs["misassemblies"]
        row = depth, paper, unitigs["NGA50"], contigs["NGA50"], wrong
        print(
            *map(int, row), f"{share_kept(genome, files, k):.2%}", usage["MB"], sep="\t", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 31)

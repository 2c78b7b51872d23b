#!/usr/bin/env python3
"""Build a community of nine real genomes at 0.5x to 55x, and print its folder:  gut.py NAME

Put each genome, from NCBI, in the folder that ASM_GENOMES names, as ACCESSION.fa.gz with its
plasmids. Reads are 2 x 150 with four quality values, as from a NovaSeq.
"""

import gzip
import os
import sys
from functools import partial, update_wrapper
from pathlib import Path
from statistics import NormalDist

import numpy as np
from datasets import main, write_fasta
from field import parse
from novaseq import codes, letters, write_pairs

ACCESSIONS = (
    "NC_010655", "NZ_KB944588", "NZ_LS483480", "NZ_LN831051", "CP000246", "NZ_CP028414", "L42023",
    "CP002106", "NZ_AP019721",
)  # fmt: skip
GENOMES = Path(os.environ.get("ASM_GENOMES", "genomes"))


def members(seed):
    """Yield each molecule's name, bases and depth. Depths have a median of 5x and a long tail."""
    shares = (np.random.default_rng(seed).permutation(len(ACCESSIONS)) + 0.5) / len(ACCESSIONS)
    for accession, share in zip(ACCESSIONS, shares, strict=True):
        if not (path := GENOMES / f"{accession}.fa.gz").exists():
            sys.exit(f"{path} is missing: set ASM_GENOMES to the folder of the genomes")
        depth = np.exp(NormalDist(np.log(5), 1.5).inv_cdf(share))
        for number, text in enumerate(parse(gzip.decompress(path.read_bytes()).decode()).values()):
            if len(bases := codes(text)) > 3000:
                yield f"{accession}.0_{number + 1}_{depth:.1f}x", bases, depth


def gut20(folder, seed=1):
    """Nine genomes of 22 Mb in all, among them two related streptococci."""
    genome = list(members(seed))
    write_fasta(folder / "ref.fa", ((name, letters(bases)) for name, bases, _ in genome))
    write_pairs(folder, [(bases, depth) for _, bases, depth in genome], seed)


SETS = {"gut20": gut20, "gut20-2": update_wrapper(partial(gut20, seed=2), gut20)}

if __name__ == "__main__":
    main(SETS)

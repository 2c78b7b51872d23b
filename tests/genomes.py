"""Assemblies of genomes built for a purpose, and how they compare with the truth."""

import re

import numpy as np
from support import pair_of, read_fasta, revcomp

import abyss_mpi
from abyss_mpi.sequences import encode
from abyss_mpi.simulation import Sequencing
from abyss_mpi.tools.simulate import write_pairs


def sequence(folder, name, molecules, keep=None, **library):
    """Write a library of these molecules. `keep` chooses among the pairs, given as text."""
    sequencing, random = Sequencing(**library), np.random.default_rng(len(name))
    pairs = [p for text in molecules for p in sequencing.pairs(encode(text).values, random)]
    first, second = (np.concatenate(mates) for mates in zip(*pairs, strict=True))
    if keep:
        texts = (["".join("ACGT"[base] for base in read) for read in m] for m in (first, second))
        kept = np.array([keep(*pair) for pair in zip(*texts, strict=True)])
        first, second = first[kept], second[kept]
    write_pairs(folder / name, [(first, second)], sequencing)
    return pair_of(folder, name)


def assemble(folder, reads=None, **keys):
    return abyss_mpi.assemble(reads, outdir=folder / "out", **({"k": 41, "j": 2} | keys))


def long_sequences(path, shortest=500):
    return [text for text in read_fasta(path).values() if len(text) >= shortest]


def is_true(text, genome):
    """Whether a contig is in the genome, or a scaffold's pieces are, at about their distances."""
    parts = re.split("(N+)", text)
    # Pieces may overlap across a gap, so each starts 100 bases in.
    pattern = parts[0] + "".join(
        f".{{{max(len(gap) - 200, 0)},{len(gap) + 400}}}{piece[100:]}"
        for gap, piece in zip(parts[1::2], parts[2::2], strict=True)
    )
    return any(re.search(pattern, strand) for strand in (genome, revcomp(genome)))

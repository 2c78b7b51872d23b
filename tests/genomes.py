"""Assemblies of genomes built for a purpose, and how they compare with the truth."""

import random
import re

import numpy as np
from support import dna, pair_of, read_fasta, revcomp

import abyss_mpi
from abyss_mpi.core.sequences import encode
from abyss_mpi.reads.simulation import Sequencing
from abyss_mpi.tools.simulate import write_pairs


def with_repeat(seed, length, copies=3):
    rng = random.Random(seed)
    repeat = dna(rng, length)
    strands = (rng.choice([repeat, revcomp(repeat)]) for _ in range(copies))
    return dna(rng, 3000) + "".join(strand + dna(rng, 3000) for strand in strands)


def sequence(folder, name, molecules, keep=None, **library):
    """Write a library of these molecules. `keep` chooses among the pairs, given as text."""
    sequencing, rng = Sequencing(**library), np.random.default_rng(len(name))
    pairs = [p for text in molecules for p in sequencing.pairs(encode(text).values, rng)]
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
    """Whether every base of a contig or a scaffold is in the genome, with gaps of about their size.

    Pieces may overlap across a gap. An empty text, or one with an N at an end, is not true.
    """
    parts = re.split("(N+)", text)

    def lies_on(strand):
        ends = [start + len(parts[0]) for start in starts_of(parts[0], strand)]
        for gap, piece in zip(parts[1::2], parts[2::2], strict=True):
            ends = [
                start + len(piece)
                for start in starts_of(piece, strand)
                if any(max(len(gap) - 300, -100) <= start - end <= len(gap) + 300 for end in ends)
            ]
        return bool(ends)

    return all(parts) and (lies_on(genome) or lies_on(revcomp(genome)))


def starts_of(piece, text):
    start = -1
    while (start := text.find(piece, start + 1)) >= 0:
        yield start


def noisy(rng, text, rate):
    """The text with this share of its bases deleted, changed, or given a neighbour."""
    errors = (lambda base: "", lambda base: dna(rng, 1), lambda base: base + dna(rng, 1))
    return "".join(rng.choice(errors)(base) if rng.random() < rate else base for base in text)


def long_reads(rng, molecule, depth, rate, length=6000, circular=True):
    """Reads that start at even steps, so that every place has the same depth."""
    text, first = (molecule * 2, 0) if circular else (molecule, 1000 - length)
    length = min(length, len(molecule))
    starts = range(first, len(molecule) - 1000 * (not circular), length // depth)
    reads = (noisy(rng, text[max(start, 0) : start + length], rate) for start in starts)
    return [rng.choice([read, revcomp(read)]) for read in reads]


def around(circle):
    """A line whose reads cover the circle once, with those across its start."""
    return circle + circle[:500]


def circles_in(path):
    return [text for header, text in read_fasta(path).items() if "circular=true" in header]


def is_rotation(text, circle):
    return len(text) == len(circle) and (text in circle * 2 or revcomp(text) in circle * 2)

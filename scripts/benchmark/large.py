#!/usr/bin/env python3
"""Build a genome whose repeats grow with it, and print its folder:  large.py NAME

NAME is a kind and a size in Mb, such as mammal240, plant60 or male6. Add a seed for another of the
kind: plant6-2. Ten times the size has ten times the copies of each repeat, as in real genomes. The
genomes are made up, with about the shares and ages of repeats that human and maize have.
"""

import re
import sys
from functools import partial

import numpy as np
from datasets import main, write_fasta
from field import genbank
from novaseq import codes, letters, write_pairs

MAX_CHROMOSOME = 60_000_000
SATELLITE_DIVISOR = 50  # A chromosome is this many times as long as its one satellite.
TRANSITION, TRANSVERSIONS = 2, (1, 3)  # These change a base's code by XOR.


class Evolution:
    """This makes and changes sequences, from one stream of random numbers."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def fresh(self, size, gc=0.42):
        """Return random bases."""
        counts = np.round(np.array([1 - gc, gc, gc, 1 - gc]) * 100).astype(int)
        table = np.repeat(np.arange(4, dtype=np.uint8), counts)
        return table[self.rng.integers(len(table), size=size, dtype=np.uint8)]

    def mutated(self, bases, rate):
        """Return a copy. Two changes in three are transitions, and one in ten is a short indel."""
        bases, count = bases.copy(), self.rng.poisson(rate * len(bases))
        sites = self.rng.integers(len(bases), size=count)
        changes = np.array([*[TRANSITION] * 4, *TRANSVERSIONS], np.uint8)
        bases[sites] ^= self.rng.choice(changes, count)
        if indels := self.rng.poisson(count / 10):
            copies = np.ones(len(bases), np.uint8)
            sites = self.rng.integers(len(bases), size=indels)
            copies[sites] = self.rng.choice([0, 0, 2, 3], indels)
            bases = np.repeat(bases, copies)
        return bases

    def either_strand(self, bases):
        """Return the bases or their reverse complement."""
        return 3 - bases[::-1] if self.rng.random() < 0.5 else bases

    def microsatellite(self):
        """Return about 40 bases of a unit of 1 to 6."""
        unit = self.fresh(self.rng.choice([1, 2, 2, 2, 3, 4, 4, 5, 6]))
        return self.mutated(np.resize(unit, int(self.rng.lognormal(3.3, 0.6)) + 8), 0.02)

    def satellite(self, monomer, size):
        """Return copies, 0.7% from their unit, of ten monomers that are 12% from the family's."""
        unit = np.concatenate([self.mutated(monomer, 0.12) for _ in range(10)])
        return self.mutated(np.resize(unit, size), 0.007)

    def chromosome(self, size, gap, makers, shares, monomer):
        """Alternate unique stretches of about `gap` bases with repeats, drawn by their `shares`."""
        parts, total, wanted = [], 0, size * (1 - 1 / SATELLITE_DIVISOR)
        while total < wanted:
            for kind in self.rng.choice(len(makers), 200, p=np.array(shares) / sum(shares)):
                parts.append(self.fresh(int(self.rng.exponential(gap)) + 1))
                parts.append(self.either_strand(makers[kind]()))
                total += len(parts[-2]) + len(parts[-1])
                if total >= wanted:
                    break
        parts.insert(len(parts) // 2, self.satellite(monomer, size // SATELLITE_DIVISOR))
        return np.concatenate(parts)

    def with_duplications(self, bases, share):
        """Overwrite `share` of the bases by copies of 1 to 100 kb, 0.5% to 8% from their source."""
        left, longest = share * len(bases), min(100_000, len(bases) // 20)
        while left > 0:
            size = int(np.clip(self.rng.lognormal(8.8, 1), 1000, longest))
            source, target = self.rng.integers(len(bases) - 2 * size, size=2)
            copy = self.mutated(bases[source : source + size], 0.005 * 16 ** self.rng.random())
            bases[target : target + len(copy)] = self.either_strand(copy)
            left -= size
        return bases


def chromosome_sizes(size):
    """Divide a genome into equal chromosomes."""
    count = -(-size // MAX_CHROMOSOME)
    return [size // count] * count


def mammalian_chromosomes(life, sizes):
    """Return chromosomes with short and long repeats in four ages, and duplications."""
    rng, sine, line, monomer = life.rng, life.fresh(282, 0.6), life.fresh(6000), life.fresh(171)

    def inserted(bases, age):
        tail = np.zeros(rng.integers(8, 35), np.uint8)
        return life.mutated(np.concatenate([bases, tail]), age * rng.uniform(0.6, 1.4))

    def truncated(master, age):
        cut = 0 if rng.random() < 0.07 else -int(rng.exponential(700)) - 100
        return inserted(master[cut:], age)

    makers = [
        *(partial(inserted, life.mutated(sine, age / 3), age) for age in (0.15, 0.09, 0.05, 0.01)),
        *(partial(truncated, life.mutated(line, age / 2), age) for age in (0.2, 0.08, 0.03, 0.007)),
        life.microsatellite,
    ]
    thousands_in_human = [300, 650, 130, 8, 330, 90, 30, 3, 700]
    return [
        life.with_duplications(
            life.chromosome(size, 950, makers, thousands_in_human, monomer), 0.04
        )
        for size in sizes
    ]


def numbered(chromosomes):
    """Name chromosomes from chr1 on."""
    return {f"chr{number}": bases for number, bases in enumerate(chromosomes, 1)}


def mammal(life, size):
    """Interspersed repeats, duplications and satellites; diploid, at 30x."""
    genome = mammalian_chromosomes(life, chromosome_sizes(size))
    others = [life.mutated(bases, 0.001) for bases in genome]
    return numbered(genome), [(bases, 15) for bases in genome + others]


def male(life, size):
    """A mammal with an X (20%) and a Y (10%) at 15x. Three stretches, 30% of Y, are 3% from X's."""
    sizes = *chromosome_sizes(size * 7 // 10), size // 5, size // 10
    *autosomes, x, y = mammalian_chromosomes(life, sizes)
    for place in 0.1, 0.3, 0.7:
        source, target = int(place * len(x)), int(place * len(y))
        shared = life.mutated(x[source : source + len(y) // 10], 0.03)
        y[target : target + len(shared)] = life.either_strand(shared)
    molecules = *autosomes, *(life.mutated(bases, 0.001) for bases in autosomes), x, y
    return numbered(autosomes) | {"chrX": x, "chrY": y}, [(bases, 15) for bases in molecules]


def plant(life, size):
    """Two thirds young retrotransposons, and a chloroplast at 20 copies; inbred, at 30x."""
    rng, monomer = life.rng, life.fresh(180)

    def inserted(bursts):
        terminal, inner = bursts[rng.integers(len(bursts))]
        whole = life.mutated(np.concatenate([terminal, inner, terminal]), rng.gamma(2, 0.0125))
        start, end = sorted(rng.integers(len(whole) - 100, size=2))
        return whole if rng.random() < 0.35 else whole[start : end + 100]  # Later ones split most.

    def family():
        terminal = life.fresh(rng.integers(300, 1800), 0.47)
        inner = life.fresh(rng.integers(4000, 9000), 0.47)
        bursts = [(life.mutated(terminal, 0.04), life.mutated(inner, 0.04)) for _ in range(5)]
        return partial(inserted, bursts)

    makers = [*(family() for _ in range(12)), life.microsatellite]
    shares, sizes = [*(1 / np.arange(1, 13)), 1], chromosome_sizes(size)
    genome = [life.chromosome(each, 1800, makers, shares, monomer) for each in sizes]
    plastome = codes(genbank("GenBank/NC_000932.gb"))
    molecules = [*((bases, 30) for bases in genome), (np.append(plastome, plastome[:400]), 600)]
    return numbered(genome) | {"chloroplast": plastome}, molecules


KINDS = {kind.__name__: kind for kind in (mammal, male, plant)}


def write_set(kind, size, seed, folder):
    """Write a genome and its reads."""
    genome, molecules = kind(Evolution(seed), size)
    write_fasta(folder / "ref.fa", ((name, letters(bases)) for name, bases in genome.items()))
    write_pairs(folder, molecules, seed)


def sets_named(names):
    """Return a recipe for each of these names that is of a set."""
    found = (re.fullmatch(rf"({'|'.join(KINDS)})(\d+)(?:-(\d+))?", name) for name in names)
    return {
        name[0]: partial(write_set, KINDS[name[1]], int(name[2]) * 10**6, int(name[3] or 1))
        for name in found
        if name
    }


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (sets := sets_named(sys.argv[1:])):
        sys.exit(__doc__ + "".join(f"\n  {name:8}{kind.__doc__}" for name, kind in KINDS.items()))
    main(sets)

import random
import re

import numpy as np
import pytest
from Bio.Seq import translate
from support import dna, revcomp

from abyss_mpi.core.arrays import ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.composition import MIXTURE, Composition, are_foreign
from abyss_mpi.sample.species import MOTIFS, find_genes

CODONS = [a + b + c for a in "ACGT" for b in "ACGT" for c in "ACGT"]
RESIDUES = {codon: translate(codon) for codon in CODONS}


def gene(rng, motif):
    places = re.findall(r"\[\w+\]|.", motif)
    text = "".join(rng.choice([c for c in CODONS if re.match(p, RESIDUES[c])]) for p in places)
    return rng.choice([text, revcomp(text)])


def molecule(seed, pieces, gc, depth, motifs=()):
    """Return (bases, depth) of pieces of 25 kb, the first of which have one motif each."""
    rng, genes = random.Random(seed), [*motifs, *[""] * pieces][:pieces]
    texts = ("".join(rng.choices("ACGT", [1 - gc, gc, gc, 1 - gc], k=25_000)) for _ in genes)
    return [
        (text[:900] + gene(rng, motif) + text[900:], depth * rng.uniform(0.95, 1.05))
        for text, motif in zip(texts, genes, strict=True)
    ]


GENES = list(MOTIFS.values())
MAIN = molecule(1, 40, 0.4, 40, GENES)


def test_the_motifs_are_found_where_a_translation_has_them():
    rng = random.Random(1)
    texts = [dna(rng, rng.randrange(99)) + gene(rng, motif) + dna(rng, 60) for motif in GENES * 4]
    expected = [
        [number, owner]
        for owner, text in enumerate(texts)
        for strand in (text, revcomp(text))
        for frame in range(3)
        for number, motif in enumerate(GENES)
        if re.search(motif, "".join(map(RESIDUES.get, re.findall("...", strand[frame:]))))
    ]
    assert find_genes(encode(*texts)).tolist() == expected
    assert len(expected) == len(texts)


@pytest.mark.parametrize(
    ("other", "share"),
    [
        pytest.param((24, 0.45, 40, GENES), 24 / 64, id="a species at equal depth"),
        pytest.param((30, 0.4, 20, GENES), 15 / 55, id="a species of equal composition"),
        pytest.param((30, 0.5, 4, GENES), 3 / 43, id="a thin species"),
        pytest.param((30, 0.45, 35, GENES[:2]), 0, id="a second chromosome"),
        pytest.param((24, 0.5, 25), 0, id="a megaplasmid"),
        pytest.param((8, 0.5, 400), 0, id="a plasmid with most of the reads"),
        pytest.param((4, 0.5, 5), 0, id="a thin plasmid"),
    ],
)
def test_only_another_species_has_a_share(other, share):
    texts, depths = zip(*MAIN, *molecule(2, *other), strict=True)
    sequences, depths = encode(*texts), np.array(depths)
    coverage = ((sequences.lengths - 30) * depths).astype(np.int64)
    graph = Graph(31, sequences, coverage, ints(2 * len(texts), 4, fill=-1))
    assert Composition.of(graph, Alleles(), 1.0, 1.0).second == (pytest.approx(share, 0.05), False)
    foreign = are_foreign(sequences, depths, np.zeros(len(texts), bool))
    assert foreign.tolist() == [False] * len(MAIN) + [share > 0] * other[0]


@pytest.mark.parametrize(
    ("alleles", "other_share", "second"),
    [
        pytest.param(Alleles(3e-5, 0.08), 0.0, (0.08, True), id="a very close strain"),
        pytest.param(Alleles(0.01, 0.25), 0.06, (0.25, True), id="a strain with genes of its own"),
        pytest.param(Alleles(0.003, 0.1), 0.08, (0.08, False), id="a close species"),
        pytest.param(Alleles(5e-5, 0.3), 0.08, (0.08, False), id="a species that shares a repeat"),
    ],
)
def test_one_cause_explains_both_alleles_and_thin_sequence(alleles, other_share, second):
    assert Composition(MIXTURE, 50, True, alleles, 1.0, 1.0, other_share).second == second

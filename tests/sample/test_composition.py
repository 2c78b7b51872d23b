"""The sample's one account is told from the graph's depths, and from the reads' alleles."""

import json
import random
import re

import numpy as np
import pytest
from genomes import assemble, sequence
from support import dna, mutate, revcomp, write_fasta

from abyss_mpi.core.arrays import Ragged, ints, offsets
from abyss_mpi.graph.graph import Graph
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.composition import KINDS, Components, Composition

K = 31
GENOME = dna(random.Random(1), 20_000)


def islands(*members):
    """A graph with no edges and no bases, from (bases, depth, the length of each piece)."""
    pieces = [(piece, depth) for bases, depth, piece in members for _ in range(bases // piece)]
    lengths, depths = np.array(pieces).T
    sequences = Ragged(np.empty(0, np.int8), offsets(lengths))
    return Graph(K, sequences, (lengths - K + 1) * depths, ints(2 * len(pieces), 4, fill=-1))


CHROMOSOME = 4_000_000, 60, 100_000


@pytest.mark.parametrize(
    ("members", "kind", "stray_bases"),
    [
        ([CHROMOSOME], "haploid", 0),
        ([CHROMOSOME, (90_000, 7, 30_000)], "haploid", 0),
        ([CHROMOSOME, (90_000, 900, 30_000)], "haploid", 0),
        ([CHROMOSOME, (1_000_000, 7, 20_000)], "haploid", 1_000_000),
        ([CHROMOSOME, (90_000, 7, 30_000), (1_000_000, 2, 1000)], "haploid", 1_000_000),
        ([CHROMOSOME, (90_000, 7, 30_000), (30_000, 1, 300)], "haploid", 30_000),
        ([CHROMOSOME, (3000, 1, 300)], "haploid", 0),
        ([CHROMOSOME, (3_000_000, 8, 20_000)], "mixture", 3_000_000),
        ([CHROMOSOME, (4_000_000, 25, 50_000)], "mixture", 0),
        (
            [(4_000_000, 2000, 100_000), *((4_000_000, n, 20_000) for n in (5, 10, 15))],
            "mixture",
            12e6,
        ),
        ([CHROMOSOME, (1_000_000, 20, 50_000)], "mixture", 0),
        ([(150_000, 300, 50_000), (6_000_000, 3, 600)], "skim", 6_000_000),
    ],
)
def test_the_depths_of_a_graph_tell_its_organisms(members, kind, stray_bases):
    graph = islands(*members)
    composition = Composition.of(graph, Alleles(), 1.0, 0.99)
    assert KINDS[composition.kind] == kind
    assert (
        graph.sequences.lengths[Components.of(graph, composition.depth).is_stray].sum()
        == stray_bases
    )
    assert sum(composition.shares.values()) == pytest.approx(1)


def test_a_diploid_beside_another_organism_still_has_its_haplotypes():
    composition = Composition.of(
        islands(CHROMOSOME, (3_000_000, 8, 20_000)), Alleles(0.01, 0.5), 1, 1
    )
    assert (KINDS[composition.kind], composition.has_haplotypes) == ("mixture", True)
    assert composition.shares["other_organisms"] == pytest.approx(24 / 264, rel=0.01)


def test_the_alleles_of_some_members_do_not_make_a_community_a_diploid():
    graph = islands(*((2_000_000, depth, 20_000) for depth in (55, 21, 21, 12, 8, 5, 3)))
    composition = Composition.of(graph, Alleles(0.001, 0.5), 1.1, 0.99)
    assert (KINDS[composition.kind], composition.has_haplotypes) == ("mixture", False)


@pytest.mark.parametrize(
    ("others", "is_community"), [([], False), ([(2_000_000, 25, 20_000)], True)]
)
def test_a_host_beside_its_deep_phage_is_no_community(others, is_community):
    graph = islands((2_000_000, 8, 20_000), (50_000, 4000, 50_000), *others)
    composition = Composition.of(graph, Alleles(), 1.0, 0.99)
    assert (KINDS[composition.kind], composition.is_community) == ("mixture", is_community)


def summary_of(assembly):
    return json.loads(assembly.log.with_name("asm-summary.json").read_text())


@pytest.mark.parametrize(
    ("copies", "kind", "share", "readings"),
    [(1, "diploid", 0, 2), (3, "mixture", 0.25, 2), (7, "mixture", 0.125, 1)],
)
def test_a_second_strain_has_its_share_and_an_equal_one_both_readings(
    tmp_path, copies, kind, share, readings
):
    rng, other = random.Random(2), GENOME
    for position in rng.sample(range(len(GENOME)), 60):
        other = mutate(rng, other, position)
    reads = sequence(tmp_path, "pe", [*[GENOME] * copies, other], depth=80 / (copies + 1))
    sample = summary_of(assemble(tmp_path, reads))["sample"]
    assert (sample["kind"], len(sample["readings"])) == (kind, readings)
    assert sample["shares"]["second_strain"] == pytest.approx(share, abs=0.03)
    assert sample["duplicates"] < 0.02


def test_duplicates_are_measured_and_their_errors_are_no_alleles(tmp_path):
    rng, mates = random.Random(3), []
    for _ in range(len(GENOME) * 8 // 300):
        start = rng.randrange(len(GENOME) - 500)
        fragment = mutate(rng, GENOME[start : start + rng.randrange(350, 450)], rng.randrange(150))
        fragment = rng.choice([fragment, revcomp(fragment)])
        mates += [(fragment[:150], revcomp(fragment)[:150])] * 5
    files = [write_fasta(tmp_path / f"r_{n + 1}.fa", [m[n] for m in mates]) for n in range(2)]
    summary = summary_of(assemble(tmp_path, files))
    assert summary["sample"]["kind"] == "haploid"
    assert summary["sample"]["duplicates"] == pytest.approx(0.8, abs=0.02)
    assert summary["final"]["distinct_depth"] == pytest.approx(8, rel=0.15)
    check = next(check for check in summary["checks"] if check["name"] == "duplicates")
    assert (check["level"], check["value"] > check["limit"]) == ("warn", True)


def test_miscounted_runs_of_one_base_are_no_alleles(tmp_path):
    rng = random.Random(4)
    starts = (rng.randrange(len(GENOME) - 200) for _ in range(5000))
    reads = (
        re.sub(r"(.)\1{3,}", lambda run: run[0][rng.random() < 0.25 :], GENOME[at : at + 200])
        for at in starts
    )
    path = write_fasta(tmp_path / "reads.fa", [rng.choice([r, revcomp(r)]) for r in reads])
    sample = summary_of(assemble(tmp_path, se=path))["sample"]
    assert (sample["kind"], sample["duplicates"] < 0.02) == ("haploid", True)

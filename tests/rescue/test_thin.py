"""Sequence that is too thin for the unitigs' k comes back in the contigs, with its true bases."""

import random

import numpy as np
import pytest
from genomes import assemble
from support import canonical, dna, mutate, read_fasta, revcomp, strings, write_fasta

from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Mapper
from abyss_mpi.parallel.threads import ThreadRanks
from abyss_mpi.rescue.thin import without_middles

K, LENGTH = 63, 100


def tiling(text, step):
    starts = [*range(0, len(text) - LENGTH, step), len(text) - LENGTH]
    return [text[start : start + LENGTH] for start in starts]


def deep(text):
    """Reads that give even the first and last k-mers a depth of eight."""
    return tiling(text, 3) + [text[:LENGTH], text[-LENGTH:]] * 8


def assembled(folder, reads, **keys):
    """The unitigs and the contigs of single reads, so that no pair can close a gap."""
    path = write_fasta(
        folder / "reads.fa", [revcomp(read) if n % 2 else read for n, read in enumerate(reads)]
    )
    assembly = assemble(folder, se=[path], k=K, target="contigs", **keys)
    files = assembly.unitigs, assembly.contigs
    return (sorted(map(canonical, read_fasta(path).values())) for path in files)


@pytest.mark.parametrize("backend", ["hash", "bloom"])
def test_stretches_whose_reads_overlap_by_less_than_k_are_bridged(tmp_path, backend):
    rng = random.Random(1)
    genome, reads, begin = dna(rng, 1000), [], 0
    for overlap, count in (35, 1), (50, 3), (40, 8):
        reads += deep(genome[begin:])
        first, begin = len(genome) - overlap, len(genome) + count * (LENGTH - overlap) - overlap
        genome += dna(rng, begin + 1000 - len(genome))
        reads += tiling(genome[first : begin + overlap], LENGTH - overlap)
    unitigs, contigs = assembled(tmp_path, reads + deep(genome[begin:]), backend=backend)
    assert len(unitigs) == 4
    assert contigs == [canonical(genome)]


def test_a_thin_molecule_comes_back_without_its_errors_and_stray_reads_do_not(tmp_path):
    rng = random.Random(2)
    genome, thin = dna(rng, 4000), dna(rng, 1500)
    thin_reads = tiling(thin, 20)
    for number in range(6, len(thin_reads) - 6, 7):
        thin_reads[number] = mutate(rng, thin_reads[number], rng.randrange(40, 60))
    strays = [read for _ in range(5) for read in tiling(dna(rng, 160), 60)]
    unitigs, contigs = assembled(tmp_path, deep(genome) * 3 + thin_reads + strays)
    assert unitigs == [canonical(genome)]
    assert contigs == sorted(map(canonical, (genome, thin)))


def test_a_thin_molecule_keeps_its_outer_reads_when_kmers_seen_once_are_too_many(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("abyss_mpi.rescue.thin.AFFORDABLE_KMERS", 0)
    rng = random.Random(4)
    genome, thin = dna(rng, 1000), dna(rng, 1500)
    _, contigs = assembled(tmp_path, deep(genome) * 3 + tiling(thin, 35))
    assert contigs == sorted(map(canonical, (genome, thin)))


def test_thin_molecules_that_share_a_repeat_shorter_than_k_stay_apart(tmp_path):
    """The repeat ties them together at the small k, and their reads part them again."""
    rng = random.Random(3)
    genome, repeat = dna(rng, 4000), dna(rng, 40)
    thin = [dna(rng, 600) + repeat + dna(rng, 600) for _ in range(2)]
    reads = deep(genome) * 3 + [read for text in thin for read in tiling(text, 25)]
    unitigs, contigs = assembled(tmp_path, reads)
    assert unitigs == [canonical(genome)]
    assert contigs == sorted(map(canonical, [genome, *thin]))


def test_only_the_ends_of_a_long_read_on_the_graph_are_assembled_again():
    rng = random.Random(2)
    unitig, before, after = dna(rng, 3000), dna(rng, 70), dna(rng, 2000)
    texts = before + unitig + after, unitig, before + unitig[:600], after
    mapper = Mapper.of(ThreadRanks.alone(), Graph.unlinked(encode(unitig)), 40)
    reads, chosen = encode(*texts), np.array([True, False, True, True])
    pieces = strings(without_middles(reads, mapper.align(reads, 40), chosen))
    assert pieces == [before + unitig[:500], *texts[2:], unitig[-500:] + after]

"""An array or a repeat is spelled only as far as the reads decide it, however it is crossed."""

import random
import re

import numpy as np
import pytest
from genomes import assemble, long_sequences, sequence
from planted import ISOLATE
from support import dna, mutate, read_fasta, revcomp, write_fasta

from abyss_mpi.cli import main
from abyss_mpi.contigs.evidence.copies import estimate_copies, forks_both_ways
from abyss_mpi.core.arrays import Ragged
from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.sample.composition import AMPLIFIED, MIXTURE

FLANK, MARK = 700, slice(300, 340)  # Each flank is found by a word that no gap's trimming reaches.


def planted_arrays(rng, lengths):
    """Return (left flank, array, right flank) for units of 2 to 200 bases, at these lengths."""
    sizes = [(size, length) for size in (6, 7, 20, 33, 70, 140, 200) for length in lengths]
    units = [(dna(rng, size), length) for size, length in sizes if length > size]
    units += zip(("AC", "AG", "AAT", "ACC", "AGG"), lengths, strict=True)
    return [(dna(rng, FLANK), (unit * length)[:length], dna(rng, FLANK)) for unit, length in units]


def crossing(path, left, right):
    """Return what is written from the start of one flank's mark to the end of the other's."""
    strands = (text for each in read_fasta(path).values() for text in (each, revcomp(each)))
    found = (re.search(f"{left[MARK]}.*{right[MARK]}", text) for text in strands)
    return next((match[0] for match in found if match), None)


def truth(left, middle, right):
    return left[MARK.start :] + middle + right[: MARK.stop]


# Most mates of the second library are merged, some of them in different turns of an array.
@pytest.mark.parametrize(("fragment", "deviation"), [(450, 40), (300, 60)])
def test_an_array_is_exact_or_holds_an_n(tmp_path, fragment, deviation):
    arrays = planted_arrays(random.Random(fragment), (120, 150, 180, fragment - 130, fragment + 50))
    genome = "".join(map("".join, arrays))
    reads = sequence(tmp_path, "pe", [genome], depth=50, fragment=fragment, deviation=deviation)
    assembly = assemble(tmp_path, reads, k=81)
    for left, array, right in arrays:
        expected, written = truth(left, array, right), crossing(assembly.scaffolds, left, right)
        assert crossing(assembly.contigs, left, right) in (expected, None)
        assert written == expected or "N" in written
        if len(array) == 120:  # Reads span it,
            assert written == expected
        elif len(array) < fragment - 100:  # and pairs.
            assert len(written) == pytest.approx(len(expected), abs=50)
            assert written == expected or array[:10] in array[1:100]  # They count long units.


def test_a_contig_that_ends_in_an_array_has_no_more_turns_than_the_genome(tmp_path):
    rng = random.Random(12)
    array = dna(rng, 150) * 3
    genome = dna(rng, 4000) + array
    # Reads of the array alone make it deep, as a bias for its composition would.
    reads = sequence(tmp_path, "pe", [genome, *[array] * 6], error_rate=0, fragment=300)
    (contig,) = long_sequences(assemble(tmp_path, reads).contigs)
    assert len(contig) > 4100
    assert contig in genome or revcomp(contig) in genome


@pytest.mark.parametrize("turns", [1, 2])
def test_a_loop_is_a_repeat_if_it_is_taken_twice_however_thin_its_place(turns):
    rng, k = random.Random(13), 31
    repeat = dna(rng, 150)
    head, tail = repeat[: k - 1], repeat[1 - k :]
    flanks = dna(rng, 3000) + "A" + head, tail + "A" + dna(rng, 2900)
    unitigs = encode(dna(rng, 50_000), *flanks, f"{tail}C{dna(rng, 300)}C{head}", repeat)
    coverage = np.array([50, 35, 35, 35 * turns, 35 * (turns + 1)]) * (unitigs.lengths - k + 1)
    graph = Graph.of(k, unitigs, coverage)
    profile = DepthProfile(Ragged(graph.coverage, np.arange(6)), 1.0, 120)
    assert (estimate_copies(graph, profile, ISOLATE).numbers[3] >= 2) == (turns == 2)


@pytest.mark.parametrize(("kind", "expected"), [(MIXTURE, 1), (AMPLIFIED, 2)])
def test_after_amplification_a_long_unitig_that_forks_both_ways_is_a_repeat(kind, expected):
    rng, k = random.Random(14), 31
    repeat = dna(rng, 2000)
    flanks = [dna(rng, 3000) + base + repeat[: k - 1] for base in "AC"]
    flanks += [repeat[1 - k :] + base + dna(rng, 3000) for base in "AC"]
    unitigs = encode(*flanks, repeat)
    graph = Graph.of(k, unitigs, 30 * (unitigs.lengths - k + 1))
    profile = DepthProfile(Ragged(graph.coverage, np.arange(6)), 1.0, 120)
    assert (
        estimate_copies(graph, profile, ISOLATE._replace(kind=kind, is_even=False)).numbers[4]
        == expected
    )


@pytest.mark.parametrize("closes", [False, True])
def test_a_unitig_with_a_dead_end_is_a_repeat_if_its_fork_is_no_bubble(closes):
    rng, k = random.Random(15), 31
    stem, beyond = dna(rng, 700), dna(rng, 600)
    ends = [beyond[: k - 1] if closes else dna(rng, k - 1) for _ in range(2)]
    branches = [stem[1 - k :] + base + end for base, end in zip("AC", ends, strict=True)]
    graph = Graph.of(k, encode(stem, beyond, *branches), np.ones(4, int))
    assert forks_both_ways(graph)[0] == (not closes)


def test_seal_fills_an_array_only_if_a_read_spans_it(tmp_path):
    rng = random.Random(1)
    arrays = [(dna(rng, FLANK), dna(rng, 9) * turns, dna(rng, FLANK)) for turns in (9, 20, 25, 30)]
    reads = sequence(tmp_path, "pe", ["".join(map("".join, arrays))])
    # Each flank ends in the array, so the two could meet at any turn.
    draft = "".join(f"{a}{array[:27]}{'N' * 40}{array[-27:]}{b}" for a, array, b in arrays)
    sealed = seal(tmp_path, draft, reads)
    assert crossing(sealed, *arrays[0][::2]) == truth(*arrays[0])
    assert all("N" in crossing(sealed, left, right) for left, _, right in arrays[1:])


def test_seal_joins_no_flank_that_only_starts_alike(tmp_path):
    rng = random.Random(2)
    left, fill, repeat, right, other = (dna(rng, size) for size in (2000, 100, 50, 2000, 2000))
    reads = sequence(tmp_path, "pe", [left + fill + repeat + right, dna(rng, 900) + repeat + other])
    assert "N" in read_fasta(seal(tmp_path, left + "N" * 100 + repeat + other, reads)).popitem()[1]
    sealed = seal(tmp_path, left + "N" * 100 + repeat + right, reads)
    assert long_sequences(sealed) == [left + fill + repeat + right]


def seal(folder, draft, reads):
    words = [write_fasta(folder / "draft.fa", [draft]), *reads, "-o", folder / "sealed.fa"]
    assert main(["seal", *map(str, words)]) == 0
    return folder / "sealed.fa"


def test_no_way_is_guessed_between_two_copies_of_a_repeat(tmp_path):
    """Both ends of the second copy are lost, so every way from one flank leads to the other."""
    rng = random.Random(3)
    left, repeat, right = dna(rng, 6000), dna(rng, 1600), dna(rng, 6000)
    other = mutate(rng, mutate(rng, repeat, 400), 1200)  # No pair has both differences.
    reads = sequence(tmp_path, "pe", [left + repeat + right, other], depth=50)
    assembly = assemble(tmp_path, reads)
    assert crossing(assembly.contigs, left, right) is None
    assert "N" in crossing(assembly.scaffolds, left, right)

"""Adapters and poly-G tails are cut, and k is chosen to suit the reads."""

import random
import re

import pytest
from genomes import assemble, is_true, long_sequences, sequence, with_repeat
from hypothesis import given
from support import dna, mutate, revcomp, seeds
from test_reads import fastq, load

from abyss_mpi.core.sequences import encode
from abyss_mpi.reads.cleaning.additions import KITS, Additions
from abyss_mpi.reads.cleaning.trimming import find_cuts

TRUSEQ = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


def read_through(insert, adapter):
    return [(strand + adapter + "G" * 100)[:100] for strand in (insert, revcomp(insert))]


def inserts(reads, paired=False, adapters=tuple(KITS), primers=()):
    cuts = find_cuts(encode(*reads), paired, Additions(adapters, primers))
    return [read[begin:end] for read, begin, end in zip(reads, cuts.begins, cuts.ends, strict=True)]


@given(seeds)
def test_mates_are_cut_to_their_insert_however_little_adapter_they_hold(seed):
    rng = random.Random(seed)
    insert, adapter = dna(rng, rng.randrange(25, 130)), dna(rng, 40)
    first, second = read_through(insert, adapter)
    first = mutate(rng, first, rng.randrange(100))
    kept = inserts([first, second], True, (adapter,))
    assert list(map(len, kept)) == [min(len(insert), 100)] * 2


@given(seeds)
def test_a_known_adapter_is_cut_from_a_single_read(seed):
    rng = random.Random(seed)
    insert = dna(rng, rng.randrange(80))
    read = read_through(insert, mutate(rng, TRUSEQ, rng.randrange(20)))[0]
    assert inserts([read]) == [insert]


@given(seeds)
def test_a_dimer_is_cut_whole_though_it_lacks_its_first_base(seed):
    rng = random.Random(seed)
    read = mutate(rng, TRUSEQ[1:], rng.randrange(30)) + "A" * 10 + "G" * 50
    assert find_cuts(encode(read), False, Additions(tuple(KITS))).dimers.tolist() == [True]


def test_poly_g_tails_go_and_short_runs_stay():
    reads = ["ACTACTACTA" + "G" * 12 + "T" + "G" * 12, "ACTACTACTA" + "G" * 8]
    assert inserts(reads) == ["ACTACTACTA", reads[1]]


def test_a_primer_is_cut_from_both_ends_and_stays_further_in():
    rng = random.Random(1)
    primer, insert = "GTGCCAGCAGCCGCGGTAA", dna(rng, 60)
    inside = insert + primer + insert
    reads = [primer + insert, primer[5:] + insert, "AC" + primer + insert + revcomp(primer), inside]
    assert inserts(reads, primers=("GTGYCAGCMGCCGCGGTAA",)) == [insert] * 3 + [inside]


@given(seeds)
def test_a_primer_of_any_length_is_cut_after_a_stagger_and_with_an_error(seed):
    rng = random.Random(seed)
    primer, insert = dna(rng, rng.choice([20, 35, 54])), "N" * 70
    read = dna(rng, rng.randrange(9)) + mutate(rng, primer, rng.randrange(len(primer))) + insert
    assert inserts([read, revcomp(read)], adapters=(), primers=(primer,)) == [insert] * 2


def test_a_umi_without_a_spacer_is_cut_from_the_mate_too():
    rng = random.Random(1)
    insert = dna(rng, 88)
    pair = read_through(dna(rng, 8) + insert + dna(rng, 8), TRUSEQ)
    assert inserts(pair, True, primers=("N" * 8,)) == [insert, revcomp(insert)]


def test_only_files_that_need_it_are_trimmed():
    rng = random.Random(1)
    clean = [dna(rng, 100) for _ in range(2000)] + [dna(rng, 80) + "G" * 20]
    dirty = [*clean, read_through("ACCA" * 10, TRUSEQ)[0]]
    texts = [fastq((f"r{n}x", read) for n, read in enumerate(reads)) for reads in (clean, dirty)]
    assert load(texts[0], buffer=10**6, q=0)[1] == sorted(clean)
    assert load(texts[1], buffer=10**6, q=0, trim="none")[1] == sorted(dirty)
    assert "ACCA" * 10 in load(texts[1], buffer=10**6, q=0)[1]


@pytest.mark.parametrize(
    ("length", "depth", "min_k", "max_k"),
    [
        (36, 150, 25, 28),
        (150, 15, 25, 55),
        (150, 60, 71, 105),
        (250, 100, 127, 127),
        (100, 3000, 79, 79),
    ],
)
def test_k_follows_read_length_and_depth(tmp_path, length, depth, min_k, max_k):
    genome = with_repeat(2, 200, copies=2)[: 4000 if depth > 1000 else None]
    reads = sequence(tmp_path, "pe", [genome], depth=depth, read_length=length, circular=True)
    assembly = assemble(tmp_path, reads, k=None)
    assert min_k <= assembly.k <= max_k
    said = re.search(rf"k={assembly.k}: reads of (\d+) bases", assembly.log.read_text())
    assert int(said[1]) == length or (length == 250 and int(said[1]) > 350)  # Those mates merge.
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_true(scaffold, genome * 2)


@pytest.mark.parametrize(("least", "k"), [(4, 33), (7, 33), (20, 75)])
def test_a_mixture_starts_at_a_fixed_k_unless_half_a_read_is_deep_enough(tmp_path, least, k):
    rng, genomes = random.Random(least), []
    for copies in 1, 1, 2, 4, 8, 16:
        genomes += [dna(rng, 4000)] * copies
    reads = sequence(tmp_path, "pe", genomes, depth=least / 2, read_length=150)
    assert assemble(tmp_path, reads, k=None, target="unitigs").k == k

"""These tests cover ntHash, the filters, and the backend that walks them."""

import json
import random
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence, with_repeat
from hypothesis import given, strategies
from support import (
    abyss,
    awkward_reads,
    canonical,
    dna,
    mutate,
    pair_of,
    read_fasta,
    reads_key,
    results,
    revcomp,
    seeds,
    strings,
)
from twin import Twin

from abyss_mpi import AssemblyError
from abyss_mpi.cli import main
from abyss_mpi.core.files import Scratch
from abyss_mpi.core.sequences import encode
from abyss_mpi.kernels import kernel
from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.encoding import unpack_kmers
from abyss_mpi.kmers.nthash import BASE_HASHES, Hasher, further_hash, hash_one_by_one
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.parallel.log import Stage
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.run.pipeline import run_pipeline
from abyss_mpi.settings import Settings
from abyss_mpi.unitigs.bloom.passes import HashedReads
from abyss_mpi.unitigs.bloom.sampling import keep_trusted, trust_thresholds
from abyss_mpi.unitigs.bloom.solid import count_solid
from abyss_mpi.unitigs.bloom.traversal import read_unitigs, start_kmers, traverse

MODES = ["cascade", "counting", "sampled"]


def defined_hash(kmer):
    """Compute ntHash by its definition, one bit at a time."""

    def strand(text):
        bits = "0" * 64
        for base in text:
            bits = bits[1:31] + bits[0] + bits[32:] + bits[31]
            bits = f"{int(bits, 2) ^ BASE_HASHES['ACGT'.index(base)]:064b}"
        return int(bits, 2)

    return 0 if "N" in kmer else (strand(kmer) + strand(revcomp(kmer))) % 2**64


@kernel
def nth_hash(value, k, number):
    """Call `further_hash`, which runs only inside a kernel."""
    return further_hash(value, k, number)


def test_nthash_gives_the_published_values():
    """The first three hashes of the first 5-mers are those that the authors' library gives."""
    canonical_hashes = Hasher.of(5).hash_all(encode("ACATGCA")).values.tolist()
    hashes = [[value, nth_hash(value, 5, 1), nth_hash(value, 5, 2)] for value in canonical_hashes]
    assert np.array(hashes).view(np.uint64).tolist() == [
        [0xF59ECB45F0E22B9C, 0x4969C33AC240C129, 0x688D616F0D7E08C3],
        [0x38CC00F940AEBDAE, 0xAB7E1B110E086FC6, 0x11A1818BCFDD553],
        [0x603A48C5A11C794A, 0xE66016E61816B9C4, 0xC5B13CB146996FFE],
    ]


@given(seeds, strategies.integers(11, 255))
def test_rolling_agrees_with_the_definition(seed, k):
    rng = random.Random(seed)
    reads = [dna(rng, k + 5), "", dna(rng, k - 1), dna(rng, k + 2) + "N" + dna(rng, k + 1)]
    hashes = Hasher.of(k).hash_all(encode(*reads))
    for index, read in enumerate(reads):
        expected = [defined_hash(read[n : n + k]) for n in range(len(read) - k + 1)]
        assert hashes.item(index).view(np.uint64).tolist() == expected


@given(seeds, strategies.integers(11, 255))
def test_lanes_hash_as_their_twin_does(seed, k):
    rng, hasher = random.Random(seed), Hasher.of(k)
    lengths = [0, k - 1, k, k + 1, k + 255, k + 256, 2000, rng.randrange(600)]
    reads = encode(*(dna(rng, length) for length in rng.choices(lengths, k=rng.randrange(20))))
    hashes = hasher.hash_all(reads)
    expected = hashes._replace(values=np.zeros_like(hashes.values))
    hash_one_by_one(hasher, reads, expected)
    assert np.array_equal(hashes.values, expected.values)


@given(seeds, strategies.integers(15, 40))
def test_only_a_solid_read_gives_a_start_kmer(seed, k):
    rng, hasher = random.Random(seed), Hasher.of(k)
    genome, short = dna(rng, 400), rng.randrange(k, 2 * k)
    bloom = run_on_threads(1, lambda ranks: BloomFilter.shared(ranks, k, 1 << 14, 1, 4))
    bloom.add(hasher.hash_all(encode(genome)).values, 0)

    def starts(read):
        return strings(unpack_kmers(start_kmers(hasher, bloom, encode("", read, "ACG")), k))

    lowest = int(hasher.hash_all(encode(genome[:short])).values.argmin())
    assert starts(genome[:short]) == [canonical(genome[lowest : lowest + k])]
    assert starts(mutate(rng, genome[:short], rng.randrange(short))) == []
    (kmer,) = starts(mutate(rng, genome, rng.randrange(400)))
    assert kmer in genome or revcomp(kmer) in genome


@pytest.mark.parametrize("min_count", [1, 2, 3, 5, 8])
def test_filters_keep_every_solid_kmer_in_any_order(min_count):
    rng, k = random.Random(min_count), 21
    counts = {
        dna(rng, k): rng.choice([1, 1, 1, 1, max(min_count - 1, 1), min_count, 20])
        for _ in range(20_000)
    }
    reads, hasher = [kmer for kmer, count in counts.items() for _ in range(count)], Hasher.of(k)
    spectrum, filters = Spectrum.of(Counter(counts.values())), []
    for size, solid in (1, "cascade"), (3, "cascade"), (2, "counting"):
        rng.shuffle(reads)

        def work(ranks, solid=solid):
            share = [encode(*reads[ranks.rank :: ranks.size])]
            hashed = HashedReads(hasher, lambda: iter(share))
            return count_solid(ranks, hashed, spectrum, min_count, Settings(solid=solid), Stage(""))

        filters.append(run_on_threads(size, work))
    assert all(np.array_equal(bloom.blocks[:, -1], filters[0].blocks[:, -1]) for bloom in filters)
    held = filters[0].holds(hasher.hash_all(encode(*counts)).values, filters[0].last)
    seen = np.array(list(counts.values()))
    assert held[seen >= min_count].all()
    assert min_count == 1 or 0.02 < held[seen == 1].mean() < 0.07
    assert filters[0].false_positive_rate(filters[0].last) < 0.06


def walked(reads, k, size, blocks):
    """Return the graph that `size` ranks find in a filter of all the reads' k-mers."""

    def work(ranks):
        hasher, share = Hasher.of(k), encode(*reads[ranks.rank :: ranks.size])
        bloom = BloomFilter.shared(ranks, k, blocks, 2, 4)
        bloom.add(hasher.hash_all(share).values, 1)
        ranks.barrier()
        with Scratch(Path(tempfile.gettempdir())) as found:
            hashed = HashedReads(hasher, lambda: iter([share]))
            starts = traverse(ranks, bloom, hashed, len(reads), found, Stage(""))
            return read_unitigs(found, starts, k)

    return run_on_threads(size, work)


@given(seeds, strategies.sampled_from([15, 16, 33, 70]), strategies.integers(1, 3))
def test_the_traversal_finds_the_twins_unitigs(seed, k, size):
    twin = Twin(awkward_reads(seed, k), k)
    twin.trim_tips(k)
    expected = [text for text, _ in twin.unitigs()]
    # The look-ahead passes over any branch that ends within it, which the twin does not.
    if all(
        len(text) >= k + 11 or (twin.successors(text[-k:]) and twin.predecessors(text[:k]))
        for text in expected
    ):
        assert strings(walked(expected, k, size, 1 << 16).sequences) == expected


def test_false_branches_do_not_break_a_unitig():
    genome = dna(random.Random(2), 30_000)
    graph = walked([genome[n : n + 100] for n in range(0, 30_000, 50)], 31, 2, 3000)
    assert graph.sequences.lengths[1:].max(initial=0) < 31 + 11  # False forks at its two ends.
    assert genome[20:-20] in strings(graph.sequences)[0] + revcomp(strings(graph.sequences)[0])


@given(seeds)
def test_trust_follows_the_kmers_over_each_base(seed):
    rng, k = random.Random(seed), 11
    hashes, thresholds = (
        Hasher.of(k).hash_all(encode(dna(rng, 5), dna(rng, 60))),
        trust_thresholds(k, 4, 0.1),
    )
    sampled = np.array([rng.random() < 0.7 for _ in range(50)])
    over = [sampled[max(base - k + 1, 0) : base + 1] for base in range(60)]
    trusted = [flags.sum() >= thresholds[len(flags)] for flags in over]
    keep_trusted(hashes, sampled, thresholds, np.empty(51, np.int64))
    assert (hashes.values != 0).tolist() == [all(trusted[n : n + k]) for n in range(50)]
    assert thresholds[k] == 3 + 3  # At most 2 of 11 by chance, nine times in ten; and 11 / 4.


@pytest.mark.parametrize("solid", MODES)
def test_every_mode_assembles_like_the_hash_backend(tmp_path, solid):
    genome = with_repeat(1, 300)
    reads = sequence(tmp_path, "pe", [genome], depth=60, circular=True)
    exact, bloom = assemble(tmp_path / "hash", reads), assemble(tmp_path, reads, solid=solid)
    ours, theirs = read_fasta(bloom.unitigs), read_fasta(exact.unitigs)
    assert list(map(canonical, ours.values())) == list(map(canonical, theirs.values()))
    for header, reference in list(zip(ours, theirs, strict=True))[:3]:
        assert int(header.split()[2]) == pytest.approx(int(reference.split()[2]), rel=0.05)
    (scaffold,) = long_sequences(bloom.scaffolds)
    assert is_true(scaffold, genome * 2)
    assert "false_positive_rate=" in bloom.log.read_text()


@pytest.mark.parametrize("solid", ["cascade", "sampled"])
def test_any_number_of_ranks_gives_the_same_bytes(sample, tmp_path, solid):
    for threads in (1, 4):
        assemble(tmp_path / str(threads), pair_of(sample), solid=solid, j=threads)
    done = abyss(3, "k=41", f"solid={solid}", reads_key(sample), "outdir=mpi", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert results(tmp_path / "1/out") == results(tmp_path / "4/out") == results(tmp_path / "mpi")


def test_depths_do_not_depend_on_the_parts_that_are_probed(sample, tmp_path):
    keys = {"backend": "bloom", "target": "unitigs", "t": 0, "b": 0}
    assemble(tmp_path / "whole", pair_of(sample), **keys)
    with mock.patch("abyss_mpi.unitigs.bloom.depths.PART_BASES", 100):
        parts = assemble(tmp_path / "parts", pair_of(sample), **keys)
    assert parts.statistics["unitigs"].n > 3
    assert results(tmp_path / "whole/out") == results(tmp_path / "parts/out")


def test_too_small_a_budget_names_the_size_needed(sample, tmp_path):
    with pytest.raises(AssemblyError, match="B is too small for these reads: use B=1M"):
        assemble(tmp_path, pair_of(sample), B="20k")
    assert "filter" in assemble(tmp_path, pair_of(sample), B="2G", target="unitigs").log.read_text()


def test_several_nodes_are_sent_to_the_hash_backend():
    with pytest.raises(AssemblyError, match="use backend=hash"):
        run_pipeline(mock.Mock(nodes=2), Settings(backend="bloom"), False)


def test_kmers_estimates_the_genome_and_the_errors(tmp_path, capsys):
    reads = sequence(
        tmp_path, "pe", [dna(random.Random(3), 50_000)], depth=30, error_rate=0.01, circular=True
    )
    assert main(["kmers", "--json", *map(str, reads)]) == 0
    figures = json.loads(capsys.readouterr().out)
    estimates = [figures[key] for key in ("genome_size", "read_depth", "error_rate")]
    assert estimates == pytest.approx([50_000, 30, 0.01], rel=0.05)
    assert main(["kmers", "-k", "21", *map(str, reads)]) == 0
    assert "# genome_size\t" in capsys.readouterr().out

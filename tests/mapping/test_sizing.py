"""A library is sized only from pairs that can size it, and is not used until it has a size."""

import gzip
import random
import re

import pytest
from genomes import assemble, is_true, long_sequences, sequence
from support import dna, revcomp

from abyss_mpi.settings.libraries import fragment_size


@pytest.fixture(scope="module")
def short_contigs(tmp_path_factory):
    """A genome whose contigs are all shorter than the fragments of `far`, and its libraries."""
    folder, rng = tmp_path_factory.mktemp("short"), random.Random(1)
    genome = dna(rng, 900).join(dna(rng, rng.randint(1500, 3000)) for _ in range(10))
    jumping = {"outward": True, "read_length": 100, "depth": 20}
    return genome, {
        "reads": sequence(folder, "pe", [genome]),
        "near": sequence(folder, "near", [genome], fragment=1800, deviation=100, **jumping),
        "far": sequence(folder, "far", [genome], fragment=6000, deviation=400, **jumping),
    }


def test_fragments_longer_than_every_contig_join_nothing(tmp_path, short_contigs):
    genome, files = short_contigs
    assembly = assemble(tmp_path, files["reads"], mp="far", far=files["far"])
    assert any("far joins nothing" in warning for warning in assembly.warnings)
    apart = long_sequences(assembly.scaffolds)
    assert sum(map(len, apart)) > 10_000
    assert not any("N" in text for text in apart)

    given = assemble(tmp_path, files["reads"], mp="far", far=files["far"], far_de="--mean=6000")
    scaffolds = long_sequences(given.scaffolds)
    assert not given.warnings
    assert len(scaffolds[0]) > 10_000
    assert all(is_true(text, genome) for text in scaffolds)


def test_a_library_is_sized_on_the_scaffolds_of_another(tmp_path, short_contigs):
    genome, files = short_contigs
    assembly = assemble(tmp_path, mp="near far", **files)
    size = re.search(r"sizing .* far=RF:(\d+)", assembly.log.read_text())
    assert int(size[1]) == pytest.approx(6000, abs=100)
    assert not assembly.warnings
    assert is_true(long_sequences(assembly.scaffolds)[0], genome)


@pytest.mark.parametrize("molecules", [1, 4])
def test_files_that_are_not_mates_are_named(tmp_path, molecules):
    rng = random.Random(2)
    reads = sequence(tmp_path, "pe", [dna(rng, 6000) for _ in range(molecules)], depth=25)
    lines = gzip.decompress(reads[1].read_bytes()).splitlines()
    lines[1::4] = rng.sample(lines[1::4], len(lines) // 4)
    reads[1].write_bytes(gzip.compress(b"\n".join([*lines, b""]), 1))
    assembly = assemble(tmp_path, reads)
    assert any("may not be mates" in warning for warning in assembly.warnings)
    assert len(long_sequences(assembly.scaffolds)) == molecules


def test_merged_pairs_are_in_the_histogram_and_need_no_size(tmp_path):
    reads = sequence(tmp_path, "pe", [dna(random.Random(3), 4000)], fragment=220, deviation=10)
    assert not assemble(tmp_path, reads).warnings
    rows = [line.split() for line in (tmp_path / "out/asm-3.hist").read_text().splitlines()]
    assert sum(int(pairs) for size, pairs in rows if 180 < int(size) < 260) > 500


def test_a_library_that_is_half_merged_is_reported_whole_and_sizes_a_gap(tmp_path):
    genome = dna(random.Random(4), 8000)

    def keep(*pair):
        return not any(genome[4000:4012] in text for r in pair for text in (r, revcomp(r)))

    reads = sequence(tmp_path, "pe", [genome], keep, fragment=300, deviation=60, depth=80)
    assembly = assemble(tmp_path, reads)
    size = re.search(r"FR:(\d+)", assembly.log.read_text())
    assert int(size[1]) == pytest.approx(300, abs=8)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_true(scaffold, genome)


def test_a_size_is_read_from_the_flags_of_distance_est():
    assert fragment_size("--mean --rf --mind=0") is None
    assert fragment_size("--rf --mean=5000 --sd=300") == (5000, 300)
    for flags in "--mean=5kb", "--sd=300", "--mean=0":
        with pytest.raises(ValueError, match="sizes in bases"):
            fragment_size(flags)

"""Overlapping mates become their fragment, doubtful pairs stay, and qualities are kept."""

import json
import random

import numpy as np
import pytest
from genomes import assemble
from hypothesis import given
from support import dna, mutate, revcomp, seeds, strings

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.sequences import encode
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads import inputs
from abyss_mpi.reads.cleaning.merging import merge_mates
from abyss_mpi.reads.cleaning.quality import ScoredReads
from abyss_mpi.reads.formats.sources import Sources
from abyss_mpi.reads.loading import read_inputs
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings.parsing import make_settings

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


def mates(fragment, length=100):
    return [fragment[:length], revcomp(fragment)[:length]]


def merge(reads, qualities=35):
    encoded = encode(*reads)
    qualities = np.broadcast_to(qualities, len(encoded.values)).astype(np.uint8)
    scored, _ = merge_mates(ScoredReads(encoded, qualities))
    return strings(scored.reads), scored.qualities.tolist()


def test_noisy_mates_give_their_fragment_or_stay():
    rng = random.Random(1)
    qualities = [35] * 60 + [15] * 20 + [8] * 20

    def noisy(read):
        for position, quality in enumerate(qualities):
            if rng.random() < 10 ** (-quality / 10):
                read = mutate(rng, read, position)
        return read

    fragments = [dna(rng, length) for length in range(100, 300) for _ in range(5)]
    reads = [noisy(read) for fragment in fragments for read in mates(fragment)]
    merged, _ = merge(reads, qualities * len(reads))
    missed = 0
    for index, fragment in enumerate(fragments):
        first, second = merged[2 * index : 2 * index + 2]
        if second:
            assert [first, second] == reads[2 * index : 2 * index + 2]
            missed += len(fragment) <= 160
        else:
            assert len(first) == len(fragment) < 188
    assert missed <= 15  # Of 305 pairs that overlap by 40 bases or more.


def test_the_better_base_wins_and_qualities_combine():
    rng = random.Random(2)
    fragment = dna(rng, 150)
    first, second = mates(fragment)
    first = mutate(rng, first[:70] + "N" + first[71:], 90)
    qualities = np.array([20] * 100 + [15] * 100)
    qualities[90] = 5
    reads, combined = merge([first, mutate(rng, second, 149 - 60)], qualities)
    assert reads == [fragment, ""]
    assert [combined[place] for place in (49, 50, 60, 70, 90, 100)] == [20, 35, 5, 15, 10, 15]


@pytest.mark.parametrize(
    ("first", "second", "fragment"),
    [((0, 60), (0, 60), (0, 60)), ((3, 60), (0, 58), (3, 58)), ((0, 60), (35, 60), (0, 60))],
)
def test_an_insert_shorter_than_a_read(first, second, fragment):
    insert = dna(random.Random(3), 60)
    reads = [insert[slice(*first)], revcomp(insert[slice(*second)])]
    assert merge(reads)[0] == [insert[slice(*fragment)], ""]


@given(seeds)
def test_a_tandem_array_with_two_offsets_is_not_merged(seed):
    rng = random.Random(seed)
    unit = dna(rng, rng.randrange(1, 40))
    # Each read holds at least two units and five bases of the array, which may be of any length.
    array = (unit * 300)[: rng.randrange(90, 300)]
    reads = mates(dna(rng, 15) + array + dna(rng, 15))
    assert merge(reads)[0] == reads


def test_mates_that_end_in_different_turns_of_an_array_are_not_merged():
    rng = random.Random(4)
    reads = mates(dna(rng, 20) + dna(rng, 60) * 3 + dna(rng, 20))  # They seem to share 40 bases.
    assert merge(reads)[0] == reads


def test_doubtful_overlaps_are_not_merged():
    rng = random.Random(4)
    copy = other = dna(rng, 60)
    for position in (10, 30, 50):
        other = mutate(rng, other, position)
    short, plain = "ACGTTGCAGTCA", "AAATAAAAAGAAAACAAT"
    for ours, theirs in (copy, other), (short, short), (plain, plain), ("N" * 50, "N" * 50):
        reads = [dna(rng, 40) + ours, revcomp(theirs + dna(rng, 40))]
        assert merge(reads)[0] == reads
    for reads in ["", ""], ["", copy], [copy, ""], mates(dna(rng, 1500), 1001):
        assert merge(reads)[0] == reads


def write_library(folder, lengths, scores="+5?I*4>"):
    """Write pairs from fragments of these lengths, with the second file in another order."""
    rng = random.Random(5)
    fragments = [dna(rng, length) for length in lengths]
    paths = [folder / "r_1.fq", folder / "r_2.fq"]
    for mate, path in enumerate(paths):
        reads = [(mates(text)[mate] + ADAPTER + "A" * 100)[:100] for text in fragments]
        line = (scores * 100)[:100]
        records = [f"@r{n}/{mate + 1}\n{read}\n+\n{line}\n" for n, read in enumerate(reads)]
        path.write_text("".join(records[:50] + records[50:][:: -1 if mate else 1]))
    return paths, fragments


def stored(paths, size=1, assembling=True, **keys):
    """Return every stored read with its quality classes, and the counts."""
    settings = make_settings({"in": paths, "tmpdir": paths[0].parent} | keys, ["unitigs"])

    def work(ranks):
        libraries, folder, reads = settings.libraries, settings.scratch_folder, []
        with ReadStore(folder) as store, Sources(ranks, libraries, folder) as sources:
            read_inputs(ranks, settings, libraries, sources, store, Log(ranks), assembling)
            for block in store.blocks:
                loaded = store.load(block)
                classes = loaded._replace(values=store.qualities(block))
                reads += [(t, classes.item(n).tolist()) for n, t in enumerate(strings(loaded))]
            everything = sorted(read for share in ranks.gather(reads) for read in share)
            return everything, store.counts(store.library_counts)

    return run_on_threads(size, work)


def test_loading_merges_alike_on_any_ranks(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH_BYTES", 5000)
    monkeypatch.setattr(inputs, "HEAD_BYTES", 5000)
    paths, fragments = write_library(tmp_path, [60, 150, 400] * 100)
    reads, counts = stored(paths)
    assert stored(paths, size=3) == (reads, counts)
    assert (counts.reads, counts.pairs, counts.lengths[0]) == (600, 300, counts.merged)
    assert len({text for text, _ in reads} & set(fragments)) == counts.merged > 190
    unmerged = stored(paths, assembling=False)[1]
    assert (unmerged.merged, unmerged.bases) == (0, counts.bases_before_merging)
    assert stored(paths, trim="none")[1].merged == 0


def test_a_library_with_few_overlaps_is_left_alone(tmp_path):
    paths, _ = write_library(tmp_path, [150] * 5 + [400] * 395)
    assert stored(paths)[1].merged == 0


@pytest.mark.parametrize(
    ("scores", "classes"),
    [("#" + "*+45>?I" * 14 + "#", [0, 1, 1, 2, 2, 3, 3] * 14), ("I", [2] * 100)],
)
def test_quality_classes_follow_the_clipped_bases(tmp_path, scores, classes):
    paths, _ = write_library(tmp_path, [400] * 100, scores)
    assert {tuple(found) for _, found in stored(paths)[0]} == {tuple(classes)}


def test_qualities_have_their_own_checksum(tmp_path):
    reads = encode("ACGTN", "GG")
    with ReadStore(tmp_path) as store:
        store.add("x", reads, False, qualities=np.arange(0, 42, 6, dtype=np.uint8))
        store.add("x", reads, False)
        assert [store.qualities(b).tolist() for b in store.blocks] == [
            [0, 0, 1, 1, 2, 3, 3],
            [2] * 7,
        ]
        damaged = store.blocks[0]._replace(quality_checksum=0)
        assert strings(store.load(damaged)) == strings(reads)
        with pytest.raises(AssemblyError, match="damaged"):
            store.qualities(damaged)


def test_a_checkpoint_tells_merged_from_unmerged_use(tmp_path):
    paths, _ = write_library(tmp_path, [150] * 100)

    def run(**keys):
        assembly = assemble(tmp_path, pea=paths, peb=paths, c=0, e=0, kc=1, **keys)
        manifests = (tmp_path / "out/asm.checkpoints").glob("reads-*.json")
        merged = {m["library"]: m["merged"] for m in (json.loads(p.read_text()) for p in manifests)}
        return merged, assembly.log.read_text()

    merged, log = run(lib="pea", mp="peb")
    assert merged["pea"] > 90 and merged["peb"] == 0 and f"merged={merged['pea']}" in log
    assert "reads: library pea resumed" in run(lib="pea", mp="peb")[1]
    assert run(lib="peb", mp="pea")[0] == {"pea": 0, "peb": merged["pea"]}

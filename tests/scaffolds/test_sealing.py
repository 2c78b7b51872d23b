"""Flanks grow and meet as their string twins do, and planted gaps get their true bases."""

import random
from collections import Counter

import numpy as np
import pytest
from genomes import sequence
from support import dna, mutate, read_fasta, strings, write_fasta

from abyss_mpi.cli import main
from abyss_mpi.core.arrays import ints, offsets
from abyss_mpi.core.sequences import encode
from abyss_mpi.mapping.pools import Pools
from abyss_mpi.scaffolds.gaps.local_assembly import MIN_AGREEING_READS, grow
from abyss_mpi.scaffolds.gaps.sealing import MAX_STRAY, MIN_GROWTH, WORD, Meetings, meet


def twin_next_base(reads, text, ks):
    """The clear majority at the longest k that has one, or else the best at the longest k."""
    bests = []
    for k in sorted(ks, reverse=True):
        votes = Counter(
            read[start + k]
            for read in reads
            if text[-k:] in read and len(text) >= k
            for start in range(len(read) - k)
            if read.startswith(text[-k:], start) and read[start + k] != "N"
        )
        if votes:
            bests.append(best := max("ACGT", key=votes.__getitem__))
            if votes[best] >= MIN_AGREEING_READS and 2 * votes[best] > votes.total():
                return best
    return bests[0] if bests else ""


def twin_grow(reads, flank, limit, ks):
    text = flank
    while len(text) < len(flank) + limit and (base := twin_next_base(reads, text, ks)):
        text += base
    return text[len(flank) :]


def grown(pools, flanks, limits, ks):
    reads = encode(*(read for pool in pools for read in pool))
    pooled = Pools(reads, offsets(np.array([len(pool) for pool in pools])))
    added, caught = grow(pooled, encode(*flanks), np.array(limits), ks)
    return list(zip(strings(added), caught, strict=True))


@pytest.mark.parametrize("ks", [(9,), (7, 15, 25), (33, 40)])
def test_a_flank_grows_as_its_twin_does(ks):
    rng, pools, flanks, limits = random.Random(len(ks)), [], [], []
    for count in [0, *range(4, 64, 2)]:
        repeat = dna(rng, 12)
        between = (dna(rng, count % 6 + 1) * 30)[:30] if count % 4 else dna(rng, 30)
        truth = dna(rng, 60) + repeat + between + repeat + dna(rng, 70)
        reads = [truth[start : start + 60] for start in rng.choices(range(140), k=count)]
        for number in rng.choices(range(count), k=count // 2):
            read, at = reads[number], rng.randrange(len(reads[number]))
            reads[number] = read[:at] + rng.choice("ACGTN") + read[at + 1 :]
        pools.append(reads)
        flanks.append(truth[rng.choice([0, 0, 30]) : 50])
        limits.append(rng.choice([0, 40, 150, 150]))
    expected = [twin_grow(*case, ks) for case in zip(pools, flanks, limits, strict=True)]
    assert sum(len(text) >= 40 for text in expected) > 5
    results = grown(pools, flanks, limits, ks)
    for (ours, is_caught), twins, flank in zip(results, expected, flanks, strict=True):
        # The kernel may stop sooner only where it has come round to bases that it had before.
        assert not is_caught or (flank + ours)[-max(ks) :] in (flank + ours)[:-1]
        assert ours == (twins[: len(ours)] if is_caught else twins)


def test_a_tie_at_a_long_k_is_left_to_a_shorter_one():
    flank = dna(random.Random(1), 30)
    reads = [flank + "A", flank + "C"] * 2 + [flank[-15:] + "C"]
    assert twin_grow(reads, flank, 5, (15, 25)) == "C"
    assert grown([reads], [flank], [5], (15, 25)) == [("C", False)]


def test_a_flank_that_is_caught_in_an_array_stops():
    rng = random.Random(1)
    flank, array = dna(rng, 50), "ACGGT" * 40
    reads = [(flank + array)[start : start + 60] for start in range(0, 190, 2)]
    ((added, is_caught),) = grown([reads], [flank], [1000], (15, 25))
    assert is_caught
    assert 25 <= len(added) <= 75
    assert array.startswith(added)


def twin_meet(flank, added, target, expected, tolerance):
    """(bases added, bases of the target) up to the end of the word at which they meet."""
    text, shared = flank + added, []
    for count in range(MIN_GROWTH, len(added) + 1):
        word = text[: len(flank) + count][-WORD:]
        ends = [end for end in range(WORD, len(target) + 1) if target[end - WORD : end] == word]
        if len(ends) == 1 and abs(count - ends[0] - expected) <= tolerance:
            shared.append((count, ends[0]))
    if not shared:
        return 0, 0
    count, inside = max(shared, key=lambda pair: pair[1])
    if min(len(added) - count, len(target) - inside) >= MAX_STRAY:
        return 0, 0
    return next(pair for pair in shared if pair[0] - pair[1] == count - inside)


def test_flanks_meet_as_their_twins_do():
    rng, cases, kinds = random.Random(2), [], []
    for kind in ["plain", "error", "indel", "strays", "twice", "far"] * 12:
        truth, gap = dna(rng, 400), rng.randrange(-60, 60)
        target = truth[100 + gap : 260 + gap]
        target = {
            "error": mutate(rng, target, rng.randrange(30)),
            "indel": target[:50] + target[53:],
            "strays": target[:70] + dna(rng, 90),
            "twice": target[:50] + target,
        }.get(kind, target)
        estimate = gap + (rng.choice([-21, 21]) if kind == "far" else rng.randint(-15, 15))
        estimate -= 25 * (kind == "twice")
        tolerance = 45.0 if kind == "twice" else 20.0
        cases.append((truth[:100], truth[100 : 280 + gap], target, estimate, tolerance))
        kinds.append(kind)
    flanks, added, targets, estimates, tolerances = zip(*cases, strict=True)
    texts, meetings = map(str.__add__, flanks, added), Meetings(*ints(2, len(cases), fill=0))
    gaps = np.array(estimates), np.array(tolerances)
    meet(encode(*texts), encode(*flanks).lengths, encode(*targets), *gaps, meetings)
    assert list(zip(*meetings, strict=True)) == [twin_meet(*case) for case in cases]
    met = Counter(kind for kind, count in zip(kinds, meetings.added, strict=True) if count)
    assert met == dict.fromkeys(["plain", "error", "indel", "twice"], 12)


def sealed(folder, draft, molecules):
    reads, output = sequence(folder, "pe", molecules), folder / "sealed.fa"
    words = ["seal", write_fasta(folder / "draft.fa", [draft]), *reads, "-o", output, "-j", 2]
    assert main(list(map(str, words))) == 0
    (text,) = read_fasta(output).values()
    return text


@pytest.mark.parametrize("seed", range(2))
def test_planted_gaps_and_overlaps_get_their_true_bases(tmp_path, seed):
    rng = random.Random(seed)
    genome, draft, begin = dna(rng, 15_000), "", 0
    for number, width in enumerate([-60, -31, -5, 0, 1, 33, 150, 400, 60]):
        end = 1500 * (number + 1)
        piece = genome[begin:end]
        if width == 60:  # Both flanks are wrong near the gap, so a first try from either fails.
            piece = mutate(rng, piece, len(piece) - 5)
            genome_after = mutate(rng, genome, end + width + 5)
        draft += piece + "N" * max(width + rng.randint(-20, 20), 1)
        begin = end + width
    assert sealed(tmp_path, draft + genome_after[begin:], [genome]) == genome


def test_flanks_that_only_share_a_repeat_are_not_sealed(tmp_path):
    """The left flank grows into a repeat that the right one starts with, and then parts from it."""
    rng = random.Random(3)
    a, b, c, d, repeat = (dna(rng, length) for length in (3000, 3000, 3000, 3000, 60))
    draft = a + "N" * 30 + repeat + d
    assert sealed(tmp_path, draft, [a + dna(rng, 30) + repeat + b, c + repeat + d]) == draft

"""A scaffold is cut where the fragments from both sides go elsewhere, and nowhere else."""

import json
import random
from itertools import pairwise

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence
from support import dna, read_fasta, revcomp, strings

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.polishing.false_joins import MARGIN, MIN_PARTING, find_false_joins
from abyss_mpi.scaffolds.polishing.observations import FRAGMENT, LEFT, RIGHT, pack


def false_joins(fragments):
    packed = [pack(low, FRAGMENT, high - low, 0, side) for low, high, side in fragments]
    return find_false_joins(np.array(packed, np.int64)).tolist()


# No fragment crosses 1000 to 1100, though some reach into it from each side.
OWN = [(start, start + 400, 0) for start in [*range(0, 701, 50), *range(1000, 2000, 50)]]
FROM_LEFT = [(800, 1200, RIGHT), (850, 1250, RIGHT)]
FROM_RIGHT = [(820, 1220, LEFT), (900, 1300, LEFT)]


@pytest.mark.parametrize(
    ("fragments", "expected"),
    [
        (FROM_LEFT + FROM_RIGHT, [1050]),
        ([*FROM_LEFT, *FROM_RIGHT, (790, 1210, 0)], []),  # One crosses.
        (FROM_LEFT * 2, []),  # Those of another copy of a repeat go one way.
        (FROM_LEFT + FROM_RIGHT[:1], []),  # One may be a chimera,
        ([*FROM_LEFT, FROM_RIGHT[0], (821, 1221, LEFT)], []),  # and have a duplicate.
        ([(1010, 1410, RIGHT), (1030, 1430, RIGHT), *FROM_RIGHT], []),  # They begin in the repeat.
    ],
)
def test_a_join_is_false_if_two_fragments_from_each_side_part_and_none_crosses(fragments, expected):
    assert false_joins(OWN + fragments) == expected


@pytest.mark.parametrize("seed", range(10))
def test_each_false_join_lies_in_a_stretch_that_only_parting_fragments_cross(seed):
    rng = random.Random(seed)
    starts = rng.sample(range(0, 30_000, 5), 500)
    fragments = [(start, start + 400, rng.choice([0, 0, LEFT, RIGHT])) for start in starts]

    def crossing(side, begin, end):
        return sum(low < begin and high > end for low, high, ours in fragments if ours == side)

    own, stretches = sorted(low for low, _, side in fragments if not side), []
    for before, after in pairwise(own):
        begin, end = sorted((after - MARGIN, before + 400 + MARGIN))
        if min(crossing(side, begin, end) for side in (LEFT, RIGHT)) >= MIN_PARTING:
            assert not crossing(0, begin, end)
            stretches.append((begin, end))
    found = false_joins(fragments)
    assert found
    assert set(found) <= {(begin + end) // 2 for begin, end in stretches}
    assert all(min(abs(site - begin) for site in found) < 800 for begin, _ in stretches)


def test_a_cut_starts_a_scaffold_and_keeps_the_gaps():
    texts = ["AAAACCCC", "GGGG", "TTTTAAAACCCC"]
    pieces = Ragged.of([encode(text).values for text in texts], np.int8)
    details = np.array([12, 0, 0]), np.zeros(3), np.array([80, 40, 120])
    draft = Draft(pieces, np.array([0, 2, 3]), *details, np.zeros(2, bool), ints(3, fill=1))
    sites = np.array([4, 16, 20])
    cut = draft.cut(sites)
    assert strings(cut.sequences) == ["AAAA", "CCCC" + "N" * 12 + "GGGG", "TTTT", "AAAA", "CCCC"]
    assert cut.coverage.tolist() == [40] * 6
    assert draft.cut_from(sites).tolist() == [0, 0, 1, 1, 1]


def test_a_repeat_that_lost_two_of_its_ways_is_cut(tmp_path):
    rng = random.Random(1)
    repeat, (a, b, c, d) = dna(rng, 90), (dna(rng, 3000) for _ in range(4))
    molecules = [a + repeat + b, c + repeat + d]
    unread = [word for hole in (b[:30], c[-30:]) for word in (hole[:15], hole[15:])]
    unread += map(revcomp, unread[:])

    def keep(first, second):
        return not any(word in read for word in unread for read in (first, second))

    assembly = assemble(tmp_path, sequence(tmp_path, "pe", molecules, keep, error_rate=0, depth=80))
    chimera, genome = a[-50:] + repeat + d[:50], "N".join(molecules)
    unitigs = read_fasta(assembly.unitigs).values()
    assert any(chimera in text or chimera in revcomp(text) for text in unitigs)
    scaffolds = long_sequences(assembly.scaffolds)
    assert all(is_true(text, genome) for text in scaffolds)
    assert sum(map(len, scaffolds)) > 11_000
    described = json.loads((tmp_path / "out/asm-summary.json").read_text())["molecules"]
    assert sum("was cut" in each["why_open"] for each in described) == 2

"""A scaffold is cut where the fragments from both sides go elsewhere, and nowhere else."""

import json
import random

import numpy as np
import pytest
from genomes import assemble, is_true, long_sequences, sequence
from support import dna, read_fasta, revcomp, strings

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.polishing import meeting_ends
from abyss_mpi.polishing.false_joins import find_false_joins
from abyss_mpi.polishing.meeting_ends import find_meeting_ends
from abyss_mpi.polishing.observations import FRAGMENT, LEFT, RIGHT, SPAN, observe_fragments, pack
from abyss_mpi.polishing.placing import MOVED, Placements
from abyss_mpi.scaffolds.draft import Draft


def false_joins(fragments, is_community=False):
    packed = [pack(low, FRAGMENT, high - low, 0, side) for low, high, side in fragments]
    return find_false_joins(np.array(packed, np.int64), is_community).tolist()


# No fragment crosses 1000 to 1100, though some reach into it from each side.
OWN = [(start, start + 400, 0) for start in [*range(0, 701, 50), *range(1000, 5000, 50)]]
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


def test_a_few_that_part_among_many_that_stay_show_nothing():
    staying = [(start, start + 400, 0) for start in [*range(640, 700), *range(1001, 1060)]]
    assert false_joins(OWN + FROM_LEFT + FROM_RIGHT + staying) == []


def test_in_a_mixture_one_fragment_from_each_side_shows_a_false_join():
    fragments = OWN + FROM_LEFT[:1] + FROM_RIGHT[:1]
    assert false_joins(fragments) == []
    assert false_joins(fragments, is_community=True) == [1050]
    assert false_joins([*fragments, (790, 1210, 0)], is_community=True) == []


@pytest.mark.parametrize(
    ("conflicts", "fragment"),
    [([0, 0], (100, 400, 0)), ([0, MOVED], (100, 150, RIGHT)), ([MOVED, 0], (350, 150, LEFT))],
)
def test_a_pair_whose_read_was_moved_from_another_copy_crosses_nothing(conflicts, fragment):
    columns = [0, 1], [100, 350], [50, 50], [0, 0], conflicts, [1, 1]
    extents = np.array([[100, 250, 0], [350, 500, 0]])
    low, length, side = fragment
    found = observe_fragments(Placements(*np.array(columns)), extents)
    assert found.tolist() == [pack(low, FRAGMENT, length, 0, side)]


def test_more_must_part_where_reads_part_everywhere():
    noise = [
        (start, start + 400, side) for start in range(1500, 1900, 50) for side in (LEFT, RIGHT)
    ]
    more = [
        (low + shift, high + shift, side)
        for low, high, side in FROM_LEFT + FROM_RIGHT
        for shift in (10, 20, 30)
    ]
    assert false_joins(OWN + noise + FROM_LEFT + FROM_RIGHT) == []
    assert false_joins(OWN + noise + FROM_LEFT + FROM_RIGHT + more) == [1050]


@pytest.mark.parametrize("seed", range(20))
def test_of_a_repeats_passages_only_the_false_one_is_cut(seed):
    rng = random.Random(seed)
    true, false, size = 5000, 15_000, rng.randint(30, 150)  # Where each copy starts.
    fragments = []
    for low in range(0, 20_000, 8):
        high = low + round(rng.gauss(400, 60))
        if low < false and high > false + size:
            fragments += [(low, false + size, RIGHT), (false, high, LEFT)]
        elif low < true and high > true + size:  # Another copy's reads lie here too.
            fragments += [(low, high, 0), (true, true + size, rng.choice([LEFT, RIGHT]))]
        else:
            fragments.append((low, high, 0))
    (site,) = false_joins(fragments)
    assert false - 50 <= site <= false + size + 50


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


def fragments_of(rng, low, high, spacing=8):
    """Packed fragments of a linear molecule that lies between these sites."""
    spans = ((start, round(rng.gauss(400, 60))) for start in range(low, high, spacing))
    return [pack(start, FRAGMENT, size, 0, 0) for start, size in spans if start + size <= high]


@pytest.mark.parametrize("overlap", [80, 120, 180])
def test_molecules_that_overlap_at_their_ends_are_told_from_one(overlap):
    rng = random.Random(overlap)
    two = np.array(fragments_of(rng, 0, 9000 + overlap) + fragments_of(rng, 9000, 30_000))
    (site,) = find_meeting_ends(two, ints(0))
    assert 9000 <= site <= 9000 + overlap
    untied = np.array([pack(low, SPAN, 150, 0, 0) for low in range(8800, 9400, 3)])
    assert not len(find_meeting_ends(two, untied))  # That is the middle of a long repeat.
    for spacing in 1, 8, 60, 200:
        assert not len(find_meeting_ends(np.array(fragments_of(rng, 0, 30_000, spacing)), ints(0)))


@pytest.mark.parametrize(("spacing", "records"), [(5000, 2), (10**6, 1)])
def test_meeting_ends_are_cut_unless_they_are_as_common_as_in_amplicons(
    tmp_path, monkeypatch, spacing, records
):
    monkeypatch.setattr(meeting_ends, "MIN_SPACING", spacing)
    genome = dna(random.Random(1), 8000)
    assembly = assemble(
        tmp_path, sequence(tmp_path, "pe", [genome[:4220], genome[4000:]], depth=80)
    )
    assert len(long_sequences(assembly.scaffolds)) == records

"""Circles are closed by copy numbers and by sealing, and start at their minimizers."""

import random

import numpy as np
import pytest
from genomes import around, assemble, circles_in, is_rotation, is_true, long_sequences, sequence
from hypothesis import given, settings
from planted import scaffolds_of
from support import dna, revcomp, seeds, strings, write_fasta

from abyss_mpi.core.arrays import ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.scaffolds.draft import Draft, Seals


def plastome(seed, large=20_000, repeat=12_000, small=4000):
    """The two forms of a circle with an inverted repeat."""
    rng = random.Random(seed)
    large, repeat, small = dna(rng, large), dna(rng, repeat), dna(rng, small)
    return [large + repeat + part + revcomp(repeat) for part in (small, revcomp(small))]


def turned(circle):
    return circle[5000:] + circle[:5000]


@pytest.mark.parametrize("repeat", [3000, 12_000])
def test_either_form_of_a_plastome_is_written_as_the_same_one(tmp_path, repeat):
    forms, written = plastome(1, repeat=repeat), []
    for name, form, k in ("a", forms[0], 41), ("b", forms[1], 61):
        assembly = assemble(tmp_path, sequence(tmp_path, name, [around(turned(form))]), k=k)
        written += long_sequences(assembly.scaffolds)
        assert circles_in(assembly.scaffolds) == written[-1:]
        assert "one form was written" in assembly.log.read_text()
    assert written == [written[0]] * 2
    assert any(is_rotation(written[0], form) for form in forms)


def test_a_short_inverted_repeat_in_a_long_circle_is_not_guessed(tmp_path):
    circle = turned(plastome(2, 30_000, 1500, 10_000)[0])
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [around(circle)]))
    assert not circles_in(assembly.scaffolds)
    scaffolds = long_sequences(assembly.scaffolds)
    assert all(is_true(text, circle * 2) for text in scaffolds)
    assert sum(map(len, scaffolds)) > 0.95 * len(circle)


def test_parts_of_unlike_depth_are_not_one_circle(tmp_path):
    rng = random.Random(3)
    repeat, first, second = dna(rng, 4000), dna(rng, 8000), dna(rng, 6000)
    molecules = [repeat + first + revcomp(repeat)] + [revcomp(repeat) + second + repeat] * 3
    assert not circles_in(assemble(tmp_path, sequence(tmp_path, "pe", molecules)).scaffolds)


def test_one_read_into_the_repeat_closes_a_plastome(tmp_path):
    """Reads that were picked by mapping to a linear reference seldom cross its start."""
    forms = plastome(4)
    short = sequence(tmp_path, "pe", forms[:1])
    assert not circles_in(assemble(tmp_path, short, k=81).scaffolds)
    read = write_fasta(tmp_path / "one.fa", [forms[0][-70:] + forms[0][:150]])
    (circle,) = circles_in(assemble(tmp_path, short, se=read, k=81).scaffolds)
    assert any(is_rotation(circle, form) for form in forms)


def draft_of(pieces, starts, circular):
    zeros = ints(len(pieces), fill=0)
    return Draft(
        encode(*pieces), np.array(starts), zeros, zeros * 1.0, zeros, np.array(circular), zeros
    )


@pytest.mark.parametrize(
    ("gaps", "expected", "circular", "origins"),
    [
        ([1], ["AAAC", "CCGGTT", "ACGT"], False, [-1, 4, 10]),
        ([0, 1], ["AATTCGGTT", "ACGT"], True, [-1, 3, 9]),
    ],
)
def test_a_seal_after_the_last_piece_leads_to_the_first(gaps, expected, circular, origins):
    draft = draft_of(["AAAAC", "CCGGGG", "ACGT"], [0, 2, 3], [False, False])
    count = len(gaps)
    seals = Seals(np.array(gaps), encode(*["TT"] * count), np.full(count, 2), np.full(count, 1))
    assert strings(draft.sealed(seals).pieces) == expected
    assert draft.sealed(seals).circular.tolist() == [circular, False]
    assert draft.places_after(seals)[1].tolist() == origins


@given(seeds)
@settings(max_examples=30)
def test_any_start_of_a_circle_gives_one_text_and_doubts_move_with_it(seed):
    rng = random.Random(seed)
    repeat = dna(rng, rng.randrange(1, 200))
    circle = repeat + dna(rng, rng.randrange(9)) + rng.choice([repeat, revcomp(repeat)]) + "AC"
    texts = []
    for strand in circle, revcomp(circle):
        start, low = rng.randrange(len(circle)), rng.randrange(len(circle))
        text, high = strand[start:] + strand[:start], rng.randint(low + 1, len(circle))
        scaffolds = scaffolds_of(draft_of([text], [0, 1], [True]), [[0, low, high, 1]])
        scaffolds = scaffolds.from_minimizers()
        (written,) = strings(scaffolds.sequences)
        doubted = "".join(written[a:b] for _, a, b, _ in sorted(scaffolds.doubts.tolist())[::-1])
        assert doubted in (text[low:high], revcomp(text[low:high]))
        texts.append(written)
    assert texts[0] == texts[1]
    assert is_rotation(texts[0], circle)

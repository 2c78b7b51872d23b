"""A graph's picture has its shape: lines meet where their unitigs do, and a circle is round."""

import random
import re

import numpy as np
import pytest
from support import dna

from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph
from abyss_mpi.report import picture

K = 21


def lines_of(texts, depths):
    sequences = encode(*texts)
    svg = picture.graph_picture(
        Graph.of(K, sequences, (sequences.lengths - K + 1) * depths)
    ).result()
    found = re.findall(r'points="([^"]*)" fill="none" stroke="(#\w+)"', svg)
    return [
        (np.array([point.split(",") for point in points.split()], float), colour)
        for points, colour in found
    ]


def test_a_circle_is_round():
    circle = dna(random.Random(1), 5000)
    ((points, _),) = lines_of([circle + circle[: K - 1]], 30)
    radii = np.linalg.norm(points - points[1:].mean(axis=0), axis=1)
    assert radii == pytest.approx(radii.mean(), rel=0.1)
    assert 0 < points.min() < points.max() < picture.WIDTH


@pytest.mark.parametrize(("most", "meeting"), [(5, [3, 3]), (4, [4])])
def test_the_flanks_of_a_repeat_meet_at_it_even_if_it_is_not_drawn(monkeypatch, most, meeting):
    monkeypatch.setattr(picture, "MAX_LINES", most)
    rng = random.Random(2)
    repeat = dna(rng, 300)
    flanks = [dna(rng, 2000) + base + repeat[: K - 1] for base in "AC"]
    flanks += [repeat[1 - K :] + base + dna(rng, 2000) for base in "AC"]
    lines = lines_of([*flanks, repeat], np.array([30, 30, 30, 30, 60]))
    _, counts = np.unique(
        [line[end] for line, _ in lines for end in (0, -1)], axis=0, return_counts=True
    )
    assert sorted(counts) == [1] * 4 + meeting
    assert len({colour for _, colour in lines}) == most - 3

"""Ends choose their partners, and links become joins."""

import random

import numpy as np
import pytest
from hypothesis import given
from support import seeds

from abyss_mpi.core.strands import contig_of
from abyss_mpi.layout.joins import lay_out
from abyss_mpi.layout.partners import accept_partners
from abyss_mpi.mapping.links import Links


def twin_joins(partner_of, sure, refusing):
    """Return the joins as sorted pairs of ends, by the rule written out with a dictionary."""
    joins = set()
    for end, partner in partner_of.items():
        mutual = partner_of.get(partner) == end
        silent = partner not in partner_of and partner not in refusing
        disputed = any(
            other != end and named in (end, partner) for other, named in partner_of.items()
        )
        if end != partner and (mutual or (end in sure and silent and not disputed)):
            joins.add((min(end, partner), max(end, partner)))
    return sorted(joins)


@given(seeds)
def test_partners_are_accepted_as_by_the_twin(seed):
    rng = random.Random(seed)
    for count in [2, 4, 6, 10] * 10:
        partner_of = {end: rng.randrange(count) for end in range(count) if rng.random() < 0.6}
        sure = {end for end in partner_of if rng.random() < 0.7}
        refusing = [end for end in range(count) if end not in partner_of and rng.random() < 0.3]
        pairs = np.array(list(partner_of.items()), np.int64).reshape(-1, 2)
        ends, partners = pairs.T

        mutual = accept_partners(count, ends, partners)
        assert list(map(tuple, pairs[mutual])) == twin_joins(partner_of, (), ())
        flags = np.isin(ends, list(sure))
        accepted = accept_partners(count, ends, partners, flags, np.array(refusing, np.int64))
        joins = sorted(map(tuple, np.sort(pairs[accepted])))
        assert joins == twin_joins(partner_of, sure, refusing)
        assert len(set(pairs[accepted].ravel())) == 2 * len(joins)  # No end is joined twice.


def links_of(*rows):
    sources, targets, gaps = np.array(rows).T
    ones = np.ones(len(rows))
    return Links.of(0, sources, targets, gaps.astype(float), 20 * ones, 50 * ones, 50 * ones)


@given(seeds)
def test_a_layout_is_recovered_despite_a_repeat(seed):
    random = np.random.default_rng(seed)
    lengths, gaps = random.integers(600, 9000, 12), random.integers(0, 900, 12)
    gaps[[2, 8]] += 300
    strands = 2 * random.permutation(12) + random.integers(2, size=12)
    ends = np.cumsum(lengths[contig_of(strands)] + gaps) - gaps
    starts = ends - lengths[contig_of(strands)]
    near = [(i, j) for i in range(12) for j in range(i + 1, 12) if starts[j] - ends[i] < 3000]
    rows = [(strands[i], strands[j], starts[j] - ends[i] + random.normal(0, 15)) for i, j in near]
    for place in (2, 8):  # A short repeat, linked in two places.
        rows += [(strands[place], 24, 0), (24, strands[place + 1], gaps[place] - 300)]
    links = links_of(*np.array(rows).astype(int))
    joins = lay_out(np.append(lengths, 300), np.zeros(13, bool), links, [200, 500], 60)
    assert joins.following[strands].tolist() == [*strands[1:], -1]
    assert joins.gaps[strands[:-1]] == pytest.approx(gaps[:-1], abs=70)


def test_neighbours_that_cannot_both_be_there_are_not_joined():
    links = links_of((0, 2, 100), (0, 4, 300))
    joins = lay_out(np.array([5000] * 3), np.zeros(3, bool), links, [200, 5000], 60)
    assert (joins.following < 0).all()


@pytest.mark.parametrize("is_repeat", [False, True])
def test_a_short_repeat_does_not_lead_from_one_copy_into_another(is_repeat):
    a, x, b, d = 0, 2, 4, 6
    links = links_of((x, d, 100), (a, x, 100), (a, b if is_repeat else d, 300))
    links.support[0] = 30
    joins = lay_out(np.array([5000, 100, 5000, 5000]), np.zeros(4, bool), links, [0], 30)
    assert joins.following[a] == x
    assert joins.following[x] == (-1 if is_repeat else d)

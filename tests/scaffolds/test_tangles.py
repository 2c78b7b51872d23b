"""The graph links two ends only if each has no other way on."""

import random

import numpy as np
import pytest
from planted import path_of, perfectly_read
from support import dna

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Ragged
from abyss_mpi.scaffolds.tangles import tangle_links

K = 21


def contigs_along(graph, *paths):
    return Contigs.none(graph.size).with_paths(Ragged.of(list(map(np.array, paths)), np.int64))


@pytest.mark.parametrize(("copies", "links"), [(0.0, 1), (1.0, 0)])
def test_a_dead_end_blocks_a_link_unless_it_is_a_spare_allele(copies, links):
    rng = random.Random(1)
    left, middle, right, tip = dna(rng, 900), dna(rng, 100), dna(rng, 800), dna(rng, 60)
    genome = left + "A" + middle + "A" + right
    annotated = perfectly_read([genome, middle[40:] + "C" + tip], K, 1)
    graph, (spare,) = annotated.graph, path_of(annotated.graph, middle[-K + 1 :] + "C" + tip)
    annotated.copies[spare // 2] = copies
    first, last = path_of(graph, genome)
    assert len(tangle_links(annotated, contigs_along(graph, [first], [last])).sources) == links


def test_a_contig_that_ends_in_the_first_turns_of_an_array_is_linked_across_it():
    rng = random.Random(2)
    left, right, before, after = dna(rng, 900), dna(rng, 800), dna(rng, 40), dna(rng, 40)
    turns = [before + base + after for base in "AC"]
    genome = left + "".join(turns) + dna(rng, 30) * 3 + right
    annotated = perfectly_read([genome], K, 1)
    graph, path = annotated.graph, path_of(annotated.graph, genome)
    variants = [path_of(graph, turn[20:61])[0] for turn in turns]
    contigs = contigs_along(graph, path[: path.index(variants[1]) + 1], path[-1:])
    contigs.anchors[variants[0] // 2] = True
    links = tangle_links(annotated, contigs)
    assert [*links.sources, *links.targets] in ([0, 2], [3, 1])

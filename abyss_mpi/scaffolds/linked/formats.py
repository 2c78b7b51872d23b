"""Shared barcodes and links are written in the file formats of ARCS and LINKS."""

import re
from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Text, ints
from abyss_mpi.core.strands import is_reverse, reverse, sequence_of
from abyss_mpi.core.tables import distinct
from abyss_mpi.core.text import fill, words
from abyss_mpi.graph.formats import signs
from abyss_mpi.mapping.links import Links
from abyss_mpi.scaffolds.linked.sharing import SharedBarcodes
from abyss_mpi.scaffolds.parts import UNKNOWN_GAP

DISTANCE_CLASSES = np.array([500, 1000, 5000, 10_000])  # LINKS files each link under a distance.


def dot_name(name: bytes) -> bytes:
    """Return a name as Graphviz reads it, in quotes unless it is a plain word or a number."""
    if re.fullmatch(rb"[A-Za-z_]\w*|\d+", name):
        return name
    return b'"%s"' % re.sub(rb'(["\\])', rb"\\\1", name)


def original_gv(names: list[bytes], shared: SharedBarcodes) -> Iterator[Text | bytes]:
    """Yield ARCS's graph, with an edge between each two sequences whose orientation is clear."""
    first, second, weights = shared.oriented
    used = distinct(sequence_of(first), sequence_of(second))
    quoted = words(*(dot_name(names[sequence]) for sequence in used))
    yield b"graph G {\n"
    yield fill("{} [id={}];\n", np.arange(len(used)), quoted).values
    vertices = np.searchsorted(used, [sequence_of(first), sequence_of(second)])
    # The labels 0 to 3 mean head to head, head to tail, tail to head, and tail to tail.
    labels = 3 - 2 * is_reverse(first) - is_reverse(second)
    yield fill("{}--{} [label={}, weight={}];\n", *vertices, labels, weights).values
    yield b"}\n"


def both_ways(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Return links between these ends as source and target strands, each before its reverse."""
    sources = np.column_stack((first, second)).ravel()
    return sources, reverse(np.column_stack((second, first)).ravel())


def main_tsv(names: list[bytes], shared: SharedBarcodes) -> Iterator[Text | bytes]:
    """Yield ARCS's table of the barcodes that each two ends share."""
    yield b"U\tV\tBest_orientation\tShared_barcodes\tU_barcodes\tV_barcodes\tAll_barcodes\n"
    sources, targets = both_ways(shared.links.first, shared.links.second)
    texts = words(*names)
    fields = (
        fill("{}{}", texts.take(sequence_of(sources)), signs(sources)),
        fill("{}{}", texts.take(sequence_of(targets)), signs(targets)),
        words("F", "T").take(shared.best.repeat(2).astype(np.int64)),
        shared.links.counts.repeat(2),
        shared.end_barcodes[sources],
        shared.end_barcodes[reverse(targets)],
        ints(len(sources), fill=shared.all_barcodes),
    )
    yield fill("\t".join(["{}"] * len(fields)) + "\n", *fields).values


def tigpair_checkpoint(links: Links) -> Iterator[Text]:
    """Yield the table of links that LINKS resumes from, where f1 is the first sequence, forward."""

    def numbered(strands: Ints) -> Ragged:
        return fill("{}{}", words("f", "r").take(is_reverse(strands)), sequence_of(strands) + 1)

    sources, targets = both_ways(links.sources, reverse(links.targets))
    gaps = links.gaps.clip(min=UNKNOWN_GAP).repeat(2).astype(np.int64)
    support = links.support.repeat(2).astype(np.int64)
    classes = DISTANCE_CLASSES[np.searchsorted(DISTANCE_CLASSES[:-1], gaps)]
    fields = classes, numbered(sources), numbered(targets), support, support * gaps
    yield fill("{}\t{}\t{}\t{}\t{}\n", *fields).values

"""The strays beside an isolate are not scaffolded: that would add many Ns, on a few pairs each."""

import numpy as np

from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.strands import contig_of
from abyss_mpi.graph.graph import Graph, chain_up
from abyss_mpi.layout.joins import Joins
from abyss_mpi.sample.composition import Sample


def with_strays_apart(
    graph: Graph, contigs: Contigs, joins: Joins, sample: Sample, choice: str
) -> Joins:
    """Return the joins but for those of scaffolds that are strays as a whole."""
    chains, _ = chain_up(joins.following)
    members, unitigs = contig_of(chains.values), contigs.unitigs
    coverage = contigs.paths.sums(graph.coverage[unitigs] // contigs.uses()[unitigs])
    kmers = chains.sums(contigs.kmers(graph)[members])
    is_stray = np.zeros(contigs.paths.size, bool)
    strays = sample.strays(chains.sums(coverage[members]) / kmers, kmers, choice)
    is_stray[members] = strays[chains.owners]
    return joins._replace(following=np.where(is_stray.repeat(2), -1, joins.following))

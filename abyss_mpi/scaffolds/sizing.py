"""A library whose fragments are longer than the contigs is sized on the others' scaffolds."""

from collections.abc import Sequence

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.linking import contig_places
from abyss_mpi.layout.joins import Joins, on_scaffolds
from abyss_mpi.mapping.spanning import MappedLibrary
from abyss_mpi.mapping.survey import Mapping


def size_on_scaffolds(
    mapping: Mapping, resolved: ResolvedContigs, libraries: Sequence[MappedLibrary], joins: Joins
) -> bool:
    """Try again to size the libraries that have no size, and return whether any now has one."""
    unsized = [mapped for mapped in libraries if not mapped.fragments]
    if not unsized or not joins.size:
        return False
    places = mapping.ranks.from_root(
        lambda: on_scaffolds(contig_places(resolved.annotated, resolved.contigs), joins)
    )
    with mapping.log.stage("sizing") as stage:
        for mapped in unsized:
            mapped.learn(mapping.spanning.census(mapping.ranks, mapped, places), places.lengths)
            if mapped.fragments:
                mapped.settle()
                stage.note(**{mapped.library.name: mapped.fragments.describe()})
    return any(mapped.fragments for mapped in unsized)

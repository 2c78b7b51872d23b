"""Within a run, the maps cut the weak joins that they contradict, and then join the scaffolds."""

from collections.abc import Sequence

import numpy as np

from abyss_mpi.contigs.build import ResolvedContigs
from abyss_mpi.contigs.cutting import cut_back
from abyss_mpi.contigs.linking import contig_places
from abyss_mpi.contigs.paths import Contigs
from abyss_mpi.core.arrays import Flags, Ints, Rows, ints
from abyss_mpi.core.strands import contig_of, reverse
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.layout.joins import Joins, Scaffolding, lay_out, on_scaffolds
from abyss_mpi.mapping.links import Links
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.parallel.log import Log
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.long.reads import LongReads
from abyss_mpi.scaffolds.optical.cmap import Maps
from abyss_mpi.scaffolds.optical.conflicts import find_conflicts
from abyss_mpi.scaffolds.optical.links import MAP_LADDER, map_links
from abyss_mpi.scaffolds.optical.placements import MapPlacements
from abyss_mpi.scaffolds.optical.support import weak_places

NO_CUTS = ints(0, 3)
MIN_PLACED_SHARE = 0.05  # Of the maps' length. With less, they are most likely of another genome.


def revise_by_maps(
    mapping: Mapping, resolved: ResolvedContigs, joins: Joins, long_reads: LongReads | None,
    maps: Sequence[Maps],
) -> tuple[Contigs, Joins, Rows]:  # fmt: skip
    """Return the contigs and joins with the weak conflicts cut, and the maps' joins added.

    Also return for each conflict that was cut: the set of maps, the map's ID, and the position.
    """
    annotated, contigs = resolved.annotated, resolved.contigs
    ranks, graph, cuts = mapping.ranks, annotated.graph, NO_CUTS
    with mapping.log.stage("optical maps") as stage:
        sets = place_scaffolds(mapping, contigs, joins, maps)
        if conflicts := ranks.broadcast(find_conflicts(sets)):
            places = contig_places(annotated, contigs)
            weak = weak_places(mapping, on_scaffolds(places, joins), long_reads, conflicts)
            if len(nodes := weak[weak >= 0]):
                cuts = np.array([each[3:] for each in conflicts])[weak >= 0]
                contigs, joins = cut_after(contigs, joins, places.strands[::2] >= 0, nodes)
                sets = place_scaffolds(mapping, contigs, joins, maps)
        lengths, before = contigs.kmers(graph) + graph.k - 1, joins.size

        def with_map_joins() -> Joins:
            links = Links.joined([map_links(placed) for placed in sets])
            links = Scaffolding.of(lengths, joins).to_contigs(links)
            more = lay_out(lengths, contigs.circular, links, MAP_LADDER, graph.k, joins)
            # Contigs overlap by less than k, so a more negative gap is only the map's error.
            is_new = more.following != joins.following
            return more._replace(gaps=np.where(is_new, more.gaps.clip(min=0), more.gaps))

        joins = ranks.from_root(with_map_joins)
        warn_of_foreign_maps(sets, mapping.log)
        placed = sum(len(each.placements) for each in sets)
        stage.note(
            placed=placed, conflicts=len(conflicts), cuts=len(cuts), joins=joins.size - before
        )
    return contigs, joins, cuts


def place_scaffolds(
    mapping: Mapping, contigs: Contigs, joins: Joins, maps: Sequence[Maps]
) -> list[MapPlacements]:
    """Spell the scaffolds that these joins make, and place them on each set of maps."""
    ranks, chains = mapping.ranks, chain_up(joins.following)[0]
    circular = contigs.circular[contig_of(chains.values)]
    in_order = contigs._replace(paths=contigs.along(chains.values), circular=circular)
    draft = Draft.of(mapping, in_order, chains, joins)
    return [MapPlacements.of(ranks, draft, each) for each in maps]


def cut_after(contigs: Contigs, joins: Joins, unique: Flags, nodes: Ints) -> tuple[Contigs, Joins]:
    """Cut between each of these unique nodes and the next, in its contig or beyond a join."""
    refuted = np.zeros(2 * len(unique), bool)
    refuted[nodes] = True
    cut = cut_back(contigs, unique, np.zeros_like(unique), refuted)
    # An end that is left keeps its last node, and with that its join.
    new_ends = ints(len(refuted), fill=-1)
    new_ends[cut.last_nodes] = np.arange(2 * cut.paths.size)
    new_ends = np.where(refuted[contigs.last_nodes], -1, new_ends[contigs.last_nodes])
    ends = np.flatnonzero(joins.following >= 0)
    ends = ends[np.minimum(new_ends[ends], new_ends[reverse(joins.following[ends])]) >= 0]
    return cut, joins.renumbered(ends, new_ends, cut.paths.size)


def warn_of_foreign_maps(sets: list[MapPlacements], log: Log) -> None:
    """Warn, on the root, of each set of maps on which hardly any scaffold has a place."""
    for placed in sets:
        positions = placed.map_labels.positions
        covered = sum(np.ptp(positions[each.theirs]) for each in placed.placements)
        if log.ranks.is_root and covered < MIN_PLACED_SHARE * placed.maps.lengths.sum():
            log.warn(
                "foreign_maps",
                f"{placed.maps.path}: hardly any sequence aligns to its maps: they may be of "
                f"another genome or not of the motif {placed.maps.motif}, or the sequences "
                "are too short",
                float(covered / placed.maps.lengths.sum()),
                MIN_PLACED_SHARE,
            )

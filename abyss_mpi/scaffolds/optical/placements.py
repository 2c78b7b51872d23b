"""A placement is an alignment that chance does not explain, and that no better one excludes.

The scaffolds are also aligned to shuffled maps. The best of those scores fall off exponentially,
which says how many false alignments the whole draft would have with any given score.
"""

import math
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Floats, Ints
from abyss_mpi.core.strands import forward_strand, is_reverse, sequence_of
from abyss_mpi.parallel import Ranks
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.optical.alignment import MIN_SCORE, MapAlignments, extend_seeds
from abyss_mpi.scaffolds.optical.cmap import Maps
from abyss_mpi.scaffolds.optical.labels import Digest, Labels
from abyss_mpi.scaffolds.optical.seeds import find_seeds

SHUFFLES = 3
TAIL = 40  # The fall of the chance scores is measured on so many of the best.
# A false alignment also seldom reaches both ends of its scaffold, or finds room on the map.
MIN_CONFIDENCE = 1
INDEL, INDEL_SHARE = 800, 0.08  # An interval that is further off says nothing about stretch.
TIE = 5  # An alignment whose score is this near to a better one's may be the true one.


class Placement(NamedTuple):
    """A placement pairs labels of a scaffold's forward strand with those of a strand of a map."""

    scaffold: int
    strand: int  # Of the map.
    score: float
    confidence: float  # -log10 of the false alignments with this score that the draft would have.
    ours: Ints
    theirs: Ints


class MapPlacements(NamedTuple):
    """These are the scaffolds on the maps of one enzyme. Only the root has any placements."""

    maps: Maps
    map_labels: Labels
    digest: Digest  # Of the scaffolds,
    labels: Labels  # and their labels.
    placements: list[Placement]  # In order along the scaffolds.

    @classmethod
    def of(cls, ranks: Ranks, draft: Draft, maps: Maps) -> "MapPlacements":
        """Digest a draft that all ranks hold, and let each align its share of the scaffolds."""
        digest = ranks.from_root(lambda: Digest.of(draft, maps.motif))
        labels = ranks.from_root(digest.labels)
        map_labels = Labels.of(maps.positions, maps.sites, 0 * maps.positions.values, maps.lengths)
        ours = forward_strand(np.argsort(-labels.lengths, kind="stable")[ranks.rank :: ranks.size])

        def align(targets: Labels) -> MapAlignments:
            return extend_seeds(labels, targets, find_seeds(labels, targets, ours))

        chance = [align(map_labels.shuffled(seed)).scores for seed in range(SHUFFLES)]
        by_chance = ranks.concatenate(np.concatenate(chance))
        found = ranks.gather(confident(align(map_labels), labels, map_labels, by_chance))
        placements = without_excluded([each for part in found for each in part], map_labels)
        return cls(maps, map_labels, digest, labels, placements)

    def without(self, scaffolds: Ints) -> "MapPlacements":
        """Return the placements of the other scaffolds."""
        return self._replace(placements=[p for p in self.placements if p.scaffold not in scaffolds])

    def stretches(self) -> Floats:
        """Return, for each map, its length over that of the scaffolds that lie on it."""
        seen, sizes = np.ones((2, len(self.maps.names)))
        for each in self.placements:
            theirs = np.diff(self.map_labels.positions[each.theirs])
            ours = np.diff(self.labels.positions[each.ours])
            is_plain = np.diff(self.labels.unknown[each.ours]) == 0
            is_plain &= abs(theirs - ours) < INDEL + INDEL_SHARE * ours
            seen[sequence_of(each.strand)] += theirs[is_plain].sum()
            sizes[sequence_of(each.strand)] += ours[is_plain].sum()
        return seen / sizes


def confidences_of(scores: Floats, chance: Floats) -> Floats:
    """Return -log10 of the false alignments with each score or more, given all shuffles' scores."""
    best = np.sort(np.append(chance, MIN_SCORE))[-TAIL:]
    # Their count falls by a factor of e for each `scale`. A likelihood ratio's is never below 1.
    scale = max(float(np.mean(best - best[0])), 1)
    return ((scores - best[0]) / scale - math.log(len(best) / SHUFFLES)) / math.log(10)


def confident(
    found: MapAlignments, labels: Labels, maps: Labels, chance: Floats
) -> list[Placement]:
    """Return the alignments that chance does not explain."""
    confidences, placements = confidences_of(found.scores, chance), []
    for index in np.flatnonzero(confidences >= MIN_CONFIDENCE).tolist():
        ours, theirs = found.ours.item(index), found.theirs.item(index)
        scaffold, strand = int(sequence_of(labels.strands[ours[0]])), int(maps.strands[theirs[0]])
        scores = float(found.scores[index]), float(confidences[index])
        placements.append(Placement(scaffold, strand, *scores, ours, theirs))
    return placements


def without_excluded(placements: list[Placement], maps: Labels) -> list[Placement]:
    """Drop each placement that mostly covers the same labels as a better one, of either side.

    Near ties for one stretch of a scaffold are both dropped if they are on one map, as copies of a
    repeat. On two maps both stay, since those may overlap or be two haplotypes.
    """
    placements = sorted(placements, key=lambda each: (-each.score, each.ours[0], each.theirs[0]))
    mirrors, tied = maps.mirrors, set()
    on_scaffolds: dict[int, int] = {}  # The best placement that covers each label.
    on_maps: dict[int, int] = {}
    kept = []
    for number, each in enumerate(placements):
        ends = mirrors[each.theirs[[-1, 0]]] if is_reverse(each.strand) else each.theirs[[0, -1]]
        ours, theirs = range(each.ours[0], each.ours[-1] + 1), range(ends[0], ends[1] + 1)
        if rival_in(on_maps, theirs) is not None:
            continue
        if (rival := rival_in(on_scaffolds, ours)) is not None:
            if placements[rival].score - each.score > TIE:
                continue
            if sequence_of(placements[rival].strand) == sequence_of(each.strand):
                tied |= {rival, number}
        on_scaffolds |= {label: number for label in ours if label not in on_scaffolds}
        on_maps |= {label: number for label in theirs if label not in on_maps}
        kept.append(number)
    untied = (placements[number] for number in kept if number not in tied)
    return sorted(untied, key=lambda each: (each.ours[0], each.theirs[0]))


def rival_in(owners: dict[int, int], labels: range) -> int | None:
    """Return the best placement that covers some of these labels, if most of them are covered."""
    rivals = [owners[label] for label in labels if label in owners]
    return min(rivals) if 2 * len(rivals) > len(labels) else None

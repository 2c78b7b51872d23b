"""Linked reads undo the joins that no molecule spans, and join the ends that share barcodes."""

import copy
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse, sequence_of
from abyss_mpi.core.tables import pair_keys, take
from abyss_mpi.layout.joins import Joins, Scaffolding, join_scaffolds
from abyss_mpi.mapping.links import Links
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.scaffolds.linked.gaps import gap_scale, with_gaps
from abyss_mpi.scaffolds.linked.molecules import BarcodedMolecules, find_cuts, find_molecules
from abyss_mpi.scaffolds.linked.pairs import BarcodedPairs
from abyss_mpi.scaffolds.linked.sharing import SharedBarcodes, best_links, count_end_barcodes
from abyss_mpi.settings import Settings

CUT_REACH = 2000  # Molecules place a cut only roughly, so a gap this near to it takes the blame.
# Only some of a sequence's molecules both leave it at a given end and clearly favour that end. So
# it is sure to be oriented only with this many molecules for each barcode that a join needs.
SURE_MOLECULES = 16
LAST_MIN_LENGTH = 30_000  # The last rounds pass over shorter sequences, which may block a join.


class BarcodedContigs(NamedTuple):
    """These are the contigs to scaffold, with this rank's pairs on them."""

    pairs: BarcodedPairs
    lengths: Ints
    circular: Flags


def on_scaffolds(contigs: BarcodedContigs, joins: Joins) -> tuple[Scaffolding, BarcodedPairs]:
    """Return the scaffolds that these joins make, and the pairs moved onto them.

    The pairs are in order of barcode, scaffold and position.
    """
    scaffolding, pairs = Scaffolding.of(contigs.lengths, joins), contigs.pairs
    contig_strands = forward_strand(pairs.sequences)
    strands = scaffolding.strands[contig_strands]
    scaffolds = sequence_of(strands)
    to_end = scaffolding.remaining[contig_strands] + contigs.lengths[pairs.sequences]
    to_end -= pairs.positions
    positions = np.where(is_reverse(strands), to_end, scaffolding.lengths[scaffolds] - to_end)
    order = np.lexsort((pair_keys(scaffolds, positions.clip(min=0)), pairs.barcodes))
    return scaffolding, take(BarcodedPairs(pairs.barcodes, scaffolds, positions), order)


def without_unspanned(ranks: Ranks, contigs: BarcodedContigs, joins: Joins) -> tuple[Joins, int]:
    """Return the joins but for those that hardly a molecule spans, and how many those were."""
    scaffolding, pairs = on_scaffolds(contigs, joins)
    cuts = find_cuts(ranks, find_molecules(ranks, pairs), scaffolding.lengths)
    # Each join is named by its end that points along the scaffold's forward strand.
    ends = np.flatnonzero((joins.following >= 0) & (is_reverse(scaffolding.strands) == 0))
    scaffolds, half_gaps = sequence_of(scaffolding.strands[ends]), joins.gaps[ends] / 2
    middles = scaffolding.lengths[scaffolds] - scaffolding.remaining[ends] + half_gaps
    kept, count = copy.deepcopy(joins), 0
    for scaffold, position in cuts:
        near_cut = (scaffolds == scaffold) & (abs(middles - position) < half_gaps + CUT_REACH)
        refuted = ends[near_cut]
        for side in (refuted, reverse(joins.following[refuted])):
            kept.following[side], kept.gaps[side] = -1, 0
        count += len(refuted)
    return kept, count


def sure_length(
    ranks: Ranks, molecules: BarcodedMolecules, lengths: Ints, settings: Settings
) -> int:
    """Return the length from which chance does not decide whether a sequence gets oriented.

    Only molecules that end inside a sequence tell its head from its tail. A draft of short
    sequences has to make do with them, so this is at most half of the N50.
    """
    molecules_per_base = ranks.total(len(molecules.starts)) / max(lengths.sum(), 1)
    length = SURE_MOLECULES * max(settings.arcs_links, 1) / max(molecules_per_base, 1e-9)
    return int(min(length, weighted_median(lengths, lengths) / 2))


def join_by_barcodes(
    ranks: Ranks, contigs: BarcodedContigs, joins: Joins, settings: Settings, log: Log
) -> tuple[Joins, SharedBarcodes, Links]:
    """Add joins in rounds, since longer scaffolds have longer ends to count barcodes on.

    Also return, on the root, the shared barcodes and the links of the scaffolds as they were given.
    """
    joins, shortest = copy.deepcopy(joins), settings.arcs_shortest
    scaffolding, pairs = on_scaffolds(contigs, joins)
    molecules = find_molecules(ranks, pairs)
    scale = gap_scale(ranks, molecules, scaffolding.lengths)
    sure = sure_length(ranks, molecules, scaffolding.lengths, settings)
    first_shared = count_end_barcodes(ranks, pairs, scaffolding.lengths, shortest, settings)
    first_links = with_gaps(ranks, scale, pairs, scaffolding.lengths, first_shared.oriented)
    if sure > shortest:
        log.say(
            f"note: sequences of {sure} bases or more have enough molecules, and are joined first"
        )
    min_lengths = (max(length, shortest) for length in (sure, shortest, LAST_MIN_LENGTH))
    for min_length in dict.fromkeys(min_lengths):  # Each is used once, in this order.
        while True:
            shared = count_end_barcodes(ranks, pairs, scaffolding.lengths, min_length, settings)
            best = best_links(shared, settings)
            links = with_gaps(ranks, scale, pairs, scaffolding.lengths, best)
            links = scaffolding.to_contigs(links)
            joined = ranks.is_root and join_scaffolds(
                contigs.lengths, contigs.circular, links, joins, min_length, overlap=0
            )
            if not ranks.any(joined):
                break
            joins = ranks.broadcast(joins)
            scaffolding, pairs = on_scaffolds(contigs, joins)
    return joins, first_shared, first_links

"""The observations of a slab of sites are weighed, to call each base and to say how sure it is.

A weight is 10 log10 of how much likelier a read's base is if it is true than if it is an error.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Array, Ints, Rows, Text, columns, copy_words, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.core.tables import run_starts
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.polishing.doubts import CONTRADICTED, ONE_READ, REPEAT, SECOND_ALLELE, SURE
from abyss_mpi.polishing.false_joins import find_false_joins
from abyss_mpi.polishing.fitting import INDEL_COST, MAX_INDEL
from abyss_mpi.polishing.meeting_ends import find_meeting_ends
from abyss_mpi.polishing.observations import (
    CONFLICT,
    DELETION,
    DETAIL_SHIFT,
    FRAGMENT,
    POOR_MATCH,
    SLAB,
    SPAN,
    SUBSTITUTION,
    TIED,
    class_of,
    detail_of,
    group_of,
    kind_of,
    site_of,
)

# By quality class: about its middle quality, and 5 because an error has three bases to choose from.
WEIGHTS = np.array([10, 19, 30, 35])
GOOD_WEIGHT = 35  # That of a match in a span.
TWO_READS = 60  # The least that two good reads weigh.
# All untied reads together weigh this much at most: more than one tied read, and less than two.
# It takes two good ones to reach that, so one alone loses to a tied read.
MAX_UNTIED_WEIGHT = 45
# An error at a motif recurs on one strand, so what a strand has beyond two reads counts a quarter.
MAX_STRAND_WEIGHT, STRAND_DISCOUNT = 2 * GOOD_WEIGHT, 4
ALLELE_RATIO = 4  # A second allele is strong from a quarter of the first, which errors never reach.
# Good reads hold a base as one of two haplotypes from a third of the other's weight. It then stays,
# so that the phase of its neighbours does.
HAPLOTYPE_RATIO = 3
SURE_MARGIN = 30  # A call that leads by less is weak. One good read leads by this much.
# Beside a false join, the half of the reads that face it are in conflict. Half of that is asked
# for, beyond twice the share that chimeras give to the whole slab.
MIN_CONFLICTS, CONFLICT_RATIO, BACKGROUND_FACTOR = 2, 4, 2
BLIND_BASES = INDEL_COST + MAX_INDEL  # So near its end, a read cannot pay for an indel.
# The columns of an allele's sums: the weight of each group of reads, their number, how many of
# them are blind to indels, and how many are in conflict.
UNTIED_FORWARD, UNTIED_REVERSE, TIED_FORWARD, TIED_REVERSE = range(4)
READS, BLIND, CONFLICTS, WIDTH = range(4, 8)


class Calls(NamedTuple):
    """These are the results for some slabs, each in order of site."""

    edits: Ints  # An observation of each allele that replaces the draft's.
    doubts: Rows  # Rows of (first site, end site, reason).
    weak: Rows  # Rows of (site, the weight by which the call leads).
    false_joins: Ints  # A site within each,
    meeting_ends: Ints  # and within each place where two molecules may have run together.

    @classmethod
    def joined(cls, parts: "list[Calls]") -> "Calls":
        """Merge the results of different slabs."""
        none = cls(ints(0), ints(0, 3), ints(0, 2), ints(0), ints(0))
        edits, doubts, weak, *cuts = map(np.concatenate, zip(none, *parts, strict=True))
        doubts, weak = (rows[np.argsort(rows[:, 0])] for rows in (doubts, weak))
        return cls(np.sort(edits), doubts, weak, *map(np.sort, cuts))


def call_slab(observations: Ints, first_site: int, size: int, is_community: bool = False) -> Calls:
    """Call the `size` sites of a slab from their observations, which this overwrites."""
    changes, (fragments, untied) = np.zeros((size + 1, WIDTH), np.int32), ints(2, len(observations))
    fragment_count, untied_count, spans, conflicts = sort_out(observations, fragments, untied)
    fragments, untied = fragments[:fragment_count], untied[:untied_count]
    cuts = find_false_joins(fragments, is_community), find_meeting_ends(fragments, untied)
    background = conflicts / max(spans, 1)
    others = np.sort(observations[: pile_up(observations, changes)])
    reasons, margins = np.empty((2, size), np.uint8)
    count = call_sites(changes, others, background, ints(4, WIDTH, fill=0), reasons, margins)
    runs, weak = run_starts(reasons), np.flatnonzero(margins < SURE_MARGIN)
    doubts = columns(first_site + runs[:-1], first_site + runs[1:], reasons[runs[:-1]])
    doubts = doubts[doubts[:, 2] != SURE]
    weak = columns(first_site + weak, margins[weak])
    return Calls(others[:count].copy(), doubts, weak, *cuts)


@kernel
def sort_out(observations: Ints, fragments: Ints, untied: Ints) -> tuple[int, int, int, int]:
    """Copy out the fragments and the untied spans. Count those, all spans, and the conflicts."""
    fragment_count = untied_count = spans = conflicts = 0
    for observation in observations:
        kind = kind_of(observation)
        fragments[fragment_count] = untied[untied_count] = observation
        fragment_count += kind == FRAGMENT
        untied_count += (kind == SPAN) & (group_of(observation) < TIED)
        spans, conflicts = spans + (kind <= CONFLICT), conflicts + (kind == CONFLICT)
    return fragment_count, untied_count, spans, conflicts


@kernel
def pile_up(observations: Ints, changes: Array) -> int:
    """Record how the sums of the draft's bases change from site to site.

    Move the observations of other alleles to the front, and count them.
    """
    count = 0
    for observation in observations:
        site, kind, group = site_of(observation) % SLAB, kind_of(observation), group_of(observation)
        if kind == FRAGMENT:
            continue
        end, weight, reads = site + 1, -GOOD_WEIGHT, -1  # It takes back what its span gave.
        if kind <= CONFLICT:
            end, weight, reads = site + detail_of(observation), GOOD_WEIGHT, 1
            changes[site, CONFLICTS] += kind == CONFLICT
            changes[end, CONFLICTS] -= kind == CONFLICT
            # A span that meets the edge of the slab goes on in the next.
            first = min(site + BLIND_BASES * (site > 0), end)
            last = max(end - BLIND_BASES * (end < len(changes) - 1), first)
            changes[site, BLIND] += 1
            changes[first, BLIND] -= 1
            changes[last, BLIND] += 1
            changes[end, BLIND] -= 1
        elif kind == POOR_MATCH:
            weight, reads = WEIGHTS[class_of(observation)] - GOOD_WEIGHT, 0
        elif kind != SUBSTITUTION or detail_of(observation) != UNKNOWN:
            observations[count], count = observation, count + 1
        changes[site, group] += weight
        changes[end, group] -= weight
        changes[site, READS] += reads
        changes[end, READS] -= reads
    return count


@inline
def tied_weight(sums: Array) -> int:
    """Return the plain weight of an allele's tied reads."""
    return sums[TIED_FORWARD] + sums[TIED_REVERSE]


@inline
def untied_weight(sums: Array) -> int:
    """Return the plain weight of an allele's untied reads."""
    return sums[UNTIED_FORWARD] + sums[UNTIED_REVERSE]


@inline
def discounted(weight: int) -> int:
    """Return what the reads of one strand count for."""
    return min(weight, MAX_STRAND_WEIGHT + (weight - MAX_STRAND_WEIGHT) // STRAND_DISCOUNT)


@inline
def score_of(sums: Array, other: Array) -> int:
    """Return the weight of an allele beside another. Their untied reads keep their proportion."""
    tied = discounted(sums[TIED_FORWARD]) + discounted(sums[TIED_REVERSE])
    most_untied = max(untied_weight(sums), untied_weight(other), TWO_READS)
    return tied + untied_weight(sums) * MAX_UNTIED_WEIGHT // most_untied


@inline
def sum_allele(others: Ints, index: int, sums: Ints) -> int:
    """Sum the observations of the allele at this index, and return the index of the next."""
    allele = others[index] >> DETAIL_SHIFT
    for column in range(WIDTH):
        sums[column] = 0
    while index < len(others) and others[index] >> DETAIL_SHIFT == allele:
        sums[group_of(others[index])] += WEIGHTS[class_of(others[index])]
        sums[READS] += 1
        index += 1
    return index


@inline
def is_strong(second: Array, first: Array) -> bool:
    """Return whether a second allele is too heavy for errors. Enough tied reads decide alone."""
    ours, theirs = tied_weight(second), tied_weight(first)
    if ours + theirs < 2 * TWO_READS:
        ours, theirs = ours + untied_weight(second), theirs + untied_weight(first)
    return ours >= TWO_READS and ALLELE_RATIO * ours >= theirs


@inline
def reason_for(sums: Array) -> int:
    """Return the reason to doubt a base that has no rival."""
    if sums[READS] <= 1:
        return ONE_READ
    return SURE if tied_weight(sums) else REPEAT


@inline
def is_haplotype(draft: Array, rival: Array) -> bool:
    """Return whether the draft's base is one of two in the sample: on both strands, if tied."""
    if not tied_weight(rival):
        return is_strong(draft, rival)
    weaker_strand = min(draft[TIED_FORWARD], draft[TIED_REVERSE])
    is_heavy = HAPLOTYPE_RATIO * tied_weight(draft) >= tied_weight(rival)
    return is_heavy and 2 * weaker_strand >= TWO_READS


@inline
def strongest_rival(others: Ints, index: int, allele: Ints, rival: Ints) -> tuple[int, int]:
    """Sum the best allele of a site in `rival`. Return it, and the index of the next site."""
    site, best = site_of(others[index]), -1
    while index < len(others) and site_of(others[index]) == site:
        observation, index = others[index], sum_allele(others, index, allele)
        if best < 0 or score_of(allele, rival) > score_of(rival, allele):
            best = observation
            copy_words(allele, rival, WIDTH)
    return best, index


@kernel
def call_sites(
    changes: Array, others: Ints, background: float, room: Rows, reasons: Text, margins: Text
) -> int:
    """Write each site's reason for doubt and margin. Move the edits to the front of `others`."""
    running, draft, rival, allele = room[0], room[1], room[2], room[3]
    index = count = 0
    for site in range(len(reasons)):
        for column in range(WIDTH):
            running[column] += changes[site, column]
        # A base that no placed read holds came from reads that have no place here, as in a repeat.
        reads = running[READS]
        margin = MAX_UNTIED_WEIGHT
        if reads and tied_weight(running) < SURE_MARGIN:  # More is sure, which spares a division.
            margin = score_of(running, running)
        reason = reason_for(running)
        if index < len(others) and site_of(others[index]) % SLAB == site:
            edit, index = strongest_rival(others, index, allele, rival)
            seeing = max(reads - running[BLIND] * (kind_of(edit) >= DELETION), 0)
            for column in range(WIDTH):
                draft[column] = running[column] * seeing // max(reads, 1)
            draft_score = score_of(draft, rival) if seeing else MAX_UNTIED_WEIGHT
            lead = draft_score - score_of(rival, draft)
            margin = abs(lead)
            if lead < 0 and not is_haplotype(draft, rival):
                others[count], count = edit, count + 1
                reason = SECOND_ALLELE if is_strong(draft, rival) else reason_for(rival)
            elif is_strong(rival, draft):
                reason, margin = SECOND_ALLELE, SURE_MARGIN  # Either is in the sample.
            if reason == SURE and margin < SURE_MARGIN:
                reason = SECOND_ALLELE
        excess = running[CONFLICTS] - int(BACKGROUND_FACTOR * background * reads)
        if excess >= MIN_CONFLICTS and CONFLICT_RATIO * excess >= reads:
            reason = CONTRADICTED
        reasons[site], margins[site] = reason, min(margin, SURE_MARGIN)
    return count

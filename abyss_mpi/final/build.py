"""The scaffolds are sorted into records that are kept and records that are dropped, with reasons.

Start at `make_final`.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, offsets
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.core.sequences import base_counts, gc_shares
from abyss_mpi.final.adapters import adapter_spans
from abyss_mpi.final.dnaa import find_dnaa
from abyss_mpi.final.phix import find_phix
from abyss_mpi.final.records import Records
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH
from abyss_mpi.graph.depth import MAX_REPEAT_KMERS, MIN_HEMIZYGOUS_SHARE
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.memory import require_memory
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.sample.composition import (
    MIN_EQUAL_SHARE,
    MIN_GENOME,
    MIN_UNPOPPED_HETEROZYGOSITY,
    THIN_DEPTH,
    Composition,
    are_foreign,
    typical_depth,
)
from abyss_mpi.sample.similarity import REPEAT_COPY, Weighted, are_second_copies, table_bytes
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.molecules import REPEATS_AT_BOTH_ENDS
from abyss_mpi.settings import Settings

# A record has the first of these that holds.
REASONS = "adapter", "phix", "homopolymer", "other_organism", "thin", "second_copy", "short", "kept"
KEPT, NOT_THE_SAMPLE = REASONS.index("kept"), range(REASONS.index("thin"))
NOTES = "-", "thin", "repeat", "half_depth"
MAX_ONE_BASE = 0.9  # A homopolymer that was assembled from reads has their errors in it.
MAX_CRUMB = 500  # A shorter record may be only the bases around one variant of a repeat.
MIN_PLASMID = 700  # A plasmid may be lost from most cells. A shorter circle is a tandem repeat.


class Final(NamedTuple):
    """This holds every record: those that are kept, longest first, and then the others."""

    records: Records
    reasons: Ints
    notes: Ints
    repeat_copies: Floats  # Of a repeat that was written once, and 0 for any other record.
    gc: Floats
    depths: ReadDepths  # Of the libraries that were assembled.
    is_control: bool  # Whether the sample is PhiX itself.

    @property
    def kept(self) -> Ints:
        """Return the numbers of the records that are kept."""
        return np.flatnonzero(self.reasons == KEPT)

    @property
    def dropped(self) -> Ints:
        """Return the numbers of the others."""
        return np.flatnonzero(self.reasons != KEPT)

    @property
    def depth(self) -> float:
        """Return the depth of one copy, which is that of the median base that is kept."""
        return weighted_median(self.depths.totals[self.kept], self.records.lengths[self.kept])


def make_final(
    ranks: Ranks,
    scaffolds: Scaffolds,
    composition: Composition,
    adapters: Collection[str],
    settings: Settings,
    log: Log,
) -> Final:
    """Return, on every rank, the records of the scaffolds and what becomes of each.

    `adapters` are those that the reads showed.
    """
    draft, molecules = scaffolds.draft, scaffolds.molecules
    unused = [library.name for library in settings.depth_only_libraries]
    scaffolds = scaffolds._replace(depths=scaffolds.depths.without(unused))
    with log.stage("final") as stage:
        phix, is_control = find_phix(ranks, draft, scaffolds.depths.totals * draft.known_lengths)
        halves = at_half_depth(scaffolds, phix, composition)
        verdicts = phix, *judge_scaffolds(ranks, scaffolds, phix, halves, composition, settings)
        spans = adapter_spans(ranks, draft, adapters)

        def sort_records() -> Final:
            records, in_span = Records.of(draft, spans)
            bounds = offsets(records.parts.lengths)[records.parts.starts]
            counts = base_counts(Ragged(draft.pieces.values, bounds))
            phix, foreign, thin, copies = (flags[records.scaffolds] for flags in verdicts)
            plain = counts.max(axis=1) >= MAX_ONE_BASE * counts.sum(axis=1)
            short = records.lengths < settings.min_length
            faults = [in_span, phix, plain, foreign, thin, copies, short]
            reasons = np.select(faults, range(KEPT), KEPT)
            order = np.lexsort((-records.lengths, reasons != KEPT))
            records = from_dnaa(records.take(order), draft, int((reasons == KEPT).sum()), log)
            own, gc = molecules.take(records.scaffolds), gc_shares(counts)[order]
            is_thin = own.depths < THIN_DEPTH * composition.depth
            notes = np.select([is_thin, own.copies > 0, halves[records.scaffolds]], [1, 2, 3])
            depths = scaffolds.depths.take(records.scaffolds)
            return Final(records, reasons[order], notes, own.copies, gc, depths, is_control)

        final = ranks.from_root(sort_records)
        counts = np.bincount(final.reasons, minlength=len(REASONS)).tolist()
        stage.note(**{name: count for name, count in zip(REASONS, counts, strict=True) if count})
    return final


def at_half_depth(scaffolds: Scaffolds, phix: Flags, composition: Composition) -> Flags:
    """Return which scaffolds of a diploid are of one haplotype: an allele, or a sex chromosome."""
    totals = scaffolds.depths.totals
    depth = typical_depth(totals, scaffolds.draft.known_lengths * ~phix)
    return (totals < MAX_ALLELE_DEPTH * depth) & composition.has_haplotypes


def judge_scaffolds(
    ranks: Ranks, scaffolds: Scaffolds, phix: Flags, halves: Flags, composition: Composition,
    settings: Settings,
) -> tuple[Flags, Flags, Flags]:  # fmt: skip
    """Return which scaffolds are of another organism, too thin to keep, or second copies."""
    draft, molecules = scaffolds.draft, scaffolds.molecules
    lengths = draft.known_lengths
    plasmids = draft.circular & (lengths >= MIN_PLASMID)
    thin = molecules.strays & composition.can_spare(molecules.depths) & (settings.thin == "auto")
    thin |= (molecules.depths < THIN_DEPTH * composition.depth) & (settings.thin == "drop")
    thin &= ~plasmids
    sequences, foreign = draft.pieces.merged(draft.starts), np.zeros(draft.size, bool)
    # Of two species in about equal parts, neither is the main one.
    has_main = 0 < composition.other_share < MIN_EQUAL_SHARE
    if settings.expect == "isolate" and settings.thin != "keep" and has_main:
        foreign = ranks.from_root(
            lambda: are_foreign(sequences, molecules.depths, molecules.strays)
        )
        foreign = foreign & ~thin & ~(plasmids & (lengths < MIN_GENOME))
    own = ~thin & ~phix & ~foreign

    # More than a crumb of a repeat goes only if circles hold it, as they leave it no other place.
    crumbs = lengths < MAX_CRUMB
    repeats = own & ~draft.circular & (molecules.reasons == REPEATS_AT_BOTH_ENDS)
    repeats &= crumbs | (draft.circular.any() & (lengths < MAX_REPEAT_KMERS))
    size = table_bytes(int(max(lengths[halves].sum(), lengths[repeats].sum())))
    require_memory(ranks, settings.memory, "finding second copies", 0, size)

    # A second copy lies in a circle or in a longer scaffold. The longest is first.
    places = np.arange(draft.size, 0, -1) + draft.size * draft.circular
    holders = Weighted(sequences, places * (own & (lengths >= settings.min_length)))
    alleles = Weighted(sequences, (places + 1) * (own & halves & ~plasmids))
    # Close haplotypes are merged but for short stretches. So long scaffolds at half depth are of an
    # X and a Y, and neither is a copy of the other.
    is_male = composition.alleles.heterozygosity < MIN_UNPOPPED_HETEROZYGOSITY
    long_halves = lengths[own & halves & (lengths >= MAX_REPEAT_KMERS)].sum()
    is_male &= bool(long_halves >= MIN_HEMIZYGOUS_SHARE * lengths[own].sum())
    weights = holders.weights * ~(halves & is_male)
    copies = are_second_copies(ranks, Weighted(sequences, weights), alleles)
    holders.weights[copies] = 0
    queries = Weighted(sequences, (np.where(crumbs, places, draft.size) + 1) * (repeats & ~copies))
    return foreign, thin, copies | are_second_copies(ranks, holders, queries, REPEAT_COPY)


def from_dnaa(records: Records, draft: Draft, count: int, log: Log) -> Records:
    """Return the records with each circle among the first few starting at dnaA, if it has one."""
    try:
        for circle in np.flatnonzero(records.circular[:count]).tolist():
            if start := find_dnaa(draft.pieces.item(draft.starts[records.scaffolds[circle]])):
                records = records.started_at(circle, *start)
    except AssemblyError as missing:
        log.say(f"note: {missing}")
    return records

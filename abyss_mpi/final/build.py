"""The scaffolds are sorted into records that are kept and records that are dropped, with reasons.

Start at `make_final`.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, offsets, weighted_median
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.core.sequences import base_counts, gc_shares
from abyss_mpi.final.adapters import adapter_spans
from abyss_mpi.final.dnaa import find_dnaa
from abyss_mpi.final.phix import find_phix
from abyss_mpi.final.records import Records
from abyss_mpi.graph.bubbles import MAX_ALLELE_DEPTH
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.polishing.result import Scaffolds
from abyss_mpi.sample.composition import THIN_DEPTH, Composition, typical_depth
from abyss_mpi.sample.similarity import Weighted, are_second_copies
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.settings import Settings

# A record has the first of these that holds.
REASONS = "adapter", "phix", "homopolymer", "thin", "second_copy", "short", "kept"
KEPT = REASONS.index("kept")
MAX_ONE_BASE = 0.9  # A homopolymer that was assembled from reads has their errors in it.
MIN_PLASMID = 700  # A plasmid may be lost from most cells. A shorter circle is a tandem repeat.


class Final(NamedTuple):
    """This holds every record: those that are kept, longest first, and then the others."""

    records: Records
    reasons: Ints
    gc: Floats
    depths: ReadDepths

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
    draft, depths, molecules = scaffolds.draft, scaffolds.depths, scaffolds.molecules
    with log.stage("final") as stage:
        totals, lengths = depths.totals, draft.known_lengths
        phix, spans = (
            find_phix(ranks, draft, totals * lengths),
            adapter_spans(ranks, draft, adapters),
        )
        plasmids = draft.circular & (lengths >= MIN_PLASMID)
        thin = molecules.strays & (composition.is_isolate and settings.thin == "auto")
        thin |= (molecules.depths < THIN_DEPTH * composition.depth) & (settings.thin == "drop")
        thin &= ~plasmids
        halves = totals < MAX_ALLELE_DEPTH * typical_depth(totals, lengths * ~phix)
        copies = second_copies(
            ranks, draft, composition.has_haplotypes & halves & ~thin & ~plasmids
        )

        def sort_records() -> Final:
            records, in_span = Records.of(draft, spans)
            bounds = offsets(records.parts.lengths)[records.parts.starts]
            counts, own = base_counts(Ragged(draft.pieces.values, bounds)), records.scaffolds
            plain = counts.max(axis=1) >= MAX_ONE_BASE * counts.sum(axis=1)
            short = records.lengths < settings.min_length
            holds = in_span, phix[own], plain, thin[own], copies[own], short, np.ones_like(short)
            reasons = np.argmax(holds, axis=0)
            order = np.lexsort((-records.lengths, reasons != KEPT))
            records = from_dnaa(records.take(order), draft, int((reasons == KEPT).sum()), log)
            return Final(records, reasons[order], gc_shares(counts)[order], depths.take(own[order]))

        final = ranks.from_root(sort_records)
        counts = np.bincount(final.reasons, minlength=len(REASONS)).tolist()
        stage.note(**{name: count for name, count in zip(REASONS, counts, strict=True) if count})
    return final


def second_copies(ranks: Ranks, draft: Draft, suspects: Flags) -> Flags:
    """Return the suspects whose words lie mostly in longer scaffolds. The longest is first."""
    sequences, weights = draft.pieces.merged(draft.starts), np.arange(draft.size, 0, -1)
    queries = Weighted(ranks.from_root(lambda: sequences.take(suspects)), weights[suspects] + 1)
    copies = suspects.copy()
    copies[suspects] = are_second_copies(ranks, Weighted(sequences, weights), queries)
    return copies


def from_dnaa(records: Records, draft: Draft, count: int, log: Log) -> Records:
    """Return the records with each circle among the first few starting at dnaA, if it has one."""
    try:
        for circle in np.flatnonzero(records.circular[:count]).tolist():
            if start := find_dnaa(draft.pieces.item(draft.starts[records.scaffolds[circle]])):
                records = records.started_at(circle, *start)
    except AssemblyError as missing:
        log.say(f"note: {missing}")
    return records

"""The records are written as FASTA, as AGP, and as tables for people and for MetaBAT."""

from collections.abc import Iterator

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Share, Text
from abyss_mpi.core.sequences import UNKNOWN, letters
from abyss_mpi.core.strands import sequence_of
from abyss_mpi.core.text import batches, fill, fixed, words
from abyss_mpi.final.build import KEPT, NOTES, REASONS, Final
from abyss_mpi.final.records import Records
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.formats import scaftig_names
from abyss_mpi.scaffolds.parts import AGP_VERSION

TITLES = b"old_name\tnew_name\tlength\tdepth\tcopy_number\tgc\tcircular\treason\tnote\n"


def record_names(final: Final) -> Ragged:
    """Name the kept records from contig_1 on, and the others as their scaffolds, as in 7 or 7.2."""
    scaffolds, kept = final.records.scaffolds, final.reasons == KEPT
    numbers, is_cut = np.arange(1, len(kept) + 1), np.bincount(scaffolds)[scaffolds] > 1
    old = fill("{}{}", scaffolds, fill(".{}", numbers).only(is_cut))
    return fill("contig_{}", numbers).only(kept).followed_by(old.only(~kept))


def final_fasta(
    final: Final, names: Ragged, pieces: Ragged, chosen: Ints, share: Share
) -> Iterator[Text]:
    """Yield a share of the chosen records as FASTA."""
    notes = words(*(f" reason={reason}" * (n != KEPT) for n, reason in enumerate(REASONS)))
    totals = final.depths.totals
    for part in batches(final.records.lengths[chosen], share):
        numbers = chosen[part]
        records = final.records.take(numbers)
        circles = words("", " circular=true").take(records.circular.astype(np.int64))
        header = names.take(numbers), records.lengths, fixed(totals[numbers], 1), circles
        rest = notes.take(final.reasons[numbers]), letters(records.parts.spell(pieces, UNKNOWN))
        yield fill(">{} length={} depth={}{}{}\n{}\n", *header, *rest).values


def final_agp(records: Records, names: Ragged, draft: Draft) -> Iterator[Text | bytes]:
    """Yield the AGP that builds these records from the scaftigs."""
    yield AGP_VERSION
    yield records.parts.agp(names, scaftig_names(draft, sequence_of(records.parts.strands)))


def final_table(final: Final, names: Ragged) -> Iterator[Text | bytes]:
    """Yield a table that has a row for each record, kept or not."""
    records, totals = final.records, final.depths.totals
    copies = np.where(final.repeat_copies > 0, final.repeat_copies, totals / (final.depth or 1))
    figures = fixed(totals, 1), fixed(copies, 2), fixed(100 * final.gc, 1)
    circles = words("false", "true").take(records.circular.astype(np.int64))
    cells = records.scaffolds, names, records.lengths, *figures, circles
    yield TITLES
    labels = words(*REASONS).take(final.reasons), words(*NOTES).take(final.notes)
    yield fill("\t".join(["{}"] * 9) + "\n", *cells, *labels).values


def depth_table(final: Final, names: Ragged, depths: ReadDepths) -> Iterator[Text | bytes]:
    """Yield the table that MetaBAT reads, of the kept records. `depths` are the scaffolds'."""
    depths = depths.take(final.records.scaffolds[final.kept])
    titles = ["contigName", "contigLen", "totalAvgDepth"]
    cells: list[Ints | Ragged] = [names.take(final.kept), final.records.lengths[final.kept]]
    cells.append(fixed(depths.totals, 3))
    for column, library in enumerate(depths.libraries.tolist()):
        titles += [library, f"{library}-var"]
        cells += [fixed(depths.means[:, column], 3), fixed(depths.variances[:, column], 3)]
    yield "\t".join(titles).encode(errors="surrogateescape") + b"\n"
    yield fill("\t".join(["{}"] * len(cells)) + "\n", *cells).values

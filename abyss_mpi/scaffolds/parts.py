"""Any scaffold is a run of parts, each a stretch of some source sequence with a gap after it.

    sources     0 ==========>      1 ================>
    scaffold      ======>NNNN<======NNNNNN=====>        part of 0, part of 1 reversed, rest of 1

The draft, the final records and the tools' scaffolds are all spelled, and written as AGP, here.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, Text, copy_slices, offsets
from abyss_mpi.core.strands import is_reverse, sequence_of
from abyss_mpi.core.text import fill, words
from abyss_mpi.graph.formats import signs
from abyss_mpi.mapping.links import (
    ASSEMBLY,
    BARCODES,
    LONG_READS,
    OPTICAL_MAP,
    PAIRED_ENDS,
    TRANSCRIPT,
    UNSPECIFIED,
)

AGP_VERSION = b"##agp-version 2.1\n"
UNKNOWN_GAP = 100  # The archives read this many N as a gap of unknown size.
# AGP 2.1 keeps `unspecified` for old files, so evidence that it has no term for gets the nearest.
AGP_TERMS = {
    UNSPECIFIED: "paired-ends",  # The graph of the short reads.
    PAIRED_ENDS: "paired-ends",
    TRANSCRIPT: "align_trnscpt",
    OPTICAL_MAP: "map",
    BARCODES: "paired-ends",
    LONG_READS: "strobe",  # Stretches of one molecule, at a measured distance.
    ASSEMBLY: "align_genus",
}
# A source may hold base codes, or letters with their case and ambiguity codes.
COMPLEMENTS = bytes.maketrans(
    b"\0\1\2\3ACGTURYKMBDHVacgturykmbdhv", b"\3\2\1\0TGCAAYRMKVHDBtgcaayrmkvhdb"
)


def of_unknown_size(gaps: Ints, errors: Floats, evidence: Ints) -> Flags:
    """Return which gaps have sides that may overlap, or are only known to follow each other."""
    # Barcodes measure to a few thousand bases, so their smaller gaps cannot be told from none.
    is_unmeasured = (evidence == BARCODES) & (gaps < 2 * errors)
    return (gaps <= 0) | (evidence == TRANSCRIPT) | is_unmeasured


class Parts(NamedTuple):
    """This table has a row for each part of some scaffolds, in order."""

    starts: Ints  # The first part of each scaffold.
    strands: Ints  # Of the sources.
    begins: Ints  # From the start of the source's forward strand.
    lengths: Ints
    gaps: Ints  # The Ns after the part,
    evidence: Ints  # what shows that gap,
    unknown: Flags  # and whether its size is unknown.

    @property
    def members(self) -> Ragged:
        """Return the numbers of the parts of each scaffold."""
        return Ragged(np.arange(self.starts[-1]), self.starts)

    @property
    def scaffold_lengths(self) -> Ints:
        """Return the length of each scaffold, with its Ns."""
        return self.members.sums(self.lengths + self.gaps)

    @property
    def places(self) -> Ints:
        """Return where each part starts in its scaffold."""
        running = offsets(self.lengths + self.gaps)
        return running[:-1] - running[self.starts[self.members.owners]]

    def regrouped(self, members: Ragged) -> "Parts":
        """Return the scaffolds that these lists of parts make."""
        return Parts._make([members.starts, *(column[members.values] for column in self[1:])])

    def spell(self, sources: Ragged, filler: int) -> Ragged:
        """Return the sequence of each scaffold, with this value in its gaps."""
        sites = sources.starts[sequence_of(self.strands)] + self.begins
        starts, turned = offsets(self.lengths + self.gaps), np.flatnonzero(is_reverse(self.strands))
        spelled = np.full(starts[-1], filler, sources.values.dtype)
        copy_slices(sources.values, sites, spelled, starts[:-1], self.lengths)
        values, bounds = Ragged.slices(sources.values, sites[turned], self.lengths[turned])
        mirrored = np.frombuffer(values[::-1].tobytes().translate(COMPLEMENTS), values.dtype)
        copy_slices(mirrored, bounds[-1] - bounds[1:], spelled, starts[turned], np.diff(bounds))
        return Ragged(spelled, starts[self.starts])

    def agp(self, names: Ragged, source_names: Ragged) -> Text:
        """Return an AGP line for each part and each gap, given the names of each part's source."""
        owners, gaps = self.members.owners, self.gaps
        names, ends, lines = names.take(owners), self.places + self.lengths, offsets(1 + (gaps > 0))
        numbers = lines[:-1] - lines[self.starts[owners]] + 1  # AGP counts parts and gaps alike.
        place = names, ends - self.lengths + 1, ends, numbers
        source = source_names, self.begins + 1, self.begins + self.lengths, signs(self.strands)
        part_lines = fill("{}\t{}\t{}\t{}\tW\t{}\t{}\t{}\t{}\n", *place, *source)
        place = names, ends + 1, ends + gaps, numbers + 1
        kinds = words("N", "U").take(self.unknown.astype(np.int64))
        terms = words(*(AGP_TERMS[kind] for kind in sorted(AGP_TERMS)))
        gap = kinds, gaps, terms.take(self.evidence)
        gap_lines = fill("{}\t{}\t{}\t{}\t{}\t{}\tscaffold\tyes\t{}\n", *place, *gap)
        return part_lines.followed_by(gap_lines.only(gaps > 0)).values

"""The tools cut a draft into pieces and join them anew, keeping names and letters."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Ints, Ragged, Rows, Text
from abyss_mpi.core.strands import forward_strand, is_reverse, reverse_if, sequence_of
from abyss_mpi.core.text import fill, words
from abyss_mpi.graph.graph import chain_up
from abyss_mpi.layout.joins import Joins
from abyss_mpi.scaffolds.draft import MIN_GAP
from abyss_mpi.scaffolds.files import Fasta, is_n
from abyss_mpi.scaffolds.parts import AGP_VERSION, UNKNOWN_GAP, Parts, of_unknown_size

# A cut this near to a run of N is made there: barcodes place a misjoin only roughly, and an
# earlier scaffolder's join is the likeliest culprit.
GAP_REACH = 2000


def nearest_gap(letters: Text, position: int) -> tuple[int, int]:
    """Return the start and end of the nearest run of N within reach, or else the position twice."""
    low = max(position - GAP_REACH, 0)
    near = low + np.flatnonzero(is_n(letters[low : position + GAP_REACH]))
    if not len(near):
        return position, position
    before = after = int(near[np.argmin(abs(near - position))])
    while before > 0 and letters[before - 1] in b"Nn":
        before -= 1
    while after < len(letters) and letters[after] in b"Nn":
        after += 1
    return before, after


class Pieces(NamedTuple):
    """Pieces are the stretches of a draft's sequences that lie between its cuts."""

    letters: Ragged
    names: list[bytes]  # Of the draft's sequences.
    begins: Ints  # Among the letters of all of them.
    lengths: Ints

    @classmethod
    def cut(cls, fasta: Fasta, names: list[bytes], cuts: Rows) -> "Pieces":
        """Cut the draft at sorted rows of (sequence, position), dropping any run of N at a cut."""
        letters, starts = fasta.letters
        begins, ends = starts[:-1].tolist(), starts[1:].tolist()
        for sequence, position in cuts.tolist():
            begin, end = begins[sequence], ends[sequence]
            before, after = nearest_gap(letters[begin:end], position)
            # Two cuts in a row may have moved to the same run of N.
            repeated = len(begins) > len(names) and begins[-1] == begin + after
            if before > 0 and begin + after < end and not repeated:
                ends.append(begin + before)
                begins.append(begin + after)
        return cls(fasta.letters, names, np.sort(begins), np.sort(ends) - np.sort(begins))

    @property
    def sources(self) -> Ints:
        """Return the sequence that each piece comes from."""
        return np.searchsorted(self.letters.starts, self.begins, side="right") - 1

    def locate(self, sequences: Ints, positions: Ints) -> tuple[Ints, Ints]:
        """Convert positions on the draft's sequences to pieces and positions on them."""
        last = (self.letters.lengths[sequences] - 1).clip(min=0)
        places = self.letters.starts[sequences] + positions.clip(0, last)
        pieces = np.searchsorted(self.begins, places, side="right") - 1
        return pieces, np.minimum(places - self.begins[pieces], self.lengths[pieces])

    def labels(self) -> list[bytes]:
        """Name each piece after its sequence. One that was cut gives NAME-1, NAME-2 and so on."""
        sources = self.sources
        counts, firsts = np.bincount(sources), np.searchsorted(sources, sources)
        labels = []
        for piece, source in enumerate(sources.tolist()):
            suffix = b"-%d" % (piece - firsts[piece] + 1) if counts[source] > 1 else b""
            labels.append(self.names[source] + suffix)
        return labels

    @property
    def parts(self) -> Parts:
        """Return each piece as a scaffold by itself."""
        sources, zeros = self.sources, np.zeros_like(self.begins)
        begins = self.begins - self.letters.starts[sources]
        stretches = forward_strand(sources), begins, self.lengths
        return Parts(np.arange(len(zeros) + 1), *stretches, zeros, zeros, zeros.astype(bool))

    def join(self, joins: Joins, overlaps: Ints | None = None) -> tuple[Fasta, list[Text | bytes]]:
        """Return the scaffolds, longest first, and the AGP that builds them from the draft.

        An end that has an overlap is merged with the piece after it, which loses those bases.
        """
        chains = chain_up(joins.following)[0]
        totals = chains.sums(self.lengths[sequence_of(chains.values)])
        strands, starts = chains.take(np.argsort(-totals, kind="stable"))
        gaps, evidence = joins.gaps[strands].astype(np.int64), joins.evidence[strands]
        unknown = of_unknown_size(gaps, joins.errors[strands], evidence)
        gaps = np.where(unknown, UNKNOWN_GAP, gaps.clip(min=MIN_GAP))
        shared = np.zeros_like(gaps) if overlaps is None else overlaps[strands]
        gaps[shared > 0] = gaps[starts[1:] - 1] = shared[starts[1:] - 1] = 0
        parts = self.parts.regrouped(Ragged(sequence_of(strands), starts))
        heads = np.roll(shared, 1)
        parts = parts._replace(
            strands=reverse_if(parts.strands, is_reverse(strands)),
            begins=parts.begins + np.where(is_reverse(strands), 0, heads),
            lengths=parts.lengths - heads,
            gaps=gaps,
            evidence=evidence,
            unknown=unknown,
        )
        names = fill("scaffold{}", np.arange(chains.size) + 1)
        agp = parts.agp(names, words(*self.names).take(sequence_of(parts.strands)))
        return Fasta(names, parts.spell(self.letters, ord("N"))), [AGP_VERSION, agp]

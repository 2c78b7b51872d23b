"""Adapters that reached the scaffolds are found here, since the archives refuse them.

piece   =========AGATCGGAAGAGCxxxxxxxx      What follows an adapter is the rest of it, so a
                 |------- cut -------|      cut reaches the end of the piece if that is near.

Where the assembly goes on beyond it, or closes into a circle, it may be the sample's own sequence.
It is then cut only if the reads showed that the library has this adapter.
"""

from collections.abc import Collection

import numpy as np

from abyss_mpi.core.arrays import Rows, columns
from abyss_mpi.core.sequences import encode, excerpts
from abyss_mpi.core.strands import forward_strand, is_reverse, sequence_of
from abyss_mpi.final.words import find_words
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.cleaning.additions import KITS
from abyss_mpi.reads.cleaning.trimming import SURE_MATCH
from abyss_mpi.scaffolds.draft import Draft

# So much of an adapter ends one piece in millions by chance. Within a piece, all must match.
MIN_MATCH = 13
WHOLE_LENGTH = 70  # An adapter is about this long, with its index.
MAX_TAIL = 300  # No read goes further beyond the start of its adapter.


def adapter_spans(ranks: Ranks, draft: Draft, seen_in_reads: Collection[str]) -> Rows:
    """Return the first site and the end of each stretch of adapter, among all the pieces' bases."""
    pieces, adapters = draft.pieces, encode(*KITS, *seen_in_reads)
    beginnings = excerpts(adapters, forward_strand(np.arange(adapters.size)), 0, MIN_MATCH)
    strands, begins = find_words(ranks, pieces, beginnings).T
    owners, lengths = sequence_of(strands), pieces.lengths[sequence_of(strands)]
    is_ring = draft.circular & (draft.scaffolds.lengths == 1)
    at_end = (lengths - begins <= MAX_TAIL) & ~is_ring[draft.scaffolds.owners[owners]]
    any_adapter = [adapters.item(number).tobytes() for number in range(adapters.size)]
    proven = [each for each in any_adapter[len(KITS) :] if len(each) >= SURE_MATCH]
    texts = excerpts(pieces, strands, begins, np.minimum(lengths - begins, WHOLE_LENGTH))
    true = [
        starts_with_any(texts.item(number).tobytes(), any_adapter if ends_piece else proven)
        for number, ends_piece in enumerate(at_end)
    ]
    ends = np.where(at_end, lengths, np.minimum(begins + WHOLE_LENGTH, lengths))
    spans = np.where(is_reverse(strands), (lengths - ends, lengths - begins), (begins, ends))
    return columns(*(spans + pieces.starts[owners]))[np.array(true, bool)]


def starts_with_any(text: bytes, adapters: list[bytes]) -> bool:
    """Return whether a text starts with one of the adapters, or ends within it."""
    return any(adapter.startswith(text[: len(adapter)]) for adapter in adapters)

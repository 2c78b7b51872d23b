"""Adapters that reached the scaffolds are found here, since the archives refuse them.

piece   =========AGATCGGAAGAGCxxxxxxxx      What follows an adapter is the rest of it, so a
                 |------- cut -------|      cut reaches the end of the piece if that is near.
"""

import numpy as np

from abyss_mpi.core.arrays import Ragged, Rows, columns
from abyss_mpi.core.sequences import excerpts
from abyss_mpi.core.strands import forward_strand, is_reverse, sequence_of
from abyss_mpi.final.words import find_words
from abyss_mpi.parallel import Ranks
from abyss_mpi.reads.cleaning.trimming import ADAPTERS

# So much of an adapter ends one piece in millions by chance. Within a piece, all must match.
MIN_MATCH = 13
WHOLE_LENGTH = 70  # An adapter is about this long, with its index.
MAX_TAIL = 300  # No read goes further beyond the start of its adapter.


def adapter_spans(ranks: Ranks, pieces: Ragged) -> Rows:
    """Return the first site and the end of each stretch of adapter, among all the pieces' bases."""
    beginnings = excerpts(ADAPTERS, forward_strand(np.arange(ADAPTERS.size)), 0, MIN_MATCH)
    strands, begins = find_words(ranks, pieces, beginnings).T
    owners, lengths = sequence_of(strands), pieces.lengths[sequence_of(strands)]
    seen = excerpts(pieces, strands, begins, np.minimum(lengths - begins, WHOLE_LENGTH))
    known = [ADAPTERS.item(number).tobytes() for number in range(ADAPTERS.size)]
    texts = (seen.item(number).tobytes() for number in range(seen.size))
    true = [any(each.startswith(text[: len(each)]) for each in known) for text in texts]
    ends = np.where(lengths - begins <= MAX_TAIL, lengths, begins + WHOLE_LENGTH)
    spans = np.where(is_reverse(strands), (lengths - ends, lengths - begins), (begins, ends))
    return columns(*(spans + pieces.starts[owners]))[np.array(true, bool)]

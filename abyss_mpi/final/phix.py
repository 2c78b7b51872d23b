"""PhiX is the phage that Illumina's runs add as a control. It assembles like a small plasmid.

Its sketch is a word from every few bases of its genome. `scripts/sketch-phix` writes it.
"""

from importlib.resources import files

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ragged
from abyss_mpi.core.sequences import encode
from abyss_mpi.core.strands import sequence_of
from abyss_mpi.final.words import find_words
from abyss_mpi.parallel import Ranks
from abyss_mpi.scaffolds.draft import Draft

WORD, STEP = 20, 40
MIN_SHARED = 0.5  # Of the words that its length would hold, in a sequence that is 97% identical.
MAX_CONTROL_SHARE = 0.8  # Of the reads. Even a library of amplicons is given less.


def sketch() -> Ragged:
    """Return the words of PhiX."""
    lines = files(__package__).joinpath("phix.txt").read_text().splitlines()
    return encode(*(word for line in lines if not line.startswith("#") for word in line.split()))


def find_phix(ranks: Ranks, draft: Draft, reads: Floats) -> tuple[Flags, bool]:
    """Return which scaffolds are added PhiX, given their reads, and whether PhiX is the sample."""
    pieces = sequence_of(find_words(ranks, draft.pieces, sketch())[:, 0])
    words = np.bincount(draft.scaffolds.owners[pieces], minlength=draft.size)
    is_phix = words * STEP > MIN_SHARED * (draft.known_lengths - WORD).clip(min=0)
    is_sample = bool(reads[is_phix].sum() > MAX_CONTROL_SHARE * reads.sum())
    return is_phix & (not is_sample), is_sample

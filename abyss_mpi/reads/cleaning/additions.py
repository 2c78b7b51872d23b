"""A lab adds sequence of its own to both ends of each insert, and reads may hold either kind.

read   ppppp========insert========qqqqqaaaaaaGGGGG      p: a primer, tag or UMI with its spacer
                                                        q: the other end's primer, reversed
                                                        a: an adapter
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from Bio.Data.IUPACData import ambiguous_dna_values

from abyss_mpi.core.arrays import Flags, Ragged, Rows, ints
from abyss_mpi.core.sequences import encode

# Nextera's first 19 bases are also the ends of the transposon Tn5, so its adapters go on further.
KITS = {
    "AGATCGGAAGAGCACACGTCTGAA": "TruSeq",
    "AGATCGGAAGAGCGTCGTGTAGGG": "TruSeq",
    "AGATCGGAAGAGCGGTTCAGCAGG": "Illumina paired-end",
    "CTGTCTCTTATACACATCTCCGAGCCCAC": "Nextera",
    "CTGTCTCTTATACACATCTGACGCTGCCG": "Nextera",
    "TGGAATTCTCGGGTGCCAAGG": "Illumina small RNA",
    "AAGTCGGAGGCCAAGCGGTCTTAG": "MGI",
    "AAGTCGGATCGTAGCCATGTCGTT": "MGI",
}
# An adapter is noticed by any of its first words, so an error or a lost start cannot hide it.
WORD, WORDS = 8, 3
# A primer is matched in words with a bit for each position. Its row has a word for each base, of
# the positions where that base is wrong, with the primer's end at the top. Its length follows.
PRIMER_BITS, PRIMER_LENGTH = 62, 4


@dataclass(frozen=True)
class Additions:
    """These are the adapters and primers to cut. A primer has an N for each base of a UMI."""

    adapters: tuple[str, ...] = ()
    primers: tuple[str, ...] = ()

    @cached_property
    def adapter_bases(self) -> Ragged:
        """Return the adapters as codes."""
        return encode(*self.adapters)

    @cached_property
    def sieve(self) -> Flags:
        """Return a flag for each word, which is set if an adapter is noticed by it."""
        sieve, place_values = np.zeros(4**WORD, bool), 4 ** np.arange(WORD)[::-1]
        for index in range(len(self.adapters)):
            start = self.adapter_bases.item(index)[: WORDS * WORD]
            sieve[start[: len(start) // WORD * WORD].reshape(-1, WORD) @ place_values] = True
        return sieve

    @cached_property
    def primer_rows(self) -> Rows:
        """Return a row for each primer."""
        rows = ints(len(self.primers), PRIMER_LENGTH + 1, fill=0)
        for row, primer in zip(rows, self.primers, strict=True):
            for bit, letter in enumerate(primer, PRIMER_BITS - len(primer)):
                wrong = [base not in ambiguous_dna_values[letter] for base in "ACGT"]
                row[:PRIMER_LENGTH] |= np.array(wrong, np.int64) << bit
            row[PRIMER_LENGTH] = len(primer)
        return rows

"""An adapter is learned from a sample of reads, so a kit need not be listed.

=========aaaaaaaaGGGG       It is read on one strand only, where a genome's repeat is read on both.
-----aaaaaaaaGGGGGGGG       In pairs, it starts where the mates stop overlapping. In single reads,
~~~~~~~~~~~~~aaaaaaaa       it follows varied sequence at any place, and no genome follows it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, ints
from abyss_mpi.core.sequences import UNKNOWN, orient
from abyss_mpi.reads.cleaning.additions import KITS, Additions
from abyss_mpi.reads.cleaning.evidence import (
    MIN_AGREEMENT,
    MIN_READS,
    MIN_VARIED_READS,
    NO_WORD,
    VARIED_WORD,
    are_varied,
    chance_of_same,
    consensus,
    windows,
    words_at,
)
from abyss_mpi.reads.cleaning.primers import MAX_UMI
from abyss_mpi.reads.cleaning.trimming import BY_POLY_G, NONE, find_cuts, find_inserts

SEED = 16  # An adapter is found by its first bases. One genome in 500 has these by chance.
MAX_ADAPTER = 32  # After about so many bases comes an index, which differs between samples.
MAX_ADAPTERS = 8  # So many are learned for a lane. A kit has two.
MAX_SEEDS = 32  # So many words are tried for each, the commonest first.
MIN_STRAND_RATIO = 10  # An adapter is seen so many times as often as its other strand.
MAX_MISSED = 0.25  # Errors may hide a known adapter in this share of the reads that start it.
MIN_TRIPLETS = 8  # A word with fewer distinct ones is a tail or a microsatellite.
MAX_SAME_PLACE = 0.5  # The chance for two reads. Part of an amplicon lies at one place in all.
MAX_RETURNS = 0.25  # Of the reads that hold an adapter, so many may seem to go on into the genome.


def listed_adapters(sample: Ragged) -> tuple[str, ...]:
    """Return the kits' adapters, but for any that the sample has on both strands, as its own."""
    kits = Additions(tuple(KITS))
    forward, reverse = (
        np.bincount(find_cuts(strand, False, kits).adapters - NONE, minlength=len(KITS) + 1)[1:]
        for strand in (sample, orient(sample, np.ones(sample.size, bool)))
    )
    is_own = (reverse > 1) & (2 * reverse >= forward)
    return tuple(adapter for adapter, own in zip(KITS, is_own, strict=True) if not own)


def learn_adapters(sample: Ragged, paired: bool, known: Additions) -> tuple[str, ...]:
    """Return the adapters that a sample shows, beyond the known."""
    inserts, learned, dark = ints(sample.size, fill=0), tuple[str, ...](), np.zeros(0, bool)
    if paired:
        find_inserts(sample, inserts)
        cuts = find_cuts(sample, False, known)
        dark = (cuts.causes == BY_POLY_G) & (cuts.ends >= SEED) & (inserts == 0)
        dark = np.repeat(dark[0::2] & dark[1::2], 2)
        if np.count_nonzero(inserts) + np.count_nonzero(dark) < MIN_READS:
            return ()
    all_words = words_at(sample, SEED)
    while len(learned) < MAX_ADAPTERS:
        ends = find_cuts(sample, False, replace(known, adapters=known.adapters + learned)).ends
        words = SampleWords.of(Ragged.slices(sample.values, sample.starts[:-1], ends), all_words)
        if paired:
            adapter = words.adapter_of_pairs(inserts) or words.adapter_of_dimers(dark)
        else:
            adapter = words.adapter_of_single_reads()
        if not adapter or adapter in learned:
            break
        learned += (adapter,)
    return learned


def other_strand(word: int) -> int:
    """Return the reverse complement of a seed."""
    return sum((3 - (word >> 2 * place) % 4) << 2 * (SEED - 1 - place) for place in range(SEED))


def is_complex(word: int) -> bool:
    """Return whether a seed is more than a short unit over and over."""
    return len({(word >> 2 * place) % 4**3 for place in range(SEED - 2)}) >= MIN_TRIPLETS


def commonest(words: Ints, min_count: int) -> list[int]:
    """Return the words that occur so often, the commonest first."""
    found, counts = np.unique(words[words != NO_WORD], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return [word for word in found[order[counts[order] >= min_count]].tolist() if is_complex(word)]


class SampleWords(NamedTuple):
    """This holds reads, and what is known of each of their sites."""

    reads: Ragged
    owners: Ints
    positions: Ints
    words: Ints
    seeds: Ints  # The words, but for those so early in a read that they may be a primer.
    before_cuts: Ints  # The words of the reads as they were with the known adapters.

    @classmethod
    def of(cls, reads: Ragged, before_cuts: Ints) -> "SampleWords":
        """Find the words of these reads."""
        words, owners = words_at(reads, SEED), reads.owners
        positions = np.arange(len(words)) - reads.starts[owners]
        seeds = np.where(positions > MAX_UMI, words, NO_WORD)
        return cls(reads, owners, positions, words, seeds, before_cuts)

    def adapter_of_pairs(self, inserts: Ints) -> str:
        """Return the commonest adapter that starts where mates stop overlapping, or ""."""
        at_insert = self.positions == inserts[self.owners]
        for word in commonest(self.seeds[at_insert], MIN_READS)[:MAX_SEEDS]:
            sites = np.flatnonzero(self.seeds == word)
            if 2 * np.count_nonzero(at_insert[sites]) >= len(sites) and self.may_be_adapter(sites):
                return self.spell(sites)
        return ""

    def adapter_of_dimers(self, dark: Flags) -> str:
        """Return the commonest start of the `dark` reads, if few other reads hold it, or "".

        Those and their mates ran off their molecule into poly-G, yet share no insert.
        """
        starts_dark = (self.positions == 0) & dark[self.owners]
        for word in commonest(self.words[starts_dark], MIN_READS)[:MAX_SEEDS]:
            sites = np.flatnonzero(self.words == word)
            if starts_dark[sites].mean() >= MIN_AGREEMENT and self.may_be_adapter(sites):
                return self.spell(sites)
        return ""

    def adapter_of_single_reads(self) -> str:
        """Return the commonest adapter that follows varied sequence, or ""."""
        for word in self.after_varied_bases()[:MAX_SEEDS]:
            sites = np.flatnonzero(self.seeds == word)
            owners, positions = self.owners[sites], self.positions[sites]
            if (
                self.may_be_adapter(sites)
                and are_varied(windows(self.reads, owners, positions - VARIED_WORD, VARIED_WORD))
                and chance_of_same(positions) <= MAX_SAME_PLACE
                and self.returns(sites) <= MAX_RETURNS * len(sites)
            ):
                return self.spell(sites)
        return ""

    def after_varied_bases(self) -> list[int]:
        """Return the common words that no one base comes before, the commonest first."""
        words, before = self.seeds[1:], self.reads.values[:-1]
        known = (words != NO_WORD) & (before != UNKNOWN)
        ordered = np.sort(4 * words[known] + before[known])
        later = ordered[MIN_VARIED_READS - 1 :] // 4
        common = np.unique(later[later == ordered[: len(later)] // 4])
        counts = np.diff(ordered.searchsorted(4 * common[:, None] + np.arange(5)))
        totals = counts.sum(axis=1)
        varied = counts.max(axis=1) < MIN_AGREEMENT * totals
        return commonest(np.repeat(common[varied], totals[varied]), MIN_VARIED_READS)

    def may_be_adapter(self, sites: Ints) -> bool:
        """Return whether the word at these sites has one strand, and is no known adapter's."""
        word = int(self.words[sites[0]])
        is_new = len(sites) > MAX_MISSED * np.count_nonzero(self.before_cuts == word)
        reverse = np.count_nonzero(self.seeds == other_strand(word))
        return bool(is_new and MIN_STRAND_RATIO * reverse <= len(sites))

    def returns(self, sites: Ints) -> int:
        """Return how many reads go on from these sites into the genome, where other reads start.

        That tells an adapter from a repeat in stranded RNA, which has one strand too.
        """
        bounds = self.reads.lengths
        bounds[self.owners[sites]] = self.positions[sites] + SEED
        beyond = np.flatnonzero(self.positions >= bounds[self.owners])
        firsts = self.words[self.positions == 0]
        shared = commonest(np.intersect1d(firsts, self.words[beyond]), 1)
        going_on = np.unique(self.owners[beyond[np.isin(self.words[beyond], shared)]])
        # One chimera may lead to many starts, and one broken dimer may start in every adapter.
        return min(len(going_on), int(np.isin(firsts, shared).sum()))

    def spell(self, sites: Ints) -> str:
        """Return the bases from these sites on, as far as the reads agree."""
        rows = windows(self.reads, self.owners[sites], self.positions[sites], MAX_ADAPTER)
        return consensus(rows).partition("N")[0]

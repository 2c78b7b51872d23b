"""Primers, adapters and the poly-G tails of two-colour machines are cut from the ends of reads.

first   ========insert========>aaaaaaGGGGG      Where the insert is shorter than a read, the
  GGGGGaaaaaa<========insert========  second    mates overlap exactly up to each other's start.

Mates in different turns of a tandem array overlap like that too. So an overlap only says where to
cut, and what lies beyond it must look like something that the lab added.
"""

from typing import NamedTuple

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged, Rows, ints
from abyss_mpi.core.sequences import complement
from abyss_mpi.core.strands import mate_of
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones
from abyss_mpi.reads.cleaning.additions import PRIMER_BITS, WORD, WORDS, Additions

SURE_MATCH = 19  # A match so long is no accident, even with an error in it.
MIN_OVERLAP = 16  # Mates seldom share so many bases by chance, and they fit in 32 bits.
MAX_OVERLAP_ERRORS = 3  # In those 16 bases. It is lenient, as the whole overlap is checked next.
BASES_PER_ERROR = 10  # A match may have one mismatch in ten, since reads end in their worst bases.
BASES_PER_PLACED_ERROR = 5  # More are allowed where it is known beforehand where the match lies.
MAX_PRIMER_SHIFT = 8  # So many bases may come before a primer, as labs add some to stagger reads.
MAX_DIMER_INSERT = 4  # Two adapters that were joined to each other may hold a few stray bases.
MIN_POLY_G = 10  # About one random read in a million ends in so many G.
MAX_READ_LENGTH = 1000  # Longer sequences do not come from these machines.
G = 2
NONE = -1
UNCUT, BY_OVERLAP, BY_ADAPTER, BY_POLY_G = range(4)


class Cuts(NamedTuple):
    """These say, for each read, which part of it is its insert and what was cut from it."""

    begins: Ints
    ends: Ints
    causes: Ints  # Why its end was cut.
    adapters: Ints  # The number of the adapter that it holds whole, or `NONE`.
    primers: Ints  # The number of the primer that it starts with, or `NONE`.

    @property
    def lengths(self) -> Ints:
        """Return the length of each insert."""
        return (self.ends - self.begins).clip(min=0)

    @property
    def ran_through(self) -> Flags:
        """Return which reads ran past the end of their insert."""
        return (self.causes == BY_OVERLAP) | (self.causes == BY_ADAPTER)

    @property
    def dimers(self) -> Flags:
        """Return which reads had no insert."""
        return self.ran_through & (self.lengths <= MAX_DIMER_INSERT)


def find_cuts(reads: Ragged, paired: bool, additions: Additions) -> Cuts:
    """Return where to cut each read. If `paired`, reads 2i and 2i + 1 are mates."""
    begins, causes = ints(reads.size, fill=0), ints(reads.size, fill=UNCUT)
    cuts = Cuts(begins, reads.lengths, causes, *ints(2, reads.size, fill=NONE))
    cut_adapters(reads, additions.adapter_bases, additions.sieve, cuts)
    if additions.primers:
        cut_primers(reads, paired, additions.primer_rows, cuts)
    if paired:
        cut_overhangs(reads, additions.adapter_bases, cuts)
    return cuts


@inline
def last_site(reads: Ragged, index: int) -> int:
    """Return where a read ends, or where it starts if it is too long to be trimmed."""
    begin, end = reads.starts[index], reads.starts[index + 1]
    return end if end - begin <= MAX_READ_LENGTH else begin


@inline
def mismatches(first: Bases, second: Bases) -> int:
    """Return at how many places two sequences differ, as far as the shorter goes."""
    wrong = 0
    for position in range(min(len(first), len(second))):
        wrong += first[position] != second[position]
    return wrong


@inline
def adapter_fits(read: Bases, adapter: Bases, start: int) -> bool:
    """Return whether an adapter starts here. In a dimer, that may be before the read does."""
    ours, theirs = read[max(start, 0) :], adapter[max(-start, 0) :]
    shared, wrong = min(len(ours), len(theirs)), mismatches(ours, theirs)
    if start < 0 and shared < MIN_OVERLAP:
        return False
    return wrong == 0 or (BASES_PER_ERROR * wrong <= shared and len(adapter) >= SURE_MATCH)


@inline
def first_adapter(read: Bases, adapters: Ragged, sieve: Flags) -> tuple[int, int]:
    """Return where the first adapter starts in a read and its number, or the length and `NONE`."""
    word = 0
    for end in range(1, len(read) + 1):
        word = ((word << 2) | (read[end - 1] & 3)) & (4**WORD - 1)
        if not sieve[word] or end < WORD:
            continue
        for number in range(len(adapters.starts) - 1):
            adapter = adapters.values[adapters.starts[number] : adapters.starts[number + 1]]
            for passed in range(1, WORDS + 1):
                start = end - passed * WORD
                if adapter_fits(read, adapter, start):
                    return start, number
    return len(read), NONE


@inline
def poly_g_start(read: Bases) -> int:
    """Return where a read's poly-G tail starts, or its length if it has none.

    Another base costs as much as four G earn, so a tail may hold scattered errors. The search gives
    up when the score falls by more than two errors' worth.
    """
    start, score, best = len(read), 0, 0
    for position in range(len(read) - 1, -1, -1):
        score += 1 if read[position] == G else -4
        if score > best:
            start, best = position, score
        elif score < best - 8:
            break
    return start if best >= MIN_POLY_G else len(read)


@kernel
def cut_adapters(reads: Ragged, adapters: Ragged, sieve: Flags, cuts: Cuts) -> None:
    """End each read at its first adapter, or else at its poly-G tail."""
    for index in range(len(cuts.ends)):
        read = reads.values[reads.starts[index] : last_site(reads, index)]
        start, number = first_adapter(read, adapters, sieve)
        if number != NONE:
            cuts.ends[index], cuts.causes[index] = max(start, 0), BY_ADAPTER
            if start + adapters.starts[number + 1] - adapters.starts[number] <= len(read):
                cuts.adapters[index] = number
        elif poly_g_start(read) < len(read):
            cuts.ends[index], cuts.causes[index] = poly_g_start(read), BY_POLY_G


@inline
def positions_of(read: Bases, reverse: bool, base: int) -> int:
    """Return a bit for each position near the start of a strand that has this base."""
    word = 0
    for position in range(min(len(read), PRIMER_BITS)):
        seen = complement(read[len(read) - 1 - position]) if reverse else read[position]
        word |= int(seen == base) << position
    return word


@inline
def last_primer(read: Bases, reverse: bool, primers: Rows, placed: bool) -> tuple[int, int]:
    """Return where the primer at the start of a strand ends and its number, or 0 and `NONE`.

    A `placed` strand starts where its molecule does, so a primer just there needs less evidence.
    """
    a, c = positions_of(read, reverse, 0), positions_of(read, reverse, 1)
    g, t = positions_of(read, reverse, 2), positions_of(read, reverse, 3)
    best, found = 0, NONE
    for number in range(len(primers)):
        not_a, not_c, not_g, not_t, length = primers[number]
        fixed = not_a | not_c | not_g | not_t  # All but a UMI's positions.
        for end in range(min(length + MAX_PRIMER_SHIFT, len(read)), best, -1):
            shift = PRIMER_BITS - end
            clashes = a & (not_a >> shift) | c & (not_c >> shift)
            wrong = count_ones(clashes | g & (not_g >> shift) | t & (not_t >> shift))
            shared = count_ones((a | c | g | t) & (fixed >> shift))
            if placed and end == length:
                fits = BASES_PER_PLACED_ERROR * wrong < shared or not fixed
            else:
                fits = BASES_PER_ERROR * wrong <= shared and shared >= WORD
            if fits:
                best, found = end, number
                break
    return best, found


@kernel
def cut_primers(reads: Ragged, paired: bool, primers: Rows, cuts: Cuts) -> None:
    """Cut a primer from each end of each read. Further in, it may be the genome's own."""
    for index in range(len(cuts.ends)):
        read = reads.values[reads.starts[index] : last_site(reads, index)][: cuts.ends[index]]
        cuts.begins[index], cuts.primers[index] = last_primer(read, False, primers, True)
        # In a pair, the mate shows better whether this end has a primer.
        placed = cuts.causes[index] == BY_ADAPTER and not paired
        cuts.ends[index] -= last_primer(read, True, primers, placed)[0]


@inline
def insert_length(first: Bases, second: Bases) -> int:
    """Return where `first` reaches the start of its mate `second`, or 0 if it does not."""
    if len(second) < MIN_OVERLAP:
        return 0
    # Slide the reverse complement of the start of `second` along `first`, two bits a base.
    goal = word = found = 0
    for position in range(MIN_OVERLAP):
        goal = (goal << 2) | (~second[MIN_OVERLAP - 1 - position] & 3)
    for end in range(1, len(first) + 1):
        word = (word << 2) | (first[end - 1] & 3)
        differences = word ^ goal
        errors = count_ones((differences | differences >> 1) & 0x55555555)  # A bit a base.
        if errors <= MAX_OVERLAP_ERRORS and end >= MIN_OVERLAP:
            shared, wrong = min(end, len(second)), 0
            for position in range(shared):
                wrong += first[end - 1 - position] + second[position] != 3  # Complements add to 3.
            if BASES_PER_ERROR * wrong <= shared:
                found = end  # The last one: in a tandem repeat, it cuts the least.
    return found


@kernel
def find_inserts(pairs: Ragged, inserts: Ints) -> None:
    """Fill in the `insert_length` of each read."""
    for index in range(len(inserts)):
        other = mate_of(index)
        read = pairs.values[pairs.starts[index] : last_site(pairs, index)]
        mate = pairs.values[pairs.starts[other] : last_site(pairs, other)]
        inserts[index] = insert_length(read, mate)


@inline
def starts_adapter(overhang: Bases, adapters: Ragged) -> bool:
    """Return whether the bases beyond an overlap look like the start of an adapter."""
    for number in range(len(adapters.starts) - 1):
        start = adapters.values[adapters.starts[number] : adapters.starts[number + 1]][:MIN_OVERLAP]
        shared = min(len(overhang), len(start))
        if shared and BASES_PER_PLACED_ERROR * mismatches(overhang, start) <= shared:
            return True
    return False


@inline
def pairs_with_primer(overhang: Bases, primer: Bases) -> bool:
    """Return whether the bases beyond an overlap are the other strand of the mate's primer."""
    shared, wrong = min(len(overhang), len(primer)), 0
    for position in range(shared):
        wrong += overhang[position] + primer[len(primer) - 1 - position] != 3
    return shared > 0 and BASES_PER_PLACED_ERROR * wrong <= shared


@kernel
def cut_overhangs(pairs: Ragged, adapters: Ragged, cuts: Cuts) -> None:
    """End each read at the start of its mate's insert, if either shows what lies beyond that."""
    for index in range(len(cuts.ends)):
        other = mate_of(index)
        read = pairs.values[pairs.starts[index] : last_site(pairs, index)]
        mate = pairs.values[pairs.starts[other] : last_site(pairs, other)]
        ours, theirs = cuts.begins[index], cuts.begins[other]
        insert = insert_length(read[ours:], mate[theirs:])
        end = ours + insert
        # An overlap is better evidence than part of an adapter, but not than a whole one.
        if (
            not insert
            or end == len(read)
            or (cuts.adapters[index] != NONE and end > cuts.ends[index])
        ):
            continue
        if (
            BY_ADAPTER in (cuts.causes[index], cuts.causes[other])
            or cuts.causes[other] == BY_OVERLAP
            or pairs_with_primer(read[end:], mate[:theirs])
            or starts_adapter(read[end:], adapters)
            or starts_adapter(mate[theirs + insert :], adapters)
        ):
            cuts.ends[index], cuts.causes[index] = end, BY_OVERLAP

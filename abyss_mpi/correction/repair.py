"""A read is corrected window by window, by Table III of the spaced-seed paper."""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Ints, Ragged, Rows, Text, ints
from abyss_mpi.core.sequences import UNKNOWN
from abyss_mpi.correction.filters import Filters
from abyss_mpi.correction.parts import Shape, hash_parts, hash_window, roll_along
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import count_ones
from abyss_mpi.kmers.bloom import BloomFilter, fetch, is_in
from abyss_mpi.kmers.nthash import NO_KMER, canonical_hash

LEFT, RIGHT, ODD, EVEN = 8, 4, 2, 1  # A window's pattern has a bit for each part that is solid.
# So many positions are tried for a correction of 0, 1 or 2 bases. Each trial risks a false
# positive, and two bases take nine trials for each pair of positions.
MAX_SUSPECTS = 0, 8, 4
MAX_ATTEMPTS = 10  # A read is given up after so many failed windows for each base to correct.
SURE_QUALITY = 30  # Such a base is seldom wrong, so it changes only if its window never recurs.
HALVES_PER_BASE = 6  # So many are asked first. An error slips through if all are false positives.


class CorrectedRead(NamedTuple):
    """A read is the bases that are corrected in place, and their qualities."""

    bases: Bases
    qualities: Text


class RepairSpace(NamedTuple):
    """A workspace is the scratch memory for correcting one read at a time."""

    strands: Rows
    hashes: Ints
    solid: Flags  # Which of the read's parts are solid,
    trial: Flags  # and which would be after the change that is being tried.
    suspects: Rows  # (trust, position), the likeliest errors first.


def correct_reads(shape: Shape, filters: Filters, reads: Ragged, qualities: Text) -> None:
    """Correct the reads in place. `qualities` has one Phred score for each base."""
    room = int(reads.lengths.max(initial=0))
    flags = np.empty((2, 2 * room), bool)
    space = RepairSpace(
        ints(2, room), ints(2 * room), flags[0], flags[1], ints(MAX_SUSPECTS[1] + 1, 2)
    )
    correct_all(shape, filters, reads, qualities, space)


@inline
def bases_to_correct(pattern: int) -> int:
    """Return how many wrong bases Table III infers from the parts of a window that are solid.

    That is 1 if one half and one parity are missing, 2 if only one part is there, and else 0.
    """
    if count_ones(pattern) == 1:
        return 2
    halves, combs = count_ones(pattern & (LEFT | RIGHT)), count_ones(pattern & (ODD | EVEN))
    return int(halves == 1 and combs == 1)


@kernel
def look_up(
    shape: Shape, bloom: BloomFilter, bases: Bases, space: RepairSpace, flags: Flags
) -> int:
    """Flag the sequence's parts that are in the filter, and count those that are not."""
    count, missing = hash_parts(shape, bases, space.strands, space.hashes), 0
    for index in range(count):
        fetch(bloom, space.hashes[index], 0)
    for index in range(count):
        flags[index] = is_in(bloom, space.hashes[index], 0) & (space.hashes[index] != NO_KMER)
        missing += not flags[index]
    return missing


@inline
def halves_are_solid(shape: Shape, bloom: BloomFilter, read: Bases, space: RepairSpace) -> bool:
    """Return whether a sample of the read's halves, several over each base, are all solid.

    Most reads have no error, and this is all that is asked about them.
    """
    roll_along(shape.half, read, 1, space.strands)
    halves, count = len(read) - shape.half.k + 1, 0
    stride = max(shape.half.k // HALVES_PER_BASE, 1)
    for start in range(halves - 1, -stride, -stride):
        forward, reverse = space.strands[0, max(start, 0)], space.strands[1, max(start, 0)]
        space.hashes[count] = canonical_hash(forward, reverse)
        fetch(bloom, space.hashes[count], 0)
        count += 1
    for value in space.hashes[:count]:
        if value == NO_KMER or not is_in(bloom, value, 0):
            return False
    return True


@inline
def pattern_at(shape: Shape, flags: Flags, length: int, window: int) -> int:
    """Return the pattern of one window, from the flags of all parts of a read of this length."""
    combs, right = length - shape.half.k + 1 + window, window + shape.span - shape.half.k
    return (
        flags[window] * LEFT | flags[right] * RIGHT | flags[combs] * ODD | flags[combs + 1] * EVEN
    )


@kernel
def is_present(shape: Shape, bloom: BloomFilter, window: Bases) -> bool:
    """Return whether all four parts of a window are in the filter, and free of unknown bases."""
    present = True
    for value in hash_window(shape, window):
        present &= is_in(bloom, value, 0)
    if present:
        for position in range(shape.half.k):
            present &= (window[position] | window[len(window) - 1 - position]) < UNKNOWN
    return present


@inline
def list_suspects(
    shape: Shape, qualities: Text, window: int, pattern: int, space: RepairSpace
) -> int:
    """List the window's bases that lie in no solid part, and return how many were listed.

    Those under the fewest solid halves come first, and then those of the lowest quality.
    """
    spaced_seed, suspects, count = shape.half.k, space.suspects, 0
    for offset in range(shape.span):
        inside = offset if offset < spaced_seed else offset - (shape.span - spaced_seed)
        parts = (LEFT if offset < spaced_seed else RIGHT) | (EVEN if inside % 2 else ODD)
        if inside >= 0 and not parts & pattern:
            position, solid_halves, place = window + offset, 0, count
            last_half = min(position, len(qualities) - spaced_seed)
            for start in range(max(position - spaced_seed + 1, 0), last_half + 1):
                solid_halves += space.solid[start]
            # Halves count in threes, as one or two may be false positives. Quality comes next.
            trust = solid_halves // 3 * 128 + qualities[position] + solid_halves % 3
            while place and suspects[place - 1, 0] > trust:
                suspects[place, 0] = suspects[place - 1, 0]
                suspects[place, 1] = suspects[place - 1, 1]
                place -= 1
            suspects[place, 0], suspects[place, 1] = trust, position
            count = min(count + 1, len(suspects) - 1)
    return count


@inline
def repair_window(
    shape: Shape,
    filters: Filters,
    read: CorrectedRead,
    start: int,
    missing: int,
    space: RepairSpace,
) -> int:
    """Make the first change that completes the window and much of the read around it.

    Returns how many of the read's parts are missing after it, or -1 if there is no such change.
    """
    bases, qualities = read
    window = bases[start : start + shape.span]
    pattern = pattern_at(shape, space.solid, len(bases), start)
    errors = bases_to_correct(pattern)
    count = min(list_suspects(shape, qualities, start, pattern, space), MAX_SUSPECTS[errors])
    recurs = is_present(shape, filters.recurring, window)
    for later in range(count):
        # For one error, `first` and `second` are the same position, and the second write stands.
        for earlier in range(later) if errors == 2 else range(later, later + 1):
            first, second = space.suspects[earlier, 1], space.suspects[later, 1]
            if recurs and max(qualities[first], qualities[second]) >= SURE_QUALITY:
                continue
            before = bases[first], bases[second]
            for choice in range(4**errors):
                bases[first] = choice >> 2
                bases[second] = choice & 3
                if bases[first] == before[0] or bases[second] == before[1]:
                    continue
                if is_present(shape, filters.solid, window):
                    # A false positive mends a part or two. The true base mends all over it.
                    halves_over = min(second + 1, len(bases) - second, shape.half.k)
                    still_missing = look_up(shape, filters.solid, bases, space, space.trial)
                    if still_missing <= missing - max(halves_over // 2, 2):
                        for index in range(2 * len(bases)):
                            space.solid[index] = space.trial[index]
                        return still_missing
            bases[first], bases[second] = before
    return -1


@kernel
def correct_all(
    shape: Shape, filters: Filters, reads: Ragged, qualities: Text, space: RepairSpace
) -> None:
    """Correct each read, starting again from its first window after every repair."""
    for index in range(len(reads.starts) - 1):
        begin, end = reads.starts[index], reads.starts[index + 1]
        read, windows, attempts = reads.values[begin:end], end - begin - shape.span + 1, 0
        if windows <= 0 or halves_are_solid(shape, filters.solid, read, space):
            continue
        missing = look_up(shape, filters.solid, read, space, space.solid)
        errors, start = 1, 0  # All one-base corrections are tried before any of two.
        while missing and errors < 3 and attempts < errors * MAX_ATTEMPTS:
            if start >= windows:
                errors, start = errors + 1, 0
            elif bases_to_correct(pattern_at(shape, space.solid, len(read), start)) != errors:
                start += 1
            else:
                corrected = CorrectedRead(read, qualities[begin:end])
                still_missing = repair_window(shape, filters, corrected, start, missing, space)
                if still_missing >= 0:
                    missing, errors, start = still_missing, 1, 0
                else:
                    attempts += 1
                    # The next few windows would fail on the same bases, so they are skipped.
                    start = max(start + 1, min(start + shape.half.k // 4, windows - 1))

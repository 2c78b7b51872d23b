"""A hit is a chain of markers that a long read shares with a node, in order and at their distances.

    read    ---x--x-x----x----------------------x-x---x--x---
    nodes   ===x==x=x====x===RRRRRRRRRRRRRRRR===x=x===x==x===      Two hits, on either side of a
               |<- hit ->|                      |<- hit ->|        repeat that has no markers.

Each rank finds the hits of its own reads, and the root gets them all.
"""

from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from abyss_mpi.core.arrays import Floats, Ints, Ragged, Rows, columns, copy_words, ints
from abyss_mpi.core.strands import unitig_of
from abyss_mpi.core.tables import group_firsts, joined, match_rows, row_order, take
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.scaffolds.long.libraries import long_blocks, long_libraries
from abyss_mpi.scaffolds.long.markers import NODE, OFFSET, POSITION, READ, Markers

LAST_POSITION, LAST_OFFSET, MARKERS = range(4, 7)  # A chain is its first match, and then these.
OPEN_CHAINS = 16  # A match may extend one of so many latest chains. The others are chance matches.
MIN_DRIFT, DRIFT_DIVISOR = 20, 6  # Indels move a read by these bases, and a sixth of the distance.
MIN_MARKERS = 4  # One error can make a few k-mers of another copy of a repeat.
MARGIN = 300  # A hit's density is measured with this much on each side, where a false one is bare.
MIN_DENSITY = 0.3  # Of that of its read's other hits.
SCALE_PRIOR = 1000  # So many bases at a scale of 1 keep a short hit from setting its read's.


class Hits(NamedTuple):
    """These are the hits of some reads, in order along each read."""

    reads: Ints  # A number that does not depend on the ranks, once the root has all the hits.
    nodes: Ints  # The node, or later the strand of a contig, that the read runs along.
    read_begins: Ints
    read_ends: Ints
    begins: Ints  # On the node.
    ends: Ints
    read_lengths: Ints
    error_rates: Floats  # Of the read, by the share of the markers that it lacks.
    scales: Floats  # The bases of the genome for each of the read's, as indels are biased.
    libraries: Ints  # The index among the long libraries.
    checksums: Ints  # Of the read's bases.
    origins: Ints  # These three are the read's, as in a `LongBlock`.
    names: Ints
    partners: Ints


def find_hits(mapping: Mapping, markers: Markers) -> Hits:
    """Return, on the root, the hits of all long reads."""
    libraries, parts = long_libraries(mapping), [Hits._make(ints(len(Hits._fields), 0))]
    for number, (reads, labels, origins) in long_blocks(mapping):
        hits = hits_of(markers, reads, mapping.settings.match_for(libraries[number]))
        names, partners = labels[hits.reads].T
        hits = hits._replace(origins=origins[hits.reads], names=names, partners=partners)
        parts.append(hits._replace(libraries=hits.libraries + number))
    hits = mapping.ranks.gather_table(joined(parts))
    # Reads are ordered by their content. Only equal ones are left to be ordered by their origin.
    content = hits.checksums, hits.read_lengths, hits.libraries, hits.names, hits.partners
    hits = take(hits, row_order(columns(*content, hits.origins)))
    return hits._replace(reads=np.cumsum(np.diff(hits.origins, prepend=-1) != 0) - 1)


def one_for_each_molecule(hits: Hits) -> Hits:
    """Keep each molecule's read that has the most bases in hits, so that a chimera counts once.

    Reads are of one molecule if their labels say so, or if they are equal, as in a repeated file.
    """
    _, firsts, owners = np.unique(hits.reads, return_index=True, return_inverse=True)
    reads, bases = take(hits, firsts), np.bincount(owners, hits.ends - hits.begins).astype(int)
    naming = take(reads, reads.partners != 0)
    # A name that some label holds stands for that label's first name.
    known, molecules = np.append(naming.names, naming.partners), np.tile(naming.names, 2)
    distinct = group_firsts(known[:, None], molecules)
    found = match_rows(reads.names[:, None], known[distinct, None])
    keys = columns(reads.checksums, reads.read_lengths)
    keys[found >= 0] = molecules[distinct][found[found >= 0], None]
    return take(hits, np.isin(owners, group_firsts(keys, -bases)))


def hits_of(markers: Markers, reads: Ragged, min_length: int) -> Hits:
    """Return the hits of a block of reads that are this long, and too dense to be false."""
    matches = markers.matches(reads)
    chains = ints(len(matches), MARKERS + 1)
    chains = chains[: chain_matches(matches, chains)]
    lengths = chains[:, LAST_OFFSET] + markers.k - chains[:, OFFSET]
    chains = chains[(chains[:, MARKERS] >= MIN_MARKERS) & (lengths >= min_length)]
    owners, positions, nodes, offsets, last_positions, last_offsets, found = chains.T

    read_lengths, node_lengths = reads.lengths[owners], np.diff(markers.starts)[unitig_of(nodes)]
    before = np.minimum(positions, offsets)
    after = np.minimum(read_lengths - last_positions, node_lengths - last_offsets) - markers.k

    def densities(margin: int) -> tuple[Floats, Floats]:
        stretch = offsets - before.clip(max=margin), last_offsets + 1 + after.clip(max=margin)
        possible = np.maximum(markers.within(nodes, *stretch), found)
        in_read, possible_in_read = (np.bincount(owners, n)[owners] for n in (found, possible))
        return found / possible, in_read / possible_in_read

    own, of_read = densities(MARGIN)
    error_rates = 1 - densities(0)[1] ** (1 / markers.k)
    checksums = np.array([isal_zlib.crc32(reads.item(read)) for read in range(reads.size)], int)
    places = positions, last_positions + markers.k, offsets, last_offsets + markers.k
    spans = last_offsets - offsets, last_positions - positions
    in_nodes, in_read = (np.bincount(owners, span)[owners] + SCALE_PRIOR for span in spans)
    measures, zeros = (read_lengths, error_rates, in_nodes / in_read), np.zeros_like(owners)
    source = zeros, checksums[owners], owners, zeros, zeros
    hits = Hits._make((owners, nodes, *places, *measures, *source))
    return take(hits, own >= MIN_DENSITY * of_read)


@inline
def extends(match: Ints, chain: Ints) -> bool:
    """Return whether a match of the same read lies ahead of a chain, near its diagonal."""
    in_read, in_node = match[POSITION] - chain[LAST_POSITION], match[OFFSET] - chain[LAST_OFFSET]
    is_near = abs(in_read - in_node) <= MIN_DRIFT + min(in_read, in_node) // DRIFT_DIVISOR
    return match[NODE] == chain[NODE] and in_node > 0 and is_near


@kernel
def chain_matches(matches: Rows, chains: Rows) -> int:
    """Add each match to the latest chain that it extends, or start one. Count the chains."""
    count = first = 0
    for index in range(len(matches)):
        match = matches[index]
        if count and chains[count - 1, READ] != match[READ]:
            first = count
        latest, oldest = count - 1, max(first, count - OPEN_CHAINS)
        while latest >= oldest and not extends(match, chains[latest]):
            latest -= 1
        if latest < oldest:
            latest, count = count, count + 1
            copy_words(match, chains[latest], len(match))
            chains[latest, MARKERS] = 0
        chains[latest, LAST_POSITION], chains[latest, LAST_OFFSET] = match[POSITION], match[OFFSET]
        chains[latest, MARKERS] += 1
    return count

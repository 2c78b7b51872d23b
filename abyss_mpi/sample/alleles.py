"""A sample of the reads is piled up on the unitigs, to find alleles and duplicates.

unitig   =========A=========      An allele is a second base in several distinct fragments, on
          -------G--->            both strands. The polymerase's errors lie in the copies of one
            <----G------          fragment, and those at a motif on one strand. A miscounted
              ---A------>         run of one base is an indel, so its read aligns no further.
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Ints, Ragged, Rows, columns, gathered, ints
from abyss_mpi.core.helpers import at_once
from abyss_mpi.core.sequences import UNKNOWN, excerpts
from abyss_mpi.core.strands import forward_strand, is_reverse, mate_of, unitig_of
from abyss_mpi.core.tables import distinct, pair_keys, row_order, run_starts
from abyss_mpi.graph.bubbles import MAX_UNIQUE_COPIES
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.alignment import Alignments
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.reads.store import GOOD_CLASS, Block, ReadStore

SAMPLED_READS = 300_000  # At usual depths they cover enough of a human for 500 alleles.
WINDOW = 4096  # Sites are sampled in runs of this length, which is far more than a read's.
MAX_DEPTH = 300  # Deeper data is thinned to about this, so that the sample has many sites.
MARGIN = 10  # An indel looks like mismatches, in so many bases at the end of an alignment.
MIN_PER_STRAND = 2  # Distinct fragments.
MIN_STRAND_SHARE = 0.2  # Of an allele's reads. Merging lets a few of one strand pass for the other.
MIN_ERROR_RATIO = 10  # An allele is this many times as common as the sample's mean mismatch.
MIN_SITES = 20  # With two alleles. A few may be errors that recur, or a mutation in the culture.
MEDIAN_READS = 10_000  # So many show the median depth.
MAX_SHIFT = 100  # Reads are moved by up to this, to see how many coincide by chance.
# A fragment is known by where its read starts, and by where its other end lies.
START, OTHER_END, LOW, HIGH = range(4)  # The columns of a read's row.
SITE, BASE, STRAND = range(2, 5)  # A mismatch's row has these after its read's first two.


class Alleles(NamedTuple):
    """This is what the pile shows. Its defaults are those of a clean haploid."""

    heterozygosity: float = 0.0  # The share of the sites that have two alleles.
    minor_share: float = 0.0  # Of the reads at those sites, the share with the rarer allele.
    duplicate_share: float = 0.0  # Of all reads, the share that copy another's fragment.

    @classmethod
    def of(cls, mapping: Mapping) -> "Alleles":
        """Pile up a sample of the reads, on the graph that they were last mapped to."""
        graph, libraries = mapping.spanning.graph, mapping.settings.graph_library_names
        counts, reads, mismatches = mapping.store.counts(libraries), [ints(0, 4)], [ints(0, 5)]
        thinning = counts.bases // (len(graph.sequences.values) * MAX_DEPTH) + 1
        stride = counts.reads // (thinning * SAMPLED_READS) + 1
        for block, alignments in mapping.aligned_blocks(libraries):
            rows, chosen = sample_reads(graph, alignments, block.paired, stride, thinning)
            reads.append(rows)
            differs = alignments.mismatches[chosen] > 0
            if len(numbers := chosen[differs]):
                bases = good_bases(mapping.store, block, numbers)
                merged = block.paired and alignments.lengths[mate_of(numbers)] == 0
                found = find_mismatches(graph, bases, alignments.take(numbers), merged)
                mismatches.append(columns(rows[differs][found[:, 0], :LOW], found[:, 1:]))
        piles = mapping.ranks.gather_table((np.concatenate(reads), np.concatenate(mismatches)))
        self = mapping.ranks.from_root(lambda: call_alleles(*piles))
        # The pile lacks the reads that differ most, and so makes their alleles seem rare.
        popped_share = mapping.alleles.minor_share if mapping.alleles else 0.0
        return self._replace(minor_share=max(self.minor_share, popped_share))


def good_bases(store: ReadStore, block: Block, chosen: Ints) -> Ragged:
    """Return the chosen reads of a block, with each base of low quality made unknown."""
    reads = store.load(block)
    classes, reads = reads._replace(values=store.qualities(block)).take(chosen), reads.take(chosen)
    reads.values[classes.values < GOOD_CLASS] = UNKNOWN
    return reads


def sites_at(graph: Graph, nodes: Ints, places: Ints) -> Ints:
    """Return the index among all the graph's bases of a place on each node."""
    bounds, unitigs = graph.sequences.starts, unitig_of(nodes)
    return np.where(is_reverse(nodes), bounds[unitigs + 1] - 1 - places, bounds[unitigs] + places)


def sample_reads(
    graph: Graph, alignments: Alignments, paired: bool, stride: int, thinning: int
) -> tuple[Rows, Ints]:
    """Return the rows and the numbers of the sampled reads, among those within one unitig."""
    paths, lengths = alignments.paths, alignments.lengths
    nodes = np.append(paths.values, 0)[paths.starts[:-1]]
    starts = np.where(paths.lengths > 0, sites_at(graph, nodes, alignments.starts), 0)
    is_inside = (paths.lengths == 1) & (lengths - alignments.clipped > 2 * MARGIN)
    chosen = np.flatnonzero(is_inside & (starts // WINDOW % stride == 0) & (starts % thinning == 0))
    other_ends = np.zeros_like(chosen)
    if paired:  # A merged pair has an empty mate, and is as long as its fragment.
        mates = mate_of(chosen)
        other_ends = np.where(lengths[mates], starts[mates] - starts[chosen], lengths[chosen])
    own, nodes = alignments.take(chosen), nodes[chosen]
    inner = own.clipped_heads + MARGIN, own.lengths - own.clipped_tails - MARGIN - 1
    low, high = np.sort([sites_at(graph, nodes, own.starts + place) for place in inner], axis=0)
    return columns(starts[chosen], 2 * other_ends + is_reverse(nodes), low, high + 1), chosen


def find_mismatches(
    graph: Graph, reads: Ragged, alignments: Alignments, merged: Flags | bool
) -> Rows:
    """Return a row of (read, site, base, strand) for each mismatch well within an alignment."""
    nodes, begins = alignments.paths.values, alignments.clipped_heads + MARGIN
    lengths = alignments.lengths - alignments.clipped - 2 * MARGIN
    ours = excerpts(reads, forward_strand(np.arange(reads.size)), begins, lengths)
    theirs = excerpts(graph.sequences, nodes, alignments.starts + begins, lengths)
    found = np.flatnonzero((ours.values != theirs.values) & (ours.values != UNKNOWN))
    owners = ours.starts.searchsorted(found, "right") - 1
    places, backward = found - ours.starts[owners] + begins[owners], is_reverse(nodes[owners])
    sites = sites_at(graph, nodes[owners], alignments.starts[owners] + places)
    # The second half of a merged pair was read from the other strand.
    second_halves = np.where(merged, alignments.lengths // 2, alignments.lengths)[owners] <= places
    bases = np.where(backward, 3 - ours.values[found], ours.values[found])
    return columns(owners, sites, bases, backward ^ second_halves)


def distinct_rows(rows: Rows, width: int) -> Rows:
    """Return the rows in order, with one of those that agree in their first columns."""
    rows = rows.take(row_order(rows), axis=0)
    return rows.take(run_starts(rows[:, :width])[:-1], axis=0)


def call_alleles(reads: Rows, mismatches: Rows) -> Alleles:
    """Return what these rows of reads and of mismatches show."""
    if not len(reads):
        return Alleles()
    reads = gathered(reads, row_order(reads))
    firsts = run_starts(reads[:, :LOW])[:-1]

    def moved() -> Ints:
        shifts = np.random.default_rng(0).integers(MAX_SHIFT, size=len(reads))
        return distinct(pair_keys(reads[:, START] + shifts, reads[:, OTHER_END] & 0xFFFFFFFF))

    by_chance, lows, highs = at_once(
        moved, lambda: np.sort(reads[firsts, LOW]), lambda: np.sort(reads[firsts, HIGH])
    )
    duplicate_share = max(1 - len(firsts) / len(by_chance), 0.0)

    def depths_at(sites: Ints) -> Ints:
        return lows.searchsorted(sites, "right") - highs.searchsorted(sites, "right")

    # Two alleles cannot be seen where reads are few, and copies of a repeat are not alleles.
    middles = (lows + highs)[:: len(lows) // MEDIAN_READS + 1] // 2
    max_depth = MAX_UNIQUE_COPIES * np.median(depths_at(middles)) + MIN_PER_STRAND
    min_depth = max(4 * MIN_PER_STRAND, max_depth / 3)

    rows = distinct_rows(mismatches[:, [SITE, BASE, START, OTHER_END, STRAND]], 4)
    runs = Ragged(rows[:, -1], run_starts(rows[:, :2]))
    counts, depths = runs.lengths, depths_at(rows[runs.starts[:-1], 0])
    rarer_strand = np.minimum(runs.sums(runs.values), counts - runs.sums(runs.values))
    error_rate = len(rows) / (highs - lows).sum() / 3
    is_allele = (min_depth <= depths) & (depths <= max_depth) & (depths - counts >= MIN_PER_STRAND)
    is_allele &= rarer_strand >= np.maximum(MIN_PER_STRAND, MIN_STRAND_SHARE * counts)
    is_allele &= counts >= MIN_ERROR_RATIO * error_rate * depths
    if is_allele.sum() < MIN_SITES:
        return Alleles(duplicate_share=duplicate_share)
    # Chance alone adds about 1 / (2 * depth) to the median of (2 * share - 1) squared.
    counts, depths = counts[is_allele], depths[is_allele]
    tilt = np.median((2 * counts / depths - 1) ** 2 - 1 / (2 * depths))
    minor_share = (1 - np.sqrt(tilt.clip(min=0))) / 2
    sites = sites_of_depth(lows, highs, min_depth, max_depth)
    return Alleles(len(counts) / sites, float(minor_share), duplicate_share)


def sites_of_depth(lows: Ints, highs: Ints, min_depth: float, max_depth: float) -> int:
    """Return how many sites lie under so many of the spans with these sorted bounds."""
    # A span begins at each odd bound. A stable sort only merges the two runs.
    bounds = np.sort(np.concatenate((2 * lows + 1, 2 * highs)), kind="stable")
    depths = np.cumsum(2 * (bounds[:-1] & 1) - 1)
    return int(np.diff(bounds >> 1) @ ((min_depth <= depths) & (depths <= max_depth)))

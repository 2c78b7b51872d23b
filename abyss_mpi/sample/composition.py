"""There is one account of the sample, which the assembly, the final file and the verdict share.

reads |      #                     The main organism lies at the depth of the typical read.
      |      ##                    What is far thinner is another organism if it adds up to a
      | #   ####                   genome, and else a plasmid, or a locus that was read poorly.
      +-thin----typical--- depth
"""

from typing import NamedTuple

import numpy as np

from abyss_mpi.core.arrays import Flags, Floats, Ints, Ragged, offsets
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.graph.cleaning import READ_KMERS
from abyss_mpi.graph.depth import MAX_LOCAL_RATIO, component_depths, components_of, local_depths
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.profile import DepthProfile
from abyss_mpi.mapping.survey import Mapping
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.species import second_species

KINDS = "haploid", "diploid", "mixture", "skim", "amplified"
HAPLOID, DIPLOID, MIXTURE, SKIM, AMPLIFIED = range(5)

MIN_HETEROZYGOSITY = 1e-4  # Humans have 1 in 1,500. The near copies of repeats give far less.
MIN_DISTANT_STRAIN = 1e-3  # Strains with fewer differences have nearly the same genes.
MIN_UNPOPPED_HETEROZYGOSITY = 0.005
MIN_EQUAL_SHARE = 0.38  # For the rarer of two haplotypes. It lies between a half and a third.
MIN_HAPLOTYPE_SHARE = 0.2  # A tetraploid has more, and a rarer strain is no haplotype of the main.
MAX_EVEN_DRIFT = 1.5  # Strong GC bias moves depth by less than this factor within a unitig.
THIN_DEPTH = 0.2  # Of the typical depth. GC bias and a lone allele both leave more.
MAX_STRAY_SHARE = 0.05  # Of the reads. A run's other samples and the reagents add less.
# One genome has this share of its bases within this factor of its typical depth, even if growth
# doubles the depth of its origin.
MIN_EVEN_SHARE, MAX_SPREAD = 0.75, 1.5
MIN_HELD_SHARE = 0.8  # Of the reads. A good library loses only a few percent to errors and junk.
MIN_GENOME = 500_000  # The smallest bacteria have more bases, and nearly all plasmids fewer.
MIN_GENOME_DEPTH = 10  # A thinner genome beside a deep virus is only its host.
# A genome that falls into shorter islands was read too thinly to be built, and each of them stands
# for about this much of it.
ISLAND_LENGTH = 2500
MAX_SCRAP = 1000  # Most of what is read three times or more lies in longer islands.
# In one genome, depth cannot say which way a copy of a repeat goes on. In a mixture, with no one
# depth, the deepest way in and the deepest way out belong to the same strain. Twice the depth is
# asked for, so that noise does not pick the strain.
MINOR_STRAIN_SHARE = 0.5
DRIFT_POWER = 4  # Where depth drifts, two ends differ by up to this power of its typical factor.


class Composition(NamedTuple):
    """This says what the reads are from. Its depths are counts of the unitigs' k-mers."""

    kind: int
    depth: float  # Of one copy of the main organism.
    is_even: bool  # Whether most of the sequence has that depth, so that it tells copy numbers.
    alleles: Alleles
    drift: float  # The typical factor by which depth moves within one unitig.
    held_share: float  # Of the reads, those that lie on the graph,
    other_share: float  # and of those, the share of other organisms.
    is_host: bool = False  # Whether a mixture is only one genome, and small molecules far deeper.

    @classmethod
    def measure(cls, mapping: Mapping, profile: DepthProfile) -> "Composition":
        """Return on every rank the composition that the graph and the reads on it show."""
        figures = Alleles.of(mapping), profile.drift, profile.held_share
        return mapping.ranks.from_root(lambda: cls.of(mapping.spanning.graph, *figures))

    @classmethod
    def of(cls, graph: Graph, alleles: Alleles, drift: float, held_share: float) -> "Composition":
        """Settle the composition, from the depths of a graph and from what its reads showed."""
        depths, kmers = local_depths(graph), graph.kmers
        depth = typical_depth(depths, kmers)
        shares = graph.coverage / graph.coverage.sum()
        is_even = has_one_depth(graph, depths, alleles, drift) and drift <= MAX_EVEN_DRIFT

        main_depth = genome_depth(depths, kmers)
        _, background, other = Components.of(graph, main_depth)
        thinner = depths < main_depth / MAX_LOCAL_RATIO
        if not is_even or kmers[thinner].sum() >= MIN_GENOME:
            other = other | thinner
        other = other | are_of_second_genome(graph.sequences, depths, ~other)
        other_share = float(shares[other].sum())
        self = cls(MIXTURE, depth, is_even, alleles, drift, held_share, other_share)

        is_little = kmers[~background].sum() < MIN_GENOME
        if drift > MAX_EVEN_DRIFT:
            return self._replace(kind=AMPLIFIED)
        if 0 < held_share * shares[~background].sum() < MIN_HELD_SHARE and (is_even or is_little):
            return self._replace(kind=SKIM)
        if not is_even or self.other_share > MAX_STRAY_SHARE or self.has_second_strain:
            return self._replace(is_host=is_host(graph, depths, alleles, drift))
        return self._replace(kind=DIPLOID if self.has_haplotypes else HAPLOID)

    @property
    def is_community(self) -> bool:
        """Return whether the sample holds several genomes, which may be relatives."""
        return self.kind == MIXTURE and not self.is_host

    @property
    def has_haplotypes(self) -> bool:
        """Return whether haplotypes share the depth of one genome, which is then written once."""
        return self.is_even and are_haplotypes(self.alleles)

    @property
    def has_second_strain(self) -> bool:
        """Return whether second alleles are common, and too thin for those of a diploid."""
        heterozygosity, share, _ = self.alleles
        return heterozygosity >= MIN_HETEROZYGOSITY and MAX_STRAY_SHARE < share < MIN_EQUAL_SHARE

    @property
    def shares(self) -> dict[str, float]:
        """Return the share of the reads that each part of the sample has."""
        species = self.held_share * (1 - self.other_share)
        strain = species * self.alleles.minor_share if self.has_second_strain else 0.0
        return {
            "main": species - strain,
            "second_strain": strain,
            "other_organisms": self.held_share - species,
            "unassembled": 1 - self.held_share,
        }

    @property
    def second(self) -> tuple[float, bool]:
        """Return the reads' share of a haploid's second organism, and whether that is a strain.

        A haploid has no alleles, so any that beat chance count. But two species have some in the
        genes that they share, and a distant strain has genes of its own, in a small part of it.
        """
        heterozygosity, minor_share, _ = self.alleles
        is_species = self.other_share > MAX_STRAY_SHARE and heterozygosity < MIN_DISTANT_STRAIN
        if heterozygosity and minor_share > 2 * self.other_share and not is_species:
            return self.held_share * minor_share, True
        return self.held_share * self.other_share, False

    @property
    def is_isolate(self) -> bool:
        """Return whether the sample is one organism, so that any other is a stray."""
        return self.kind in (HAPLOID, DIPLOID)

    def can_spare(self, depths: Floats) -> Flags:
        """Return which strays of these depths are no part of the sample.

        Where strains of one species have nearly all the reads, they must be too thin for a strain.
        """
        is_one_species = self.has_second_strain and self.other_share <= MAX_STRAY_SHARE
        return self.is_isolate | (is_one_species & (depths < MAX_STRAY_SHARE * self.depth))


def has_one_depth(
    graph: Graph, depths: Floats, alleles: Alleles, drift: float, depth: float = 0.0
) -> bool:
    """Return whether most local depths lie near this one, or else that of the typical read."""
    kmers = graph.kmers
    depth = depth or typical_depth(depths, kmers)
    chance = 2 * np.sqrt(depth / (1 + kmers / READ_KMERS))
    # Very many alleles cannot all be popped, and those that are left have half of the depth.
    has_halves = are_haplotypes(alleles) and alleles.heterozygosity >= MIN_UNPOPPED_HETEROZYGOSITY
    is_main = depths + chance >= depth / (MAX_SPREAD * drift * (1 + has_halves))
    is_main &= depths - chance <= depth * MAX_SPREAD * drift
    thin = depths < THIN_DEPTH * depth
    return bool(
        kmers[is_main & ~thin].sum() >= max(MIN_EVEN_SHARE * kmers[~thin].sum(), kmers[thin].sum())
    )


def is_host(graph: Graph, depths: Floats, alleles: Alleles, drift: float) -> bool:
    """Return whether all but the few deep molecules that have most of the reads is one genome."""
    kmers, depth = graph.kmers, weighted_median(depths, graph.kmers)
    deep = depths > MAX_LOCAL_RATIO * depth
    return bool(
        typical_depth(depths, kmers) > MAX_LOCAL_RATIO * depth
        and kmers[deep].sum() < MIN_GENOME
        and not alleles.heterozygosity
        and has_one_depth(graph, depths, alleles, drift, depth)
        and not are_of_second_genome(graph.sequences, depths, ~deep).any()
    )


def starting_depth(mapping: Mapping, depth: float) -> float:
    """Return the spectrum's depth, or 0 if the unitigs show that the sample has no one depth.

    Only the rescue goes by this, as it makes the graph on which the composition is settled.
    """
    ranks, graph = mapping.ranks, mapping.spanning.graph

    def has_only_deeper_molecules() -> bool:  # Such as plasmids, which may hold most of the reads.
        ratios, kmers = local_depths(graph) / depth, graph.kmers
        thinner = np.average(ratios < 1 / MAX_SPREAD, weights=kmers)
        deeper = np.average(ratios > MAX_SPREAD, weights=kmers)
        return bool(thinner < 1 - MIN_EVEN_SHARE and deeper < 0.5)

    if not depth or ranks.from_root(has_only_deeper_molecules):
        return depth
    alleles, drift = Alleles.of(mapping), DepthProfile.of(mapping).drift
    is_even = ranks.from_root(lambda: has_one_depth(graph, local_depths(graph), alleles, drift))
    return depth if is_even else 0.0


def are_haplotypes(alleles: Alleles) -> bool:
    """Return whether second alleles are common, and each has a good share of the reads."""
    heterozygosity, share, _ = alleles
    return heterozygosity >= MIN_HETEROZYGOSITY and share >= MIN_HAPLOTYPE_SHARE


def typical_depth(depths: Floats, lengths: Ints) -> float:
    """Return the depth of the sequence that the median read lies on."""
    return weighted_median(depths, np.ceil(depths * lengths).astype(np.int64))


def genome_depth(depths: Floats, lengths: Ints) -> float:
    """Return the typical depth, but that of a well-read genome if its plasmids have most reads."""
    depth, order = typical_depth(depths, lengths), np.argsort(-depths, kind="stable")
    reached = depths[order][lengths[order].cumsum() >= MIN_GENOME]
    if len(reached) and MIN_GENOME_DEPTH <= reached[0] < depth / MAX_LOCAL_RATIO:
        return typical_depth(depths, lengths * (depths <= reached[0] * MAX_LOCAL_RATIO))
    return depth


def are_of_second_genome(sequences: Ragged, depths: Floats, among: Flags) -> Flags:
    """Return which of the chosen sequences are of a second species, if they add up to a genome."""
    second = second_species(sequences, depths, among)
    return second & (sequences.lengths[second].sum() >= MIN_GENOME)


def are_foreign(sequences: Ragged, depths: Floats, strays: Flags) -> Flags:
    """Return which scaffolds are of other organisms, even if a shared gene ties them in."""
    lengths = sequences.lengths
    depth = genome_depth(depths, lengths)
    thin = (strays & (depths < THIN_DEPTH * depth)) | are_strays(
        depths, lengths, depth, len(depths)
    )
    return are_of_second_genome(sequences, depths, np.ones_like(thin)) | thin


class Components(NamedTuple):
    """This describes the connected component that each unitig lies in."""

    is_thin: Flags  # Beside the main organism.
    is_island: Flags  # It is thin, and short as well.
    is_stray: Flags  # It is thin, and of another organism.

    @classmethod
    def of(cls, graph: Graph, depth: float) -> "Components":
        """Describe the components of a graph whose main organism has this depth."""
        depths = component_depths(graph, components := components_of(graph))
        sizes = np.bincount(components, graph.kmers, graph.size).astype(np.int64)
        sizes += (graph.k - 1) * (sizes > 0)
        is_thin, ends = depths < THIN_DEPTH * depth, graph.dead_ends
        is_stray = are_strays(depths, sizes, depth, int(ends[~is_thin.repeat(2)].sum()) // 2)
        return cls(is_thin, is_thin & (sizes[components] < ISLAND_LENGTH), is_stray[components])


def are_strays(depths: Floats, sizes: Ints, depth: float, holes: int) -> Flags:
    """Return which separate molecules are of another organism than the one of this depth.

    Each thin one is judged with those of about its own depth. They may add up to a genome, or be
    only the scraps where a few reads of one happen to overlap. But a scrap may lie in one of the
    main genome's holes, so there must be more scraps than holes.
    """
    thin = np.flatnonzero((depths < THIN_DEPTH * depth) & (sizes > 0))
    thin = thin[np.argsort(depths[thin], kind="stable")]
    ratios = np.where(sizes[thin] < ISLAND_LENGTH, MAX_LOCAL_RATIO, MAX_SPREAD)  # By chance.
    lows, highs = (depths[thin].searchsorted(depths[thin] * ratios**power) for power in (-1, 1))

    def sums(values: Ints) -> Ints:
        return offsets(values[thin])[highs] - offsets(values[thin])[lows]

    strays = np.zeros(len(depths), bool)
    strays[thin] = sums(sizes.clip(min=ISLAND_LENGTH)) >= MIN_GENOME
    is_scrap = sizes < MAX_SCRAP
    strays[thin] |= (
        is_scrap[thin] & (2 * sums(sizes * is_scrap) > sums(sizes)) & (is_scrap[thin].sum() > holes)
    )
    return strays


def minor_strain_share(drift: float) -> float:
    """Return the share of a mixture's deepest branch below which another is a minor strain's."""
    return min(MINOR_STRAIN_SHARE, drift**-DRIFT_POWER)

"""Two species at a like depth are found by the genes that a bacterium has once.

one species    ==a====b===c==d=====  ======     A second chromosome or a plasmid adds bases,
two species    ==a====b===c==d=====             but few of those genes. Another species adds
               ~~~c~~a~~~~d~~~b~~~~~~~~         them all, in sequence of its own composition.
"""

import re
from functools import cache
from itertools import product

import numpy as np

from abyss_mpi.core.arrays import Bases, Flags, Floats, Ints, Ragged, Rows, ints
from abyss_mpi.core.medians import weighted_median
from abyss_mpi.kernels import inline, kernel

# Each is the residues at an active site, which all phyla keep. A dot is any residue.
MOTIFS = {
    "RpoB": "GDK...RHG.KG",
    "RpoC": "[YF]NADFDGD[QT]",
    "RecA": "E[IV][YF]G.E[SA]SGKT",
    "DnaA": "[YFH]G..G.GKTHL[LMIA].[AS][IVT]",
    "IF-2": "MGHVDHGKT.L[LV]D",
    "LepA": "AH[IV]DHGKSTL.D",
    "AlaS": "E[IVFL]WN.VF[MITSN][QE]",
    "YchF": "G[IL]VGLPNVGKS",
    "Ffh": "GLQG.GKTT...K",
    "L2": "MN..DHP[HM]GGG",
    "S12": "T.[KR]KPNSA.RK",
}
# The residue of each codon, from AAA, AAC and AAG to TTT.
GENETIC_CODE = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"
REVERSE_CODONS = [63 - (16 * c + 4 * b + a) for a, b, c in product(range(4), repeat=3)]
MAX_RESIDUES = 16
MIN_GENES = 5  # Found twice. RpoB, RpoC, L2 and S12 are neighbours, which one event may copy.
MAX_BASES = 40_000_000  # Two of the largest bacteria have fewer.
MAX_HITS = 4096
MIN_LENGTH = 200  # A shorter sequence has no composition to speak of.
MAX_DEPTH_RATIO = 2  # What is further from the second species's depth may be the first's plasmid.
MIN_SPREAD = 0.02  # Of a logarithm. No figure is trusted to less, however well a group agrees.
ROUNDS = 6


def second_species(sequences: Ragged, depths: Floats, among: Flags) -> Flags:
    """Return which of the chosen sequences are of a second species, the one with fewer reads."""
    found, lengths = np.zeros(sequences.size, bool), sequences.lengths
    chosen = np.flatnonzero(among & (lengths >= MIN_LENGTH) & (depths > 0))
    if lengths.sum() > MAX_BASES:
        return found
    genes, owners = find_genes(sequences).T
    holders = [owners[(genes == gene) & np.isin(owners, chosen)] for gene in range(len(MOTIFS))]
    # The two deepest copies of each gene, by their places among the chosen.
    twice = [own[np.argsort(-depths[own], kind="stable")[:2]] for own in holders if len(own) > 1]
    if len(twice) < MIN_GENES:
        return found
    pairs, traits = chosen.searchsorted(twice), traits_of(sequences, depths, chosen)
    lengths, depths = lengths[chosen], depths[chosen]

    def parted_genes(sides: Flags) -> int:
        return int((sides[pairs[:, 0]] != sides[pairs[:, 1]]).sum())

    # Groups start from the two copies of each gene, and from the copies' depths alone.
    by_depth = np.tile(np.average(traits, 0, lengths), (2, 1))
    by_depth[:, 0] = np.median(traits[pairs, 0], axis=0)
    splits = (two_groups(traits, lengths, centres) for centres in (by_depth, *traits[pairs]))
    second, _ = max(splits, key=lambda split: (parted_genes(split[0]), -split[1]))
    if parted_genes(second) < MIN_GENES:
        return found
    if np.dot(depths * lengths, second) > np.dot(depths * lengths, ~second):
        second = ~second
    ratios = depths / weighted_median(depths[second], lengths[second])
    found[chosen] = second & (np.maximum(ratios, 1 / ratios) <= MAX_DEPTH_RATIO)
    return found


def traits_of(sequences: Ragged, depths: Floats, chosen: Ints) -> Floats:
    """Return the logarithms of each chosen sequence's depth and of its shares of triplets."""
    counts = ints(len(chosen), 64, fill=1)
    count_triplets(sequences, chosen, counts)
    counts = (counts + counts[:, REVERSE_CODONS])[:, np.arange(64) < REVERSE_CODONS]
    return np.log(np.column_stack((depths[chosen], counts / counts.sum(axis=1, keepdims=True))))


def two_groups(traits: Floats, weights: Ints, centres: Floats) -> tuple[Flags, float]:
    """Grow a group around each centre. Return the second's rows, and how loose both groups are.

    This is k-means, in which a trait counts for less the more it varies within the groups.
    """
    residues = traits - np.average(traits, 0, weights)
    for _ in range(ROUNDS):
        variances = np.average(residues**2, 0, weights) + MIN_SPREAD**2
        direction = (centres[1] - centres[0]) / variances
        second = ((traits - centres.mean(axis=0)) * direction).sum(axis=1) > 0
        if second.all() or not second.any():
            break
        centres = np.array([np.average(traits, 0, weights * side) for side in (~second, second)])
        residues = traits - centres[second.astype(np.int64)]
    return second, float(np.log(variances).sum())


def find_genes(sequences: Ragged) -> Rows:
    """Return a row of (motif, sequence) wherever either strand codes for a motif."""
    hits = ints(MAX_HITS, 2)
    sites, masks = hits[: scan_codons(sequences.values, motif_masks(), hits)].T
    rows, bits = np.nonzero(masks[:, None] >> np.arange(2 * len(MOTIFS)) & 1)
    return np.column_stack((bits // 2, sequences.starts.searchsorted(sites[rows], "right") - 1))


@cache
def motif_masks() -> Rows:
    """Return, by place and codon, the motifs that allow it: a bit for each motif and strand."""
    masks = ints(MAX_RESIDUES, 64, fill=0)
    for number, motif in enumerate(MOTIFS.values()):
        places = re.findall(r"\[\w+\]|.", motif)
        forward = np.array([[p == "." or each in p for each in GENETIC_CODE] for p in places])
        for strand, allowed in enumerate((forward, forward[::-1, REVERSE_CODONS])):
            padded = np.vstack((allowed, np.ones((MAX_RESIDUES - len(places), 64), bool)))
            masks |= padded.astype(np.int64) << (2 * number + strand)
    return masks


@inline
def codon_at(bases: Bases, site: int) -> int:
    """Return the number of the three bases that start at a site."""
    return 16 * (bases[site] & 3) + 4 * (bases[site + 1] & 3) + (bases[site + 2] & 3)


@kernel
def scan_codons(bases: Bases, masks: Rows, hits: Rows) -> int:
    """Write (site, mask of the motifs that start there) while there is room, and count the rows."""
    count = 0
    for site in range(len(bases) - 3 * MAX_RESIDUES + 1):
        mask = masks[0, codon_at(bases, site)]
        for place in range(1, MAX_RESIDUES):
            mask &= masks[place, codon_at(bases, site + 3 * place)]
            if place >= 3 and not mask:  # An earlier test would often be mispredicted.
                break
        if mask and count < len(hits):
            hits[count, 0], hits[count, 1] = site, mask
            count += 1
    return count


@kernel
def count_triplets(sequences: Ragged, chosen: Ints, counts: Rows) -> None:
    """Add the triplets of each chosen sequence to its row."""
    for row, sequence in enumerate(chosen):
        for site in range(sequences.starts[sequence], sequences.starts[sequence + 1] - 2):
            counts[row, codon_at(sequences.values, site)] += 1

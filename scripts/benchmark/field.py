#!/usr/bin/env python3
"""Build a data set with the flaws of real samples, and print its folder:  field.py NAME

datasets.py draws reads evenly from one clean genome. These sets add what sequencing labs see:
plasmids at their own copy numbers, a replication gradient, PhiX and a stray species, errors that
recur at a motif, very high and very low depth, communities, amplified cells and noisy long reads.
Genomes are real and reads are simulated. ref.fa is what should be assembled; stray.fa is not.
"""

import gzip
import itertools
import lzma
import math
import re
import tarfile
from pathlib import Path

from datasets import (
    NEXTERA,
    ROOT,
    Sample,
    bacterium,
    chr_x,
    k12,
    main,
    other_haplotype,
    packaged,
    revcomp,
    run,
    write_fasta,
)

MOTIF = re.compile("(?<=GGC.GG)[AT]")  # Illumina reads often call a G here, on this strand only.


def parse(text):
    records = [record.partition("\n") for record in text.split(">")[1:]]
    return {name.split()[0]: bases.replace("\n", "").upper() for name, _, bases in records}


def klebsiella(strain):
    path = packaged("kleborate-examples", f"doc/kleborate/examples/data/{strain}.fna.xz")
    return parse(lzma.decompress(path.read_bytes()).decode())


def mycobacterium(accession):
    with tarfile.open(packaged("kmer-examples", "doc/kmer-examples/test_data.tar.gz")) as archive:
        member = next(name for name in archive.getnames() if accession in name)
        return parse(archive.extractfile(member).read().decode())


def genbank(path):
    path = packaged("python-biopython-doc", f"doc/python-biopython-doc/Tests/{path}.gz")
    return re.sub(
        "[^acgt]", "", gzip.decompress(path.read_bytes()).decode().split("\nORIGIN")[1]
    ).upper()


def phix():
    return genbank("GFF/NC_001422.gbk")


def first(genome):
    return next(iter(genome.values()))


class Tube(Sample):
    """Molecules with a copy number each. `bias(molecule number, position)` thins them, 0 to 1."""

    def __init__(self, folder, genome, seed, copies=(), circular=True, stray=(), bias=None):
        super().__init__(folder, genome, seed, circular)
        copies = [*copies, *[1] * (len(genome) - len(copies))]
        self.weights = [
            len(molecule) * n for molecule, n in zip(self.molecules, copies, strict=True)
        ]
        self.size, self.bias = int(sum(self.weights)), bias
        if stray:
            write_fasta(folder / "stray.fa", ((name, bases) for name, bases, _ in stray))
        for _, bases, share in stray:
            self.molecules.append(bases)
            self.weights.append(share * self.size)
        self.running = list(itertools.accumulate(self.weights))

    def fragment(self, size):
        while True:
            number = self.rng.choices(range(len(self.molecules)), cum_weights=self.running)[0]
            molecule = self.molecules[number]
            start = self.rng.randrange(len(molecule))
            if self.bias and self.rng.random() > self.bias(number, start):
                continue
            piece = molecule[start : start + size]
            if self.circular:
                piece += molecule[: min(size - len(piece), start)]
            if len(piece) >= min(size, len(molecule), 1000):
                return piece if self.rng.random() < 0.5 else revcomp(piece)

    def library(self, depth, length=150, median=380, profile="HS25", chimeras=0.003):
        """Untrimmed, with mild GC bias, duplicates, chimeras and errors at a motif."""

        def end(insert, adapter):
            read = (insert + adapter).ljust(length + 10, "G")[: length + 10]
            return MOTIF.sub(lambda base: "G" if self.rng.random() < 0.12 else base[0], read)

        def fragments():
            left = len(self.pairs(depth, length))
            while left > 0:
                insert = self.fragment(
                    max(40, int(self.rng.lognormvariate(math.log(median), 0.33)))
                )
                gc = (insert.count("G") + insert.count("C")) / len(insert)
                if self.rng.random() > max(0.15, 1 - ((gc - 0.48) / 0.33) ** 2):
                    continue
                if self.rng.random() < chimeras:
                    insert = insert[: len(insert) // 2] + self.fragment(len(insert) // 2)
                for _ in range(1 + (self.rng.random() < 0.08)):
                    left -= 1
                    yield "", end(insert, NEXTERA[0]) + revcomp(end(revcomp(insert), NEXTERA[1]))

        self.sequence("pe", fragments(), profile, length)

    def noisy(self, bases, rate):
        parts, at = [], 0
        while (site := at + int(self.rng.expovariate(rate))) < len(bases):
            kind = self.rng.random()
            wrong = "" if kind < 0.4 else self.rng.choice("ACGT") + bases[site] * (kind < 0.65)
            parts += bases[at:site], wrong
            at = site + 1
        text = "".join(parts) + bases[at:]
        return re.sub(r"(.)\1{4,}", lambda m: m[0][self.rng.random() < 5 * rate :], text)

    def nanopore(self, name, depth, errors, median=6000):
        """Long reads with indels, shortened homopolymers, 1% chimeras and 1% junk."""

        def size():
            return int(min(150_000, 300 + self.rng.lognormvariate(math.log(median), 0.8)))

        left = depth * self.size
        with open(self.folder / f"{name}.fq", "w") as out:
            for number in itertools.count():
                draw, bases = self.rng.random(), self.fragment(size())
                if draw < 0.01:
                    bases += self.fragment(size())
                elif draw < 0.02:
                    bases = "".join(self.rng.choices("ACGT", k=4)) * (len(bases) // 4)
                rate = min(0.25, errors * self.rng.lognormvariate(0, 0.4))
                read = self.noisy(bases, rate)
                qualities = chr(33 + round(-10 * math.log10(rate))) * len(read)
                out.write(f"@{name}{number}\n{read}\n+\n{qualities}\n")
                if (left := left - len(bases)) < 0:
                    break
        run("pigz", "-4", out.name)


def gradient(genome):
    """A growing culture has 1.6 times as much of its origin as of its terminus."""
    half = len(first(genome)) / 2
    return lambda number, at: 0.8 if number else 1.6 ** (-min(at, 2 * half - at) / half)


def isolate(folder, genome, seed, copies, depth, other, long_depth=20):
    stray = [("phiX", phix(), 0.005), ("other", other, 0.015)]
    tube = Tube(folder, genome, seed, copies, stray=stray, bias=gradient(genome))
    tube.library(depth)
    tube.nanopore("ont", long_depth, 0.06)
    tube.nanopore("hifi", long_depth, 0.005)


def community(folder, members, seed):
    """Members are (name, bases, depth)."""
    tube = Tube(
        folder,
        {name: bases for name, bases, _ in members},
        seed,
        [depth for _, _, depth in members],
        circular=False,
    )
    tube.library(1)


def amplified(folder, genome, seed, depth):
    """One cell after multiple displacement amplification: depth spans three orders of magnitude."""
    tube = Tube(folder, genome, seed)
    levels, level = [], 0.0
    for _ in range(len(first(genome)) // 1000 + 1):
        level = 0.93 * level + tube.rng.gauss(0, 0.5)
        levels.append(min(1.0, math.exp(level - 3.5)))
    tube.bias = lambda _, at: levels[at // 1000]
    tube.library(depth, median=300, chimeras=0.02)


def outbred(folder, genome, seed, rate, depth):
    """A diploid whose second haplotype also lacks, repeats or gains a few kb every 40 kb."""
    tube = Tube(folder, genome, seed, circular=False)
    for bases in genome.values():
        other, pieces = other_haplotype(bases, rate, tube.rng), []
        for start in range(0, len(other), 40_000):
            piece, size = other[start : start + 40_000], int(tube.rng.lognormvariate(5.7, 0.8))
            new = "".join(tube.rng.choices("ACGT", k=size))
            pieces.append(tube.rng.choice([piece[size:], piece[:size] + piece, new + piece]))
        tube.molecules.append("".join(pieces))
    tube.running = list(itertools.accumulate(map(len, tube.molecules)))
    tube.library(depth, median=420)


def kleb(folder):
    """K. pneumoniae HS11286 with six plasmids: pe at 60x; ont (6% errors) and hifi at 20x."""
    other = first(bacterium("S.Aureus/references/RF122"))
    isolate(folder, klebsiella("Klebs_HS11286"), 21, [1, 1.3, 2, 2.5, 25, 40, 90], 60, other)


def mgh(folder):
    """K. pneumoniae MGH 78578, two of whose plasmids share 29 kb: long reads at 15x."""
    other = first(bacterium("S.Aureus/references/RF122"))
    isolate(folder, klebsiella("MGH78578"), 21, [1, 1.3, 2, 2.5, 25, 40], 60, other, 15)


def pacbio(folder):
    """Real PacBio reads of E. coli K-12 at 30x, in long.fq.gz, beside the pairs of ecoli."""
    k12(folder, 1).paired_end(50)
    path = packaged("wtdbg2-examples", "doc/wtdbg2-examples/selfSampleData.tar.gz")
    with tarfile.open(path) as archive:
        reads = archive.extractfile("selfSampleData/pacbio_filtered.fastq").read()
    (folder / "long.fq").write_bytes(reads)
    run("pigz", "-1", folder / "long.fq")


def deep(folder):
    """H. pylori Puno120 at 400x, with PhiX and 1.5% of another species."""
    genome = bacterium("H.Pylori/references/Puno120")
    other = first(bacterium("V.Cholerae/references/O395"))[:1_000_000]
    stray = [("phiX", phix(), 0.005), ("other", other, 0.015)]
    Tube(folder, genome, 22, stray=stray, bias=gradient(genome)).library(400)


def thin(folder):
    """S. aureus JKD6008 at 9x."""
    Tube(folder, bacterium("S.Aureus/references/JKD6008"), 23).library(9)


def mock(folder):
    """A community: 500 kb each of seven genomes at 4x to 150x, two of them strains of a species."""

    def piece(path):
        return first(bacterium(path))[500_000:1_000_000]

    community(
        folder,
        [
            ("coli", piece("E.Coli/references/DH1"), 150),
            ("aureus_major", piece("S.Aureus/references/COL"), 50),
            ("aureus_minor", piece("S.Aureus/references/RF122"), 12),
            ("klebsiella", first(klebsiella("Klebs_Kp1084"))[500_000:1_000_000], 25),
            ("pylori", piece("H.Pylori/references/ELS37"), 10),
            ("cholerae", piece("V.Cholerae/references/O395"), 6),
            ("leprae", first(mycobacterium("195855"))[500_000:1_000_000], 4),
        ],
        24,
    )


def miseq(folder):
    """S. aureus COL, 33% GC, from a MiSeq: untrimmed 2x250 at 35x, strong GC bias."""
    Sample(folder, bacterium("S.Aureus/references/COL"), 28, circular=True).rough(35, 250, "MSv3")


def cell(folder):
    """H. pylori ELS37 from one amplified cell, at a mean of 80x."""
    amplified(folder, bacterium("H.Pylori/references/ELS37"), 25, 80)


def wild(folder):
    """2 Mb of chrX as a wild diploid: 2% heterozygous with structural variants, at 60x."""
    outbred(folder, chr_x(30_000_000, 32_000_000), 26, 0.02, 60)


def skim(folder):
    """The Arabidopsis chloroplast at 300x, among 6 Mb of nuclear DNA at 3x."""
    nuclear = "".join(chr_x(10_000_000, 16_000_000).values())
    Tube(
        folder,
        {"chloroplast": genbank("GenBank/NC_000932.gb")},
        27,
        stray=[("nuclear", nuclear, 0.4)],
    ).library(420)


def human480(folder):
    """480 Mb at 40x, as eight pairs of FASTA files.

    It is human60 under each renaming of the bases that keeps complements. The copies share only
    simple repeats, so each should assemble as human60 does.
    """
    run(Path(__file__).with_name("datasets.py"), "human60")
    small = parse((ROOT / "human60/ref.fa").read_text())
    renamings = "ACGT", "TGCA", "TCGA", "AGCT", "CATG", "GTAC", "CTAG", "GATC"
    write_fasta(
        folder / "ref.fa",
        (
            (f"{name}_{number}", bases.translate(str.maketrans("ACGT", letters)))
            for number, letters in enumerate(renamings)
            for name, bases in small.items()
        ),
    )
    for end in 1, 2:
        plain = folder / "plain.fa"
        run(
            "bash",
            "-o",
            "pipefail",
            "-c",
            f"pigz -dc '{ROOT}/human60/pe_{end}.fq.gz'"
            f" | sed -n '1~4s/^@pe:\\([0-9]*\\).*/>\\1/p;2~4p' > '{plain}'",
        )
        for number, letters in enumerate(renamings):
            run(
                "bash",
                "-o",
                "pipefail",
                "-c",
                f"tr ACGT {letters} < '{plain}' | sed 's/^>/>{number}:/'"
                f" | pigz -1 > '{folder}/copy{number}_{end}.fa.gz'",
            )
        plain.unlink()


def host(folder):
    """1 Mb of V. cholerae O395 at 8x, beside 48 kb of another genome at 2,000x, as a phage."""
    phage = first(bacterium("H.Pylori/references/G27"))[100_000:148_000]
    genome = first(bacterium("V.Cholerae/references/O395"))[:1_000_000]
    community(folder, [("host", genome, 8), ("phage", phage, 2000)], 29)


def thin_twin(folder):
    """V. cholerae O1 biovar El Tor at 11x."""
    Tube(folder, bacterium("V.Cholerae/references/O1_biovar"), 31).library(11)


def mock_twin(folder):
    """Another community: 500 kb each of six genomes at 5x to 90x, two of them strains."""
    members = [
        ("pylori_major", "H.Pylori/references/SJM180", 90),
        ("cholerae", "V.Cholerae/references/H1", 35),
        ("pylori_minor", "H.Pylori/references/Gambia94_24", 20),
        ("aureus", "S.Aureus/references/N315", 14),
        ("coli", "E.Coli/references/MG1655-K12", 8),
    ]
    pieces = [(name, first(bacterium(path))[900_000:1_400_000], n) for name, path, n in members]
    community(folder, [*pieces, ("klebsiella", first(klebsiella("MGH78578"))[:500_000], 5)], 32)


def miseq_twin(folder):
    """H. pylori G27 from a MiSeq: untrimmed 2x250 at 28x."""
    Sample(folder, bacterium("H.Pylori/references/G27"), 33, circular=True).rough(28, 250, "MSv3")


def cell_twin(folder):
    """S. aureus N315 from one amplified cell, at a mean of 60x."""
    amplified(folder, bacterium("S.Aureus/references/N315"), 34, 60)


def wild_twin(folder):
    """1.5 Mb of chrX as a diploid that is 1.2% heterozygous, at 45x."""
    outbred(folder, chr_x(40_000_000, 41_500_000), 35, 0.012, 45)


# The twins are for looking at once a change is settled, and never for tuning.
TWINS = "thin_twin", "mock_twin", "miseq_twin", "cell_twin", "wild_twin"
SETS = {
    recipe.__name__: recipe
    for recipe in (
        *(kleb, deep, thin, miseq, mock, cell, wild, skim, host, human480, mgh, pacbio),
        *(thin_twin, mock_twin, miseq_twin, cell_twin, wild_twin),
    )
}

if __name__ == "__main__":
    main(SETS)

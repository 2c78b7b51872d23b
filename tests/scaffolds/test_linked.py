"""Linked reads scaffold a draft through `abyss-mpi arcs`, and contigs within the pipeline."""

import os
import random
import re

import pysam
import pytest
from genomes import assemble, long_sequences, sequence
from support import abyss, built_from, dna, read_fasta, results, revcomp

from abyss_mpi import AssemblyError
from abyss_mpi.cli import main
from abyss_mpi.core.arrays import columns
from abyss_mpi.core.text import words
from abyss_mpi.reads.pairs.barcodes import read_barcodes
from abyss_mpi.scaffolds.linked.pairs import aligned_pairs


def test_barcodes_are_read_in_each_spelling():
    def barcodes(*headers):
        text = words(*headers)
        return read_barcodes(text.values, columns(text.starts[:-1], text.starts[1:])).tolist()

    same = barcodes(
        "a BX:Z:ACGTACGT", "b/1 1:N:0:\tBX:Z:ACGTACGT\tRX:Z:A", "c_ACGTACGT/2", "d_ACGTACGT x"
    )
    assert len(set(same)) == 1
    assert len({0, same[0], *barcodes("a BX:Z:ACGTACGT-1", "a#1_22_3/1", "b#1_22_4")}) == 5
    assert barcodes("a#1_22_3/1") == barcodes("a BX:Z:1_22_3")
    assert barcodes("a", "a#0_0_0/1", "read_1", "x_ACG", "", "a#ACGTACGT/1") == [0] * 6


def linked_pairs(genome, rng, molecules=700, size=20_000):
    """Yield (barcode, start) for fragments of 300 bases."""
    for barcode in [dna(rng, 12) for _ in range(molecules // 2)] * 2:
        start = rng.randrange(-size, len(genome))
        starts = (start + rng.randrange(size) for _ in range(size // 500))
        yield from ((barcode, place) for place in starts if 0 <= place <= len(genome) - 300)


def write_linked(folder, genome, pairs):
    paths = [folder / "lr_1.fa", folder / "lr_2.fa"]
    for mate, path in enumerate(paths):
        reads = (
            revcomp(genome[p + 200 : p + 300]) if mate else genome[p : p + 100] for _, p in pairs
        )
        path.write_text(
            "".join(
                f">r{n} BX:Z:{b}-1\n{read}\n"
                for n, ((b, _), read) in enumerate(zip(pairs, reads, strict=True))
            )
        )
    return paths


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("linked"), random.Random(1)
    genome = dna(rng, 300_000)
    pairs = list(linked_pairs(genome, rng, 1500))
    return genome, pairs, write_linked(folder, genome, pairs)


BOUNDS = [
    (0, 50_000),
    (50_100, 120_000),
    (126_000, 180_000),
    (180_000, 240_000),
    (240_500, 300_000),
]


def write_draft(path, genome):
    pieces = [
        revcomp(genome[a:b]) if n % 2 else genome[a:b].lower() for n, (a, b) in enumerate(BOUNDS)
    ]
    path.write_text("".join(f">ctg|{n} note\n{pieces[n]}\n" for n in (3, 0, 4, 1, 2)))
    return path


def places_of(scaffold, genome):
    """Return where each piece starts in the genome, and the gaps, along the genome's strand."""
    scaffold = scaffold.upper()
    scaffold = scaffold if scaffold[500:600] in genome else revcomp(scaffold)
    return [genome.find(piece[:100]) for piece in re.split("N+", scaffold)], [
        len(gap) for gap in re.findall("N+", scaffold)
    ]


def test_a_draft_is_ordered_oriented_and_spaced(linked, tmp_path):
    genome, _, reads = linked
    draft = write_draft(tmp_path / "draft.fa", genome)
    assert main(["arcs", str(draft), *map(str, reads), "-b", str(tmp_path / "one/x"), "-j1"]) == 0
    assert abyss(3, "arcs", draft, *reads, "-b", "mpi/x", cwd=tmp_path).returncode == 0
    assert results(tmp_path / "one") == results(tmp_path / "mpi")
    (scaffold,) = read_fasta(tmp_path / "one/x.scaffolds.fa").values()
    starts, gaps = places_of(scaffold, genome)
    assert starts == [start for start, _ in BOUNDS]
    assert gaps == pytest.approx([100, 6000, 100, 500], abs=2500)

    files = {name: text.decode() for name, text in results(tmp_path / "one").items()}
    pieces = {name.split()[0]: text.upper() for name, text in read_fasta(draft).items()}
    assert built_from(files["x.scaffolds.agp"], pieces) == {"scaffold1": scaffold.upper()}
    assert gaps.count(100) == 3  # Barcodes cannot tell the three small gaps from none.
    # The tail of piece 0 meets the tail of piece 1, which is reversed. They are records 2 and 4.
    assert re.search(r"^1--3 \[label=3, weight=\d\d\];$", files["x_original.gv"], re.M)
    assert '1 [id="ctg|0"];' in files["x_original.gv"]
    assert re.search(
        r"^ctg\|0\+\tctg\|1-\tT\t(\d+)\t.*\nctg\|1\+\tctg\|0-\tT\t\1\t", files["x_main.tsv"], re.M
    )
    assert re.search(
        r"^\d+\tf2\tr4\t(\d+)\t\d+\n\d+\tf4\tr2\t\1\t", files["x.tigpair_checkpoint.tsv"], re.M
    )


def test_false_joins_are_cut(linked, tmp_path):
    genome, _, reads = linked
    first, second = (
        genome[:70_000] + genome[200_000:],
        genome[70_000:140_000] + "N" * 50 + revcomp(genome[140_000:200_000]),
    )
    (tmp_path / "draft.fa").write_text(f">a\n{first}\n>b\n{second}\n")
    assert (
        main(["arcs", str(tmp_path / "draft.fa"), *map(str, reads), "-b", str(tmp_path / "x")]) == 0
    )
    (scaffold,) = read_fasta(tmp_path / "x.scaffolds.fa").values()
    middles = [piece[2000:2100] for piece in re.split("N+", scaffold)]
    forward = middles[0] in genome
    places = [(genome if forward else revcomp(genome)).find(middle) for middle in middles]
    assert len(places) == 4
    assert places == sorted(places)
    assert min(places) >= 0


@pytest.mark.parametrize("by_name", [True, False])
def test_alignments_in_either_order_give_the_same_joins(linked, tmp_path, by_name):
    genome, pairs, _ = linked
    (tmp_path / "draft.fa").write_text(
        "".join(f">c{n}\n{genome[a:b]}\n" for n, (a, b) in enumerate(BOUNDS))
    )
    lines = [
        (
            n,
            start - a + shift,
            f"r{number}\t{flag}\tc{n}\t{start - a + shift + 1}\t60\t100M\t=\t1\t0\t"
            f"{'A' * 100}\t*\tNM:i:1\tBX:Z:{barcode}\n",
        )
        for number, (barcode, start) in enumerate(pairs)
        for n, (a, b) in enumerate(BOUNDS)
        for flag, shift in ((99, 0), (147, 200))
        if a <= start <= b - 300
    ]
    header = "".join(f"@SQ\tSN:c{n}\tLN:{b - a}\n" for n, (a, b) in enumerate(BOUNDS))
    (tmp_path / "x.sam").write_text(
        header + "".join(line[2] for line in (lines if by_name else sorted(lines)))
    )
    command = [
        "arcs",
        str(tmp_path / "draft.fa"),
        str(tmp_path / "x.sam"),
        "-b",
        str(tmp_path / "x"),
    ]
    assert main(command) == 0
    (scaffold,) = read_fasta(tmp_path / "x.scaffolds.fa").values()
    assert places_of(scaffold, genome)[0] == [start for start, _ in BOUNDS]
    assert main([*command, "-s", "99.5"]) == 0
    assert len(read_fasta(tmp_path / "x.scaffolds.fa")) == 5


@pytest.mark.parametrize(("kind", "has_sequences"), [("cram", 0), ("cram", 1), ("bam", 1)])
def test_unaligned_reads_are_mapped_whatever_their_header(linked, tmp_path, kind, has_sequences):
    genome, pairs, _ = linked
    draft, path = write_draft(tmp_path / "draft.fa", genome), tmp_path / kind
    lines = [
        f"r{number}\t{flag}\t*\t0\t0\t*\t*\t0\t0\t{read}\t*\tBX:Z:{barcode}\n"
        for number, (barcode, at) in enumerate(pairs)
        if at < BOUNDS[1][1]
        for flag, read in ((77, genome[at : at + 100]), (141, revcomp(genome[at + 200 : at + 300])))
    ]
    (tmp_path / "x.sam").write_text("@HD\tVN:1.6\n" + "".join(lines))
    words = "-O", kind, "-o", path, *["-T", draft] * has_sequences, tmp_path / "x.sam"
    pysam.view(*map(str, words), catch_stdout=False)
    assert main(["arcs", str(draft), str(path), "-b", str(tmp_path / "x"), "--no-cut"]) == 0
    assert len(read_fasta(tmp_path / "x.scaffolds.fa")) == 4


@pytest.mark.parametrize(("given", "used"), [(None, os.devnull), ("", os.devnull), ("/a", "/a")])
def test_no_reference_is_fetched_for_alignments(tmp_path, monkeypatch, given, used):
    def refuse(_, **__):
        raise OSError(os.environ["REF_PATH"])

    monkeypatch.setenv("REF_PATH", given or "")
    if given is None:
        monkeypatch.delenv("REF_PATH")
    monkeypatch.setattr("pysam.AlignmentFile", refuse)
    with pytest.raises(AssemblyError, match=rf"x.cram: .*\({used}\)"):
        list(aligned_pairs(tmp_path / "x.cram", {}, 98))


def test_the_pipeline_crosses_long_repeats_and_fills_them_from_the_graph(tmp_path):
    rng = random.Random(2)
    genome = dna(rng, 2000).join(dna(rng, 40_000) for _ in range(4))
    reads, linked_reads = (
        sequence(tmp_path, "pe", [genome]),
        write_linked(tmp_path, genome, list(linked_pairs(genome, rng))),
    )
    assembly = assemble(tmp_path, reads, lr="lra", lra=linked_reads)
    assert len(long_sequences(assembly.contigs)) == 4
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert scaffold in genome or revcomp(scaffold) in genome
    assert len(scaffold) > 0.99 * len(genome)


def test_reads_without_barcodes_are_shown_the_spellings(sample, tmp_path):
    reads = sorted(sample.glob("pe_*"))
    with pytest.raises(AssemblyError, match=r"pe_1.fq.gz: no pair .* BX:Z:.*NAME_ACGT.*#12_34_56"):
        assemble(tmp_path, lr="lra", lra=reads)

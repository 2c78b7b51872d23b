"""Every form that reads come in gives the reads of the clean file."""

import bz2
import gzip
import json
import lzma
import os
import random
import subprocess
import sys

import pysam
import pytest
from support import abyss, dna, pair_of, read_fasta, revcomp, write_fasta
from test_reads import fastq, load

from abyss_mpi.cli import main
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads.formats.compression import zstd

RNG = random.Random(1)
GENOME = dna(RNG, 3000)
STARTS = RNG.sample(range(2700), 80)
PAIRS = [
    (GENOME[start : start + 51], revcomp(GENOME[start + 200 : start + 260])) for start in STARTS
]
CLEAN = fastq(
    (f"r{n}/{mate}", read) for n, pair in enumerate(PAIRS) for mate, read in enumerate(pair, 1)
)
TEXT = CLEAN.encode()
HEADER = "@HD\tVN:1.6\n@SQ\tSN:genome\tLN:3000\n"


def sam_lines():
    for n, (start, (first, second)) in enumerate(zip(STARTS, PAIRS, strict=True)):
        tail = f"{'I' * 51}\tXB:B:s,1,2\tBX:Z:AC-1"
        yield start, f"r{n}\t99\tgenome\t{start + 1}\t60\t51M\t=\t1\t0\t{first}\t{tail}\n"
        yield (
            start + 200,
            f"r{n}\t147\tgenome\t{start + 201}\t60\t60M\t=\t1\t0\t{revcomp(second)}\t*\n",
        )
        yield (
            start,
            f"r{n}\t{RNG.choice([355, 2147])}\tgenome\t{start + 1}\t0\t5M\t=\t1\t0\tACGTA\t*\n",
        )


SAM = "".join(line for _, line in sam_lines())
SORTED_SAM = HEADER + "".join(line for _, line in sorted(sam_lines()))
ILLUMINA = [
    f"M1\t1\t2\t3\t{n}\t5\t0\t{mate}\t{read}\t{'h' * len(read)}"
    for n, pair in enumerate(PAIRS)
    for mate, read in enumerate(pair, 1)
]
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd.compress,
}
FORMS = {
    **{name: squeeze(TEXT[:999]) + squeeze(TEXT[999:]) for name, squeeze in COMPRESSORS.items()},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip twice": gzip.compress(gzip.compress(TEXT)),
    "gzip of utf-16": gzip.compress(CLEAN.replace("\n", "\r\n").encode("utf-16")),
    "old mac": TEXT.replace(b"\n", b"\r"),
    "comments and blank lines": b"# made today\n\n" + TEXT.replace(b"\n@r", b"\n\n@r"),
    "lower case and rna": fastq(
        (f"größe{n}", read.lower().replace("t", "u"))
        for n, pair in enumerate(PAIRS)
        for read in pair
    ),
    "sam": HEADER + SAM,
    "sam without a header": SAM.rstrip(),
    "sorted sam": SORTED_SAM,
    "qseq": "".join(f"{line}\t1\n" for line in ILLUMINA),
    "export": "".join(line + "\tNM" + "\t" * 11 + "Y\r\n" for line in ILLUMINA),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_reads(form):
    assert load(FORMS[form], size=2)[:2] == (sorted(PAIRS), [])


def converted(folder, kind):
    (folder / "reads.sam").write_text(SORTED_SAM)
    (folder / "genome.fa").write_text(f">genome\n{GENOME}\n")
    words = "-O", kind, "-T", folder / "genome.fa", "-o", folder / kind, folder / "reads.sam"
    pysam.view(*map(str, words), catch_stdout=False)
    return (folder / kind).read_bytes()


@pytest.mark.parametrize("kind", ["bam", "cram"])
def test_alignments_give_their_primary_reads_as_sequenced(tmp_path, kind):
    content = converted(tmp_path, kind)
    assert load(content, size=2)[:2] == (sorted(PAIRS), [])
    with pytest.raises(AssemblyError, match=r"file0: .*(cut short|corrupt)"):
        load(content[:-300])


def test_a_crams_reference_may_be_given_and_gets_no_index(tmp_path):
    content, folder = converted(tmp_path, "cram"), tmp_path / "elsewhere"
    folder.mkdir()
    moved = (tmp_path / "genome.fa").rename(folder / "moved.fa")
    pysam.tabix_compress(str(moved), str(folder / "bgzip.fa.gz"))
    (folder / "gzip.fa.gz").write_bytes(gzip.compress(moved.read_bytes()))
    (folder / "other.fa").write_text(f">genome\n{GENOME[::-1]}\n")
    for name in "moved.fa", "bgzip.fa.gz":
        assert load(content, size=2, cram_ref=folder / name)[:2] == (sorted(PAIRS), [])
    for reference, cause in (
        (None, "file0: .* give that FASTA file with -T"),
        (folder / "other.fa", "file0: .*other.fa is not its reference"),
        (folder / "gzip.fa.gz", "gzip.fa.gz: .* compressed by bgzip"),
        (folder / "none.fa", "none.fa: no such file"),
    ):
        with pytest.raises(AssemblyError, match=cause):
            load(content, cram_ref=reference)
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize("name", COMPRESSORS)
def test_bam_may_be_compressed_in_any_way(tmp_path, name):
    content = converted(tmp_path, "bam")
    for inner in content, gzip.decompress(content):
        assert load(COMPRESSORS[name](inner))[:2] == (sorted(PAIRS), [])


def test_a_program_that_leaves_a_bam_open_still_ends(tmp_path):
    plain = gzip.decompress(converted(tmp_path, "bam"))
    first_record = plain.index(b"genome\0") + len(b"genome\0") + 4
    (tmp_path / "long").write_bytes(plain + plain[first_record:] * 200)
    program = "from abyss_mpi.reads.formats.records import *; reader = RecordReader(Path('long'))"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, timeout=30, check=True)


def test_a_damaged_bam_record_never_crashes(tmp_path):
    plain = gzip.decompress(converted(tmp_path, "bam"))
    errors = 0
    for seed in range(150):
        rng, damaged = random.Random(seed), bytearray(plain)
        damaged[rng.randrange(4, 1500)] = rng.choice([0, 66, 127, 255])
        try:
            load(bytes(damaged))
        except AssemblyError:
            errors += 1
    assert 0 < errors < 150


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_truncated_archive_is_refused(name):
    with pytest.raises(AssemblyError, match="file0: the file is cut short"):
        load(COMPRESSORS[name](TEXT)[:-40])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "r1\t4\t*\t0\n", "line 3 of the SAM: it has too few fields"),
        (SAM.replace("I" * 51, "I" * 50), "line 1 of the SAM: its sequence and quality differ"),
        (HEADER, "it holds no reads"),
        (b"PK\x03\x04" + bytes(50), "zip archive"),
    ],
)
def test_a_bad_table_is_named(content, message):
    with pytest.raises(AssemblyError, match=message):
        load(content)


def test_reads_that_failed_the_filter_are_dropped_from_tables():
    assert load(f"{ILLUMINA[0]}\t0\n{ILLUMINA[1]}\t1\n")[0] == [("", PAIRS[0][1])]
    assert load("r\t516\t*\t0\t0\t*\t*\t0\t0\tACGT\tIIII\n")[1] == [""]


@pytest.mark.parametrize("ranks", [0, 2])
def test_standard_input_and_fifos(sample, tmp_path, ranks):
    first, second = pair_of(sample)
    os.mkfifo(tmp_path / "fifo")
    small = write_fasta(tmp_path / "small.fa", [GENOME] * 9)
    with subprocess.Popen(f"cat {second} > fifo", shell=True, cwd=tmp_path), open(small) as stdin:
        done = abyss(
            ranks, "k=41", f"in={first} fifo", "se=-", "unitigs", cwd=tmp_path, stdin=stdin
        )
    assert "files=3 reads=8009 pairs=4000" in done.stderr
    assert {GENOME, revcomp(GENOME)} & set(read_fasta(tmp_path / "asm-unitigs.fa").values())


def test_process_substitution(sample):
    command = "{} -m abyss_mpi reads --json <(cat {}) <(gunzip < {})".format(
        sys.executable, *pair_of(sample)
    )
    first, second = json.loads(subprocess.check_output(["bash", "-c", command]))["files"]
    assert (first["wrapped_in"], second["wrapped_in"]) == (["gzip"], [])
    assert (first["reads"], first["pairs"], first["mate_file"]) == (4000, 4000, second["path"])


def test_the_reads_tool(tmp_path, capsys):
    (tmp_path / "reads").write_text(FORMS["qseq"])
    assert main(["reads", str(tmp_path / "reads")]) == 0
    shown = capsys.readouterr().out
    for fact in ("qseq", "160, with 8880 bases", "51 to 60", "Phred+64", "interleaved: 80 pairs"):
        assert fact in shown

"""Files of reads are parsed, paired and stored, or refused with a cause."""

import contextlib
import gzip
import io
import random
import re
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from Bio.SeqIO.FastaIO import SimpleFastaParser
from Bio.SeqIO.QualityIO import FastqGeneralIterator
from hypothesis import given, strategies
from support import dna, seeds, strings

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads import inputs, loading
from abyss_mpi.reads.formats import records, streams
from abyss_mpi.settings.parsing import make_settings


def load(*contents, size=1, buffer=300, **keys):
    """Load files of these contents, and return (pairs, single reads, ranks that hold any)."""

    def work(ranks):
        with loading.stored_reads(ranks, settings, Log(ranks)) as store:
            return ranks.gather(
                [(block.paired, strings(store.load(block))) for block in store.blocks]
            )

    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch.multiple(inputs, BATCH_BYTES=10 * buffer, HEAD_BYTES=10 * buffer),
        mock.patch.object(loading, "UNMATCHED_SLICE_BYTES", 5 * buffer),
        mock.patch.object(records, "READ_BYTES", buffer),
        mock.patch.object(streams, "CHUNK_BYTES", buffer),
    ):
        folder = Path(name)
        paths = [folder / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        settings = make_settings({"in": paths, "k": 11, "tmpdir": folder} | keys, ["unitigs"])
        shares = run_on_threads(size, work)
    blocks = [block for share in shares for block in share]
    pairs = [
        p for paired, reads in blocks if paired for p in zip(reads[::2], reads[1::2], strict=True)
    ]
    singles = [read for paired, reads in blocks if not paired for read in reads]
    return sorted(pairs), sorted(singles), sum(map(bool, shares))


def fastq(named, wrap=10**6, newline="\n"):
    def lines(text):
        return "\n".join(text[start : start + wrap] for start in range(0, len(text), wrap))

    # Quality lines that start with @ and + are the hard ones.
    entries = (f"@{n}\n{lines(s)}\n+\n{lines(('@+I' * len(s))[: len(s)])}\n" for n, s in named)
    return "".join(entries).replace("\n", newline)


def fasta(named, wrap=10**6, newline="\n"):
    entries = (
        f">{name}\n" + "".join(f"{text[n : n + wrap]}\n" for n in range(0, len(text), wrap))
        for name, text in named
    )
    return "".join(entries).replace("\n", newline)


@given(
    seeds,
    strategies.sampled_from([fasta, fastq]),
    strategies.sampled_from([7, 10**6]),
    strategies.sampled_from(["\n", "\r\n"]),
    strategies.integers(16, 400),
    strategies.integers(1, 3),
)
def test_any_layout_gives_the_same_reads(seed, layout, wrap, newline, buffer, size):
    rng = random.Random(seed)
    reads = ["".join(rng.choices("ACGTN", k=rng.choice([0, 1, 30, 101]))) for _ in range(60)]
    text = layout([(f"r{n}x", read) for n, read in enumerate(reads)], wrap, newline).encode()
    text = rng.choice([text, text.rstrip(), b"\n" + text + b"\n\n"])
    cut = rng.randrange(len(text))
    content = rng.choice([text, gzip.compress(text[:cut]) + gzip.compress(text[cut:])])
    assert load(content, size=size, buffer=buffer)[1] == sorted(reads)


def test_letters():
    assert load(">a\nacgtuACGTU\n>b\nRYKMSWBDHVN.-x\n")[1] == ["ACGTTACGTT", "N" * 14]


def test_quality_clips_ends_and_masks_bases():
    record = "@a\nAACCGGTT\n+\n!#I&II$!\n"
    assert load(record, q=0)[1] == ["AACCGGTT"]
    assert load(record)[1] == ["CCGGT"]
    assert load(record, q=4, Q=6)[1] == ["CNGG"]
    assert load(record, q=41)[1] == [""]
    assert load("@a\nAACCGGTT\n+\n@BhEhhC@\n")[1] == ["CCGGT"]  # Phred+64


def test_a_read_that_failed_the_chastity_filter_is_emptied():
    text = fastq([("a 1:Y:0:AC", "ACGT"), ("b 1:N:0:AC", "GGGG")])
    assert load(text)[1] == ["", "GGGG"]
    assert load(text, chastity="no")[1] == ["ACGT", "GGGG"]


def test_one_file_is_spread_over_all_ranks():
    rng = random.Random(1)
    assert load(fastq((f"r{n}x", dna(rng, 100)) for n in range(400)), size=4)[2] == 4


NAMINGS = [
    "r{n}/{mate}",
    "r{n} {mate}:N:0:AC",
    "r{n}",
    "SRR1.{n}.{mate}",
    "r{n}_{mate}",
    "SRR1.{n}",
]


@given(seeds, strategies.sampled_from(NAMINGS), strategies.integers(1, 3), strategies.booleans())
def test_mates_are_paired_in_step_or_not(seed, naming, size, interleaved):
    rng = random.Random(seed)
    loss = rng.choice([0, 0.1])
    pairs = [(dna(rng, 40), dna(rng, 60)) for _ in range(150)]
    kept = [(n, mate) for n in range(len(pairs)) for mate in (1, 2) if rng.random() >= loss]
    files = [kept] if interleaved else [[x for x in kept if x[1] == mate] for mate in (1, 2)]
    texts = [
        fastq((naming.format(n=n, mate=m), pairs[n][m - 1]) for n, m in file) for file in files
    ]
    whole = {n for n, _ in kept if (n, 1) in kept and (n, 2) in kept}
    found, singles, _ = load(*texts, size=size)
    assert found == sorted(pairs[n] for n in whole)
    assert singles == sorted(pairs[n][mate - 1] for n, mate in kept if n not in whole)


def test_lanes_with_the_same_names_are_told_apart_by_their_mate_numbers():
    rng = random.Random(2)
    lanes = [[(dna(rng, 40), dna(rng, 40)) for _ in range(30)] for _ in range(2)]
    files = [
        fastq((f"r{n}/{mate + 1}", pair[mate]) for n, pair in enumerate(lane))
        for mate in (0, 1)
        for lane in lanes
    ]
    assert load(*files, size=3)[0] == sorted(lanes[0] + lanes[1])


GOOD = fastq((f"r{n}x", "ACGTACGTAC") for n in range(50))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "@bad\nACGT\n+\nIIIII\n" + GOOD, r"record 51 \(bad\): .* differ in length"),
        (GOOD + "@bad\nACGT\n+\nIII\n" + GOOD, r"record 51 \(bad\): .* differ in length"),
        (GOOD + "@bad\nACGT\nIIII\n" + GOOD, r"record 51 \(bad\): it has no '\+' line"),
        (GOOD + "bad\nACGT\n+\nIIII\n", "record 51.* does not start with '@'"),
        (GOOD + "@bad\nACGT\n+\nII", "record 51.* ends inside it"),
        (GOOD + "@bad\nAC", "record 51.* ends inside it"),
        (GOOD + "@bad\nAC7T\n+\nIIII\n", "record 51.* holds '7', which is not a base"),
        (GOOD + "@bad\nACGT\n+\nI\0II\n", "record 51.* is not a score"),
        (gzip.compress(GOOD.encode())[:-20], "cut short"),
        (gzip.compress(GOOD.encode())[:-8] + bytes(8), "corrupt"),
        (GOOD + "\0" * 99, "record 51.* does not start with"),
        ("", "holds no reads"),
        ("name,age\n", "not FASTA, FASTQ"),
    ],
)
@pytest.mark.parametrize("size", [1, 3])
def test_a_broken_file_is_named_with_the_cause(content, message, size):
    with pytest.raises(AssemblyError, match=f"file0: .*{message}"):
        load(content, size=size)


@given(seeds, strategies.sampled_from([fasta, fastq]), strategies.integers(16, 400))
def test_a_mutated_file_gives_biopythons_reads_or_a_named_error(seed, layout, buffer):
    rng = random.Random(seed)
    named = [(f"r{n}x", dna(rng, rng.randrange(40))) for n in range(30)]
    original = layout(named, rng.choice([9, 99])).encode()
    for _ in range(10):
        place = rng.randrange(len(original))
        change = bytes(rng.choices(b"\n\n@+>AI \0\xff", k=rng.randrange(3)))
        text = original[:place] + change + original[place + rng.choice([0, 1, 20, 10**6]) :]
        try:
            reads = load(text, size=2, buffer=buffer, q=0)[1]
        except AssemblyError as error:
            assert "file0: " in str(error)
            assert "\n" not in str(error)
            continue
        parser = SimpleFastaParser if layout is fasta else FastqGeneralIterator
        with contextlib.suppress(ValueError):  # We let some harmless slips pass, and it does not.
            theirs = [record[1] for record in parser(io.StringIO(text.decode("latin-1").lstrip()))]
            assert reads == sorted(re.sub("[^ACGT]", "N", read) for read in theirs)


def test_an_endless_line_is_refused(monkeypatch):
    monkeypatch.setattr("abyss_mpi.reads.formats.framing.MAX_HEADER_BYTES", 1 << 20)
    with pytest.raises(AssemblyError, match=r"record 1 .* first line is longer than 1 MiB"):
        load(b"@" + b"x" * 3_000_000)


def test_files_that_are_not_mates_are_caught():
    rng = random.Random(3)
    first, other = (
        fastq((f"{run}{n}/{mate}", dna(rng, 50)) for n in range(40 + int(mate)))
        for run, mate in ("a1", "b2")
    )
    with pytest.raises(AssemblyError, match=r"file0 and .*file1 are not mates"):
        load(first, other)
    with pytest.raises(AssemblyError, match="hold the same reads"):
        load(first, gzip.compress(first.encode()))

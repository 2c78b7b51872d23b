"""Reading holds few files open and little text, and notices a file that changes."""

import gzip
import os
import random
import tracemalloc

import pytest
from support import dna
from test_reads import fastq, load

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads import inputs
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.parsing import Parser


@pytest.mark.parametrize("size", [1, 4])
def test_few_of_many_files_are_open_at_once(monkeypatch, size):
    rng, counts, parse = random.Random(1), [], Parser.parse
    reads = [[dna(rng, 60) for _ in range(rng.randint(1, 60))] for _ in range(100)]
    files = [
        fastq((f"r{lane}x{n}/{mate}", read) for n, read in enumerate(each) for mate in (1, 2))
        for lane, each in enumerate(reads)
    ]

    def counting(*arguments):
        counts.append(len(os.listdir("/proc/self/fd")))
        return parse(*arguments)

    monkeypatch.setattr(Parser, "parse", counting)
    before = len(os.listdir("/proc/self/fd"))
    assert load(*files, size=size, q=0)[0] == sorted((r, r) for each in reads for r in each)
    assert max(counts) - before < 10 * size


def test_the_heads_of_many_files_are_smaller(monkeypatch):
    sizes, find_lanes = [], inputs.find_lanes

    def watching(heads, *rest):
        sizes.append(sum(head.reads.size for head in heads))
        return find_lanes(heads, *rest)

    monkeypatch.setattr(inputs, "find_lanes", watching)
    monkeypatch.setattr(inputs, "HEAD_RECORDS", 64)
    monkeypatch.setattr(inputs, "MAX_FULL_HEADS", 2)
    rng = random.Random(1)
    files = [fastq((f"r{f}x{n // 2}", dna(rng, 40)) for n in range(100)) for f in range(8)]
    for count in 2, 8:
        assert len(load(*files[:count], buffer=10_000, q=0)[0]) == 50 * count
    assert sizes == [128, 128]


def test_heads_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(inputs, "MAX_UNCHECKED_BYTES", 10)
    with pytest.raises(AssemblyError, match=r"looking at 2 files needs \d+M .* join them with cat"):
        load(">a\nACGT\n", ">b\nGGGT\n", size=2, memory="10M")


@pytest.mark.parametrize("blank", [b"\n", b" \r\n"])
@pytest.mark.parametrize("record", [b"@a\nACGT\n+\nFFFF\n", b">a\nACGT\n"])
def test_blank_lines_are_not_held(tmp_path, record, blank):
    run = gzip.compress(record + blank * ((4 << 20) // len(blank)), 1)
    (path := tmp_path / "reads").write_bytes(run * 8)
    reader = RecordReader(path)
    with reader.stream:
        reader.frame(reader.text[:0], 0, False, reader.read(0).spans)  # It is compiled by now.
        tracemalloc.start()
        batch = reader.read(100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert batch.letters().values.tobytes() == b"ACGT" * 8
    assert peak < 4 << 20


def test_a_header_may_hold_a_tag_for_every_base():
    read = dna(random.Random(1), 50)
    text = fastq([("a\tmv:B:c" + ",1,0" * 600_000, read)])
    assert load(text, buffer=1 << 18, q=0)[1] == [read]


@pytest.mark.parametrize("count", [20, 2000])
def test_a_cut_near_the_end_is_not_placed_at_the_start(count):
    rng = random.Random(1)
    whole = gzip.compress(fastq((f"r{n}", dna(rng, 150)) for n in range(count)).encode())
    with pytest.raises(AssemblyError, match=r"file0: the file is cut short$"):
        load(whole[:-100], buffer=1 << 20)


@pytest.mark.parametrize("change", ["cut", "appended", "rewritten", "replaced", "removed"])
def test_a_file_that_changes_while_it_is_read_is_refused(monkeypatch, change):
    rng, parse = random.Random(1), Parser.parse
    text = fastq((f"r{n:04}", dna(rng, 100)) for n in range(2000)).encode()
    done = []

    def changing(parser, *arguments):
        path = parser.inputs.heads[0].path
        if not done:
            done.append(path.stat().st_mtime_ns)
            if change in ("replaced", "removed"):
                path.unlink()
            if change != "removed":
                path.write_bytes(
                    {"cut": text[: len(text) // 2], "appended": text * 2}.get(change, text)
                )
                os.utime(path, ns=(0, done[0] + 10**9 * (change == "rewritten")))
        return parse(parser, *arguments)

    monkeypatch.setattr(Parser, "parse", changing)
    with pytest.raises(AssemblyError, match="file0: it changed while it was being read"):
        load(text)

"""On several threads, a gzip file gives what the plain reader gives, be it text or an error."""

import gzip
import random

import pytest
from genomes import assemble
from support import dna, pair_of, results

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads.formats import parallel_gzip, streams
from abyss_mpi.reads.formats.records import RecordReader


@pytest.fixture(autouse=True)
def used(monkeypatch):
    calls, original = [], parallel_gzip.gunzip_in_parallel

    def counted(*arguments):
        yield from original(*arguments)
        calls.append("whole")

    monkeypatch.setattr(streams, "gunzip_in_parallel", counted)
    monkeypatch.setattr(parallel_gzip, "MIN_FILE_BYTES", 0)
    monkeypatch.setattr(parallel_gzip, "CHUNK_BYTES", 1 << 15)
    monkeypatch.setattr(parallel_gzip, "PIECE_BYTES", 50_000)
    return calls


def outcome(path, threads):
    try:
        reader = RecordReader(path, threads=threads)
        with reader.stream:
            return b"".join(batch.text.tobytes() for batch in reader.batches())
    except AssemblyError:
        return None


@pytest.mark.parametrize("members", [1, 7])
def test_damage_is_never_missed(tmp_path, capfd, used, members):
    rng, path = random.Random(members), tmp_path / "reads.fq.gz"
    records = [f"@{n}\n{dna(rng, 100)}\n+\n{dna(rng, 100)}\n".encode() for n in range(3500)]
    step = len(records) // members
    parts = [b"".join(records[begin : begin + step]) for begin in range(0, len(records), step)]
    content = b"".join(map(gzip.compress, parts))
    path.write_bytes(content)
    assert outcome(path, 4) == b"".join(records)
    assert used == ["whole"]
    for place in [*rng.sample(range(10, len(content)), 15), *range(len(content) - 9, len(content))]:
        flipped = content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :]
        for damaged in content[:place], flipped, content + bytes(place), content + b"junk":
            path.write_bytes(damaged)
            assert outcome(path, 4) == outcome(path, 1)
    assert capfd.readouterr().err == ""


def test_many_ranks_read_so_and_give_the_same_bytes(sample, tmp_path, used):
    for ranks in 2, 8:
        assemble(tmp_path / str(ranks), pair_of(sample), j=ranks, target="unitigs")
    assert used == ["whole"] * 2
    assert results(tmp_path / "2/out") == results(tmp_path / "8/out")


def test_a_low_memory_limit_keeps_the_plain_reader(sample, tmp_path, used):
    assemble(tmp_path, pair_of(sample), j=8, memory="1900M", target="unitigs")
    assert used == []

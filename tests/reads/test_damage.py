"""A container that is cut, padded or has a flipped bit gives all its reads, or a named error."""

import bz2
import gzip
import lzma
import os
import random
import struct
import zlib

import pysam
import pytest
from test_formats import PAIRS, TEXT, converted
from test_reads import load

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kernels.cache import NOTICE
from abyss_mpi.reads.formats.compression import zstd
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.scaffolds.linked.pairs import aligned_pairs


def bgzf(data):
    packer = zlib.compressobj(wbits=-15)
    body = packer.compress(data) + packer.flush()
    head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
    return head + body + struct.pack("<II", zlib.crc32(data), len(data))


MIDDLE = TEXT.index(b"@r40/1")  # The streams part between records, where a loss would not show.
HALVES = TEXT[:MIDDLE], TEXT[MIDDLE:]
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
}


def pieces_of(kind, folder):
    """Return a file as pieces, which end where its streams or blocks do."""
    if kind in COMPRESSORS:
        return [COMPRESSORS[kind](half) for half in HALVES]
    if kind == "bgzip":
        return [*map(bgzf, HALVES), bgzf(b"")]
    content = converted(folder, kind)
    marker = 28 if kind == "bam" else 38
    return [content[:-marker], content[-marker:]]


def damaged(rng, pieces, has_end_marker):
    """Yield damaged copies of a file. Half of the damage lies near the end of a piece."""
    content = b"".join(pieces)
    ends = [len(b"".join(pieces[:count])) for count in range(1, len(pieces) + 1)]
    near = [place for end in ends for place in range(end - 12, min(end + 12, len(content)))]
    for place in [*ends, *rng.sample(near, 20), *rng.sample(range(1, len(content)), 20)]:
        before, after = content[:place], content[place:]
        if has_end_marker or place not in ends:  # Or else the cut leaves a valid file.
            yield before
            yield before + bytes(rng.choice([4, 70_000]))
        yield before + rng.choice([bytes(1), bytes(4), bytes(512), rng.randbytes(7)]) + after
        if after:
            yield before + bytes([after[0] ^ 1 << rng.randrange(8)]) + after[1:]


def records(path, content):
    path.write_bytes(content)
    reader = RecordReader(path, may_be_empty=True)
    with reader.stream:
        return b"".join(batch.text.tobytes() for batch in reader.batches())


@pytest.mark.parametrize("kind", [*COMPRESSORS, "bgzip", "bam", "cram"])
def test_damage_loses_no_read_in_silence(tmp_path, capfd, kind):
    pieces, path = pieces_of(kind, tmp_path), tmp_path / "reads"
    whole = records(path, b"".join(pieces))
    assert whole.count(b"\n+\n") == 2 * len(PAIRS)
    for content in damaged(random.Random(1), pieces, kind not in COMPRESSORS):
        try:
            assert records(path, content) == whole
        except AssemblyError as error:
            assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
    assert capfd.readouterr().err.replace(NOTICE, "").strip() == ""


@pytest.mark.parametrize(
    "content",
    [
        lzma.compress(HALVES[0]) + bytes(8) + lzma.compress(HALVES[1]) + bytes(4),
        bz2.compress(TEXT) + bytes(100),
        bgzf(HALVES[0]) + bgzf(b"") + bgzf(HALVES[1]) + bgzf(b"") + bytes(100),
        bgzf(HALVES[0]) + gzip.compress(HALVES[1]),
        b"\n" * 1000 + TEXT,
    ],
    ids=["padded xz", "padded bzip2", "two bgzip files", "gzip after bgzip", "many blank lines"],
)
def test_what_is_valid_is_read_to_its_end(content):
    assert load(content)[0] == sorted(PAIRS)


@pytest.mark.parametrize(("given", "used"), [("", os.devnull), ("/a", "/a")])
def test_no_reference_is_fetched_for_cram(tmp_path, monkeypatch, given, used):
    content, seen, original = converted(tmp_path, "cram"), [], pysam.AlignmentFile

    def watched(*arguments, **options):
        seen.append(os.environ["REF_PATH"])
        return original(*arguments, **options)

    monkeypatch.setenv("REF_PATH", given)
    monkeypatch.setattr(pysam, "AlignmentFile", watched)
    records(tmp_path / "reads", content)
    assert seen == [used]


def test_alignments_for_barcodes_need_their_end_marker_too(tmp_path):
    (path := tmp_path / "cut").write_bytes(pieces_of("cram", tmp_path)[0])
    with pytest.raises(AssemblyError, match="cut: the file is cut short"):
        list(aligned_pairs(path, {"genome": 0}, 98))


def test_bam_may_be_padded_and_its_tags_need_not_be_utf8(tmp_path):
    content, path = converted(tmp_path, "bam"), tmp_path / "reads"
    whole, latin = records(path, content), gzip.decompress(content).replace(b"AC-1", b"A\xf6-1")
    assert records(path, content + bytes(512)) == whole
    assert records(path, latin) == whole.replace(b"AC-1", b"A\xf6-1") != whole


def test_damage_late_in_a_long_bam_header_gives_one_line(tmp_path, capfd):
    start = b"BAM\1" + struct.pack("<I", 1 << 20) + b"@CO\t"
    with pytest.raises(AssemblyError, match="reads: the file is corrupt"):
        records(tmp_path / "reads", bgzf(start) + bgzf(b"x" * 60_000) * 9 + b"junk" * 9)
    assert capfd.readouterr().err == ""


def test_only_bcl2fastq_needs_no_end_marker():
    assert load(bgzf(b"@M1:7:FC:1:1101:5:9 1:N:0:AC\nACGT\n+\nIIII\n"))[1] == ["ACGT"]
    with pytest.raises(AssemblyError, match=r"file0: the file is cut short: .* BGZF end marker"):
        load(bgzf(TEXT))

"""Files are matched as mates or set aside, what was decided is said, and each record counts."""

import gzip
import json
import random
import re
import zlib
from pathlib import Path

import pytest
from genomes import assemble, sequence
from support import dna, pair_of, strings
from test_formats import SAM
from test_reads import fastq

from abyss_mpi.cli import main
from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.reads import inputs
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.reads.pairs import matches
from abyss_mpi.reads.pairs.filenames import named_as_mates
from abyss_mpi.settings.parsing import make_settings

RNG = random.Random(1)
A, B = ([(dna(RNG, 50), dna(RNG, 50)) for _ in range(120)] for _ in range(2))


@pytest.fixture(autouse=True)
def small_heads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(inputs, "HEAD_RECORDS", 20)
    monkeypatch.setattr(inputs, "BATCH_BYTES", 3000)
    monkeypatch.setattr(inputs, "HEAD_BYTES", 3000)
    monkeypatch.setattr(matches, "SAMPLE_NAMES", 50)


def text(pairs, mate, name="{n}", start=0):
    return fastq((name.format(n=n), pair[mate]) for n, pair in enumerate(pairs, start))


def load(files, **keys):
    """Return the pairs, single reads, remarks and accounts, which are alike on 1 and 3 ranks."""
    for name, content in files.items():
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    settings = make_settings({"in": list(files), "tmpdir": "."} | keys)

    def work(ranks):
        with stored_reads(ranks, settings, Log(ranks, Path("log"))) as store:
            ours = [(block.paired, strings(store.load(block))) for block in store.blocks]
            blocks = [block for share in ranks.all_gather(ours) for block in share]
            accounts = store.counts(store.library_counts).accounts
        paired = (zip(reads[::2], reads[1::2], strict=True) for both, reads in blocks if both)
        singles = sorted(read for both, reads in blocks if not both for read in reads)
        said = [line for line in Path("log").read_text().splitlines() if line[:6] != "reads "]
        fates = [tuple(account.values()) for account in accounts]
        return sorted(pair for block in paired for pair in block), singles, "\n".join(said), fates

    result = run_on_threads(1, work)
    assert run_on_threads(3, work) == result
    assert result[3]
    assert all(records == sum(fates) for records, *fates in result[3])
    return result


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("S_L001_R1_001.fq S_L002_R1_001.fq S_L001_R2_001.fq S_L002_R2_001.fq", [(0, 2), (1, 3)]),
        ("run1_1.fq.bz2 run2_1.fq.bz2 run2_2.fq.gz run1_2.fq.bz2", [(0, 3), (1, 2)]),
        ("a/r1.fq b/r1.fq a/r2.fq b/r2.fq", [(0, 2), (1, 3)]),
        ("R1/a.fq R1/b.fq R2/a.fq R2/b.fq", [(0, 2), (1, 3)]),
        ("x_R1_val_1.fq x_R2_val_2.fq y.fwd.fq y.rev.fq", [(0, 1), (2, 3)]),
        ("left1.fq left2.fq right1.fq right2.fq", [(0, 2), (1, 3)]),
        ("1_lane1.fq 1_lane2.fq 2_lane1.fq 2_lane2.fq", [(0, 2), (1, 3)]),
        ("x1a.fq x1b.fq x2a.fq x2b.fq", []),
        ("part1.fq part2.fq part3.fq part4.fq", []),
    ],
)
def test_file_names_show_mates(paths, expected):
    assert named_as_mates(dict(enumerate(map(Path, paths.split())))) == expected


@pytest.mark.parametrize("endings", ["_F _R", "_R1 _R2", ".f .r", "/forward /reverse", "_F3 _R3"])
def test_the_usual_suffixes_mark_mates(endings):
    first, second = (f"x{{n}}{ending}" for ending in endings.split())
    found = load({"a": text(A[3:], 1, second, start=3), "b": text(A, 0, first)})
    assert found[:2] == (sorted(A[3:]), sorted(pair[0] for pair in A[:3]))


def test_numbered_reads_pair_within_their_run():
    files = {"a_1.fq": text(A, 0), "b_1.fq": text(B, 0), "b_2.fq": text(B, 1)}
    pairs, _, said, _ = load(files | {"a_2.fq": text(A[40:], 1, start=40)})
    assert pairs == sorted(A[40:] + B)
    assert "note: a_1.fq and a_2.fq are mates" in said


@pytest.mark.parametrize("path", ["r{run}_{mate}.fq", "x_{mate}.{run}.fq", "x_{run}_{mate}.fq"])
def test_counts_show_which_digit_of_a_path_marks_the_mate(path):
    runs = (1, A), (2, B[:100])
    files = {path.format(run=n, mate=m + 1): text(run, m) for n, run in runs for m in (0, 1)}
    pairs, _, said, _ = load(files)
    assert pairs == sorted(A + B[:100]) and "warning" not in said


@pytest.mark.parametrize("paths", ["a_1.fq a_2.fq", "this that"])
def test_endings_that_number_fragments_do_not_make_a_file_interleaved(paths):
    def named(mate):
        return fastq((f"x{n // 2}_{n % 2 + 1}", pair[mate]) for n, pair in enumerate(A))

    assert load({path: named(mate) for mate, path in enumerate(paths.split())})[0] == sorted(A)


def test_mates_that_were_swapped_between_two_files_still_pair():
    def swapped(file):
        mates = ((n + file) % 2 for n in range(len(A)))
        return fastq((f"x{n}/{mate + 1}", A[n][mate]) for n, mate in enumerate(mates))

    assert load({"a": swapped(0), "b": swapped(1)})[0] == sorted(A)


def test_without_telling_names_counts_choose_the_mates():
    other = B[:100]
    files = {"w": text(A, 0), "x": text(other, 0), "y": text(A, 1), "z": text(other, 1)}
    pairs, _, said, _ = load(files)
    assert pairs == sorted(A + other) and "warning" not in said


@pytest.mark.parametrize("paths", ["w x y z", "r1_1 r1_2 r2_1 r2_2", "x_1.1 x_2.1 x_1.2 x_2.2"])
def test_where_the_evidence_ties_the_order_of_the_files_chooses_the_mates(paths):
    runs = [[(first, second[:35]) for first, second in run] for run in (A, B)]
    texts = (text(run, mate) for run in runs for mate in (0, 1))
    pairs, _, said, _ = load(dict(zip(paths.split(), texts, strict=True)))
    assert pairs == sorted(runs[0] + runs[1]) and "are taken for mates, and may not be" in said


@pytest.mark.parametrize("index", ["S_I1.fq", "S_R2.fq", "other"])
def test_index_reads_are_set_aside(index):
    indexes = text([("ACGTACGT",)] * 120, 0)
    pairs, singles, said, fates = load(
        {index: indexes, "S_R1.fq": text(A, 0), "S_R3.fq": text(A, 1)}
    )
    assert (pairs, singles) == (sorted(A), [])
    assert said == f"note: {index} holds index reads of 8 bases, and is set aside"
    assert fates == [(120, 0, 0, 0, 120), (120, 120, 0, 0, 0), (120, 120, 0, 0, 0)]


def test_a_file_that_only_starts_with_short_reads_is_no_index():
    pairs = [(first, second[:1]) for first, second in A[:30]] + A[30:]
    assert load({"a": text(pairs, 0), "b": text(pairs, 1)})[0] == sorted(pairs)


def test_mates_are_found_after_a_long_run_of_orphans():
    pairs, _, _, fates = load({"a": text(A, 0), "b": text(A[70:], 1, start=70)})
    assert pairs == sorted(A[70:]) and fates == [(120, 50, 70, 0, 0), (50, 50, 0, 0, 0)]
    interleaved = fastq((f"x{n}", read) for n, pair in enumerate(A) for read in pair)
    assert load({"a": text(B[:30], 0) + interleaved})[0] == sorted(A)
    assert load({"a": text(A, 0, "{n}/1") + text(A, 1, "{n}/2")})[0] == sorted(A)


def test_reads_that_are_numbered_apart_pair_by_position():
    second = text(A, 1, "a_long_name_that_leaves_the_head_fewer_records_than_the_other{n}", 120)
    pairs, _, said, _ = load({"a": text(A, 0), "b": second})
    assert pairs == sorted(A) and "warning: a and b are paired by position" in said
    with pytest.raises(AssemblyError, match="a and b are not mates"):
        load({"a": text(A[1:], 0), "b": second})
    with pytest.raises(AssemblyError, match="are not mates"):
        load({"a_R1.fq": text(A, 0), "b_R1.fq": second})


def test_a_trimmers_orphans_are_not_paired_by_position():
    files = {"x_1P.fq": text(A, 0), "x_1U.fq": text(B[:9], 0, start=200), "x_2P.fq": text(A, 1)}
    pairs, _, _, fates = load(files | {"x_2U.fq": text(B[9:18], 1, start=300)})
    assert pairs == sorted(A) and fates[1] == fates[3] == (9, 0, 9, 0, 0)


@pytest.mark.parametrize("empty", [b"", b"\n", gzip.compress(b""), b"@HD\tVN:1.6\n"])
def test_an_empty_file_is_left_out_with_a_warning(empty):
    pairs, _, said, fates = load({"a": text(A, 0), "none": empty, "b": text(A, 1)})
    assert pairs == sorted(A) and fates[1] == (0, 0, 0, 0, 0)
    assert said == "warning: none holds no reads, and is left out"


def scored(*lines, comment=""):
    return "".join(
        f"@{scores[:9]}{n}x{comment}\n{A[n][0][: len(scores)]}\n+\n{scores}\n"
        for n, scores in enumerate(lines)
    )


@pytest.mark.parametrize(
    ("lines", "lengths", "remark"),
    [
        (["!!!!!!"] * 2, [6, 6], "'!' are placeholders"),
        (["!!!!!!"] * 20 + ["!IIII!"], [6] * 20 + [4], "'!' are placeholders"),
        (["######"] * 2 + ["??????"], [0, 0, 6], "67% cut"),  # SRA Lite
        (["@@~~~@"], [6], ""),  # HiFi
        (["@ISXS@"], [6], ""),  # Short reads of up to Q55
        (["@hhhh@"] * 20 + ["@III5@"], [4] * 20 + [6], "Phred+64"),
        (["ZZBBBB"], [2], "Phred+64"),
    ],
)
def test_qualities_are_read_as_they_were_meant(lines, lengths, remark):
    _, singles, said, _ = load({"a": scored(*lines)})
    assert sorted(map(len, singles)) == sorted(lengths)
    assert remark in said and bool(remark) == bool(said)


def test_a_great_loss_is_told_with_its_causes():
    content = scored("IIIII#####", "#!########", "IIII(IIIII") + scored("I" * 10, comment=" 1:Y:0:")
    _, _, said, fates = load({"a": content}, Q=10)
    assert said == (
        "warning: library asm lost 65% of its bases, and 2 of its 4 reads whole: 38% cut for low "
        "quality (q=3), 25% in reads that failed the chastity filter, 2% masked for low quality "
        "(Q=10)"
    )
    assert fates == [(4, 2, 0, 1, 1)]


def test_secondary_alignments_are_counted_as_set_aside():
    assert load({"a": SAM})[3] == [(240, 160, 0, 0, 80)]


def test_merged_mates_count_as_two_kept_records(tmp_path):
    reads = sequence(tmp_path, "pe", [dna(random.Random(2), 3000)], depth=30, read_length=250)
    log = assemble(tmp_path, reads).log
    (library,) = json.loads(log.with_name("asm-summary.json").read_text())["inputs"]
    assert "merged=" in log.read_text()
    assert [(a["records"], a["kept"]) for a in library["accounts"]] == [(library["pairs"],) * 2] * 2


def test_the_corrected_copy_of_an_empty_file_is_valid_gzip(sample):
    Path("none").touch()
    assert main(["correct", str(pair_of(sample)[0]), "none"]) == 0
    assert zlib.decompress(Path("corrected_2.fq.gz").read_bytes(), wbits=31) == b""


def test_the_summary_accounts_for_each_file_and_empty_libraries_do_no_harm(sample, tmp_path):
    Path("none").touch()
    keys = {"se": "none", "mp": "far", "far": "none", "long": "ont", "ont": "none"}
    for _ in range(2):  # The second run resumes.
        assembly = assemble(tmp_path, pair_of(sample), **keys)
        summary = json.loads(assembly.log.with_name("asm-summary.json").read_text())
        accounts = [account for entry in summary["inputs"] for account in entry["accounts"]]
        assert [account["records"] for account in accounts] == [4000, 4000, 0, 0, 0]
        assert accounts[0]["file"] == str(pair_of(sample)[0]) and accounts[0]["kept"] == 4000
        assert not re.search("Only 0.0%|holds no pairs", assembly.log.read_text())
        assert summary["warnings"].count("none holds no reads, and is left out") == 3

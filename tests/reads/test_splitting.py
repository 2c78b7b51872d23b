"""Files that all the ranks read at once give what one reader gives."""

import gzip
import random
from unittest import mock

import pytest
from hypothesis import given, settings, strategies
from support import dna, seeds
from test_damage import bgzf
from test_reads import fasta, fastq, load

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.reads import loading, splitting


def in_blocks(text, size=700):
    data = text.encode()
    return b"".join(bgzf(data[n : n + size]) for n in range(0, len(data), size)) + bgzf(b"")


def outcome(*contents, size):
    """Return the reads or the error's cause, and whether the files were split."""
    with (
        mock.patch.object(loading, "MAX_BATCHES", 0 if size > 1 else 1),
        mock.patch.object(splitting, "PIECE_BYTES", 450),
        mock.patch.object(loading, "share_of_lane", wraps=splitting.share_of_lane) as shares,
    ):
        try:
            return load(*contents, size=size)[:2], shares.called
        except AssemblyError as error:
            return str(error).partition("/file")[2], shares.called


def mates(rng, pairs=90):
    return [[(f"r{n}/{mate}", dna(rng, rng.randrange(70))) for n in range(pairs)] for mate in "12"]


@settings(max_examples=20)
@given(
    seeds,
    strategies.sampled_from([str, in_blocks]),
    strategies.sampled_from(["\n", "\r\n"]),
    strategies.sampled_from(["two files", "interleaved", "one cut short", "one read missing"]),
    strategies.integers(2, 5),
)
def test_split_files_give_the_same_reads(seed, pack, newline, layout, size):
    rng = random.Random(seed)
    first, second = mates(rng, rng.randrange(40, 120))
    files = {
        "two files": [first, second],
        "interleaved": [[read for pair in zip(first, second, strict=True) for read in pair]],
        "one cut short": [first, second[:-7]],
        "one read missing": [first[:20] + first[21:], second],
    }[layout]
    contents = [pack(fastq(named, newline=newline)) for named in files]
    whole, _ = outcome(*contents, size=1)
    assert len(whole[0]) > 20
    assert outcome(*contents, size=size) == (whole, True)


@pytest.mark.parametrize(
    "write",
    [
        fasta,
        lambda named: fastq(named[:50]) + fastq(named[50:51], wrap=1) + fastq(named[51:]),
        lambda named: fastq(named[:50]) + "\n" * 4 + fastq(named[50:]),
        lambda named: "# a\n# comment\n# four\n# lines long\n" + fastq(named),
        lambda named: gzip.compress(fastq(named).encode()),
        lambda named: gzip.compress(in_blocks(fastq(named))),
    ],
    ids=["FASTA", "one wrapped record", "blank lines", "comments", "gzip", "two layers"],
)
def test_other_files_are_left_to_their_readers(write):
    first, second = mates(random.Random(1))
    whole, _ = outcome(fastq(first), write(second), size=1)
    assert len(whole[0]) > 80
    assert outcome(fastq(first), write(second), size=3) == (whole, False)


def test_a_file_that_some_rank_cannot_open_is_left_to_its_reader():
    contents, rows = [fastq(named) for named in mates(random.Random(2))], splitting.piece_rows

    def missing_at_the_start(head, pieces):
        if pieces.start == 0:
            raise FileNotFoundError
        return rows(head, pieces)

    with mock.patch.object(splitting, "piece_rows", missing_at_the_start):
        assert outcome(*contents, size=3) == (outcome(*contents, size=1)[0], False)


@pytest.mark.parametrize("damage", ["no end marker", "a flipped bit", "long scores", "cut"])
def test_damage_is_named_as_one_reader_names_it(damage):
    text = fastq(mates(random.Random(3), 400)[0])
    packed, place = in_blocks(text), text.index("\n@r300/")
    content = {
        "no end marker": packed[:-28],
        "a flipped bit": packed[:-900] + bytes([packed[-900] ^ 4]) + packed[-899:],
        "long scores": text[:place] + "I" + text[place:],
        "cut": text[: place + 12],
    }[damage]
    cause, _ = outcome(content, size=1)
    assert isinstance(cause, str) and outcome(content, size=3)[0] == cause

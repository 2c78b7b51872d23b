"""What a lab added is learned from the reads, and a genome's own sequence is never taken for it."""

import json
import random

import pytest
from support import dna, mutate, revcomp
from test_reads import fastq, load

import abyss_mpi
from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.sequences import encode
from abyss_mpi.reads.cleaning.evidence import NO_WORD, words_at
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.version import VERSION

RNG = random.Random(1)
GENOME, UNLISTED, OTHER, TAG = dna(RNG, 20_000), dna(RNG, 60), dna(RNG, 60), dna(RNG, 16)
TRUSEQ, TN5 = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "CTGTCTCTTATACACATCT"
NEXTERA = TN5 + "CCGAGCCCACGAGAC", TN5 + "GACGCTGCCGACGA"
LENGTH = 100


def fragments(rng, genome=GENOME, sizes=(40, 250), count=1000, stranded=False):
    for _ in range(count):
        size = rng.randrange(*sizes)
        start = rng.randrange(len(genome) - size)
        piece = genome[start : start + size]
        yield piece if stranded or rng.random() < 0.5 else revcomp(piece)


def read_of(molecule, adapter):
    return (molecule + adapter + "A" * 8).ljust(LENGTH, "G")[:LENGTH]


def files_of(molecules, paired, adapters=(TRUSEQ, TRUSEQ)):
    strands = [molecules, map(revcomp, molecules)][: 1 + paired]
    return [
        fastq((f"r{n}x", read_of(molecule, adapter)) for n, molecule in enumerate(strand))
        for strand, adapter in zip(strands, adapters, strict=False)
    ]


def kept(molecules, paired, kit=(TRUSEQ, TRUSEQ), **keys):
    pairs, singles, _ = load(*files_of(molecules, paired, kit), buffer=10**6, q=0, **keys)
    return sorted([read for pair in pairs for read in pair] + singles)


def assert_only_inserts(reads, genome, expected_bases):
    """A few bases of an adapter or a primer may be left at a read's end, where nothing tells."""
    both = genome + "-" + revcomp(genome)
    assert sum(read[:-7] not in both for read in reads) <= len(reads) / 100
    assert sum(map(len, reads)) == pytest.approx(expected_bases, rel=0.01)


def bases_in(inserts, paired, room=LENGTH):
    return (1 + paired) * sum(min(len(insert), room) for insert in inserts)


def test_words_are_those_of_the_text():
    texts = ["ACGTTNACG", "", "AC", "TTTGA"]
    words = [text[at : at + 3] for text in texts for at in range(len(text))]
    digits = [word.translate(str.maketrans("ACGT", "0123")) for word in words]
    expected = [int(word, 4) if len(word) == 3 and "N" not in word else NO_WORD for word in digits]
    assert words_at(encode(*texts), 3).tolist() == expected


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("adapters", [(UNLISTED, OTHER), (TN5 + UNLISTED, TN5 + OTHER)])
def test_an_unlisted_adapter_is_learned(paired, adapters):
    inserts = list(fragments(random.Random(2)))
    assert_only_inserts(kept(inserts, paired, adapters), GENOME, bases_in(inserts, paired))


def test_an_unlisted_adapter_is_learned_after_small_rnas_and_after_one_amplicon():
    inserts = list(fragments(random.Random(2), sizes=(20, 25)))
    assert kept(inserts, False, [UNLISTED]) == sorted(inserts)
    assert set(kept([GENOME[:70]] * 100, True, (UNLISTED, OTHER))) == {
        GENOME[:70],
        revcomp(GENOME[:70]),
    }


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("adapters", [(TRUSEQ, TRUSEQ), (UNLISTED, OTHER)])
@pytest.mark.parametrize(("umi", "spacer"), [(0, TAG), (8, TAG[:11])])
def test_a_tag_or_a_umi_with_its_spacer_is_cut_from_both_ends(paired, adapters, umi, spacer):
    rng = random.Random(3)
    inserts = list(fragments(rng))
    molecules = [
        dna(rng, umi) + spacer + each + revcomp(spacer) + dna(rng, umi) for each in inserts
    ]
    expected = bases_in(inserts, paired, LENGTH - umi - len(spacer))
    assert_only_inserts(kept(molecules, paired, adapters), GENOME, expected)


def test_dimers_alone_show_an_unlisted_kit():
    inserts = list(fragments(random.Random(4), sizes=(250, 300)))
    reads = kept(inserts + [""] * 100, True, (UNLISTED, OTHER))
    assert_only_inserts(reads, GENOME, bases_in(inserts, paired=True))


@pytest.mark.parametrize("spacer", ["TGACT", "TATAGGG"])
def test_a_short_spacer_is_cut_after_a_umi_but_a_restriction_site_is_not(spacer):
    rng = random.Random(4)
    inserts = list(fragments(rng, sizes=(150, 250)))
    tagged = [dna(rng, 12) + spacer + insert for insert in inserts]
    assert_only_inserts(kept(tagged, False), GENOME, len(inserts) * (LENGTH - 12 - len(spacer)))
    digested = ["TGCAGG" + "".join(rng.choices("AT", k=3)) + insert for insert in inserts]
    assert kept(digested, False) == sorted(each[:LENGTH] for each in digested)


def test_the_tags_of_later_samples_in_a_file_are_found_on_any_ranks():
    rng = random.Random(5)
    inserts = list(fragments(rng, sizes=(150, 250), count=6000))
    molecules = [(TAG if n < 5000 else OTHER[:18]) + insert for n, insert in enumerate(inserts)]
    reads = kept(molecules, False)
    assert_only_inserts(reads, GENOME, 5000 * (LENGTH - 16) + 1000 * (LENGTH - 18))
    assert kept(molecules, False, size=3) == reads


def own_sequences(rng):
    """Return molecules with no adapter in reach, of the kinds that look as if they had one."""

    def varied(text, changes):
        for _ in range(changes):
            text = mutate(rng, text, rng.randrange(len(text)))
        return text

    def scattered(repeat):
        return "".join(dna(rng, 200) + repeat for _ in range(100))

    long, unit = (150, 300), dna(rng, 120)
    genes = [TAG + varied(unit[:20], 3) + dna(rng, 20) + unit[20:] for _ in range(300)]
    return {
        "tiled amplicons": [GENOME[at : at + 300] for at in range(0, 8000, 200)] * 25,
        "one gene of many species": rng.choices(genes, k=1000),
        "satellite": fragments(rng, "".join(varied(unit, 4) for _ in range(100)), long),
        "tandem array": fragments(rng, GENOME[:500] + unit * 7 + GENOME[500:1000], long),
        "telomere": fragments(rng, GENOME[:2000] + "TTAGGG" * 300, long),
        "scattered repeat": fragments(rng, scattered(unit[:40]), long),
        "repeat in stranded RNA": fragments(rng, scattered(unit[:40]), long, stranded=True),
        "plasmid with an adapter": fragments(rng, GENOME[:900] + TRUSEQ + GENOME[900:6000], long),
    }


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("kind", own_sequences(random.Random(6)))
def test_a_genome_keeps_its_own_sequence(kind, paired):
    molecules = list(own_sequences(random.Random(6))[kind])
    assert kept(molecules, paired) == kept(molecules, paired, trim="none")


@pytest.mark.parametrize("paired", [False, True])
def test_a_transposon_and_a_satellite_are_kept_in_a_nextera_library(paired):
    genome = GENOME[:1000] + TN5 + GENOME[1000:2000] + revcomp(TN5) + GENOME[2000:2120] * 10
    inserts = list(fragments(random.Random(7), genome))
    assert_only_inserts(kept(inserts, paired, NEXTERA), genome, bases_in(inserts, paired))


def test_users_name_their_own_adapters_and_primers():
    insert, keys = GENOME[:50], {"adapters": UNLISTED[:20].lower(), "primers": f"{TAG},NNN"}
    assert kept([TAG + insert + "TTT"], False, [UNLISTED], **keys) == [insert]
    for wrong in {"adapters": "AGATCGG"}, {"primers": "primers.fa"}, keys | {"trim": "none"}:
        with pytest.raises(UsageError, match=r"adapters|primers"):
            make_settings(wrong)
    settings = make_settings({"lib": "primers", "primers": "1.fq 2.fq"})
    assert ([each.name for each in settings.libraries], settings.primers) == (["primers"], ())


def test_what_was_found_is_said_and_a_resumed_run_knows_it(tmp_path):
    inserts = fragments(random.Random(8), GENOME[:3000], count=900)
    molecules = [TAG + insert + revcomp(TAG) for insert in inserts] + [""] * 100
    paths = [tmp_path / f"pe_{mate}.fq" for mate in (1, 2)]
    for path, text in zip(paths, files_of(molecules, True, (TRUSEQ, UNLISTED)), strict=True):
        path.write_text(text)
    for ranks in 2, 1:
        abyss_mpi.assemble(paths, outdir=tmp_path, j=ranks, k=31, q=0)
        summary = json.loads((tmp_path / "asm-summary.json").read_text())
        (library,), said = summary["inputs"], {check["name"]: check for check in summary["checks"]}
        kits = {each["sequence"]: each["kit"] for each in library["adapters"]}
        assert kits == {TRUSEQ[:24]: "TruSeq", UNLISTED[:28]: None}
        assert (library["primers"], library["dimers"]) == ([{"sequence": TAG, "reads": 1800}], 200)
        notes = (tmp_path / "asm.log").read_text().rpartition(f"abyss-mpi {VERSION}")[2]
        assert f"{UNLISTED[:28]} (no listed kit)" in notes
        assert f"a primer or a tag, which was cut: {TAG}" in notes
        assert ("resumed" in notes) == (ranks == 1)
        assert said["adapter_dimers"]["value"] == 0.1

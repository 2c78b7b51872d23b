"""Optical maps order and cut drafts and runs, and bad maps are refused with their cause."""

import gzip
import itertools
import random
import re

import numpy as np
import pytest
from genomes import assemble, long_sequences, sequence
from hypothesis import given, settings
from support import abyss, dna, read_fasta, results, revcomp, seeds, write_fasta

from abyss_mpi.cli import main
from abyss_mpi.core.arrays import Ragged
from abyss_mpi.scaffolds.files import Fasta, as_codes
from abyss_mpi.scaffolds.optical.alignment import extend_seeds
from abyss_mpi.scaffolds.optical.cmap import read_maps
from abyss_mpi.scaffolds.optical.conflicts import USUAL_RUN_ON
from abyss_mpi.scaffolds.optical.labels import RESOLUTION, Digest
from abyss_mpi.scaffolds.optical.seeds import find_seeds

DLE, BSS = "CTTAAG", "CACGAG"
TITLES = "CMapId ContigLength NumSites SiteID LabelChannel Position StdDev"


def sites_of(text, motif):
    return [hit.start() + 1 for hit in re.finditer(f"(?={motif}|{revcomp(motif)})", text)]


def merged(sites):
    groups = []
    for site in sites:
        if groups and site - groups[-1][-1] < RESOLUTION:
            groups[-1].append(site)
        else:
            groups.append([site])
    return [sum(group) / len(group) for group in groups]


def cmap(molecules, motif=DLE, seed=1):
    """The text of a file with a noisy, stretched map of each molecule, on either strand."""
    rng = random.Random(seed)
    lines = ["# CMAP File Version:\t0.1", f"# Nickase Recognition Site 1:\t{motif}"]
    lines.append("#h " + TITLES.replace(" ", "\t"))
    for name, text in enumerate(molecules, 11):
        true = sites_of(rng.choice([text, revcomp(text)]), motif)
        seen = [site for site in true if rng.random() > 0.06]
        seen = merged(sorted(seen + rng.sample(range(len(text)), len(text) // 170_000)))
        sizes = (1.02 * rng.gauss(b - a, 150) for a, b in itertools.pairwise(seen))
        places = list(itertools.accumulate(sizes, initial=20))
        length, count = places[-1] + 20, len(places)
        for site, place in enumerate([*places, length], 1):
            lines.append(
                f"{name}\t{length:.1f}\t{count}\t{site}\t{int(site <= count)}\t{place:.1f}\t9"
            )
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def genome():
    return dna(random.Random(1), 1_500_000)


def pieces_of(genome, size=150_000, gap=3000):
    pieces = [genome[start : start + size - gap] for start in range(0, len(genome), size)]
    return [revcomp(text) if number % 3 else text for number, text in enumerate(pieces)]


def optical(folder, draft, maps, *options):
    """Run the tool, and return its scaffolds and the rows of its conflicts."""
    words = ["optical", write_fasta(folder / "draft.fa", draft), "-o", folder / "x", "-j", 2]
    for number, text in enumerate(maps):
        (folder / f"{number}.cmap").write_text(text)
        words += ["--cmap", folder / f"{number}.cmap"]
    assert main([*map(str, words), *options]) == 0
    return list(read_fasta(folder / "x.scaffolds.fa").values()), rows(folder / "x.conflicts.tsv")[
        1:
    ]


def rows(path):
    return [line.split("\t") for line in path.read_text().splitlines() if line[0] != "#"]


def shifts(scaffold, genome):
    """How far each piece is from its true place, if the first is at its own."""
    first = scaffold[:100]
    text = genome if first in genome else revcomp(genome)
    pieces = list(re.finditer("[ACGT]+", scaffold))
    assert all(piece[0] in text for piece in pieces)
    return np.array([text.find(piece[0]) - text.find(first) - piece.start() for piece in pieces])


def is_in_order(scaffold, genome):
    return abs(np.diff(shifts(scaffold, genome))).max(initial=0) < 2500


@given(seeds)
@settings(max_examples=20)
def test_a_digest_finds_each_motif_on_both_strands(seed):
    rng = random.Random(seed)
    texts = [dna(rng, 20_000) + "N" * 500 + dna(rng, 9000), "ACGT", "NN" + dna(rng, 30_000).lower()]
    letters = Ragged.of([np.frombuffer(text.encode(), np.uint8) for text in texts], np.uint8)
    draft = Fasta(letters, letters).draft()
    labels = Digest.of(draft._replace(pieces=as_codes(draft.pieces)), BSS).labels()
    for number, text in enumerate(texts):
        expected = merged(sites_of(text.upper(), BSS))
        forward, backward = (labels.strands == 2 * number + side for side in (0, 1))
        assert labels.positions[forward] == pytest.approx(expected)
        assert labels.positions[backward] == pytest.approx([len(text) - x for x in expected[::-1]])
        assert labels.positions[labels.mirrors[backward]] == pytest.approx(expected[::-1])


def test_a_draft_is_ordered_and_its_files_agree(genome, tmp_path):
    draft = pieces_of(genome)
    (scaffold,), conflicts = optical(tmp_path, draft, [cmap([genome])])
    assert not conflicts
    assert len(shifts(scaffold, genome)) == len(draft)
    assert is_in_order(scaffold, genome)

    assert (tmp_path / "x.agp").read_text().startswith("##agp-version 2.1\n")
    built = ""
    for number, row in enumerate(rows(tmp_path / "x.agp"), 1):
        assert row[1:4:2] == [str(len(built) + 1), str(number)]
        if row[4] == "N":
            assert row[6:] == ["scaffold", "yes", "map"]
            built += "N" * int(row[5])
        else:
            text = draft[int(row[5][1:])][int(row[6]) - 1 : int(row[7])]
            built += text if row[8] == "+" else revcomp(text)
    assert built == scaffold

    assert drawn(tmp_path / "x.xmap", draft, DLE) == set(range(1, len(draft) + 1))


def drawn(xmap, draft, motif):
    """Follow an XMAP into the two CMAPs that it names, as a viewer does. Return its queries."""
    names = re.findall(r"Maps From:\t(.*)", xmap.read_text())
    references, queries = (read_maps([xmap.with_name(name)], ())[0] for name in names)
    assert queries.motif == motif
    for number, name in enumerate(queries.names):
        assert queries.positions.item(number).tolist() == sites_of(draft[name - 1], motif)
        assert queries.lengths[number] == len(draft[name - 1])

    def places(maps, name, sites):
        keys = zip(maps.names[maps.positions.owners], maps.sites, strict=True)
        known = dict(zip(keys, maps.positions.values, strict=True))
        return np.array([known[int(name), int(site)] for site in sites])

    for row in rows(xmap):
        sites, own = zip(*re.findall(r"\((\d+),(\d+)\)", row[13]), strict=True)
        ours, theirs = places(queries, row[1], own), places(references, row[2], sites)
        assert np.median(abs(np.diff(theirs) - np.diff(ours) * int(row[7] + "1"))) < 500
        assert [float(cell) for cell in row[3:7]] == [*ours[[0, -1]], *theirs[[0, -1]]]
        assert sum(map(int, re.findall(r"(\d+)M", row[9]))) == len(sites)
    return {int(row[1]) for row in rows(xmap)}


@pytest.mark.parametrize(("unit", "copies"), [(15_000, 150), (200_000, 10)])
def test_a_tandem_array_is_aligned_without_trying_each_pair_of_copies(genome, unit, copies):
    text = genome[:200_000] + genome[-unit:] * copies + genome[200_000:400_000]
    sites = np.array(sites_of(text, DLE), float)
    places = Ragged(sites, np.array([0, len(sites)]))
    labels = Digest(places, 0 * sites, np.array([float(len(text))])).labels()
    found = extend_seeds(labels, labels, find_seeds(labels, labels, np.array([0])))
    assert found.ours.lengths.max() == labels.starts[1]
    assert len(found.ours.values) < 15 * len(sites)


def test_a_second_enzyme_crosses_the_breaks_of_the_first(genome, tmp_path):
    first, second = (
        cmap([genome[:at], genome[at:]], motif) for at, motif in ((600_000, DLE), (900_000, BSS))
    )
    assert len(optical(tmp_path, pieces_of(genome), [first])[0]) == 2
    (scaffold,), _ = optical(tmp_path, pieces_of(genome), [first, second])
    assert is_in_order(scaffold, genome)
    for name, motif in ("x_1.xmap", DLE), ("x_2.xmap", BSS):
        assert len(drawn(tmp_path / name, pieces_of(genome), motif)) == 10


def test_runs_of_n_hide_labels(genome, tmp_path):
    gapped = genome[:100_000] + "N" * 90_000 + genome[190_000:300_000]
    (scaffold,), conflicts = optical(tmp_path, [gapped, genome[305_000:]], [cmap([genome])])
    assert not conflicts
    assert is_in_order(scaffold, genome)
    assert len(rows(tmp_path / "x.xmap")) == 2


@pytest.mark.parametrize("overlap", [60, 700, 20_000])
def test_ends_that_overlap_are_written_once(genome, tmp_path, overlap):
    draft = (
        genome[: 400_000 + overlap],
        revcomp(genome[400_000:900_000]),
        genome[900_000 - overlap :],
    )
    (scaffold,), _ = optical(tmp_path, draft, [cmap([genome])])
    assert scaffold in (genome, revcomp(genome))
    assert [row[3:5] for row in rows(tmp_path / "x.agp")] == [[n, "W"] for n in "123"]


def test_ends_that_may_overlap_have_a_gap_of_unknown_size(genome, tmp_path):
    draft = genome[:400_000] + "A" * 900, "C" * 300 + genome[400_000:800_000]
    (scaffold,), _ = optical(tmp_path, draft, [cmap([genome])])
    assert rows(tmp_path / "x.agp")[1][4:6] == ["U", "100"]
    assert scaffold.count("N") == 100


@pytest.mark.parametrize("joint", ["", "N" * 100], ids=["bases", "gap"])
def test_a_false_join_is_listed_and_is_cut_on_request(genome, tmp_path, joint):
    draft = pieces_of(genome)
    draft[2] += joint + draft.pop(7)
    scaffolds, ((name, start, end, *_, action),) = optical(tmp_path, draft, [cmap([genome])])
    assert (name, action) == ("r2", "kept")
    assert int(start) < 147_000 < int(end)
    inside = merged(sites_of(draft[2][int(start) : int(end)], DLE))
    assert len(inside) <= 2 * (USUAL_RUN_ON + 1)
    assert draft[2] in scaffolds
    assert len(scaffolds) == 4  # Nothing is joined to it, or across the places of its halves.

    scaffolds, conflicts = optical(tmp_path, draft, [cmap([genome])], "--cut")
    assert [row[-1] for row in conflicts] == ["cut"]
    assert len(shifts(scaffolds[0], genome)) == 10
    assert is_in_order(scaffolds[0], genome)
    assert sum(len(text.replace("N", "")) for text in scaffolds) == 10 * 147_000


def test_the_map_of_another_genome_joins_nothing(genome, tmp_path, capsys):
    draft = pieces_of(genome, 50_000)
    scaffolds, conflicts = optical(tmp_path, draft, [cmap([dna(random.Random(2), 2_000_000)])])
    assert (sorted(scaffolds), conflicts) == (sorted(draft), [])
    assert "may be of another genome" in capsys.readouterr().err


def with_columns_moved(text):
    lines = [line.replace("#h ", "").split("\t") for line in text.splitlines()[2:]]
    moved = ["\t".join(["Extra" if n == 0 else "0", *cells[::-1]]) for n, cells in enumerate(lines)]
    return (
        "# CMAP File Version: 0.2\n# Nickase Recognition Site 1: cttaag;green_01\n#h "
        + "\n".join(moved)
    )


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (lambda text: gzip.compress(text.encode()), []),
        (lambda text: text.replace("\n", "\r\n").encode("utf-16"), []),
        (lambda text: (text.replace("\t", "  ") + "\n\n").encode("utf-8-sig"), []),
        (lambda text: with_columns_moved(text).encode(), []),
        (lambda text: text.replace(DLE, "unknown").encode(), ["--enzyme", "dle1"]),
        (lambda text: text.replace(DLE, BSS).encode(), ["--enzyme", DLE.lower()]),
    ],
)
def test_other_forms_of_a_map_give_the_same_scaffolds(genome, tmp_path, form, options):
    text = cmap([genome[:450_000]])
    expected, _ = optical(tmp_path, pieces_of(genome)[:3], [text])
    (tmp_path / "other").write_bytes(form(text))
    options = "--cmap", str(tmp_path / "other"), *options
    assert len(expected) == 1
    assert optical(tmp_path, pieces_of(genome)[:3], [], *options)[0] == expected


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text.replace(DLE, "unknown"), "its header names no motif"),
        (lambda text: "# BNX File Version:\t1.3\n0\t1\t9000\n", "it is a BNX file"),
        (lambda text: text.replace("\t20.0\t", "\t2x.0\t"), "line 4: Position is '2x.0'"),
        (lambda text: text.replace("\t20.0\t9", ""), "line 4: the row ends before its Position"),
        (lambda text: text.replace("\t20.0\t", "\t9e9\t"), "line 4: the label lies beyond"),
        (lambda text: text.replace("\t20.0\t", "\t\t"), "line 4: Position is ''"),
        (lambda text: text.replace("SiteID", "Site"), "has no column SiteID"),
        (lambda text: text[: text.rindex("11\t", 0, 400)], "the file is cut short"),
        (lambda text: text + text.splitlines()[3], "map 11 has two rows for site 1"),
        (lambda text: ">a\nACGT\n", "this is no CMAP file"),
        (lambda text: "", "it holds no labels"),
    ],
)
def test_a_bad_map_is_refused_in_one_line_before_any_work(genome, tmp_path, capsys, damage, cause):
    (path := tmp_path / "bad.cmap").write_text(damage(cmap([genome[:200_000]])))
    reads = write_fasta(tmp_path / "reads.fa", [genome[:100]])
    assert main([f"se={reads}", f"cmap={path}", f"outdir={tmp_path}", "j=2"]) == 1
    *log, error = capsys.readouterr().err.splitlines()
    assert error.startswith(f"abyss-mpi: error: {path}: ")
    assert cause in error
    assert not log


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """Reads of four stretches, which a repeat and holes part, and their map."""
    rng, folder = random.Random(3), tmp_path_factory.mktemp("sample")
    repeat, (a, b, c, d) = dna(rng, 3000), (dna(rng, 120_000) for _ in range(4))
    genome = a + repeat + b + repeat + c + dna(rng, 2000) + d
    (folder / "maps.cmap").write_text(cmap([genome]))
    return genome, sequence(folder, "pe", [genome[:366_000], d], depth=20), folder / "maps.cmap"


def test_a_run_closes_the_gaps_of_a_map_from_the_graph(sample, tmp_path):
    genome, reads, maps = sample
    assembly = assemble(tmp_path, reads, cmap=maps)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert len(shifts(scaffold, genome)) == 2
    assert is_in_order(scaffold, genome)
    folder = assembly.log.parent
    assert [row[8] for row in rows(folder / "asm-scaftigs.agp") if row[4] == "N"] == ["map"]
    assert [row[1:3] for row in rows(folder / "asm.xmap")] == [["0", "11"]]
    assert read_maps([folder / "asm_q.cmap"], ())[0].lengths.tolist() == [len(scaffold)]
    assert "Scaffolds along the optical maps" in assembly.report.read_text()

    (other := tmp_path / "other.cmap").write_text(cmap([genome[:366_000]]))
    assert len(long_sequences(assemble(tmp_path, reads, cmap=other).scaffolds)) == 2


def test_a_run_cuts_a_weak_join_and_keeps_what_the_reads_bear_out(sample, tmp_path):
    genome, reads, maps = sample
    false = write_fasta(
        tmp_path / "false.fa", [genome[-3000:] + dna(random.Random(4), 300) + genome[:3000]]
    )
    (maps := tmp_path / "maps.cmap").write_text(cmap([dna(random.Random(5), 90_000) + genome]))
    assembly = assemble(tmp_path, reads, cmap=maps, long="false", false=false)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_in_order(scaffold, genome)
    assert [row[-1] for row in rows(assembly.log.with_name("asm.conflicts.tsv"))[1:]] == ["cut"]

    maps.write_text(cmap([genome[:430_000] + dna(random.Random(6), 90_000)]))
    assembly = assemble(tmp_path, reads, cmap=maps)
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert genome[369_000:-1000] in scaffold + revcomp(scaffold)
    assert [row[-1] for row in rows(assembly.log.with_name("asm.conflicts.tsv"))[1:]] == ["kept"]


def test_maps_give_the_same_bytes_on_any_ranks(sample, tmp_path):
    words = "in=" + " ".join(map(str, sample[1])), f"cmap={sample[2]}", "k=41", "j=1"
    for folder, ranks in ("one", 0), ("three", 3):
        done = abyss(ranks, *words, f"outdir={folder}", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert results(tmp_path / "one") == results(tmp_path / "three")

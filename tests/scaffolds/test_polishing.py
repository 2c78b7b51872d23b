"""Reads overrule a draft where they should, and what they leave open is listed as doubt."""

import json
import random
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from genomes import assemble
from planted import scaffolds_of
from support import dna, mutate, read_fasta, revcomp, strings

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.sequences import encode
from abyss_mpi.kernels import kernel
from abyss_mpi.layout.joins import SIGMAS
from abyss_mpi.parallel.threads import run_on_threads
from abyss_mpi.polishing.build import SLABS_PER_BUCKET, by_slab
from abyss_mpi.polishing.consensus import Calls, call_slab
from abyss_mpi.polishing.doubts import REASONS, all_doubts
from abyss_mpi.polishing.editing import edit_draft
from abyss_mpi.polishing.observations import BIN, SITE_SHIFT, SLAB, Target, observe, site_of
from abyss_mpi.polishing.placing import MOVED, SIEVE, Placements, find_read, tie_to_mates
from abyss_mpi.polishing.thin import MIN_PLAIN_READS, find_thin_bins
from abyss_mpi.scaffolds.draft import MIN_GAP, MIN_TOLERANCE, Draft, Seals
from abyss_mpi.scaffolds.gaps.overlaps import with_dead_ends_apart, with_overlaps

TRUTH = dna(random.Random(1), 600)
OTHER = mutate(random.Random(2), TRUTH, 300)


def ragged(texts):
    return Ragged.of([encode(text).values for text in texts], np.int8)


def draft_of(*pieces, gap=50, circular=False):
    count = len(pieces)
    details = ints(count, fill=gap), np.zeros(count), ints(count, fill=0)
    return Draft(
        ragged(pieces), np.array([0, count]), *details, np.array([circular]), ints(count, fill=0)
    )


def read(text, site, piece=0, backward=False, tied=True, quality=3):
    """A read along the draft, whose lower-case bases are poor."""
    return text, site, piece, backward, tied, [0 if base.islower() else quality for base in text]


def tiling(text, origin=0, step=10, **options):
    """Reads of 100 bases on alternate strands, which reach both ends of the text."""
    starts = range(-70, len(text) - 29, step)
    return [
        read(text[max(s, 0) : s + 100], origin + max(s, 0), **{"backward": n % 2} | options)
        for n, s in enumerate(starts)
    ]


def polished(draft, reads):
    """Return the polished draft, and its doubts as (start, end, reason)."""
    texts, sites, pieces, backward, tied, classes = zip(*reads, strict=True)
    texts = [revcomp(t.upper()) if b else t.upper() for t, b in zip(texts, backward, strict=True)]
    classes = np.concatenate([c[::-1] if b else c for c, b in zip(classes, backward, strict=True)])
    columns = 2 * np.array(pieces) + backward, sites, tied, *ints(3, len(reads), fill=0)
    thin = np.ones(len(draft.pieces.values) // BIN + 1, bool)
    target = Target(draft.pieces, draft.circular_pieces, thin)
    extents = ints(len(reads), 3, fill=0)
    given = target, ragged(texts), classes.astype(np.uint8), Placements(*np.array(columns))
    found, size = np.concatenate(list(observe(*given, extents))), len(draft.pieces.values)
    calls = [
        call_slab(found[site_of(found) // SLAB == first // SLAB], first, min(SLAB, size - first))
        for first in range(0, size, SLAB)
    ]
    draft, doubts = edit_draft(draft, Calls.joined(calls))
    return draft, [(low, high, REASONS[why]) for _, low, high, why in all_doubts(draft, doubts)]


def call(reads, draft=OTHER):
    draft, doubts = polished(draft_of(draft), reads)
    return strings(draft.pieces)[0], doubts


def with_site_read_by(*reads):
    """Reads of the truth on both sides of site 300, and these across it."""
    return [*tiling(TRUTH[:300]), *tiling(TRUTH[301:], 301), *reads]


@pytest.mark.parametrize("seed", range(20))
def test_substitutions_and_indels_are_mended(seed):
    rng = random.Random(seed)
    draft = truth = dna(rng, 2000)
    for site in range(1800, 100, -200):
        size = rng.randint(1, 8)
        head, tail = draft[:site], draft[site:]
        draft = rng.choice(
            [mutate(rng, draft, site), head + tail[size:], head + dna(rng, size) + tail]
        )
    reads = []
    for text, _, *details in tiling(truth):
        words = ((draft.find(text[n : n + 20]), n) for n in range(0, len(text) - 19, 10))
        reads.append((text, next(found - n for found, n in words if found >= 0), *details))
    assert call(reads, draft)[0] == truth


def test_sites_on_both_sides_of_a_slab_and_of_a_gap_are_called():
    rng = random.Random(3)
    first, second = dna(rng, SLAB + 500), dna(rng, 700)
    wrong = mutate(rng, mutate(rng, first, SLAB - 1), SLAB), mutate(rng, second, 0)
    reads = tiling(first, step=25) + tiling(second, len(first), piece=1)
    draft, doubts = polished(draft_of(*wrong), reads)
    assert strings(draft.pieces) == [first, second]
    assert [doubt for doubt in doubts if doubt[2] == "gap"] == [(SLAB + 500, SLAB + 550, "gap")]


def test_one_good_base_outweighs_two_poor_ones():
    poor = read(OTHER[250:300] + OTHER[300].lower() + OTHER[301:350], 250)
    reads = with_site_read_by(poor, poor, read(TRUTH[260:360], 260))
    assert call(reads)[0] == TRUTH


def test_an_error_on_one_strand_loses_to_fewer_reads_on_both():
    errors = [read(OTHER[250:350], 250)] * 7
    true = [read(TRUTH[250:350], 250, backward=n % 2) for n in range(4)]
    assert call(with_site_read_by(*errors, *true))[0] == TRUTH


def test_reads_tied_to_a_copy_outweigh_any_number_of_others():
    assert call(tiling(OTHER, step=2, tied=False) + tiling(TRUTH, step=30))[0] == TRUTH


def test_one_tied_read_outweighs_one_other():
    reads = with_site_read_by(read(OTHER[250:350], 250, tied=False), read(TRUTH[260:360], 260))
    assert call(reads)[0] == TRUTH


def test_two_errors_do_not_trim_the_end_of_a_deep_repeat():
    errors = [read(OTHER[250:350], 250, tied=False)] * 2
    reads = errors + tiling(TRUTH, step=2, tied=False)
    assert call(reads, TRUTH[:320])[0] == TRUTH[:320]


def test_a_second_haplotype_is_doubted_and_not_mixed_in():
    assert call(tiling(OTHER) + tiling(TRUTH, step=7)) == (OTHER, [(300, 301, "second_allele")])


def test_what_one_read_or_no_tied_read_holds_is_doubted():
    assert call(with_site_read_by(read(TRUTH[250:350], 250)), TRUTH)[1] == [(300, 301, "one_read")]
    assert call(tiling(TRUTH, tied=False), TRUTH)[1] == [(0, 600, "repeat")]


@pytest.mark.parametrize(("chimeras", "expected"), [(0, ["contradicted"]), (1, [])])
def test_reads_that_part_from_a_piece_contradict_it_unless_they_are_everywhere(chimeras, expected):
    rng = random.Random(6)
    truth = dna(rng, 3000)
    starts = range(0, 2900, 10) if chimeras else range(1430, 1470, 10)
    parting = [read(truth[start : start + 60] + dna(rng, 40), start) for start in starts]
    text, doubts = call(tiling(truth, step=15) + parting, truth)
    assert text == truth
    assert [why for low, high, why in doubts if low <= 1470 < high] == expected


def test_a_poor_end_is_trimmed_and_its_gap_widens():
    reads = [*tiling(TRUTH[:500]), read(TRUTH[450:560] + TRUTH[560:].lower(), 450)]
    draft, doubts = polished(draft_of(TRUTH, TRUTH), reads + tiling(TRUTH, 600, piece=1))
    assert strings(draft.pieces) == [TRUTH[:560], TRUTH]
    assert doubts == [(500, 560, "one_read"), (560, 650, "gap")]


def test_reads_across_the_cut_of_a_circle_count_at_both_ends():
    reads = [read((TRUTH * 2)[s : s + 100], s) for s in range(0, 600, 20)]
    draft, doubts = polished(draft_of(mutate(random.Random(4), TRUTH, 2), circular=True), reads)
    assert (strings(draft.pieces), doubts) == ([TRUTH], [])


def test_doubts_follow_their_bases_when_scaffolds_are_turned_and_sorted():
    draft = draft_of(TRUTH[:100], TRUTH[100:])._replace(
        starts=np.arange(3), circular=np.zeros(2, bool)
    )
    scaffolds = scaffolds_of(draft, [[0, 10, 30, 0], [1, 5, 45, 1]])
    moved = scaffolds.flipped(np.array([True, False])).longest_first()
    texts = [strings(moved.sequences)[number][low:high] for number, low, high, _ in moved.doubts]
    assert texts == [revcomp(TRUTH[10:30]), TRUTH[105:145]]


@pytest.mark.parametrize(
    ("shared", "gap", "dead_ends", "merged"),
    [
        ("GATTCC", 20, True, True),
        ("GATTC", 20, True, False),  # Too short.
        ("ATATATAT", 20, True, False),  # Periodic.
        ("GATTCCAGT", 300, True, False),  # The pairs disagree.
        ("GATTCCAGT", 20, False, False),  # In a repeat.
    ],
)
def test_dead_ends_merge_on_a_short_overlap(shared, gap, dead_ends, merged):
    pieces = [TRUTH[:300] + shared, shared + TRUTH[300:]]
    draft = draft_of(*pieces, gap=gap)._replace(tolerances=np.full(2, 100.0))
    sealed = draft.sealed(with_overlaps(draft, np.full(2, dead_ends), Seals.none()))
    assert strings(sealed.pieces) == ([TRUTH[:300] + shared + TRUTH[300:]] if merged else pieces)


def apart(estimates, error, dead_ends=True):
    count = len(estimates)
    tolerances = np.full(count, MIN_TOLERANCE + SIGMAS * error, float)
    draft = draft_of(*"A" * count)._replace(gaps=np.array(estimates), tolerances=tolerances)
    return with_dead_ends_apart(draft, np.full(count, dead_ends), 150).gaps


def test_gaps_that_reads_missed_are_sized_better_than_by_their_few_pairs():
    rng = np.random.default_rng(9)
    true = rng.exponential(150 / rng.uniform(2, 8, 500))
    estimates = (true + rng.normal(0, 130, 500)).astype(int)
    assert abs(apart(estimates, 130) - true).mean() < abs(estimates.clip(MIN_GAP) - true).mean() / 2


def test_a_gap_that_pairs_have_measured_keeps_its_width():
    assert apart([300, 3000, -900], 10) == pytest.approx([300, 3000, MIN_GAP], abs=3)
    assert apart([3000], 300) == pytest.approx([3000], abs=100)
    assert apart([200, -30], 130, dead_ends=False).tolist() == [200, -30]


@pytest.mark.parametrize(
    ("second", "site", "anchor", "expected"),
    [
        (slice(1250, 1350), 2850, 0, (1250, True, [0, 0])),  # It was dealt to the other copy.
        (slice(1250, 1350), 2850, 30, (1250, True, [0, MOVED])),  # Its own path led there.
        (slice(2400, 2500), 2400, 900, (2400, True, [1, 1])),  # The pair is a chimera.
        (slice(3100, 3200), 3100, 0, (3100, False, [0, 0])),  # It is out of its mate's reach.
    ],
)
def test_a_mate_ties_a_read_to_its_copy_of_a_repeat(second, site, anchor, expected):
    rng = random.Random(7)
    piece = dna(rng, 1000) + TRUTH + dna(rng, 1000) + TRUTH + dna(rng, 1000)
    reads = ragged([piece[850:950], revcomp(mutate(rng, piece[second], 50))])
    placements = Placements(*np.array([[0, 1], [850, site], [1000, anchor], *[[0, 0]] * 3]))
    tie_to_mates(ragged([piece]), reads, 600, placements)
    _, sites, anchors, _, in_conflict, _ = placements
    assert (sites[1], anchors[1] > 0, in_conflict.tolist()) == expected


def test_a_read_that_fits_exactly_beside_its_mate_is_no_sign_of_another_copy():
    piece = dna(random.Random(7), 1000) + TRUTH + "A" * 1000 + TRUTH
    reads = ragged([piece[850:950], revcomp(piece[1250:1350])])
    placements = Placements(*np.array([[0, 1], [850, 2850], [1000, 30], *[[0, 0]] * 3]))
    tie_to_mates(ragged([piece]), reads, 600, placements)
    assert (placements.sites[1], placements.in_conflict.tolist()) == (1250, [0, 1])


@pytest.mark.parametrize("size", [1, 3])
def test_a_bin_is_thin_where_few_plain_reads_cover_it(size):
    rng, count = np.random.default_rng(1), 200 * BIN
    sites, lengths = rng.integers(count - 100, size=1200), rng.choice([0, 20, 100], 1200)
    lows = np.arange(0, count + 1, BIN)[:, None]
    expected = ((sites <= lows) & (lows + BIN <= sites + lengths)).sum(axis=1) < MIN_PLAIN_READS

    def thin_bins(ranks):
        ours, plain = (each[ranks.rank :: size].copy() for each in (sites, lengths))
        return find_thin_bins(ranks, count, [Placements(ours, ours, ours, plain, ours, ours)])

    assert 0.2 < expected.mean() < 0.8
    assert run_on_threads(size, thin_bins).tolist() == expected.tolist()


def test_a_read_is_sought_as_a_count_at_every_offset_would_find_it():
    rng, sieve, outcomes = random.Random(5), np.zeros(SIEVE, bool), set()
    for _ in range(200):
        text = dna(rng, 150) + dna(rng, rng.choice([3, 40, 120])) * 3 + dna(rng, 150)
        start = rng.randrange(len(text) - 100)
        read, window = mutate(rng, text[start : start + 100], rng.randrange(100)), text[70:-70]
        counts = Counter(
            place - position
            for position in range(0, 93, 16)
            for place in range(len(window))
            if window.startswith(read[position : position + 8], place)
        )
        (offset, most), (_, second) = [*counts.most_common(2), (0, 0), (0, 0)][:2]
        found, alone = sought(encode(read).values, encode(window).values, sieve)
        assert alone == (most > max(second, 1))
        assert not alone or found == offset
        outcomes.add(alone)
    assert len(outcomes) == 2


@kernel
def sought(read, window, sieve):
    offset, alone = find_read(read, window, sieve)
    return offset, int(alone)


def test_a_run_mends_what_two_poor_reads_put_in_the_graph(tmp_path):
    rng = random.Random(5)
    genome = dna(rng, 3000)
    wrong = mutate(rng, genome, 1500)
    starts = [*range(0, 1340, 4), *range(1510, 2851, 4)]
    reads = [(genome[s : s + 150], "I" * 150) for s in [*starts, 1425]]
    reads += [(wrong[s : s + 150], "I" * (1500 - s) + "$" + "I" * (s - 1351)) for s in (1410, 1440)]
    path = tmp_path / "reads.fq"
    path.write_text("".join(f"@r{n}\n{r}\n+\n{q}\n" for n, (r, q) in enumerate(reads)))
    assembly = assemble(tmp_path, se=path)
    (contig,), (scaffold,) = (
        read_fasta(p).values() for p in (assembly.contigs, assembly.scaffolds)
    )
    assert len(scaffold) > 2900
    assert contig in wrong + revcomp(wrong)
    assert scaffold in genome + revcomp(genome)

    bed = [line.split("\t") for line in (tmp_path / "out/asm-doubts.bed").read_text().splitlines()]
    totals = json.loads((tmp_path / "out/asm-summary.json").read_text())["doubts"]
    assert bed
    for reason, total in totals.items():
        lengths = [int(end) - int(start) for _, start, end, why in bed if why == reason]
        assert total == {"stretches": len(lengths), "bases": sum(lengths)}
    assert "asm-doubts.bed" in assembly.report.read_text()


@pytest.mark.parametrize("size", [1, 3])
def test_each_slab_gets_its_own_observations(size, tmp_path):
    length = (7 * SLABS_PER_BUCKET + 1) * SLAB + 5
    sites = np.append(np.random.default_rng(size).integers(0, length, 300), length - 1)

    def work(ranks):
        mapping = SimpleNamespace(ranks=ranks, settings=SimpleNamespace(scratch_folder=tmp_path))
        slabs = by_slab(mapping, length, [sites[ranks.rank :: size] << SITE_SHIFT])
        return ranks.add_up([(first, n, sorted(site_of(found))) for found, first, n in slabs])

    assert sorted(run_on_threads(size, work)) == [
        (first, min(SLAB, length - first), sorted(sites[sites // SLAB == first // SLAB]))
        for first in range(0, length, SLAB)
    ]

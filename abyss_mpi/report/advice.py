"""A finished run is checked for signs of poor input, and each sign comes with what would help.

The limits here are rules of thumb, and change no assembly.
"""

from collections.abc import Iterator

from abyss_mpi.core.checks import FAIL, PASS, WARN, Check
from abyss_mpi.reads.store import ReadCounts
from abyss_mpi.report.isolate import isolate_checks
from abyss_mpi.report.record import RunRecord
from abyss_mpi.sample.composition import AMPLIFIED, MAX_EVEN_DRIFT, typical_depth
from abyss_mpi.scaffolds.molecules import REASONS, REPEATS_AT_BOTH_ENDS

LOW_DEPTH = 12  # Below it, chance leaves true k-mers too rare to tell from errors.
MIN_THIN_SHARE = 0.05  # Of a mixture's bases, below that depth.
MAX_DUPLICATE_SHARE = 0.3  # Of the reads. A library from enough DNA has a third of that.
MAX_TRIMMED_SHARE = 0.01  # Of the reads. A well-sized library seldom reads into its adapters.
MAX_FOREIGN_SHARE = 0.03  # Of the bases. A genome's own islands of odd GC make up a little.
MIN_MAPPED_SHARE = 0.7  # Of a library. Nearly all reads of the assembled sample should map.
MIN_BROKEN_SHARE = 0.3  # Of the bases, in scaffolds that end at repeats.


def advice(record: RunRecord) -> list[Check]:
    """Return a check for each sign of poor input."""
    flags = [*on_result(record), *isolate_checks(record)]
    others = [*on_depth(record), *on_content(record), *on_molecules(record), *on_libraries(record)]
    return flags + [check for check in others if all(check.name != flag.name for flag in flags)]


def on_result(record: RunRecord) -> Iterator[Check]:
    """Yield a flag if the result is empty, or is only the sequencer's control."""
    if record.final and not record.final["records"]:
        yield Check("no_assembly", "No record was kept.", level=FAIL)
    elif record.is_control:
        sentence = "Nearly all the reads are of PhiX, the control: the sample's library failed."
        level = FAIL if record.settings.expect == "isolate" else WARN
        yield Check("phix_only", sentence, level=level)


def on_depth(record: RunRecord) -> Iterator[Check]:
    """Yield advice if the depth is low or uneven, or is mostly that of duplicates."""
    (lengths, _, depths), composition = record.sequences, record.composition
    duplicates = composition.alleles.duplicate_share if composition else 0.0
    # The spectrum of very deep data peaks at its errors, so the sequences' own depth is taken.
    depth = (typical_depth(depths, lengths) or record.thresholds.depth) * (1 - duplicates)
    thin_share = float(lengths[depths < LOW_DEPTH].sum() / max(lengths.sum(), 1))
    remedy = "Lower k, leave it out, or read more." if record.settings.k else "Read more."
    if duplicates > MAX_DUPLICATE_SHARE:
        remedy = "Make a new library from more DNA: more reads of this one would add little."
        sentence = f"Duplicates of other reads' fragments are {duplicates:.0%} of the reads."
        if record.final:
            sentence += f" Without them the depth is {record.final['distinct_depth']:.0f}x."
        yield Check("duplicates", sentence, duplicates, MAX_DUPLICATE_SHARE)
    if composition and composition.kind == AMPLIFIED:
        sentence = (
            "Expect breaks where amplification left little, and copy numbers to be rough. Reads of "
            "a second, separate amplification would fill many of them."
        )
        yield Check("depth_drift", sentence, composition.drift, MAX_EVEN_DRIFT)
    elif 0 < depth < LOW_DEPTH:
        sentence = f"Depth is low: most k-mers of the assembly are in about {depth:.0f} fragments"
        yield Check("low_depth", f"{sentence}, so chance leaves gaps. {remedy}", depth, LOW_DEPTH)
    elif composition and not composition.is_even and thin_share > MIN_THIN_SHARE:
        sentence = (
            f"{thin_share:.0%} of the assembly has k-mer counts under {LOW_DEPTH}, where chance "
            "leaves gaps. Read more if you want those parts whole."
        )
        yield Check("thin_members", sentence, thin_share, MIN_THIN_SHARE, PASS)


def on_content(record: RunRecord) -> Iterator[Check]:
    """Yield advice if many reads held adapters, or much of the assembly looks foreign."""
    counts = sum(record.library_counts.values(), ReadCounts())
    if (trimmed := counts.adapters / max(counts.reads, 1)) > MAX_TRIMMED_SHARE:
        sentence = (
            f"Adapters were cut from {trimmed:.0%} of the reads, whose fragments are shorter "
            "than a read. Longer fragments would resolve more repeats."
        )
        yield Check("adapters", sentence, trimmed, MAX_TRIMMED_SHARE, PASS)
    foreign = record.sequences.foreign_share()
    if foreign > MAX_FOREIGN_SHARE and (not record.composition or record.composition.is_even):
        sentence = (
            f"{foreign:.0%} of the assembly stands apart in GC. That may be a plasmid, an island "
            "or contamination: search those sequences against a database."
        )
        yield Check("foreign_gc", sentence, foreign, MAX_FOREIGN_SHARE, PASS)


def on_molecules(record: RunRecord) -> Iterator[Check]:
    """Yield advice on the repeats that leave the kept molecules open, or in one of two forms."""
    molecules = [each for each in record.molecules if int(each["name"]) in record.kept_scaffolds]
    broken = [each for each in molecules if each["why_open"] == REASONS[REPEATS_AT_BOTH_ENDS]]
    lengths = [sum(each["length"] for each in group) for group in (broken, molecules)]
    if len(broken) > 1 and (share := lengths[0] / lengths[1]) > MIN_BROKEN_SHARE:
        given = record.settings.long_read_libraries
        remedy = "Longer reads of this sample" if given else "Long reads (long=)"
        sentence = (
            f"{len(broken):,} scaffolds end at repeats that the reads do not span. "
            f"{remedy} would join most of them; more short reads would not."
        )
        yield Check("unresolved_repeats", sentence, share, MIN_BROKEN_SHARE, PASS)
    for molecule in (each for each in molecules if each["invertible"]):
        sentence = (
            f"{record.kept_scaffolds[int(molecule['name'])]} has an inverted repeat that no read "
            "spans, as a plastome does. The part between its copies may lie either way round, and "
            "one form was written."
        )
        yield Check("inverted_repeat", sentence, level=PASS)


def on_libraries(record: RunRecord) -> Iterator[Check]:
    """Yield advice on each library that maps poorly. A sole one has had its warning already."""
    counts = record.library_counts
    if record.settings.coassemble:  # A sample may well hold few of the organisms.
        return
    for name, share in record.placed_shares.items():
        if share < MIN_MAPPED_SHARE and len(counts) > 1 and counts.get(name, ReadCounts()).bases:
            sentence = (
                f"Only {share:.1%} of library {name} maps to the assembly: it may have failed, "
                "or come from another sample."
            )
            yield Check("library_maps_poorly", sentence, share, MIN_MAPPED_SHARE)

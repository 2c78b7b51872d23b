"""A run says in plain words what the sample looks like, what came of it, and what would help.

The limits here are rules of thumb, and change no assembly.
"""

from collections.abc import Iterator
from typing import Any

from abyss_mpi.report.record import RunRecord
from abyss_mpi.sample.composition import typical_depth
from abyss_mpi.scaffolds.molecules import REASONS, REPEATS_AT_BOTH_ENDS

LOW_DEPTH = 12  # Below it, chance leaves true k-mers too rare to tell from errors.
MIN_THIN_SHARE = 0.05  # Of a mixture's bases, below that depth.
MAX_TRIMMED_SHARE = 0.01  # Of the reads. A well-sized library seldom reads into its adapters.
MAX_FOREIGN_SHARE = 0.03  # Of the bases. A genome's own islands of odd GC make up a little.
MIN_MAPPED_PERCENT = 70  # Of a library. Nearly all reads of the assembled sample should map.
MIN_BROKEN_SHARE = 0.3  # Of the bases, in scaffolds that end at repeats.

KINDS = {
    "haploid": "one haploid genome",
    "diploid": "one diploid genome",
    "mixture": "a mixture: its sequences lie at many depths",
    "skim": "a skim, or a sample with much else in it: many reads lie outside what could be built",
    "amplified": "amplified or captured DNA: depth rises and falls along each sequence",
}
DROPPED = {
    "adapter": "adapters",
    "phix": "PhiX",
    "homopolymer": "runs of one base",
    "thin": "sequence far thinner than the genome",
    "second_copy": "second copies",
    "short": "short records",
}


def in_bases(count: float) -> str:
    """Write a length as in 950 bases, 46.1 kb or 4.64 Mb."""
    for size, unit in (1e9, "Gb"), (1e6, "Mb"), (1e3, "kb"):
        if count >= 0.9995 * size:
            return f"{count / size:.3g} {unit}"
    return counted(int(count), "base")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in 1 record or 2,000 records."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def verdict(record: RunRecord) -> Iterator[str]:
    """Yield sentences on the sample and the result, as far as the run went."""
    final, name = record.final, record.settings.output("").name
    if record.kind and (not final or final["records"]):
        yield f"The sample looks like {KINDS[record.kind]}."
    if not final:
        return
    if final["records"]:
        circles = f", with {counted(final['circles'], 'closed circle')}" * bool(final["circles"])
        yield (
            f"{name}-final.fa has {in_bases(final['length'])} in "
            f"{counted(final['records'], 'record')}{circles}. Its N50 is {in_bases(final['n50'])}, "
            f"and its median depth is {final['depth']:.0f}x."
        )
        reads = f", and {final['reads_held']:.1%} of the reads" if final["reads_held"] else ""
        yield f"It holds about {final['solid_kmers_held']:.1%} of the solid k-mers{reads}."
        if record.kind == "diploid":
            yield "Only one of two alleles is written, so the other's k-mers are not held."
    else:
        yield f"{name}-final.fa is empty."
    dropped = [
        f"{DROPPED[why]} ({in_bases(each['bases'])})" for why, each in final["dropped"].items()
    ]
    if dropped:
        yield f"Left out, and written to {name}-dropped.fa: {', '.join(dropped)}."
    if record.kind not in ("haploid", "diploid") and record.settings.thin == "auto":
        yield "Thin sequence is part of such a sample, so it stays; thin=drop leaves it out."


def advice(record: RunRecord, counts: dict[str, dict[str, Any]]) -> Iterator[str]:
    """Yield advice on each sign of poor input, given the counts that each stage logged."""
    yield from on_depth(record)
    reads = counts.get("reads", {})
    if (trimmed := reads.get("adapters", 0) / max(reads.get("reads", 0), 1)) > MAX_TRIMMED_SHARE:
        yield (
            f"Adapters were cut from {trimmed:.0%} of the reads, whose fragments are shorter "
            "than a read. Longer fragments would resolve more repeats."
        )
    # A mixture's genomes differ by nature, and amplification moves depth far.
    foreign = record.sequences.foreign_share()
    if foreign > MAX_FOREIGN_SHARE and record.kind != "amplified":
        yield (
            f"{foreign:.0%} of the assembly stands apart in GC or depth. If the sample should be "
            "one organism, that is likely contamination: search those sequences against a database."
        )
    yield from on_molecules(record)
    for name, note in counts.get("mapping", {}).items():
        mapped_percent = float(note.partition("%")[0])  # The log's note opens with it.
        is_empty = name in record.library_counts and not record.library_counts[name].bases
        # For a sole library, the contig stage has warned already, and given the cause.
        if mapped_percent < MIN_MAPPED_PERCENT and not is_empty and len(record.library_counts) > 1:
            yield (
                f"Only {note.partition(',')[0]} of library {name} maps to the assembly: it may "
                "have failed, or come from another sample."
            )


def on_depth(record: RunRecord) -> Iterator[str]:
    """Yield advice if the depth is low or uneven."""
    lengths, _, depths = record.sequences
    # The spectrum of very deep data peaks at its errors, so the sequences' own depth is taken.
    depth = typical_depth(depths, lengths) or record.thresholds.depth
    thin_share = lengths[depths < LOW_DEPTH].sum() / max(lengths.sum(), 1)
    if record.kind == "amplified":
        yield (
            "Expect breaks where amplification left little, and copy numbers to be rough. Reads of "
            "a second, separate amplification would fill many of them."
        )
    elif 0 < depth < LOW_DEPTH:
        yield (
            f"Depth is low: most k-mers of the assembly have a count of about {depth:.0f}, so "
            "chance leaves gaps. "
            + ("Lower k, leave it out, or read more." if record.settings.k else "Read more.")
        )
    elif record.kind in ("mixture", "skim") and thin_share > MIN_THIN_SHARE:
        yield (
            f"{thin_share:.0%} of the assembly has k-mer counts under {LOW_DEPTH}, where chance "
            "leaves gaps. Read more if you want those parts whole."
        )


def on_molecules(record: RunRecord) -> Iterator[str]:
    """Yield advice on the repeats that leave the kept molecules open, or in one of two forms."""
    molecules = [each for each in record.molecules if int(each["name"]) in record.kept_scaffolds]
    broken = [each for each in molecules if each["why_open"] == REASONS[REPEATS_AT_BOTH_ENDS]]
    lengths = [sum(each["length"] for each in group) for group in (broken, molecules)]
    if len(broken) > 1 and lengths[0] > MIN_BROKEN_SHARE * lengths[1]:
        remedy = "Longer reads" if record.settings.long_read_libraries else "Long reads (long=)"
        yield (
            f"{len(broken):,} scaffolds end at repeats that the reads do not span. "
            f"{remedy} would join most of them; more short reads would not."
        )
    for molecule in (each for each in molecules if each["invertible"]):
        yield (
            f"{record.kept_scaffolds[int(molecule['name'])]} has an inverted repeat that no read "
            "spans, as a plastome does. The part between its copies may lie either way round, and "
            "one form was written."
        )

"""A run says in plain words what the sample looks like, and what came of it."""

from collections.abc import Iterator

from abyss_mpi.report.record import RunRecord
from abyss_mpi.sample.composition import AMPLIFIED, MAX_STRAY_SHARE, SKIM, Composition

MIN_TOLD_SHARE = 0.01  # Of the reads.
MAX_UNMERGED_SHARE = 0.1  # Of the bases. A man's sex chromosomes have less.
SOURCES = {
    "main": "are from the main organism",
    "second_strain": "from a rarer strain or haplotype of it",
    "other_organisms": "from other organisms",
    "unassembled": "lie outside what could be built",
}
DROPPED = {
    "adapter": "adapters",
    "phix": "PhiX",
    "homopolymer": "runs of one base",
    "other_organism": "other organisms",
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


def readings(composition: Composition) -> list[str]:
    """Return each account of the sample that its reads allow."""
    if composition.kind == AMPLIFIED:
        return ["amplified or captured DNA: depth rises and falls along each sequence"]
    if composition.kind == SKIM:
        return [
            "a skim",
            "a virus or plasmid among its host's DNA: much was read too thinly to build",
        ]
    if not composition.is_even:
        return ["a mixture: its sequences lie at many depths"]
    genomes = ["one haploid genome"]
    if composition.has_haplotypes:
        genomes = ["one diploid genome", "strains or individuals pooled in about equal parts"]
    if composition.has_second_strain:
        genomes = ["a mixture of strains or individuals of one species"]
        if composition.has_haplotypes:
            genomes.append("one polyploid genome")
    if composition.other_share > MAX_STRAY_SHARE:
        return [
            f"a mixture of other organisms with {genomes[0]}",
            *(f"with {each}" for each in genomes[1:]),
        ]
    return genomes


def on_shares(composition: Composition) -> Iterator[str]:
    """Yield a sentence on whom the reads are from, unless nearly all are the main organism's."""
    shares = composition.shares
    parts = [
        f"{share:.0%} {SOURCES[key]}" for key, share in shares.items() if share >= MIN_TOLD_SHARE
    ]
    if composition.held_share and len(parts) > 1:
        yield f"Of the reads, {', '.join(parts)}."


def on_alleles(at_half_depth: int, length: int, name: str) -> str:
    """Say whether a result of this length has its haplotypes merged."""
    if at_half_depth > MAX_UNMERGED_SHARE * length:
        return (
            f"Both alleles may be written in places: {in_bases(at_half_depth)} is in records of "
            "about half the depth. Those are haplotypes too unlike to merge, or sex chromosomes."
        )
    return (
        "Only one of two alleles is written, so the other's k-mers are not held. "
        f"It is in {name}-bubbles.fa or {name}-variants.fa."
    )


def verdict(record: RunRecord) -> Iterator[str]:
    """Yield sentences on the sample and the result, as far as the run went."""
    final, name = record.final, record.settings.output("").name
    if not (composition := record.composition):
        return
    if not final or final["records"]:
        yield f"The sample looks like {', or '.join(readings(composition))}."
        yield from on_shares(composition)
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
        if composition.has_haplotypes:
            yield on_alleles(final["half_depth_length"], final["length"], name)
    else:
        yield f"{name}-final.fa is empty."
    dropped = [
        f"{DROPPED[why]} ({in_bases(each['bases'])})" for why, each in final["dropped"].items()
    ]
    if dropped:
        yield f"Left out, and written to {name}-dropped.fa: {', '.join(dropped)}."
    has_thin = not composition.is_isolate and "thin" not in final["dropped"]
    if has_thin and (record.settings.thin, record.settings.expect) == ("auto", "any"):
        yield "Thin sequence is part of such a sample, so it stays; thin=drop leaves it out."

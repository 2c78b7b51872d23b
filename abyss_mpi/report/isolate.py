"""With expect=isolate, whatever is not one well-read haploid organism is flagged."""

from collections.abc import Iterator

from abyss_mpi.core.checks import FAIL, WARN, Check
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.verdict import in_bases
from abyss_mpi.sample.composition import Composition
from abyss_mpi.settings import Settings


def isolate_checks(record: RunRecord) -> list[Check]:
    """Return the ways in which the sample is no isolate. A cause hides its own symptoms."""
    if record.settings.expect != "isolate" or not record.composition or record.is_control:
        return []
    causes = [*on_purity(record.composition, record.settings), *on_read_depth(record)]
    symptoms = [] if any(check.level == FAIL for check in causes) else on_length(record, causes)
    return [*causes, *symptoms]


def on_purity(composition: Composition, settings: Settings) -> Iterator[Check]:
    """Yield a flag for a second strain or species, with its share of the reads."""
    share, is_strain = composition.second
    if share < min(settings.warn_share, settings.fail_share) or not share:
        return
    level, limit = WARN, settings.warn_share
    if share >= settings.fail_share:
        level, limit = FAIL, settings.fail_share
    remedy = "Purify the culture, and read it again."
    if is_strain:
        sentence = (
            f"A second strain has {share:.0%} of the reads: one site in "
            f"{1 / composition.alleles.heterozygosity:,.0f} shows two alleles. {remedy}"
        )
        yield Check("mixed_strains", sentence, share, limit, level)
    else:
        sentence = f"Another species has {share:.0%} of the reads. {remedy}"
        yield Check("other_species", sentence, share, limit, level)


def on_read_depth(record: RunRecord) -> Iterator[Check]:
    """Yield a failure if the main organism has too few reads."""
    assert record.composition
    if not record.final.get("records"):
        return
    depth = record.main_depth * (1 - record.composition.alleles.duplicate_share)
    if depth < (limit := record.settings.min_depth):
        sentence = f"Depth is {depth:.1f}x, and an isolate needs {limit:g}x. Read more."
        yield Check("low_depth", sentence, depth, limit, FAIL)


def on_length(record: RunRecord, causes: list[Check]) -> Iterator[Check]:
    """Yield a flag if the result is not of the size of G, or is in too many pieces."""
    settings, length = record.settings, record.final.get("length")
    if length and (size := settings.genome_size):
        error = abs(length / size - 1)
        if error > settings.max_size_error:
            sentence = f"The assembly has {in_bases(length)}, but G expects {in_bases(size)}."
            yield Check("wrong_size", sentence, error, settings.max_size_error, FAIL)
    if length and not causes and (count := len(record.sequences.lengths)) > settings.max_records:
        sentence = f"The assembly is in {count:,} records of 500 bases or more."
        yield Check("fragmented", sentence, count, settings.max_records)

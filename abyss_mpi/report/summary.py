"""A run's record is written as NAME-summary.json."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from abyss_mpi.core.checks import Check, flags_of, status_of
from abyss_mpi.parallel.log import Log
from abyss_mpi.reads.accounts import ranked
from abyss_mpi.reads.cleaning.additions import KITS
from abyss_mpi.reads.store import Found, ReadCounts
from abyss_mpi.report.advice import advice
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.verdict import readings, verdict
from abyss_mpi.sample.composition import KINDS
from abyss_mpi.settings.table import PARAMETERS, shown
from abyss_mpi.version import VERSION

FORMAT_VERSION = 1


def summary_of(record: RunRecord, log: Log) -> dict[str, Any]:
    """Return the contents of NAME-summary.json."""
    spectrum, checks = record.spectrum, advice(record)
    peaked = spectrum.trough > 0 and record.thresholds.depth > 0
    return opening([*log.warnings, *checks]) | {
        "ranks": log.ranks.describe(),
        "settings": settings_by_key(record),
        "inputs": inputs(record),
        "spectrum": record.thresholds.by_key()
        | {"genome_size": spectrum.genome_size if peaked else None}
        | {"error_rate": spectrum.error_rate(record.k) if peaked else None},
        "sample": describe_sample(record),
        "statistics": {stage: asdict(row) for stage, row in record.statistics.items()},
        "final": record.final or None,
        "molecules": [
            each | {"final_name": record.kept_scaffolds.get(int(each["name"]))}
            for each in record.molecules
        ],
        "doubts": record.doubts,
        "evaluation": record.evaluation,
        "stages": [stage.record() for stage in log.stages],
        "warnings": [check.sentence for check in log.warnings],
        "verdict": list(verdict(record)),
        "advice": [check.sentence for check in checks],
    }


def opening(checks: list[Check]) -> dict[str, Any]:
    """Return the versions and the status, which are all that a run that stopped can give."""
    return {
        "version": FORMAT_VERSION,
        "versions": {
            "abyss-mpi": VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "numba": version("numba"),
        },
        "status": status_of(checks),
        "flags": flags_of(checks),
        "checks": [check._asdict() for check in checks],
    }


def describe_sample(record: RunRecord) -> dict[str, Any] | None:
    """Return the kind of sample, each k that was used, and the share of the reads assembled."""
    if not (composition := record.composition) or not composition.held_share:
        return None
    heterozygosity, _, duplicate_share = composition.alleles
    return {
        "kind": KINDS[composition.kind],
        "readings": readings(composition),
        "ks": sorted({record.small_k, record.k, record.contig_k} - {0}),
        "reads_held": round(composition.held_share, 4),
        "shares": {key: round(share, 4) for key, share in composition.shares.items()},
        "second_share": round(composition.second[0], 4),
        "heterozygosity": round(heterozygosity, 6) if composition.has_haplotypes else None,
        "duplicates": round(duplicate_share, 4),
        "depth_drift": round(composition.drift, 2),
    }


def settings_by_key(record: RunRecord) -> dict[str, Any]:
    """Return each key's value as a number or as text, with the k that was used."""
    values = {entry.key: getattr(record.settings, name) for name, entry in PARAMETERS.items()}
    return {
        key: value if isinstance(value, int | float | None) else shown(value)
        for key, value in (values | {"k": record.k}).items()
    }


def inputs(record: RunRecord) -> list[dict[str, Any]]:
    """Return each library's files, what they held, and what became of their records."""
    libraries = []
    for library in record.settings.libraries_in_use:
        counts = record.library_counts.get(library.name, ReadCounts())
        accounts = zip(library.files, counts.accounts, strict=False)
        libraries.append(
            {"library": library.name, "files": list(map(str, library.files))}
            | {"reads": counts.reads, "pairs": counts.pairs}
            | {"bases": counts.bases_before_merging}
            | {"accounts": [{"file": str(path)} | account for path, account in accounts]}
            | additions(counts.found)
        )
    return libraries


def additions(found: Found) -> dict[str, Any]:
    """Return what the lab added to a library, with the reads that showed each sequence."""
    adapters = [
        {"sequence": each, "kit": KITS.get(each), "reads": reads}
        for each, reads in ranked(found.adapters)
    ]
    primers = [{"sequence": each, "reads": reads} for each, reads in ranked(found.primers)]
    return {"adapters": adapters, "primers": primers, "dimers": found.dimers}

"""Checkpoints of versions 1 and 2 are brought up to date as they load, so no stage sees one.

Version 2 added merged mates and quality classes to the reads, figures of the sample to the contigs,
and doubts, molecules and depths to the scaffolds. Version 3 added the composition and the checks,
and lists the read support by the node that it comes from.
"""

import json
from typing import Any

import numpy as np

from abyss_mpi.contigs.evidence.observations import DISTANCE_BITS, READ_KIND, NodeOrder
from abyss_mpi.core.arrays import NO_LIMIT, Array, Ragged, columns, ints, offsets
from abyss_mpi.core.checks import PASS, Check
from abyss_mpi.graph.graph import Graph
from abyss_mpi.mapping.links import LONG_READS, PAIRED_ENDS, UNSPECIFIED
from abyss_mpi.polishing.depths import ReadDepths
from abyss_mpi.rescue.build import Rescued
from abyss_mpi.run.fields import flatten, rebuild
from abyss_mpi.sample.alleles import Alleles
from abyss_mpi.sample.composition import MIN_HETEROZYGOSITY, Composition, are_strays, typical_depth
from abyss_mpi.scaffolds.draft import Draft
from abyss_mpi.scaffolds.molecules import NOT_RECORDED, Molecules
from abyss_mpi.settings import Settings

Fields = dict[str, Array]

UNNAMED = "earlier_release"  # The name of a check that was stored as a sentence alone.


def migrated_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a library's manifest with all the keys of the present version."""
    checks = [Check(UNNAMED, note, level=PASS) for note in manifest.get("notes", ())]
    checks += [Check(UNNAMED, warning) for warning in manifest.get("warnings", ())]
    return {
        "merged": 0,
        "lost_bases": 0,
        "accounts": [],
        "adapters": 0,
        "by_adapter": {},
        "by_primer": {},
        "dimers": 0,
        "checks": checks,
    } | manifest


def migrated(stored: Fields, stage: str, settings: Settings, k: int) -> Fields:
    """Return a stage's fields as the present version has them. `k` is that of the contigs."""
    if stored["version"] >= 3:
        return stored
    checks = [Check(UNNAMED, warning) for warning in stored["warnings"].tolist()]
    stored = stored | {"checks": np.array(json.dumps(checks))}
    if stage == "contigs":
        return migrated_contigs(stored)
    return migrated_scaffolds(stored, settings, k) if stage == "scaffolds" else stored


def migrated_contigs(stored: Fields) -> Fields:
    """Settle the composition from the stored graph, and from any figures that came with it."""
    stored = {
        name.replace(".guide.", ".annotated.").replace(".votes.", ".support."): array
        for name, array in stored.items()
    }
    defaults = {"depth": 0.0, "heterozygosity": 0.0, "drift": 1.0, "held_share": 0.0, "small_k": 0}
    depth, heterozygosity, drift, held_share, small_k = (
        np.asarray(stored.get(f"contigs.sample.{name}", value)).item()
        for name, value in defaults.items()
    )
    diploid = depth > 0 and heterozygosity >= MIN_HETEROZYGOSITY
    graph = rebuild(Graph, "contigs.annotated.graph", stored)
    alleles = Alleles(heterozygosity, 0.5) if diploid else Alleles()
    stored |= support_by_origin(stored, "contigs.annotated.support", graph)
    added = {
        "annotated.diploid": diploid,
        "annotated.max_trusted_span": NO_LIMIT,
        "composition": Composition.of(graph, alleles, drift, held_share),
        "rescued": Rescued(small_k, Ragged.of([], np.int8)),
    }
    return with_missing(stored, "contigs", added)


def support_by_origin(stored: Fields, name: str, graph: Graph) -> Fields:
    """Regroup rows of (x, distance, count), which were listed by branch, as runs of one branch."""
    starts, order = stored[f"{name}.starts"], NodeOrder.of(graph)
    origins, distances, counts = stored[f"{name}.rows"].T
    places = order.places.repeat(np.diff(starts))
    lists = 2 * origins.astype(np.int64) + (distances >> DISTANCE_BITS != READ_KIND)
    rows = columns(places, places, distances, counts).astype(np.int32)[np.lexsort((places, lists))]
    starts = offsets(np.bincount(lists, minlength=4 * graph.size))
    return {f"{name}.starts": starts, f"{name}.rows": rows, **dict(flatten(order, f"{name}.order"))}


def migrated_scaffolds(stored: Fields, settings: Settings, k: int) -> Fields:
    """Stand in for what was not stored: k-mer counts for depths, and no doubts or cuts."""
    assumed = LONG_READS if settings.long_read_libraries else PAIRED_ENDS
    # A run that was itself resumed from version 1 stored these empty.
    stored = {name: array for name, array in stored.items() if array.size or "histograms" in name}
    unspecified = np.full_like(stored["scaffolds.draft.gaps"], UNSPECIFIED)
    evidence = stored.get("scaffolds.draft.evidence", unspecified)
    stored["scaffolds.draft.evidence"] = np.where(evidence == UNSPECIFIED, assumed, evidence)
    draft = rebuild(Draft, "scaffolds.draft", stored)
    kmers = draft.scaffolds.sums((draft.pieces.lengths - k + 1).clip(min=1))
    depths = stored.get("scaffolds.molecules.depths", draft.scaffolds.sums(draft.coverage) / kmers)
    reasons, invertible = ints(draft.size, fill=NOT_RECORDED), np.zeros(draft.size, bool)
    strays = are_strays(depths, draft.known_lengths, typical_depth(depths, kmers), 0)
    added = {
        "doubts": ints(0, 4),
        "molecules": Molecules(depths, np.zeros(draft.size), strays, reasons, invertible),
        "depths": ReadDepths(np.array(["kmers"]), depths[:, None], depths[:, None]),
        "cuts": ints(0, 3),
    }
    return with_missing(stored, "scaffolds", added)


def with_missing(stored: Fields, stage: str, values: dict[str, Any]) -> Fields:
    """Return the stored fields, and those of these values that they lack."""
    fields = (
        field for name, value in values.items() for field in flatten(value, f"{stage}.{name}")
    )
    return dict(fields) | stored

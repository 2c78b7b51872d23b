"""Report what is understood of files of reads: format, counts, qualities, pairing and adapters."""

import json
from collections.abc import Sequence
from typing import Any

from abyss_mpi.core.checks import PASS
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import say
from abyss_mpi.parallel.log import Stage
from abyss_mpi.reads.accounts import remarks_on_counts, remarks_on_lanes
from abyss_mpi.reads.formats.sources import Sources, check_files
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.loading import load_reads
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.settings import Settings
from abyss_mpi.tools.parser import ToolParser, run_tool


def main(words: Sequence[str]) -> None:
    """Print a report on each file, as text or as JSON."""
    parser = ToolParser("reads", __doc__)
    parser.add_reads()
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(words)
    settings = parser.settings(options, None)
    report = run_tool(describe, settings)
    remarks = [f"{kind}: {text}" for kind in ("note", "warning") for text in report[f"{kind}s"]]
    lines = [*map(as_text, report["files"]), *remarks]
    say(json.dumps(report, indent=1) if options.json else "\n".join(lines))


def describe(ranks: Ranks, settings: Settings) -> dict[str, Any]:
    """Load the reads as an assembly would, and return what was found in each file."""
    folder, files = settings.scratch_folder, {}
    check_files(settings.libraries if ranks.is_root else ())
    with (
        Sources(ranks, settings.libraries, folder) as sources,
        Inputs(ranks, settings, settings.libraries, sources) as inputs,
        ReadStore(folder) as store,
    ):
        accounts = load_reads(ranks, inputs, store, Stage(""))
    for lane, counted in zip(inputs.lanes, accounts.lanes, strict=True):
        pairing = "single" if not lane.paired else "two files" if lane.files[1:] else "interleaved"
        if lane.set_aside:
            pairing = "set aside"
        for file, head in lane.heads.items():
            in_file, others = accounts.files[file].held, lane.heads.keys() - {file}
            files[file] = {
                "path": str(head.path),
                "format": head.format,
                "wrapped_in": head.layers,
                "reads": in_file.reads,
                "bases": in_file.bases,
                "shortest": in_file.shortest if in_file.reads else 0,
                "longest": in_file.longest,
                "quality_offset": head.scoring.offset or None,
                "pairing": pairing,
                "mate_file": str(lane.heads[others.pop()].path) if others else None,
                "by_position": lane.by_position,
                "pairs": counted.pairs,
                "orphans": counted.orphans,
                **counted.figures(),
                **accounts.files[file].account(lane.set_aside),
            }
    remarks = [
        *remarks_on_lanes(inputs.lanes, settings),
        *remarks_on_counts(inputs.lanes, accounts, settings),
    ]
    return {
        "version": 1,
        "files": [files[file] for file in sorted(files)],
        "notes": [check.sentence for _, check in remarks if check.level == PASS],
        "warnings": [check.sentence for _, check in remarks if check.level != PASS],
    }


def as_text(file: dict[str, Any]) -> str:
    """Lay out the report on one file for a terminal."""
    pairing = f"with {file['mate_file']}" if file["mate_file"] else file["pairing"]
    trimming = "{adapters} adapters, {poly_g} poly-G tails, {trimmed_bases} bases".format(**file)
    if file["mate_file"]:
        trimming += " in both files"
    if pairing not in ("single", "set aside"):
        pairing += ": {pairs} pairs, {orphans} orphans".format(**file)
    lines = {
        "format": ", ".join([file["format"], *file["wrapped_in"]]),
        "reads": "{reads}, with {bases} bases".format(**file),
        "lengths": "{shortest} to {longest}".format(**file),
        "qualities": f"Phred+{file['quality_offset']}" if file["quality_offset"] else "none",
        "pairing": pairing,
        "trimming": trimming,
        "records": "{records}: {kept} kept, {orphaned} orphaned, {trimmed_away} trimmed away, "
        "{set_aside} set aside".format(**file),
    }
    return "\n".join([file["path"], *(f"  {title:<11}{text}" for title, text in lines.items())])

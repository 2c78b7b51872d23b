"""A run ends by judging its sequences against any reference, and writing the summary and page."""

import json

from abyss_mpi.report.charts import dot_plot
from abyss_mpi.report.evaluation import Evaluation
from abyss_mpi.report.multiqc import multiqc
from abyss_mpi.report.page import page
from abyss_mpi.report.record import RunRecord
from abyss_mpi.report.reference import Reference
from abyss_mpi.report.summary import summary_of
from abyss_mpi.run.outputs import Outputs
from abyss_mpi.sample.composition import KINDS

LOGGED_FIGURES = "nga50", "genome_fraction", "misassemblies"


def write_report(record: RunRecord, outputs: Outputs, reference: Reference | None) -> None:
    """Write NAME-summary.json and NAME-report.html, and log their verdict. The root calls this."""
    log, record.statistics = outputs.log, outputs.assembly.statistics
    if reference:
        evaluate_stages(record, outputs, reference)
    summary, folder = summary_of(record, log), outputs.folder
    folder.write_text("-summary.json", json.dumps(summary, indent=1) + "\n")
    folder.write("-report.html", [page(record, summary).encode(errors="replace")])
    if record.final and record.composition:
        figures = summary | (summary["sample"] or {}) | record.final
        figures["kind"] = KINDS[record.composition.kind]
        content = multiqc({record.settings.output("").name: figures})
        folder.write_text("_mqc.json", json.dumps(content, indent=1) + "\n")
    if sample := summary["sample"]:
        outputs.log.say(
            f"sample: {sample['kind']}, assembled at k={','.join(map(str, sample['ks']))}; "
            f"the assembly holds {sample['reads_held']:.1%} of the reads"
        )
    for key in ("verdict", "advice"):
        for sentence in summary[key]:
            log.say(f"{key}: {sentence}")
    outputs.assembly.status, outputs.assembly.flags = summary["status"], summary["flags"]
    log.say(f"status: {summary['status']} {','.join(summary['flags'])}".rstrip())
    if outputs.assembly.final:
        log.say(f"result: {outputs.assembly.final}")


def evaluate_stages(record: RunRecord, outputs: Outputs, reference: Reference) -> None:
    """Judge each stage's FASTA file against the reference. The last one is plotted."""
    for stage in record.statistics:
        evaluation = Evaluation.of(reference, getattr(outputs.assembly, stage))
        record.evaluation[stage] = figures = evaluation.figures()
        record.dot_plot = dot_plot(evaluation)
        outputs.log.say(f"{stage}: " + " ".join(f"{key}={figures[key]}" for key in LOGGED_FIGURES))

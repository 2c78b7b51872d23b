"""Judge assemblies against a reference genome."""

import json
from collections.abc import Sequence
from pathlib import Path

from abyss_mpi.core.files import write_text
from abyss_mpi.report.charts import dot_plot
from abyss_mpi.report.evaluation import Evaluation
from abyss_mpi.report.reference import Reference
from abyss_mpi.report.statistics import delimited
from abyss_mpi.report.variants import novel_fasta, vcf
from abyss_mpi.tools.parser import ToolParser, check_outputs, output_file

# Each of these options writes a file, and has a function that makes its text, the way that the
# text starts, and a line of help.
FILES = {
    "plot": (dot_plot, rb"\A<svg", "a dot plot, as SVG"),
    "vcf": (vcf, rb"\A##fileformat=VCF", "the insertions and deletions, as VCF"),
    "novel": (novel_fasta, rb"\A>\S*:\d+-\d+\n", "the sequence that the reference lacks, as FASTA"),
}


def main(words: Sequence[str]) -> None:
    """Print each assembly's figures against the reference, and write any files asked for."""
    parser = ToolParser("evaluate", __doc__)
    parser.add_argument("assemblies", nargs="+", help="FASTA files")
    parser.add_argument("-r", "--ref", type=Path, required=True, help="FASTA or GenBank file")
    parser.add_argument(
        "--linear", action="store_true", help="count a join across a chromosome's ends as wrong"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    for name, (*_, what) in FILES.items():
        parser.add_argument(f"--{name}", type=output_file, metavar="FILE", help=f"write {what}")
    options = parser.parse_intermixed_args(words)
    wanted = {path: kind for name, kind in FILES.items() if (path := getattr(options, name))}
    if wanted and len(options.assemblies) > 1:
        parser.error("--plot, --vcf and --novel take one assembly")
    starts = {path: start for path, (_, start, _) in wanted.items()}
    check_outputs(starts, [options.ref, *map(Path, options.assemblies)])
    reference, figures = Reference(options.ref, not options.linear), {}
    for name in options.assemblies:
        evaluation = Evaluation.of(reference, Path(name))
        figures[name] = evaluation.figures()
        for path, (make, *_) in wanted.items():
            write_text(path, make(evaluation))
    if options.json:
        print(json.dumps(figures, indent=1))
    else:
        keys = figures[options.assemblies[-1]]
        rows = [[key, *(str(column[key]) for column in figures.values())] for key in keys]
        print(delimited([["assembly", *figures], *rows]).rstrip())

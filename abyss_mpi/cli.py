"""The `abyss-mpi` command parses its words, and runs a tool or the assembler.

Whatever needs numpy is imported late, so that `--help` and usage errors are instant.
"""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from abyss_mpi.core.errors import AssemblyError, explain, interrupt, one_line
from abyss_mpi.parallel.launcher import STANDARD_INPUTS, find_launch, say, speaks
from abyss_mpi.parallel.relaunch import find_launcher, is_cut_off_from_job, is_hydra, relaunch
from abyss_mpi.parallel.resources import tune_process, usable_cpus
from abyss_mpi.settings import Settings, manual
from abyss_mpi.settings.parsing import make_settings, require_reads
from abyss_mpi.settings.samples import runs_of
from abyss_mpi.settings.words import parse_words
from abyss_mpi.version import VERSION

TOOLS = {
    "reads": "report what is understood of files of reads",
    "kmers": "print the k-mer spectrum, with genome size, depth and error rate",
    "correct": "correct substitutions in reads",
    "evaluate": "judge assemblies against a reference genome",
    "fac": "print the contiguity statistics of FASTA files",
    "seal": "close the gaps of any draft assembly",
    "arcs": "scaffold any draft assembly with linked reads",
    "optical": "scaffold any draft assembly with optical maps",
    "simulate": "make a genome with repeats, and reads from it",
    "compile": "compile every kernel now, rather than in the first run",
}
SERIAL_TOOLS = "evaluate", "fac", "simulate"  # Under a launcher, one rank runs these.
USAGE = """\
usage: [mpirun -np N] abyss-mpi [key=value ...] [option ...] [target]
       abyss-mpi TOOL [--help]

Assemble short reads:
  abyss-mpi in="R1.fastq.gz R2.fastq.gz"
  mpirun -np 2 abyss-mpi name=asm k=63 in="pe_1.fq.gz pe_2.fq.gz"
  abyss-mpi samples=samples.csv expect=isolate outdir=plate

Options:
  --KEY VALUE      any key below; repeat it to list files
  --config FILE    keys from a YAML file; the command line overrides them
  -C DIR           change to this folder first
  -n, --dry-run    check the settings and the files, print the plan and its size, and stop
  -1 R1 -2 R2, --12 INTERLEAVED, -s SINGLE, -o DIR, -t THREADS, -m GB
                   as in SPAdes

Targets: unitigs, contigs, scaffolds (the default); clean removes the checkpoints
"""


def help_text() -> str:
    """Return what `--help` prints."""
    tools = "".join(f"\n  {name:<12}{purpose}" for name, purpose in TOOLS.items())
    return f"{USAGE}\nTools:{tools}\n{manual.as_help()}"


def version_text(with_packages: bool) -> str:
    """Return our version and, if asked, those of the packages that do the work."""
    from importlib.metadata import version

    packages = ("numpy", "numba", "mpi4py") if with_packages else ()
    return "\n".join([f"abyss-mpi {VERSION}", *(f"{name} {version(name)}" for name in packages)])


def run(words: Sequence[str]) -> None:
    """Do what the words of the command line ask."""
    if words and words[0] in TOOLS:
        if speaks() or words[0] not in SERIAL_TOOLS:
            importlib.import_module(f"abyss_mpi.tools.{words[0]}").main(words[1:])
        return None
    origin = os.getcwd()
    keys, asked = parse_words(words)
    if not words or "help" in asked:
        return say(help_text())
    if "version" in asked or "versions" in asked:
        return say(version_text(with_packages="versions" in asked))
    targets = [target for target in asked if target not in ("clean", "env", "dry-run")]
    settings = make_settings(keys, targets, scheduler=True)
    only_cleans = "clean" in asked and not targets
    if "env" in asked:
        return say(manual.as_values(settings))
    if "dry-run" in asked:
        runs = runs_of(settings) if settings.is_plate else [settings]
        say("\n".join(f"remove {r.checkpoint_folder}" if only_cleans else plan(r) for r in runs))
        return None if only_cleans else say_size(runs)
    if "clean" in asked and speaks():
        from abyss_mpi.run.workspace import remove_checkpoints

        for each in runs_of(settings) if settings.is_plate else [settings]:
            remove_checkpoints(each)
    if not only_cleans:
        assemble(require_reads(settings), words, origin)
    return None


def plan(settings: Settings) -> str:
    """Check that the input files are there, and describe what a run would read and write."""
    from abyss_mpi.reads.formats.sources import check_files
    from abyss_mpi.run.folder import Folder

    check_files(require_reads(settings).libraries_in_use)
    for path in filter(None, (settings.reference, settings.cram_reference, *settings.map_files)):
        path.stat()  # This raises if the file is missing.
    Folder(settings, len(settings.map_files)).check()
    return manual.as_plan(settings)


def say_size(runs: Sequence[Settings]) -> None:
    """Say what the run with the most input needs. Reads that cannot be sampled are no error."""
    from abyss_mpi.parallel.start import run_on_ranks
    from abyss_mpi.run.sizing import size_job

    settings = max(
        runs, key=lambda run: sum(p.stat().st_size for p in run.input_files if p.exists())
    )
    if len(runs) > 1:
        say(f"note: the sizes are those of the largest sample, {settings.output('').name}")
    try:
        say("\n".join(run_on_ranks(None, partial(size_job, settings=settings), settings.tmpdir)))
    except AssemblyError as error:
        if speaks():
            print(f"note: the job cannot be sized: {error}", file=sys.stderr)


def assemble(settings: Settings, words: Sequence[str], origin: str) -> None:
    """Run the pipeline, under a launcher if np= asks for one. It starts in the folder `origin`."""
    if settings.ranks and not find_launch():
        threads = settings.ranks
        if settings.ranks > 1 and settings.backend == "hash":
            reason = start_ranks(settings, words, origin)
            note = f"np: {reason}, so the ranks are threads"
            settings = replace(settings, notes=(*settings.notes, note))
        if any(note.startswith(f"np={settings.ranks} comes from") for note in settings.notes):
            threads = min(threads, usable_cpus())  # A scheduler counts the tasks of every host.
        settings = replace(settings, threads=max(threads, settings.threads or 1))
    from abyss_mpi.parallel.start import run_on_ranks
    from abyss_mpi.run.pipeline import run_pipeline
    from abyss_mpi.run.plate import run_plate

    work: Callable[..., object] = run_plate if settings.is_plate else run_pipeline
    run_on_ranks(settings.threads, partial(work, settings=settings, echo=True), settings.tmpdir)


def start_ranks(settings: Settings, words: Sequence[str], origin: str) -> str:
    """Become the launcher that np= asks for, or else return why none would work."""
    inputs = [path for library in settings.libraries for path in library.files]
    with_input = any(path in STANDARD_INPUTS for path in (*inputs, settings.reference))
    with chdir(origin):
        if not (launcher := find_launcher(settings.launcher)):
            return "no mpirun was found"
        if not settings.launcher and is_cut_off_from_job():
            return "a launcher cannot reach the job's scheduler from here, as in a container"
        if with_input and is_hydra(launcher[0]):
            return "MPICH's launcher cannot pass on standard input"
        relaunch(launcher, settings.ranks or 1, words, with_input)


def on_signals(handler: Callable[[int, Any], None] | signal.Handlers) -> None:
    """Set what happens on Ctrl-C, and when a scheduler ends the job."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code. Given `words`, it leaves the process as it is."""
    if words is None:
        tune_process()
        on_signals(interrupt)
    try:
        run(sys.argv[1:] if words is None else words)
    except BrokenPipeError:  # Whoever read our output has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (Exception, KeyboardInterrupt) as raised:
        error = explain(raised)
        if speaks():
            with suppress(OSError):
                print(one_line(error), file=sys.stderr, flush=True)
        return error.exit_code
    finally:
        if words is None:
            on_signals(signal.SIG_IGN)  # A late one would replace the exit code.
            try:
                sys.stderr.flush()
            except OSError:  # So would a second failure, as Python exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
            gc.freeze()  # Or Python would look through all it imported for garbage as it exits.
    return 0

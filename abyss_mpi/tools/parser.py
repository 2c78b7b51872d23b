"""The tools share this argument parser, and these checks of the paths that they write."""

import argparse
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.files import holds_nothing, refuse_inputs, starts_like
from abyss_mpi.parallel.start import run_on_ranks
from abyss_mpi.settings import Settings
from abyss_mpi.settings.parsing import make_settings

# The scaffolds of `arcs` and `optical`, and their AGP, start like this.
SCAFFOLDS_START, AGP_START = rb"\A>scaffold1\s", rb"\A(#.*\n)*scaffold1\t"
GZIP_START = rb"\A\x1f\x8b\x08\0{5}.."  # The tools store no name and no time.


def output_file(text: str) -> Path:
    """Check the path of a file to write. A symbolic link is followed, so that it stays one."""
    path = Path(text)
    if text.endswith("/") or path.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder; name a file in it")
    return path.resolve() if path.is_symlink() and path.is_file() else path


def output_prefix(text: str) -> str:
    """Check that a prefix for output files does not name a folder."""
    if Path(text).name in ("", "..") or text.endswith("/"):
        raise argparse.ArgumentTypeError(f"{text!r} is a folder; add a prefix for the files in it")
    return text


def check_outputs(starts: Mapping[Path, bytes], inputs: Iterable[Path]) -> None:
    """Refuse to replace an input, or a file that does not start as the tool's own output does."""
    refuse_inputs(starts, inputs)
    for path, start in starts.items():
        if not holds_nothing(path) and not starts_like(path, start):
            raise UsageError(
                f"{path}: the tool would replace it, but did not write it: move it away, or give "
                "the output another name"
            )


def run_tool(work: Callable[..., Any], settings: Settings, *arguments: Any) -> Any:
    """Call `work(ranks, settings, *arguments)` on all ranks, and return its result."""
    threads, tmpdir = settings.threads, settings.tmpdir
    return run_on_ranks(threads, lambda ranks: work(ranks, settings, *arguments), tmpdir)


class ToolParser(argparse.ArgumentParser):
    """This parser has the options that tools share, and reports mistakes as usage errors."""

    def __init__(self, tool: str, description: str | None) -> None:
        super().__init__(f"abyss-mpi {tool}", description=description, allow_abbrev=False)

    def add_reads(self) -> None:
        """Add the arguments of a tool that loads reads."""
        self.add_argument("reads", nargs="+", help="files of reads")
        self.add_argument("-j", "--threads", help="ranks to run as threads, without MPI")
        self.add_argument("--tmpdir", help="folder for scratch files")
        self.add_argument("-T", "--cram-ref", help="reference of CRAM files", metavar="FASTA")
        self.add_argument(
            "--no-chastity", action="store_true", help="keep reads that failed the filter"
        )

    def add_prefix(self, flag: str, default: str) -> None:
        """Add the option of a tool that writes several files."""
        text = f"of the output files [{default}]"
        self.add_argument(flag, "--prefix", type=output_prefix, default=default, help=text)

    def settings(self, options: argparse.Namespace, output: Path | None, **keys: Any) -> Settings:
        """Return settings with the reads of `add_reads` as one library, and make their folder."""
        given = {"name": "reads", "in": options.reads, "j": options.threads} | keys
        given |= {"cram_ref": options.cram_ref, "chastity": not options.no_chastity}
        folder = Path(tempfile.gettempdir())
        if output and (output.is_file() or not output.exists()):  # Not a pipe or a device.
            folder = output.parent
        settings = make_settings(given | {"tmpdir": options.tmpdir, "outdir": folder}, ["unitigs"])
        folder.mkdir(parents=True, exist_ok=True)
        return settings

    def error(self, message: str) -> NoReturn:
        """Raise a usage error, where argparse would print and exit."""
        raise UsageError(f"{message}: see {self.prog} --help")

"""A run's files are written and named here, and noted so that `keep=final` removes no others."""

from collections.abc import Callable
from pathlib import Path

from abyss_mpi.core.arrays import Share
from abyss_mpi.core.files import link, write_file
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.writing import Pieces, write_together
from abyss_mpi.settings import Settings

# `keep=final` leaves these. The scaftigs are the components that the AGP names.
FINAL_SUFFIXES = (
    "-final.fa", "-dropped.fa", "-final.tsv", "-final.agp", "-scaftigs.fa", "-depth.tsv",
    "-variants.fa", "-missing.fa", "_mqc.json", "-report.html", "-summary.json",
)  # fmt: skip


class Folder:
    """A file is named by the run's name and a suffix. It is whole or absent."""

    def __init__(self, ranks: Ranks, settings: Settings) -> None:
        self.ranks, self.settings = ranks, settings
        self.written: set[Path] = set()

    def path(self, suffix: str) -> Path:
        """Return the path of a file that is about to be written."""
        self.written.add(path := self.settings.output(suffix))
        return path

    def write(self, suffix: str, pieces: Pieces) -> None:
        """Write a file on this rank alone."""
        write_file(self.path(suffix), pieces)

    def write_text(self, suffix: str, text: str) -> None:
        """Write a string likewise."""
        self.write(suffix, [text.encode(errors="surrogateescape")])

    def write_beside(self, name: str, pieces: Pieces) -> None:
        """Write a file whose whole name is given, and which runs of several names may share."""
        self.written.add(path := self.settings.output(".log").with_name(name))
        write_file(path, pieces, self.settings.output("-hist").name)

    def write_together(self, suffix: str, text_of: Callable[[Share], Pieces]) -> None:
        """Write a file from all ranks' shares of its text."""
        write_together(self.ranks, self.path(suffix), text_of)

    def link(self, alias: str, suffix: str) -> None:
        """Give the file with this suffix a second name."""
        if self.ranks.is_root:
            link(self.path(alias), self.settings.output(suffix))

    def remove_intermediate_files(self) -> None:
        """Delete what this run wrote, but for the final files. A pipe or a device stays."""
        for path in self.written - set(map(self.settings.output, FINAL_SUFFIXES)):
            if path.is_symlink() or path.is_file():
                path.unlink(missing_ok=True)

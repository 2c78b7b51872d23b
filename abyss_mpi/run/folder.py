"""A run's files are written and removed here. It touches no input, and no file of another's."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path

from abyss_mpi.core.arrays import WHOLE, Share
from abyss_mpi.core.errors import UsageError
from abyss_mpi.core.files import holds_nothing, real_paths, refuse_inputs, starts_like, write_file
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.writing import Pieces, file_pieces, write_together
from abyss_mpi.run import ledger
from abyss_mpi.run.catalogue import EARLIER_RESULT, Output, catalogue
from abyss_mpi.run.ledger import Ledger, Stamp
from abyss_mpi.settings import Settings


class Folder:
    """A file is named by the run's name and a suffix. It is whole or absent.

    Every rank has a folder, but only the root's looks at the files that are there.
    """

    def __init__(self, settings: Settings, map_sets: int) -> None:
        self.settings, self.log = settings, settings.output(".log")
        self.outputs = {output.path: output for output in catalogue(settings, map_sets)}
        self.planned = {path for path, each in self.outputs.items() if each.is_written(settings)}
        self.earlier: dict[Path, Stamp] = {}  # What earlier runs wrote, and this one has left.
        self.written: set[Path] = set()
        self.spared: list[Path] = []  # A log or a histogram that is another's is not written.

    @cached_property
    def other_ledgers(self) -> list[Ledger]:
        """These say which files the runs of other names share with this one."""
        shared = (path for path, output in self.outputs.items() if output.shared)
        return list(ledger.other_ledgers(self.settings, shared))

    def check(self) -> None:
        """Find what earlier runs wrote, and refuse to run if anything else would be replaced."""
        refuse_inputs([self.log, *sorted(self.planned)], self.settings.input_files)
        own = ledger.own_ledger(self.settings, self.outputs.values())
        inputs = real_paths(self.settings.input_files)
        for path, output in self.outputs.items():
            if os.path.realpath(path) not in inputs:
                self.recognise(output, own)
        foreign = [path for path in self.planned - self.earlier.keys() if not holds_nothing(path)]
        if in_the_way := sorted(path for path in foreign if not self.outputs[path].shared):
            others = f" (and {len(in_the_way) - 1} more)" if in_the_way[1:] else ""
            raise UsageError(
                f"{in_the_way[0]}{others}: the run would replace it, but it is not as abyss-mpi "
                "wrote it: move it away, or use another name= or outdir="
            )
        self.planned -= set(foreign)
        self.spared = sorted(foreign)
        if self.log.exists() and not holds_nothing(self.log):
            self.spared += [self.log] * (not starts_like(self.log, ledger.LOG_START))

    def recognise(self, output: Output, own: Ledger) -> None:
        """Note an output as an earlier run's, if it is there and is one."""
        path = output.path
        if path.is_symlink():  # Release 0.1.0 made links where there are now copies.
            if output.original and path.parent / path.readlink() in self.outputs:
                self.earlier[path] = [0, 0]
        elif path.is_file():
            stamp = ledger.stamp_of(path)
            ledgers = [own, *self.other_ledgers] if output.shared else [own]
            if any(ledger.lists(each, path.name, stamp) for each in ledgers):
                self.earlier[path] = stamp

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Check the folder, and keep its ledger while the run lasts. The root enters this."""
        self.check()
        # A file of a library that this run lacks stays listed.
        names = {path.name for path in self.outputs}
        listed = ledger.read_ledger(ledger.ledger_path(self.log)) or {}
        others = {name: stamp for name, stamp in listed.items() if name not in names}

        def record(stamps: dict[Path, Stamp]) -> None:
            named = {path.name: stamp for path, stamp in (self.earlier | stamps).items()}
            ledger.write_ledger(self.settings, others | named)

        record(dict.fromkeys(self.planned))
        try:
            yield
        finally:
            with suppress(OSError):  # As on a full disk. The claims then stand.
                record(ledger.stamps_of([path for path in self.written if path.is_file()]))

    def path(self, suffix: str) -> Path:
        """Return the path of a file that is about to be written."""
        if (path := self.settings.output(suffix)) not in self.planned:
            raise LookupError(f"{path} is not in the catalogue of outputs")
        return path

    def write(self, suffix: str, pieces: Pieces) -> None:
        """Write a file on this rank alone."""
        write_file(path := self.path(suffix), pieces)
        self.finish(path)

    def write_text(self, suffix: str, text: str) -> None:
        """Write a string likewise."""
        self.write(suffix, [text.encode(errors="surrogateescape")])

    def write_shared(self, path: Path, pieces: Pieces) -> None:
        """Write a file that runs of several names share, unless this run leaves it alone."""
        if path in self.planned:
            write_file(path, pieces, self.settings.output("-hist").name)
            self.finish(path)

    def write_together(self, ranks: Ranks, suffix: str, text_of: Callable[[Share], Pieces]) -> None:
        """Write a file from all ranks' shares of its text."""
        write_together(ranks, path := self.path(suffix), text_of)
        for copy in ranks.broadcast(self.note(path) if ranks.is_root else None):
            write_together(ranks, copy, partial(file_pieces, path))
            if ranks.is_root:
                self.finish(copy)

    def finish(self, path: Path) -> None:
        """Note that a file was written, and copy it to its other names on this rank alone."""
        for copy in self.note(path):
            write_file(copy, file_pieces(path, WHOLE))
            self.finish(copy)

    def note(self, path: Path) -> list[Path]:
        """Note that a file was written, and return its other names. A pipe has none."""
        if not path.is_file():
            return []
        self.written.add(path)
        self.earlier.pop(path, None)
        return sorted(each for each in self.planned if self.outputs[each].original == path)

    def remove(self, paths: Iterable[Path]) -> None:
        """Delete those of these files that this run or an earlier one wrote."""
        for path in set(paths) & (self.written | self.earlier.keys()):
            path.unlink(missing_ok=True)
            self.written.discard(path)
            self.earlier.pop(path, None)

    def withdraw_outdated(self) -> None:
        """Remove what earlier runs wrote up to this run's target, once a stage must run again.

        So no failure leaves them looking current. The result itself is only set aside.
        """
        result, aside = map(self.settings.output, ("-final.fa", EARLIER_RESULT))
        if result in self.earlier and aside in self.planned:
            result.replace(aside)
            self.earlier[aside] = self.earlier.pop(result)
        ours = (self.outputs[path] for path in self.earlier.keys() - {aside})
        self.remove([o.path for o in ours if self.settings.reaches(o.stage) and not o.shared])

    def tidy(self) -> None:
        """End a run that succeeded: remove the result before, and what `keep=final` does not."""
        self.remove(self.planned & {self.settings.output(EARLIER_RESULT)})
        if self.settings.keep == "final":
            self.remove(
                path
                for path, output in self.outputs.items()
                if not output.kept and not (output.shared and self.is_shared(path))
            )

    def is_shared(self, path: Path) -> bool:
        """Return whether a run of another name wrote this file too."""
        return path in self.earlier and any(path.name in other for other in self.other_ledgers)

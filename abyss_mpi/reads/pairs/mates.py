"""The files of a library are matched as mates, by the cheapest evidence that leaves no doubt.

1. The heads show that a file is interleaved.
2. Two files are named as mates beyond doubt, and the reads of their heads share names.
3. The heads of two files share names with each other, and with no other file.
4. The remaining files are read through. The best matches of their names are taken first.
5. Two files that share no names, but hold equally many reads, are paired by position.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations

from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.pairs import filenames
from abyss_mpi.reads.pairs.matches import (
    Match,
    NameSample,
    claim_the_same_mate,
    match_by_name,
    swapped_mates,
)

# Fewer reads may look interleaved only because they are numbered, as RUN.1 and RUN.2 are.
MIN_INTERLEAVED_READS = 8

SampleFiles = Callable[[list[int]], dict[int, NameSample]]  # It reads files through, on all ranks.


def match_files(heads: Mapping[int, FileHead], sample_files: SampleFiles) -> list[Match]:
    """Return the matches among the files of a paired library, which are given by their numbers."""
    matcher = Matcher(heads)
    matcher.match_heads()
    if matcher.left:
        matcher.samples |= sample_files(matcher.left)
        matcher.match_whole_files()
        matcher.match_positions()
    return matcher.matches


class Matcher:
    """This matches the files of one library, and holds those that are not yet matched."""

    def __init__(self, heads: Mapping[int, FileHead]) -> None:
        self.heads, self.left, self.matches = heads, list(heads), list[Match]()
        self.samples = {file: NameSample(head.names) for file, head in heads.items()}
        paths = {file: head.path for file, head in heads.items()}
        self.named = filenames.named_as_mates(paths)
        self.one_mate = filenames.named_for_one_mate(paths)
        self.maybe_named = {*self.named, *filenames.maybe_named_as_mates(paths)} - self.one_mate

    def is_free(self, files: tuple[int, ...]) -> bool:
        """Return whether none of these files is matched yet."""
        return all(file in self.left for file in files)

    def accept(self, match: Match) -> None:
        """Keep a match, unless one of its files is taken."""
        if self.is_free(match.files):
            self.matches.append(match)
            self.left = [file for file in self.left if file not in match.files]

    def by_name(self, groups: Iterable[tuple[int, ...]]) -> list[Match]:
        """Return a match for each of these groups of files that is free, if its names pair up."""
        matches = (match_by_name(files, self.samples) for files in filter(self.is_free, groups))
        return [match for match in matches if match]

    def candidates(self) -> list[Match]:
        """Return every way in which the names of the remaining files pair up."""
        return self.by_name([*combinations(self.left, 1), *combinations(self.left, 2)])

    def match_alone(self, file: int) -> Match | None:
        """Return a match if the head shows that a file holds both mates."""
        head, match = self.heads[file], match_by_name((file,), self.samples)
        if match and match.share > 0.5 and head.reads.size >= MIN_INTERLEAVED_READS:
            # In a file of one mate, endings such as _1 and _2 only number the fragments.
            one_mate = len(head.mates) == 1 or self.has_partner(file)
            return None if match.any_suffix and one_mate else match
        # Sorted alignments hold both mates, but too far apart for the head to show.
        swapped = (swapped_mates(head.names[False], of.names[False]) for of in self.heads.values())
        return Match((file,)) if len(head.mates) == 2 and not any(swapped) else None

    def has_partner(self, file: int) -> bool:
        """Return whether another file has this one's read names, or is named as its mate."""
        named = any(file in files for files in self.maybe_named)
        if named and filenames.named_as_one_of_two(self.heads[file].path):
            return True
        others = self.by_name((file, other) for other in self.left if other != file)
        return any(not match.any_suffix for match in others)

    def match_heads(self) -> None:
        """Accept the matches that the heads leave in no doubt."""
        for file in self.heads:
            if match := self.match_alone(file):
                self.accept(match)
        readings = self.by_name(sorted(self.maybe_named))
        for match in readings:
            if match.files in self.named and not any(rivals(match, readings)):
                self.accept(match)
        candidates = self.candidates()
        # The mates of two files that are named as such may yet show further on.
        promised = {file for files in filter(self.is_free, self.named) for file in files}
        for match in candidates:
            if not any(rivals(match, candidates)) and promised.isdisjoint(match.files):
                self.accept(match)

    def evidence(self, match: Match) -> tuple[float, ...]:
        """Return what speaks for a match of whole files, the weightiest first."""
        records = {self.samples[file].records for file in match.files}
        two_of_a_size = len(match.files) == 2 and len(records) == 1
        if match.files in self.maybe_named:
            # Either digit of x_1.2.fq may be the mate's, but two runs hardly ever have one size.
            return True, two_of_a_size
        return False, match.files not in self.one_mate, round(match.share, 1), two_of_a_size

    def preference(self, match: Match) -> tuple[object, ...]:
        """Return the evidence for a match, and then how plainly it reads the names."""
        two = len(match.files) == 2
        # Endings that differ between two files mark mates. Within one they may only count.
        return self.evidence(match), match.any_suffix == two, two

    def match_whole_files(self) -> None:
        """Accept the best matches first. Of two that tie, the earlier files win."""
        candidates = sorted(self.candidates(), key=self.preference, reverse=True)
        for match in candidates:
            if self.is_free(match.files):
                others = (rival for rival in rivals(match, candidates) if self.is_free(rival.files))
                tied = any(self.evidence(rival) == self.evidence(match) for rival in others)
                self.accept(match._replace(guessed=tied or match.files in self.one_mate))

    def may_pair_by_position(self, files: tuple[int, ...]) -> bool:
        """Return whether two files hold equally many reads, and nothing says they are not mates."""
        first, second = (self.heads[file] for file in files)
        # With any suffix, a few reads that are only numbered seem to claim a mate.
        readings = (False, True) if first.names[True].mates.all() else (False,)
        return (
            self.samples[files[0]].records == self.samples[files[1]].records
            and not any(
                claim_the_same_mate(first.names[way], second.names[way]) for way in readings
            )
            and files not in self.one_mate
            and not any(filenames.named_as_unpaired(head.path) for head in (first, second))
        )

    def match_positions(self) -> None:
        """Pair files by position, if they are named as mates or there is no other choice."""
        # Where names pair some files of a library, the rest are likely a trimmer's orphans.
        names_work = bool(self.matches)
        for files in filter(self.is_free, self.named):
            if self.may_pair_by_position(files):
                self.accept(Match(files, by_position=True))
        groups = () if names_work else combinations(self.left, 2)
        candidates = [Match(two, by_position=True) for two in groups]
        candidates = [match for match in candidates if self.may_pair_by_position(match.files)]
        for match in candidates:
            if not any(rivals(match, candidates)):
                self.accept(match)


def rivals(match: Match, candidates: list[Match]) -> Iterator[Match]:
    """Return the other candidates that want one of a match's files."""
    files = set(match.files)
    return (other for other in candidates if other != match and not files.isdisjoint(other.files))

"""Files that belong together are a lane. Its first reads decide what is done to all of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from abyss_mpi.core.arrays import Ragged, ints
from abyss_mpi.core.errors import AssemblyError, NoReads
from abyss_mpi.core.tables import joined
from abyss_mpi.reads.cleaning.adapters import learn_adapters, listed_adapters
from abyss_mpi.reads.cleaning.additions import WORD, Additions
from abyss_mpi.reads.cleaning.merging import needs_merging
from abyss_mpi.reads.cleaning.primers import learn_primers
from abyss_mpi.reads.cleaning.quality import ScoredReads
from abyss_mpi.reads.cleaning.trimming import BY_POLY_G, SURE_MATCH, find_cuts
from abyss_mpi.reads.formats.heads import FileHead
from abyss_mpi.reads.pairs.filenames import named_as_index
from abyss_mpi.reads.pairs.mates import SampleFiles, match_files
from abyss_mpi.reads.pairs.pairing import mates_in_a_row
from abyss_mpi.settings import Library, Settings

MAX_CHANCE_BASES = 1000  # Files this small may be equal without being copies of each other.
# An index with a molecular identifier has up to 24 bases, and the shortest genomic reads 25. A file
# that is named as an index may hold longer barcodes.
MAX_INDEX_LENGTH, MAX_NAMED_INDEX_LENGTH = 24, 50
MIN_READ_TO_INDEX = 1.5  # The library's other reads must be so many times as long.
# A genome gives a few G tails and starts of adapters, so a sample must have 4, and 1 in 250 reads.
MIN_CUT_READS, READS_PER_CUT = 4, 250

# This reads files through an extra time, and returns the primers of each beyond the known ones.
SurveyFiles = Callable[[list[int], Additions], dict[int, tuple[str, ...]]]


@dataclass(frozen=True)
class Lane:
    """A lane is one file of single reads, one that holds both mates, or two files of mates."""

    heads: dict[int, FileHead]  # By the numbers of the files.
    paired: bool
    any_suffix: bool = False  # These three are as in `Match`.
    by_position: bool = False
    guessed: bool = False
    orphans: bool = False  # Whether it is unpaired, in a library whose other files pair up.
    set_aside: bool = False  # Whether its file is empty or of index reads, and is only counted.
    additions: Additions | None = None  # What to cut, unless the reads need no trimming.
    merge: bool = False  # Whether mates that overlap become one read.
    keep_qualities: bool = False

    @property
    def files(self) -> tuple[int, ...]:
        """Return the numbers of the lane's files."""
        return tuple(self.heads)

    @property
    def library(self) -> Library:
        """Return the library that the lane's files belong to."""
        return self.heads[self.files[0]].library

    def describe(self) -> str:
        """Return the paths of the lane's files, for a message."""
        return " and ".join(str(head.path) for head in self.heads.values())


def may_merge(library: Library, settings: Settings) -> bool:
    """Return whether an assembly merges this library's mates, if enough of them overlap."""
    return settings.trim == "auto" and library.paired and library.feeds_graph and not library.linked


def find_lanes(
    heads: list[FileHead],
    settings: Settings,
    sample_files: SampleFiles,
    survey_files: SurveyFiles,
    assembling: bool,
) -> list[Lane]:
    """Group the files into lanes, and decide what is done to the reads of each.

    Mates are merged and qualities are kept only when `assembling`, and not for a tool.
    """
    lanes = []
    for library in dict.fromkeys(head.library for head in heads):
        ours = {file: head for file, head in enumerate(heads) if head.library == library}
        for lane in group_files(ours, library.paired, sample_files):
            if not lane.set_aside and not library.long:
                if settings.trim == "auto":
                    lane = replace(lane, additions=find_additions(lane, settings, survey_files))
                if assembling:
                    merge = may_merge(library, settings) and mates_overlap(lane)
                    real_scores = any(head.scoring.real for head in lane.heads.values())
                    lane = replace(lane, merge=merge, keep_qualities=real_scores)
            lanes.append(lane)
    return sorted(lanes, key=lambda lane: lane.files)


def group_files(
    heads: Mapping[int, FileHead], paired: bool, sample_files: SampleFiles
) -> Iterator[Lane]:
    """Yield the lanes of one library, whose files are given by their numbers."""
    longest = max(head.longest for head in heads.values())
    indexes = [file for file, head in heads.items() if is_index(head, longest)]
    if indexes:  # A file of real reads may only start with short ones.
        samples = sample_files(indexes)
        indexes = [file for file in indexes if samples[file].longest <= max_index(heads[file])]
    in_use = {file: head for file, head in heads.items() if head.reads.size and file not in indexes}
    matches = match_files(in_use, sample_files) if paired else []
    for match in matches:
        ours = {file: heads[file] for file in match.files}
        yield Lane(ours, True, match.any_suffix, match.by_position, match.guessed)
    for file in heads.keys() - {file for match in matches for file in match.files}:
        yield Lane({file: heads[file]}, False, orphans=bool(matches), set_aside=file not in in_use)


def max_index(head: FileHead) -> int:
    """Return the most bases that a read of this file may have, if it is to be an index."""
    return MAX_NAMED_INDEX_LENGTH if named_as_index(head.path) else MAX_INDEX_LENGTH


def is_index(head: FileHead, longest: int) -> bool:
    """Return whether a head is of index reads, given the longest first read of its library."""
    is_short = 0 < head.longest <= min(max_index(head), longest / MIN_READ_TO_INDEX)
    # Unlike the leftovers of a trimmer, index reads all have one length, unless they were emptied.
    one_length = np.isin(head.reads.lengths, (0, head.longest)).all()
    return is_short and longest > MAX_INDEX_LENGTH and bool(one_length or named_as_index(head.path))


def find_additions(lane: Lane, settings: Settings, survey_files: SurveyFiles) -> Additions | None:
    """Return what to cut from a lane, or None if neither the user nor its first reads show any."""
    reads = Ragged.joined([head.reads for head in lane.heads.values()])
    pairs = first_pairs(lane).reads if lane.paired else reads.take(ints(0))
    # A sorted file may start with few whole pairs.
    paired = 2 * pairs.size > reads.size
    sample, mates = (pairs, 2) if paired else (reads, 1)
    known = Additions(unique(settings.adapters, listed_adapters(reads)), settings.primers)
    by_mate = (sample.take(np.arange(mate, sample.size, mates)) for mate in range(mates))
    if primers := unique(*(learn_primers(each, known) for each in by_mate)):
        known = replace(known, primers=known.primers + primers)
        others = survey_files(list(lane.files), known).values()
        known = replace(known, primers=unique(known.primers, *others))
    learned = learn_adapters(sample, paired, known)
    found = replace(known, adapters=known.adapters + learned)
    if learned or found.primers or settings.adapters:
        return found
    return found if is_untrimmed(reads, False, found) or is_untrimmed(pairs, True, found) else None


def unique(*parts: tuple[str, ...]) -> tuple[str, ...]:
    """Return the sequences of all the parts, each once."""
    return tuple(dict.fromkeys(sequence for part in parts for sequence in part))


def is_untrimmed(sample: Ragged, paired: bool, additions: Additions) -> bool:
    """Return whether trimming cuts more of a sample than a genome would give by chance."""
    cuts = find_cuts(sample, paired, additions)
    adapter_bases = (sample.lengths - cuts.ends)[cuts.ran_through]
    most = max((adapter_bases >= WORD).sum(), (cuts.causes == BY_POLY_G).sum())
    min_cuts = max(MIN_CUT_READS, sample.size / READS_PER_CUT)
    return bool(most >= min_cuts or (adapter_bases >= SURE_MATCH).any())


def mates_overlap(lane: Lane) -> bool:
    """Return whether a real share of a lane's first pairs overlap, once they are trimmed."""
    if not lane.paired:
        return False
    pairs = first_pairs(lane)
    if lane.additions:
        cuts = find_cuts(pairs.reads, True, lane.additions)
        pairs = pairs.cut_to(cuts.lengths, cuts.begins)
    return needs_merging(pairs)


def first_pairs(lane: Lane) -> ScoredReads:
    """Return the pairs among a lane's first reads, with mates side by side."""
    scored = joined([head.scored for head in lane.heads.values()])
    parts = [head.names[lane.any_suffix].fragments for head in lane.heads.values()]
    names = np.concatenate([np.arange(len(part)) if lane.by_position else part for part in parts])
    order = np.argsort(names, kind="stable")
    return scored.take(order[mates_in_a_row(names[order])])


def require_reads(heads: list[FileHead], settings: Settings) -> None:
    """Refuse the files if all those of the graph are among them, and none holds a read."""
    names = set(settings.graph_library_names)
    ours = [head for head in heads if head.library.name in names]
    all_here = ours and {head.library.name for head in ours} == names
    if all_here and not any(head.reads.size for head in ours):
        others = ", and nor do the other files" if ours[1:] else ""
        raise NoReads(f"{ours[0].path}: it holds no reads or sequences{others}")


def check_mates(heads: list[FileHead], lanes: list[Lane], needs_pairs: bool) -> None:
    """Refuse copies of one file, and files that were given as mates but are not."""
    for library in dict.fromkeys(head.library for head in heads if head.library.paired):
        in_use = [lane for lane in lanes if lane.library == library and not lane.set_aside]
        ours = [heads[file] for file in sorted(file for lane in in_use for file in lane.files)]
        refuse_copies(ours)
        none_paired = not any(lane.paired for lane in in_use)
        claims_mates = {1, 2} <= {mate for head in ours for mate in head.mates}
        if len(ours) > 1 and none_paired and (needs_pairs or claims_mates):
            raise AssemblyError(
                f"{ours[0].path} and {ours[1].path} are not mates: their reads pair up neither by "
                "name nor by position; give unpaired reads with se="
            )


def refuse_copies(heads: list[FileHead]) -> None:
    """Raise an error if two files start with the same reads under the same names."""
    seen: dict[tuple[bytes, ...], FileHead] = {}
    for head in heads:
        bases, names = head.reads.values, head.names[True]
        content = bases.tobytes(), names.fragments.tobytes(), names.mates.tobytes()
        earlier = seen.setdefault(content, head)
        if earlier is not head and len(bases) > MAX_CHANCE_BASES:
            raise AssemblyError(f"{earlier.path} and {head.path} hold the same reads")

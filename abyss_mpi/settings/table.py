"""This table gives every parameter its key, its parser, its default and its help."""

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from abyss_mpi.settings import values

TARGETS = "unitigs", "contigs", "scaffolds"
DEFAULT_BUBBLE_BASES = 10_000  # This is the default of abyss-pe's b for PopBubbles.
# As abyss-pe's l: too long for chance, and short enough to fit between the errors of a read.
DEFAULT_MIN_MATCH = 40

MIN_LONG_READ = 1000  # No short read is this long, even when merged with its mate.
# Users' libraries had these names before they were keys, and may still. Each new key belongs here.
LATER_KEYS = (
    "cmap", "enzyme", "min_length", "thin", "keep", "chastity", "cram_ref", "adapters", "primers",
    "samples", "coassemble", "expect", "warn_share", "fail_share", "min_depth", "max_records",
    "max_size_error",
)  # fmt: skip
# The fields of a Library that change each stage's result.
MAPPING_FIELDS = "min_match", "outward", "min_pairs", "fragment_size"
LIBRARY_FIELDS = {
    "contigs": ("joins_contigs", "anchor_length", *MAPPING_FIELDS),
    "scaffolds": (
        "joins_scaffolds",
        "long",
        "linked",
        "depth_only",
        "scaffold_pairs",
        "scaffold_sizes",
        *MAPPING_FIELDS,
    ),
}


def shown(value: Any) -> str:
    """Return a value as a user would type it."""
    if isinstance(value, tuple):
        is_range = len(value) == 2 and all(isinstance(item, int) for item in value)
        return "-".join(map(str, value)) if is_range else shlex.join(map(str, value))
    return "" if value is None else str(value)


class Parameter(NamedTuple):
    """A parameter is what the command line and the manual know of a field of Settings."""

    key: str
    parse: Callable[[Any], Any]
    help: str
    default: str  # As the manual shows it.
    group: str
    stage: str  # The stage whose result it changes, if any.


def section(group: str, stage: str = "") -> Callable[..., Any]:
    """Return a function that declares fields of Settings with one heading and one stage."""

    def parameter(
        key: str, parse: Callable[[Any], Any], help: str, default: Any = None, shown: str = ""
    ) -> Any:
        shown = shown or ("none" if default in (None, ()) else str(default))
        about = Parameter(key, parse, help, shown, group, stage)
        return field(default=default, metadata={"is": about})

    return parameter


run, optical = section("The run"), section("Optical maps")
reads, cleaning = section("Reads"), section("Reads", "reads")
unitigs, bloom = section("Unitigs", "unitigs"), section("The Bloom backend", "unitigs")
contigs, scaffolds = (section("Contigs and scaffolds", stage) for stage in ("contigs", "scaffolds"))
many, isolates = section("Many samples"), section("Checking an isolate")
linked = section("Linked reads", "scaffolds")
final, thinning = section("The final assembly"), section("The final assembly", "scaffolds")


@dataclass(frozen=True)
class Library:
    """A library is a set of files of reads, with the stages that use them."""

    name: str
    files: tuple[Path, ...] = field(hash=False)  # There may be thousands.
    paired: bool = True
    feeds_graph: bool = False  # Whether its k-mers make the graph.
    joins_contigs: bool = False
    joins_scaffolds: bool = False
    long: bool = False
    linked: bool = False
    depth_only: bool = False  # Whether it only adds a column to the table of depths.
    # Overrides of the settings with the same names.
    min_match: int | None = None
    min_pairs: int | None = None
    scaffold_pairs: tuple[int, int] | None = None
    anchor_length: int | None = None
    scaffold_sizes: tuple[int, int] | None = None
    outward: bool | None = None  # Whether mates face away from each other, if the user said.
    fragment_size: tuple[int, int] | None = None  # The mean and its deviation, likewise.

    def used_by(self, stage: str) -> dict[str, Any]:
        """Return the fields that give the library a part in a stage, or nothing if it has none."""
        part: dict[str, Any] = {"feeds_graph": self.feeds_graph}
        if stage != "unitigs" and (self.is_local or stage == "scaffolds"):
            part |= {name: getattr(self, name) for name in LIBRARY_FIELDS[stage]}
        return {
            name: value
            for name, value in part.items()
            if value or (name == "outward" and value is False)
        }

    @property
    def min_long_read(self) -> int:
        """Return the length from which one of its reads counts as a long read."""
        return 0 if self.long else MIN_LONG_READ

    @property
    def is_local(self) -> bool:
        """Return whether its reads may decide bases, and not only the order of contigs."""
        return self.feeds_graph or self.joins_contigs


# fmt: off
@dataclass(frozen=True)
class Settings:
    """These are the checked parameters of a run. None or 0 often means "choose from the data"."""

    name: str = run("name", values.prefix, "Prefix of the output files", "asm")
    output_folder: Path = run("outdir", values.folder, "Folder for the output, made if missing",
                              Path())
    threads: int | None = run("j", values.whole(1, 1024), "Ranks to run as threads when no MPI "
                              "launcher started the run", shown="the usable CPUs, up to 16")
    ranks: int | None = run("np", values.whole(1), "MPI ranks to start, when no launcher started "
                            "the run")
    launcher: str | None = run("mpirun", values.command, "The command that starts them",
                               shown="mpirun, mpiexec or srun")
    memory: int | None = run("memory", values.byte_size, "Most memory to use on each node",
                             shown="the limit of the cgroup, the scheduler, ulimit -v or the "
                             "machine")
    graph_format: str = run("graph", values.choice("gfa", "gfa1", "gfa2", "dot", "gv"), "A graph "
                            "format to write as well as GFA: gfa1, gfa2, dot or gv", "gfa")
    stranded: bool = run("ss", values.switch, "Stranded RNA, read 1 antisense: write sequences on "
                         "their sense strand", False, "no")
    tmpdir: Path | None = run("tmpdir", values.folder, "Folder for scratch files, best on a "
                              "local disk", shown="$TMPDIR, or the output folder")
    reference: Path | None = run("ref", values.folder, "A FASTA or GenBank reference to judge the "
                                 "assembly against in the report")
    genome_size: int | None = run("G", values.whole(1), "Genome size, which adds NG50 to the "
                                  "statistics")

    paired_files: tuple[Path, ...] = reads("in", values.files, "Files of one paired library", ())
    graph_libraries: tuple[str, ...] = reads("lib", values.names, "Names of paired libraries; "
                                             "each name is a key that lists its files", ())
    contig_libraries: tuple[str, ...] = reads("pe", values.names, "Libraries that join unitigs "
                                              "into contigs", (), "`in` and `lib`")
    scaffold_libraries: tuple[str, ...] = reads("mp", values.names, "Further libraries, such as "
                                                "mate pairs, that join contigs into scaffolds", ())
    long_libraries: tuple[str, ...] = reads("long", values.names, "Libraries of long reads, "
                                            "contigs or transcripts, to join contigs", ())
    linked_libraries: tuple[str, ...] = reads("lr", values.names, "Libraries of linked reads; with "
                                              "no `in` or `lib` they also make the graph", ())
    single_files: tuple[Path, ...] = reads("se", values.files, "Files of unpaired reads", ())
    cram_reference: Path | None = reads("cram_ref", values.folder, "The FASTA file that CRAM files "
                                        "were compressed against", shown="the one in their header")
    chastity: bool = cleaning("chastity", values.switch, "Drop the reads that failed the "
                              "sequencer's filter", True, "yes")
    clip_quality: int = cleaning("q", values.whole(0, 93), "Cut read ends below this quality", 3)
    mask_quality: int = cleaning("Q", values.whole(0, 93), "Treat any base below this quality "
                                 "as N", 0)
    trim: str = cleaning("trim", values.choice("auto", "none"), "auto cuts adapters, primers and "
                         "poly-G tails from files that show them; none cuts nothing", "auto")
    adapters: tuple[str, ...] = cleaning("adapters", values.adapters, "More adapters, as reads "
                                         "run into them", ())
    primers: tuple[str, ...] = cleaning("primers", values.primers, "More primers, as reads start "
                                        "with them, in IUPAC codes", ())

    k: int = unitigs("k", values.whole(11, 255), "K-mer length, odd or even", 0,
                     "from read length, depth and error rate")
    spaced_seed: int = unitigs("K", values.whole(6, 127), "Spaced seeds: a vertex is the first "
                               "and last K bases of k", 0, "off")
    min_count: int | None = unitigs("kc", values.whole(0), "Drop k-mers seen fewer times; 1 "
                                      "keeps all", shown="from the spectrum, at least 2")
    min_coverage: float | None = unitigs("c", values.number(0), "Remove unitigs of lower mean "
                                           "coverage", shown="from the spectrum")
    erosion: int | None = unitigs("e", values.whole(0), "Erode dead ends of lower coverage",
                                  shown="from the spectrum")
    strand_erosion: int | None = unitigs("E", values.whole(0, 8191), "Erode dead ends of lower "
                                         "coverage on either strand", shown="0")
    tip: int | None = unitigs("t", values.whole(0, 100_000), "Longest tip to remove, in k-mers",
                              shown="k")
    bubble: int | None = unitigs("b", values.whole(0), "Longest bubble to pop, in bases; 0 pops "
                                 "none", shown="3k among k-mers, 10000 among unitigs")
    identity: float = unitigs("p", values.number(0, 1), "Least identity of two unitigs that are "
                              "merged as a bubble", 0.9)

    backend: str = bloom("backend", values.choice("hash", "bloom"), "hash: exact, on any number of "
                         "nodes. bloom: on one node, in less memory", "hash",
                         "bloom if B, solid, g or x is set, or if on one node hash does not fit")
    budget: int | None = bloom("B", values.byte_size, "Most memory for the filters",
                               shown="enough for 5% false positives, or less if memory is short")
    hashes: int = bloom("H", values.whole(1, 16), "Bits that a k-mer sets in a filter", 4)
    solid: str = bloom("solid", values.choice("cascade", "counting", "sampled"), "How solid k-mers "
                       "are told: cascade, counting or sampled", "cascade")
    pattern: str = bloom("x", values.mask, "Spaced seeds of any shape: k digits, 0 for a base that "
                         "is ignored", "", "off")
    gap: int | None = bloom("g", values.whole(2), "With solid=sampled, sample every g-th k-mer",
                            shown="from the depth and the error rate")

    min_match: int | None = contigs("l", values.whole(11), "Fewest matching bases that place a "
                                      "read", shown="40, or k if less")
    anchor_length: int = contigs("s", values.whole(1), "Unitigs this long seed contigs first", 1000)
    min_pairs: int | None = contigs("n", values.whole(1), "Fewest pairs in a link between unitigs",
                                      shown="2 to 5, by what chance gives")
    slack: int = contigs("d", values.whole(0), "Bases by which a path may miss a distance, beyond "
                         "three standard errors", 6)
    scaffold_sizes: tuple[int, int] | None = scaffolds("S", values.size_range, "Shortest contig to "
                                                       "scaffold; a range is tried from low to "
                                                       "high", shown="200 to the longest fragment")
    scaffold_pairs: tuple[int, int] | None = scaffolds("N", values.size_range, "Fewest pairs in a "
                                                       "link between contigs; the low end of a "
                                                       "range", shown="n")
    seal: bool = scaffolds("seal", values.switch, "Close gaps in scaffolds from the reads", True,
                           "yes")
    seal_ks: tuple[int, ...] = scaffolds("sealer_ks", values.kmer_sizes, "K-mer lengths for "
                                         "closing gaps", (), "8 steps from 19 to 4/5 of a read")

    arcs_pairs: int = linked("arcs_c", values.whole(1), "Fewest pairs of a barcode on the ends of "
                             "a sequence", 5)
    arcs_multiplicity: tuple[int, int] | None = linked("arcs_m", values.size_range, "Reads that a "
                                                       "usable barcode has",
                                                       shown="50-10000, widened to fit the data")
    arcs_end: int = linked("arcs_e", values.whole(0), "Bases in the end of a sequence, and at most "
                           "half of it; 0 for half", 30_000)
    arcs_identity: float = linked("arcs_s", values.number(0, 100), "Least identity of a read, in "
                                  "percent", 98)
    arcs_level: float = linked("arcs_r", values.number(1e-12, 0.5), "P-value for choosing an end, "
                               "and an orientation", 0.05)
    arcs_links: int = linked("arcs_l", values.whole(0), "Fewest barcodes in a join", 5)
    arcs_ratio: float = linked("arcs_a", values.number(0, 1), "Highest ratio of an end's second "
                               "link to its best", 0.3)
    arcs_shortest: int = linked("arcs_z", values.whole(0), "Shortest sequence to join", 500)
    linked_match: int | None = linked("lr_l", values.whole(11), "Fewest matching bases that place "
                                      "a linked read", shown="l")

    map_files: tuple[Path, ...] = optical("cmap", values.files, "CMAP files of consensus maps, "
                                          "which order the scaffolds", ())
    motifs: tuple[str, ...] = optical("enzyme", values.motifs, "BspQI, BssSI, DLE-1 or a motif, "
                                      "for all files or for each", (), "from each file's header")

    min_length: int = final("min_length", values.whole(0), "Shortest record to keep", 200)
    thin: str = thinning("thin", values.choice("auto", "keep", "drop"), "Sequence far thinner than "
                         "the rest: keep, drop, or auto to drop it only from an isolate", "auto")
    keep: str = final("keep", values.choice("all", "final"), "final removes the other files and "
                      "the checkpoints after a successful run", "all")

    sheet: Path | None = many("samples", values.folder, "A sheet of samples, each of which is "
                              "assembled into OUTDIR/SAMPLE")
    coassemble: bool = many("coassemble", values.switch, "Make one assembly of them all", False,
                            "no")

    expect: str = isolates("expect", values.choice("any", "isolate"), "isolate flags what is not "
                           "one haploid organism, by these limits", "any")
    warn_share: float = isolates("warn_share", values.number(0, 1), "A second organism's share of "
                                 "the reads that warns", 0.05)
    fail_share: float = isolates("fail_share", values.number(0, 1), "The share that fails", 0.15)
    min_depth: float = isolates("min_depth", values.number(0), "Less read depth fails", 10)
    max_size_error: float = isolates("max_size_error", values.number(0), "A length that misses G "
                                     "by a greater share fails", 0.2)
    max_records: int = isolates("max_records", values.whole(1), "More records of 500 bases warn",
                                500)

    libraries: tuple[Library, ...] = ()
    target: str = TARGETS[-1]
    long_scaffolds: bool = False  # Whether the scaffolds also get abyss-pe's names after `long`.
    backend_is_named: bool = False
    k_variable: str = ""  # The variable that gave k, if k is a job array's index.
    notes: tuple[str, ...] = ()  # For the log: needless keys, and where values came from.
    # fmt: on

    @property
    def longest_tip(self) -> int:
        """Return the length of the longest tip to remove, in k-mers."""
        return self.k if self.tip is None else self.tip

    @property
    def longest_graph_bubble(self) -> int:
        """Return the length of the longest bubble to pop among unitigs, in k-mers."""
        bases = DEFAULT_BUBBLE_BASES if self.bubble is None else self.bubble
        return max(0, bases - self.k + 1)

    @property
    def longest_kmer_bubble(self) -> int:
        """Return the same among k-mers, where it is at most ABySS's 3k bases."""
        return min(self.longest_graph_bubble, 2 * self.k + 1)

    @property
    def libraries_in_use(self) -> tuple[Library, ...]:
        """Return the libraries that the stages up to the target read."""
        return tuple(
            library
            for library in self.libraries
            if library.feeds_graph
            or (library.joins_contigs and self.reaches("contigs"))
            or self.reaches("scaffolds")
        )

    @property
    def graph_library_names(self) -> list[str]:
        """Return the names of the libraries whose k-mers make the graph."""
        return [library.name for library in self.libraries if library.feeds_graph]

    @property
    def mask(self) -> str:
        """Return a 1 for each base of a k-mer that counts and a 0 for others, or "" if all do."""
        ends = "1" * self.spaced_seed
        return ends + "0" * (self.k - 2 * self.spaced_seed) + ends if ends else self.pattern

    @property
    def library_names(self) -> tuple[str, ...]:
        """Return each name that lib, pe, mp, long or lr lists, once."""
        names = self.graph_libraries + self.contig_libraries + self.scaffold_libraries
        return tuple(dict.fromkeys(names + self.long_libraries + self.linked_libraries))

    @property
    def long_read_libraries(self) -> tuple[Library, ...]:
        """Return the libraries that `long` names."""
        return tuple(library for library in self.libraries if library.long)

    @property
    def input_files(self) -> list[Path]:
        """Return every file that a key names to be read."""
        reads = (path for library in self.libraries for path in library.files)
        others = self.reference, self.cram_reference, self.sheet
        return [*reads, *self.map_files, *filter(None, others)]

    @property
    def is_plate(self) -> bool:
        """Return whether each sample of a sheet has a run of its own."""
        return bool(self.sheet) and not self.coassemble

    @property
    def depth_only_libraries(self) -> list[Library]:
        """Return the libraries that change no sequence."""
        return [library for library in self.libraries if library.depth_only]

    @property
    def checkpoint_folder(self) -> Path:
        """Return the folder from which a stopped run resumes."""
        return self.output(".checkpoints")

    def given(self) -> dict[str, Any]:
        """Return the keys that differ from their defaults."""
        changed = (name for name in PARAMETERS if getattr(self, name) != getattr(Settings, name))
        return {PARAMETERS[name].key: getattr(self, name) for name in changed}

    def describe(self) -> str:
        """Return the keys that differ from their defaults, and the libraries, as a command line."""
        named = {lib.name: lib.files for lib in self.libraries if lib.name in self.library_names}
        keys = self.given() | named
        return " ".join(f"{key}={shlex.quote(shown(value))}" for key, value in keys.items())

    def used_by(self, stage: str) -> dict[str, Any]:
        """Return the keys that a checkpoint depends on. With no defaults, new keys break none."""
        keys = {parameter.key for parameter in PARAMETERS.values() if parameter.stage == stage}
        return {key: value for key, value in self.given().items() if key in keys}

    def reaches(self, target: str) -> bool:
        """Return whether the run goes as far as this stage."""
        return TARGETS.index(self.target) >= TARGETS.index(target)

    def scaffold_pairs_for(self, library: Library) -> int | None:
        """Return the fewest pairs of a library that link two contigs, if any key sets that."""
        if span := library.scaffold_pairs or self.scaffold_pairs:
            return span[0]
        return library.min_pairs or self.min_pairs

    def match_for(self, library: Library) -> int:
        """Return the fewest matching bases that place a read of this library."""
        return library.min_match or self.min_match or min(DEFAULT_MIN_MATCH, self.k)

    @property
    def scratch_folder(self) -> Path:
        """Return the folder for scratch files. /tmp is often small or in memory, so is not used."""
        return self.tmpdir or Path(os.environ.get("TMPDIR") or self.output(".log").parent)

    def output(self, suffix: str) -> Path:
        """Return the path of the output file whose name ends in this suffix."""
        return self.output_folder / f"{self.name}{suffix}"


PARAMETERS: dict[str, Parameter] = {
    item.name: item.metadata["is"] for item in fields(Settings) if item.metadata
}
FIELDS = {parameter.key: name for name, parameter in PARAMETERS.items()}

"""This module knows the rest of abyss-pe's keys."""

import re

from abyss_mpi.settings.values import listed

OPTIONS = re.compile(r"[A-Z][A-Z\d_]*_OPTIONS")  # These keys hold flags for one of its programs.
ONE_MAPPER = "reads are mapped by the built-in mapper"
NO_DATABASE = "there is no database; the log and the statistics hold the figures"
# These keys are accepted, and the log says why they have no effect.
NOT_NEEDED = {
    "v": "the log always has a line for each stage",
    "m": "shorter overlaps are found from the reads",
    "a": "bubbles of any number of branches are merged",
    "xtip": "tips of the merged graph are pruned by their depth",
    "L": "l serves both stages",
    "arcs_d": "a sequence with many neighbours fails the ratio test",
    "lr_s": "longer and longer sequences are tried in turn; arcs_z is the shortest",
    "lr_n": "arcs_l is the fewest barcodes in a join",
    "SCAFFOLD_DE_S": "S is the shortest contig to scaffold",
    "SCAFFOLD_DE_N": "N is the fewest pairs in a link between contigs",
    "aligner": ONE_MAPPER,
    "time": "the log has each stage's time and memory",
    "ssq": "the ranks run every stage",
    "db": NO_DATABASE,
    "species": NO_DATABASE,
    "strain": NO_DATABASE,
    "library": NO_DATABASE,
}
REFUSED = {"cs": "colour-space reads are not supported; use abyss-pe for them"}


def why_not_needed(key: str) -> str | None:
    """Return why a key of abyss-pe has no effect here, or None if it is not such a key."""
    if OPTIONS.fullmatch(key):
        return "it passes flags to a program that is not used here"
    if re.fullmatch(r"tigmint_(as|nm|mapq|d|n|w)", key):
        return "cuts follow from the molecules that the linked reads show"
    return NOT_NEEDED.get(key)


def keeps_unchaste(key: str, flags: object) -> bool:
    """Return whether a key passes the flag by which abyss-pe's programs keep unchaste reads."""
    return bool(OPTIONS.fullmatch(key)) and "--no-chastity" in listed(flags).split()

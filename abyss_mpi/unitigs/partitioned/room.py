"""The tables of k-mers are checked against the memory limit before they are made."""

from abyss_mpi.kmers.encoding import word_count
from abyss_mpi.kmers.table import LOAD
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.memory import shortage

SEGMENT_BYTES = 7  # For each k-mer, if walkers have no shortcuts.


class TableTooLarge(Exception):
    """All ranks raise this together, so they can also catch it together."""


def slot_bytes(k: int) -> float:
    """Return the room that a k-mer takes in the table with its data and tag, or a shortcut."""
    return (8 * word_count(k) + 8 + 1) / LOAD


def usual_bytes(k: int, spaced_seed: int) -> float:
    """Return the room for each solid k-mer, before it is known how many are inner ones.

    A run of about k / 3 k-mers has two ends and two shortcuts. Forks and errors make more.
    """
    if spaced_seed:
        return slot_bytes(k) + SEGMENT_BYTES
    return 8 * word_count(k) + 2 + slot_bytes(k) * min(12 / k, 1)


def require_room(ranks: Ranks, kmers: int, own: float, memory: int | None) -> None:
    """Raise unless each rank has room for `own` more bytes of the graph of so many k-mers."""
    if lack := shortage(ranks, memory, f"the graph of {kmers} k-mers", own, 0):
        raise TableTooLarge(lack)

"""Equal rows are counted in a hash table, whose memory grows with the distinct ones."""

from abyss_mpi.core.arrays import Ints, Rows, copy_words, ints
from abyss_mpi.core.hashing import mix
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import prefetch, scale
from abyss_mpi.parallel import Ranks

BATCH = 1 << 16  # Rows added at once. The table makes room as if all were new, so keep it modest.
LOOK_AHEAD = 16  # Rows between asking for a slot's memory and using it, so that the waits overlap.
FIRST_SLOTS = 1 << 10  # Small, since many counters stay nearly empty.
# A key's width is masked with this. The bound keeps the compiler from vectorising such short loops.
MAX_COLUMNS = 15


class RowCounter:
    """This counts keys of `width` words. A slot of its table holds a key and then its count."""

    def __init__(self, width: int) -> None:
        self.table = ints(FIRST_SLOTS, width + 1, fill=0)  # A count of 0 is an empty slot.
        self.used = 0

    def add(self, rows: Rows) -> None:
        """Count rows of keys, or rows of a key and a count."""
        for part in (rows[begin : begin + BATCH] for begin in range(0, len(rows), BATCH)):
            if 3 * (self.used + len(part)) > 2 * len(self.table):  # Fuller tables probe far.
                self.grow(len(part))
            self.used += add_rows(self.table, part)

    def grow(self, new_keys: int) -> None:
        """Move to a table that twice today's keys, and the new ones, would fill to two thirds."""
        old = self.take_all()
        self.table = ints(3 * len(old) + 3 * new_keys // 2 + 2, old.shape[1], fill=0)
        self.used = add_rows(self.table, old)

    def gather(self, ranks: Ranks) -> Rows:
        """Empty all ranks' counters, and give the root each key with its total, in no order."""
        rows = self.take_all()
        self.add(ranks.route(rows, rows[:, 0] % ranks.size))
        return ranks.gather_array(self.take_all())

    def take_all(self) -> Rows:
        """Empty the counter, and return its rows of a key and a count."""
        rows = self.table.compress(self.table[:, -1] > 0, axis=0)
        self.table[:], self.used = 0, 0
        return rows


@inline
def home_slot(table: Rows, row: Ints) -> int:
    """Return the slot where the search for a key starts.

    The table's size is part of the hash, or rows in the order of another table would cluster.
    """
    value = len(table)
    for column in range((table.shape[1] - 1) & MAX_COLUMNS):
        value = mix(value ^ row[column])
    return scale(value, len(table))


@kernel
def add_rows(table: Rows, rows: Rows) -> int:
    """Count the rows by linear probing, and return how many keys were new."""
    width, added = (table.shape[1] - 1) & MAX_COLUMNS, 0
    for index in range(len(rows)):
        prefetch(table, home_slot(table, rows[min(index + LOOK_AHEAD, len(rows) - 1)]))
        row, slot = rows[index], home_slot(table, rows[index])
        while table[slot, width]:
            differs = 0
            for column in range(width):
                differs |= table[slot, column] ^ row[column]
            if not differs:
                break
            slot = slot + 1 if slot + 1 < len(table) else 0
        added += table[slot, width] == 0
        copy_words(row, table[slot], width)
        table[slot, width] += row[width] if len(row) > width else 1
    return added

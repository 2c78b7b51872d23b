"""Eight sequences roll their ntHashes side by side, in the lanes of a vector.

The compiler finds no vectors in one rolling hash. These are LLVM's own, so they suit any CPU.
Their twin is `roll` in `nthash.py`.
"""

from typing import Any

from llvmlite import ir

from abyss_mpi.kernels import intrinsic
from abyss_mpi.kernels.intrinsics import INT, WORD, Word, address

LANES = 8
STEPS = 8  # A word holds so many bases, one in each byte.
FORWARD, REVERSE, STATE_ROWS = range(3)  # The first rows of the lanes hold both hashes.
VECTOR = ir.VectorType(WORD, LANES)


def spread(builder: Any, value: Any) -> Any:
    """Return a vector that has this value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, LANES)(None))


@intrinsic
def roll_lanes(builder: Any, changes: Any, lanes: Any, row: Word) -> None:
    """Roll each lane by STEPS bases, and write a row of canonical hashes for each, from `row` on.

    The first two of those rows arrive with the bases that leave, and those that enter.
    """

    def splat(value: int) -> Any:
        return VECTOR([value] * LANES)

    def moved(vector: Any, left: int, mask: int) -> Any:
        shift = builder.shl if left > 0 else builder.lshr
        return builder.and_(shift(vector, splat(abs(left))), splat(mask))

    def change(number: int, strand: int) -> Any:
        return spread(builder, builder.load(builder.gep(changes.data, [WORD(2 * number + strand)])))

    def looked_up(table: list[Any], bases: Any, step: int) -> Any:
        bits = (builder.and_(bases, splat(bit << 8 * step)) for bit in (1, 2))
        low, high = (builder.icmp_unsigned("!=", bit, splat(0)) for bit in bits)
        halves = builder.select(low, table[3], table[2]), builder.select(low, table[1], table[0])
        return builder.select(high, *halves)

    state = [address(builder, lanes, WORD(number), VECTOR) for number in (FORWARD, REVERSE)]
    rows = [address(builder, lanes, builder.add(row, WORD(n)), VECTOR) for n in range(STEPS)]
    forward, reverse, leaving, entering = (builder.load(at, align=8) for at in state + rows[:2])
    # The change for two bases is that for A and the entering one, XOR a term for the leaving one.
    enters = [[change(base, strand) for base in range(4)] for strand in range(2)]
    leaves = [[builder.xor(change(4 * b, s), enters[s][0]) for b in range(4)] for s in range(2)]
    for step in range(STEPS):
        ahead, behind = (
            builder.xor(looked_up(leaves[s], leaving, step), looked_up(enters[s], entering, step))
            for s in range(2)
        )
        carried = builder.or_(moved(forward, -30, 1 << 33), moved(forward, -32, 1))
        forward = builder.xor(builder.or_(moved(forward, 1, ~(1 << 33)), carried), ahead)
        reverse = builder.xor(reverse, behind)
        carried = builder.or_(moved(reverse, 32, 1 << 32), moved(reverse, 30, -1 << 63))
        reverse = builder.or_(moved(reverse, -1, ~(1 << 32)), carried)
        builder.store(builder.add(forward, reverse), rows[step], align=8)
    builder.store(forward, state[FORWARD], align=8)
    builder.store(reverse, state[REVERSE], align=8)

"""These are machine instructions that numba does not expose.

Words are int64, read as 64 plain bits. A kernel calls these without the first argument.
"""

from typing import Any, TypeAlias

from llvmlite import ir

from abyss_mpi.kernels import intrinsic

Word: TypeAlias = ir.Value
Flag: TypeAlias = ir.CompareInstr
WORD, INT, BYTE, BIT = map(ir.IntType, (64, 32, 8, 1))
POINTER = BYTE.as_pointer()
COMPARED_BYTES = 32  # By one call of `equal_bytes`.


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Write a call of a function of LLVM or of the C library, declaring it on first use."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def address(builder: Any, array: Any, index: Word, kind: Any = BYTE) -> Any:
    """Return the address of array[index], or of that row's start. It is never bounds-checked."""
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    place = builder.gep(builder.bitcast(array.data, POINTER), [offset])
    return builder.bitcast(place, kind.as_pointer())


@intrinsic
def shift_right(builder: Any, word: Word, bits: Word) -> Word:
    """Return word >> bits, filling with zeros. `bits` must be below 64."""
    return builder.lshr(word, bits)


@intrinsic
def funnel(builder: Any, high: Word, low: Word, bits: Word) -> Word:
    """Return the top word of the 128 bits high:low, shifted left by bits mod 64."""
    return call(builder, "llvm.fshl.i64", WORD, high, low, bits)


@intrinsic
def below(builder: Any, left: Word, right: Word) -> Flag:
    """Return whether left < right, both read as unsigned."""
    return builder.icmp_unsigned("<", left, right)


@intrinsic
def remainder(builder: Any, word: Word, divisor: Word) -> Word:
    """Return word % divisor, both read as unsigned."""
    return builder.urem(word, divisor)


@intrinsic
def add_wrapping(builder: Any, left: Word, right: Word) -> Word:
    """Return left + right mod 2^64."""
    return builder.add(left, right)


@intrinsic
def multiply_wrapping(builder: Any, left: Word, right: Word) -> Word:
    """Return left * right mod 2^64."""
    return builder.mul(left, right)


@intrinsic
def swap_bytes(builder: Any, word: Word) -> Word:
    """Return the word with its eight bytes in the opposite order."""
    return builder.bswap(word)


@intrinsic
def count_ones(builder: Any, word: Word) -> Word:
    """Return how many bits of the word are set."""
    return builder.ctpop(word)


@intrinsic
def lowest_one(builder: Any, word: Word) -> Word:
    """Return the position of the lowest set bit, or 64 for zero."""
    return builder.cttz(word, BIT(0))


@intrinsic
def scale(builder: Any, word: Word, size: Word) -> Word:
    """Map a hash onto range(size) by its top bits, with no division: word * size / 2^64."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(word, wide), builder.zext(size, wide))
    return builder.trunc(builder.lshr(product, wide(64)), WORD)


@intrinsic
def opaque(builder: Any, word: Word) -> Word:
    """Return the same word, but hidden, so that the compiler makes no vector or branch of it."""
    return builder.asm(ir.FunctionType(WORD, [WORD]), "", "=r,0", [word], False)


@intrinsic
def prefetch(builder: Any, array: Any, index: Word) -> None:
    """Start loading array[index] into the cache. Any index is safe."""
    place = address(builder, array, index)
    for_reading, in_all_levels, as_data = INT(0), INT(3), INT(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), place, for_reading, in_all_levels, as_data)


@intrinsic
def atomic_add(builder: Any, array: Any, index: Word, amount: Word) -> Word:
    """Do array[index] += amount in one step among all ranks, and return the old word."""
    return builder.atomic_rmw("add", address(builder, array, index, WORD), amount, "monotonic")


@intrinsic
def atomic_or(builder: Any, array: Any, index: Word, bits: Word) -> Word:
    """Do array[index] |= bits in one step among all ranks, and return the old word."""
    return builder.atomic_rmw("or", address(builder, array, index, WORD), bits, "monotonic")


@intrinsic
def atomic_xor(builder: Any, array: Any, index: Word, bits: Word) -> Word:
    """Do array[index] ^= bits in one step among all ranks, and return the old word."""
    return builder.atomic_rmw("xor", address(builder, array, index, WORD), bits, "monotonic")


@intrinsic
def replace_word(builder: Any, array: Any, index: Word, old: Word, new: Word) -> Flag:
    """Set array[index] to `new` if it is `old`, in one step among all ranks. Say whether it was."""
    place = address(builder, array, index, WORD)
    return builder.extract_value(builder.cmpxchg(place, old, new, "seq_cst"), 1)


@intrinsic
def load_word(builder: Any, array: Any, index: Word) -> Word:
    """Return the eight bytes from array[index] on, the first in the low bits. They must exist."""
    return builder.load(address(builder, array, index, WORD), align=1)


@intrinsic
def copy_from(builder: Any, source: Word, size: Word, array: Any, index: Word) -> None:
    """Copy so many bytes from an address to array[index] on. They must exist, and fit."""
    place = address(builder, array, index)
    call(builder, "memcpy", POINTER, place, builder.inttoptr(source, POINTER), size)


@intrinsic
def equal_bytes(builder: Any, array: Any, index: Word, byte: Word) -> Word:
    """Return a bit for each of 32 bytes from array[index] on, set if equal. They must exist."""
    vector = ir.VectorType(BYTE, COMPARED_BYTES)
    loaded = builder.load(address(builder, array, index, vector), align=1)
    first = builder.insert_element(vector(None), builder.trunc(byte, BYTE), INT(0))
    copies = builder.shuffle_vector(first, first, ir.VectorType(INT, COMPARED_BYTES)(None))
    return builder.zext(builder.bitcast(builder.icmp_unsigned("==", loaded, copies), INT), WORD)


@intrinsic
def find_byte(builder: Any, text: Any, byte: Word, start: Word) -> Word:
    """Return the first position of `byte` from `start` on, or len(text). start <= len(text)."""
    place, rest = address(builder, text, start), builder.sub(text.nitems, start)
    found = call(builder, "memchr", POINTER, place, builder.trunc(byte, INT), rest)
    distance = builder.sub(builder.ptrtoint(found, WORD), builder.ptrtoint(place, WORD))
    missing = builder.icmp_unsigned("==", found, POINTER(None))
    return builder.select(missing, text.nitems, builder.add(start, distance))

"""Machine instructions that numba does not expose. Words are int64, read as 64 plain bits.

A kernel calls these without the first argument.
"""

from typing import Any, TypeAlias

from llvmlite import ir

from abyss_mpi.kernels import intrinsic

Word: TypeAlias = ir.Value
Flag: TypeAlias = ir.CompareInstr
WORD, INT, BYTE, BIT = map(ir.IntType, (64, 32, 8, 1))
POINTER = BYTE.as_pointer()


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def address(builder: Any, array: Any, index: Word, kind: Any = BYTE) -> Any:
    """Of array[index], or of the start of that row. Never bounds-checked."""
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    place = builder.gep(builder.bitcast(array.data, POINTER), [offset])
    return builder.bitcast(place, kind.as_pointer())


@intrinsic
def shift_right(builder: Any, word: Word, bits: Word) -> Word:
    """word >> bits, filling with zeros. bits < 64."""
    return builder.lshr(word, bits)


@intrinsic
def funnel(builder: Any, high: Word, low: Word, bits: Word) -> Word:
    """The top word of the 128 bits high:low shifted left by bits mod 64."""
    return call(builder, "llvm.fshl.i64", WORD, high, low, bits)


@intrinsic
def below(builder: Any, left: Word, right: Word) -> Flag:
    """left < right, unsigned."""
    return builder.icmp_unsigned("<", left, right)


@intrinsic
def remainder(builder: Any, word: Word, divisor: Word) -> Word:
    """word % divisor, unsigned."""
    return builder.urem(word, divisor)


@intrinsic
def add_wrapping(builder: Any, left: Word, right: Word) -> Word:
    """left + right mod 2^64."""
    return builder.add(left, right)


@intrinsic
def multiply_wrapping(builder: Any, left: Word, right: Word) -> Word:
    """left * right mod 2^64."""
    return builder.mul(left, right)


@intrinsic
def swap_bytes(builder: Any, word: Word) -> Word:
    return builder.bswap(word)


@intrinsic
def count_ones(builder: Any, word: Word) -> Word:
    return builder.ctpop(word)


@intrinsic
def lowest_one(builder: Any, word: Word) -> Word:
    """The position of the lowest set bit; 64 for zero."""
    return builder.cttz(word, BIT(0))


@intrinsic
def scale(builder: Any, word: Word, size: Word) -> Word:
    """word * size / 2^64: a hash mapped onto range(size) by its top bits, with no division."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(word, wide), builder.zext(size, wide))
    return builder.trunc(builder.lshr(product, wide(64)), WORD)


@intrinsic
def opaque(builder: Any, word: Word) -> Word:
    """The same word, which keeps its loop scalar. Vectors slow a loop over a few fresh words."""
    return builder.asm(ir.FunctionType(WORD, [WORD]), "", "=r,0", [word], False)


@intrinsic
def prefetch(builder: Any, array: Any, index: Word) -> None:
    """Start loading array[index] into the cache. Any index is safe."""
    place = address(builder, array, index)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), place, INT(0), INT(3), INT(1))


@intrinsic
def atomic_or(builder: Any, array: Any, index: Word, bits: Word) -> Word:
    """array[index] |= bits in one step among all threads and processes. Returns the old word."""
    return builder.atomic_rmw("or", address(builder, array, index, WORD), bits, "monotonic")


@intrinsic
def atomic_xor(builder: Any, array: Any, index: Word, bits: Word) -> Word:
    return builder.atomic_rmw("xor", address(builder, array, index, WORD), bits, "monotonic")


@intrinsic
def load_word(builder: Any, array: Any, index: Word) -> Word:
    """The eight bytes from array[index] on, the first in the low bits. They must exist."""
    return builder.load(address(builder, array, index, WORD), align=1)


@intrinsic
def equal_bytes(builder: Any, array: Any, index: Word, byte: Word) -> Word:
    """A bit for each of the 32 bytes from array[index] on that is this byte. They must exist."""
    vector = ir.VectorType(BYTE, 32)
    loaded = builder.load(address(builder, array, index, vector), align=1)
    first = builder.insert_element(vector(None), builder.trunc(byte, BYTE), INT(0))
    copies = builder.shuffle_vector(first, first, ir.VectorType(INT, 32)(None))
    return builder.zext(builder.bitcast(builder.icmp_unsigned("==", loaded, copies), INT), WORD)


@intrinsic
def find_byte(builder: Any, text: Any, byte: Word, start: Word) -> Word:
    """The first position of `byte` in text[start:], or len(text). start <= len(text)."""
    place, rest = address(builder, text, start), builder.sub(text.nitems, start)
    found = call(builder, "memchr", POINTER, place, builder.trunc(byte, INT), rest)
    distance = builder.sub(builder.ptrtoint(found, WORD), builder.ptrtoint(place, WORD))
    missing = builder.icmp_unsigned("==", found, POINTER(None))
    return builder.select(missing, text.nitems, builder.add(start, distance))

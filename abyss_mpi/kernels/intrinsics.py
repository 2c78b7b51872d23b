"""Machine instructions that numba does not expose. Words are int64, read as 64 plain bits."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WORD = ir.IntType(64)
INT = ir.IntType(32)
POINTER = ir.IntType(8).as_pointer()


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def on_words(result: Any, count: int, emit: Callable[..., Any]) -> Any:
    """The typing and lowering of an instruction that takes `count` words."""
    return result(*[types.int64] * count), lambda _, builder, __, words: emit(builder, *words)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Of array[index], or of the start of that row. Never bounds-checked."""
    view = context.make_array(kind)(context, builder, array)
    offset = builder.mul(index, builder.extract_value(view.strides, 0))
    return builder.gep(builder.bitcast(view.data, POINTER), [offset])


@intrinsic
def shift_right(_: Any, word: Any, bits: Any) -> Any:
    """word >> bits, filling with zeros. bits < 64."""
    return on_words(types.int64, 2, lambda builder, *words: builder.lshr(*words))


@intrinsic
def funnel(_: Any, high: Any, low: Any, bits: Any) -> Any:
    """The top word of the 128 bits high:low shifted left by bits mod 64."""
    return on_words(types.int64, 3, lambda b, *words: call(b, "llvm.fshl.i64", WORD, *words))


@intrinsic
def below(_: Any, left: Any, right: Any) -> Any:
    """left < right, unsigned."""
    return on_words(types.boolean, 2, lambda builder, *words: builder.icmp_unsigned("<", *words))


@intrinsic
def remainder(_: Any, word: Any, divisor: Any) -> Any:
    """word % divisor, unsigned."""
    return on_words(types.int64, 2, lambda builder, *words: builder.urem(*words))


@intrinsic
def add_wrapping(_: Any, left: Any, right: Any) -> Any:
    """left + right mod 2^64."""
    return on_words(types.int64, 2, lambda builder, *words: builder.add(*words))


@intrinsic
def multiply_wrapping(_: Any, left: Any, right: Any) -> Any:
    """left * right mod 2^64."""
    return on_words(types.int64, 2, lambda builder, *words: builder.mul(*words))


@intrinsic
def swap_bytes(_: Any, word: Any) -> Any:
    return on_words(types.int64, 1, lambda builder, word: builder.bswap(word))


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return on_words(types.int64, 1, lambda builder, word: builder.ctpop(word))


@intrinsic
def lowest_one(_: Any, word: Any) -> Any:
    """The position of the lowest set bit; 64 for zero."""
    return on_words(types.int64, 1, lambda builder, word: builder.cttz(word, cgutils.false_bit))


@intrinsic
def scale(_: Any, word: Any, size: Any) -> Any:
    """word * size / 2^64: a hash mapped onto range(size) by its top bits, with no division."""

    def emit(builder: Any, *words: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in words))
        return builder.trunc(builder.lshr(product, wide(64)), WORD)

    return on_words(types.int64, 2, emit)


@intrinsic
def opaque(_: Any, word: Any) -> Any:
    """The same word, which keeps its loop scalar. Vectors slow a loop over a few fresh words."""

    def emit(builder: Any, word: Any) -> Any:
        return builder.asm(ir.FunctionType(WORD, [WORD]), "", "=r,0", [word], False)

    return on_words(types.int64, 1, emit)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading array[index] into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature.args[0], *arguments)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, INT(0), INT(3), INT(1))
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def atomically(operation: str, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature.args[0], *arguments[:2])
        word = builder.bitcast(place, WORD.as_pointer())
        return builder.atomic_rmw(operation, word, arguments[2], "monotonic")

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def atomic_or(_: Any, array: Any, index: Any, bits: Any) -> Any:
    """array[index] |= bits in one step among all threads and processes. Returns the old word."""
    return atomically("or", array)


@intrinsic
def atomic_xor(_: Any, array: Any, index: Any, bits: Any) -> Any:
    return atomically("xor", array)


@intrinsic
def load_word(_: Any, array: Any, index: Any) -> Any:
    """The eight bytes from array[index] on, the first in the low bits. They must exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature.args[0], *arguments)
        return builder.load(builder.bitcast(place, WORD.as_pointer()), align=1)

    return types.int64(array, types.int64), emit


@intrinsic
def equal_bytes(_: Any, array: Any, index: Any, byte: Any) -> Any:
    """A bit for each of the 32 bytes from array[index] on that is this byte. They must exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 32)
        place = address(context, builder, signature.args[0], *arguments[:2])
        loaded = builder.load(builder.bitcast(place, vector.as_pointer()), align=1)
        wanted = builder.trunc(arguments[2], vector.element)
        first = builder.insert_element(vector(None), wanted, INT(0))
        copies = builder.shuffle_vector(first, first, ir.VectorType(INT, 32)(None))
        return builder.zext(builder.bitcast(builder.icmp_unsigned("==", loaded, copies), INT), WORD)

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def find_byte(_: Any, text: Any, byte: Any, start: Any) -> Any:
    """The first position of `byte` in text[start:], or len(text). start <= len(text)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, wanted, first = arguments
        size = context.make_array(signature.args[0])(context, builder, array).nitems
        place = address(context, builder, signature.args[0], array, first)
        rest = builder.sub(size, first)
        found = call(builder, "memchr", POINTER, place, builder.trunc(wanted, INT), rest)
        distance = builder.sub(builder.ptrtoint(found, WORD), builder.ptrtoint(place, WORD))
        return builder.select(cgutils.is_null(builder, found), size, builder.add(first, distance))

    return types.int64(text, types.int64, types.int64), emit

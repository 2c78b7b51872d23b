"""An entry point unpacks a call from Python, as `convention.py` lays it out, for its kernel."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, lowering, types
from numba.np.arrayobj import populate_array

from abyss_mpi.kernels.convention import MAX_RESULTS

WORD = ir.IntType(64)
WORDS = WORD.as_pointer()
# Words of an array object, after Python's header. numpy's C interface fixes them.
DATA, SHAPE, STRIDES = (object.__basicsize__ // 8 + word for word in (0, 2, 3))


class EntryWriter:
    """This writes `entry(words, results)`, which returns how many results there are, or -1."""

    def __init__(self, context: Any, module: Any, name: str) -> None:
        function = ir.Function(module, ir.FunctionType(WORD, [WORDS, WORDS]), name)
        self.context, self.builder = context, ir.IRBuilder(function.append_basic_block())
        (self.words, self.results), self.used = function.args, 0

    def word(self, words: Any, index: int) -> Any:
        """Load words[index]."""
        return self.builder.load(self.builder.gep(words, [WORD(index)]))

    def argument(self, kind: Any) -> Any:
        """Build the next argument, of this numba type, from the call's words."""
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, [self.argument(k) for k in kind])
        word, self.used = self.word(self.words, self.used), self.used + 1
        if isinstance(kind, types.Array):
            return self.array(kind, self.builder.inttoptr(word, WORDS))
        if kind == types.float64:
            return self.builder.bitcast(word, ir.DoubleType())
        return self.context.cast(self.builder, word, types.int64, kind)

    def array(self, kind: Any, fields: Any) -> Any:
        """Build numba's view of an array from the fields of the numpy object."""

        def sizes(field: int) -> list[Any]:
            words = self.builder.inttoptr(self.word(fields, field), WORDS)
            return [self.word(words, axis) for axis in range(kind.ndim)]

        array = self.context.make_array(kind)(self.context, self.builder)
        data = self.builder.inttoptr(self.word(fields, DATA), array.data.type)
        itemsize = self.context.get_abi_sizeof(data.type.pointee)
        shape, strides = sizes(SHAPE), sizes(STRIDES)
        if kind.layout == "C":  # Known strides spare a register and a multiplication.
            strides = [WORD(itemsize)]
            for size in shape[:0:-1]:
                strides.insert(0, self.builder.mul(strides[0], size))
        populate_array(array, data, shape, strides, itemsize, None)
        return array._getvalue()

    def call(self, function: Any) -> None:
        """Call the kernel, store its results, and return their number."""
        context, builder, result = self.context, self.builder, function.restype
        status, value = context.call_conv.call_function(
            builder, context.declare_function(builder.module, function), result, function.argtypes,
            [self.argument(kind) for kind in function.argtypes],
        )  # fmt: skip
        results = [] if result == types.none else [(value, result)]
        if isinstance(result, types.BaseTuple):
            results = list(zip(cgutils.unpack_tuple(builder, value), result, strict=True))
        if len(results) > MAX_RESULTS or any(isinstance(kind, types.Float) for _, kind in results):
            raise TypeError(f"a kernel cannot return {result}")
        for index, (value, kind) in enumerate(results):
            word = context.cast(builder, value, kind, types.int64)
            builder.store(word, builder.gep(self.results, [WORD(index)]))
        builder.ret(builder.select(status.is_error, WORD(-1), WORD(len(results))))


class LowerWithEntry(lowering.Lower):
    """This lowers a function as numba does, with our entry point as its C wrapper."""

    def create_cfunc_wrapper(self) -> None:
        """Add the entry point to the kernel's library."""
        module = self.library.create_ir_module("entry")
        EntryWriter(self.context, module, self.fndesc.llvm_cfunc_wrapper_name).call(self.fndesc)
        self.library.add_ir_module(module)

"""The processor's prefetch instruction for compiled kernels, which numba does not offer."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_WORD = ir.IntType(32)
#: The arguments of llvm.prefetch: for writing, into the level-2 cache, data and not instructions.
_HINTS = (1, 2, 1)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the CPU's cache. An index past the end does no harm."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        data = context.make_array(array)(context, builder, given[0]).data
        address = builder.bitcast(builder.gep(data, [given[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_WORD] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(_WORD, _HINTS)])

    return types.void(array, index), emit

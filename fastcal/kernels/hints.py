"""A hint to the processor, which Numba has no function for."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastcal.core.chunk import Floats

_READ, _SECOND_LEVEL_CACHE, _DATA = (ir.IntType(32)(code) for code in (0, 2, 1))


def _prefetch(_: Any, array: Any, index: Any) -> tuple[Any, Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        hint = [
            builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t),
            _READ,
            _SECOND_LEVEL_CACHE,
            _DATA,
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in hint])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), hint)

    return types.void(array, types.int64), emit


# Starts loading `array[index]` into the cache. It reads nothing, so the index may be out of bounds.
prefetch: Callable[[Floats, int], None] = intrinsic(_prefetch)

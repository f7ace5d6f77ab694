"""Hints to the processor and to the compiler, which Numba has no functions for."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, type_callable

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


def short_loops() -> None:
    """Tell the compiler not to unroll or vectorise the function that calls this.

    Loops over a few platforms gain nothing by that, and take twice as long to compile.
    """


def _type_of_short_loops(_: Any) -> Callable[[], Any]:
    return lambda: types.void


def _emit_short_loops(context: Any, builder: Any, *_: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


type_callable(short_loops)(_type_of_short_loops)
lower_builtin(short_loops)(_emit_short_loops)

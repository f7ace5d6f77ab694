"""Running a kernel as the Python that it is written in, where compiling would take far longer than the work.

The two forms differ in rounding. So the caller chooses, and never by the cache or a chunk's size.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from types import FunctionType
from typing import Any, cast

import numpy as np

from fastcal.kernels.jit import Function

_is_on = ContextVar("interpreting", default=False)


@contextmanager
def interpreting() -> Iterator[None]:
    """Within this block, this thread's calls of `interpretable` kernels compile nothing."""
    token = _is_on.set(True)
    try:
        yield
    finally:
        _is_on.reset(token)


def interpretable(compiled: Function) -> Function:
    """For a kernel of small matrices that no other kernel calls."""

    @wraps(compiled, updated=())
    def call(*arguments: Any) -> Any:
        if not _is_on.get():
            return compiled(*arguments)
        with np.errstate(all="ignore"):
            return _as_python(compiled)(*arguments)

    return cast(Function, call)


@cache
def _as_python(compiled: Any) -> Callable[..., Any]:
    """The function as it was written, which calls its steps as they were written too."""
    source = getattr(compiled, "py_func", compiled)
    used = {name: source.__globals__.get(name) for name in source.__code__.co_names}
    steps = {name: _as_python(step) for name, step in used.items() if hasattr(step, "py_func")}
    return FunctionType(source.__code__, source.__globals__ | steps)

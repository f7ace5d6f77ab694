"""The one place for compiler settings."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba

try:
    from fastcal.kernels.cache import KernelCache, under_way
except (ImportError, AttributeError):
    KernelCache, under_way = None, {}  # type: ignore[assignment,misc]

Function = TypeVar("Function", bound=Callable[..., Any])

# No `parallel`: its threading layers abort under concurrent callers or after a fork.
# No blanket `fastmath`: it deletes NaN checks.
# No `cfunc` wrapper: nothing calls one, and each takes time to compile.
_SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
# Unpacking Python's arguments is a sixth of the compiler's work, and a kernel's callees need none of it.
_FOR_KERNELS_ONLY = _SETTINGS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    compiled = numba.njit(**_SETTINGS)(function)
    if KernelCache is not None and KernelCache.fits(compiled):
        compiled._cache = KernelCache(function)
    else:
        # Numba refuses to cache where it has nowhere to write.
        with suppress(RuntimeError):
            compiled = numba.njit(cache=True, **_SETTINGS)(function)
    return cast(Function, compiled)


def cache_folder() -> str | None:
    """Where newly compiled kernels are kept, if anywhere."""
    folder: str | None = cast(Any, kernel(cache_folder)).stats.cache_path
    return folder


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has never been compiled, and will be kept once it is."""
    cache = getattr(compiled, "_cache", None)
    return KernelCache is not None and isinstance(cache, KernelCache) and cache.is_yet_to_be_filled()


@contextmanager
def compiled_elsewhere(name: str) -> Iterator[None]:
    """Within this block, a first call of the kernel `module.function` waits for the block's end."""
    under_way[name] = done = threading.Event()
    try:
        yield
    finally:
        del under_way[name]
        done.set()


def subroutine(function: Function) -> Function:
    """Compile a step that only kernels may call. It is cached as a part of them."""
    return cast(Function, numba.njit(**_FOR_KERNELS_ONLY)(function))


def exact_inline(function: Function) -> Function:
    """Compile a scalar step into its callers, keeping the order of its arithmetic."""
    settings = _SETTINGS | {"fastmath": {"contract"}}
    return cast(Function, numba.njit(forceinline=True, **settings)(function))


def inline(function: Function) -> Function:
    """Compile a step into its callers, with a kernel's settings."""
    return cast(Function, numba.njit(forceinline=True, **_FOR_KERNELS_ONLY)(function))

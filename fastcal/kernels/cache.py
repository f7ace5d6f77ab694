"""Numba's disk cache of compiled kernels, made safe to share and cheap to load.

It keeps Numba's folders and files, and differs in four ways:

- Machine code is checked before it runs, so a damaged file is compiled again.
- A kernel goes stale with any neighbouring module that it imports, and not only with its own.
- A folder that cannot be written, as in a container image, is still read.
- Loading does not import the compiler's library of functions, and SciPy with it.

It stands on Numba's private classes. If they have gone or changed their form, this module does not import or
`KernelCache.fits` says no, and `jit.py` takes Numba's own cache. If they fail in use, nothing is cached.
"""

import inspect
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from fastcal.core.notes import log

# All that Numba asks of a cache, and of the files that it keeps, with each method's number of parameters.
_EXPECTED = {
    caching.NullCache: {"load_overload": 3, "save_overload": 3, "enable": 1, "disable": 1, "flush": 1},
    caching.Cache: {"_index_key": 3},
    caching.IndexDataCacheFile: {"__init__": 4, "save": 3, "load": 2, "_load_index": 1, "_data_name": 2},
    CompileResult: {"_reduce": 1, "_rebuild": 10},
}
# In seconds, and several times as long as any kernel takes to compile.
_LONGEST_WAIT = 15

# The kernel that another process is compiling just now. To wait for it is quicker than to begin it again.
under_way: dict[str, threading.Event] = {}


class KernelCache(caching.Cache):  # type: ignore[misc]
    """Stands in for the cache of one Numba function. It touches no file before the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_func, self._name = function, function.__qualname__

    @staticmethod
    def fits(compiled: Any) -> bool:
        """Whether a Numba function keeps its cache where, and in the form that, this class expects."""
        return type(getattr(compiled, "_cache", None)) is caching.NullCache and _is_numba_as_expected()

    @property
    def cache_path(self) -> str | None:
        """The folder that new code is written to, if there is one."""
        with _or_no_cache():
            return next((folder for folder, writable in self._folders if writable), None)
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if done := under_way.get(f"{self._source.stem}.{self._name}"):
            done.wait(_LONGEST_WAIT)
        with _or_no_cache():
            key = self._index_key(signature, context.codegen())
            for folder, _ in self._folders:
                if (compiled := self._files(folder).load(key)) is not None:
                    # Numeric machine code needs Numba's allocator, and none of the rest of its context.
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *compiled)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk only means that the next run compiles too.
        with _or_no_cache(), suppress(OSError):
            if self.cache_path is None or compiled.library.has_dynamic_globals:
                return
            *code, environments = compiled._reduce()
            # Loading an environment imports its module, and an empty one has nothing for the code to look up.
            needed = tuple(environment for environment in environments if environment.consts)
            key = self._index_key(signature, compiled.codegen)
            self._files(self.cache_path).save(key, (*code, needed))

    def is_yet_to_be_filled(self) -> bool:
        with _or_no_cache():
            indexes = (self._files(folder)._load_index() for folder, _ in self._folders)
            return self.cache_path is not None and not any(indexes)
        return False

    def flush(self) -> None:
        if self.cache_path is not None:
            self._files(self.cache_path).flush()

    @cached_property
    def _source(self) -> Path:
        return Path(self._py_func.__code__.co_filename)

    @cached_property
    def _folders(self) -> list[tuple[str, bool]]:
        """Numba's folders in its order, up to the first that can be written, and whether each can."""
        if not self._source.is_file():
            return []
        locators = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if config.CACHE_DIR:
            locators.insert(0, caching.UserProvidedCacheLocator)
        folders = []
        for locator in locators:
            folder = locator(self._py_func, str(self._source)).get_cache_path()
            folders.append((folder, _is_writable(folder)))
            if folders[-1][1]:
                break
        return folders

    def _files(self, folder: str) -> "_CheckedFiles":
        name = re.sub("[<>]", "", f"{self._source.stem}.{self._name}.{sys.implementation.cache_tag}")
        return _CheckedFiles(folder, name, source_stamp(self._source))


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """An index and its data files. Each of those carries a checksum, and says what it was compiled for."""

    def save(self, key: Any, data: Any) -> None:
        content = dumps((self._version, self._source_stamp, key, data))
        super().save(key, (sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        # Unpickling damaged bytes can raise any exception at all.
        with suppress(Exception):
            checksum, content = super().load(key)
            if sha256(content).digest() == checksum:
                # Two processes that save at once can leave the index pointing at each other's code.
                *made_for, data = pickle.loads(content)
                if made_for == [self._version, self._source_stamp, key]:
                    return data
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            index = super()._load_index()
            return {key: name for key, name in index.items() if self._is_data_name(name)}
        return {}

    def _is_data_name(self, name: str) -> bool:
        return bool(name == self._data_name(int(name.split(".")[-2])))


@cache
def _is_numba_as_expected() -> bool:
    asked = {name for name in vars(caching.NullCache) if not name.startswith("_")}
    return asked == {*_EXPECTED[caching.NullCache], "cache_path"} and all(
        hasattr(owner, name) and len(inspect.signature(getattr(owner, name)).parameters) == count
        for owner, methods in _EXPECTED.items()
        for name, count in methods.items()
    )


@contextmanager
def _or_no_cache() -> Iterator[None]:
    """Numba's insides can fail in any way at all, and a kernel can always be compiled instead."""
    try:
        yield
    except Exception:
        _warn_once()


@cache
def _warn_once() -> None:
    log.warning(
        "Compiled code cannot be cached with this version of Numba, so each run starts slowly. "
        "Upgrade fastcal, or install an earlier Numba."
    )


@cache
def source_stamp(source: Path) -> bytes:
    """A hash of a module and of all the modules beside it that it imports, directly or not."""
    found, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found[path] = path.read_bytes()
            waiting += _imported_neighbours(path.parent, found[path].decode())
    return sha256(b"".join(found[path] for path in sorted(found))).digest()


def _imported_neighbours(folder: Path, code: str) -> Iterator[Path]:
    for module, names in re.findall(rf"\b{folder.name}(?:\.(\w+)| import (\([^)]*|.*))", code):
        paths = (folder / f"{name}.py" for name in re.findall(r"\w+", module or names))
        yield from (path for path in paths if path.is_file())


def _is_writable(folder: str) -> bool:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)

import importlib
import sys

import pytest

from fastcal.kernels import cache, jit

CALLER = """
from fastcal.kernels.jit import kernel
from tiny.callee import step

@kernel
def twice(value):
    return step(step(value))
"""
CALLEE = """
from fastcal.kernels.jit import exact_inline

@exact_inline
def step(value):
    return value + {}
"""


@pytest.fixture
def run(write, tmp_path, monkeypatch):
    """Calls a kernel as a new process would. Returns its answer, and whether it was compiled."""
    write(CALLER, "tiny/caller.py")
    write(CALLEE.format(1), "tiny/callee.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))

    def call(value=0):
        cache.source_stamp.cache_clear()
        for name in ("tiny", "tiny.caller", "tiny.callee"):
            sys.modules.pop(name, None)
        twice = importlib.import_module("tiny.caller").twice
        return twice(value), bool(twice.stats.cache_misses)

    return call


def flipped(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 4]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-40], flipped])
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path, suffix, damage):
    assert run() == (2, True)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(2, True), (2, False)]


def test_code_for_other_types_is_never_run(run, tmp_path):
    run(0), run(0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert run(0.5) == (2.5, True)


def test_a_change_to_a_callee_in_another_file_is_noticed(run, write):
    assert [run(), run()] == [(2, True), (2, False)]
    write(CALLEE.format(10), "tiny/callee.py")
    assert run() == (20, True)


def test_a_cache_that_cannot_be_written_is_still_read(run, monkeypatch):
    run()
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)
    assert [run(), run(0.5), run(0.5)] == [(2, False), (2.5, True), (2.5, True)]


def test_cached_kernels_load_without_the_compiler_s_library(python):
    code = """
        import sys, numpy, fastcal
        truth = numpy.arange(50.0)[None]
        found = fastcal.calibrate_arrays([truth + numpy.sin(truth * step) for step in (1, 2, 3)])
        print(*found.fit.status, "numba.np.linalg" in sys.modules)
    """
    python(code)
    assert python(code).stdout == "ok False\n"


def test_the_installed_numba_is_as_the_cache_expects():
    assert isinstance(jit.kernel(flipped)._cache, cache.KernelCache)


@pytest.mark.parametrize(
    "change",
    [
        "del caching.IndexDataCacheFile; sys.modules['numba.core.caching'] = None",
        "caching.NullCache.is_stale = lambda self: False",
        "key = caching.Cache._index_key; caching.Cache._index_key = lambda a, b, c, new=0: key(a, b, c)",
    ],
    ids=["a class is gone", "a method is new", "a method takes more"],
)
def test_numba_s_own_cache_serves_where_its_classes_have_changed(run, python, tmp_path, change):
    code = f"""
        import sys
        from numba.core import caching, config
        sys.path.insert(0, {str(tmp_path)!r})
        config.CACHE_DIR = {str(tmp_path / "cache")!r}
        own = caching.IndexDataCacheFile
        {change}
        from fastcal.kernels import jit
        caching.IndexDataCacheFile, sys.modules["numba.core.caching"] = own, caching
        from tiny.caller import twice
        print(twice(0), len(twice.stats.cache_hits), type(twice._cache).__name__, bool(jit.cache_folder()))
    """
    assert [python(code).stdout for _ in range(2)] == ["2 0 FunctionCache True\n", "2 1 FunctionCache True\n"]


def test_no_cache_serves_where_numba_s_own_has_nowhere_to_write(monkeypatch):
    monkeypatch.setattr(jit, "KernelCache", None)
    nowhere = jit.kernel(eval("lambda value: value + 1"))
    assert (nowhere(1), nowhere.stats.cache_path) == (2, None)


@pytest.mark.parametrize(
    "broken", ["Cache._index_key", "IndexDataCacheFile.__init__", "UserProvidedCacheLocator.get_cache_path"]
)
def test_kernels_run_uncached_with_one_warning_where_numba_s_classes_fail(run, monkeypatch, caplog, broken):
    run()
    cache._warn_once.cache_clear()
    monkeypatch.setattr(f"numba.core.caching.{broken}", lambda *arguments: 1 / 0)
    assert [run(), run()] == [(2, True), (2, True)]
    assert caplog.text.count("cannot be cached") == 1

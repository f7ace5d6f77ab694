import subprocess
import sys

import pytest

import fastcal
from fastcal.kernels import ahead


def test_what_is_compiled_ahead_is_what_runs_call(files, tmp_path):
    fastcal.calibrate(files.platforms, out=tmp_path)
    fastcal.calibrate({name: files.platforms[name] for name in ("qpcr", "rnaseq")}, variance_ratio=1.0)
    result = fastcal.calibrate(files.platforms, samples=files.samples, model="cohort")
    result.compare("treated", "control", by="group")
    result.outliers()
    uncalled = [
        name for name in ahead.SIGNATURES if ahead.signature(name) not in ahead.named(name).signatures
    ]
    assert uncalled == []


@pytest.fixture
def started(monkeypatch):
    """The processes that were started."""
    processes, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: processes.append(start(*a, **k)) or processes[-1]
    )
    return processes


def test_a_second_process_fills_the_cache(started, monkeypatch, tmp_path):
    monkeypatch.setattr(ahead, "awaits_caching", lambda kernel: True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with ahead.compiling_ahead(["gene_levels.gene_readings"], threads=2):
        assert started[0].wait() == 0
    assert len(list(tmp_path.rglob("gene_levels.gene_readings.*.nbc"))) == 1


def test_a_run_waits_for_the_kernel_that_is_under_way_and_does_not_compile_it_too(
    python, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    said = python(
        """
        import time
        from fastcal.kernels import ahead, cache
        name = "long_form.kept_values"
        with ahead.compiling_ahead([name], threads=2):
            while not cache.under_way:
                time.sleep(0.001)
            ahead.named(name).compile(ahead.signature(name))
        print(sum(ahead.named(name).stats.cache_hits.values()), cache.under_way)
        """
    )
    assert said.stdout.split() == ["1", "{}"]


def test_there_is_one_such_process_and_it_ends_with_the_run_that_fails(started, monkeypatch):
    monkeypatch.setattr(ahead, "awaits_caching", lambda kernel: True)
    names = list(ahead.SIGNATURES)
    with pytest.raises(KeyError), ahead.compiling_ahead(names, 2), ahead.compiling_ahead(names, 2):
        raise KeyError
    assert [process.returncode is None for process in started] == [False]


def test_none_is_started_for_a_cached_kernel_for_one_thread_or_without_python(started, stored, monkeypatch):
    names = ["weights.pattern_weights"]
    with ahead.compiling_ahead(names, threads=2):
        monkeypatch.setattr(ahead, "awaits_caching", lambda kernel: True)
    with ahead.compiling_ahead(names, threads=1):
        monkeypatch.setattr(sys, "executable", "no such program")
    with ahead.compiling_ahead(names, threads=2):
        assert started == []

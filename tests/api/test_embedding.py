"""fastcal inside other programs, each in a process of its own."""

import shutil
from pathlib import Path

import pytest

import fastcal


def test_several_threads_may_call_at_once(python):
    python("""
        from concurrent.futures import ThreadPoolExecutor
        import fastcal

        def work(seed):
            data = fastcal.simulate(genes=800, samples=6, seed=seed)
            result = fastcal.calibrate(data.platforms, batch_size=2, threads=2)
            return result.levels(), result.compare("S1", "S2")

        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(work, range(8)))
        for seed, tables in enumerate(together):
            assert all(ours.equals(alone) for ours, alone in zip(tables, work(seed)))
    """)


def test_a_child_forked_after_a_call_may_call_too(python):
    python("""
        import multiprocessing
        import numpy as np
        import fastcal

        data = fastcal.simulate(genes=500, samples=3)
        values = np.random.default_rng(0).normal(size=(3, 4, 200)) + np.arange(200) / 10

        def work():
            result = fastcal.calibrate(data.platforms)
            level = fastcal.calibrate_arrays(values, threads=2).level
            return result.levels()["S1"].to_list(), level.tolist()

        expected = work()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(work).get(200) == expected
    """)


def test_a_forked_child_may_be_the_first_to_import_fastcal(python):
    python("""
        import multiprocessing
        import polars as pl

        def work():
            import fastcal
            return fastcal.simulate(genes=500, samples=3).platforms["rnaseq"].shape

        pl.DataFrame({"a": range(1000)}).group_by("a").len()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(work).get(200) == (500, 4)
    """)


@pytest.mark.slow
def test_no_writable_cache_is_needed(python, tmp_path):
    package = shutil.copytree(
        Path(fastcal.__file__).parent, tmp_path / "fastcal", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where a folder should be stops even root from writing.
    (blocked := package / "kernels/__pycache__").touch()
    code = """
        import fastcal
        print(fastcal.__file__, fastcal.compare_arrays([[3], [0]], [[3], [4]], [(0, 1)]).statistic[0, 0])
    """
    printed = python(
        code, **dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    ).stdout
    assert printed == f"{package / '__init__.py'} 0.6\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_library_is_silent_and_changes_neither_settings_nor_inputs(python):
    printed = python("""
        import logging, os, random
        import matplotlib, numba, numpy as np, polars as pl, pyarrow as pa, scipy.optimize, scipy.stats

        def settings():
            return repr([
                os.environ, os.getcwd(), np.geterr(), np.random.get_state(), random.getstate(),
                pa.cpu_count(), pl.Config.state(), dict.items(matplotlib.rcParams),
                logging.root.handlers, logging.root.level,
            ])

        before = settings()
        import fastcal
        data = fastcal.simulate(genes=300, samples=4, qpcr_genes=40)
        tables = {name: table.to_pandas() for name, table in data.platforms.items()}
        copies = {name: table.copy() for name, table in tables.items()}
        result = fastcal.calibrate(tables | {"qpcr": fastcal.Platform(tables["qpcr"], scale="ln")})
        result.report(comparison=result.compare("S1", "S2", test="paired"))
        assert "few_anchors" in result.findings()["kind"]
        assert settings() == before
        assert all(tables[name].equals(copies[name]) for name in tables)
    """)
    assert (printed.stdout, printed.stderr) == ("", "")

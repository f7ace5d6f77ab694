import gc
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import fastcal
from bench.studies.public_data import Maqc
from fastcal.cli.main import main

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# Hypothesis mixes in constants from the loaded modules, so its examples would follow the tests' order.
providers._get_local_constants = lambda: providers._local_constants

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure():
    # The workers inherit this. Each has a core, and further threads inside its matrix products only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """Tests that start processes come last, when the kernels are compiled and none need do it twice."""
    items.sort(key=lambda item: bool({"python", "client"} & set(item.fixturenames)))
    # What was imported stays to the end, so the garbage collector need not walk it again and again.
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A skip fails if it is for data that is there, or if `.ci/run` has found all that any test needs."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail"):
        *_, reason = report.longrepr
        if os.environ.get("FASTCAL_NO_SKIPS") or (SHARED.is_dir() and SHARED.name in reason):
            report.outcome, report.longrepr = "failed", f"This test must run here. {reason}"
    return report


@pytest.fixture(scope="session")
def unavailable():
    """Skips a test that lacks something."""
    return pytest.skip


@pytest.fixture(scope="session")
def shared(unavailable):
    if not SHARED.is_dir():
        unavailable("the third-party data is not in a folder named shared beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def maqc(shared):
    return Maqc(shared / "data/maqc")


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="table.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command, checks its exit status, and returns what it printed."""
    # What is printed must not depend on the machine's speed.
    monkeypatch.setattr("fastcal.cli.progress._SECONDS_BETWEEN_LINES", 3600)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A small simulated cohort on disk, which no test may change."""
    return fastcal.simulate(
        genes=1000, samples=12, qpcr_genes=300, seed=1, out=tmp_path_factory.mktemp("cohort")
    )


@pytest.fixture(scope="session")
def stored(files, tmp_path_factory):
    """That cohort's result, in three parts, which no test may change either."""
    return fastcal.calibrate(
        files.platforms, samples=files.samples, batch_size=5, out=tmp_path_factory.mktemp("result")
    )


@pytest.fixture(scope="session")
def tables(files):
    """The command line's options for that cohort."""
    return [*(f"--{name}={path}" for name, path in files.platforms.items()), f"--samples={files.samples}"]


@pytest.fixture
def python(tmp_path):
    """Runs code in a fresh interpreter, checks its exit status, and returns what it printed."""

    def run(code, *arguments, status=0, timeout=240, **environment):
        command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=timeout,
            cwd=tmp_path,
            env=os.environ | environment,
        )
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def cluster(tmp_path):
    """Two workers within this process, which start quickly and see what a test has patched."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as cluster:
        yield cluster

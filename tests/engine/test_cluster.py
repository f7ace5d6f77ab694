import os
import pkgutil
import signal
import threading

import pytest
from distributed import Client, LocalCluster

import fastcal
from fastcal import InputError, ResultError
from fastcal.engine import cluster as engine
from fastcal.engine import job
from tests.cohorts import assert_identical, frames, small


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(client, cli, tables, stored, tmp_path):
    data, workers, parts_at_kill = (
        fastcal.simulate(genes=300, samples=60),
        list(client.run(os.getpid).values()),
        [],
    )

    def kill_one(done, total):
        if not parts_at_kill:
            os.kill(workers[0], signal.SIGKILL)
            parts_at_kill.append(len(list(tmp_path.glob("survived/calibrated/*"))))

    found = fastcal.calibrate(
        data.platforms, batch_size=1, out=tmp_path / "survived", scheduler=client, progress=kill_one
    )
    assert parts_at_kill[0] < 60
    assert_identical(found, fastcal.calibrate(data.platforms))

    cli("calibrate", *tables, "--scheduler", client.scheduler.address, "--out", tmp_path / "by address")
    assert_identical(fastcal.load(tmp_path / "by address"), stored)


def test_a_cluster_will_do_in_place_of_a_client(cluster, files, stored, tmp_path):
    found = fastcal.calibrate(
        files.platforms, samples=files.samples, out=tmp_path / "result", scheduler=cluster
    )
    assert_identical(found, stored)


def test_a_worker_that_outlives_its_run_cannot_touch_the_next(cluster, monkeypatch, tmp_path):
    out, compute = tmp_path / "result", job.Job.compute
    stalled, woken = threading.Event(), threading.Event()

    def stall_once(self, chunk):
        computed = compute(self, chunk)
        if chunk == 0 and not stalled.is_set():
            stalled.set()
            woken.wait(60)
        return computed

    def interrupt(done, total):
        assert stalled.wait(60)
        raise KeyboardInterrupt

    def wake(done, total):
        if done == total:
            woken.set()
            for worker in cluster.workers.values():
                worker.executor.shutdown(wait=True)

    monkeypatch.setattr(job.Job, "compute", stall_once)
    with pytest.raises(KeyboardInterrupt):
        fastcal.calibrate(frames(small(1)), batch_size=1, out=out, scheduler=cluster, progress=interrupt)
    found = fastcal.calibrate(frames(small(2)), batch_size=1, out=out, overwrite=True, progress=wake)
    assert_identical(found, fastcal.calibrate(frames(small(2))))


def test_a_wait_for_workers_is_mentioned_and_a_lost_scheduler_explained(cluster, monkeypatch, tmp_path):
    out, warnings = tmp_path / "result", []

    def stop_the_scheduler(message):
        warnings.append(message)
        cluster.close()

    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    monkeypatch.setattr(engine, "_SECONDS_BETWEEN_CHECKS", 0.05)
    monkeypatch.setattr(engine, "_SECONDS_TO_CONNECT", 1)
    with monkeypatch.context() as patch, pytest.raises(ResultError, match=r"scheduler was lost.*resume=True"):
        patch.setattr(engine.log, "warning", stop_the_scheduler)
        fastcal.calibrate(frames(small()), out=out, scheduler=cluster.scheduler_address)
    assert "has no workers" in warnings[0] and "resume=True" in warnings[0]
    assert_identical(
        fastcal.calibrate(frames(small()), out=out, resume=True), fastcal.calibrate(frames(small()))
    )


def lacking(*arguments):
    raise ModuleNotFoundError("No module named 'fastcal'")


def test_a_scheduler_or_a_worker_without_fastcal_is_explained(cluster, monkeypatch, tmp_path):
    options = {"platforms": frames(small()), "out": tmp_path / "result", "scheduler": cluster}
    with monkeypatch.context() as patch, pytest.raises(InputError, match="scheduler cannot import fastcal"):
        patch.setattr(pkgutil, "resolve_name", lacking)
        fastcal.calibrate(**options)
    monkeypatch.setattr(job.Job, "compute", lacking)
    with pytest.raises(ResultError, match=r"worker cannot import fastcal.*resume=True"):
        fastcal.calibrate(**options)

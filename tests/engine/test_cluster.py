import os
import signal

import pytest
from distributed import Client, LocalCluster

import fastcal
from tests.cohorts import assert_identical


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_that_loses_a_worker_gives_the_same_result(client, cli, tables, stored, tmp_path):
    data, workers, parts_at_kill = (
        fastcal.simulate(genes=300, samples=150),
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
    assert parts_at_kill[0] < 150
    assert_identical(found, fastcal.calibrate(data.platforms))

    cli("calibrate", *tables, "--scheduler", client.scheduler.address, "--out", tmp_path / "by address")
    assert_identical(fastcal.load(tmp_path / "by address"), stored)

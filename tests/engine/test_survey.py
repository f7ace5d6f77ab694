"""The engine's side of a survey, with the least model that needs one."""

import weakref
from dataclasses import replace

import numpy as np
import pytest

import fastcal
from fastcal.dataset import dataset
from fastcal.engine import job
from fastcal.models.linear.model import LinearModel
from fastcal.models.registry import MODELS
from tests.cohorts import assert_identical, frames, small

PLATFORMS = frames(small(samples=23))


class Centring(LinearModel):
    """The linear model, less the cohort's mean reference value, which it keeps in the pool's intercepts."""

    name, surveys = "centring", True

    def pilot(self, source):
        return replace(super().pilot(source), pilot={"weight": np.array(1 / 3), "survey": np.arange(23)})

    def gather(self, chunks):
        sums, seen = np.zeros(2), []
        for chunk in chunks:
            assert not any(earlier() for earlier in seen)
            seen.append(weakref.ref(chunk))
            for row in chunk.values[0]:
                sums += self.calibration.pilot["weight"] * np.array([row.mean(), 1])
        return {"sums": sums}

    def conclude(self, moments):
        pool = self.calibration.pool
        working = pool.fit.working.copy()
        working[0, 0] = np.divide(*moments["sums"])
        return replace(self.calibration, pool=replace(pool, fit=replace(pool.fit, working=working)), pilot={})

    def calibrate(self, chunk, fit, out=None):
        levels = super().calibrate(chunk, fit, out)
        return replace(levels, level=levels.level - self.calibration.pool.fit.working[0, 0])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setitem(MODELS, "centring", f"{__name__}:Centring")
    monkeypatch.setattr(job, "BLOCK_SAMPLES", 5)
    monkeypatch.setattr(dataset, "_CHUNK_CELLS", 800)


@pytest.fixture(params=["centring", "cohort"])
def calibrate(request):
    return lambda **options: fastcal.calibrate(PLATFORMS, model=request.param, **options)


def test_threads_chunks_and_a_cluster_change_no_bit(calibrate, cluster, tmp_path):
    expected = calibrate(threads=1)
    assert not expected.levels().equals(fastcal.calibrate(PLATFORMS).levels())
    assert_identical(calibrate(threads=3, batch_size=7, out=tmp_path / "threads"), expected)
    assert_identical(calibrate(batch_size=4, out=tmp_path / "cluster", scheduler=cluster), expected)


@pytest.mark.parametrize(("stop_at", "blocks_left"), [(5, 3), (15, 0)], ids=["survey", "calibration"])
def test_an_interruption_in_either_pass_loses_no_work_and_changes_no_bit(
    calibrate, monkeypatch, tmp_path, stop_at, blocks_left
):
    def interrupt(done, total):
        if done >= stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(out=tmp_path, progress=interrupt)
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("calibrated/*")}
    gather, gathered = job.Job.gather, []
    monkeypatch.setattr(job.Job, "gather", lambda self, block: gathered.append(block) or gather(self, block))
    resumed = calibrate(out=tmp_path, resume=True)
    assert len(gathered) == blocks_left and bool(finished) == (blocks_left == 0)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert_identical(resumed, calibrate())
    assert_identical(calibrate(out=tmp_path, resume=True), resumed)


def test_work_that_was_damaged_while_it_waited_is_done_again(calibrate, tmp_path):
    def interrupt(done, total):
        if done >= 15:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(out=tmp_path, progress=interrupt)
    for name in (
        ".fastcal-work/batches/survey-0.receipt",
        ".fastcal-work/batches/0.receipt",
        "calibrated/part-000001.parquet",
    ):
        content = bytearray((tmp_path / name).read_bytes())
        content[len(content) // 2] ^= 1
        (tmp_path / name).write_bytes(content)
    assert_identical(calibrate(out=tmp_path, resume=True), calibrate())


def test_progress_rises_to_the_number_of_samples_through_both_passes(calibrate):
    counts = []
    calibrate(progress=lambda done, total: counts.append((done, total)))
    assert counts == sorted(counts) and counts[0] == (2, 23) and counts.count((23, 23)) == 1

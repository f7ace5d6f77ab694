import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import fastcal
from fastcal.store import wide
from tests.cohorts import PAPER, covered, matrix_of


@pytest.mark.parametrize("setting", PAPER)
def test_calibration_recovers_what_was_simulated(setting):
    data = fastcal.simulate(genes=1000, samples=100, setting=setting, missing=0)
    result = fastcal.calibrate(data.platforms)
    means = result.parameters.group_by("platform", maintain_order=True).agg(
        pl.col("intercept", "slope", "variance").mean()
    )
    assert pytest.approx(np.array(PAPER[setting]), abs=0.04) == means.drop("platform").to_numpy().T
    assert 0.93 < covered(result, matrix_of(data.truth.sort("gene"))).mean() < 0.97


def test_written_tables_equal_those_in_memory_and_have_one_row_group(tmp_path, monkeypatch):
    monkeypatch.setattr(wide, "_RESIDENT_BYTES", 1000)
    held, written = (fastcal.simulate(genes=333, samples=9, missing=0.2, out=out) for out in (None, tmp_path))
    for name, path in written.platforms.items():
        assert (
            pl.read_parquet(path).equals(held.platforms[name]) and pq.read_metadata(path).num_row_groups == 1
        )
        assert np.isnan(matrix_of(held.platforms[name])).mean() == pytest.approx(0.2, abs=0.03)

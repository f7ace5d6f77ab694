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


def test_a_seed_gives_the_numbers_that_it_gave_in_the_first_release():
    data = fastcal.simulate(genes=20, samples=3, seed=5, gene_effects=0.5, missing=0)
    released = [2.778590767107748, 6.900729522901614, 13.27272734758444]
    assert [table["S3"][0] for table in data.platforms.values()] == pytest.approx(released, rel=1e-12)


def test_each_gene_has_its_own_offset_slope_noise_and_biological_spread():
    spreads = {"offset_sd": 2, "slope_spread": 0.3, "noise_spread": 0.4, "biological_spread": 0.2}
    data = fastcal.simulate(genes=1000, samples=300, missing=0, changed=0, biological_sd=4, **spreads)
    truth, rnaseq = (matrix_of(table.sort("gene")) for table in (data.truth, data.platforms["rnaseq"]))
    true_change, seen_change = (values - values.mean(axis=0) for values in (truth, rnaseq))
    slope = (true_change * seen_change).mean(axis=0) / true_change.var(axis=0)
    found = {
        "offset_sd": (rnaseq - truth).mean(axis=0).std(),
        "slope_spread": np.log(slope).std(),
        "noise_spread": np.log((seen_change - slope * true_change).std(axis=0)).std(),
        "biological_spread": np.log(truth.std(axis=0)).std(),
    }
    assert found == pytest.approx(spreads, rel=0.1)


def test_a_bridged_cohort_is_the_whole_one_less_some_columns():
    whole, bridged = (fastcal.simulate(genes=30, samples=7, bridge_samples=n) for n in (None, 2))
    assert bridged.samples["study"].to_list() == ["bridge"] * 2 + ["microarray"] * 2 + ["rnaseq"] * 3
    for name, table in bridged.platforms.items():
        measured = bridged.samples.filter(pl.col("study").is_in(["bridge", name]))["sample"]
        assert table.equals(whole.platforms[name].select("gene", *measured))

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from bench.studies import paired
from tests.cohorts import frames

TESTS = ["z", "paired"]


@pytest.fixture(scope="module")
def cohort():
    """Twelve bridge samples, then one RNA on all platforms, on the array, and twice on RNA-Seq."""
    random = np.random.default_rng(0)
    change = random.normal(size=(16, 1500))
    change[12:] = change[12]
    values = random.normal(0, 3, 1500) + random.normal(0, 0.7, (3, 1, 1500))
    values = values + random.lognormal(0, 0.2, (3, 1, 1500)) * change + random.normal(0, 0.25, (3, 16, 1500))
    values[0, :, 400:] = values[0, 13:] = values[2, 13] = values[1, 14:] = np.nan
    return fastcal.calibrate(frames(values), model="cohort"), change


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("pair", [("s12", "s13"), ("s13", "s14"), ("s14", "s15")])
def test_one_rna_does_not_differ_from_itself_on_any_platforms(cohort, test, pair):
    table = cohort[0].compare(*pair, test=test)
    assert table["p_value"].count() > 1400 and 0.02 < (table["p_value"] < 0.05).mean() < 0.08


def test_changes_are_not_shrunk(cohort):
    result, change = cohort
    found = result.compare("s0", "s1")["log2_fold_change"]
    assert np.polyfit(change[0] - change[1], found, 1)[0] == pytest.approx(1, abs=0.05)


def test_the_bridge_s_error_counts_only_across_platforms(cohort, monkeypatch):
    def errors():
        return [cohort[0].compare(first, "s14")["se"] for first in ("s13", "s15")]

    across, within = errors()
    monkeypatch.setattr(type(cohort[0]._analysis.model), "bias_covariance", lambda *_: np.zeros((3, 3, 1500)))
    across_without, within_without = errors()
    assert (across > across_without).all() and (within == within_without).all()


def test_incomparable_readings_are_tested_only_within_their_platform(cohort, monkeypatch):
    on_array = np.arange(3)[:, None] == np.ones(1500)
    monkeypatch.setattr(type(cohort[0]._analysis.model), "incomparable", on_array)
    assert set(cohort[0].compare("s13", "s14")["reason"]) == {"no_common_platform"}
    alone, together = (cohort[0].compare("s12", "s13", platform=name) for name in ("microarray", None))
    assert alone["p_value"].count() == 1500
    assert_frame_equal(alone.drop("mean_level"), together.drop("mean_level"))


def test_many_pairs_and_the_overlap_agree_with_single_comparisons(cohort, tmp_path):
    result = cohort[0]
    result.compare_many([("s0", "s1"), ("s13", "s2")], out=tmp_path / "many.parquet")
    many = pl.read_parquet(tmp_path / "many.parquet").filter(first="s13").drop("first", "second")
    assert_frame_equal(many, result.compare("s13", "s2"))
    overlap = result.overlap("s0", "s1", platform="rnaseq")
    assert overlap["calibrated"].sum() == result.compare("s0", "s1")["significant"].sum()


def test_the_paired_test_is_not_misled_by_outliers_on_one_platform():
    cohort = paired.two_in_a_cohort(0, changed=0)[0]
    # In the cohort itself, the outliers would raise their own genes' noise.
    stored = cohort.calibrate()
    cohort.values["rnaseq"][::50, 0] += 4
    result = cohort.calibrate(using=stored)
    z_calls, calls = (result.compare(*cohort.samples[:2], test=test)["significant"].sum() for test in TESTS)
    assert z_calls > 10 and calls < z_calls / 3


@pytest.mark.parametrize(
    "design", ["flexible", "cohort, the array as log ratios", "cohort, one library twice as noisy"]
)
def test_both_tests_keep_their_level_and_find_changes(design):
    for small, _, found in paired.by_model(design, runs=1).values():
        assert small < 0.07 and found > 0.1


@pytest.mark.parametrize("test", TESTS)
def test_the_order_of_a_cohort_s_platforms_does_not_matter(test):
    cohort = paired.two_in_a_cohort(0, changed=0.1)[0].hiding(qpcr=[0], microarray=[1])
    first, second = (
        given.calibrate(reference="qpcr").compare(*cohort.samples[:2], test=test).sort("gene")
        for given in (cohort, cohort.only("rnaseq", "microarray", "qpcr"))
    )
    assert_frame_equal(first, second, rel_tol=1e-6)


def test_a_cohort_s_z_test_is_not_called_too_cautious(cohort, caplog):
    cohort[0].compare("s0", "s1")
    assert "too cautious" not in caplog.text

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal import InputError, ResultError
from tests.translation.conftest import coverage, make_pair, rmse, values_of

FORMATS = Path(__file__).parents[1] / "store/formats"


def translated(result, samples=range(100, 200), **options):
    return [values_of(result.translate("rnaseq", value=one, **options), samples) for one in ("level", "se")]


def test_what_was_measured_is_given_as_measured_with_no_error(pair, result):
    level, se = translated(result, range(100))
    np.testing.assert_array_equal(level, pair.rnaseq[:100])
    assert (se == 0).all()


def test_hidden_values_are_predicted_better_than_by_each_genes_regression(pair, result):
    x, y = (values[:40] - values[:40].mean(axis=0) for values in (pair.array, pair.rnaseq))
    slope = (x * y).sum(axis=0) / (x * x).sum(axis=0)
    plain = pair.rnaseq[:40].mean(axis=0) + slope * (pair.array[100:] - pair.array[:40].mean(axis=0))
    assert rmse(translated(result)[0], pair.rnaseq[100:]) < 0.95 * rmse(plain, pair.rnaseq[100:])


@pytest.mark.parametrize("n_bridge", [6, 12, 80])
def test_intervals_cover_whatever_the_bridge(pair, n_bridge):
    assert 0.92 < coverage(*translated(pair.calibrate(n_bridge)), pair.rnaseq[100:]) < 0.98


def test_genes_that_the_source_lacks_come_from_the_profile_and_noise_is_seen_for_what_it_is(pair):
    pair.array[:, :30] = np.nan
    pair.rnaseq[:, :5] = np.random.default_rng(1).normal(8, 1, (200, 5))
    result = pair.calibrate(80)
    level, se = (values[:, :30] for values in translated(result))
    truth = pair.rnaseq[100:, :30]
    assert rmse(level[:, 5:], truth[:, 5:]) < 0.75 * rmse(truth[:, 5:].mean(axis=0), truth[:, 5:])
    assert 0.92 < coverage(level, se, truth) < 0.98

    accuracy = result.translate("rnaseq", value="accuracy")
    assert accuracy["on_source"].to_list() == [False] * 30 + [True] * 120
    assert accuracy["r_squared"][:5].max() < 0.1 < 0.3 < accuracy["r_squared"][5:30].median()


def test_a_sample_with_few_genes_is_named_and_gets_wide_errors_that_cover(pair, result, caplog):
    pair.array[100:150, 20:] = np.nan
    level, se = (values[:50, 20:] for values in translated(pair.calibrate()))
    assert "under half of the genes" in caplog.text and "s100" in caplog.text
    assert np.median(se) > 2 * np.median(translated(result)[1])
    assert 0.92 < coverage(level, se, pair.rnaseq[100:150, 20:]) < 0.99


def test_gaps_on_the_target_are_filled_from_the_source_or_else_with_a_warning(pair, caplog):
    truth, pair.rnaseq[[0, 99], 7] = pair.rnaseq[[0, 99], 7], np.nan
    level, se = (values[:, 7] for values in translated(pair.calibrate(), [0, 99]))
    assert (np.abs(level - truth) < 3 * se).all() and 0 < se[0] < 0.7 * se[1]
    assert "get the gene's mean" in caplog.text


def test_a_bridge_that_is_too_small_is_refused(pair):
    with pytest.raises(InputError, match=r"too small.*needs 6.*5 on array"):
        pair.calibrate(5).translate("rnaseq")


def test_an_unknown_platform_is_refused(result):
    with pytest.raises(InputError, match="no platform 'qpcr'"):
        result.translate("qpcr")


def test_two_sources_predict_better_than_one_and_a_sample_with_no_bridge_is_left_empty(pair, result, caplog):
    second = pair.rnaseq + np.random.default_rng(2).normal(3, 0.3, pair.rnaseq.shape)
    on_array = [*range(40), *range(100, 200)]
    tables = {"rnaseq": pair.table("rnaseq", range(100)), "array": pair.table("array", on_array)}
    pair.array = second
    tables["second"] = pair.table("array", on_array)
    tables["far"] = pair.table("array", range(150, 200)).with_columns(alone=pl.col("s150"))
    table = fastcal.calibrate(tables, model="cohort", reference="rnaseq").translate("rnaseq")
    assert rmse(values_of(table), pair.rnaseq[100:]) < 0.9 * rmse(translated(result)[0], pair.rnaseq[100:])
    assert table["alone"].is_null().all() and "left empty" in caplog.text


def test_chunks_and_threads_change_nothing_but_rounding(pair, result):
    small = pair.calibrate(batch_size=7).translate("rnaseq", threads=2)
    assert_frame_equal(small, result.translate("rnaseq", threads=1), rel_tol=1e-12)


def test_new_samples_translate_by_the_bridge_of_the_result_that_they_used(pair, result):
    new = fastcal.calibrate({"array": pair.table("array", range(100, 110))}, using=result)
    for ours, theirs in zip(*(translated(one, range(100, 110)) for one in (new, result)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_new_samples_with_a_few_genes_learn_from_those_alone(pair, result, caplog):
    new = fastcal.calibrate({"array": pair.table("array", range(100, 200))[:30]}, using=result)
    assert 0.92 < coverage(*translated(new), pair.rnaseq[100:]) < 0.98
    assert "only 30 of the bridge's 150 genes" in caplog.text


def test_a_lender_that_has_moved_is_asked_for_and_another_is_refused(pair, tmp_path):
    pair.calibrate(out=tmp_path / "old")
    tables = {"array": pair.table("array", range(100, 110))}
    fastcal.calibrate(tables, using=tmp_path / "old", out=tmp_path / "new")
    expected = fastcal.load(tmp_path / "new").translate("rnaseq")

    shutil.move(tmp_path / "old", tmp_path / "moved")
    new = fastcal.load(tmp_path / "new")
    with pytest.raises(ResultError, match="cannot be found"):
        new.translate("rnaseq")
    with pytest.raises(ResultError, match="not the one that lent"):
        new.translate("rnaseq", using=make_pair(seed=1).calibrate())
    assert_frame_equal(new.translate("rnaseq", using=tmp_path / "moved"), expected)


def test_a_stored_result_of_format_2_translates_and_lends():
    old = fastcal.load(FORMATS / "v2/cohort")
    whole = old.translate("rnaseq")
    assert whole.shape == (120, 13) and whole.null_count().sum_horizontal().item() == 0

    new = fastcal.calibrate({"microarray": old.translate("microarray")}, using=old)
    assert np.corrcoef(*(one["S1"] for one in (new.translate("rnaseq"), whole)))[0, 1] > 0.99
    assert (new.score({"mean": whole["gene"][:9]}, on="rnaseq")["se"] > 0).all()


def test_the_linear_model_translates_too(stored):
    se = stored.translate("rnaseq", value="se").drop("gene").to_numpy()
    assert np.isfinite(se).all() and 0 < (se > 0).mean() < 0.1


def test_the_command_writes_the_accuracy_beside_the_table_and_says_what_it_is_not_for(cli, pair, tmp_path):
    result = pair.calibrate(out=tmp_path / "result")
    words = "translate", result.path, "--to", "rnaseq", "--out", tmp_path / "levels.tsv.gz"
    assert "To test genes, use" in cli(*words).out
    assert_frame_equal(fastcal.convert(tmp_path / "levels.tsv.gz"), result.translate("rnaseq"))
    accuracy = pl.read_csv(tmp_path / "levels.accuracy.tsv", separator="\t")
    assert_frame_equal(accuracy, result.translate("rnaseq", value="accuracy"))
    assert "--overwrite" in cli(*words, status=2).err

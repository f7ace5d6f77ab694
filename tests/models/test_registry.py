"""A new model is its own code and one line in the registry. Everything else then works with it."""

import numpy as np
import polars as pl
import pytest

import fastcal
from fastcal.models.registry import MODELS
from tests.cohorts import covered, frames, matrix_of, measure, nested

SHIFTS = [0, 9, 5]
SAMPLES = [f"s{place}" for place in range(8)]
CHANGED = {f"g{place:05}" for place in range(0, 600, 20)}


@pytest.fixture(scope="module")
def truth():
    levels = np.tile(np.random.default_rng(0).normal(0, 4, 600), (8, 1))
    levels[4:, ::20] += 4
    return levels


@pytest.fixture(scope="module")
def result(truth, tmp_path_factory):
    values = nested(measure(np.random.default_rng(1), truth, (SHIFTS, [1, 1, 1], [0.25] * 3)), 300, 450)
    sheet = pl.DataFrame({"column": SAMPLES, "sample": SAMPLES, "group": ["before"] * 4 + ["after"] * 4})
    out = tmp_path_factory.mktemp("toy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "toy", "tests.models.toy:ToyModel")
        fastcal.calibrate(frames(values), samples=sheet, model="toy", batch_size=3, out=out)
        yield fastcal.load(out)


def test_it_calibrates_and_is_stored_under_its_own_names(result, truth):
    assert set(result.samples["model"]) == {"toy"} and "mean_anchor" in result.terms["term"]
    first = result.parameters.filter(sample="s0")
    assert first["intercept"].to_list() == pytest.approx(SHIFTS, abs=0.15)
    assert first["slope"].to_list() == [1, 1, 1]
    assert 0.93 < covered(result, truth).mean() < 0.97
    np.testing.assert_array_equal(result.to_anndata().X, matrix_of(result.levels()))


@pytest.mark.parametrize(
    "arguments",
    [
        {"first": "s4", "second": "s0"},
        {"first": "s4", "second": "s0", "test": "paired"},
        {"first": "after", "second": "before", "by": "group"},
        {"first": "after", "second": "before", "by": "group", "platform": "rnaseq"},
    ],
    ids=["z", "paired", "groups", "one platform"],
)
def test_every_comparison_finds_the_changed_genes(result, arguments):
    called = set(result.compare(**arguments).filter("significant")["gene"])
    assert len(called & CHANGED) >= 27 and len(called - CHANGED) <= 5


def test_it_is_regressed(result):
    called = set(result.regress("~ group").filter("significant")["gene"])
    assert len(called & CHANGED) >= 27 and len(called - CHANGED) <= 5


def test_it_is_applied_to_new_samples(result, truth):
    values = measure(np.random.default_rng(2), truth, (SHIFTS, [1, 1, 1], [0.25] * 3))
    new = fastcal.calibrate({"rnaseq": frames(values)["rnaseq"]}, using=result)
    assert set(new.samples["model"]) == {"toy"} and 0.92 < covered(new, truth).mean() < 0.98


def test_it_is_validated(result):
    scores = result.validate().filter(
        pl.col("sample").is_null(), model="toy", predictor="calibrated", third="all"
    )
    # The reference's own error, and that of the mean of two other platforms.
    assert scores["rmse"].item() == pytest.approx(np.sqrt(0.25 + 0.25 / 2), rel=0.05)
    assert result.outliers().height <= 5


def test_it_is_summarised_and_reported(result):
    assert "toy" in result.summary() and "toy model" in result._repr_html_()
    page = result.report(comparison=result.compare("s4", "s0"))
    assert "toy" in page and "<img" in page


def test_the_command_takes_it(result, tables, cli, tmp_path):
    assert "toy" in cli("calibrate", *tables, "--model", "toy", "--out", tmp_path / "result").out

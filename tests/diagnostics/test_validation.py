import logging

import numpy as np
import polars as pl
import pytest

import fastcal
from bench.studies.cohort_data import simulated
from bench.studies.simulation import Simulation
from tests.cohorts import frames, measure, small


def overall(values, **options):
    return (
        fastcal.calibrate(frames(values)).validate(**options).filter(pl.col("sample").is_null(), third="all")
    )


def test_held_out_errors_are_those_of_the_model(caplog):
    caplog.set_level(logging.INFO, "fastcal")
    table = overall(small(samples=10, genes=600, sizes=(500, 600)))
    error_variance = {"calibrated": 1 / (0.75**2 / 1.2 + 1), "microarray": 1.2 / 0.75**2, "rnaseq": 1}
    assert dict(table.select("predictor", "rmse").rows()) == pytest.approx(
        {name: np.sqrt(0.8 + own) for name, own in error_variance.items()}, rel=0.03
    )
    assert table["coverage"].is_between(0.93, 0.97).all() and (table["bias"].abs() < 0.05).all()
    assert "helps" in caplog.text


def test_it_says_so_when_combining_does_not_help(caplog):
    caplog.set_level(logging.INFO, "fastcal")
    values = small()
    values[1] += np.random.default_rng(1).normal(0, 6, values[1].shape)
    overall(values)
    assert "makes no real difference" in caplog.text


def test_the_flexible_model_can_be_set_beside_the_linear_one():
    assert overall(small(samples=1), model="flexible")["model"].value_counts(sort=True)[
        "count"
    ].to_list() == [3, 3]


def test_a_borrowed_calibration_without_its_reference_cannot_be_validated():
    tables = frames(small())
    source = fastcal.calibrate(tables)
    del tables["qpcr"]
    with pytest.raises(fastcal.InputError, match="takes the reference, qpcr"):
        fastcal.calibrate(tables, using=source).validate()


def scores(result, **options):
    """The overall RMSE and coverage, by model and predictor."""
    table = result.validate(**options).filter(pl.col("sample").is_null(), third="all")
    return {(row["model"], row["predictor"]): row for row in table.rows(named=True)}


@pytest.fixture(scope="module")
def cohort():
    return simulated(300, 20, 0, n_panel=150)


def test_across_samples_the_cohort_model_beats_the_linear_one_and_each_platform(cohort, caplog):
    caplog.set_level(logging.INFO, "fastcal")
    found = scores(cohort.calibrate(), across="samples")
    assert len(found) == 6 and {row["n_genes"] for row in found.values()} == {20 * 150}
    own = found.pop(("cohort", "calibrated"))
    assert own["rmse"] < 0.97 * min(row["rmse"] for row in found.values())
    assert 0.92 < own["coverage"] < 0.97
    assert "helps" in caplog.text


@pytest.mark.parametrize("model", ["linear", "flexible", "cohort"])
def test_across_samples_lasting_gene_effects_cancel_and_noise_does_not(model):
    random = np.random.default_rng(0)
    truth = random.normal(0, 5, 300) + random.normal(0, 3, (12, 300))
    values = measure(random, truth, ([0, 9, 5], [1, 1, 1], [1, 1, 1]), shared=0.75)
    result = fastcal.calibrate(frames(values), model=model)
    # The reference's error, and that of the mean of two platforms. A quarter of each is noise.
    within, between = np.sqrt(0.25 * 1.5), np.sqrt(1.5)
    # The cohort model also has each gene's slopes and weights to learn, from ten samples.
    assert within * 0.95 < scores(result, across="samples")[model, "calibrated"]["rmse"] < within * 1.25
    assert scores(result)[model, "calibrated"]["rmse"] == pytest.approx(between, rel=0.1)


def test_a_hidden_value_does_not_reach_its_own_prediction(cohort):
    """Were the reference seen, the levels would follow its noise, and the error would be less than that."""
    noise = np.random.default_rng(1).normal(0, 3, cohort.truth.shape)
    noisy = cohort.with_values(qpcr=cohort.values["qpcr"] + noise).calibrate()
    for across in "samples", "genes":
        assert scores(noisy, across=across)["cohort", "calibrated"]["rmse"] > 2.95


def test_a_bridge_between_two_platforms_is_validated_on_its_shared_samples(cohort):
    bridged = cohort.only("rnaseq", "microarray").hiding(rnaseq=range(10, 15), microarray=range(15, 20))
    for across in "samples", "genes":
        table = bridged.calibrate().validate(across=across)
        assert set(table["sample"]) == {None, *cohort.samples[:10]}
        assert set(table["model"]) == {"linear", "cohort"}
    with pytest.raises(fastcal.InputError, match=r"on rnaseq and another platform.*S0012"):
        bridged.calibrate().validate(cohort.samples[8:13], across="samples")


def test_models_are_compared_on_the_same_samples(cohort, caplog):
    caplog.set_level(logging.INFO, "fastcal")
    found = scores(cohort.hiding(microarray=[0, 1]).calibrate())
    assert {row["n_genes"] for row in found.values()} == {18 * 150}
    assert "2 sample(s) are left out" in caplog.text


def test_a_platform_is_not_called_the_best_for_lacking_the_worst_samples(cohort, caplog):
    caplog.set_level(logging.INFO, "fastcal")
    microarray = cohort.values["microarray"].copy()
    microarray[:, 0] += np.random.default_rng(0).normal(0, 2, 300)
    found = scores(cohort.with_values(microarray=microarray).hiding(rnaseq=[0]).calibrate(), across="samples")
    assert found["cohort", "calibrated"]["rmse"] > 1.02 * found["cohort", "rnaseq"]["rmse"]
    assert "does harm" not in caplog.text


def test_a_cohort_result_is_validated_alike_from_its_folder(cohort, tmp_path):
    cohort.calibrate(out=tmp_path / "result")
    stored, held = scores(fastcal.load(tmp_path / "result")), scores(cohort.calibrate())
    assert stored["cohort", "calibrated"] == pytest.approx(held["cohort", "calibrated"])


def test_a_stored_cohort_calibration_is_validated_across_samples_only(cohort):
    borrower = cohort.calibrate(using=cohort.calibrate())
    assert {model for model, _ in scores(borrower, across="samples")} == {"cohort"}
    with pytest.raises(fastcal.InputError, match="Give `across='samples'`"):
        borrower.validate()


def test_two_samples_are_too_few_to_compare_within_genes():
    with pytest.raises(fastcal.InputError, match=r"needs 3 samples or more.*has 2"):
        fastcal.calibrate(frames(small(samples=2))).validate(across="samples")


@pytest.mark.parametrize("across", ["genes", "samples"])
def test_threads_change_no_figure(cohort, across):
    result = cohort.calibrate()
    assert result.validate(across=across, threads=1).equals(result.validate(across=across, threads=3))


def test_the_command_validates_across_samples(stored, cli):
    printed = cli("validate", stored.path, "--across", "samples", "--model", "cohort")
    assert "within genes" in printed.out + printed.err and "cohort" in printed.out


@pytest.mark.parametrize("across", ["genes", "samples"])
def test_batches_offsets_do_not_count_as_errors(across):
    def scores(batch_sd):
        cohort, random = Simulation(0, 300, x=20, y=20), np.random.default_rng(0)
        for name in "rnaseq", "array":
            cohort.measure(name, batches=random.choice(list("abc"), 40).tolist(), batch_sd=batch_sd)
        table = cohort.calibrate(batch="batch", alike="~ group").validate(across=across)
        own = table.filter(pl.col("sample").is_null(), model="cohort", predictor="calibrated", third="all")
        return own.row(0, named=True)

    slight, large = scores(0.1), scores(0.5)
    assert large["rmse"] < 1.15 * slight["rmse"] and 0.92 < large["coverage"] < 0.98


@pytest.mark.parametrize("second", [None, "rnaseq"])
def test_studies_that_share_no_sample_have_nothing_to_validate_and_no_outlying_genes(second):
    cohort = Simulation(0, 300, x=10, y=10)
    cohort.measure("array", range(14), batches=list("ab") * 7)
    if second:
        cohort.measure(second, range(14, 20))
    result = cohort.calibrate(batch="batch", alike="~ 1")
    for method in result.validate, result.outliers:
        with pytest.raises(fastcal.InputError, match=r"(nothing to validate|no disagreement).*result.report"):
            method()

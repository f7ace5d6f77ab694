"""The designs that cohorts have, on simulated data whose truth is known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastcal
from bench.studies.cohort import coverage
from bench.studies.cohort_data import centred, simulated


def relative_coverage(cohort, result, samples=slice(None)):
    error = centred(cohort.matrix(result.levels()) - cohort.truth)
    is_covered = np.abs(error) <= 1.96 * cohort.matrix(result.standard_errors(relative=True))
    return is_covered[:, samples].mean()


def relative_rmse(cohort, levels):
    return np.sqrt(np.mean(centred(levels - cohort.truth) ** 2))


def with_twin_array(cohort):
    """A second array, which has most of its error in common with the first."""
    random = np.random.default_rng(1)
    common, own = random.normal(0, [[[0.3]], [[0.15]]], (2, *cohort.truth.shape))
    twin = 7 + random.normal(0, 0.7, (len(cohort.genes), 1)) + 0.7 * cohort.truth + common + own
    return cohort.with_values(microarray=cohort.values["microarray"] + common, twin=twin)


@pytest.mark.parametrize("n_samples", [12, 40, 200])
def test_intervals_cover_95_percent_on_the_panel_and_off_it(n_samples):
    for cell, share in coverage(simulated(3000, n_samples, seed=0)).items():
        assert 0.93 <= share <= 0.97, cell


def test_levels_follow_the_samples_better_than_the_linear_models():
    cohort = simulated(1000, 30, seed=0)
    ours, linear = (cohort.matrix(cohort.calibrate(model=model).levels()) for model in ("cohort", "linear"))
    assert relative_rmse(cohort, ours) < 0.9 * relative_rmse(cohort, linear)


def test_gene_parameters_recover_the_truth():
    random = np.random.default_rng(0)
    cohort = simulated(400, 200, seed=0, n_panel=400)
    slope, offset, noise = random.uniform([[0.5], [5], [0.2]], [[1.5], [10], [0.4]], (3, 400))
    height, change = cohort.truth.mean(axis=1), centred(cohort.truth)
    values = (offset + height)[:, None] + slope[:, None] * change
    values += noise[:, None] * random.normal(size=change.shape)
    found = cohort.with_values(rnaseq=values).calibrate().gene_parameters.filter(platform="rnaseq")
    signal = slope**2 * change.var(axis=1)
    assert found["gene"].to_list() == cohort.genes and set(found["n_samples"]) == {200}
    assert_allclose(found["offset"], offset + height, atol=0.15)
    assert np.median(np.abs(found["slope"].to_numpy() / slope - 1)) < 0.05
    assert np.median(np.abs(found["variance"].to_numpy() / noise**2 - 1)) < 0.15
    assert np.median(np.abs(found["reliability"].to_numpy() - signal / (signal + noise**2))) < 0.04


def test_two_platforms_need_no_variance_ratio():
    cohort = simulated(1000, 30, seed=0, n_panel=1000).only("qpcr", "microarray")
    assert 0.92 < relative_coverage(cohort, cohort.calibrate()) < 0.98


def test_a_reference_that_few_samples_have_serves_them_all():
    cohort = simulated(1000, 40, seed=0).hiding(qpcr=range(8, 40))
    assert 0.92 < relative_coverage(cohort, cohort.calibrate(), slice(8, None)) < 0.98


def test_a_bridge_keeps_a_true_difference_between_two_studies():
    shift = np.outer(np.arange(1000) < 100, np.arange(60) >= 35) * 1.5
    cohort = simulated(1000, 60, seed=0, n_panel=1000, shift=shift).only("qpcr", "rnaseq")
    result = cohort.hiding(qpcr=range(35, 60), rnaseq=range(12, 35)).calibrate()
    levels = cohort.matrix(result.levels())
    difference = levels[:, 35:].mean(axis=1) - levels[:, 12:35].mean(axis=1)
    assert np.median(difference[:100]) == pytest.approx(1.5, abs=0.25)
    assert np.median(difference[100:]) == pytest.approx(0, abs=0.1)


def test_platforms_are_linked_through_a_third():
    cohort = simulated(1000, 45, seed=0, n_panel=1000)
    chain = cohort.hiding(qpcr=range(15, 45), microarray=range(30, 45), rnaseq=range(15))
    assert 0.92 < relative_coverage(cohort, chain.calibrate(), slice(30, None)) < 0.99


def test_declared_shared_errors_keep_intervals_honest_and_undeclared_ones_are_named():
    cohort = with_twin_array(simulated(600, 40, seed=0, n_panel=600))
    declared, undeclared = cohort.calibrate(shared_errors=[["microarray", "twin"]]), cohort.calibrate()
    assert 0.93 < relative_coverage(cohort, declared) < 0.97
    assert "correlated_errors" not in declared.notes["kind"]
    assert "microarray with twin" in undeclared.notes.filter(kind="correlated_errors")["message"].item()


def test_a_relative_platform_sharpens_changes_and_moves_no_height():
    cohort = simulated(1000, 30, seed=0, n_panel=1000)
    changes = centred(cohort.values["rnaseq"])
    tables = cohort.with_values(rnaseq=changes / changes.std(axis=1, keepdims=True)).tables()
    tables["rnaseq"] = fastcal.Platform(tables["rnaseq"], relative=True)
    with_it = cohort.matrix(fastcal.calibrate(tables, model="cohort").levels())
    without = cohort.matrix(cohort.only("qpcr", "microarray").calibrate().levels())
    assert relative_rmse(cohort, with_it) < 0.9 * relative_rmse(cohort, without)
    assert_allclose(with_it.mean(axis=1), without.mean(axis=1), atol=0.05)


def test_heights_that_only_the_reference_gives_are_said_to_be_its_own():
    cohort = simulated(300, 12, seed=0, n_panel=300).only("qpcr", "rnaseq")
    tables = cohort.with_values(rnaseq=centred(cohort.values["rnaseq"])).tables()
    tables["rnaseq"] = fastcal.Platform(tables["rnaseq"], relative=True)
    assert "unchecked_heights" in fastcal.calibrate(tables, model="cohort").notes["kind"]


@pytest.mark.parametrize("platforms", [("qpcr", "microarray", "rnaseq"), ("qpcr", "rnaseq")])
def test_a_noisy_column_is_flagged_and_gets_wider_errors(platforms):
    cohort = simulated(2000, 30, seed=0, n_panel=2000).only(*platforms)
    cohort.values["rnaseq"][:, 0] += np.random.default_rng(1).normal(0, 1.0, 2000)
    result = cohort.calibrate()
    assert result.samples.filter(pl.col("flags").list.contains("noisy"))["sample"].to_list() == ["S0000"]
    assert 0.92 < relative_coverage(cohort, result, [0]) < 0.99


def test_a_panel_on_which_most_genes_rise_keeps_the_rise():
    shift = np.outer(np.arange(2000) < 80, np.arange(30) >= 15) * 2.0
    cohort = simulated(2000, 30, seed=0, n_panel=100, shift=shift)
    levels = cohort.matrix(cohort.calibrate().levels())
    change = levels[:, 15:].mean(axis=1) - levels[:, :15].mean(axis=1)
    assert np.median(change[:80]) == pytest.approx(2, abs=0.2)
    assert np.median(change[80:100]) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(("rule", "n_loaded"), [("auto", 1), ("typical", 3)])
def test_a_samples_loading_moves_no_level(rule, n_loaded):
    cohort = simulated(1000, 12, seed=0)
    shifted = {name: own + 2 * (np.arange(12) == 0) for name, own in list(cohort.values.items())[-n_loaded:]}
    loaded = replace(cohort, values=cohort.values | shifted)
    before, after = (
        centred(cohort.matrix(one.calibrate(normalise=rule).levels())) for one in (cohort, loaded)
    )
    assert np.abs(after - before).mean() < 0.01


def test_a_failed_reference_assay_leaves_the_genes_scale_to_the_other_platforms():
    cohort = simulated(1000, 40, seed=0, n_panel=400)
    qpcr = cohort.values["qpcr"]
    qpcr[:40] = np.random.default_rng(1).normal(qpcr[:40].mean(axis=1, keepdims=True), 0.3, (40, 40))
    levels, truth = centred(cohort.matrix(cohort.calibrate().levels()))[:40], centred(cohort.truth[:40])
    assert np.median((levels * truth).sum(axis=1) / (truth**2).sum(axis=1)) == pytest.approx(1, abs=0.25)


def test_a_dead_probe_off_the_panel_leaves_the_other_platforms_slope_typical():
    cohort = simulated(1000, 40, seed=0, n_panel=400, noise=(0.05, 0.05, 0.05))
    array = cohort.values["microarray"]
    array[::10] = array.mean(axis=0) + np.random.default_rng(1).normal(0, 0.05, (100, 40))
    slopes = cohort.calibrate().gene_parameters.filter(platform="rnaseq")["slope"].to_numpy()[400::10]
    assert (slopes > 1.1 / 10).all() and (slopes < 1.1 * 10).all()

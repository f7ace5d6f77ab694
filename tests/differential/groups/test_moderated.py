"""From a formula to p-values, against limma. tests/oracles/versions.tsv has its version."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.core.threads import spans
from fastcal.differential.groups.columns import Columns
from fastcal.differential.groups.hypothesis import formula_regression
from fastcal.differential.groups.least_squares import LeastSquares, Observations
from fastcal.differential.groups.moderated import Corrections, moderated_test
from fastcal.kernels.significance import benjamini_hochberg
from fastcal.statistics.variances import Trend
from tests.cohorts import matrix_of
from tests.oracles import answers


def fitted(sheet, levels, design, term=None, contrast=None, weights=None, shares=None, batch_size=5):
    stored = SimpleNamespace(
        samples=[f"s{place}" for place in range(len(levels))], statuses=["ok"] * len(levels)
    )
    columns = Columns(stored, {name: list(map(str, values)) for name, values in sheet.items()})
    regression = formula_regression(columns, design, term, contrast)[0]
    fits = LeastSquares(regression, np.full(levels.shape[1], 8.0), 0 if shares is None else len(shares))
    for span in spans(len(levels), batch_size):
        some = (
            None if matrix is None else matrix[..., span, :].copy() for matrix in (levels, weights, shares)
        )
        fits.add(span, Observations(*some))
    return fits


def uncorrected(fits, bias_covariance=None):
    return Corrections(np.zeros((fits.n_tested, 1)), np.zeros((fits.n_tested,) * 2), bias_covariance)


def columns_of(name):
    return answers.read(name).drop("gene").to_dict(as_series=False)


@pytest.mark.parametrize(
    ("case", "design", "tested"),
    [
        ("number", "~ sex + tissue + age", {"term": "age"}),
        ("factor", "~ sex + tissue + age", {"term": "tissue"}),
        ("factor", "~ 0 + tissue + sex + age", {"term": "tissue"}),
        ("factor", "~ sex + tissue + age", {"contrast": "tissue[gut] - tissue[liver], tissue[T.gut]"}),
        ("interaction", "~ sex * age", {"term": "age:sex"}),
        ("interaction", "~ sex * age", {"contrast": "sex[m]:age"}),
        ("factors", "~ (sex + tissue)^2", {}),
        ("contrast", "~ 0 + tissue + age", {"contrast": "tissue[gut] - tissue[liver]"}),
        ("contrast", "~ tissue + age", {"contrast": "tissue[gut] - tissue[liver]"}),
        ("curve", "~ sex + poly(age, 3)", {"term": "age"}),
        ("trend", "~ sex + tissue + age", {"term": "age"}),
        ("weights", "~ sex + tissue + age", {"term": "tissue"}),
    ],
)
def test_t_f_p_and_q_match_limma_with_missing_values(case, design, tested):
    levels = matrix_of(answers.read("regression_levels"))
    weights = matrix_of(answers.read("regression_weights")) if case == "weights" else None
    trend = Trend(np.nanmean(levels, axis=0)) if case in ("trend", "weights") else None
    fits = fitted(columns_of("regression_sheet"), levels, design, weights=weights, **tested)
    found = moderated_test(fits, trend, uncorrected(fits))
    ours = [found.change, found.statistic, found.p_value, benjamini_hochberg(found.p_value[None])[0]]
    assert np.isnan(levels).any()
    limma = answers.read("limma_regressions").filter(case=case).drop("case")
    assert_allclose(ours, limma.to_numpy().T, rtol=1e-6, atol=1e-12)


def test_a_least_fold_change_matches_limma_where_missing_values_confound_some_genes():
    fits = fitted(columns_of("design"), matrix_of(answers.read("levels")), "~ batch + age + treated")
    usual, beyond = (moderated_test(fits, None, uncorrected(fits), ratio) for ratio in (1, 1.5))
    q_value = benjamini_hochberg(usual.p_value[None])[0]
    ours = [usual.change, usual.statistic, usual.p_value, q_value, beyond.statistic, beyond.p_value]
    assert_allclose(ours, answers.read("limma").to_numpy().T, rtol=1e-6, atol=1e-12)


def test_the_batches_change_no_bit():
    levels = matrix_of(answers.read("regression_levels"))
    fits = [
        fitted(columns_of("regression_sheet"), levels, "~ age + tissue", batch_size=size) for size in (1, 18)
    ]
    assert_array_equal(*(moderated_test(own, None, uncorrected(own)).p_value for own in fits))


def test_a_bias_that_a_group_shares_enters_its_contrast_once():
    random, arm = np.random.default_rng(0), np.arange(40) % 2
    shares = np.broadcast_to(np.array([arm, 1 - arm], float)[:, :, None], (2, 40, 50))
    fits = fitted({"arm": arm}, random.normal(size=(40, 50)), "~ arm", shares=shares)
    bias = np.broadcast_to([[0.5, 0.1], [0.1, 0.2]], (50, 2, 2))
    without, including = (moderated_test(fits, None, uncorrected(fits, own)).se for own in (None, bias))
    assert_allclose(including**2 - without**2, 0.5 + 0.2 - 2 * 0.1)


def test_an_f_test_keeps_its_size_when_each_group_has_a_bias_of_its_own():
    random, arm = np.random.default_rng(0), np.arange(30) % 3
    shares = np.broadcast_to(np.eye(3)[:, arm, None], (3, 30, 4000))
    levels = random.normal(size=(30, 4000)) + random.normal(size=(3, 4000))[arm]
    fits = fitted({"arm": arm}, levels, "~ C(arm)", shares=shares)
    found = moderated_test(fits, None, uncorrected(fits, np.broadcast_to(np.eye(3), (4000, 3, 3))))
    assert 0.04 < np.mean(found.p_value < 0.05) < 0.06

"""From a formula to p-values, against limma. tests/oracles/versions.tsv has its version."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.core.threads import spans
from fastcal.differential.groups.columns import Columns
from fastcal.differential.groups.fits import GeneFits, Unevenness
from fastcal.differential.groups.hypothesis import formula_regression
from fastcal.differential.table import t_test
from fastcal.kernels.significance import benjamini_hochberg
from fastcal.statistics.variances import Trend
from tests.cohorts import matrix_of
from tests.oracles import answers


def moderated(sheet, levels, design, term=None, contrast=None, *, weights=None, trend=None, **options):
    """`options` are `shares`, the `precision` of the channels' errors, `least` and `chunk_size`."""
    n_samples, n_genes = levels.shape
    stored = SimpleNamespace(samples=[f"s{place}" for place in range(n_samples)], statuses=["ok"] * n_samples)
    columns = Columns(stored, {name: list(map(str, values)) for name, values in sheet.items()})
    regression, shares = formula_regression(columns, design, term, contrast)[0], options.get("shares")
    fits = GeneFits(regression, np.full(n_genes, 8.0), 1 if shares is None else len(shares))
    for span in spans(n_samples, options.get("chunk_size", 5)):
        fits.add(span, *(None if own is None else own[..., span, :] for own in (levels, weights, shares)))
    precision = np.tile(options.get("precision", np.empty((0, 0))), (n_genes, 1, 1))
    found, nothing = (
        fits.estimate(trend, precision, np.ones(n_genes)),
        np.zeros((regression.n_tested, n_genes)),
    )
    if regression.n_tested > 1:
        statistic, p_value = fits.f_test(found, nothing, nothing, Unevenness())
        return SimpleNamespace(change=nothing[0] * np.nan, statistic=statistic, p_value=p_value)
    change, (variance, df) = found.coefficients[0], found.t_variance(0, np.inf)
    statistic, p_value = t_test(change, np.sqrt(variance), df, options.get("least", 1))
    return SimpleNamespace(change=change, statistic=statistic, p_value=p_value, shared=found.shared)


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
    found = moderated(columns_of("regression_sheet"), levels, design, weights=weights, trend=trend, **tested)
    ours = [found.change, found.statistic, found.p_value, benjamini_hochberg(found.p_value[None])[0]]
    assert np.isnan(levels).any()
    limma = answers.read("limma_regressions").filter(case=case).drop("case")
    assert_allclose(ours, limma.to_numpy().T, rtol=1e-6, atol=1e-12)


def test_a_least_fold_change_matches_limma_where_missing_values_confound_some_genes():
    given = columns_of("design"), matrix_of(answers.read("levels")), "~ batch + age + treated"
    usual, beyond = (moderated(*given, least=ratio) for ratio in (1, 1.5))
    q_value = benjamini_hochberg(usual.p_value[None])[0]
    ours = [usual.change, usual.statistic, usual.p_value, q_value, beyond.statistic, beyond.p_value]
    assert_allclose(ours, answers.read("limma").to_numpy().T, rtol=1e-6, atol=1e-12)


def test_the_chunks_change_no_bit():
    levels = matrix_of(answers.read("regression_levels"))
    fits = [
        moderated(columns_of("regression_sheet"), levels, "~ age + tissue", chunk_size=size)
        for size in (1, 18)
    ]
    assert_array_equal(*(own.p_value for own in fits))


def test_a_bias_that_a_group_shares_enters_its_contrast_once():
    random, arm = np.random.default_rng(0), np.arange(40) % 2
    shares = np.broadcast_to(np.array([arm, 1 - arm], float)[:, :, None], (2, 40, 50))
    found = moderated(
        {"arm": arm}, random.normal(size=(40, 50)), "~ arm", shares=shares, precision=[[1 / 0.5]]
    )
    assert_allclose(found.shared, 0.5)


def test_an_f_test_keeps_its_size_when_each_group_has_a_bias_of_its_own():
    random, arm = np.random.default_rng(0), np.arange(30) % 3
    shares = np.broadcast_to(np.eye(3)[:, arm, None], (3, 30, 4000))
    levels = random.normal(size=(30, 4000)) + random.normal(size=(3, 4000))[arm]
    found = moderated({"arm": arm}, levels, "~ C(arm)", shares=shares, precision=np.linalg.inv(np.eye(2) + 1))
    assert 0.04 < np.mean(found.p_value < 0.05) < 0.06

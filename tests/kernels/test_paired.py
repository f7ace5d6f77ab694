import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.differential.paired.compare import Terms, paired_estimate
from fastcal.differential.table import t_test
from fastcal.kernels import paired as kernels
from fastcal.reference import paired as reference
from tests.kernels.strategies import randoms


def windows(random):
    """Values with ties, and overlapping windows of one gene and up."""
    starts = random.integers(0, 100, 8)
    return random.standard_t(3, 200).round(1), starts, starts + random.integers(1, 100, 8)


@given(randoms, st.floats(0, 1))
def test_window_quantiles_match_the_reference(random, share):
    values, *bounds = windows(random)
    found = kernels.window_quantiles(values, np.argsort(values), *bounds, share)
    assert_array_equal(found, reference.window_quantiles(values, *bounds, share))


@given(randoms)
def test_window_biweights_match_the_reference(random):
    values, *bounds = windows(random)
    start = reference.window_quantiles(values, *bounds, 0.5), random.choice([0.0, 2.0, 5.0], 8)
    expected = reference.window_biweights(values, *bounds, *start, kernels.STEPS)
    assert_allclose(kernels.window_biweights(values, *bounds, *start), expected, atol=1e-12)


@given(randoms, st.floats(2, 100), st.floats(0.5, 2))
def test_the_scale_of_f_is_that_of_greatest_likelihood(random, prior_df, scale):
    df = random.integers(1, 5, 100).astype(float)
    ratios = scale * random.f(df, prior_df)
    found, expected = (module.scaled_f_fit(ratios, df, prior_df) for module in (kernels, reference))
    assert_allclose(found, expected, rtol=1e-6)


def terms(random, n_platforms):
    """Every gene is on some platform."""
    shape = (n_platforms, 12)
    is_missing = (random.random(shape) < 0.3) & (
        np.arange(12) % n_platforms != np.arange(n_platforms)[:, None]
    )
    change = np.where(is_missing, np.nan, random.normal(0, 3, shape))
    source, baseline = random.integers(0, 3, n_platforms), random.normal(size=12)
    return Terms(change, *random.uniform(0.1, 9, (3, *shape)), source, 0.5, baseline, 0.2)


def by_gene(model):
    """Each gene's terms, and its sources, on the platforms that saw it."""
    arrays = np.array([model.change, model.noise, model.df, model.distortion])
    for gene, seen in enumerate(~np.isnan(model.change.T)):
        yield arrays[:, seen, gene], model.source[seen]


@given(randoms, st.integers(1, 5))
def test_weighted_changes_match_the_reference(random, n_platforms):
    model, sizes = terms(random, n_platforms), random.normal(size=12)
    found = kernels.weighted_change(
        model.change, model.noise, model.df, model.distortion, sizes, model.source
    )
    expected = [
        reference.weighted_change(*arrays, size, source)
        for (arrays, source), size in zip(by_gene(model), sizes, strict=True)
    ]
    assert_allclose(found.T, expected, rtol=1e-10, atol=1e-12)


@given(randoms, st.integers(1, 5))
def test_the_size_and_the_test_match_the_reference(random, n_platforms):
    model = terms(random, n_platforms)
    found = paired_estimate(model, threshold=0)
    _, p_value = t_test(found.tested, found.null_se, found.df, min_fold_change=1)
    expected = [
        reference.paired_estimate(*arrays, source, model.spread, baseline, model.baseline_variance)
        for (arrays, source), baseline in zip(by_gene(model), model.baseline, strict=True)
    ]
    assert_allclose(np.transpose([found.change, found.se, p_value]), expected, rtol=1e-9)

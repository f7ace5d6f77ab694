import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcal
from fastcal.reference import linear as reference
from tests.cohorts import PAPER, frames, measure, nested, small
from tests.kernels.strategies import randoms


@given(randoms, st.integers(25, 200), st.sampled_from([1, 2, 3]), st.floats(-20, -6))
def test_the_whole_method_matches_the_reference(random, n_anchors, setting, low):
    values = measure(random, random.normal(0, 5, (1, 260)), PAPER[setting])
    values[:, :, n_anchors:][random.random((3, 1, 260 - n_anchors)) < 0.6] = np.nan
    found, expected = (
        fastcal.calibrate_arrays(values, fit_range=(low, 20)),
        reference.calibrate(values[:, 0], low, 20),
    )
    fit = found.fit
    assert_allclose(np.hstack([fit.intercept, fit.slope, fit.variance])[0], expected.estimate, atol=1e-9)
    assert_allclose(
        np.hstack([fit.intercept_se, fit.slope_se, fit.variance_se])[0], expected.estimate_se, atol=1e-7
    )
    assert_allclose([found.level[0], found.se[0]], [expected.level, expected.se], atol=1e-8)


@settings(max_examples=6)
@given(randoms, st.integers(1, 5))
def test_the_order_of_genes_samples_and_chunks_is_irrelevant(random, batch_size):
    tables = frames(small(random.integers(1000), samples=5))
    shuffled = {
        name: table[random.permutation(table.height)].select(
            "gene", *random.permutation(table.columns[1:]).tolist()
        )
        for name, table in tables.items()
    }
    first, second = fastcal.calibrate(tables), fastcal.calibrate(shuffled, batch_size=batch_size)
    assert first.levels().equals(second.levels(first.samples["sample"]))
    assert first.standard_errors().equals(second.standard_errors(first.samples["sample"]))


@given(randoms, st.floats(0.01, 100), st.sampled_from([-1, 1]), st.floats(-1e6, 1e6), st.sampled_from([1, 2]))
def test_rescaling_another_platform_leaves_the_levels_unchanged(random, factor, sign, offset, platform):
    values = small(random.integers(1000))
    before = fastcal.calibrate_arrays(values)
    values[platform] = values[platform] * factor * sign + offset
    after = fastcal.calibrate_arrays(values)
    assert_allclose([after.level, after.se], [before.level, before.se], atol=1e-6)


def coverage_by_pattern(setting, n_anchors):
    """Over 4,000 fits. Bit k of a pattern is set if platform k saw the gene."""
    random = np.random.default_rng(setting)
    truth = random.normal(0, 5, (4000, n_anchors + 60))
    values = measure(random, truth, PAPER[setting])
    masks = np.concatenate([np.full(n_anchors, 7), np.arange(60) % 6 + 1])
    values = np.where((masks >> np.arange(3)[:, None] & 1)[:, None, :], values, np.nan)
    found = fastcal.calibrate_arrays(values)
    assert set(found.fit.status) == {"ok"}
    assert n_anchors > 20 or any("negative_variance" in flags for flags in found.fit.flags)
    inside = np.abs(found.level - truth) <= 1.96 * found.se
    return {mask: inside[:, masks == mask].mean() for mask in range(1, 8)}


@pytest.mark.parametrize("setting", PAPER)
def test_intervals_cover_for_every_pattern_at_150_anchors(setting):
    coverage = coverage_by_pattern(setting, 150)
    if setting == 3:
        # A limit of the method, stated in docs/validation.md: the reference's small variance is poorly
        # known, and a gene that it alone saw has no other term to make up for that.
        assert coverage.pop(1) == pytest.approx(0.929, abs=0.004)
    assert all(0.93 <= share <= 0.97 for share in coverage.values()), coverage


@pytest.mark.parametrize("setting", PAPER)
def test_intervals_cover_at_20_anchors_with_no_sample_left_out(setting):
    assert min(coverage_by_pattern(setting, 20).values()) >= 0.90


def test_bad_samples_get_a_status_and_the_rest_go_on():
    values = small(samples=7)
    values[1, 1] = np.random.default_rng(0).permutation(values[1, 1])
    values[0, 2, 9:] = np.nan
    values[0, 3] = np.nan
    values[2, 4] = 3.0
    values[1:, 5] = values[0, 5]
    values[0, 6] *= -1
    result = fastcal.calibrate(frames(values))
    assert result.samples["status"].to_list() == [
        "ok",
        "unidentified",
        "too_few_genes",
        "too_few_genes",
        "unidentified",
        "unidentified",
        "ok",
    ]
    assert result.samples["n_genes"].to_list() == [400, 0, 0, 0, 0, 0, 400]
    assert "no_reference" in result.samples["flags"][3]
    assert "negative_slope" in result.samples["flags"][6]
    assert result.levels()["s0"].equals(fastcal.calibrate(frames(values[:, :1])).levels()["s0"])


def test_shuffled_genes_are_almost_never_calibrated():
    random = np.random.default_rng(0)
    values = measure(random, random.normal(0, 5, (500, 100)))
    values[1] = random.permuted(values[1], axis=1)
    assert np.mean(fastcal.fit_arrays(values).status == "ok") < 0.02


def test_the_fit_range_includes_its_ends():
    values = small(samples=1)
    ordered = np.sort(values[0, 0, :200])
    assert fastcal.fit_arrays(values, fit_range=(ordered[10], ordered[109])).n_anchors[0] == 100


def test_a_negative_variance_is_reported_raw_and_floored_for_levels():
    random = np.random.default_rng(3)
    values = nested(measure(random, random.normal(0, 5, (60, 40)), PAPER[3]), 20)
    terms = fastcal.calibrate(frames(values)).terms.filter(term="variance")
    assert terms["estimate"].min() < 0
    assert terms["working"].equals(terms.select(pl.max_horizontal("estimate", "se")).to_series())

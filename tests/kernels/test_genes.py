"""The cohort model's kernels against their plain twins."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.core.calibration import GeneCalibration
from fastcal.kernels.gene_fit import fit_genes
from fastcal.kernels.gene_levels import REACH_IN_SD, REAL_SHARE, gene_levels, gene_readings, weighted_readings
from fastcal.kernels.lines import (
    BIWEIGHT_REACH,
    ROUNDS,
    TILT_PRECISION,
    departures,
    departures_in_rows,
    robust_lines,
)
from fastcal.kernels.noise_scales import LARGEST_RESIDUAL, NOISE_ROUNDS, PRIOR_DF, noise_scales
from fastcal.kernels.pattern_moments import add_pattern_moments
from fastcal.kernels.repeats import add_runs
from fastcal.models.cohort.patterns import Patterns, choose_patterns
from fastcal.reference import gene_fit, lines, pattern_moments, repeats
from fastcal.reference import gene_levels as plain_levels
from fastcal.reference import noise_scales as plain_noise
from tests.kernels.strategies import covariance, ragged_chunk, randoms

SOURCES = st.sampled_from([[0, 1], [0, 1, 2], [0, 1, 1, 3]]).map(np.array)
SOURCE_LOSSES = st.sampled_from([[0, 1], [0, 1, 2], [0, 3, 3], [0, 4, 4, 3], [4, 4, 5, 5]]).map(np.array)


def with_gaps(random, values, share=0.2):
    return np.where(random.random(values.shape) < share, np.nan, values)


def surveyed(values, patterns):
    moments = patterns.blank(values.shape[2])
    add_pattern_moments(values, patterns.masks, patterns.starts, moments)
    return moments


@given(randoms, st.integers(30, 300))
def test_lines_and_departures_match_the_reference(random, n_genes):
    chunk = ragged_chunk(random, n_genes, 1)
    (values,), (genes,) = chunk.values, chunk.layout.positions
    typical, height = random.normal(size=(2, len(genes)))
    precision = random.uniform(0.2, 3, len(genes)) * (random.random(len(genes)) < 0.9)
    found, out = robust_lines(values - typical, height, precision), np.full((len(chunk), n_genes), np.nan)
    departures(values, genes, typical, height, 1.0 * (precision > 0), found, out)
    rows = random.permutation(len(genes))[:20]
    some = departures_in_rows(values, rows, typical[rows], height[rows], 1.0 * (precision[rows] > 0), found)
    assert_allclose(some, out[:, genes[rows]], atol=1e-12)
    for own, line, aligned in zip(values, found, out, strict=True):
        assert_allclose(
            line, lines.robust_lines(own - typical, height, precision, BIWEIGHT_REACH, ROUNDS, TILT_PRECISION)
        )
        assert_allclose(aligned[genes], lines.departures(own, typical, height, precision > 0, line))
        assert np.isnan(np.delete(aligned, genes)).all()


@given(randoms, st.sampled_from([[7, 3, 5, 6, 1, 2, 4], [15, 11, 3, 12, 1, 2, 4, 8]]))
def test_moments_match_the_reference_however_the_samples_are_chunked(random, masks):
    patterns = Patterns(np.array(masks))
    values = with_gaps(random, random.normal(size=(masks[0].bit_count(), 30, 1100)), 0.3)
    moments, cut = surveyed(values, patterns), random.integers(1, 30)
    in_chunks = surveyed(values[:, :cut].copy(), patterns)
    add_pattern_moments(values[:, cut:].copy(), patterns.masks, patterns.starts, in_chunks)
    assert_array_equal(in_chunks, moments)

    members = [[channel for channel in range(len(values)) if mask >> channel & 1] for mask in masks]
    for gene in 0, 999, 1000, 1023, 1024, 1099:
        expected = pattern_moments.add_pattern_moments(values[:, :, gene].T, members)
        for pattern in patterns.unpacked(moments.T):
            count, mean, scatter = expected[members.index(pattern.channels.tolist())]
            assert pattern.count[gene] == count
            assert_allclose(pattern.mean[gene], mean, atol=1e-12)
            assert_allclose(pattern.scatter[gene], scatter, atol=1e-12)


@settings(max_examples=12)
@given(randoms, SOURCE_LOSSES, st.booleans())
def test_a_genes_posterior_matches_the_reference(random, source_loss, lacks_a_channel):
    n_channels = len(source_loss)
    size = n_channels + max(n_channels, source_loss.max() + 1)
    usable = np.arange(n_channels) >= lacks_a_channel
    mean = np.append(random.normal(size=n_channels), random.normal(-1, 0.5, size - n_channels))
    precision = np.linalg.inv(np.eye(size) / 4 + covariance(random, size))
    truth = gene_fit.implied_covariance(mean + random.normal(0, 0.4, size), source_loss, usable)
    values = with_gaps(random, random.multivariate_normal(np.ones(n_channels), truth, 40), 0.1)
    patterns = choose_patterns(ragged_chunk(random, 30, n_channels))
    moments, estimate = surveyed(values.T[:, :, None].copy(), patterns), mean[None].copy()
    posterior = fit_genes(
        moments,
        patterns.masks,
        patterns.starts,
        usable[None],
        source_loss,
        mean[None],
        precision * 2,
        np.array([0.5]),
        estimate,
        30,
    )
    seen = [
        (one.channels[kept].tolist(), one.count[0], one.scatter[0][np.ix_(kept, kept)])
        for one in patterns.unpacked(moments.T)
        if (kept := usable[one.channels]).any()
    ]
    mode, expected = gene_fit.fit_genes(seen, source_loss, usable, mean, precision)
    # The kernel stops a hundredth of a standard error from the mode.
    assert_allclose(estimate[0], mode, atol=0.01)
    assert_allclose(posterior[0], expected, atol=0.005)


def random_genes(random, n_genes, sources):
    size = len(sources)
    shape, is_shared = (n_genes, size), np.bincount(sources)[sources] > 1
    columns = (
        random.normal(size=n_genes),
        *random.uniform(0.1, 1, (2, n_genes)),
        *random.normal(size=(2, *shape)),
        *random.uniform(0.5, 2, (4, *shape)),
        random.random((n_genes, 1)) * is_shared,
        1.0 * (random.random(shape) < 0.2),
        *np.array([[covariance(random, size) for _ in range(3)]]).swapaxes(0, 1)
        * random.random((n_genes, 1, 1)),
    )
    return GeneCalibration(*(np.moveaxis(column, 0, -1).copy() for column in columns))


@given(randoms, SOURCES, st.sampled_from([4, 1100]))
def test_levels_match_the_reference(random, sources, n_genes):
    genes, size = random_genes(random, n_genes, sources), len(sources)
    values = with_gaps(random, 3 * random.standard_t(2, size=(size, 5, n_genes)), 0.3)
    added, line_variance = random.random(values.shape), random.random(5)
    readings, scales = values.copy(), random.uniform(0.5, 2, (5, size))
    shrunken, seen_by = np.empty((3, 5, n_genes)), np.empty((5, n_genes), np.int8)
    gene_readings(readings, genes)
    gene_levels(readings, genes, sources, scales, added, line_variance, *shrunken, seen_by)
    level, variance, shares = weighted_readings(
        readings, genes.precision, genes.shared_variance, sources, scales, added
    )
    assert_array_equal(seen_by, np.tensordot(1 << np.arange(size), np.isfinite(values), 1))
    assert np.isnan(shrunken[:, seen_by == 0]).all() and np.isnan(level[seen_by == 0]).all()
    for sample, gene in random.permutation(np.argwhere(seen_by))[:20]:
        own = GeneCalibration(*(column[..., gene] for column in genes))
        assert_allclose(readings[:, sample, gene], plain_levels.gene_readings(values[:, sample, gene], own))
        weighted = plain_levels.weighted_readings(
            readings[:, sample, gene], own, sources, scales[sample], added[:, sample, gene]
        )
        assert_allclose(
            shrunken[:, sample, gene],
            plain_levels.gene_levels(weighted, own, line_variance[sample], REACH_IN_SD, REAL_SHARE),
        )
        ours = level[sample, gene], variance[sample, gene], *shares[:, sample, gene]
        assert_allclose(ours, np.hstack(weighted), atol=1e-12)


@settings(max_examples=12)
@given(randoms, SOURCES)
def test_noise_scales_match_the_reference(random, sources):
    genes = random_genes(random, 30, sources)
    readings = with_gaps(random, random.standard_t(2, (len(sources), 2, 30)), 0.3)
    scales = noise_scales(readings, genes.precision, genes.shared_variance, sources)
    settings = NOISE_ROUNDS, PRIOR_DF, LARGEST_RESIDUAL
    for sample, ours in enumerate(scales):
        own = readings[:, sample].T, genes.precision.T, genes.shared_variance.T
        assert_allclose(ours, plain_noise.noise_scales(*own, sources, *settings))


@given(randoms, st.integers(1, 5), st.sampled_from([40, 1100]))
def test_the_sums_of_runs_match_the_reference(random, n_runs, n_genes):
    samples, least = (
        with_gaps(random, random.normal(size=(3, n_runs, n_genes)), 0.3),
        random.choice([1.0, 2.0], n_genes),
    )
    sums = np.zeros((1 + n_runs, 3, n_genes))
    for values in samples:
        add_runs(values, least, sums)
    assert_allclose(sums, sum(repeats.add_runs(values, least) for values in samples), atol=1e-12)

"""The cohort model's spreads, slopes, offsets and learned prior, against the truth of a simulation."""

import numpy as np
import pytest

from bench.studies.cohort_data import centred, less_lines
from bench.studies.simulation import Simulation
from fastcal.kernels.pattern_moments import add_pattern_moments
from fastcal.models.cohort.patterns import Patterns
from fastcal.models.cohort.spreads import fit_spreads

# Each platform's typical slope and noise.
PLATFORMS = {"qpcr": (1, 0.2), "array": (0.7, 0.3), "rnaseq": (1.2, 0.25)}


def measured(n_samples, n_genes=1000, **panels):
    cohort = Simulation(0, n_genes, all=n_samples)
    for name, (slope, noise) in PLATFORMS.items():
        cohort.measure(
            name, n_genes=panels.get(name), intercept=3 * (name != "qpcr"), slope=slope, noise=noise
        )
    return cohort, cohort.calibrate()


def estimates(result, platform, name):
    return result.gene_parameters.filter(platform=platform).sort("gene")[name].to_numpy()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def less_loadings(cohort, platform):
    values = centred(cohort.values[platform])
    return values - values.mean(axis=0)


@pytest.fixture(scope="module")
def large():
    return measured(200)


@pytest.fixture(scope="module")
def small():
    return measured(12)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_many_samples_give_each_genes_slope_noise_and_reliability(large, platform):
    cohort, result = large
    slope, noise = cohort.slopes[platform], cohort.noises[platform]
    signal = (slope * cohort.change.std(axis=1)) ** 2
    slope_error = np.log(estimates(result, platform, "slope") / slope)
    noise_error = np.log(estimates(result, platform, "variance") / noise**2) / 2
    reliability_error = estimates(result, platform, "reliability") - signal / (signal + noise**2)
    # Taking every gene as typical would err by 0.2 in the log slope, and by 0.3 in the log noise.
    assert abs(np.median(slope_error)) < 0.02 and rms(slope_error) < 0.1
    assert abs(np.median(noise_error)) < 0.04 and rms(noise_error) < 0.15
    assert abs(np.median(reliability_error)) < 0.02 and rms(reliability_error) < 0.05


@pytest.mark.parametrize("platform", PLATFORMS)
def test_an_offset_is_the_reading_of_the_average_sample(large, platform):
    cohort, result = large
    expected = cohort.offsets[platform] + cohort.slopes[platform] * cohort.change.mean(axis=1)
    error = estimates(result, platform, "offset") - expected
    # All genes share the mean of the samples' loadings, whose standard deviation is 0.02.
    assert abs(error.mean()) < 0.07
    assert error.std() < 1.25 * rms(cohort.noises[platform]) / np.sqrt(200)


@pytest.mark.parametrize("platform", ["array", "rnaseq"])
def test_few_samples_give_better_slopes_than_the_genes_own_data_or_the_typical_slope(small, platform):
    cohort, result = small
    own = less_loadings(cohort, platform).std(axis=1) / less_loadings(cohort, "qpcr").std(axis=1)
    candidates = estimates(result, platform, "slope"), own, PLATFORMS[platform][0]
    ours, *others = (np.log(slope / cohort.slopes[platform]) for slope in candidates)
    assert abs(np.median(ours)) < 0.05
    assert rms(ours) < min(map(rms, others))


@pytest.mark.parametrize("platform", PLATFORMS)
def test_few_samples_give_noise_of_the_right_size_that_never_collapses(small, platform):
    cohort, result = small
    ratio = np.sqrt(estimates(result, platform, "variance")) / cohort.noises[platform]
    assert np.median(ratio) == pytest.approx(1, abs=0.15)
    assert ratio.min() > 0.25


def test_slopes_off_the_panel_are_typical_and_right_relative_to_each_other():
    cohort, result = measured(100, qpcr=300)
    array, rnaseq = (
        np.log(estimates(result, name, "slope") / cohort.slopes[name])[300:] for name in ("array", "rnaseq")
    )
    assert abs(np.median(array)) < 0.05 and abs(np.median(rnaseq)) < 0.05
    # Two typical slopes would err by 0.28 in their ratio.
    assert rms(array - rnaseq) < 0.2


def test_a_bridge_gives_offsets_that_are_free_of_the_studies_true_difference():
    cohort = Simulation(0, 1000, bridge=20, x=40, y=40)
    difference = cohort.plant(cohort.some_genes(0.2), 1.5, both_ways=True)
    cohort.measure("rnaseq", cohort.members("bridge", "x"))
    cohort.measure("array", cohort.members("bridge", "y"), intercept=3, slope=0.7)
    result = cohort.calibrate()
    # What the array reads where the reference reads as it does in the average sample of the bridge.
    change = cohort.change[:, :20].mean(axis=1)
    departure = cohort.offsets["rnaseq"] + change - estimates(result, "rnaseq", "offset")
    found = estimates(result, "array", "offset") + estimates(result, "array", "slope") * departure
    error = found - (cohort.offsets["array"] + cohort.slopes["array"] * change)
    assert abs(np.polyfit(difference, error, 1)[0]) < 0.03
    of_bridge = np.hypot(rms(cohort.noises["array"]), 0.7 * rms(cohort.noises["rnaseq"])) / np.sqrt(20)
    # A line common to all genes belongs to the samples, and not to the offsets.
    assert rms(less_lines(error, cohort.baseline.ravel())) < 1.3 * of_bridge


class Genes:
    """Three channels of slope 1. The log signal and the log noise are normal, about a trend in brightness.

    The first 100 genes are never seen, so all that is said of them comes from the prior.
    """

    def __init__(self, n_samples, signal=0.6, signal_sd=0.4, noise=(0.2, 0.3, 0.45), trend=0.0):
        random, n_genes = np.random.default_rng(0), 2000
        self.brightness = random.uniform(-1, 1, (n_genes, 1))
        self.log_signal = np.log(signal) + random.normal(0, signal_sd, (n_genes, 1))
        self.log_noise = np.log(noise) + trend * self.brightness + random.normal(0, 0.25, (n_genes, 3))
        errors = np.exp(self.log_noise.T[:, None]) * random.normal(size=(3, n_samples, n_genes))
        values = np.exp(self.log_signal.T) * random.normal(size=(n_samples, n_genes)) + errors
        self.variance = values.var(axis=1, ddof=1).T
        values[:, :, :100] = np.nan
        patterns = Patterns(np.array([7, 3, 5, 6, 1, 2, 4]))
        moments, usable = patterns.blank(n_genes), np.isfinite(values[:, 0].T).copy()
        add_pattern_moments(values, patterns.masks, patterns.starts, moments)
        typical = self.brightness.repeat(3, axis=1)
        self.found = fit_spreads(moments.T.copy(), patterns, usable, self.variance, typical, np.full(3, -1))
        self.found_log_noise = self.found.log_signal + np.log(self.found.noise_ratio) / 2
        self.found_sd = np.sqrt(np.einsum("gaa->ga", self.found.covariance))


@pytest.mark.parametrize(("signal", "signal_sd"), [(0.6, 0.2), (1.5, 0.6)])
def test_the_prior_learns_the_centre_and_width_of_the_genes_spreads(signal, signal_sd):
    genes = Genes(20, signal, signal_sd)
    assert genes.found.log_signal[:100].mean(axis=0) == pytest.approx(np.log(signal), abs=0.1)
    assert genes.found_sd[:100].mean(axis=0) == pytest.approx(signal_sd, rel=0.25)


@pytest.mark.parametrize("trend", [0, -0.4])
def test_the_prior_learns_each_channels_noise_and_its_trend_in_brightness(trend):
    genes = Genes(20, signal_sd=0.2, trend=trend)
    slope, at_centre = np.polyfit(genes.brightness[:100, 0], genes.found_log_noise[:100], 1)
    assert slope == pytest.approx(trend, abs=0.08)
    assert at_centre == pytest.approx(np.log([0.2, 0.3, 0.45]), abs=0.15)


@pytest.mark.parametrize("n_samples", [6, 20, 100])
def test_spreads_beat_the_genes_own_and_their_intervals_cover(n_samples):
    genes = Genes(n_samples)
    error = (genes.found.log_signal - genes.log_signal)[100:]
    assert rms(error) < 0.8 * rms((np.log(genes.variance) / 2 - genes.log_signal)[100:])
    assert 0.92 < np.mean(np.abs(error) < 1.96 * genes.found_sd[100:]) < 0.98

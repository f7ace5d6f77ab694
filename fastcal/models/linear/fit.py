"""From the anchors' moments to a linear fit, with each sample's status and flags."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Fit, Flag, Floats, Integers
from fastcal.kernels.offsets import full_covariance
from fastcal.models.design import ADVISED_ANCHORS, MIN_ANCHORS, Design
from fastcal.models.linear.covariates import Moments, Regression, regress_on_covariates
from fastcal.models.linear.estimators import Estimator, ManyChannels, ThreePlatforms, TwoPlatforms

# For the tests of correlation and of fit. It is strict because every sample of a cohort is tested.
SIGNIFICANCE = 0.01
# Above the two-sided 1% point of t for any degrees of freedom from 5 up.
_SURELY_SIGNIFICANT = 4.04
# Rounding leaves an error variance of this relative size where platforms are exact copies.
_NO_ERROR = 1e-12


@dataclass(frozen=True)
class _Solution:
    """The fits of samples that have the same channels, with the terms of those channels alone.

    signal: (samples,), the variance of the anchors' true levels.
    slope: (samples, channels).
    variance, variance_se, working_variance: (samples, channels + shared errors).
    discrepancy: (samples,), from a perfect fit. It is NaN without convergence.
    estimate, se, working, covariance: as in a `Fit`.
    """

    signal: Floats
    slope: Floats
    variance: Floats
    variance_se: Floats
    working_variance: Floats
    discrepancy: Floats
    estimate: Floats
    se: Floats
    working: Floats
    covariance: Floats


def fit_moments(design: Design, moments: Moments, measured: Booleans, min_anchors: int = MIN_ANCHORS) -> Fit:
    """Fit each sample on the channels that it has."""
    n_channels = len(design.channels)
    fit = Fit.blank("linear", len(measured), design.linear_terms)
    fit.flags[~measured.all(axis=1)] |= Flag.MISSING_PLATFORM
    fit.flags[~measured[:, 0]] |= Flag.NO_REFERENCE
    # Without a ratio of variances, it takes three independent sources to tell their errors apart.
    sources_needed = 3 if design.variance_ratio is None else 2
    masks = measured @ (1 << np.arange(n_channels))
    for mask in set(masks.tolist()):
        samples = np.flatnonzero(masks == mask)
        channels = np.flatnonzero(measured[samples[0]])
        n_sources = len({design.sources[channel] for channel in channels})
        if 0 not in channels or n_sources < sources_needed:
            continue
        fit.n_anchors[samples] = moments.count[samples]
        samples = samples[moments.count[samples] >= min_anchors + len(design.covariates)]
        variables = np.concatenate([channels, np.arange(n_channels, moments.mean.shape[1])])
        with np.errstate(all="ignore"):
            _fit_channels(design, channels, moments.take(samples, variables), samples, fit)
    return fit


def variance_flags(variance: Floats, se: Floats) -> Integers:
    """Per sample, whether a variance is negative, or else smaller than its standard error."""
    weak = np.where((variance < se).any(axis=1), Flag.WEAK_VARIANCE, 0)
    return np.where((variance <= 0).any(axis=1), Flag.NEGATIVE_VARIANCE, weak)


def _fit_channels(design: Design, channels: Integers, moments: Moments, samples: Integers, fit: Fit) -> None:
    """Fill in `fit` for the `samples`, which all have these `channels`."""
    group, shared = _regroup(design.group[channels])
    regression = regress_on_covariates(moments, len(channels))
    solution = _solve(_estimator(design, group), group, regression, moments.count)

    correlated = _all_correlated(regression.residual, moments.count - 2 - len(design.covariates))
    ok = correlated & _is_proper(solution, regression)
    fit.status[samples] = "unidentified"
    fit.status[samples[correlated & np.isnan(solution.discrepancy)]] = "not_converged"
    fit.status[samples[ok]] = "ok"

    flags = variance_flags(solution.variance, solution.variance_se)
    flags[moments.count < ADVISED_ANCHORS] |= Flag.FEW_ANCHORS
    flags[(solution.slope < 0).any(axis=1)] |= Flag.NEGATIVE_SLOPE
    n_moments = len(channels) * (len(channels) + 1) // 2
    # The signal's variance takes the place of the reference's slope, which is fixed.
    n_parameters = len(channels) + solution.variance.shape[1]
    if (df := n_moments - n_parameters) > 0:
        from scipy.special import chdtri

        statistic = (moments.count - 1) * solution.discrepancy
        fit.fit_statistic[samples[ok]], fit.fit_df[samples[ok]] = statistic[ok], df
        flags[statistic > chdtri(df, SIGNIFICANCE)] |= Flag.POOR_FIT
    fit.flags[samples[ok]] |= flags[ok]

    rows, terms = samples[ok, None], _term_positions(design, fit, channels, shared)
    fit.estimate[rows, terms], fit.se[rows, terms] = solution.estimate[ok], solution.se[ok]
    fit.working[rows, terms] = solution.working[ok]
    fit.covariance[rows[:, :, None], terms[:, None], terms] = solution.covariance[ok]


def _solve(estimator: Estimator, group: Integers, regression: Regression, count: Integers) -> _Solution:
    n_samples, n_regressors, n_channels = regression.coefficients.shape
    structure, discrepancy = estimator.solve(regression.residual)
    signal, slope, variance = np.split(structure, [1, 1 + n_channels], axis=1)
    reference = np.ascontiguousarray(regression.coefficients[:, :, 0])
    offsets = regression.coefficients - reference[:, :, None] * slope[:, None, :]
    intercept = offsets[:, 0]
    coefficients = offsets[:, 1:].reshape(n_samples, (n_regressors - 1) * n_channels)

    def covariance_at(variances: Floats) -> Floats:
        at = np.hstack([signal, slope, variances])
        return full_covariance(at, estimator.covariance(at, count), reference, regression.leverage, group)

    # A negative variance is reported as it is, but its standard error is taken at 0.
    sampling_variance = np.diagonal(covariance_at(np.maximum(variance, 0)), axis1=1, axis2=2)
    se = np.sqrt(np.maximum(sampling_variance, 0))
    variance_se = se[:, 2 * n_channels :][:, : variance.shape[1]]
    # A variance near 0 would give its channel all the weight.
    working_variance = np.maximum(variance, variance_se)
    return _Solution(
        signal=signal[:, 0],
        slope=slope,
        variance=variance,
        variance_se=variance_se,
        working_variance=working_variance,
        discrepancy=discrepancy,
        estimate=np.hstack([intercept, slope, variance, coefficients]),
        se=se,
        working=np.hstack([intercept, slope, working_variance, coefficients]),
        covariance=covariance_at(working_variance),
    )


def _is_proper(solution: _Solution, regression: Regression) -> Booleans:
    """Whether the levels vary, all numbers are finite, and every channel has some error."""
    observed = np.diagonal(regression.residual, axis1=1, axis2=2)
    own_variance = solution.working_variance[:, : observed.shape[1]]
    has_errors = (own_variance > _NO_ERROR * observed).all(axis=1)
    is_finite = np.isfinite(solution.discrepancy + solution.covariance.sum(axis=(1, 2)))
    return np.asarray((solution.signal > 0) & is_finite & has_errors)


def _regroup(group: Integers) -> tuple[Integers, list[int]]:
    """Number anew the groups that still have two channels; a lone channel has one variance."""
    members = group.tolist()
    shared = sorted({member for member in members if member >= 0 and members.count(member) > 1})
    return np.array([shared.index(member) if member in shared else -1 for member in members]), shared


def _estimator(design: Design, group: Integers) -> Estimator:
    if design.variance_ratio is not None:
        return TwoPlatforms(design.variance_ratio, design.ratio_spread)
    return ThreePlatforms() if len(group) == 3 else ManyChannels(group)


def _term_positions(design: Design, fit: Fit, channels: Integers, shared: list[int]) -> Integers:
    """Where the terms of these channels and shared errors lie among the fit's."""
    return np.concatenate(
        [
            *(fit.positions(name)[channels] for name in ("intercept", "slope", "variance")),
            fit.positions("shared_variance")[shared],
            *(fit.positions(name)[channels] for name in design.coefficients),
        ]
    )


def _all_correlated(covariance: Floats, df: Integers) -> Booleans:
    """Whether even the weakest correlation between two channels passes its t test."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    r_squared = covariance**2 / variance[:, :, None] / variance[:, None, :]
    weakest = np.minimum(r_squared.min(axis=(1, 2)), 1)
    t = np.sqrt(df * weakest / (1 - weakest))
    correlated: Booleans = t > _SURELY_SIGNIFICANT
    if not correlated.all():
        # Imported late: SciPy takes longer to load than most cohorts take to fit.
        from scipy.special import stdtr

        correlated = 2 * stdtr(df, -t) < SIGNIFICANCE
    return correlated

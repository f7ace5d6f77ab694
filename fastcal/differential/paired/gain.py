"""Gain: the slope of one platform's changes on another's, when both have errors."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.differential.paired.windows import Windows

# Before the data speak, the slope for changes is taken to lie within about 20% of the slope for levels.
_PRIOR_SD = 0.2
# Below this correlation, the two regressions rule out no gain that the prior allows.
_LEAST_CORRELATION = 0.01
# Taken off a correlation, so that one that is there by chance does not narrow the range of gains.
_STANDARD_ERRORS = 2
# The points between the two regressions at which the prior is summed.
_GRID = np.linspace(-1, 1, 201)
# Six median distances are four standard deviations. Beyond lie failed assays, and those at their limit.
_FAR = 6


def gain_over(windows: Windows, own: Floats, other: Floats) -> Floats:
    """A curve: the mean of the prior on the log gain, between `own` on `other` and the reverse regression."""
    own_mean, other_mean = windows.means(own), windows.means(other)
    own_variance = np.maximum(windows.means(own**2) - own_mean**2, np.finfo(float).eps)
    other_variance = np.maximum(windows.means(other**2) - other_mean**2, np.finfo(float).eps)
    covariance = windows.means(own * other) - own_mean * other_mean
    correlation = covariance / np.sqrt(own_variance * other_variance)
    correlation -= _STANDARD_ERRORS * (1 - correlation**2) / np.sqrt(windows.sizes)
    half_range = -np.log(np.clip(correlation, _LEAST_CORRELATION, 1))
    log_gains = np.log(own_variance / other_variance)[:, None] / 2 + half_range[:, None] * _GRID
    log_prior = -((log_gains / _PRIOR_SD) ** 2) / 2
    prior = np.exp(log_prior - log_prior.max(axis=1, keepdims=True))
    return windows.curve(np.exp(np.average(log_gains, axis=1, weights=prior)))


def instrumented_gain(own: Floats, other: Floats, third: Floats) -> float:
    """The paper's slope, cov(own, third) / cov(other, third), without the genes that lie far off its line."""
    residuals = own - _shrunken_ratio(own, other, third) * other
    distances = np.abs(residuals - np.median(residuals))
    near = distances <= _FAR * np.median(distances)
    return _shrunken_ratio(own[near], other[near], third[near])


def _shrunken_ratio(own: Floats, other: Floats, third: Floats) -> float:
    """The ratio of the covariances, shrunk towards 1 by its standard error."""
    own, other, third = (values - values.mean() for values in (own, other, third))
    strength, excess = np.mean(other * third), (own - other) * third
    doubt = excess.var() / len(excess) + np.finfo(float).eps
    return float(1 + strength * excess.mean() / (strength**2 + doubt / _PRIOR_SD**2))

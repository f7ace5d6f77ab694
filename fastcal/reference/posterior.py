"""The flexible model on its grid.

`terms` is (channels, 6): intercept, slope, floor (NaN for none), log scale, its trend, degrees of freedom.
`grid` is the levels, and `trend` each one's place along the trend of the errors.
"""

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from fastcal.reference.calculus import Array, real_jacobian


def log_prior(prior: Array, grid: Array) -> Array:
    mode, log_left, log_right = prior
    log_density = -1.5 * np.log(2 + ((grid - mode) / np.exp(np.where(grid < mode, log_left, log_right))) ** 2)
    return np.asarray(log_density - logsumexp(log_density))


def log_density(values: Array, terms: Array, grid: Array, trend: Array) -> Array:
    """Of each gene's measurements, at each level: (genes, grid)."""
    total = np.zeros((values.shape[1], len(grid)))
    for value, (intercept, slope, floor, log_scale, scale_trend, df) in zip(values, terms, strict=True):
        curve = (
            intercept + slope * grid if np.isnan(floor) else np.logaddexp2(floor, intercept + slope * grid)
        )
        scale = 0.4 * (grid[1] - grid[0]) * abs(slope) + np.exp(log_scale + scale_trend * trend)
        seen = np.isfinite(value)
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(np.sqrt(np.pi * df) * scale)
        total[seen] += constant - (df + 1) / 2 * np.log1p(((value[seen, None] - curve) / scale) ** 2 / df)
    return total


def grid_likelihoods(values: Array, terms: Array, grid: Array, trend: Array) -> Array:
    return np.asarray(softmax(log_density(values, terms, grid, trend), axis=1))


def log_likelihoods(values: Array, point: Array, grid: Array, trend: Array) -> Array:
    """Per gene. `point` is the flattened terms, and then the prior."""
    joint = log_density(values, point[:-3].reshape(-1, 6), grid, trend) + log_prior(point[-3:], grid)
    return np.asarray(logsumexp(joint, axis=1))


def likelihood_scores(values: Array, point: Array, grid: Array, trend: Array) -> tuple[float, Array]:
    scores = real_jacobian(lambda at: log_likelihoods(values, at, grid, trend), point)
    return float(log_likelihoods(values, point, grid, trend).sum()), scores


def posterior_levels(
    values: Array, terms: Array, prior: Array, covariance: Array, grid: Array, trend: Array
) -> tuple[Array, Array]:
    def posterior(flat: Array) -> Array:
        return np.asarray(
            softmax(log_density(values, flat.reshape(-1, 6), grid, trend) + log_prior(prior, grid), axis=1)
        )

    weights = posterior(terms.ravel())
    level = weights @ grid
    gradient = real_jacobian(lambda flat: posterior(flat) @ grid, terms.ravel())
    of_fit = np.einsum("gi,ij,gj->g", gradient, covariance, gradient)
    return level, np.sqrt((weights * (grid - level[:, None]) ** 2).sum(axis=1) + of_fit)

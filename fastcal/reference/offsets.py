"""Intercepts and covariate coefficients, and the covariance of all terms."""

import numpy as np
from scipy.linalg import block_diag

from fastcal.reference.calculus import Array, jacobian


def error_covariance(slope: Array, variance: Array, shared: Array, group: Array) -> Array:
    loadings = slope[:, None] * (group[:, None] == np.arange(len(shared)))
    return np.asarray(np.diag(variance) + loadings @ np.diag(shared) @ loadings.T)


def all_terms(regression: Array, inner: Array) -> Array:
    """From each channel's regression (1 + covariates, channels), and the slopes and variances."""
    offsets = regression - regression[:, :1] * inner[: regression.shape[1]]
    return np.concatenate([offsets[0], inner, offsets[1:].ravel()])


def full_covariance(structure: Array, inner: Array, reference: Array, leverage: Array, group: Array) -> Array:
    """The regressions are uncorrelated with the slopes and variances, whose covariance is `inner`."""
    size = len(group)
    slope, variance, shared = np.split(structure[1:], [size, 2 * size])
    regression = np.outer(reference, slope)
    of_regression = np.kron(leverage, error_covariance(slope, variance, shared, group))
    gradient = jacobian(
        lambda at: all_terms(at[: regression.size].reshape(regression.shape), at[regression.size :]),
        np.concatenate([regression.ravel(), structure[1:]]),
    )
    return np.asarray(gradient @ block_diag(of_regression, inner) @ gradient.T)

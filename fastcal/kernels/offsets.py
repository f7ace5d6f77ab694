"""Intercepts and covariate coefficients, and their covariance with the rest of a linear fit.

The terms of a linear fit are: intercepts, slopes, variances, shared variances, and then a coefficient
per channel for each covariate.
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.interpreter import interpretable
from fastcal.kernels.jit import kernel, subroutine


@subroutine
def count_groups(group: Integers) -> int:
    """Of groups numbered from 0. `group.max()` would take most of a second to compile."""
    short_loops()
    count = 0
    for own in group:
        count = own + 1 if own >= count else count
    return count


@subroutine
def error_covariance(
    slope: Floats, variance: Floats, shared: Floats, group: Integers, errors: Floats
) -> None:
    """Write the covariance of one gene's errors across the channels."""
    short_loops()
    for a in range(len(group)):
        for b in range(len(group)):
            together = group[a] >= 0 and group[a] == group[b]
            errors[a, b] = shared[group[a]] * slope[a] * slope[b] if together else 0.0
        errors[a, a] += variance[a]


@interpretable
@kernel
def full_covariance(
    structure: Floats, inner: Floats, reference: Floats, leverage: Floats, group: Integers
) -> Floats:
    """The covariance of all terms, from `inner`, that of the slopes and variances.

    `reference` (samples, 1 + covariates) regresses the reference on a constant and the covariates, and
    `leverage` is that regression's inverse cross-product matrix.
    """
    short_loops()
    size, n_inner, n_regressors = len(group), inner.shape[1], reference.shape[1]
    n_terms = n_inner + n_regressors * size
    covariance = np.zeros((len(structure), n_terms, n_terms))
    errors = np.zeros((size, size))
    for sample in range(len(structure)):
        terms, out = structure[sample, 1:], covariance[sample]
        slope = terms[:size]
        error_covariance(slope, terms[size : 2 * size], terms[2 * size :], group, errors)
        for i in range(n_inner):
            for j in range(n_inner):
                out[size + i, size + j] = inner[sample, i, j]
        for r in range(n_regressors):
            for a in range(1, size):
                row = a if r == 0 else n_inner + r * size + a
                for j in range(n_inner):
                    out[row, size + j] = out[size + j, row] = -reference[sample, r] * inner[sample, a, j]
                for s in range(n_regressors):
                    for b in range(1, size):
                        contrast = errors[a, b] - slope[a] * errors[0, b] - slope[b] * errors[a, 0]
                        contrast += slope[a] * slope[b] * errors[0, 0]
                        through_slopes = reference[sample, r] * reference[sample, s] * inner[sample, a, b]
                        column = b if s == 0 else n_inner + s * size + b
                        out[row, column] = contrast * leverage[sample, r, s] + through_slopes
    return covariance

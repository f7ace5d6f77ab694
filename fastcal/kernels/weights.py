"""Generalised least squares weights for each pattern, and the variance with the uncertainty of the fit."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.interpreter import interpretable
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.matrices import invert
from fastcal.kernels.offsets import count_groups, error_covariance


@subroutine
def _weight_derivatives(
    slope: Floats,
    shared: Floats,
    group: Integers,
    inverse: Floats,
    weights: Floats,
    gamma: float,
    out: Floats,
) -> None:
    """Write how the weights move with each slope, variance and shared variance.

    With errors E, the weights are w = gamma E⁻¹ slope. A term moves them by E⁻¹ shift, where shift is
    gamma d(slope) - d(E) w, less the multiple of w that keeps w·slope at 1.
    """
    short_loops()
    size = len(group)
    shift = np.zeros(size)
    for term in range(len(out)):
        is_slope, is_variance = term < size, size <= term < 2 * size
        channel = term % size
        # The shared error that the term acts through. It is negative if there is none.
        source = group[channel] if is_slope else term - 2 * size
        loading = 0.0
        for a in range(size):
            shift[a] = 0.0
            if source >= 0 and group[a] == source:
                loading += slope[a] * weights[a]
        for a in range(size):
            if source >= 0 and group[a] == source:
                shift[a] = -slope[a] * (shared[source] * weights[channel] if is_slope else loading)
        if is_slope:
            shift[channel] += gamma - (shared[source] * loading if source >= 0 else 0.0)
        elif is_variance:
            shift[channel] = -weights[channel]
        rescale = weights[channel] if is_slope else 0.0
        for a in range(size):
            rescale += weights[a] * shift[a] / gamma
        for a in range(size):
            total = -rescale * weights[a]
            for b in range(size):
                total += inverse[a, b] * shift[b]
            out[term, a] = total


@subroutine
def _weight_variance(derivatives: Floats, covariance: Floats, errors: Floats) -> float:
    """What the weights' own noise adds to a level's variance: trace(E D Cov D'), for their derivatives D."""
    short_loops()
    size, total = len(errors), 0.0
    for i in range(len(derivatives)):
        for a in range(size):
            by_errors = by_covariance = 0.0
            for b in range(size):
                by_errors += errors[a, b] * derivatives[i, b]
            for j in range(len(derivatives)):
                by_covariance += covariance[size + i, size + j] * derivatives[j, a]
            total += by_errors * by_covariance
    return total


@interpretable
@kernel
def pattern_weights(
    working: Floats, covariance: Floats, group: Integers, masks: Integers
) -> tuple[Floats, Floats]:
    """Weights (samples, patterns, channels), and each pattern's variance as a quadratic form.

    The form (samples, patterns, d, d) is in the vector (1, level, covariates). Terms that a sample lacks
    must be given as 0; patterns that it cannot have come out as NaN.
    """
    short_loops()
    size = len(group)
    # The slopes, variances and shared variances, which lie between the intercepts and the coefficients.
    n_inner = 2 * size + count_groups(group)
    depth = 1 + (working.shape[1] - n_inner) // size
    all_weights = np.zeros((len(working), len(masks), size))
    forms = np.full((len(working), len(masks), depth, depth), np.nan)
    errors, inverse = np.zeros((size, size)), np.zeros((size, size))
    slope, variance = np.zeros(size), np.zeros(size)
    derivatives = np.zeros((n_inner, size))
    for sample in range(len(working)):
        terms = working[sample]
        shared = terms[3 * size : size + n_inner]
        for pattern in range(1, len(masks)):
            weights, form = all_weights[sample, pattern], forms[sample, pattern]
            # An unseen channel gets slope 0 and variance 1, which gives it no weight.
            for a in range(size):
                seen = masks[pattern] >> a & 1
                slope[a] = terms[size + a] if seen else 0.0
                variance[a] = terms[2 * size + a] if seen else 1.0
            error_covariance(slope, variance, shared, group, errors)
            if np.isnan(invert(errors, inverse)):
                continue
            precision = 0.0
            for a in range(size):
                if not masks[pattern] >> a & 1:
                    inverse[a, a] = 0.0
                for b in range(size):
                    weights[a] += inverse[a, b] * slope[b]
                precision += weights[a] * slope[a]
            gamma = 1 / precision
            for a in range(size):
                weights[a] *= gamma
            # The uncertainty of the lines: of the intercepts, the slopes, and each covariate's coefficients.
            for r in range(depth):
                for s in range(depth):
                    row = r * size if r < 2 else n_inner + (r - 1) * size
                    column = s * size if s < 2 else n_inner + (s - 1) * size
                    line = 0.0
                    for a in range(size):
                        for b in range(size):
                            line += weights[a] * covariance[sample, row + a, column + b] * weights[b]
                    form[r, s] = line
            _weight_derivatives(slope, shared, group, inverse, weights, gamma, derivatives)
            # Once for the noise of the weights, and once for the downward bias of gamma.
            form[0, 0] += gamma + 2 * _weight_variance(derivatives, covariance[sample], errors)
    return all_weights, forms

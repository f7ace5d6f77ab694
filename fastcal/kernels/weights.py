"""Generalised least squares weights for each pattern, and the variance with the uncertainty of the fit."""

import numpy as np

from fastcal.batch import Floats, Integers
from fastcal.kernels.jit import kernel
from fastcal.kernels.matrices import invert
from fastcal.kernels.offsets import error_covariance


@kernel
def _weight_derivatives(
    slope: Floats,
    shared: Floats,
    group: Integers,
    inverse: Floats,
    weights: Floats,
    gamma: float,
    out: Floats,
) -> None:
    """Write how the weights move with each slope, variance and shared variance."""
    size = len(group)
    push = np.zeros(size)
    for term in range(len(out)):
        # `push` is gamma * d(slope) - d(errors) @ weights.
        channel = term % size
        member = group[channel] if term < size else term - 2 * size
        load = 0.0
        for a in range(size):
            push[a] = 0.0
            if member >= 0 and group[a] == member:
                load += slope[a] * weights[a]
        for a in range(size):
            if member >= 0 and group[a] == member:
                push[a] = -slope[a] * (shared[member] * weights[channel] if term < size else load)
        if term < size:
            push[channel] += gamma - (shared[member] * load if member >= 0 else 0.0)
        elif term < 2 * size:
            push[channel] = -weights[channel]
        rescale = weights[channel] if term < size else 0.0
        for a in range(size):
            rescale += weights[a] * push[a] / gamma
        for a in range(size):
            total = -rescale * weights[a]
            for b in range(size):
                total += inverse[a, b] * push[b]
            out[term, a] = total


@kernel
def _weight_variance(derivatives: Floats, covariance: Floats, errors: Floats) -> float:
    size, total = len(errors), 0.0
    for i in range(len(derivatives)):
        for a in range(size):
            moved = spread = 0.0
            for b in range(size):
                moved += errors[a, b] * derivatives[i, b]
            for j in range(len(derivatives)):
                spread += covariance[size + i, size + j] * derivatives[j, a]
            total += moved * spread
    return total


@kernel
def pattern_weights(
    working: Floats, covariance: Floats, group: Integers, masks: Integers
) -> tuple[Floats, Floats]:
    """Weights (samples, patterns, channels), and each pattern's variance as a quadratic form.

    The form (samples, patterns, d, d) is in the vector (1, level, covariates). Terms that a sample lacks
    must be given as 0; patterns that it cannot have come out as NaN.
    """
    size, n_inner = len(group), 2 * len(group) + group.max() + 1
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

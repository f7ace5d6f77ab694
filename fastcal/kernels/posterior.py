"""The flexible model's likelihood, scores and posterior levels, with the level integrated on a grid.

`values` is (genes, channels). `tables` is (channels, 9, grid): a channel's curve, its inverse scale, the
curve's derivatives by intercept, slope and floor, the log scale's by slope, log scale and trend, and the
log of the density's constant. `tails` is (channels, 2): the degrees of freedom, and the derivative of
that constant by them. Scores have six entries a channel: intercept, slope, floor, log scale, trend, tail.
"""

import numpy as np

from fastcal.batch import Floats
from fastcal.kernels.elementary import exp_negative, log_positive
from fastcal.kernels.jit import kernel

PER_CHANNEL = 6


@kernel
def _largest(numbers: Floats) -> float:
    # Eight running maxima, since a single one is a chain that cannot be vectorised.
    a = b = c = d = e = f = g = h = -np.inf
    for at in range(0, len(numbers) - 7, 8):
        a, b, c, d = (
            max(a, numbers[at]),
            max(b, numbers[at + 1]),
            max(c, numbers[at + 2]),
            max(d, numbers[at + 3]),
        )
        e, f, g, h = (
            max(e, numbers[at + 4]),
            max(f, numbers[at + 5]),
            max(g, numbers[at + 6]),
            max(h, numbers[at + 7]),
        )
    for at in range(len(numbers) // 8 * 8, len(numbers)):
        a = max(a, numbers[at])
    return float(max(a, b, c, d, e, f, g, h))


@kernel
def _posterior(
    value: Floats, tables: Floats, tails: Floats, log_prior: Floats, logs: Floats, weight: Floats
) -> float:
    """Write one gene's posterior into `weight`, and return its log likelihood."""
    size = len(weight)
    for point in range(size):
        weight[point] = log_prior[point]
    for channel in range(len(value)):
        seen = value[channel]
        if np.isnan(seen):
            continue
        table, log_kernel = tables[channel], logs[channel]
        inverse_df, power = 1 / tails[channel, 0], (tails[channel, 0] + 1) / 2
        for point in range(size):
            residual = (seen - table[0, point]) * table[1, point]
            log_kernel[point] = log_positive(1 + residual * residual * inverse_df)
        for point in range(size):
            weight[point] += table[8, point] - power * log_kernel[point]
    peak, total = _largest(weight), 0.0
    for point in range(size):
        # The bound keeps later products clear of subnormals, at a cost far below rounding.
        weight[point] = exp_negative(max(weight[point] - peak, -200.0))
    for point in range(size):
        total += weight[point]
    for point in range(size):
        weight[point] *= 1 / total
    return float(peak + np.log(total))


@kernel
def _weighted_scores(
    value: Floats, tables: Floats, tails: Floats, logs: Floats, weight: Floats, score: Floats
) -> None:
    for channel in range(len(value)):
        seen, table, log_kernel, df = value[channel], tables[channel], logs[channel], tails[channel, 0]
        intercept = slope = floor = log_scale = trend = tail = 0.0
        if not np.isnan(seen):
            half_inverse_df, constant = 0.5 / df, tails[channel, 1]
            for point in range(len(weight)):
                residual = (seen - table[0, point]) * table[1, point]
                pull = (df + 1) * residual / (df + residual * residual)
                by_curve = weight[point] * pull * table[1, point]
                by_scale = weight[point] * (pull * residual - 1)
                intercept += by_curve * table[2, point]
                slope += by_curve * table[3, point] + by_scale * table[5, point]
                floor += by_curve * table[4, point]
                log_scale += by_scale * table[6, point]
                trend += by_scale * table[7, point]
                tail += weight[point] * (
                    constant + pull * residual * half_inverse_df - 0.5 * log_kernel[point]
                )
        at = PER_CHANNEL * channel
        score[at], score[at + 1], score[at + 2] = intercept, slope, floor
        score[at + 3], score[at + 4], score[at + 5] = log_scale, trend, tail


@kernel
def likelihood_scores(
    values: Floats, tables: Floats, tails: Floats, log_prior: Floats, prior_scores: Floats
) -> tuple[float, Floats]:
    """The log likelihood, and each gene's scores: the channels', then those of `prior_scores` (n, grid)."""
    first_prior = PER_CHANNEL * values.shape[1]
    scores = np.empty((len(values), first_prior + len(prior_scores)))
    logs, weight = np.zeros((values.shape[1], len(log_prior))), np.zeros(len(log_prior))
    likelihood = 0.0
    for gene in range(len(values)):
        likelihood += _posterior(values[gene], tables, tails, log_prior, logs, weight)
        _weighted_scores(values[gene], tables, tails, logs, weight, scores[gene])
        for term in range(len(prior_scores)):
            total = 0.0
            for point in range(len(weight)):
                total += weight[point] * prior_scores[term, point]
            scores[gene, first_prior + term] = total
    return likelihood, scores


@kernel
def grid_likelihoods(values: Floats, tables: Floats, tails: Floats) -> Floats:
    """Each gene's likelihood at each grid point, scaled to sum to 1: (genes, grid)."""
    flat, logs = np.zeros(tables.shape[2]), np.zeros((values.shape[1], tables.shape[2]))
    likelihoods = np.empty((len(values), len(flat)))
    for gene in range(len(values)):
        _posterior(values[gene], tables, tails, flat, logs, likelihoods[gene])
    return likelihoods


@kernel
def posterior_levels(
    values: Floats, tables: Floats, tails: Floats, log_prior: Floats, grid: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Posterior means, and standard errors that include the fit's `covariance` by the delta method."""
    levels, errors = np.empty(len(values)), np.empty(len(values))
    logs, weight = np.zeros((values.shape[1], len(grid))), np.zeros(len(grid))
    gradient = np.zeros(len(covariance))
    for gene in range(len(values)):
        _posterior(values[gene], tables, tails, log_prior, logs, weight)
        level = variance = 0.0
        for point in range(len(grid)):
            level += weight[point] * grid[point]
        for point in range(len(grid)):
            weight[point] *= grid[point] - level
            variance += weight[point] * (grid[point] - level)
        # The mean's gradient is the posterior covariance of the level with the score.
        _weighted_scores(values[gene], tables, tails, logs, weight, gradient)
        for a in range(len(gradient)):
            if gradient[a] != 0.0:
                for b in range(len(gradient)):
                    variance += gradient[a] * covariance[a, b] * gradient[b]
        levels[gene], errors[gene] = level, np.sqrt(variance)
    return levels, errors

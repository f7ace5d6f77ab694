"""The flexible model's likelihood, scores and posterior levels, with the level integrated on a grid.

`values` is (channels, genes): NaN where unknown, and minus infinity for a non-detect. `point` is the
flattened terms and then the prior. `fastcal.kernels.curves` describes those and the grid.

Genes are taken a block at a time, and every inner loop runs over the block. A loop over the grid would be too
short to vectorise well. A channel that a whole block lacks is skipped, and so are the scores at a level
that none of its genes can have. So genes of one pattern and of like levels should be adjacent. Their order
changes no bit.
"""

import math

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.kernels import curves
from fastcal.kernels.curves import PER_CHANNEL, Singles, channel_tables, detection_tables, prior_table
from fastcal.kernels.jit import exact_inline, kernel, subroutine

# Its weights fit in the first cache. A short block is padded.
_BLOCK = 128
# A plain 1.0 would turn a whole loop into double precision.
_ZERO, _ONE = np.array([0, 1], np.float32)
_ORDINARY_POWER, _WILD_POWER = np.array([curves.ORDINARY_DF + 1, curves.WILD_DF + 1], np.float32)
# Added to densities and weights, so that their products and ratios stay within single precision.
_TINY = np.float32(1e-18)
# Levels with less posterior weight add nothing to a score that its five digits could show.
_NEGLIGIBLE = np.float32(1e-7)
# A channel's rows in a block: the value or 0, 1 for a reading, 1 for a non-detect, a dead probe's density.
_VALUE, _READ, _EMPTY, _DEAD = range(4)


@exact_inline
def _densities(
    error: np.float32, ordinary: np.float32, wild: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    """1 / (1 + error^2), and the densities of an ordinary and of a wild error with these heights."""
    ratio = _ONE / (_ONE + error * error)
    squared = ratio * ratio
    eighth = (squared * squared) * (squared * squared)
    return ratio, ordinary * eighth * eighth, wild * squared * ratio


@subroutine
def _load(values: Floats, first: int, table: Singles, mixture: Singles, cells: Singles) -> bool:
    """Fill one channel's rows for the block that starts at `first`. Returns whether any value is known."""
    known = False
    for gene in range(_BLOCK):
        value = values[first + gene] if first + gene < len(values) else np.nan
        cells[_VALUE, gene] = value if abs(value) < np.inf else 0.0
        cells[_READ, gene], cells[_EMPTY, gene] = abs(value) < np.inf, value == -np.inf
        known |= not np.isnan(value)
    # A dead probe reads as if its gene were at the bottom of the grid.
    curve, inverse_width = table[curves.CURVE, 0], table[curves.INVERSE_WIDTH, 0]
    heights = mixture[curves.ORDINARY_HEIGHT], mixture[curves.WILD_HEIGHT]
    factor = mixture[curves.DEAD_ODDS] * inverse_width
    for gene in range(_BLOCK):
        _, ordinary, wild = _densities((cells[_VALUE, gene] - curve) * inverse_width, heights[0], heights[1])
        cells[_DEAD, gene] = factor * (ordinary + wild) + _TINY
    return known


@subroutine
def _update(
    table: Singles, mixture: Singles, detection: Singles, cells: Singles, weight: Singles, total: Singles
) -> None:
    """Multiply `weight` (grid, block), over its `total`, by one channel's likelihood, and total it anew."""
    rescale = np.empty(_BLOCK, np.float32)
    for gene in range(_BLOCK):
        rescale[gene], total[gene] = _ONE / total[gene], 0
    for point in range(len(weight)):
        curve, inverse_width = table[curves.CURVE, point], table[curves.INVERSE_WIDTH, point]
        heights = mixture[curves.ORDINARY_HEIGHT] * inverse_width, mixture[curves.WILD_HEIGHT] * inverse_width
        detected, undetected = detection[0, 0, point], detection[1, 0, point]
        for gene in range(_BLOCK):
            _, ordinary, wild = _densities(
                (cells[_VALUE, gene] - curve) * inverse_width, heights[0], heights[1]
            )
            of_reading = detected * (ordinary + wild + cells[_DEAD, gene])
            otherwise = undetected if cells[_EMPTY, gene] > 0 else _ONE
            updated = (weight[point, gene] * rescale[gene] + _TINY) * (
                of_reading if cells[_READ, gene] > 0 else otherwise
            )
            weight[point, gene] = updated
            total[gene] += updated


@subroutine
def _drop_negligible(weight: Singles) -> Booleans:
    """Set negligible weights (grid, block) to zero, and return the points that keep any."""
    in_use = np.empty(len(weight), np.bool_)
    for point in range(len(weight)):
        total = _ZERO
        for gene in range(_BLOCK):
            kept = weight[point, gene] if abs(weight[point, gene]) > _NEGLIGIBLE else _ZERO
            weight[point, gene] = kept
            total += abs(kept)
        in_use[point] = total > 0
    return in_use


@subroutine
def _curve_scores(
    table: Singles,
    mixture: Singles,
    cells: Singles,
    weight: Singles,
    in_use: Booleans,
    mass: float,
    scores: Singles,
) -> None:
    """Write the sum over the grid of `weight` times the score of each term of one channel's curve and error.

    Each gene's weights add up to `mass`.
    """
    # Made here, so that the compiler knows its rows to be apart and vectorises the loop.
    sums, parts = np.zeros((curves.LIMIT, _BLOCK), np.float32), np.empty((4, _BLOCK), np.float32)
    for step in range(len(weight)):
        # The bottom of the grid comes last, since it also answers for the dead probes of all levels.
        point = (step + 1) % len(weight)
        if point > 0 and not in_use[point]:
            continue
        curve, inverse_width = table[curves.CURVE, point], table[curves.INVERSE_WIDTH, point]
        heights = mixture[curves.ORDINARY_HEIGHT] * inverse_width, mixture[curves.WILD_HEIGHT] * inverse_width
        signal, by_level = table[curves.SIGNAL, point], table[curves.SIGNAL_BY_LEVEL, point]
        by_slope, by_log_scale = table[curves.BY_SLOPE, point], table[curves.BY_LOG_SCALE, point]
        by_trend, dead_odds = (
            table[curves.BY_TREND, point],
            mixture[curves.DEAD_ODDS] if point == 0 else _ZERO,
        )
        # In three loops, since in one each step would wait for the division before it.
        for gene in range(_BLOCK):
            error = (cells[_VALUE, gene] - curve) * inverse_width
            parts[0, gene], parts[1, gene], parts[2, gene] = _densities(error, heights[0], heights[1])
        for gene in range(_BLOCK):
            parts[3, gene] = weight[point, gene] / (parts[1, gene] + parts[2, gene] + cells[_DEAD, gene])
        for gene in range(_BLOCK):
            error = (cells[_VALUE, gene] - curve) * inverse_width
            ratio, ordinary, wild, share = parts[0, gene], parts[1, gene], parts[2, gene], parts[3, gene]
            sums[curves.DEAD, gene] += share
            share += dead_odds * sums[curves.DEAD, gene]
            pull = share * (_ORDINARY_POWER * ordinary + _WILD_POWER * wild) * ratio * error
            of_curve, of_scale = pull * inverse_width, pull * error - share * (ordinary + wild)
            sums[curves.INTERCEPT, gene] += of_curve * signal
            sums[curves.SLOPE, gene] += of_curve * by_level + of_scale * by_slope
            sums[curves.FLOOR, gene] += of_curve * (_ONE - signal)
            sums[curves.LOG_SCALE, gene] += of_scale * by_log_scale
            sums[curves.TREND, gene] += of_scale * by_trend
            sums[curves.WILD, gene] += share * wild
    for gene in range(_BLOCK):
        sums[curves.WILD, gene] -= mass * mixture[curves.WILD_SHARE]
        sums[curves.DEAD, gene] = (
            sums[curves.DEAD, gene] * cells[_DEAD, gene] - mass * mixture[curves.DEAD_SHARE]
        )
    for term in range(curves.LIMIT):
        for gene in range(_BLOCK):
            scores[term, gene] = sums[term, gene] * cells[_READ, gene]


@subroutine
def _limit_scores(detection: Singles, cells: Singles, weight: Singles, scores: Singles) -> None:
    """The same for the terms of its detection limit."""
    for term in range(PER_CHANNEL - curves.LIMIT):
        score = scores[curves.LIMIT + term]
        for point in range(len(weight)):
            if_read, if_empty = detection[0, term + 1, point], detection[1, term + 1, point]
            for gene in range(_BLOCK):
                score[gene] += weight[point, gene] * (
                    if_read * cells[_READ, gene] + if_empty * cells[_EMPTY, gene]
                )


@subroutine
def _sum_over_grid(factors: Singles, weight: Singles, sums: Singles) -> None:
    for gene in range(_BLOCK):
        sums[gene] = 0
    for point in range(len(weight)):
        factor = factors[point]
        for gene in range(_BLOCK):
            sums[gene] += factor * weight[point, gene]


@subroutine
def _posterior(
    values: Floats, first: int, tables: Singles, mixtures: Singles, detection: Singles, prior: Singles
) -> tuple[Singles, Floats, Singles, Booleans]:
    """A block's posteriors (grid, block) and likelihoods, its channels' rows, and which are in use."""
    weight, cells = (
        np.empty((len(prior), _BLOCK), np.float32),
        np.empty((len(values), _DEAD + 1, _BLOCK), np.float32),
    )
    total, likelihood, known = np.ones(_BLOCK, np.float32), np.ones(_BLOCK), np.empty(len(values), np.bool_)
    for point in range(len(prior)):
        mass = prior[point]
        for gene in range(_BLOCK):
            weight[point, gene] = mass
    for channel in range(len(values)):
        known[channel] = _load(values[channel], first, tables[channel], mixtures[channel], cells[channel])
        if known[channel]:
            _update(tables[channel], mixtures[channel], detection[channel], cells[channel], weight, total)
            for gene in range(_BLOCK):
                likelihood[gene] *= total[gene]
    for gene in range(_BLOCK):
        total[gene] = _ONE / total[gene]
    for point in range(len(prior)):
        for gene in range(_BLOCK):
            weight[point, gene] *= total[gene]
    return weight, likelihood, cells, known


@kernel
def likelihood_scores(
    values: Floats, point: Floats, grid: Floats, trend: Floats, curves_fixed: bool
) -> tuple[float, Singles]:
    """The log likelihood, and the scores (terms, genes). With `curves_fixed`, curves and errors get none."""
    n_channels, n_genes = values.shape
    terms = point[: PER_CHANNEL * n_channels].reshape(-1, PER_CHANNEL)
    (tables, mixtures), detection = channel_tables(terms, grid, trend), detection_tables(terms, grid)
    prior, prior_scores = prior_table(point[terms.size :], grid)
    log_likelihood, scores = 0.0, np.empty((len(point), n_genes), np.float32)
    for first in range(0, n_genes, _BLOCK):
        weight, likelihood, cells, known = _posterior(values, first, tables, mixtures, detection, prior)
        block, count = np.zeros((len(point), _BLOCK), np.float32), min(_BLOCK, n_genes - first)
        in_use = _drop_negligible(weight)
        for channel in range(n_channels):
            own = block[PER_CHANNEL * channel :]
            if known[channel] and not curves_fixed:
                _curve_scores(tables[channel], mixtures[channel], cells[channel], weight, in_use, 1.0, own)
            if not np.isnan(terms[channel, curves.LIMIT]):
                _limit_scores(detection[channel], cells[channel], weight, own)
        for term in range(len(prior_scores)):
            _sum_over_grid(prior_scores[term], weight, block[terms.size + term])
        for gene in range(count):
            log_likelihood += math.log(likelihood[gene])
        for term in range(len(point)):
            own_scores = scores[term, first:]
            for gene in range(count):
                own_scores[gene] = block[term, gene]
    return log_likelihood, scores


@kernel
def posterior_levels(
    values: Floats, point: Floats, covariance: Floats, grid: Floats, trend: Floats
) -> tuple[Floats, Floats]:
    """Posterior means, and variances that include the terms' `covariance` by the delta method."""
    n_channels, n_genes = values.shape
    terms = point[: PER_CHANNEL * n_channels].reshape(-1, PER_CHANNEL)
    (tables, mixtures), detection = channel_tables(terms, grid, trend), detection_tables(terms, grid)
    prior, at_points = prior_table(point[terms.size :], grid)[0], np.empty(len(grid), np.float32)
    for at in range(len(grid)):
        at_points[at] = grid[at]
    levels, variances = np.empty(n_genes), np.empty(n_genes)
    level, variance = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for first in range(0, n_genes, _BLOCK):
        weight, _, cells, known = _posterior(values, first, tables, mixtures, detection, prior)
        _sum_over_grid(at_points, weight, level)
        _centre(at_points, level, weight, variance)
        # The mean's gradient is the posterior covariance of the level with the score.
        gradient, in_use = np.zeros((terms.size, _BLOCK), np.float32), _drop_negligible(weight)
        for channel in range(n_channels):
            own = gradient[PER_CHANNEL * channel :]
            if known[channel]:
                _curve_scores(tables[channel], mixtures[channel], cells[channel], weight, in_use, 0.0, own)
            if known[channel] and not np.isnan(terms[channel, curves.LIMIT]):
                _limit_scores(detection[channel], cells[channel], weight, own)
        for a in range(terms.size):
            for b in range(a + 1):
                factor = np.float32(covariance[a, b] * (1 if a == b else 2))
                if factor != 0 and known[a // PER_CHANNEL] and known[b // PER_CHANNEL]:
                    for gene in range(_BLOCK):
                        variance[gene] += factor * gradient[a, gene] * gradient[b, gene]
        for gene in range(min(_BLOCK, n_genes - first)):
            levels[first + gene], variances[first + gene] = level[gene], variance[gene]
    return levels, variances


@subroutine
def _centre(grid: Singles, mean: Singles, weight: Singles, variance: Singles) -> None:
    """Multiply each weight by its distance from the `mean`, and write the `variance`."""
    for gene in range(_BLOCK):
        variance[gene] = 0
    for point in range(len(grid)):
        level = grid[point]
        for gene in range(_BLOCK):
            distance = level - mean[gene]
            moment = weight[point, gene] * distance
            weight[point, gene] = moment
            variance[gene] += moment * distance

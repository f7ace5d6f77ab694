"""The flexible model's curves, errors and prior at each level of a grid, for `fastcal.kernels.posterior`.

`terms` is (channels, PER_CHANNEL), NaN where a channel has no floor or no detection limit. `grid` holds
evenly spaced levels, and `trend` each one's place along the trend of the errors. docs/flexible-model.md has
the formulas.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Floats
from fastcal.kernels.jit import kernel, subroutine

# A level needs five digits, and single precision doubles the speed.
Singles = NDArray[np.float32]

PER_CHANNEL = 10
INTERCEPT, SLOPE, FLOOR, LOG_SCALE, TREND, WILD, DEAD, LIMIT, LIMIT_LOG_WIDTH, LOST = range(PER_CHANNEL)
# The rows of a channel's table. The last three are the derivatives of the error's log scale.
CURVE, INVERSE_WIDTH, SIGNAL, SIGNAL_BY_LEVEL, BY_SLOPE, BY_LOG_SCALE, BY_TREND = range(7)
# The entries of a channel's mixture.
ORDINARY_HEIGHT, WILD_HEIGHT, WILD_SHARE, DEAD_SHARE, DEAD_ODDS = range(5)

# An ordinary error is t with 31 degrees of freedom, and a wild one t with 5 and 2.5 times the scale. Their
# densities are then the 16th and 3rd powers of one ratio, so the hot loops need no exp and no log.
ORDINARY_DF, WILD_DF = 31, 5
_ORDINARY_AREA = math.sqrt(math.pi) * math.gamma(15.5) / math.gamma(16)
_WILD_AREA = math.sqrt(math.pi) * math.gamma(2.5) / math.gamma(3)
# An error much finer than the grid could not be integrated on it.
LEAST_SCALE_IN_STEPS = 0.4


@subroutine
def _odds(log_odds: float) -> float:
    return 0.0 if np.isnan(log_odds) else math.exp(log_odds)


@kernel
def channel_tables(terms: Floats, grid: Floats, trend: Floats) -> tuple[Singles, Singles]:
    """Each channel's table (channels, rows, grid) and mixture (channels, entries)."""
    tables = np.empty((len(terms), BY_TREND + 1, len(grid)), np.float32)
    mixtures = np.empty((len(terms), DEAD_ODDS + 1), np.float32)
    for channel in range(len(terms)):
        own, table, mixture = terms[channel], tables[channel], mixtures[channel]
        least_scale = LEAST_SCALE_IN_STEPS * (grid[1] - grid[0]) * abs(own[SLOPE])
        for point in range(len(grid)):
            curve, signal = own[INTERCEPT] + own[SLOPE] * grid[point], 1.0
            if not np.isnan(own[FLOOR]):
                fainter = math.exp(-abs(curve - own[FLOOR]) * math.log(2))
                signal = (1.0 if curve > own[FLOOR] else fainter) / (1 + fainter)
                curve = max(curve, own[FLOOR]) + math.log(1 + fainter) / math.log(2)
            scale = least_scale + math.exp(own[LOG_SCALE] + own[TREND] * trend[point])
            table[CURVE, point], table[INVERSE_WIDTH, point] = curve, 1 / (scale * math.sqrt(ORDINARY_DF))
            table[SIGNAL, point], table[SIGNAL_BY_LEVEL, point] = signal, signal * grid[point]
            table[BY_SLOPE, point] = least_scale / scale / own[SLOPE]
            table[BY_LOG_SCALE, point] = 1 - least_scale / scale
            table[BY_TREND, point] = (1 - least_scale / scale) * trend[point]
        wild_odds, dead_odds = _odds(own[WILD]), _odds(own[DEAD])
        wild, dead = wild_odds / (1 + wild_odds), dead_odds / (1 + dead_odds)
        mixture[ORDINARY_HEIGHT] = (1 - dead) * (1 - wild) / _ORDINARY_AREA
        mixture[WILD_HEIGHT] = (1 - dead) * wild / _WILD_AREA
        mixture[WILD_SHARE], mixture[DEAD_SHARE], mixture[DEAD_ODDS] = wild, dead, dead_odds
    return tables, mixtures


@kernel
def detection_tables(terms: Floats, grid: Floats) -> Singles:
    """(channels, 2, 4, grid): for a reading and then for a non-detect, its chance at each level, and the
    derivatives of that chance's log by the three terms of the limit.
    """
    tables = np.zeros((len(terms), 2, 4, len(grid)), np.float32)
    for channel in range(len(terms)):
        own, width = terms[channel], math.exp(terms[channel, LIMIT_LOG_WIDTH])
        kept = 1 / (1 + _odds(own[LOST]))
        for point in range(len(grid)):
            if np.isnan(own[LIMIT]):
                tables[channel, 0, 0, point] = 1
                continue
            above = (grid[point] - own[LIMIT]) / width
            below = 1 / (1 + math.exp(above))
            detected, undetected = kept * (1 - below), 1 - kept + kept * below
            tables[channel, 0, 0, point], tables[channel, 1, 0, point] = detected, undetected
            for row, score in enumerate((-below / width, -below * above, kept - 1)):
                tables[channel, 0, row + 1, point] = score
                tables[channel, 1, row + 1, point] = -score * detected / undetected
    return tables


@kernel
def prior_table(prior: Floats, grid: Floats) -> tuple[Singles, Singles]:
    """The prior's mass at each level, and its log's derivatives by the mode and the two log widths.

    It is t with 2 degrees of freedom. Were its tails no heavier than a wild error's, a very high reading
    would be taken for one.
    """
    mass, scores = np.empty(len(grid), np.float32), np.zeros((3, len(grid)), np.float32)
    left_width, right_width, total = math.exp(prior[1]), math.exp(prior[2]), 0.0
    for point in range(len(grid)):
        side, width = (1, left_width) if grid[point] < prior[0] else (2, right_width)
        distance = (grid[point] - prior[0]) / width
        ratio = 1 / (2 + distance * distance)
        mass[point] = ratio * math.sqrt(ratio)
        scores[0, point], scores[side, point] = 3 * distance * ratio / width, 3 * distance * distance * ratio
        total += mass[point]
    for point in range(len(grid)):
        mass[point] /= total
    for term in range(3):
        mean = 0.0
        for point in range(len(grid)):
            mean += mass[point] * scores[term, point]
        for point in range(len(grid)):
            scores[term, point] -= mean
    return mass, scores

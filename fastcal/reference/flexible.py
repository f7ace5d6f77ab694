"""The whole flexible method for one sample."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from fastcal.reference import linear
from fastcal.reference.calculus import Array, real_jacobian
from fastcal.reference.posterior import grid_likelihoods, log_likelihoods, log_prior, posterior_levels


@dataclass(frozen=True)
class _Problem:
    """A point is the flattened terms, with log(df - 3) for the degrees of freedom, and then the prior."""

    anchors: Array
    grid: Array
    trend: Array
    centre: Array
    penalty_sd: Array

    def per_gene(self, point: Array) -> Array:
        return log_likelihoods(self.anchors, _natural(point), self.grid, self.trend)

    def maximise(self, start: Array, free: Array) -> tuple[Array, Array]:
        """The best point, and its covariance from the outer product of the scores."""

        def placed(values: Array) -> Array:
            point = start.copy()
            point[free] = values
            return point

        def covariance(values: Array) -> Array:
            scores = real_jacobian(lambda at: self.per_gene(placed(at)), values)
            inverse = np.linalg.inv(scores.T @ scores + np.diag(self.penalty_sd[free] ** -2))
            return np.asarray((inverse + inverse.T) / 2)

        def loss(values: Array) -> float:
            return float(
                (((values - self.centre[free]) / self.penalty_sd[free]) ** 2).sum() / 2
                - self.per_gene(placed(values)).sum()
            )

        best = minimize(
            loss, start[free], method="BFGS", options={"hess_inv0": covariance(start[free]), "gtol": 1e-2}
        ).x
        whole = np.zeros((len(start), len(start)))
        whole[np.ix_(free, free)] = covariance(best)
        return placed(best), whole


def calibrate(values: Array) -> tuple[Array, Array, Array]:
    """The terms (3, 6), levels and standard errors of three platforms."""
    problem = _set_up(values)
    point, place = problem.centre.copy(), np.arange(len(problem.centre))
    is_floor = (place % 6 == 2) & (place < 18)
    point[2] = np.nan
    while True:
        point, covariance = problem.maximise(point, (place > 2) & ~np.isnan(point))
        doubtful = is_floor & (np.sqrt(np.diag(covariance)) * np.log(2) > 1 / 2.5)
        if not doubtful.any():
            break
        point[doubtful] = np.nan

    terms, seen = _natural(point)[:-3].reshape(3, 6), np.isfinite(values).any(axis=0)
    stretch, of_errors = np.where(place % 6 == 5, np.exp(point), 1)[:-3], place[:-3] % 6 >= 3
    covariance = covariance[:-3, :-3] * np.outer(stretch, stretch) * (1 + np.outer(of_errors, of_errors))
    likelihoods = grid_likelihoods(_thinned(values[:, seen]), terms, problem.grid, problem.trend)
    widths = (np.logaddexp(point[-2], point[-1]) - 2, np.log(np.ptp(problem.grid)))
    prior = minimize(
        lambda prior: -np.log(likelihoods @ np.exp(log_prior(prior, problem.grid))).sum(),
        point[-3:],
        bounds=[(problem.grid[0], problem.grid[-1]), widths, widths],
    ).x
    level, se = posterior_levels(values, terms, prior, covariance, problem.grid, problem.trend)
    return terms, np.where(seen, level, np.nan), np.where(seen, se, np.nan)


def _natural(point: Array) -> Array:
    natural = point.copy()
    natural[5:-3:6] = 3 + np.exp(point[5:-3:6])
    return natural


def _thinned(values: Array, most: int = 2000) -> Array:
    count = values.shape[1]
    order = np.argsort(np.nanmean(values, axis=0))
    return values if count <= most else values[:, order[((np.arange(most) + 0.5) * count / most).astype(int)]]


def _set_up(values: Array) -> _Problem:
    start = linear.calibrate(values)
    intercept, slope, variance = start.estimate.reshape(3, 3)
    variance = np.maximum(variance, start.estimate_se[6:])
    anchors = _thinned(values[:, np.isfinite(values).all(axis=0)])
    levels = np.average((anchors.T - intercept) / slope, axis=1, weights=slope**2 / variance)
    low, high = np.nanquantile((values.T - intercept) / slope, [0.0002, 0.9998])
    low, high = low - (high - low) / 10, high + (high - low) / 10
    step = (slope**2 / variance).sum() ** -0.5 / 2
    grid = np.linspace(low, high, int(np.clip(16 * np.ceil((high - low) / step / 16), 64, 512)))
    trend = np.clip(grid, *np.quantile(levels, [0.02, 0.98])) - np.median(levels)
    floor, log_scale = np.quantile(anchors, 0.01, axis=1) - 1, np.log(0.6 * np.sqrt(variance))
    centre = np.column_stack([intercept, slope, floor, log_scale, np.zeros(3), np.full(3, 2.0)])
    return _Problem(
        anchors,
        grid,
        trend,
        np.append(centre, [np.median(levels), np.log(levels.std()), np.log(levels.std())]),
        np.array([np.inf, np.inf, 4, 2, 0.7 / levels.std(), 2] * 3 + [np.sqrt(10) * levels.std(), 2, 2]),
    )

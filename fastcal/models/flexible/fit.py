"""Penalised maximum likelihood for one sample's curves, and then for the prior of all its genes."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.ascent import maximise
from fastcal.kernels.curves import DEAD, FLOOR, LOST, PER_CHANNEL, SLOPE
from fastcal.models.flexible.curves import PRIOR_TERMS, Curves, Grid
from fastcal.models.flexible.start import (
    Lines,
    Penalty,
    curve_penalty,
    detection_limits,
    make_grid,
    prior_penalty,
)

# Below this, some twenty terms are too many: simulated intervals cover under 92%.
MIN_ANCHORS = 50
# With more, the curves' error is already small beside any one gene's.
_MOST_ANCHORS = 2000
# Evenly spread over the levels, so many describe them about as well as all do.
_PRIOR_GENES = 500
# Neither side of the prior may close up, or the genes beyond it would be pulled far in.
_PRIOR_LOG_WIDTH_SPREAD = 0.25
# Converged: another step would add less than this to the log likelihood, so no term is off by over a
# twentieth of its standard error.
_REMAINING_GAIN = 1e-3
# A floor is kept when its height, on the linear scale, is this many standard errors above zero.
_FLOOR_EVIDENCE = 2.5
# A floor that is not there sinks slowly, so a rough fit first drops those with hardly any evidence.
_ROUGH_GAIN, _ROUGH_EVIDENCE = 0.5, 1.5
_PRIOR = slice(-len(PRIOR_TERMS), None)
_TERMS = slice(_PRIOR.start)


@dataclass(frozen=True)
class CurveFit:
    """`covariance` is over the flattened `curves.terms`; `prior` describes all of the sample's genes."""

    curves: Curves
    covariance: Floats
    prior: Floats


@dataclass(frozen=True)
class _Climb:
    """`point` is the channels' flattened terms and then the prior. Fixed terms have no `covariance`."""

    point: Floats
    covariance: Floats
    reached: bool

    def without_floors_under(self, evidence: float) -> Floats:
        """The point, with NaN for each floor that has less `evidence`, and for its dead probes."""
        point = self.point.copy()
        floor_se = np.sqrt(np.diag(self.covariance))[FLOOR : _TERMS.stop : PER_CHANNEL]
        doubtful = floor_se * np.log(2) > 1 / evidence
        point[_TERMS].reshape(-1, PER_CHANNEL)[np.ix_(doubtful, [FLOOR, DEAD])] = np.nan
        return point


def fit_curves(values: Floats, lines: Lines, counts: Booleans) -> CurveFit | None:
    """Fit `values` (channels, genes), which are minus infinity in empty cells. None on failure."""
    limits = detection_limits(values)
    values = np.where(np.isinf(values) & np.isnan(limits)[:, None], np.nan, values)
    n_known = (~np.isnan(values)).sum(axis=0, dtype=np.int8)
    chosen = _spread_over_levels(n_known == len(values), lines.level, _MOST_ANCHORS)
    anchors, levels = values.take(chosen, axis=1), lines.level[chosen]
    grid, penalty = make_grid(values, lines, levels), curve_penalty(anchors, levels, lines, limits, counts)
    found = _fit_anchors(anchors, penalty, grid)
    if not found.reached:
        return None
    chosen = _spread_over_levels(n_known > 0, lines.level, _PRIOR_GENES)
    final = _fit_all_genes(values.take(chosen, axis=1), lines.level[chosen], found.point, penalty, grid)
    if not final.reached:
        return None
    curves = Curves(final.point[_TERMS].reshape(-1, PER_CHANNEL), grid)
    return CurveFit(curves, found.covariance[_TERMS, _TERMS], final.point[_PRIOR])


def _fit_anchors(anchors: Floats, penalty: Penalty, grid: Grid) -> _Climb:
    def climb(start: Floats, tolerance: float) -> _Climb:
        # The reference's intercept and slope come first, and are fixed.
        free = np.flatnonzero(~np.isnan(start))[SLOPE + 1 :]
        return _climb(anchors, start, free, penalty, grid, tolerance)

    point = climb(penalty.centre, _ROUGH_GAIN).without_floors_under(_ROUGH_EVIDENCE)
    while True:
        found = climb(point, _REMAINING_GAIN)
        point = found.without_floors_under(_FLOOR_EVIDENCE)
        if np.array_equal(point, found.point, equal_nan=True):
            return found


def _fit_all_genes(genes: Floats, levels: Floats, point: Floats, penalty: Penalty, grid: Grid) -> _Climb:
    """A panel's genes are seldom typical, in their levels or in how often a value is lost."""
    prior = prior_penalty(levels[~np.isnan(levels)], _PRIOR_LOG_WIDTH_SPREAD)
    penalty = Penalty(
        np.append(penalty.centre[_TERMS], prior.centre), np.append(penalty.precision[_TERMS], prior.precision)
    )
    start, places = np.append(point[_TERMS], prior.centre), np.arange(len(point))
    free = np.append(places[LOST::PER_CHANNEL], places[_PRIOR])
    return _climb(genes, start, free[~np.isnan(start[free])], penalty, grid, _REMAINING_GAIN)


def _climb(genes: Floats, start: Floats, free: Integers, penalty: Penalty, grid: Grid, gain: float) -> _Climb:
    point, own, reached = maximise(
        genes, start, free, penalty.centre, penalty.precision, grid.points, grid.trend, gain
    )
    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = own
    return _Climb(point, covariance, reached)


def _spread_over_levels(eligible: Booleans, level: Floats, most: int) -> Integers:
    """At most `most` genes, evenly spread over the levels whatever the order of the rows."""
    genes = np.flatnonzero(eligible)
    # NumPy sorts several times slower where there is a NaN.
    genes = genes[np.argsort(np.fmax(level[genes], -np.inf))]
    if len(genes) <= most:
        return genes
    return np.asarray(genes[((np.arange(most) + 0.5) * len(genes) / most).astype(int)])

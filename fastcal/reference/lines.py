"""One sample's line on the typical profile."""

import numpy as np

from fastcal.reference.calculus import Array


def biweight_step(
    y: Array, x: Array, scale: Array, line: Array, reach: float, tilt_precision: float
) -> Array:
    """Weighted least squares with Tukey's weights about `line`, and a prior that the tilt is 0."""
    basis = np.column_stack([np.ones(len(x)), x])
    weight = (np.maximum(1 - ((y - basis @ line) * scale / reach) ** 2, 0) * scale) ** 2
    return np.linalg.solve((basis.T * weight) @ basis + np.diag([0, tilt_precision]), (basis.T * weight) @ y)


def robust_lines(
    y: Array, x: Array, precision: Array, reach: float, rounds: int, tilt_precision: float
) -> Array:
    """Shift, tilt, spread, and the count and the precision of the values."""
    kept = np.isfinite(y) & (precision > 0)
    y, x, scale = y[kept], x[kept], np.sqrt(precision[kept])
    line, spread = np.zeros(2), np.inf
    for _ in range(rounds):
        line = biweight_step(y, x, scale, line, reach * spread, tilt_precision)
        spread = np.sqrt(np.pi / 2) * np.abs((y - line[0] - line[1] * x) * scale).mean()
    return np.array([*line, spread, kept.sum(), precision[kept].sum()])


def departures(values: Array, typical: Array, baseline: Array, varies: Array, line: Array) -> Array:
    return np.asarray(values - typical - varies * (line[0] + line[1] * baseline))

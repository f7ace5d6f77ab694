"""The flexible model's penalised likelihood, climbed in one call so that threads do not wait on Python."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.curves import LOG_SCALE
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.matrices import invert
from fastcal.kernels.posterior import likelihood_scores

# Fits take 5 to 40 steps, so one that needs more than this has failed.
_MOST_STEPS = 200
# A step that has been halved this often without a gain points nowhere.
_MOST_HALVINGS = 12
# The steps that correct the curvature. Older ones were taken too far from here.
_REMEMBERED = 6
# In log2 units or log odds. The curvature at one point says little about anything further away.
_LONGEST_STEP = 2.0


@subroutine
def _evaluate(
    values: Floats,
    point: Floats,
    free: Integers,
    centre: Floats,
    precision: Floats,
    grid: Floats,
    trend: Floats,
) -> tuple[float, Floats, Floats]:
    """The penalised log likelihood and, over the free terms, its gradient and information."""
    # The reference's error is the first term that can be free, so without it no curve is.
    height, scores = likelihood_scores(values, point, grid, trend, free[0] != LOG_SCALE)
    gradient, information = np.empty(len(free)), np.empty((len(free), len(free)))
    for a, term in enumerate(free):
        away, total = point[term] - centre[term], 0.0
        for gene in range(scores.shape[1]):
            total += scores[term, gene]
        height -= precision[term] * away * away / 2
        gradient[a] = total - precision[term] * away
        for b in range(a + 1):
            other, total = free[b], 0.0
            for gene in range(scores.shape[1]):
                total += np.float64(scores[term, gene]) * scores[other, gene]
            information[a, b] = information[b, a] = total
        information[a, a] += precision[term]
    return height, gradient, information


@subroutine
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@subroutine
def _direction(gradient: Floats, covariance: Floats, moves: Floats, falls: Floats, count: np.int64) -> Floats:
    """Newton's step under `covariance`, corrected by how far the gradient fell on the last moves (L-BFGS)."""
    rest, direction, parts = gradient.copy(), np.empty(len(gradient)), np.empty(count)
    first = max(int(count) - _REMEMBERED, 0)
    for step in range(count - 1, first - 1, -1):
        parts[step] = _dot(moves[step], rest) / _dot(moves[step], falls[step])
        for a in range(len(rest)):
            rest[a] -= parts[step] * falls[step, a]
    for a in range(len(rest)):
        direction[a] = _dot(covariance[a], rest)
    for step in range(first, count):
        part = parts[step] - _dot(falls[step], direction) / _dot(moves[step], falls[step])
        for a in range(len(rest)):
            direction[a] += part * moves[step, a]
    return direction


@kernel
def maximise(
    values: Floats,
    start: Floats,
    free: Integers,
    centre: Floats,
    precision: Floats,
    grid: Floats,
    trend: Floats,
    tolerance: float,
) -> tuple[Floats, Floats, bool]:
    """The best point, the covariance of its `free` terms, and whether it was reached.

    The penalty is normal about `centre`, with that `precision`. The climb ends where the next step would
    gain less than `tolerance`. The curvature is the outer product of the genes' scores, which costs no
    further evaluation.
    """
    point, covariance, count = start.copy(), np.empty((len(free), len(free))), np.int64(0)
    moves, falls = np.empty((_MOST_STEPS, len(free))), np.empty((_MOST_STEPS, len(free)))
    height, gradient, information = _evaluate(values, point, free, centre, precision, grid, trend)
    for _ in range(_MOST_STEPS):
        if np.isnan(invert(information, covariance)):
            break
        direction = _direction(gradient, covariance, moves, falls, count)
        if _dot(gradient, direction) / 2 < tolerance:
            return point, covariance, True
        length, trial = 1.0, point.copy()
        for change in direction:
            length = min(length, _LONGEST_STEP / abs(change))
        for _ in range(_MOST_HALVINGS):
            for a, term in enumerate(free):
                moves[count, a] = length * direction[a]
                trial[term] = point[term] + moves[count, a]
            new_height, new_gradient, information = _evaluate(
                values, trial, free, centre, precision, grid, trend
            )
            if new_height > height:
                break
            length /= 2
        else:
            break
        for a in range(len(free)):
            falls[count, a] = gradient[a] - new_gradient[a]
        count += _dot(moves[count], falls[count]) > 0
        point, height, gradient = trial, new_height, new_gradient
    return point, covariance, False

"""What a test must know where its sides lie on different platforms."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.least_squares import LeastSquares
from fastcal.models.interface import GeneTerms

# With one degree of freedom: the median of a squared distance over its mean.
_MEDIAN_CHI_SQUARE = 0.455


def comparable_readings(
    available: Booleans, incomparable: Booleans, measured: Booleans, regression: Regression
) -> Booleans:
    """(channels, genes): those of the `available` readings to test. `measured` is (channels, samples).

    Where samples differ in their channels, an incomparable reading is left out. If that would leave a side
    with nothing, the gene is tested within one such channel, provided that every side has it.
    """
    if measured[available.any(axis=1) & measured.any(axis=1)].all():
        return available
    sides = range(regression.n_sides)
    on_side = np.array([measured[:, regression.side == side].any(axis=1) for side in sides])
    comparable = available & ~incomparable
    spanning = available & on_side.T.all(axis=1, keepdims=True)
    fullest = (spanning * measured.sum(axis=1)[:, None]).argmax(axis=0)
    alone = spanning & (np.arange(len(available))[:, None] == fullest)
    return np.where((on_side @ comparable).all(axis=0) | ~alone.any(axis=0), comparable, alone)


def bias_covariance(model: GeneTerms, fits: LeastSquares, regression: Regression) -> Floats:
    """(genes, channels, channels): the calibration's errors, as far as they could feign a change.

    A wrong slope stretches levels about a pivot, the bridge's mean. It parts two equal levels in proportion
    to their distance from there, so the errors are taken at that distance.
    """
    mean = fits.mean
    around = [np.nan_to_num(model.bias_covariance(mean + step)) for step in (-1, 0, 1)]
    by_side = regression.side_means[: regression.n_sides] - regression.tested.mean(axis=0)
    pivot, product, nearest, noise, within = np.full((5, len(mean)), np.nan)
    for solution in fits.solutions():
        genes, shares = solution.genes, solution.share_effects
        # The variance that reaches the test is a parabola in the level, lowest at the pivot.
        below, at, above = (((own[genes] @ shares) * shares).sum(axis=(1, 2)) for own in around)
        curvature = np.where(below + above > 2 * at, below + above - 2 * at, np.nan)
        pivot[genes] = (below - above) / (2 * curvature)
        distances = solution.coefficients @ by_side.T - pivot[genes, None]
        product[genes] = distances.min(axis=1) * distances.max(axis=1)
        nearest[genes] = np.abs(distances).min(axis=1) * (product[genes] > 0)
        noise[genes] = (2 * at - curvature * pivot[genes] ** 2) / (shares**2).sum(axis=(1, 2))
        within[genes] = solution.squares / np.where(solution.df > 0, solution.df, np.nan)
    # The signal's variance includes the change that is tested, which must not widen its own error.
    signal_variance = np.fmin(model.signal_variance, within)
    distance = np.sqrt(_squared_distance(product, nearest, noise, signal_variance))
    return np.nan_to_num(model.bias_covariance(mean + np.nan_to_num(pivot) + np.nan_to_num(distance)))


def _squared_distance(product: Floats, nearest: Floats, noise: Floats, signal_variance: Floats) -> Floats:
    """How far from the bridge each gene's sides lie, if they do not differ.

    What is typical of the genes comes from the `product` of the outermost sides' distances, which estimates
    the square. A gene's own distance is that of its `nearest` side, which a true change does not raise. A
    poor probe measures it badly, with the variance `noise`, so it is shrunk by its reliability, and counts
    only where it exceeds the typical one.
    """
    relative = (product / signal_variance)[np.isfinite(product) & (signal_variance > 0)]
    if not len(relative):
        return np.zeros(len(product))
    typical = signal_variance * max(float(np.median(relative)), 0) / _MEDIAN_CHI_SQUARE
    reliability = typical / np.where(typical + noise > 0, typical + noise, np.inf)
    return np.asarray(np.fmax((reliability * nearest) ** 2, typical))

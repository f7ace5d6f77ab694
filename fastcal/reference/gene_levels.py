"""One gene's level in one sample, from the gene's own parameters. See docs/cohort-model.md."""

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.reference.calculus import Array


def gene_readings(departures: Array, gene: GeneCalibration) -> Array:
    """Each channel's own estimate of the change: by the gene's slope within its reach, then the far slope."""
    distance = departures - gene.offset
    within = np.clip(distance, -gene.reach, gene.reach)
    return np.asarray(within / gene.slope + (distance - within) / gene.far_slope)


def unshrunken_levels(
    readings: Array, gene: GeneCalibration, sources: Array, noise_scale: Array
) -> tuple[float, float, Array]:
    """Generalised least squares: the level, its noise variance, and each channel's share."""
    seen = np.isfinite(readings) & (gene.precision > 0)
    shared = (sources[:, None] == sources[None, :]) * gene.shared_variance
    errors = np.diag(noise_scale[seen] / gene.precision[seen]) + shared[np.ix_(seen, seen)]
    weights = np.linalg.solve(errors, np.ones(seen.sum()))
    share = np.zeros(len(readings))
    share[seen] = weights / weights.sum()
    return float(gene.mean + share[seen] @ readings[seen]), 1 / weights.sum(), share


def gene_levels(
    readings: Array, gene: GeneCalibration, sources: Array, noise_scale: Array
) -> tuple[float, float, float]:
    """The posterior mean, its standard error, and its relative standard error."""
    unshrunken, noise, share = unshrunken_levels(readings, gene, sources, noise_scale)
    error = noise + share @ gene.offset_covariance @ share
    shrinkage = gene.signal_variance / (gene.signal_variance + error)
    change = shrinkage * (unshrunken - gene.mean)
    of_slopes = share @ (change * gene.cross_covariance + change**2 * gene.slope_covariance) @ share
    variance = shrinkage * error + of_slopes
    return float(gene.mean + change), float(np.sqrt(variance + gene.mean_variance)), float(np.sqrt(variance))

"""One gene's level in one sample, from the gene's own parameters. See docs/cohort-model.md."""

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.reference.calculus import Array


def gene_readings(departures: Array, gene: GeneCalibration) -> Array:
    """Each channel's own estimate of the change: by the gene's slope within its reach, then the far slope."""
    distance = departures - gene.offset
    within = np.clip(distance, -gene.reach, gene.reach)
    return np.asarray(gene.pivot + within / gene.slope + (distance - within) / gene.far_slope)


def weighted_readings(
    readings: Array, gene: GeneCalibration, sources: Array, noise_scale: Array, added: Array
) -> tuple[float, float, Array]:
    """Generalised least squares: the change, its noise variance, and each channel's share."""
    seen = np.isfinite(readings) & (gene.precision > 0)
    shared = (sources[:, None] == sources[None, :]) * gene.shared_variance
    errors = np.diag(noise_scale[seen] / gene.precision[seen] + added[seen]) + shared[np.ix_(seen, seen)]
    weights = np.linalg.solve(errors, np.ones(seen.sum()))
    share = np.zeros(len(readings))
    share[seen] = weights / weights.sum()
    return float(share[seen] @ readings[seen]), 1 / weights.sum(), share


def gene_levels(
    weighted: tuple[float, float, Array],
    gene: GeneCalibration,
    line_variance: float,
    reach: float,
    real_share: float,
) -> tuple[float, float, float]:
    """The level, its standard error, and its relative standard error."""
    (unshrunken, noise, share), signal = weighted, gene.signal_variance
    error = noise + share @ gene.offset_covariance @ share
    usual = max(float(signal / (signal + error)), float(share @ gene.as_read))
    edge = reach * np.sqrt(signal + error)
    tail = (1 - usual) * (unshrunken - np.clip(unshrunken, -edge, edge))
    change = usual * unshrunken + real_share * tail
    of_slopes = share @ (change * gene.cross_covariance + change**2 * gene.slope_covariance) @ share
    of_tail = real_share * (1 - real_share) * tail**2
    variance = (1 - usual) ** 2 * signal + usual**2 * error + of_tail + of_slopes + line_variance
    return float(gene.mean + change), float(np.sqrt(variance + gene.mean_variance)), float(np.sqrt(variance))

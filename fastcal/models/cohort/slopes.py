"""Each gene's slopes, and with them the scale of its changes."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.models.cohort.prior import ASSUMED_GENES
from fastcal.models.cohort.spreads import Spreads, ranks
from fastcal.models.cohort.studies import BETWEEN_STUDIES_SD
from fastcal.normalisation.learning import SLOPE_SD


@dataclass(frozen=True)
class Slopes:
    """signal_variance: (genes,), of the changes. slope: (genes, channels). covariance: of the log slopes."""

    signal_variance: Floats
    slope: Floats
    covariance: Floats


def fit_slopes(
    spreads: Spreads, brightness: Floats, usable: Booleans, is_sound: Booleans, is_bridged: Booleans
) -> Slopes:
    """A gene's scale is its reference's. Where that is absent or unsound, its other channels vote.

    Each says what the reference would have read, by the slope that similar genes have on that channel. The
    arrays are (genes, channels), and `is_bridged` (channels,) says which share samples with the reference.
    """
    size = usable.shape[1]
    of_reference = np.eye(size)[0]
    typical, between_genes = _typical_log_slopes(spreads, brightness, is_sound)
    voters = np.where(is_sound[:, 1:].any(axis=1, keepdims=True), is_sound, usable & ~usable[:, :1])
    is_voted = ~is_sound[:, 0] & voters.any(axis=1)
    vote_variance = np.diag(between_genes) + np.einsum("gaa->ga", spreads.covariance)
    weight = np.where(is_voted[:, None], voters / vote_variance, of_reference)
    weight /= weight.sum(axis=1, keepdims=True)

    log_scale = (weight * (spreads.log_signal - typical)).sum(axis=1)
    less_scale = np.eye(size) - weight[:, None, :]
    of_vote = (weight @ between_genes * weight).sum(axis=1)
    log_slope = spreads.log_signal - log_scale[:, None]
    covariance = less_scale @ spreads.covariance @ less_scale.mT + of_vote[:, None, None]
    # With no bridge, a ratio of spreads is as much the studies' as the platforms'.
    of_platform = SLOPE_SD**2 / (SLOPE_SD**2 + BETWEEN_STUDIES_SD**2)
    for channel in np.flatnonzero(~is_bridged[1:]) + 1:
        log_slope[:, channel] += (1 - of_platform) * (typical - log_slope)[:, channel]
        covariance[:, channel, channel] += (1 - of_platform) * SLOPE_SD**2
    return Slopes(np.exp(2 * log_scale), np.exp(log_slope), covariance)


def _typical_log_slopes(spreads: Spreads, brightness: Floats, is_sound: Booleans) -> tuple[Floats, Floats]:
    """Their regression on brightness (genes, channels), and their covariance about it."""
    size = is_sound.shape[1]
    known = is_sound & is_sound[:, :1]
    log_slope = spreads.log_signal - spreads.log_signal[:, :1]
    typical = np.zeros(log_slope.shape)
    for channel in range(1, size):
        # A channel that is sound in no gene with the reference has only what the prior implies.
        genes = known[:, channel] if known[:, channel].any() else slice(None)
        rank = np.nan_to_num(ranks(brightness[:, channel]))
        basis = np.column_stack([np.ones(len(rank)), rank, rank**2 - 1 / 3])
        curvature = basis[genes].T @ basis[genes] + np.diag([0, ASSUMED_GENES, ASSUMED_GENES])
        typical[:, channel] = basis @ np.linalg.solve(curvature, basis[genes].T @ log_slope[genes, channel])

    residual, is_pair = known * (log_slope - typical), known[:, :, None] & known[:, None, :]
    less_reference = np.eye(size) - np.eye(size)[0]
    # Estimates that were shrunk vary less than the truth, by their own uncertainty.
    uncertainty = (is_pair * (less_reference @ spreads.covariance @ less_reference.T)).sum(axis=0)
    assumed = np.diag(np.arange(size) > 0) * SLOPE_SD**2
    total = residual.T @ residual + uncertainty + ASSUMED_GENES * assumed
    return typical, np.maximum(total / (is_pair.sum(axis=0) + ASSUMED_GENES), 0)

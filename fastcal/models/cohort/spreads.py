"""How much of each gene's variation on each channel is signal, and how much is error."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.models.cohort.patterns import Patterns
from fastcal.models.cohort.posterior import Evidence
from fastcal.models.cohort.prior import learn_prior

# Reliabilities from 0.00005 to 0.99999. Beyond them the weights of two channels would differ by more than
# floating point can hold.
_LOSS_RANGE = (1e-5, 10.0)


@dataclass(frozen=True)
class Spreads:
    """log_signal: (genes, channels), the log standard deviation of a channel's signal.

    covariance: (genes, channels, channels), of those.
    noise_ratio, shared_ratio: (genes, channels), the variances of its own and shared errors over its
        signal's.
    """

    log_signal: Floats
    covariance: Floats
    noise_ratio: Floats
    shared_ratio: Floats

    def noisier(self, factor: float) -> "Spreads":
        """The same whole variances, with so many times the noise for each unit of signal."""
        before, after = (1 + self.shared_ratio + own * self.noise_ratio for own in (1, factor))
        log_signal = self.log_signal + np.log(before / after) / 2
        return Spreads(log_signal, self.covariance, factor * self.noise_ratio, self.shared_ratio)


def fit_spreads(
    moments: Floats, patterns: Patterns, usable: Booleans, variance: Floats, typical: Floats, group: Integers
) -> Spreads:
    """`usable`, `variance` and `typical` are (genes, channels). `typical` is NaN for log ratios."""
    n_channels = len(group)
    source_loss = np.where(group < 0, np.arange(n_channels), n_channels + group)
    evidence = Evidence(moments, patterns, usable, _features(typical), source_loss)
    varying = (own[has & (own > 0)] for own, has in zip(variance.T, usable.T, strict=True))
    prior = learn_prior(
        evidence, np.array([np.log(np.median(own)) / 2 if len(own) else 0 for own in varying])
    )
    estimate, posterior = prior.posterior(evidence)

    of_source = np.eye(estimate.shape[1] - n_channels)[source_loss]
    loss, jacobian = _expected_losses(
        estimate[:, n_channels:],
        posterior[:, n_channels:, n_channels:],
        usable @ of_source > 0,
        of_source.sum(axis=0) > 0,
    )
    loss = np.clip(loss, *_LOSS_RANGE)
    # The losses on the way from the true level to each channel: its own, and any that it shares.
    on_path = np.maximum(of_source, np.eye(*of_source.shape))
    whole_loss = loss @ on_path.T
    in_spreads = np.broadcast_to(np.eye(n_channels), (len(loss), n_channels, n_channels))
    gradient = np.concatenate([in_spreads, -(on_path * loss[:, None, :]) @ jacobian / 2], axis=2)
    shared_ratio = np.expm1(whole_loss - loss[:, :n_channels])
    return Spreads(
        log_signal=estimate[:, :n_channels] - whole_loss / 2,
        covariance=gradient @ posterior @ gradient.mT,
        noise_ratio=np.expm1(loss[:, :n_channels]) * (1 + shared_ratio),
        shared_ratio=shared_ratio,
    )


def _expected_losses(
    raw: Floats, covariance: Floats, present: Booleans, is_source: Booleans
) -> tuple[Floats, Floats]:
    """The losses' posterior means, to second order, and the derivatives of their logarithms in `raw`.

    `present` (genes, losses) marks the sources that saw a gene, and `is_source` (losses,) all sources.
    """
    present = present | ~present.any(axis=1, keepdims=True) & is_source
    equal = present / present.sum(axis=1, keepdims=True)
    mean_loss = (equal * np.exp(raw)).sum(axis=1, keepdims=True)
    part = equal * np.exp(raw) / mean_loss
    log_factor = (equal * raw).sum(axis=1, keepdims=True) - np.log(mean_loss)
    jacobian = np.eye(len(is_source)) + is_source[:, None] * (equal - part)[:, None, :]
    variance = (jacobian @ covariance * jacobian).sum(axis=2)
    curvature = np.einsum("ga,gaa->g", part, covariance) - np.einsum("ga,gab,gb->g", part, covariance, part)
    return np.exp(raw + variance / 2 + is_source * (log_factor - curvature[:, None] / 2)), jacobian


def _features(typical: Floats) -> Floats:
    """A constant, a gene's mean brightness and its square, and each channel's departure from that mean."""
    brightness = np.column_stack([ranks(own) for own in typical.T])
    has = ~np.isnan(brightness)
    mean = np.nansum(brightness, axis=1) / np.maximum(has.sum(axis=1), 1)
    # The square of a number that is evenly spread from -1 to 1 has a mean of a third.
    return np.column_stack(
        [np.ones(len(mean)), mean, mean**2 - 1 / 3, np.where(has, brightness - mean[:, None], 0)]
    )


def ranks(values: Floats) -> Floats:
    """Evenly spread from -1 to 1, with equal ranks for equal values, and NaN for NaN."""
    ordered = np.sort(values[~np.isnan(values)])
    both_ends = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), np.nan, both_ends / max(len(ordered), 1) - 1)

"""How alike the studies are that a bridge joins, judged over all the genes.

A *study* here is the samples that are on one channel alone, and the *bridge* is the samples that it shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.models.cohort.patterns import PatternMoments, Patterns, Totals
from fastcal.models.design import MIN_ANCHORS

# The log ratio of two studies' typical spreads, before any is seen: they differ by a third or so.
_BETWEEN_STUDIES_SD = 0.3
# A bridge of correlation r brackets the log slope within ±log r. Its standard deviation is this part of that.
_PART_OF_BRACKET = 0.4
# With fewer, the log of a variance is too skewed for the approximations below.
_LEAST_SAMPLES = 4
# Values that other channels merely missed are fewer than this share of a channel's, and are no study.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Studies:
    """`has_both` (genes, channels) marks the genes that vary in a channel's study and in its bridge."""

    study: Totals
    bridge: Totals
    has_both: Booleans

    @classmethod
    def of(cls, seen: Sequence[PatternMoments], shape: tuple[int, ...]) -> Self:
        study = Totals.of([pattern for pattern in seen if len(pattern.channels) == 1], shape)
        bridge = Totals.of([pattern for pattern in seen if len(pattern.channels) > 1], shape)
        is_bridged = (bridge.count >= _LEAST_SAMPLES) & (bridge.variance > 0)
        has_study = study.count >= np.maximum(_LEAST_SAMPLES, _LEAST_SHARE * (study.count + bridge.count))
        has_both = is_bridged & has_study & (study.variance > 0)
        is_usual = has_both.sum(axis=0) >= np.maximum(is_bridged.sum(axis=0) / 2, MIN_ANCHORS)
        return cls(study, bridge, has_both & is_usual)

    def design_effect(self) -> float:
        """By how much the bridge's means are less sure than those of as many random samples of the cohort.

        Part of a platform's error is biology, such as the isoforms that a probe sees. Samples of one tissue
        share it, so it does not average out over them.
        """
        effects = []
        for channel in np.flatnonzero(self.has_both.any(axis=0)):
            cells = self.has_both[:, channel], channel
            n_bridge = self.bridge.count[cells]
            by_chance = self.bridge.variance[cells] * (1 / n_bridge + 1 / self.study.count[cells])
            # The upper quartile of Student's t, to first order in 1 / df.
            median_t = 0.6745 + 0.2454 / (n_bridge - 1)
            distance = self.bridge.mean[cells] - self.study.mean[cells]
            effects.append(np.median(distance**2 / by_chance / median_t**2))
        return max(float(np.mean(effects)), 1.0) if effects else 1.0

    def reconciled(self, moments: Floats, patterns: Patterns, correlation: Floats) -> Floats:
        """The moments, with the studies' rescaled and discounted by how they disagree with the bridge.

        If two studies vary alike, the ratio of their spreads gives their platforms' slope far more precisely
        than a small bridge does. If they do not, it misleads. `correlation` (genes, channels) is the
        bridge's.
        """
        channels = np.flatnonzero(self.has_both.any(axis=0))
        genes = np.flatnonzero((self.has_both & ~np.isnan(correlation))[:, channels].all(axis=1))
        if len(channels) < 2 or len(genes) < MIN_ANCHORS:
            return moments

        cells = np.ix_(genes, channels)
        n_study, n_bridge, correlation = self.study.count[cells], self.bridge.count[cells], correlation[cells]
        widening = _log_sd(self.study.variance[cells], n_study) - _log_sd(
            self.bridge.variance[cells], n_bridge
        )
        # What all channels have in common only says that the bridge is narrower or wider than the rest.
        widening -= widening.mean(axis=1, keepdims=True)
        bridge_sd = _PART_OF_BRACKET * np.log(max(np.median(correlation), np.finfo(float).eps))
        of_studies = _BETWEEN_STUDIES_SD**2 / (_BETWEEN_STUDIES_SD**2 + bridge_sd**2)
        by_chance = (1 / (n_study - 2) + (1 - correlation**2) / (n_bridge - 2)).mean() / 2
        between_genes = max(widening.var(axis=0).sum() / (len(channels) - 1) - by_chance, 0)

        moments = moments.copy()
        for channel, log_scale in zip(channels, of_studies * np.median(widening, axis=0), strict=True):
            bridged, start = self.bridge.count[:, channel] > 1, patterns.start_of(1 << int(channel))
            df = np.maximum(self.study.count[bridged, channel] - 1, 0)
            # A log standard deviation has the variance 1 / (2 df), to which that between genes is added.
            df /= 1 + 2 * between_genes * df
            scatter = df * self.study.variance[bridged, channel] * np.exp(-2 * log_scale)
            moments[bridged, start : start + 3] = np.column_stack([df + 1, np.zeros(len(df)), scatter])
        return moments


def _log_sd(variance: Floats, count: Floats) -> Floats:
    """The factor removes the bias of the logarithm."""
    return np.log(variance * (count - 1) / (count - 2)) / 2

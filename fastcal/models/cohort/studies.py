"""How alike the studies are that a bridge joins, judged over all the genes.

A *study* here is the samples that are on one channel alone, and the *bridge* is the samples that it shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.kernels.gene_levels import REACH_IN_SD
from fastcal.models.cohort.offsets import Errors
from fastcal.models.cohort.patterns import PatternMoments, Patterns, Totals
from fastcal.models.design import MIN_ANCHORS
from fastcal.normalisation.sharing import MIN_SHARED
from fastcal.statistics.summaries import positive_median, ratio

# The log ratio of two studies' typical spreads, before any is seen: they differ by a third or so.
BETWEEN_STUDIES_SD = 0.3
# A bridge of correlation r brackets the log slope within ±log r. Its standard deviation is this part of that.
_PART_OF_BRACKET = 0.4
# Up to this share of a gene's values can go missing without harm: lost from the low end, they move its mean
# by a fifth of a standard deviation. What other channels merely missed in that way is no study.
MISSABLE = 0.1


@dataclass(frozen=True)
class Studies:
    """`has_both` (genes, channels) marks the genes that vary in a channel's study and in its bridge."""

    study: Totals
    bridge: Totals
    has_both: Booleans

    @classmethod
    def of(
        cls, seen: Sequence[PatternMoments], replicate_variance: Floats, inverse_replicates: Floats
    ) -> Self:
        """The studies' variances are put as they would be with the bridge's replicates. See `Facts`."""
        shape, (in_bridge, in_study) = replicate_variance.shape, inverse_replicates
        study = Totals.of([pattern for pattern in seen if len(pattern.channels) == 1], shape)
        less_noise = study.variance - replicate_variance * (in_study - in_bridge)
        study = replace(
            study, variance=np.maximum(less_noise, study.variance * np.minimum(in_bridge / in_study, 1))
        )
        bridge = Totals.of([pattern for pattern in seen if len(pattern.channels) > 1], shape)
        is_bridged = (bridge.count >= MIN_SHARED) & (bridge.variance > 0)
        has_study = study.count >= np.maximum(MIN_SHARED, MISSABLE * (study.count + bridge.count))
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

    def leaves_the_bridge(self) -> Booleans:
        """(genes,): whether a study's values lie far above those of the bridge."""
        usual = np.maximum(self.bridge.variance, [positive_median(own, 0) for own in self.bridge.variance.T])
        rise = np.maximum(self.study.mean - self.bridge.mean, 0) + np.sqrt(self.study.variance)
        is_far = (self.study.count > 0) & (self.bridge.count > 0) & (rise**2 > REACH_IN_SD**2 * usual)
        return np.asarray(is_far.any(axis=1))

    def reconciled(self, moments: Floats, patterns: Patterns, correlation: Floats) -> tuple[Floats, Floats]:
        """The moments with the studies' rescaled and discounted, and the degrees of freedom that they lost.

        If two studies vary alike, the ratio of their spreads gives their platforms' slope far more precisely
        than a small bridge does. As far as they do not, it misleads, and one study alone has nothing to say
        of slopes. `correlation` (genes, channels) is the bridge's.
        """
        channels = np.flatnonzero(self.has_both.any(axis=0))
        genes = np.flatnonzero((self.has_both & ~np.isnan(correlation))[:, channels].all(axis=1))
        log_scale, between = np.zeros(len(channels)), np.full(len(moments), np.inf)
        if len(channels) > 1 and len(genes) >= MIN_ANCHORS:
            cells = np.ix_(genes, channels)
            n_study = self.study.count[cells]
            n_bridge = self.bridge.count[cells]
            correlation = correlation[cells]
            widening = _log_sd(self.study.variance[cells], n_study) - _log_sd(
                self.bridge.variance[cells], n_bridge
            )
            # What all channels have in common only says that the bridge is narrower or wider than the rest.
            widening -= widening.mean(axis=1, keepdims=True)
            bridge_sd = _PART_OF_BRACKET * np.log(max(np.median(correlation), np.finfo(float).eps))
            log_scale = (
                BETWEEN_STUDIES_SD**2 / (BETWEEN_STUDIES_SD**2 + bridge_sd**2) * np.median(widening, axis=0)
            )
            by_chance = (1 / (n_study - 2) + (1 - correlation**2) / (n_bridge - 2)).mean() / 2
            between[:] = max(widening.var(axis=0).sum() / (len(channels) - 1) - by_chance, 0)
            # A gene that lies far out, as one that differs between a study's groups does, has its own.
            own = ((widening - np.median(widening, axis=0)) ** 2).sum(axis=1) / (len(channels) - 1)
            between[genes] = np.maximum(between[genes], own - REACH_IN_SD * (by_chance + between[genes]))

        moments, unused_df = moments.copy(), np.zeros_like(self.study.count)
        for channel, scale in zip(channels, np.exp(-2 * log_scale), strict=True):
            bridged, start = self.bridge.count[:, channel] >= MIN_SHARED, patterns.start_of(1 << int(channel))
            whole_df = np.maximum(self.study.count[bridged, channel] - 1, 0)
            # A log standard deviation has the variance 1 / (2 df), to which that between genes is added.
            df = whole_df / (1 + 2 * between[bridged] * np.maximum(whole_df, 1))
            scatter = df * self.study.variance[bridged, channel] * scale
            moments[bridged, start : start + 3] = np.column_stack([df + 1, np.zeros(len(df)), scatter])
            unused_df[bridged, channel] = whole_df - df
        return moments, unused_df

    def signal_variance(self, fitted: Floats, errors: Errors, error: Floats, unused_df: Floats) -> Floats:
        """(genes,): what the studies may not say of slopes, they still say of how far a gene varies."""
        signal, slope = fitted[:, None], errors.slope
        # A probe that is flat in the bridge may have left its floor in the study.
        excess = (self.study.variance - slope**2 * (signal + error)) / np.maximum(
            slope, errors.far_slope
        ) ** 2
        # An unreliable channel knows little of it.
        weight = unused_df * (signal / (signal + error))
        used_df = self.study.count.sum(axis=1) + self.bridge.count.max(axis=1) - unused_df.sum(axis=1)
        return np.asarray(
            fitted + ratio((weight * np.maximum(excess, -signal)).sum(axis=1), used_df + weight.sum(axis=1))
        )


def _log_sd(variance: Floats, count: Floats) -> Floats:
    """The factor removes the bias of the logarithm."""
    return np.log(variance * (count - 1) / (count - 2)) / 2

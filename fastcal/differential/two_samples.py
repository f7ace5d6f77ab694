"""What the tests of two samples share, and how both test a model with parameters for each gene."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers
from fastcal.differential.table import Tested, Thresholds, detection_reasons, t_test
from fastcal.models.interface import GeneTerms

Pair = tuple[int, int]


@dataclass(frozen=True)
class Contrast:
    """The first sample's unshrunken level minus the second's. Each is (genes,).

    noise: the variance of the two samples' own errors.
    bridge: that of the calibration's errors, which cancel unless the samples weigh the channels differently.
    df: the degrees of freedom of those.
    mean_level, reason: as in `Tested`.
    """

    change: Floats
    noise: Floats
    bridge: Floats
    df: Floats
    mean_level: Floats
    reason: Integers

    @classmethod
    def of(cls, model: GeneTerms, chunk: Chunk, fit: Fit, kept: Booleans) -> Self:
        """From the readings that are `kept` (channels, genes)."""
        found = model.unshrunken(chunk.only(kept), fit)
        change, bridge = found.level[0] - found.level[1], model.shared_variance(chunk, found)
        level = model.calibrate(chunk, fit).level
        reason = detection_reasons(*~np.isnan(level))
        return cls(change, found.variance.sum(axis=0), bridge, model.error_df, mean_of_two(*level), reason)

    def tested(
        self, thresholds: Thresholds, dispersion: Floats | float = 1.0, df: Floats | float = np.inf
    ) -> Tested:
        """With the noise multiplied by a `dispersion` that rests on `df` degrees of freedom."""
        se = np.sqrt(dispersion * self.noise + self.bridge)
        statistic, p_value = t_test(self.change, se, np.minimum(df, self.df), thresholds.min_fold_change)
        return Tested(self.change, se, statistic, p_value, self.mean_level, self.reason)


def comparable_readings(model: GeneTerms, chunk: Chunk, *, prefer_common: bool) -> Booleans:
    """(channels, genes). A gene keeps to the channels that saw it in both samples if another is in doubt."""
    seen = ~np.isnan(chunk.aligned())
    common = seen.all(axis=0)
    doubtful = (seen.any(axis=0) & model.incomparable).any(axis=0)
    return np.where(common.any(axis=0) & (doubtful | prefer_common), common, ~model.incomparable)


def mean_of_two(first: Floats, second: Floats) -> Floats:
    """The mean, or the one level that there is."""
    return np.asarray((np.fmin(first, second) + np.fmax(first, second)) / 2)

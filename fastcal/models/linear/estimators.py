"""Three ways from the anchors' covariance to a structure: signal variance, slopes and variances."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.closed_form import closed_form, closed_form_covariance
from fastcal.kernels.factor import factor_fit, factor_information

# Two error variances of exactly zero would make the implied covariance singular. This share of a channel's
# signal keeps it invertible, and is far below any real error.
_LEAST_ERROR_SHARE = 1e-7
# The places in the structure of two platforms, where place 1 is the reference's fixed slope.
_SIGNAL, _SLOPE, _REFERENCE_VARIANCE, _OTHER_VARIANCE = 0, 2, 3, 4


class Estimator(Protocol):
    def solve(self, observed: Floats) -> tuple[Floats, Floats]:
        """The structures, and the discrepancy from a perfect fit (NaN without convergence)."""

    def covariance(self, structure: Floats, count: Integers) -> Floats:
        """The covariance of the slopes and variances."""


class ThreePlatforms:
    """The paper's closed form, which fits perfectly."""

    def solve(self, observed: Floats) -> tuple[Floats, Floats]:
        return closed_form(observed), np.zeros(len(observed))

    def covariance(self, structure: Floats, count: Integers) -> Floats:
        return closed_form_covariance(structure, count)


@dataclass(frozen=True)
class ManyChannels:
    """A factor model by maximum likelihood. `group` is each channel's shared error, or -1."""

    group: Integers

    def solve(self, observed: Floats) -> tuple[Floats, Floats]:
        return factor_fit(observed, self.group)

    def covariance(self, structure: Floats, count: Integers) -> Floats:
        # All is free but the reference's slope.
        free = np.delete(np.eye(structure.shape[1]), 1, axis=1)
        per_gene = _constrained_inverse(_information(structure, self.group), free)
        return per_gene[:, 1:, 1:] / count[:, None, None]


@dataclass(frozen=True)
class TwoPlatforms:
    """Deming regression: the second variance is `ratio` times the first.

    `log_ratio_variance` is 0 for a ratio that is given, and not estimated.
    """

    ratio: float
    log_ratio_variance: float

    def solve(self, observed: Floats) -> tuple[Floats, Floats]:
        xx, xy, yy = observed[:, 0, 0], observed[:, 0, 1], observed[:, 1, 1]
        excess = yy - self.ratio * xx
        slope = (excess + np.sqrt(excess**2 + 4 * self.ratio * xy**2)) / (2 * xy)
        variance = xx - xy / slope
        structure = np.stack(
            [xy / slope, np.ones_like(slope), slope, variance, self.ratio * variance], axis=1
        )
        return structure, np.zeros(len(observed))

    def covariance(self, structure: Floats, count: Integers) -> Floats:
        # Three numbers are free: the signal, the slope, and one that moves both variances.
        free = np.zeros((structure.shape[1], 3))
        free[_SIGNAL, 0] = free[_SLOPE, 1] = free[_REFERENCE_VARIANCE, 2] = 1
        free[_OTHER_VARIANCE, 2] = self.ratio
        information = _information(structure, np.array([-1, -1]))
        per_gene = _constrained_inverse(information, free)
        # How the estimates move with the log ratio, which carries its own uncertainty into them.
        unabsorbed = np.eye(structure.shape[1]) - per_gene @ information
        gradient = unabsorbed[:, :, _OTHER_VARIANCE] * structure[:, [_OTHER_VARIANCE]]
        of_ratio = self.log_ratio_variance * gradient[:, :, None] * gradient[:, None, :]
        total = per_gene / count[:, None, None] + of_ratio
        return np.ascontiguousarray(total[:, 1:, 1:])


def _information(structure: Floats, group: Integers) -> Floats:
    n_channels = len(group)
    signal, slope, variance, shared = np.split(structure, [1, 1 + n_channels, 1 + 2 * n_channels], axis=1)
    variance = np.maximum(variance, _LEAST_ERROR_SHARE * signal * slope**2)
    return factor_information(np.hstack([signal, slope, variance, shared]), group)


def _constrained_inverse(information: Floats, free: Floats) -> Floats:
    """The covariance of estimates that can move only along the columns of `free`."""
    reduced = free.T @ information @ free
    invertible = np.asarray(np.isfinite(reduced).all(axis=(1, 2)))
    invertible[invertible] = np.linalg.slogdet(reduced[invertible]).sign > 0
    inverse = np.full_like(reduced, np.nan)
    inverse[invertible] = np.linalg.inv(reduced[invertible])
    return free @ inverse @ free.T

"""The anchors' moments, and what is left of them once the genes' covariates are regressed out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Floats, Integers

# The determinant of the covariates' correlations is 1 where they are unrelated. Under this, it is rounding.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Moments:
    """count (samples,), mean (samples, d) and comoment (samples, d, d): channels, then covariates."""

    count: Integers
    mean: Floats
    comoment: Floats

    def take(self, samples: Integers, variables: Integers) -> Self:
        comoment = self.comoment[samples][:, variables][:, :, variables]
        return type(self)(self.count[samples], self.mean[samples][:, variables], comoment)


@dataclass(frozen=True)
class Regression:
    """Each channel regressed on a constant and the covariates.

    coefficients: (samples, 1 + covariates, channels).
    leverage: (samples, 1 + covariates, 1 + covariates), the inverse of the regressors' cross-products.
    residual: (samples, channels, channels), the covariance of the residuals.
    """

    coefficients: Floats
    leverage: Floats
    residual: Floats


def regress_on_covariates(moments: Moments, n_channels: int) -> Regression:
    """A sample whose covariates are collinear among its anchors gets NaN."""
    count, comoment = moments.count[:, None, None], moments.comoment
    if moments.mean.shape[1] == n_channels:
        return Regression(moments.mean[:, None, :], 1 / count, np.ascontiguousarray(comoment / (count - 1)))

    channels, covariates = slice(n_channels), slice(n_channels, None)
    inverse = _inverse_unless_collinear(comoment[:, covariates, covariates])
    effects = inverse @ comoment[:, covariates, channels]
    centre = moments.mean[:, covariates, None]
    intercept = moments.mean[:, None, channels] - centre.mT @ effects
    # The block inverse that takes the centred covariates back to their own origin.
    corner = inverse @ centre
    leverage = np.block([[1 / count + centre.mT @ corner, -corner.mT], [-corner, inverse]])
    residual = (comoment[:, channels, channels] - comoment[:, channels, covariates] @ effects) / (count - 1)
    return Regression(
        np.concatenate([intercept, effects], axis=1),
        np.ascontiguousarray(leverage),
        np.ascontiguousarray(residual),
    )


def _inverse_unless_collinear(cross_products: Floats) -> Floats:
    scale = np.sqrt(np.diagonal(cross_products, axis1=1, axis2=2))
    correlation = np.nan_to_num(cross_products / scale[:, :, None] / scale[:, None, :])
    is_independent = np.linalg.det(correlation) > _COLLINEAR
    inverse = np.full_like(cross_products, np.nan)
    inverse[is_independent] = np.linalg.inv(cross_products[is_independent])
    return inverse

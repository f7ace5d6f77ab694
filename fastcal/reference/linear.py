"""The whole three-platform method for one sample."""

from dataclasses import dataclass

import numpy as np

from fastcal.reference.calculus import Array
from fastcal.reference.closed_form import closed_form, closed_form_covariance
from fastcal.reference.levels import combine
from fastcal.reference.moments import anchor_moments
from fastcal.reference.offsets import all_terms, full_covariance


@dataclass(frozen=True)
class Calibrated:
    """`estimate` and `estimate_se` are three intercepts, three slopes and three variances."""

    estimate: Array
    estimate_se: Array
    level: Array
    se: Array


def calibrate(values: Array, low: float = -np.inf, high: float = np.inf) -> Calibrated:
    count, mean, comoment = anchor_moments(values, 1, low, high)
    structure, independent = closed_form(comoment / (count - 1)), np.full(3, -1)

    def covariance_at(variances: Array) -> Array:
        at = np.concatenate([structure[:4], variances])
        return full_covariance(
            at, closed_form_covariance(at, count), mean[:1], np.array([[1 / count]]), independent
        )

    estimate = all_terms(mean[None], structure[1:])
    estimate_se = np.sqrt(np.abs(np.diag(covariance_at(np.maximum(estimate[6:], 0)))))
    working = np.concatenate([estimate[:6], np.maximum(estimate[6:], estimate_se[6:])])
    level, se = combine(
        values, working, covariance_at(working[6:]), independent, np.empty((0, values.shape[1]))
    )
    return Calibrated(estimate, estimate_se, level, se)

"""The z-test and Benjamini-Hochberg."""

import numpy as np
from scipy.stats import norm

from fastcal.reference.calculus import Array


def z_test(
    first: Array, first_se: Array, second: Array, second_se: Array
) -> tuple[Array, Array, Array, Array]:
    se = np.sqrt(first_se**2 + second_se**2)
    return first - second, se, (first - second) / se, 2 * norm.sf(np.abs(first - second) / se)


def benjamini_hochberg(p_value: Array) -> Array:
    order = np.argsort(p_value)[: np.count_nonzero(~np.isnan(p_value))]
    scaled = p_value[order] * len(order) / np.arange(1, len(order) + 1)
    q_value = np.full(len(p_value), np.nan)
    q_value[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q_value

"""Plain summaries of tables with missing values, and even subsets."""

from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Floats, Integers

# With one degree of freedom: the median of a squared distance over its mean.
MEDIAN_CHI_SQUARE = 0.4549


def evenly_spaced(items: Sequence[int] | Integers, most: int) -> list[int]:
    """At most `most` of the items."""
    size = min(len(items), most)
    chosen: list[int] = np.asarray(items, np.int64)[np.arange(size) * len(items) // max(size, 1)].tolist()
    return chosen


def column_moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The count, mean and variance of each column's values, NaN where there are too few."""
    seen = ~np.isnan(values)
    count, filled = seen.sum(axis=0), np.where(seen, values, 0)
    mean = filled.sum(axis=0) / np.where(count > 0, count, np.nan)
    filled -= mean
    filled *= seen
    return count, mean, np.einsum("sg,sg->g", filled, filled) / np.where(count > 1, count - 1, np.nan)


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def positive_median(values: Floats, otherwise: float = 1.0) -> float:
    """Of the values above 0."""
    return float(np.median(values[values > 0])) if (values > 0).any() else otherwise

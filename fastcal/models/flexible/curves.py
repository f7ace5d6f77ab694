"""One sample's flexible calibration: each channel's curve and error."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.kernels.curves import (
    FLOOR,
    INTERCEPT,
    LEAST_SCALE_IN_STEPS,
    LIMIT,
    LOG_SCALE,
    ORDINARY_DF,
    SLOPE,
    TREND,
    WILD,
    WILD_DF,
)
from fastcal.kernels.interpolation import interpolate
from fastcal.kernels.posterior import posterior_levels

GRID_TERMS = ("grid_low", "grid_step", "grid_size", "trend_low", "trend_centre", "trend_high")
PRIOR_TERMS = ("prior_mode", "prior_log_left", "prior_log_right")

# In squared scales: the variances of an ordinary and of a wild error.
_ORDINARY_VARIANCE, _WILD_VARIANCE = ORDINARY_DF / (ORDINARY_DF - 2), ORDINARY_DF / (WILD_DF - 2)
# Where a curve is flatter than this share of its slope, its inverse goes on as a straight line.
_FLATTEST = 0.25
# A table's entries in one scale of the error. A cubic through them is good to a thousandth of a log2.
_ENTRIES_IN_SCALE = 8


@dataclass(frozen=True)
class Grid:
    """The levels that are integrated over, and the span within which errors follow their trend."""

    low: float
    step: float
    size: float
    trend_low: float
    trend_centre: float
    trend_high: float

    @property
    def points(self) -> Floats:
        return self.low + self.step * np.arange(self.size)

    @property
    def trend(self) -> Floats:
        return self.along_trend(self.points)

    def along_trend(self, level: Floats) -> Floats:
        return np.clip(level, self.trend_low, self.trend_high) - self.trend_centre


@dataclass(frozen=True)
class Curves:
    """`terms` is (channels, TERMS). A channel without a floor has NaN for it and for its dead probes."""

    TERMS: ClassVar[tuple[str, ...]] = (
        "intercept",
        "slope",
        "floor",
        "log_scale",
        "log_scale_trend",
        "wild_log_odds",
        "dead_log_odds",
        "limit",
        "limit_log_width",
        "lost_log_odds",
    )

    terms: Floats
    grid: Grid

    def column(self, term: int) -> Floats:
        return self.terms[:, term, None]

    @property
    def floor(self) -> Floats:
        return np.where(np.isnan(self.column(FLOOR)), -np.inf, self.column(FLOOR))

    @property
    def has_limit(self) -> Booleans:
        """Per channel, whether a missing value hints at a low level."""
        return np.asarray(~np.isnan(self.terms[:, LIMIT]))

    def expected(self, level: Floats) -> Floats:
        readings = self._line(level)
        for channel in np.flatnonzero(~np.isnan(self.terms[:, FLOOR])):
            floor, line = self.terms[channel, FLOOR], readings[channel]
            readings[channel] = np.maximum(line, floor) + np.log2(1 + np.exp2(-np.abs(line - floor)))
        return readings

    def signal_share(self, level: Floats) -> Floats:
        """The part of a reading that is not background, which is also the curve's relative steepness."""
        return np.exp2(self._line(level) - self.expected(level))

    def scale(self, level: Floats) -> Floats:
        return self._least_scale() + self._free_scale(level)

    def variance(self, level: Floats) -> Floats:
        """That of a working probe's or assay's error."""
        wild = self._wild_share()
        return self.scale(level) ** 2 * ((1 - wild) * _ORDINARY_VARIANCE + wild * _WILD_VARIANCE)

    def variance_gradient(self, level: Floats) -> Floats:
        """(channels, TERMS): the derivatives of the variance at one `level`."""
        gradient, wild = np.zeros(self.terms.shape), self._wild_share()
        by_slope, by_log_scale, by_trend = self.log_scale_gradient(level)
        gradient[:, [SLOPE, LOG_SCALE, TREND]] = (
            2 * self.variance(level) * np.hstack([by_slope, by_log_scale, by_trend])
        )
        gradient[:, [WILD]] = (
            self.scale(level) ** 2 * wild * (1 - wild) * (_WILD_VARIANCE - _ORDINARY_VARIANCE)
        )
        return gradient

    def log_scale_gradient(self, level: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the log scale by the slope, the log scale term and the trend."""
        free = self._free_scale(level) / self.scale(level)
        return (1 - free) / self.column(SLOPE), free, free * self.grid.along_trend(level)

    def inverse(self, values: Floats) -> Floats:
        """The level at which each channel reads `values` (channels, genes)."""
        bent = np.maximum(values, self.floor - np.log2(1 - _FLATTEST))
        line = bent + np.log2(1 - np.exp2(self.floor - bent)) + (values - bent) / _FLATTEST
        return np.asarray((line - self.column(INTERCEPT)) / self.column(SLOPE))

    def precision(self, level: Floats) -> Floats:
        return (self.column(SLOPE) * self.signal_share(level)) ** 2 / self.variance(level)

    def posterior(self, values: Floats, prior: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The levels of `values` (channels, genes) and their variances, given the terms' `covariance`."""
        given = np.append(self.terms, prior), covariance, self.grid.points, self.grid.trend
        level, variance = np.empty((2, values.shape[1]))
        is_left = np.ones(values.shape[1], bool)
        is_lone = (~np.isnan(values)).sum(axis=0, dtype=np.int8) == 1
        # The posterior of a gene on one channel is a function of one value, so a table is cheaper.
        for channel, step in enumerate(self.scale(self.grid.points).min(axis=1) / _ENTRIES_IN_SCALE):
            genes = np.flatnonzero(is_lone & np.isfinite(values[channel]))
            places = values[channel, genes] / step
            if not len(genes) or np.ptp(places) > len(genes) / 2:
                continue
            entries = np.arange(np.floor(places.min()) - 2, places.max() + 3)
            table = np.full((len(values), len(entries)), np.nan)
            table[channel] = entries * step
            for found, column in zip((level, variance), posterior_levels(table, *given), strict=True):
                found[genes] = interpolate(column, places - entries[0])
            is_left[genes] = False
        genes = np.flatnonzero(is_left)
        level[genes], variance[genes] = posterior_levels(values.take(genes, axis=1), *given)
        return level, variance

    def _wild_share(self) -> Floats:
        return np.asarray(1 / (1 + np.exp(-self.column(WILD))))

    def _line(self, level: Floats) -> Floats:
        return self.column(INTERCEPT) + self.column(SLOPE) * level

    def _least_scale(self) -> Floats:
        return LEAST_SCALE_IN_STEPS * self.grid.step * np.abs(self.column(SLOPE))

    def _free_scale(self, level: Floats) -> Floats:
        return np.exp(self.column(LOG_SCALE) + self.column(TREND) * self.grid.along_trend(level))

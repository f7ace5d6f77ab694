"""Curves over intensity, from statistics of the genes in overlapping windows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.paired import window_biweights, window_quantiles

# From fewer genes, a variance is in doubt by over a third.
MIN_GENES = 30
# A window holds a tenth of the genes, and at least enough to give a variance within 15%.
_SHARE, LEAST_WINDOW = 0.1, 200
# Neighbouring windows overlap by three quarters, which makes the curve smooth.
_N_WINDOWS = 41
# The share of a normal distribution that lies within one standard deviation.
WITHIN_ONE_SD = 0.6827
# Four standard deviations of a normal distribution, the biweight's usual reach.
_REACH_IN_QUARTILES = 6


@dataclass(frozen=True)
class Windows:
    """Windows over some of the genes. Its methods take and give (genes,) arrays for all of them.

    genes: those in the windows, from faint to bright.
    starts, stops: each window's places in `genes`.
    """

    intensity: Floats
    genes: Integers
    starts: Integers
    stops: Integers

    @classmethod
    def over(cls, intensity: Floats, chosen: Booleans) -> Self:
        genes = np.flatnonzero(chosen)
        genes = genes[np.argsort(intensity[genes])]
        ranked, count = intensity[genes], len(genes)
        middles = np.linspace(0, count, _N_WINDOWS)
        # Windows narrow towards the ends, where noise changes fastest.
        widths = np.minimum(_SHARE * count, 2 * np.minimum(middles, count - middles))
        widths = np.minimum(np.maximum(widths, LEAST_WINDOW), count).astype(np.int64)
        starts = np.clip(middles - widths / 2, 0, count - widths).astype(np.int64)
        # Genes of equal intensity stay together, so that their order does not matter.
        bounds = (
            np.searchsorted(ranked, ranked[starts]),
            np.searchsorted(ranked, ranked[starts + widths - 1], "right"),
        )
        starts, stops = np.unique(bounds, axis=1)
        return cls(intensity, genes, starts.copy(), stops.copy())

    @classmethod
    def single(cls, chosen: Booleans) -> Self:
        """One window of all the genes, whose curves are constants."""
        return cls.over(np.zeros(len(chosen)), chosen)

    @property
    def sizes(self) -> Floats:
        return (self.stops - self.starts).astype(np.float64)

    def curve(self, per_window: Floats) -> Floats:
        """Straight lines between the windows' middle genes, and level beyond the outermost."""
        middles = self.intensity[self.genes[(self.starts + self.stops) // 2]]
        return np.asarray(np.interp(self.intensity, middles, per_window))

    def running(self, statistic: Callable[[Floats], float], values: Floats) -> Floats:
        own, bounds = values[self.genes], zip(self.starts, self.stops, strict=True)
        return self.curve(np.array([statistic(own[start:stop]) for start, stop in bounds]))

    def means(self, values: Floats) -> Floats:
        """(windows,), not yet a curve."""
        sums = np.concatenate([[0], np.cumsum(values[self.genes])])
        return np.asarray((sums[self.stops] - sums[self.starts]) / self.sizes)

    def centre(self, values: Floats) -> Floats:
        """The typical value. Unlike the median, it ignores clear changes that all go one way."""
        lower, median, upper = self._quantiles(values, 0.25, 0.5, 0.75)
        reach = _REACH_IN_QUARTILES * np.minimum(upper - median, median - lower)
        return self.curve(window_biweights(values[self.genes], self.starts, self.stops, median, reach))

    def spread(self, values: Floats) -> Floats:
        """The variance about zero that the bulk of the values has, whatever their tails."""
        (spread,) = self._quantiles(values**2, WITHIN_ONE_SD)
        # Rounded values can tie in most of a window, which does not make them exact.
        ties = spread <= np.finfo(float).eps
        if ties.any():
            spread[ties] = max(np.mean(values[self.genes] ** 2), np.finfo(float).eps)
        return self.curve(spread)

    def _quantiles(self, values: Floats, *shares: float) -> list[Floats]:
        own = values[self.genes]
        order = np.argsort(own)
        return [window_quantiles(own, order, self.starts, self.stops, share) for share in shares]

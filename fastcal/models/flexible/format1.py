"""Curves as results of format 1 hold them, with one t for each channel's error. None is fitted any more."""

import numpy as np
from scipy.special import softmax

from fastcal.core.chunk import Booleans, Floats
from fastcal.core.threads import spans
from fastcal.models.flexible.curves import Curves

_TAIL = 5
# Genes at a time, which keeps the arrays over genes and grid within the cache.
_GENES = 256


class StudentCurves(Curves):
    """The last term is the degrees of freedom. There are no wild errors and no dead probes."""

    TERMS = (*Curves.TERMS[:_TAIL], "tail_df")

    @property
    def has_limit(self) -> Booleans:
        return np.zeros(len(self.terms), bool)

    def variance(self, level: Floats) -> Floats:
        return self.scale(level) ** 2 * self.column(_TAIL) / (self.column(_TAIL) - 2)

    def posterior(self, values: Floats, prior: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        levels, variances = np.empty((2, values.shape[1]))
        for some in spans(values.shape[1], _GENES):
            levels[some], spread, gradient = self._moments(values[:, some].T, prior)
            variances[some] = spread + ((gradient @ covariance) * gradient).sum(axis=1)
        return levels, variances

    def _moments(self, values: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
        """For `values` (genes, channels), the posterior's mean and variance, and the mean's gradient."""
        points, df = self.grid.points, self.column(_TAIL)
        scale, signal, seen = self.scale(points), self.signal_share(points), ~np.isnan(values[:, :, None])
        error = np.where(seen, (values[:, :, None] - self.expected(points)) / scale, 0)
        log_kernel = np.log1p(error**2 / df)
        distance = (points - prior[0]) / np.exp(np.where(points < prior[0], prior[1], prior[2]))
        log_likelihood = -(seen * np.log(scale) + (df + 1) / 2 * log_kernel).sum(axis=1)
        weight = softmax(log_likelihood - 1.5 * np.log(2 + distance**2), axis=1)
        level = weight @ points
        moment = weight * (points - level[:, None])

        pull = (df + 1) * error / (df + error**2)
        by_curve, by_scale = pull / scale, pull * error - seen
        by_slope, by_log_scale, by_trend = self.log_scale_gradient(points)
        scores = [
            by_curve * signal,
            by_curve * signal * points + by_scale * by_slope,
            by_curve * (1 - signal),
            by_scale * by_log_scale,
            by_scale * by_trend,
            (pull * error / df - log_kernel) / 2,
        ]
        gradient = np.stack([np.einsum("gp,gcp->gc", moment, score) for score in scores], axis=2)
        return level, moment @ points, gradient.reshape(len(values), -1)

"""A model written against `fastcal.models.interface` alone: platforms differ by a shift, and weigh the same.

Its terms lie in an order of their own, with one that no other model has, so that nothing can find them by
position.
"""

from functools import cached_property

import numpy as np

from fastcal.core.calibration import Calibration, Pool
from fastcal.core.chunk import Chunk, Fit, Levels, Term
from fastcal.models.interface import Model


class ToyModel(Model):
    name, options = "toy", frozenset(["using"])

    @cached_property
    def terms(self):
        return (Term("mean_anchor"), *self.design.per_channel("variance", "slope", "intercept"))

    def pilot(self, source):
        return Calibration(pool=Pool(self.fit(source.read([0])).only(self.design.linear_terms), 1))

    def fit(self, chunk):
        if self.calibration.pooling == "stored":
            lent = self.calibration.pool.fit.take(np.zeros(len(chunk), int))
            lent.model[:] = self.name
            return lent.with_terms(self.terms[:1], np.zeros((len(chunk), 1))).only(self.terms)
        fit = Fit.blank(self.name, len(chunk), self.terms)
        for sample, values in enumerate(chunk.aligned()):
            anchors = values[:, np.isfinite(values).all(axis=0)]
            n_channels, n_anchors = anchors.shape
            fit.n_anchors[sample] = n_anchors
            if n_anchors < 10:
                continue
            shift = (anchors - anchors[0]).mean(axis=1)
            variance = (anchors - shift[:, None]).var(axis=0, ddof=1).mean()
            terms = [anchors[0].mean(), *[variance] * n_channels, *[1.0] * n_channels, *shift]
            fit.status[sample], fit.se[sample] = "ok", 0
            fit.estimate[sample] = fit.working[sample] = terms
        return fit

    def calibrate(self, chunk, fit, out=None):
        readings = self.readings(chunk, fit).aligned()
        is_seen = np.isfinite(readings)
        count = np.where(is_seen.any(axis=1), is_seen.sum(axis=1), np.nan)
        level, se = out or (np.empty(count.shape), np.empty(count.shape))
        level[:] = np.nansum(readings, axis=1) / count
        se[:] = np.sqrt(fit.variance[:, :1] / count)
        bits = 1 << np.arange(len(chunk.values))
        pattern = (is_seen * bits[:, None]).sum(axis=1).astype(np.int32)
        return Levels(level, se, pattern, np.arange(2 * bits[-1]))

    def expected(self, fit, level):
        return fit.intercept[:, :, None] + level[:, None, :]

    def error_variance(self, fit, level):
        return fit.variance[:, :, None] * np.ones_like(level)[:, None, :]

    def readings(self, chunk, fit):
        shifted = (values - fit.intercept[:, [channel]] for channel, values in enumerate(chunk.values))
        return Chunk.of(chunk.layout, shifted)

    def precision(self, fit, level):
        return 1 / self.error_variance(fit, level)

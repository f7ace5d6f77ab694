"""The flexible model: floors, detection limits, dead probes, and uneven, heavy-tailed errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import cached_property

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Flag, Floats, Integers, Levels, Term
from fastcal.models.flexible.curves import GRID_TERMS, PRIOR_TERMS, Curves, Grid
from fastcal.models.flexible.fit import MIN_ANCHORS, CurveFit, fit_curves
from fastcal.models.flexible.start import Lines
from fastcal.models.interface import Check, Model
from fastcal.models.linear.model import LinearModel

# Only the curves of format 1 have this term, and they lack those of wild errors and dead probes.
_FORMAT_1_TERM = "tail_df"
_MEAN_TERMS = ("intercept", "slope", "floor", "limit", "limit_log_width", "lost_log_odds")
_LINE_TERMS = ("intercept", "slope", "variance")


class FlexibleModel(Model):
    """A sample whose curves cannot be fitted keeps its linear fit, in the same first terms."""

    name = "flexible"
    shrinks = True
    checks = frozenset([Check.SHARED_GENE_EFFECTS])
    # A sample takes tens of milliseconds, so small chunks keep all threads busy and the progress moving.
    chunk_size = 8

    @cached_property
    def linear(self) -> LinearModel:
        return LinearModel(self.design)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        overall = (Term(name) for name in (*GRID_TERMS, *PRIOR_TERMS))
        return (*self.linear.terms, *self.design.per_channel(*Curves.TERMS[2:], _FORMAT_1_TERM), *overall)

    def fit(self, chunk: Chunk) -> Fit:
        linear, n_linear = self.linear.fit(chunk), len(self.linear.terms)
        blank = Fit.blank("linear", len(chunk), self.terms)
        fit = replace(
            linear,
            terms=self.terms,
            estimate=blank.estimate,
            se=blank.se,
            working=blank.working,
            covariance=blank.covariance,
        )
        fit.estimate[:, :n_linear], fit.se[:, :n_linear] = linear.estimate, linear.se
        fit.working[:, :n_linear], fit.covariance[:, :n_linear, :n_linear] = linear.working, linear.covariance
        counts = np.array([channel.platform in self.design.counts for channel in self.design.channels])
        for sample in np.flatnonzero(linear.ok).tolist():
            channels, found = _channels(linear, sample), None
            if fit.n_anchors[sample] >= MIN_ANCHORS:
                intercept, slope, variance = linear.working[sample, _places(linear, _LINE_TERMS, channels)].T
                values = _values(chunk, sample, channels, limited=channels > 0)
                one = slice(sample, sample + 1)
                (level,) = self.linear.calibrate(chunk.take(one), linear.take(one)).level
                found = fit_curves(values, Lines(intercept, slope, variance, level), counts[channels])
            if found is None:
                fit.flags[sample] |= Flag.LINEAR_FALLBACK
            else:
                self._record(fit, sample, channels, found)
        return fit

    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        levels = self.linear.calibrate(chunk, fit, out)
        for sample, channels, curves in self._each_curves(fit):
            seen = _like_genes_together(levels.pattern[sample], levels.level[sample], curves.grid)
            terms = _places(fit, curves.TERMS, channels).ravel()
            covariance = fit.covariance[sample][np.ix_(terms, terms)]
            # As in the linear model, the noise of the weights counts twice: it also biases the variance down.
            of_errors = np.tile([name not in _MEAN_TERMS for name in curves.TERMS], len(channels))
            covariance *= 1 + np.outer(of_errors, of_errors)
            values = _values(chunk, sample, channels, curves.has_limit).take(seen, axis=1)
            level, variance = curves.posterior(values, fit.named(*PRIOR_TERMS)[sample], covariance)
            levels.level[sample, seen], levels.se[sample, seen] = level, np.sqrt(variance)
        return levels

    def expected(self, fit: Fit, level: Floats) -> Floats:
        return self._at_level(fit, level, self.linear.expected(fit, level), lambda curves: curves.expected)

    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        return self._at_level(
            fit, level, self.linear.error_variance(fit, level), lambda curves: curves.variance
        )

    def precision(self, fit: Fit, level: Floats) -> Floats:
        return self._at_level(fit, level, self.linear.precision(fit, level), lambda curves: curves.precision)

    def readings(self, chunk: Chunk, fit: Fit) -> Chunk:
        readings = [matrix.copy() for matrix in self.linear.readings(chunk, fit).values]
        for sample, channels, curves in self._each_curves(fit):
            values = _values(chunk, sample, channels, limited=np.zeros(len(channels), bool))
            for channel, levels in zip(channels, curves.inverse(values), strict=True):
                readings[channel][sample] = levels[chunk.layout.positions[channel]]
        return chunk.with_values(readings)

    def _at_level(
        self, fit: Fit, level: Floats, linear: Floats, curve: Callable[[Curves], Callable[[Floats], Floats]]
    ) -> Floats:
        values = linear.copy()
        for sample, channels, curves in self._each_curves(fit):
            values[sample, channels] = curve(curves)(level[sample])
        return values

    def _each_curves(self, fit: Fit) -> Iterator[tuple[int, Integers, Curves]]:
        grids, of_format_1 = fit.named(*GRID_TERMS), np.isfinite(fit.named(_FORMAT_1_TERM)[:, 0])
        for sample in np.flatnonzero(fit.model == self.name).tolist():
            kind, channels = Curves, _channels(fit, sample)
            if of_format_1[sample]:
                from fastcal.models.flexible.format1 import StudentCurves as kind
            terms = fit.working[sample, _places(fit, kind.TERMS, channels)]
            yield sample, channels, kind(terms, Grid(*grids[sample]))

    def _record(self, fit: Fit, sample: int, channels: Integers, found: CurveFit) -> None:
        curves, own = found.curves, _places(fit, Curves.TERMS, channels).ravel()
        centre, variances = np.array([curves.grid.trend_centre]), fit.positions("variance")[channels]

        # The summary variance is that of the error at the median anchor, with a delta-method covariance.
        jacobian, columns = np.zeros((len(self.terms), len(own))), np.arange(len(own))
        jacobian[own, columns] = 1
        jacobian[variances[:, None], columns.reshape(curves.terms.shape)] = curves.variance_gradient(centre)

        estimate = fit.estimate[sample]
        estimate[own], estimate[variances] = curves.terms.ravel(), curves.variance(centre)[:, 0]
        estimate[fit.positions(*GRID_TERMS, *PRIOR_TERMS)] = *astuple(curves.grid), *found.prior
        fit.working[sample], fit.covariance[sample] = estimate, jacobian @ found.covariance @ jacobian.T
        fit.se[sample] = np.where(np.isnan(estimate), np.nan, np.sqrt(np.diag(fit.covariance[sample])))
        fit.model[sample] = self.name
        fit.flags[sample] &= ~int(Flag.NEGATIVE_VARIANCE | Flag.WEAK_VARIANCE)


def _channels(fit: Fit, sample: int) -> Integers:
    return np.flatnonzero(~np.isnan(fit.slope[sample]))


def _places(fit: Fit, names: Sequence[str], channels: Integers) -> Integers:
    """(channels, names): where these terms lie among all."""
    return fit.positions(*names).reshape(len(names), -1).T[channels]


def _like_genes_together(pattern: Integers, level: Floats, grid: Grid) -> Integers:
    """The genes that have a value, by pattern and then roughly by level. The kernel is fastest so."""
    place = np.fmin(np.fmax((level - grid.low) * (256 / (grid.step * grid.size)), 0), 255)
    # NumPy sorts keys of two bytes by counting.
    key = np.minimum(pattern.astype(np.int32), 255).astype(np.uint16) << 8 | place.astype(np.uint16)
    return np.argsort(key, kind="stable")[np.count_nonzero(pattern == 0) :]


def _values(chunk: Chunk, sample: int, channels: Integers, limited: Booleans) -> Floats:
    """(channels, genes). On a `limited` channel that the sample has, an empty cell is minus infinity."""
    values = np.full((len(channels), chunk.layout.n_genes), np.nan)
    for row, channel, has_limit in zip(values, channels, limited, strict=True):
        own = chunk.values[channel][sample].copy()
        empty = ~np.isfinite(own)
        own[empty] = -np.inf if has_limit and not empty.all() else np.nan
        row[chunk.layout.positions[channel]] = own
    return values

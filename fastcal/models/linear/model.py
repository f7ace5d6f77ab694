"""The linear model: each channel reads an intercept plus a slope times the level, with normal error."""

import numpy as np

from fastcal.core.calibration import Calibration, SampleSource
from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers, Levels, Term
from fastcal.kernels.levels import combine
from fastcal.kernels.moments import anchor_moments, measured_channels
from fastcal.kernels.patterns import find_patterns
from fastcal.kernels.weights import pattern_weights
from fastcal.models.design import MIN_ANCHORS
from fastcal.models.interface import Check, Model
from fastcal.models.linear.covariates import Moments
from fastcal.models.linear.fit import fit_moments
from fastcal.models.linear.pooling import donor_chunks, pool_cohort, with_pooled

# With so few channels, weights for every pattern cost less than a pass to find those that occur.
_ALL_PATTERNS_UP_TO = 5


class LinearModel(Model):
    name = "linear"
    options = frozenset(
        ["fit_range", "labs", "shared_errors", "covariates", "pool", "using", "variance_ratio", "ratio_from"]
    )
    checks = frozenset(
        [Check.BENDS, Check.UNEQUAL_VARIANCE, Check.RESIDUAL_CORRELATIONS, Check.SHARED_GENE_EFFECTS]
    )

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.design.linear_terms

    def pilot(self, source: SampleSource) -> Calibration:
        donors = donor_chunks(source, self.design.n_reference)
        return Calibration(pool=pool_cohort(self.fit_anchors, self.terms, donors))

    def fit(self, chunk: Chunk) -> Fit:
        pooling, pool = self.calibration.pooling, self.calibration.pool
        if pooling == "stored":
            own = Fit.blank(self.name, len(chunk), self.terms)
        else:
            own = self.fit_anchors(chunk, slice(None), MIN_ANCHORS)
        return own if pooling == "none" or pool is None else with_pooled(own, pool.fit, chunk)

    def fit_anchors(self, chunk: Chunk, chosen: Booleans | slice, min_anchors: int) -> Fit:
        """Fit each sample on the `chosen` ones of the layout's candidate anchors."""
        layout, measured = chunk.layout, measured_channels(chunk.values)
        rows = np.ascontiguousarray(layout.candidate_rows[:, chosen])
        covariates = np.ascontiguousarray(layout.covariates[:, layout.candidates[chosen]])
        low, high = self.design.fit_range or (-np.inf, np.inf)
        moments = anchor_moments(
            chunk.values, rows, covariates, measured, self.design.n_reference, float(low), float(high)
        )
        return fit_moments(self.design, Moments(*moments), measured, min_anchors)

    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        layout, size = chunk.layout, len(chunk.values)
        shape = (len(chunk), layout.n_genes)
        level, se = out or (np.empty(shape), np.empty(shape))
        pattern = np.empty(shape, np.int32 if size > _ALL_PATTERNS_UP_TO else np.int8)
        offsets = fit.named("intercept", *self.design.coefficients).reshape(len(chunk), -1, size)
        masks: Integers = np.arange(1 << min(size, _ALL_PATTERNS_UP_TO))
        if size > _ALL_PATTERNS_UP_TO:
            masks = find_patterns(chunk.values, layout.positions, ~np.isnan(offsets[:, 0]), layout.n_genes)
        weights, forms = self.weights(fit, masks)
        combine(
            chunk.values,
            layout.positions,
            layout.covariates,
            offsets,
            masks,
            weights,
            forms,
            level,
            se,
            pattern,
        )
        return Levels(level, se, pattern, masks)

    def weights(self, fit: Fit, masks: Integers) -> tuple[Floats, Floats]:
        """Each pattern's weights and the quadratic form of its variance, as `pattern_weights` gives them."""
        n_terms = len(self.terms)
        terms = fit.working[:, :n_terms]
        return pattern_weights(
            np.ascontiguousarray(np.where(np.isnan(terms), 0.0, terms)),
            np.ascontiguousarray(fit.covariance[:, :n_terms, :n_terms]),
            self.design.group,
            masks,
        )

    def expected(self, fit: Fit, level: Floats) -> Floats:
        return fit.intercept[:, :, None] + fit.slope[:, :, None] * level[:, None, :]

    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        variance = fit.variance + fit.slope**2 * self._shared_variance(fit)
        return _at_every_level(variance, level)

    def without_gene_effects(self, chunk: Chunk, fit: Fit) -> Chunk:
        layout, values = chunk.layout, list(chunk.values)
        for name, covariate in zip(self.design.coefficients, layout.covariates, strict=True):
            coefficient = fit.named(name)
            for channel, genes in enumerate(layout.positions):
                values[channel] = values[channel] - coefficient[:, [channel]] * np.nan_to_num(
                    covariate[genes]
                )
        return chunk.with_values(values)

    def readings(self, chunk: Chunk, fit: Fit) -> Chunk:
        intercept, slope = fit.intercept[:, :, None], fit.slope[:, :, None]
        readings = [
            matrix - intercept[:, channel]
            for channel, matrix in enumerate(self.without_gene_effects(chunk, fit).values)
        ]
        for channel, matrix in enumerate(readings):
            matrix *= 1 / slope[:, channel]
        return chunk.with_values(readings)

    def precision(self, fit: Fit, level: Floats) -> Floats:
        own = fit.slope**2 / fit.variance
        sources = np.array(self.design.sources)
        together = np.nan_to_num(own) @ (sources[:, None] == sources[None, :])
        return _at_every_level(own / (1 + self._shared_variance(fit) * together), level)

    def _shared_variance(self, fit: Fit) -> Floats:
        """(samples, channels), 0 for a channel that shares no error."""
        # A group of -1 picks the column of zeros.
        shared = np.hstack([np.nan_to_num(fit.named("shared_variance")), np.zeros((len(fit), 1))])
        return shared[:, self.design.group]


def _at_every_level(values: Floats, level: Floats) -> Floats:
    return np.broadcast_to(values[:, :, None], (*values.shape, level.shape[1]))

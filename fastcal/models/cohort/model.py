"""The cohort model: the paper's measurement-error model, fitted within each gene across the samples."""

from collections.abc import Iterable
from dataclasses import fields
from functools import cached_property

import numpy as np

from fastcal.core.calibration import (
    Calibration,
    GeneCalibration,
    GeneFlag,
    GeneParameters,
    Pool,
    SampleSource,
)
from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Levels, Term
from fastcal.core.errors import InputError
from fastcal.kernels.gene_levels import gene_levels, gene_readings, unshrunken_levels
from fastcal.kernels.pattern_moments import add_pattern_moments
from fastcal.models.cohort import stored
from fastcal.models.cohort.estimate import estimate_genes
from fastcal.models.cohort.flags import gene_flags, sample_flags
from fastcal.models.cohort.lines import Profile, chunked_departures, fit_lines
from fastcal.models.cohort.links import gene_obstacle, sample_obstacle
from fastcal.models.cohort.noise import Gauges
from fastcal.models.cohort.notes import cohort_notes
from fastcal.models.cohort.patterns import Patterns, choose_patterns
from fastcal.models.cohort.pilot import chance_of_absence, learn_profile, pilot_chunks
from fastcal.models.design import Design
from fastcal.models.interface import Check, GeneTerms, Unshrunken

_LINE_TERMS = ("loading", "tilt", "spread", "loading_variance")
# Up to here a pattern's mask can be its number too, which spares a pass to number those that occur.
_MASKS_AS_NUMBERS_UP_TO = 7
# What the other genes say of a gene's errors is worth about four samples, as is usual in limma.
_PRIOR_DF = 4


class CohortModel(GeneTerms):
    name = "cohort"
    options = frozenset(["labs", "shared_errors", "using", "relative"])
    checks = frozenset([Check.IDENTITY])
    least_platforms = 2
    needs_anchors = False
    surveys = True

    @staticmethod
    def obstacle(design: Design, measured: Booleans) -> str | None:
        """Why samples measured like this (samples, channels) cannot be fitted, or None if they can."""
        return sample_obstacle(design, measured)

    def pilot(self, source: SampleSource) -> Calibration:
        chunk_of, size = pilot_chunks(source), len(self.design.channels)
        if problem := self.obstacle(self.design, source.measured) or gene_obstacle(
            self.design, source.measured, chunk_of(0).layout
        ):
            raise InputError(problem)
        profile = learn_profile(chunk_of, self.design.is_relative)
        learned = {field.name: getattr(profile, field.name) for field in fields(profile)}
        learned["masks"] = choose_patterns(size, map(chunk_of, range(size))).masks
        learned["chance_of_absence"] = chance_of_absence(chunk_of, profile)
        learned["measured"] = np.append(source.measured.sum(axis=0), len(source.measured))
        return Calibration(pilot=learned)

    def gather(self, chunks: Iterable[Chunk]) -> Floats:
        profile, patterns = self._profile, Patterns(self.calibration.pilot["masks"])
        moments = patterns.blank(profile.typical.shape[1])
        for chunk in chunks:
            lines = fit_lines(chunk, profile)
            for _, departures in chunked_departures(chunk, profile, lines.loading, lines.tilt):
                add_pattern_moments(departures, patterns.masks, patterns.starts, moments)
        return moments

    def conclude(self, moments: Floats) -> Calibration:
        pilot, profile = self.calibration.pilot, self._profile
        estimate = estimate_genes(self.design, profile.typical.T, Patterns(pilot["masks"]), moments)
        flags = gene_flags(estimate, pilot["measured"][:-1], pilot["chance_of_absence"])
        return Calibration(
            pool=Pool(
                stored.pooled_fit(self.design, estimate.average_fit, profile), int(pilot["measured"][-1])
            ),
            genes=stored.gene_parameters(estimate, profile, flags),
            notes=cohort_notes(self.design, estimate, flags),
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.design.linear_terms, *self.design.per_channel(*_LINE_TERMS, "noise_scale"))

    def fit(self, chunk: Chunk) -> Fit:
        """The average sample's fit, moved by each sample's own lines."""
        profile, lines = self._profile, fit_lines(chunk, self._profile)
        average = self._pooled.only(self.design.linear_terms).take(np.zeros(len(chunk), np.int64))
        intercept = average.intercept + lines.loading + lines.tilt * (average.intercept - profile.centre)
        moved = np.hstack([intercept, average.slope * (1 + lines.tilt), average.variance + 0 * lines.tilt])
        places = average.positions("intercept", "slope", "variance")
        average.estimate[:, places] += moved - average.working[:, places]
        average.working[:, places] = moved
        noise_scale = self._gauges.noise_scales(chunk, profile, lines)
        own = np.hstack([*(getattr(lines, name) for name in _LINE_TERMS), noise_scale])
        fit = average.with_terms(self.design.per_channel(*_LINE_TERMS, "noise_scale"), own)

        fit.model[:], fit.n_anchors[:] = self.name, lines.n_genes.max(axis=1)
        fit.status[:] = np.where(np.isnan(lines.loading).all(axis=1), "too_few_genes", "ok")
        fit.flags[:] |= sample_flags(fit, profile, is_new=self.calibration.pooling == "stored")
        return fit

    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        shape, size = (len(chunk), chunk.layout.n_genes), len(chunk.values)
        level, se = out or (np.empty(shape), np.empty(shape))
        relative_se = np.empty(shape)
        seen_by = np.empty(shape, np.int8 if size <= _MASKS_AS_NUMBERS_UP_TO else np.int32)
        genes, sources, scales = self._genes, self.design.source_numbers, _noise_scales(fit)
        loading_variance = np.nan_to_num(fit.named("loading_variance"))
        for rows, readings in chunked_departures(
            chunk, self._profile, fit.named("loading"), fit.named("tilt")
        ):
            gene_readings(readings, genes, readings)
            gene_levels(
                readings,
                genes,
                sources,
                scales[rows],
                level[rows],
                se[rows],
                relative_se[rows],
                seen_by[rows],
            )
            if loading_variance[rows].any():
                shares = unshrunken_levels(readings, genes, sources, scales[rows])[2]
                extra = self._of_guessed_loadings(loading_variance[rows], shares)
                for errors in (se[rows], relative_se[rows]):
                    errors[:] = np.where(extra > 0, np.sqrt(errors**2 + extra), errors)
        if size <= _MASKS_AS_NUMBERS_UP_TO:
            return Levels(level, se, seen_by, np.arange(1 << size), relative_se)
        masks = np.union1d(seen_by, 0)
        return Levels(level, se, np.searchsorted(masks, seen_by).astype(np.int32), masks, relative_se)

    def unshrunken(self, chunk: Chunk, fit: Fit) -> Unshrunken:
        departures = self._departures(chunk, fit)
        gene_readings(departures, self._genes, readings := np.empty_like(departures))
        level, variance, shares = unshrunken_levels(
            readings, self._genes, self.design.source_numbers, _noise_scales(fit)
        )
        if (loading_variance := np.nan_to_num(fit.named("loading_variance"))).any():
            variance += self._of_guessed_loadings(loading_variance, shares)
        return Unshrunken(level, variance, shares, departures)

    def bias_covariance(self, level: Floats) -> Floats:
        genes = self._genes
        change = (level - genes.mean)[:, None, None]
        of_slopes = change * genes.cross_covariance + change**2 * genes.slope_covariance
        return np.ascontiguousarray(genes.offset_covariance + of_slopes)

    @property
    def signal_variance(self) -> Floats:
        return self._genes.signal_variance

    @property
    def error_df(self) -> Floats:
        return np.asarray(np.fmax.reduce(self._parameters["n_samples"]) - 1 + _PRIOR_DF)

    @property
    def slopes(self) -> Floats:
        return self._genes.slope.T

    @property
    def incomparable(self) -> Booleans:
        return np.asarray(self._parameters.flags & (GeneFlag.DROPOUTS | GeneFlag.UNLINKED) > 0)

    def loadings(self, fit: Fit) -> Floats:
        return fit.named("loading")

    def expected(self, fit: Fit, level: Floats) -> Floats:
        intercept, slope = _line(fit)
        return intercept[:, :, None] + slope[:, :, None] * level[:, None, :]

    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        return fit.variance[:, :, None] * np.ones_like(level)[:, None, :]

    def gene_error_variance(self, fit: Fit, level: Floats) -> Floats:
        precision = np.where(self._genes.precision > 0, self._genes.precision, np.nan)
        error = _noise_scales(fit)[:, :, None] / precision.T + self._genes.shared_variance.T
        return np.asarray(_line(fit)[1][:, :, None] ** 2 * error)

    def without_gene_effects(self, chunk: Chunk, fit: Fit) -> Chunk:
        intercept, slope = _line(fit)
        readings = enumerate(self.readings(chunk, fit).values)
        return Chunk.of(
            chunk.layout, (intercept[:, [at]] + slope[:, [at]] * reading for at, reading in readings)
        )

    def readings(self, chunk: Chunk, fit: Fit) -> Chunk:
        genes, changes = self._genes, self._departures(chunk, fit)
        gene_readings(changes, genes, changes)
        means = np.where(genes.slope.T > 0, genes.mean, np.nan)
        channels = zip(changes, means, chunk.layout.positions, strict=True)
        return Chunk.of(chunk.layout, (change[:, rows] + mean[rows] for change, mean, rows in channels))

    def precision(self, fit: Fit, level: Floats) -> Floats:
        typical = [np.median(own[own > 0]) if (own > 0).any() else np.nan for own in self._genes.precision.T]
        return np.asarray((typical / fit.named("noise_scale"))[:, :, None] * np.ones_like(level)[:, None, :])

    @property
    def _parameters(self) -> GeneParameters:
        assert self.calibration.genes is not None, "The survey comes first."
        return self.calibration.genes

    @property
    def _pooled(self) -> Fit:
        assert self.calibration.pool is not None, "The survey comes first."
        return self.calibration.pool.fit

    @cached_property
    def _genes(self) -> GeneCalibration:
        return stored.stored_genes(self._parameters)

    @cached_property
    def _profile(self) -> Profile:
        if self.calibration.genes is None:
            return Profile(**{field.name: self.calibration.pilot[field.name] for field in fields(Profile)})
        return stored.stored_profile(self.design, self._pooled, self._parameters)

    @cached_property
    def _gauges(self) -> Gauges:
        precision = self._parameters["gauge_precision"].T
        genes = np.flatnonzero((precision > 0).any(axis=1))
        columns = self._genes._replace(precision=precision)
        calibration = GeneCalibration(*(np.asfortranarray(column[genes]) for column in columns))
        return Gauges(genes, calibration, self.design.source_numbers)

    def _departures(self, chunk: Chunk, fit: Fit) -> Floats:
        loading, tilt = fit.named("loading"), fit.named("tilt")
        ((_, departures),) = chunked_departures(chunk, self._profile, loading, tilt, len(chunk))
        return departures

    def _of_guessed_loadings(self, loading_variance: Floats, shares: Floats) -> Floats:
        """(samples, genes): the variance that they add, given the `shares` (channels, samples, genes)."""
        added = np.zeros(shares.shape[1:])
        for channel in np.flatnonzero(loading_variance.any(axis=0)):
            weights = shares[channel] / np.where(self.slopes[channel] > 0, self.slopes[channel], np.inf)
            added += loading_variance[:, [channel]] * weights**2
        return added


def _noise_scales(fit: Fit) -> Floats:
    return np.nan_to_num(fit.named("noise_scale"), nan=1)


def _line(fit: Fit) -> tuple[Floats, Floats]:
    """The intercepts and slopes. A relative platform has none, and is put on the scale of the levels."""
    lacks_line = np.isnan(fit.slope) & ~np.isnan(fit.named("loading"))
    return np.where(lacks_line, 0, fit.intercept), np.where(lacks_line, 1, fit.slope)

"""Tests on a result whose model has parameters for each gene, so that its levels compare across platforms."""

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats
from fastcal.core.notes import log
from fastcal.differential.groups.bridge import bias_covariance, comparable_readings
from fastcal.differential.groups.counts import LEAST_SD, counted_channels, detected
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.least_squares import LeastSquares, Observations
from fastcal.differential.groups.moderated import Corrections, moderated_test
from fastcal.differential.groups.normalisation import widest_channel
from fastcal.differential.groups.offsets import Offsets, find_offsets, weighted_rest
from fastcal.differential.groups.passes import Passes, Portion, measured_channels, pilot_rows
from fastcal.differential.groups.settings import Settings
from fastcal.differential.groups.shift import (
    Shift,
    measure_across,
    measure_shift,
    restored_shift,
    warn_of_bend,
    warn_of_lopsided,
)
from fastcal.differential.table import REASONS, Tested, untested_reasons
from fastcal.kernels.groups import project
from fastcal.models.interface import Unshrunken
from fastcal.statistics.variances import Trend, fit_prior


def run_unshrunken(passes: Passes, settings: Settings) -> list[Tested]:
    tests = [_Test(passes, regression, settings) for regression in passes.regressions]
    for portion, found in passes.each("Testing", lambda portion: tests[portion.number].observe(portion)):
        tests[portion.number].add(portion.span, *found)
    return [test.finish() for test in tests]


class _Test:
    """One regression's pass. A level's weight is the gene's usual variance over the level's own.

    `coefficients` (tested, channels, genes) are those of each channel alone, on its own scale.
    `scale` (channels,) is each channel's typical slope.
    """

    def __init__(self, passes: Passes, regression: Regression, settings: Settings) -> None:
        analysis, samples = passes.analysis, regression.samples
        assert analysis.model.gene_terms
        self.passes, self.model, self.regression, self.settings = (
            passes,
            analysis.model.gene_terms,
            regression,
            settings,
        )
        self.labels = [channel.label for channel in analysis.design.channels]
        measured = measured_channels(analysis, samples)
        has_gene = np.zeros((len(measured), len(analysis.dataset.genes)), bool)
        for channel, genes in enumerate(analysis.dataset.layout.positions):
            has_gene[channel, genes] = True
        available = has_gene & detected(analysis.dataset, samples) & settings.channels[:, None]
        self.kept = comparable_readings(available, self.model.incomparable, measured, regression)
        self.masks = bool((has_gene & ~self.kept).any())
        self.withheld = np.asarray((available & ~self.kept).any(axis=0))
        self.counted = counted_channels(analysis.dataset, samples)
        self.slopes = np.where(self.model.slopes > 0, self.model.slopes, np.inf)
        self.scale = np.array(
            [np.median(own[own > 0]) if (own > 0).any() else 1 for own in self.model.slopes]
        )
        self.reference = 0 if analysis.has_reference else None
        self.sample_weights = np.array([regression.sample_weights(own) for own in measured])

        rows = pilot_rows(regression, measured)
        pilot = self._unshrunken(*passes.read([samples[row] for row in rows]))
        seen = ~np.isnan(pilot.level)
        self.usual_variance = _mean(self._variance(pilot, rows), seen, otherwise=1)
        self.usual_counting = _mean(self._counting_variance(pilot, rows), seen, otherwise=0)
        self.usual_share = np.array([_mean(share, seen, otherwise=0) for share in pilot.share])
        self.usual_departure = np.array([_mean(own, ~np.isnan(own), otherwise=0) for own in pilot.departure])
        on_side = [pilot.share[:, regression.side[rows] == side] > 0 for side in range(regression.n_sides)]
        self.on_every_side = np.all([own.any(axis=1) for own in on_side], axis=0)

        self.fits = LeastSquares(regression, _mean(pilot.level, seen, otherwise=0), len(measured))
        self.coefficients = np.zeros((regression.n_tested, *has_gene.shape))
        self.seen = np.zeros((regression.n_sides, len(self.withheld)), np.bool_)

    def observe(self, portion: Portion) -> tuple[Observations, Floats]:
        found, span = self._unshrunken(*portion.read()), portion.span
        channels = zip(found.departure, self.usual_departure, self.sample_weights, strict=True)
        coefficients = [project(own, usual, weights[:, span].copy()) for own, usual, weights in channels]
        weight = self.usual_variance / self._variance(found, span)
        return Observations(found.level, weight, found.share), np.stack(coefficients, axis=1)

    def add(self, span: slice, found: Observations, coefficients: Floats) -> None:
        self.fits.add(span, found)
        self.coefficients += coefficients
        for side, seen in enumerate(self.seen):
            unseen = np.flatnonzero(~seen)
            seen[unseen] = ~np.isnan(found.level[:, unseen][self.regression.side[span] == side]).all(axis=0)

    def finish(self) -> Tested:
        level = self.fits.mean
        trend = self._trend(level) if self.settings.trend else None
        offset, shift = self._offset(level, trend)
        corrections = Corrections(
            shift.size[:, None] - offset,
            shift.covariance,
            bias_covariance(self.model, self.fits, self.regression),
        )
        found = moderated_test(self.fits, trend, corrections, self.settings.min_fold_change)
        if not shift.is_sure:
            warn_of_lopsided(found.change, found.p_value)
        reason = untested_reasons(self.seen, comparable=self.seen.sum(axis=0) > 1)
        if (lost := self.withheld & np.isnan(found.p_value)).any():
            reason[lost] = REASONS.index("no_common_platform")
            log.warning(
                f"{lost.sum():,} genes are not tested: they would be compared across platforms that drop "
                "their low values, or that no bridge links for them. `result.gene_parameters` flags them."
            )
        return Tested(found.change, found.se, found.statistic, found.p_value, level, reason)

    def _unshrunken(self, chunk: Chunk, fit: Fit) -> Unshrunken:
        return self.model.unshrunken(chunk.only(self.kept) if self.masks else chunk, fit)

    def _variance(self, found: Unshrunken, samples: slice | list[int]) -> Floats:
        """The model knows a gene's usual noise, and the counts tell which samples have more."""
        return found.variance + (self.model.signal_variance + self._counting_variance(found, samples))

    def _counting_variance(self, found: Unshrunken, samples: slice | list[int]) -> Floats:
        parts = (
            (found.share[own.channel] / self.slopes[own.channel]) ** 2 * own.variance(samples)
            for own in (self.counted if self.settings.trend else [])
        )
        return sum(parts, np.zeros(1))

    def _trend(self, level: Floats) -> Trend:
        """The model's own variances are left out: they come from these very samples."""
        noise_factor = (self.usual_share**2).sum(axis=0)
        return Trend(level, (noise_factor, np.log(self.usual_counting + LEAST_SD**2)))

    def _offset(self, level: Floats, trend: Trend | None) -> tuple[Floats, Shift]:
        """The coefficients (tested, genes) that count as no change, and the shift to put back.

        The model's lines are fitted a sample at a time, so that depth and many changes one way still move
        them. What they leave is found on each channel that every side has, and then in the levels.
        """
        of_channels = self._channel_offsets(level)
        reach = self.usual_share * self.scale[:, None] / self.slopes
        offset = ((of_channels.lines + of_channels.bends) * reach).sum(axis=1)

        solutions = list(self.fits.solutions())
        coefficients = np.vstack([solution.coefficients for solution in solutions]).T
        no_counts = np.full((1, len(level)), np.nan)
        of_levels = find_offsets((coefficients - offset)[:, None], level[None], no_counts, {}, 0, None)
        offset += of_levels.lines[:, 0]

        squares, df = np.hstack([(solution.squares, solution.df) for solution in solutions])
        spread = np.sqrt(fit_prior(squares, df, trend).posterior(squares, df))
        offset += weighted_rest(coefficients - offset, spread, level, reach)

        heights = np.nan_to_num(of_channels.heights) + of_levels.heights
        variances = np.where(np.isnan(of_channels.variances), of_levels.variances, of_channels.variances)
        return offset, self._shift(heights, variances)

    def _channel_offsets(self, level: Floats) -> Offsets:
        common = self.on_every_side & self.sample_weights.swapaxes(0, 1).any(axis=2, keepdims=True)
        log_counts = np.full(self.slopes.shape, np.nan)
        for own in self.counted:
            log_counts[own.channel] = np.log2(np.where(own.rate > 0, own.rate, np.nan))
        offsets = find_offsets(
            np.where(common, self.coefficients / self.scale[:, None], np.nan),
            np.broadcast_to(level, log_counts.shape),
            log_counts,
            {own.channel: own.faint_share for own in self.counted},
            widest_channel(self.on_every_side.sum(axis=1), self.labels, self.reference),
            reference=None,
            gains=np.where(np.isfinite(self.slopes), self.slopes / self.scale[:, None], np.nan),
        )
        for channel, label in enumerate(self.labels):
            warn_of_bend(label, self.regression, offsets.bends[:, channel])
        return offsets

    def _shift(self, heights: Floats, variances: Floats) -> Shift:
        """From the heights of the offsets and their variances, both (tested, channels)."""
        regression, analysis = self.regression, self.passes.analysis
        loadings = (self.model.loadings(self.passes.fit(regression.samples)) / self.scale).T
        shifts = [
            measure_shift(label, regression, loadings[at], heights[:, at], variances[:, at])
            for at, label in enumerate(self.labels)
        ]
        known = [shift for shift in shifts if shift]
        largest = max(known, key=lambda shift: np.ptp(regression.tested @ shift.size), default=None)
        if largest is None:
            everyone = analysis.fit(range(len(analysis.stored.samples)))
            largest = measure_across(regression, (self.model.loadings(everyone) / self.scale).T)
        return restored_shift(regression, None if self.reference is None else shifts[self.reference], largest)


def _mean(values: Floats, seen: Booleans, otherwise: float) -> Floats:
    count = seen.sum(axis=0)
    return np.where(count, np.nansum(values * seen, axis=0) / np.maximum(count, 1), otherwise)

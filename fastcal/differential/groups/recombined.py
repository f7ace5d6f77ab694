"""Tests on a result whose samples were calibrated one by one.

Its stored levels weigh the platforms differently in each sample, so the probes' fixed effects would pass for
changes. A first pass therefore finds one recipe for all samples, and a second tests the levels that it gives.
"""

from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats
from fastcal.differential.groups.counts import Counted, CountWeights, counted_channels, detected
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.least_squares import LeastSquares, Observations
from fastcal.differential.groups.moderated import Corrections, moderated_test
from fastcal.differential.groups.normalisation import Normaliser
from fastcal.differential.groups.offsets import Offsets, find_offsets
from fastcal.differential.groups.passes import Passes, Portion, measured_channels, pilot_rows
from fastcal.differential.groups.recipe import Recipe, Tally, make_recipe
from fastcal.differential.groups.settings import Settings
from fastcal.differential.groups.shift import (
    Shift,
    measure_shift,
    restored_shift,
    warn_of_bend,
    warn_of_lopsided,
)
from fastcal.differential.table import Tested, untested_reasons
from fastcal.kernels.groups import project, tally_readings
from fastcal.statistics.variances import Trend

# The second pass reuses this much of what the first has read and normalised, and reads only the rest again.
_HELD_BYTES = 1 << 29


def run_recombined(passes: Passes, settings: Settings) -> list[Tested]:
    surveys, room = [_Survey(passes, regression) for regression in passes.regressions], _HELD_BYTES
    for portion, (readings, tally) in passes.each(
        "Normalising", lambda some: surveys[some.number].tally(some)
    ):
        surveys[portion.number].total.add(tally)
        room -= sum(values.nbytes for values in readings.values)
        if room >= 0:
            surveys[portion.number].held[portion.span.start] = readings
    tests = [_Test(survey, settings) for survey in surveys]
    for portion, found in passes.each("Testing", lambda some: tests[some.number].observe(some)):
        tests[portion.number].fits.add(portion.span, found)
    return [test.finish() for test in tests]


class _Survey:
    """The first pass of one regression. `removed` (channels, samples) is what normalising takes off."""

    def __init__(self, passes: Passes, regression: Regression) -> None:
        self.passes, self.regression, self.analysis = passes, regression, passes.analysis
        measured = measured_channels(self.analysis, regression.samples)
        self.pilot = pilot_rows(regression, measured)
        self.labels = [channel.label for channel in self.analysis.design.channels]
        self.normaliser = Normaliser.of(
            self.analysis.model.readings(*self.read_pilot()),
            self.labels,
            0 if self.analysis.has_reference else None,
        )
        self.sample_weights = np.array([regression.sample_weights(own) for own in measured])
        self.held: dict[int, Chunk] = {}
        self.removed = np.empty(measured.shape)
        self.total = Tally.empty(regression, len(measured), len(self.analysis.dataset.genes))

    def read_pilot(self) -> tuple[Chunk, Fit]:
        return self.passes.read([self.regression.samples[row] for row in self.pilot])

    def normalised(self, chunk: Chunk, fit: Fit) -> tuple[Chunk, Floats]:
        return self.normaliser.normalise(self.analysis.model.readings(chunk, fit))

    def tally(self, portion: Portion) -> tuple[Chunk, Tally]:
        span = portion.span
        readings, self.removed[:, span] = self.normalised(*portion.read())
        layout, coefficients = readings.layout, np.zeros_like(self.total.coefficients)
        for channel, (values, typical) in enumerate(
            zip(readings.values, self.normaliser.typical, strict=True)
        ):
            weights = self.sample_weights[channel, :, span].copy()
            coefficients[:, channel, layout.positions[channel]] = project(values, typical, weights)
        side, n_sides = self.regression.side[span], len(self.total.seen)
        sums = tally_readings(readings.values, layout.positions, side, n_sides, layout.n_genes)
        return readings, Tally(coefficients, *sums)

    def offsets(self, common: Booleans, counted: Sequence[Counted]) -> Offsets:
        dataset, normaliser = self.analysis.dataset, self.normaliser
        levels, log_counts = np.full((2, *common.shape), np.nan)
        for channel, (name, _) in enumerate(dataset.channels):
            platform = dataset.platforms[name]
            levels[channel, platform.genes] = normaliser.typical[channel]
            if "counts" in platform.column_scales:
                log_counts[channel, platform.genes] = normaliser.typical[channel] + platform.log2_lengths
        estimable = self.sample_weights.swapaxes(0, 1).any(axis=2, keepdims=True)
        coefficients = np.where(common & estimable, self.total.coefficients, np.nan)
        faint_shares = {own.channel: own.faint_share for own in counted}
        return find_offsets(
            coefficients, levels, log_counts, faint_shares, normaliser.widest, normaliser.reference
        )

    def shift(self, offsets: Offsets, channel: int | None) -> Shift | None:
        if channel is None:
            return None
        heights, variances = offsets.heights[:, channel], offsets.variances[:, channel]
        return measure_shift(self.labels[channel], self.regression, self.removed[channel], heights, variances)


class _Test:
    """The second pass of one regression."""

    def __init__(self, survey: _Survey, settings: Settings) -> None:
        analysis, regression, normaliser = survey.analysis, survey.regression, survey.normaliser
        self.survey, self.settings, self.tested = survey, settings, regression.tested
        survey.total.keep(detected(analysis.dataset, regression.samples))
        self.counted = counted_channels(analysis.dataset, regression.samples) if settings.trend else []
        offsets = survey.offsets(survey.total.common(regression.n_sides), self.counted)
        self.shift = restored_shift(
            regression, survey.shift(offsets, normaliser.reference), survey.shift(offsets, normaliser.widest)
        )
        for channel, label in enumerate(survey.labels):
            warn_of_bend(label, regression, offsets.bends[:, channel])
        fit = survey.passes.fit(regression.samples)
        self.recipe: Recipe = make_recipe(
            analysis.model, fit, regression, survey.total, offsets, settings.channels
        )
        self.fits = LeastSquares(regression, self.recipe.mean_level)

        self.count_weights = None
        if self.counted:
            readings = survey.normalised(*survey.read_pilot())[0]
            self.count_weights = CountWeights.of(
                self.recipe.levels(readings, self.tested[survey.pilot]),
                self._counting_variance(readings, survey.pilot),
                regression.matrix[survey.pilot],
            )

    def observe(self, portion: Portion) -> Observations:
        survey, span = self.survey, portion.span
        readings = survey.held.pop(span.start, None) or survey.normalised(*portion.read())[0]
        level = self.recipe.levels(readings, self.tested[span])
        if self.count_weights is None:
            return Observations(level)
        return Observations(level, self.count_weights.weights(self._counting_variance(readings, span)))

    def finish(self) -> Tested:
        recipe, settings = self.recipe, self.settings
        precision = recipe.weights.sum(axis=0)
        others = [np.log(np.where(precision > 0, precision, 1))]
        if self.count_weights is not None:
            others.append(np.log(self.count_weights.typical))
        found = moderated_test(
            self.fits,
            Trend(recipe.mean_level, tuple(others)) if settings.trend else None,
            Corrections(self.shift.size[:, None], self.shift.covariance),
            settings.min_fold_change,
        )
        if not self.shift.is_sure:
            warn_of_lopsided(found.change, found.p_value)
        seen = self.survey.total.seen[: self.survey.regression.n_sides, settings.channels].sum(axis=1) > 0
        reason = untested_reasons(seen, comparable=precision > 0)
        return Tested(found.change, found.se, found.statistic, found.p_value, recipe.mean_level, reason)

    def _counting_variance(self, readings: Chunk, samples: slice | list[int]) -> Floats:
        shares = self.recipe.shares(readings)
        return np.asarray(sum(shares[own.channel] ** 2 * own.variance(samples) for own in self.counted))

"""The cohort model: the paper's measurement-error model, fitted within each gene across the samples."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from fastcal.core.calibration import (
    Calibration,
    GeneCalibration,
    GeneFlag,
    GeneParameters,
    Moments,
    Pool,
    SampleSource,
)
from fastcal.core.chunk import Booleans, Chunk, Fit, Flag, Floats, Layout, Levels, Run, Term
from fastcal.core.errors import InputError, examples
from fastcal.kernels.gene_levels import gene_levels, gene_readings, weighted_readings
from fastcal.kernels.noise_scales import noise_scales
from fastcal.models.cohort import borrowing, stored, survey
from fastcal.models.cohort.batches import Batches
from fastcal.models.cohort.kinds import Cells, Kinds, membership, of_batches, remove_offsets
from fastcal.models.cohort.observer import CohortObserver
from fastcal.models.interface import Check, GeneTerms, Lender, Model, Unshrunken
from fastcal.models.observations import Observer, Trial
from fastcal.normalisation.lines import COUNT, SHIFT, SPREAD, TILT, Normaliser, Profile
from fastcal.statistics.summaries import positive_median, ratio
from fastcal.statistics.variances import PRIOR_DF

# A sample's own terms on each channel. Its `loading` and `tilt` are the part of its line that was removed.
_OWN_TERMS = ("loading", "tilt", "spread", "loading_variance", "noise_scale", "whole_loading", "whole_tilt")
# Up to here a pattern's mask can be its number too, which spares a pass to number those that occur.
_MASKS_AS_NUMBERS_UP_TO = 7
# Twice the cohort's standard deviation. Of the 258 columns of two public cohorts, one is beyond it.
_NOISY = 4.0
_NOTHING_ADDED = np.empty((0, 0, 0))


class CohortModel(Model, GeneTerms):
    name = "cohort"
    options = frozenset(["labs", "shared_errors", "using", "relative", "batch", "alike"])
    checks = frozenset([Check.IDENTITY])
    least_platforms = 2
    needs_anchors = False
    surveys = True
    shrinks = True

    def pilot(self, source: SampleSource) -> Calibration:
        return survey.begin(self.design, source)

    def gather(self, chunks: Iterable[Chunk]) -> Moments:
        return survey.gather(self.calibration.pilot, chunks, self.normaliser)

    def conclude(self, moments: Moments) -> Calibration:
        if self.calibration.pooling == "stored":
            return borrowing.with_new_batches(self, moments)
        batches = self.surveyed_batches(moments) if self.design.batches else None
        return survey.conclude(self.design, self.calibration, moments, batches)

    def borrow(self, lender: Lender, source: SampleSource) -> Calibration:
        calibration = borrowing.borrowed(self.design, lender, source)
        if self.design.batches:
            return calibration
        return borrowing.with_new_batch_noticed(replace(self, calibration=calibration), source)

    def observer(self, trial: Trial) -> Observer:
        return CohortObserver(self, trial)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.design.linear_terms, *self.design.per_channel(*_OWN_TERMS))

    def fit(self, chunk: Chunk) -> Fit:
        """The average sample's fit, moved by each sample's own lines."""
        lines = self.normaliser(chunk.layout).lines(chunk)
        loading, tilt, spread = lines.removed[:, :, SHIFT], lines.removed[:, :, TILT], lines.own[:, :, SPREAD]
        average = self.pool.fit.only(self.design.linear_terms).take(np.zeros(len(chunk), np.int64))
        intercept = average.intercept + loading + tilt * (average.intercept - self.per_channel("centre"))
        moved = np.hstack([intercept, average.slope * (1 + tilt), average.variance + 0 * tilt])
        places = average.positions("intercept", "slope", "variance")
        average.estimate[:, places] += moved - average.working[:, places]
        average.working[:, places] = moved
        noise_scale = self._noise_scales(chunk, lines.removed) + 0 * loading
        own = [loading, tilt, spread, lines.variance[:, None] + 0 * loading, noise_scale, *lines.whole.T.mT]
        fit = average.with_terms(self.design.per_channel(*_OWN_TERMS), np.hstack(own))

        fit.model[:], fit.n_anchors[:] = self.name, lines.own[:, :, COUNT].max(axis=1)
        fit.status[:] = np.where(np.isnan(loading).all(axis=1), "too_few_genes", "ok")
        is_unlike = np.abs(lines.own[:, :, TILT]) > self.per_channel("tilt_limit")
        is_unlike |= (spread > self.per_channel("spread_limit")) & (not self.design.batches)
        is_unlike |= ~np.isnan(loading) & self.calibration.pilot.get("is_unlike", False)
        remarks = {
            Flag.NEGATIVE_SLOPE: fit.slope < 0,
            Flag.NOISY: noise_scale > _NOISY,
            Flag.UNLIKE_COHORT: is_unlike & (self.calibration.pooling == "stored"),
        }
        fit.flags[:] |= sum(int(flag) * holds.any(axis=1) for flag, holds in remarks.items())
        return fit

    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        shape, size = (len(chunk), chunk.layout.n_genes), len(chunk.values)
        level, se = out or (np.empty(shape), np.empty(shape))
        relative_se = np.empty(shape)
        seen_by = np.empty(shape, np.int8 if size <= _MASKS_AS_NUMBERS_UP_TO else np.int32)
        genes, sources, (scales, added) = self.genes, self.design.source_numbers, self.noise_of(chunk, fit)
        line_variance = np.nan_to_num(np.fmax.reduce(fit.named("loading_variance"), axis=1))
        for rows, readings in self.normaliser(chunk.layout).departures_in_turn(chunk, self.lines_of(fit)):
            self.remove_batch_offsets(readings, chunk.runs[rows])
            gene_readings(readings, genes)
            more = np.ascontiguousarray(added[:, rows])
            if self.calibration.batches:
                more = more if len(more) else np.zeros_like(readings)
                for row, runs in enumerate(chunk.runs[rows]):
                    for channel, variance in of_batches(runs, self._batch_variances, power=2):
                        more[channel, row] += variance
            outputs = level[rows], se[rows], relative_se[rows], seen_by[rows]
            gene_levels(readings, genes, sources, scales[rows], more, line_variance[rows], *outputs)
        if size <= _MASKS_AS_NUMBERS_UP_TO:
            return Levels(level, se, seen_by, np.arange(1 << size), relative_se)
        masks = np.union1d(seen_by, 0)
        return Levels(level, se, np.searchsorted(masks, seen_by).astype(np.int32), masks, relative_se)

    def unshrunken(self, chunk: Chunk, fit: Fit) -> Unshrunken:
        genes, readings = self.genes, self._changes(chunk, fit)
        change, variance, share = weighted_readings(
            readings,
            genes.precision,
            genes.shared_variance,
            self.design.source_numbers,
            *self.noise_of(chunk, fit),
        )
        variance += np.nan_to_num(np.fmax.reduce(fit.named("loading_variance"), axis=1, keepdims=True))
        return Unshrunken(change + genes.mean, variance, share)

    def unshrunken_levels(self, chunk: Chunk, fit: Fit) -> Floats:
        return self.unshrunken(chunk, fit).level

    def shared_variance(self, pair: Chunk, found: Unshrunken) -> Floats:
        if (is_unknown := self.is_bounded & found.share.any(axis=(1, 2))).any():
            named = examples(self.design.channels[at].label for at in np.flatnonzero(is_unknown))
            raise InputError(
                f"Two samples cannot be tested on {named}: no repeats tell its noise from biology. Compare "
                "groups with `by=`, or run two or more samples in several batches."
            )
        weight, level = found.share[:, 0] - found.share[:, 1], np.fmax.reduce(found.level)
        variance = np.einsum(
            "ag,abg,bg->g", weight, self.bias_covariance((level + np.fmin.reduce(found.level)) / 2), weight
        )
        if table := self.calibration.batches:
            channel = self.design.batch_channels
            first, second = membership(pair.runs, channel)[:, :, None] * found.share[channel].swapaxes(0, 1)
            # The levels rest on shrunk offsets, and a test may not: what parts the two is error.
            error = table["unshrunk_se"] ** 2 + (table["unshrunk_offset"] - table["offset"]) ** 2
            variance += np.nansum(
                (first - second) ** 2 * ratio(error, self.genes.slope[channel] ** 2), axis=0
            )
        return np.asarray(variance)

    def bias_covariance(self, level: Floats) -> Floats:
        """(channels, channels, genes): of the calibration's errors, at each gene's `level`."""
        genes, change = self.genes, np.nan_to_num(level - self.genes.mean)
        return genes.offset_covariance + change * genes.cross_covariance + change**2 * genes.slope_covariance

    @property
    def gene_terms(self) -> GeneTerms:
        return self

    @property
    def error_df(self) -> Floats:
        of_spreads = np.fmax.reduce(self.parameters["n_samples"]) - 1 + PRIOR_DF
        return np.asarray(np.fmin(of_spreads, np.fmin.reduce(self.per_channel("repeat_df"))))

    @property
    def incomparable(self) -> Booleans:
        return np.asarray(self.parameters.flags & (GeneFlag.DROPOUTS | GeneFlag.UNLINKED) > 0)

    @property
    def is_bounded(self) -> Booleans:
        """(channels,): whether only a bound of the noise is known."""
        return np.asarray((self.parameters.flags & GeneFlag.BOUNDED_NOISE).any(axis=1))

    def loadings(self, fit: Fit) -> Floats:
        return fit.named("loading")

    def expected(self, fit: Fit, level: Floats) -> Floats:
        intercept, slope = _line(fit)
        return intercept[:, :, None] + slope[:, :, None] * level[:, None, :]

    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        return fit.variance[:, :, None] * np.ones_like(level)[:, None, :]

    def gene_error_variance(self, fit: Fit, level: Floats) -> Floats:
        precision = np.where(self.genes.precision > 0, self.genes.precision, np.nan)
        error = (
            np.nan_to_num(fit.named("noise_scale"), nan=1)[:, :, None] / precision
            + self.genes.shared_variance
        )
        return np.asarray(_line(fit)[1][:, :, None] ** 2 * error)

    def without_gene_effects(self, chunk: Chunk, fit: Fit) -> Chunk:
        intercept, slope = _line(fit)
        readings = enumerate(self.readings(chunk, fit).values)
        return Chunk.of(chunk.layout, (intercept[:, [at]] + slope[:, [at]] * own for at, own in readings))

    def without_batch_offsets(self, chunk: Chunk) -> Chunk:
        if not self.calibration.batches:
            return chunk
        values, positions = [matrix.copy() for matrix in chunk.values], chunk.layout.positions
        for row, runs in enumerate(chunk.runs):
            for channel, offset in of_batches(runs, self._batch_offsets["offset"]):
                values[channel][row] -= offset.take(positions[channel])
        return chunk.with_values(values)

    def remove_batch_offsets(
        self, departures: Floats, runs: Sequence[Sequence[Run]], column: str = "offset"
    ) -> None:
        """The same in place, from `departures` (channels, samples, genes)."""
        if self.calibration.batches:
            remove_offsets(departures, runs, self._batch_offsets[column])

    def readings(self, chunk: Chunk, fit: Fit) -> Chunk:
        means = np.where(self.genes.slope > 0, self.genes.mean, np.nan)
        channels = zip(self._changes(chunk, fit), means, chunk.layout.positions, strict=True)
        return Chunk.of(chunk.layout, (change[:, rows] + mean[rows] for change, mean, rows in channels))

    def precision(self, fit: Fit, level: Floats) -> Floats:
        typical = [positive_median(own, np.nan) for own in self.genes.precision]
        return np.asarray((typical / fit.named("noise_scale"))[:, :, None] * np.ones_like(level)[:, None, :])

    @property
    def parameters(self) -> GeneParameters:
        return cast(GeneParameters, self._current.genes)

    @property
    def pool(self) -> Pool:
        return cast(Pool, self._current.pool)

    @cached_property
    def genes(self) -> GeneCalibration:
        return stored.stored_genes(self.parameters)

    def per_channel(self, term: str) -> Floats:
        return stored.per_channel(self.design, self.pool.fit, term)

    def normaliser(self, layout: Layout) -> Normaliser:
        """It is kept for the next chunk, which has the same layout."""
        last: Normaliser | None = self.__dict__.get("_normaliser")
        if last is None or last.layout is not layout:
            has_reference = self.calibration.genes is None or bool(self.per_channel("is_reference")[0] == 1)
            last = Normaliser(self._profile, layout, self.design.normalise, 0 if has_reference else None)
            self.__dict__["_normaliser"] = last
        return last

    def lines_of(self, fit: Fit, *, whole: bool = False) -> Floats:
        """(samples, channels, 2): what was removed, or the `whole`. In format 2 those are the same."""
        removed = np.stack([fit.named("loading"), fit.named("tilt")], axis=2)
        found = np.stack([fit.named("whole_loading"), fit.named("whole_tilt")], axis=2)
        return np.where(np.isnan(found), removed, found) if whole else removed

    def noise_of(self, chunk: Chunk, fit: Fit) -> tuple[Floats, Floats]:
        """The kernels' `noise_scale` and `added`.

        A sample's channels show its noise by how they disagree. On one alone, its replicates must tell.
        """
        scales, genes = np.nan_to_num(fit.named("noise_scale"), nan=1), self.genes
        usual, added = np.nan_to_num(self.per_channel("inverse_replicates"), nan=1), _NOTHING_ADDED
        for row in np.flatnonzero((chunk.replicates > 0).sum(axis=1) == 1).tolist():
            channel, n_runs = chunk.runs[row][0].channel, len(chunk.runs[row])
            scales[row, channel] /= n_runs
            inverse, variance = n_runs / chunk.replicates[row, channel], self._replicate_variance[channel]
            if inverse != usual[channel] and variance.any():
                added = added if len(added) else np.zeros((len(usual), len(chunk), len(variance)))
                # Replicates can take away no more than if they shared nothing.
                least = ratio(min(inverse / usual[channel] - 1, 0), genes.precision[channel])
                added[channel, row] = np.maximum(variance * (inverse - usual[channel]), least) / n_runs
        return scales, added

    def surveyed_batches(self, moments: Moments) -> Batches:
        pilot, gain = self.calibration.pilot, self._profile.variation.gain[:, SHIFT]
        kinds = stored.from_arrays(Kinds, pilot, "kinds")
        cells = Cells.taken_from(moments, kinds, pilot["offsets"].shape[1])
        return Batches(kinds, self.design.batch_channels, gain, pilot["offsets"], cells, moments)

    @cached_property
    def _current(self) -> Calibration:
        assert self.calibration.genes is not None, "The survey comes first."
        return stored.migrated(self.design, self.calibration)

    @cached_property
    def _profile(self) -> Profile:
        if self.calibration.genes is None:
            return survey.profile_of(self.calibration.pilot)
        return stored.stored_profile(self.design, self.pool.fit, self.parameters)

    @cached_property
    def _replicate_variance(self) -> Floats:
        return np.nan_to_num(ratio(self.parameters["replicate_variance"], self.genes.slope**2))

    @cached_property
    def _batch_offsets(self) -> dict[str, Floats]:
        table = cast(GeneParameters, self.calibration.batches)
        return {name: np.nan_to_num(table[name]) for name in ("offset", "unshrunk_offset")}

    @cached_property
    def _batch_variances(self) -> Floats:
        se = cast(GeneParameters, self.calibration.batches)["se"]
        return np.nan_to_num(ratio(se, self.genes.slope[self.design.batch_channels]) ** 2)

    @cached_property
    def _gauges(self) -> tuple[np.ndarray, GeneCalibration]:
        """The genes by which a sample's noise is judged, and their calibration for that."""
        precision = self.parameters["gauge_precision"]
        genes = np.flatnonzero((precision > 0).any(axis=0))
        columns = self.genes._replace(precision=precision)
        return genes, GeneCalibration(*(column.take(genes, axis=-1) for column in columns))

    def _noise_scales(self, chunk: Chunk, lines: Floats) -> Floats:
        """(samples, channels). One channel alone has nothing to disagree with, and keeps a scale of 1."""
        (some, genes), sources = self._gauges, self.design.source_numbers
        if not len(some):
            return np.ones((len(chunk), len(sources)))
        normaliser = self.normaliser(chunk.layout)
        readings = np.array(
            [normaliser.departures_of(some, chunk, at, lines[:, at]) for at in range(len(sources))]
        )
        if self.calibration.batches:
            remove_offsets(readings, chunk.runs, self._batch_offsets["offset"], some)
        gene_readings(readings, genes)
        return noise_scales(readings, genes.precision, genes.shared_variance, sources)

    def _changes(self, chunk: Chunk, fit: Fit) -> Floats:
        """(channels, samples, genes): each channel's own estimate of each change."""
        changes = self.normaliser(chunk.layout).departures(chunk, self.lines_of(fit))
        self.remove_batch_offsets(changes, chunk.runs)
        gene_readings(changes, self.genes)
        return changes


def _line(fit: Fit) -> tuple[Floats, Floats]:
    """The intercepts and slopes. A relative platform has none, and is put on the scale of the levels."""
    lacks_line = np.isnan(fit.slope) & ~np.isnan(fit.named("loading"))
    return np.where(lacks_line, 0, fit.intercept), np.where(lacks_line, 1, fit.slope)

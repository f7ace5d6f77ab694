"""The cohort model's observations for a group test."""

from typing import TYPE_CHECKING

import numpy as np

from fastcal.core.calibration import GeneFlag
from fastcal.core.chunk import Chunk, Fit, Floats
from fastcal.kernels.gene_levels import gene_readings, weighted_readings
from fastcal.models.cohort.kinds import Kinds, membership
from fastcal.models.observations import BatchErrors, Observations, Observer, Sides, Trial
from fastcal.normalisation.learning import SLOPE_SD, mean_counts
from fastcal.normalisation.lines import SHIFT
from fastcal.statistics.summaries import MEDIAN_CHI_SQUARE, positive_median, ratio

if TYPE_CHECKING:
    from fastcal.models.cohort.model import CohortModel

# Keeps a covariance of 0 invertible, and is too small to do more.
_JITTER = 1e-9


class CohortObserver(Observer):
    """A channel that no bridge gives slopes has its typical one. So has a platform that is tested alone."""

    def __init__(self, model: "CohortModel", trial: Trial) -> None:
        genes, parameters = model.genes, model.parameters
        self._model = model
        self.normaliser = model.normaliser(trial.pilot.layout)
        self.counts = mean_counts(trial.pilot)
        self.pilot, self._is_alone = trial.pilot, trial.is_one_platform
        is_assumed = (parameters.present & (parameters.flags & GeneFlag.ASSUMED_SLOPE == 0)).sum(axis=1) == 0
        typical = np.array(
            [[1.0 if at == trial.reference else positive_median(own)] for at, own in enumerate(genes.slope)]
        )
        is_typical = (is_assumed | self._is_alone)[:, None]
        self.slope = np.where(is_typical, typical * (genes.slope > 0), genes.slope)
        self.precision = genes.precision * ratio(self.slope, genes.slope) ** 2
        self._count(trial)
        self._genes = genes._replace(
            slope=self.slope, far_slope=np.where(is_typical, typical, genes.far_slope)
        )
        self._slope_covariance = genes.slope_covariance.copy()
        self._slope_covariance[is_assumed, is_assumed] = SLOPE_SD**2
        self.incomparable, self.df = model.incomparable, model.error_df
        # Where the whole spread stands for the noise, it is not to be counted twice.
        self.signal_variance = genes.signal_variance * ((genes.as_read == 0) & (self.precision > 0)).any(
            axis=0
        )
        if model.calibration.batches:
            self.batches = _batch_errors(model, trial, self.slope)

    def observe(self, chunk: Chunk, fit: Fit) -> Observations:
        model, genes = self._model, self._genes
        lines = model.lines_of(fit, whole=not self.normaliser.takes_as_given)
        departure = self.normaliser.departures(chunk, lines)
        model.remove_batch_offsets(departure, chunk.runs, "unshrunk_offset")
        gene_readings(readings := departure.copy(), genes)
        scales, added = model.noise_of(chunk, fit)
        if self._is_alone:
            scales, added = np.ones_like(scales), np.empty((0, 0, 0))
        level, noise, share = weighted_readings(
            readings, self.precision, genes.shared_variance, model.design.source_numbers, scales, added
        )
        level += genes.mean
        shift = lines[:, :, SHIFT] / self.normaliser.profile.variation.gain[:, SHIFT]
        return Observations(level, noise, share, departure, shift)

    def channel_precision(self, sides: Sides | None) -> Floats:
        level = self._genes.mean + (self._where_slopes_tell(sides) if sides else 0)
        covariance = np.moveaxis(self._model.bias_covariance(level), 2, 0)
        # Any variance will do for a channel that lacks the gene.
        covariance = covariance + (self.precision.T == 0)[:, :, None] * np.eye(len(self.slope))
        less_first = np.eye(len(self.slope))[1:] - np.eye(len(self.slope))[0]
        covariance = less_first @ covariance @ less_first.T
        return np.asarray(np.linalg.inv(covariance + _JITTER * np.eye(len(less_first))))

    def slope_variance(self, share: Floats) -> Floats:
        return np.asarray(
            np.einsum("ag,abg,bg->g", share, self._slope_covariance, share) * (not self._is_alone)
        )

    def _where_slopes_tell(self, sides: Sides) -> Floats:
        """(genes,): the change at which the sides lie, if they do not differ.

        A wrong slope parts two equal levels in proportion to their distance from the bridge. What is typical
        of the genes comes from the product of the outermost sides' distances, which estimates the square. A
        gene's own is that of its nearest side, which a true change does not raise. A poor probe measures it
        badly, so it is shrunk, and counts only where it exceeds the typical one.
        """
        genes, apart = self._genes, sides.share - sides.share.mean(axis=0)
        constant, linear, square = (
            np.einsum("sag,abg,sbg->g", apart, own, apart)
            for own in (genes.offset_covariance, genes.cross_covariance, genes.slope_covariance)
        )
        pivot = ratio(-linear, 2 * square)
        distances = sides.level - genes.mean - pivot
        product = distances.min(axis=0) * distances.max(axis=0)
        variance = np.fmin(genes.signal_variance, sides.variance)
        if not (known := np.isfinite(product) & (square > 0) & (variance > 0)).any():
            return pivot
        typical = variance * max(float(np.median(product[known] / variance[known])), 0) / MEDIAN_CHI_SQUARE
        noise = ratio(constant - square * pivot**2, (apart**2).sum(axis=(0, 1)))
        nearest = ratio(typical, typical + noise) * np.abs(distances).min(axis=0) * (product > 0)
        return np.asarray(pivot + np.nan_to_num(np.fmax(nearest, np.sqrt(typical))))


def _batch_errors(model: "CohortModel", trial: Trial, slope: Floats) -> BatchErrors:
    design, table, channel = model.design, model.calibration.batches, model.design.batch_channels
    assert table is not None
    parts = membership([trial.source.runs(sample) for sample in trial.samples], channel)
    df = float(np.nanmedian(model.error_df))
    if model.calibration.pooling == "stored":
        # Each new batch is tied to the stored cohort, or to nothing.
        is_tied = table.present & (table.flags & GeneFlag.UNLINKED == 0) & (table["unshrunk_se"] > 0)
        joined = np.where(is_tied.sum(axis=1) > table.present.sum(axis=1) / 2, -1, np.arange(len(channel)))
        weight = is_tied * ratio(slope[channel], table["unshrunk_se"]) ** 2
        return BatchErrors(design.batches, channel, joined, parts, np.eye(len(channel)), weight, df)
    kinds = Kinds.of(trial.source, len(channel))
    cells = kinds.is_repeat[kinds.kind]
    batch, size = kinds.batch[cells], kinds.sizes[kinds.kind[cells]]
    is_bounded = bool(model.is_bounded[channel[batch]].any())
    of_batch = np.nan_to_num(table["n_repeats"] * (1 if is_bounded else model.genes.precision[channel]))
    weight = of_batch[batch] / model.per_channel("design_effect")[0]
    weight *= (size / np.bincount(batch, size, len(channel))[batch])[:, None]
    ties = kinds.design[np.ix_(cells, np.append(np.ones(len(channel), bool), kinds.is_repeat))]
    is_checked = kinds.is_checked and not is_bounded
    return BatchErrors(
        design.batches, channel, kinds.joined(), parts, ties, weight, df, is_bounded, is_checked
    )

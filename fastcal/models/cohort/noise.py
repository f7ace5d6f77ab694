"""Each sample's noise on each channel, as a multiple of the cohort's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.core.chunk import Chunk, Floats, Integers
from fastcal.kernels.gene_levels import gene_readings
from fastcal.kernels.noise_scales import PRIOR_DF, noise_scales
from fastcal.models.cohort.lines import Lines, Profile, departures_of, evenly_spaced
from fastcal.models.cohort.offsets import Errors
from fastcal.models.cohort.patterns import PatternMoments

# This many genes give a variance to about 5%.
_GAUGES = 2000


def gauge_precision(
    patterns: Sequence[PatternMoments], errors: Errors, offset: Floats, n_shared: Floats
) -> Floats:
    """(genes, channels): the precisions of the genes by which noise is judged, and 0 for the others.

    A cohort's residuals are smaller than its errors, since its parameters were fitted to them. So the
    precisions are scaled until the cohort's own noise is 1.
    """
    chosen = [evenly_spaced(np.flatnonzero(own), _GAUGES) for own in n_shared.T]
    genes = np.unique(np.concatenate(chosen))
    errors, squares, df = errors.take(genes), *np.full((2, offset.shape[1]), PRIOR_DF)
    for pattern in patterns:
        channels, count = pattern.channels, pattern.count[genes, None]
        inverse, slope = errors.inverse_covariance(channels), errors.slope[:, channels]
        weight, precision = inverse.sum(axis=2), errors.precision[:, channels]
        share = weight / np.maximum(weight.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        projection = inverse - weight[:, :, None] * share[:, None, :]
        of_values, noise = projection / slope[:, None, :], 1 / np.where(precision > 0, precision, np.inf)
        of_mean = np.einsum("gab,gb->ga", of_values, pattern.mean[genes] - offset[np.ix_(genes, channels)])
        about_mean = (of_values @ pattern.scatter[genes] * of_values).sum(axis=2)
        squares[channels] += (noise * (about_mean + count * of_mean**2)).sum(axis=0)
        df[channels] += (noise * count * np.einsum("gaa->ga", projection)).sum(axis=0)
    scaled = np.zeros(offset.shape)
    scaled[genes] = errors.precision * df / squares
    return scaled


@dataclass(frozen=True)
class Gauges:
    """The `genes` by which a sample's noise is judged, and their `calibration` with those precisions."""

    genes: Integers
    calibration: GeneCalibration
    sources: Integers

    def noise_scales(self, chunk: Chunk, profile: Profile, lines: Lines) -> Floats:
        """(samples, channels). One channel alone has nothing to disagree with, and keeps a scale of 1."""
        departures = np.array(
            [
                departures_of(self.genes, chunk, profile, channel, lines.of(channel))
                for channel in range(len(self.sources))
            ]
        )
        gene_readings(departures, self.calibration, readings := np.empty_like(departures))
        precision, shared_variance = self.calibration.precision.T, self.calibration.shared_variance.T
        scales = noise_scales(readings, precision, shared_variance, self.sources)
        return np.where(np.isnan(lines.loading), np.nan, scales)

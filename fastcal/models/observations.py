"""What a group test needs of any model: unshrunken levels, their precisions, and shared errors.

The default suits a model that fits each sample alone. Its stored levels weigh the platforms differently in
each sample, so that a probe's fixed bias would pass for a change. Here all samples get the same weights, and
the biases are learned from a few of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Batch, Booleans, Chunk, Fit, Floats, Integers
from fastcal.kernels.gene_levels import weighted_readings
from fastcal.normalisation.learning import (
    counting_variance,
    learn_profile,
    line_precision,
    mean_counts,
)
from fastcal.normalisation.lines import SHIFT, Normaliser
from fastcal.statistics.summaries import column_moments, positive_median, ratio

if TYPE_CHECKING:
    from fastcal.models.interface import Model

# A channel's precision changes smoothly with the level, so it is interpolated between this many.
_PRECISION_KNOTS = 48
# Makes the biases of channels that samples link add up to zero, and is too small to do more.
_RIDGE = 1e-6
# Keeps a gene with no read in the pilot from having no weight at all.
_LEAST_READS = 0.01


@dataclass(frozen=True)
class Trial:
    """The samples of one test.

    samples: their places in the `source`.
    pilot, fit: some of them from every side of the test, on every channel that it has.
    channels: (channels,), those to test on. `is_one_platform` says that the user chose them.
    reference: the reference's channel, if there is one.
    """

    source: SampleSource
    samples: Sequence[int]
    pilot: Chunk
    fit: Fit
    channels: Booleans
    is_one_platform: bool
    reference: int | None


@dataclass(frozen=True)
class Observations:
    """Of some samples.

    level, noise: (samples, genes), the unshrunken level and its own error's variance. NaN where there is
        none.
    share: (channels, samples, genes), each channel's part in the level. The parts add up to 1.
    departure: (channels, samples, genes), each value less the sample's line and a constant of the gene.
    shift: (samples, channels), of that line, in the reference's units.
    """

    level: Floats
    noise: Floats
    share: Floats
    departure: Floats
    shift: Floats


@dataclass(frozen=True)
class Sides:
    """Where the sides of a test lie: their `level` (sides, genes) and `share` (sides, channels, genes).

    variance: (genes,), between the samples of one side.
    """

    level: Floats
    share: Floats
    variance: Floats


@dataclass(frozen=True)
class BatchErrors:
    """The errors of the batches' offsets. All that is known of them is that some sums of them are near 0.

    channel, joined: (batches,), each one's channel, and the number of the set that repeats join it to.
    membership: (samples, batches), a batch's part in a sample's reading on that channel.
    ties: (ties, batches + repeated samples), the sums. `weight` (ties, genes) is each one's precision.
    df: the degrees of freedom of those precisions.
    is_bounded: whether the repeats cannot show the noise. A weight is then over the test's residual variance.
    is_checked: whether there are enough repeats to show how alike a batch treats its samples.
    """

    batches: Sequence[Batch]
    channel: Integers
    joined: Integers
    membership: Floats
    ties: Floats
    weight: Floats
    df: float
    is_bounded: bool = False
    is_checked: bool = True


class Observer:
    """Gives one test its observations. Tables are (channels, genes), and vectors (genes,).

    pilot: some samples, with the values that the `normaliser` takes.
    counts: the reads in a typical sample, NaN on a channel that does not count.
    slope: a departure's change for a unit of the level.
    precision: of a reading. It is 0 for one that is not to be tested.
    incomparable: the readings that must not be tested against those of another channel.
    signal_variance: between samples, as far as is known before the test.
    df: the degrees of freedom of `channel_precision`.
    """

    normaliser: Normaliser
    pilot: Chunk
    counts: Floats
    slope: Floats
    precision: Floats
    incomparable: Booleans
    signal_variance: Floats
    df: Floats | float = np.inf
    batches: BatchErrors | None = None

    def observe(self, chunk: Chunk, fit: Fit) -> Observations:
        raise NotImplementedError

    def channel_precision(self, sides: Sides | None) -> Floats:
        """(genes, channels - 1, channels - 1), of the others' errors less the first's."""
        raise NotImplementedError

    def slope_variance(self, share: Floats) -> Floats:
        """The variance of the error in a change of 1, read with these shares (channels, genes)."""
        return np.zeros(share.shape[1])

    def _count(self, trial: Trial) -> None:
        """No reading is more precise than its reads allow, though a gene with none is very steady."""
        replicates = np.array([positive_median(own) for own in trial.pilot.replicates.T])
        most = self.slope**2 / counting_variance(self.counts * replicates[:, None])
        self.precision = np.nan_to_num(np.fmin(self.precision, most) * (self.precision > 0))
        self.precision *= trial.channels[:, None]


class ReadingsObserver(Observer):
    """From each channel's own estimates of the levels, which any model gives."""

    def __init__(self, model: "Model", trial: Trial) -> None:
        design, self._model, self.counts = model.design, model, mean_counts(trial.pilot)
        readings = model.readings(trial.pilot, trial.fit)
        self._centre = np.array([_median_gene(values) for values in readings.values])
        self._usual = column_moments(self._at_centre(trial.fit, 0))[1]
        self._gain = column_moments(self._at_centre(trial.fit, 0.5) - self._at_centre(trial.fit, -0.5))[1]
        self.pilot = pilot = self._loaded(readings, trial.fit)
        labels = [one.label for one in design.channels]
        housekeeping = np.isin(trial.source.genes, design.housekeeping)
        profile = learn_profile(
            pilot, labels, design.is_relative, housekeeping, self.counts, fits_slopes=False
        )
        self.normaliser = Normaliser(profile, pilot.layout, design.normalise, trial.reference)

        listed = pilot.layout.rows >= 0
        self.slope, self.incomparable = np.ones(listed.shape), np.zeros_like(listed)
        self.precision = self._precision_at(trial.fit, column_moments(profile.typical)[1]) * listed
        for channel, (pseudocount, _) in pilot.counting.items():
            # A count near its pseudocount hardly follows the level.
            reads = self.counts[channel] + _LEAST_READS
            self.precision[channel] *= np.fmin(reads / (reads + max(pseudocount - _LEAST_READS, 0)), 1) ** 2
        self._count(trial)
        self._nothing_shared = np.zeros(listed.shape)
        self._unbiased = self.normaliser
        departure = self._departures(pilot)[0]
        bias, self._tie_precision = _biases(departure)
        departure -= bias[:, None]
        self._unbiased = replace(self.normaliser, profile=replace(profile, typical=profile.typical + bias))
        weight = ratio(self.precision, self.precision.sum(axis=0))
        self._mean = np.nansum(weight * (profile.typical + bias), axis=0)
        variance = column_moments(self._observed(departure, np.empty(0)).level)[2]
        self.signal_variance = np.full(len(variance), positive_median(variance))

    def observe(self, chunk: Chunk, fit: Fit) -> Observations:
        return self._observed(*self._departures(self._loaded(self._model.readings(chunk, fit), fit)))

    def channel_precision(self, sides: Sides | None) -> Floats:
        return self._tie_precision[:, 1:, 1:]

    def _observed(self, departure: Floats, shift: Floats) -> Observations:
        size, n_samples, _ = departure.shape
        level, noise, share = weighted_readings(
            departure,
            self.precision,
            self._nothing_shared,
            np.arange(size),
            np.ones((n_samples, size)),
            np.empty((0, 0, 0)),
        )
        level += self._mean
        # The model's errors are mostly the probes' biases, and say little of the noise between samples.
        noise *= 0
        return Observations(level, noise, share, departure, shift)

    def _departures(self, readings: Chunk) -> tuple[Floats, Floats]:
        lines = self.normaliser.lines(readings)
        removed = lines.removed if self.normaliser.takes_as_given else lines.whole
        return self._unbiased.departures(readings, removed), removed[:, :, SHIFT]

    def _loaded(self, readings: Chunk, fit: Fit) -> Chunk:
        """A sample's own fit hides each channel's loading, which is the evidence of what is technical."""
        loading = (self._at_centre(fit, 0) - self._usual) / self._gain
        return readings.with_values(own + loading[:, [at]] for at, own in enumerate(readings.values))

    def _at_centre(self, fit: Fit, step: float) -> Floats:
        """(samples, channels): what each channel reads `step` above its median gene."""
        expected = self._model.expected(fit, np.tile(self._centre + step, (len(fit), 1)))
        return np.diagonal(expected, axis1=1, axis2=2)

    def _precision_at(self, fit: Fit, level: Floats) -> Floats:
        """The inverse of each channel's mean variance over the samples, at each gene's level."""
        knots = np.linspace(np.nanmin(level, initial=0), np.nanmax(level, initial=1), _PRECISION_KNOTS)
        variance = 1 / self._model.precision(fit, np.tile(knots, (len(fit), 1)))
        return np.array(
            [np.interp(level, knots, 1 / column_moments(own)[1]) for own in variance.swapaxes(0, 1)]
        )


def _median_gene(values: Floats) -> float:
    count, mean, _ = column_moments(values)
    return float(np.median(mean[count > 0])) if count.any() else 0.0


def _biases(departure: Floats) -> tuple[Floats, Floats]:
    """Each gene's bias on each channel, from the channels' mean differences, and its precision.

    Without it, a sample that lacks a platform would lack that platform's bias too, and seem to differ.
    """
    size, _, n_genes = departure.shape
    precision, score = np.zeros((n_genes, size, size)), np.zeros((n_genes, size))
    # The pairs of n channels hold only n - 1 differences.
    overlap = np.maximum((~np.isnan(departure)).any(axis=1).sum(axis=0) / 2, 1)
    for a, b in combinations(range(size), 2):
        count, mean, variance = column_moments(departure[a] - departure[b])
        weight, tie = count * 2 * line_precision(variance) / overlap, np.eye(size)[a] - np.eye(size)[b]
        precision += weight[:, None, None] * np.outer(tie, tie)
        score += (weight * np.nan_to_num(mean))[:, None] * tie
    bias = np.linalg.solve(precision + _RIDGE * np.eye(size), score[:, :, None])
    return np.ascontiguousarray(bias[:, :, 0].T), precision

"""One way to combine the channels' readings, for all samples of a regression."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.offsets import Offsets
from fastcal.kernels.groups import recombine
from fastcal.models.interface import Model

# A channel's precision changes smoothly with the level, so it is interpolated between this many.
_WEIGHT_KNOTS = 48
# Makes the biases of channels that samples link add up to zero, and is too small to do more.
_RIDGE = 1e-6


@dataclass(frozen=True)
class Tally:
    """Sums over the normalised readings of some samples.

    coefficients: (tested, channels, genes), of each channel alone.
    seen, totals: (sides + 1, channels, genes), the number of readings and their sum.
    pair_counts, pair_sums: (channels, channels, genes), the same for the row's reading less the column's.
    """

    coefficients: Floats
    seen: Floats
    totals: Floats
    pair_counts: Floats
    pair_sums: Floats

    @classmethod
    def empty(cls, regression: Regression, n_channels: int, n_genes: int) -> Self:
        n_sides = int(regression.side.max()) + 1
        sizes = regression.n_tested, n_sides, n_sides, n_channels, n_channels
        return cls(*(np.zeros((size, n_channels, n_genes)) for size in sizes))

    def add(self, more: Self) -> None:
        for total, part in zip(vars(self).values(), vars(more).values(), strict=True):
            total += part

    def keep(self, readings: Booleans) -> None:
        """Forget all but these `readings` (channels, genes)."""
        self.seen[:, ~readings] = self.totals[:, ~readings] = 0

    def common(self, n_sides: int) -> Booleans:
        """(channels, genes): the channel saw the gene on every side that any did, and on at least two."""
        seen = self.seen[:n_sides] > 0
        return np.asarray((seen == seen.any(axis=1, keepdims=True)).all(axis=0) & (seen.sum(axis=0) > 1))


@dataclass(frozen=True)
class Recipe:
    """A level is the weighted mean of the readings, less `biases` and the tested columns times `offsets`.

    `weights` and `biases` are (channels, genes), and `offsets` is (tested, channels, genes).
    """

    weights: Floats
    biases: Floats
    offsets: Floats
    mean_level: Floats

    def levels(self, readings: Chunk, tested: Floats) -> Floats:
        positions = readings.layout.positions
        return recombine(readings.values, positions, tested, self.weights, self.biases, self.offsets)

    def shares(self, readings: Chunk) -> Floats:
        """(channels, samples, genes): each channel's part in the levels."""
        parts = np.zeros((len(self.weights), len(readings), self.weights.shape[1]))
        for channel, (values, genes) in enumerate(
            zip(readings.values, readings.layout.positions, strict=True)
        ):
            parts[channel][:, genes] = ~np.isnan(values) * self.weights[channel, genes]
        total = parts.sum(axis=0)
        np.divide(parts, total, out=parts, where=total > 0)
        return parts


def make_recipe(
    model: Model, fit: Fit, regression: Regression, tally: Tally, offsets: Offsets, used: Booleans
) -> Recipe:
    """`used` marks the channels to test on."""
    seen, totals = tally.seen.sum(axis=0), tally.totals.sum(axis=0)
    with np.errstate(invalid="ignore"):
        rough = totals.sum(axis=0) / seen.sum(axis=0)
        precision = np.nan_to_num(_cohort_precision(model, fit, rough)) * used[:, None] * (seen > 0)
        mean_level = np.nansum(precision * totals / seen, axis=0) / precision.sum(axis=0)
    common = tally.common(regression.n_sides) & used[:, None]
    both = common[:, None] & common[None, :]
    biases = _gene_biases(tally.pair_counts * both, tally.pair_sums * both)

    # The offsets act about the mean of the tested columns, which leaves each channel's mean where it was.
    to_null = offsets.lines + offsets.bends
    centres = np.einsum("st,scg->tcg", regression.side_means, tally.seen) / np.maximum(seen, 1)
    return Recipe(precision * common, biases - (centres * to_null).sum(axis=0), to_null, mean_level)


def _cohort_precision(model: Model, fit: Fit, level: Floats) -> Floats:
    """The inverse of each channel's mean variance over the samples, at each gene's level."""
    knots = np.linspace(np.nanmin(level, initial=0), np.nanmax(level, initial=1), _WEIGHT_KNOTS)
    variance = 1 / model.precision(fit, np.broadcast_to(knots, (len(fit), len(knots))))
    mean = np.nansum(variance, axis=0) / (~np.isnan(variance)).sum(axis=0)
    return np.array([np.interp(level, knots, 1 / channel) for channel in mean])


def _gene_biases(counts: Floats, sums: Floats) -> Floats:
    """Each gene's own bias on each channel, by least squares on the channels' mean differences.

    Without it, a sample that lacks a platform would lack that platform's bias too, and seem to differ.
    """
    counts, sums = counts.transpose(2, 0, 1), sums.transpose(2, 0, 1)
    counts, sums = counts + counts.mT, sums - sums.mT
    laplacian = np.eye(counts.shape[1]) * (counts.sum(axis=2, keepdims=True) + _RIDGE) - counts
    return np.ascontiguousarray(np.linalg.solve(laplacian, sums.sum(axis=2, keepdims=True))[:, :, 0].T)

"""Keeping the errors of the samples' calibrations out of a comparison of groups.

A sample's lines rest on its anchors' gene effects. Where the anchors or their levels differ between the
groups, the lines err one way in each, which would shift every gene. So each channel is first levelled on its
typical gene, in which gene effects cancel, and the reference is then asked whether that gene has changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from fastcal.analysis.windows import biweight_centre, robust_variance, running
from fastcal.batch import Batch, Floats, Integers
from fastcal.kernels.levelling import LEAST_GENES, level_samples

_SHIFT_SIGNIFICANCE = 0.01
_MANY_GENES = 1000


@dataclass(frozen=True)
class Leveller:
    """Per channel: each row's typical reading, the lowest that lines are fitted to, and each row's place
    on the `widest` channel or -1.
    """

    typical: Sequence[Floats]
    lowest: Sequence[float]
    widest: int
    widest_rows: Sequence[Integers]

    @classmethod
    def of(cls, pilot: Batch) -> Self:
        """From the readings of some samples of both groups."""
        counts = [np.count_nonzero(~np.isnan(matrix), axis=0) for matrix in pilot.values]
        typical = [
            np.nansum(matrix, axis=0) / np.where(count, count, np.nan)
            for matrix, count in zip(pilot.values, counts, strict=True)
        ]
        widest, positions = int(np.argmax([count.sum() for count in counts])), pilot.layout.positions
        row_of_gene = np.full(pilot.layout.n_genes, -1)
        row_of_gene[positions[widest]] = np.arange(len(positions[widest]))
        # Depth and floors bend the lower half, which would tilt a line through all genes.
        lowest = [
            float(np.nanmedian(own)) if np.isfinite(own).sum() >= _MANY_GENES else -np.inf for own in typical
        ]
        return cls(typical, lowest, widest, [row_of_gene[genes] for genes in positions])

    def level(self, readings: Batch) -> tuple[Batch, Floats]:
        """The readings less each sample's line on each channel, and what that took off the reference."""

        def one(channel: int, guide: Floats, rows: Integers) -> tuple[Floats, Floats]:
            # The reference's slope is 1 by definition, so it has no error to remove.
            return level_samples(
                readings.values[channel],
                self.typical[channel],
                guide,
                self.typical[self.widest],
                rows,
                self.lowest[channel],
                channel > 0,
            )

        widest = one(
            self.widest, np.empty((len(readings), 0)), np.full_like(self.widest_rows[self.widest], -1)
        )
        # A panel's genes are often chosen because they change, so the others follow the widest channel.
        found = [
            widest if channel == self.widest else one(channel, widest[0], rows)
            for channel, rows in enumerate(self.widest_rows)
        ]
        return Batch.of(readings.layout, (values for values, _ in found)), found[0][1]


@dataclass(frozen=True)
class Zeros:
    """`curves` (channels, genes) is the difference between the groups that counts as no change.

    `reference_variance` is that of the reference's zero, from the choice of its genes.
    """

    curves: Floats
    reference_zero: float
    reference_variance: float


def find_zeros(differences: Floats, intensities: Floats, widest: int) -> Zeros:
    """From each channel's difference of group means, where changed genes stand out more than in a sample."""

    def centre(channel: int, values: Floats) -> Floats:
        # Depth and floors bend the low end. The highest genes may well change together, which must stay.
        return np.nan_to_num(running(biweight_centre, intensities[channel], values, narrow_top=False))

    guide, departures = differences[widest] - centre(widest, differences[widest]), differences.copy()
    for channel, own in enumerate(differences):
        if channel != widest and np.isfinite(own - guide).sum() >= LEAST_GENES:
            departures[channel] -= guide
    curves = np.array([centre(channel, own) for channel, own in enumerate(departures)])
    seen = np.isfinite(departures[0])
    if seen.sum() < LEAST_GENES:
        return Zeros(curves, np.nan, np.nan)
    return Zeros(
        curves, float(curves[0, seen].mean()), robust_variance((departures - curves)[0, seen]) / seen.sum()
    )


def overall_shift(removed: Floats, design: Floats, zeros: Zeros) -> tuple[float, float]:
    """The typical gene's change and its variance, as far as the reference shows one beyond doubt."""
    design, removed = design[~np.isnan(removed)], removed[~np.isnan(removed)]
    if not len(removed) or np.isnan(zeros.reference_zero):
        return 0.0, 0.0
    solver = np.linalg.pinv(design, rtol=1e-10)
    hat = solver @ design
    df = len(removed) - round(np.trace(hat))
    if df < 1 or not np.isclose(hat[-1, -1], 1):
        return 0.0, 0.0
    coefficients = solver @ removed
    variance = ((removed - design @ coefficients) ** 2).sum() / df * (
        solver[-1] ** 2
    ).sum() + zeros.reference_variance
    shift, doubt = (
        coefficients[-1] + zeros.reference_zero,
        stdtrit(df, _SHIFT_SIGNIFICANCE / 2) ** 2 * variance,
    )
    if shift**2 <= doubt:
        return 0.0, 0.0
    trust = 1 - doubt / shift**2
    return float(trust * shift), float(trust * variance + trust * (1 - trust) * shift**2)

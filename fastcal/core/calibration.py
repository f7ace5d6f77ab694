"""What a model learns from a whole cohort, and can apply to any one sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import auto
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers, NamedFlag
from fastcal.core.notes import Note

# Which samples get the cohort's calibration: none, those short of anchors, or all, from another result.
Pooling = Literal["none", "fallback", "stored"]


class GeneFlag(NamedFlag):
    """Remarks on a gene's parameters on one channel."""

    UNRELIABLE = auto()
    CONSTANT = auto()
    FEW_SAMPLES = auto()
    DROPOUTS = auto()
    UNLINKED = auto()
    ASSUMED_SLOPE = auto()
    NO_HEIGHT = auto()


@dataclass(frozen=True)
class Pool:
    """A calibration for one more sample of the cohort, as a fit of length 1."""

    fit: Fit
    n_donors: int


@dataclass(frozen=True)
class GeneParameters:
    """Numbers about each gene on each channel.

    present, flags: (channels, genes).
    columns: each (channels, genes), or (channels, genes, channels) for the rows of a covariance.
        They are NaN where a gene is not present.
    """

    present: Booleans
    flags: Integers
    columns: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def take(self, channels: Integers, genes: Integers) -> Self:
        """The parameters in another order. A gene of -1 is one that they do not know."""
        cells = np.ix_(channels, genes)
        present = self.present[cells] & (genes >= 0)
        columns = {}
        for name, values in self.columns.items():
            taken = values[cells] if values.ndim == 2 else values[cells][:, :, channels]
            taken[~present] = np.nan
            columns[name] = taken
        return type(self)(present, self.flags[cells] * present, columns)


@dataclass(frozen=True)
class Calibration:
    """`pool` and `genes` are stored with the result. `pilot` only passes from the pilot to the survey."""

    pooling: Pooling = "none"
    pool: Pool | None = None
    genes: GeneParameters | None = None
    pilot: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    notes: Sequence[Note] = ()


@dataclass(frozen=True)
class SampleSource:
    """A cohort, as a model's pilot sees it.

    measured: (samples, channels), whether a sample has a column on a channel.
    shuffled: all samples, in an order that depends on their names alone.
    """

    measured: Booleans
    shuffled: Sequence[int]
    read: Callable[[Sequence[int]], Chunk]


class GeneCalibration(NamedTuple):
    """The same parameters as the kernels read them. Variances are on the scale of the levels.

    mean, mean_variance, signal_variance: (genes,), the average sample's level, its error variance, and the
        variance between samples.
    offset, slope: (genes, channels), a channel's departure from its typical value is offset + slope · change.
    reach, far_slope: (genes, channels), how far from the offset that slope holds, and the slope beyond.
    precision: (genes, channels), of a channel's own noise. It is NaN where the channel lacks the gene.
    shared_variance: (genes, channels), the error that a channel shares with the others of its source.
    offset_covariance, cross_covariance, slope_covariance: (genes, channels, channels). The covariance of the
        channels' calibration errors is a quadratic in the change, with these three coefficients.
    """

    mean: Floats
    mean_variance: Floats
    signal_variance: Floats
    offset: Floats
    slope: Floats
    reach: Floats
    far_slope: Floats
    precision: Floats
    shared_variance: Floats
    offset_covariance: Floats
    cross_covariance: Floats
    slope_covariance: Floats
